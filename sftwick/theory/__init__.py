"""The problem as the integrators take it."""
