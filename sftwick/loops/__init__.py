"""Integrals over loop momenta."""
