"""Diagrams as small immutable graphs of integers."""
