"""Trajectories, and averages over them."""
