"""Diagrams as networks of tensors, and the rules that integrate them."""
