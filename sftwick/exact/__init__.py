"""Exponential polynomials and their causal integrals."""
