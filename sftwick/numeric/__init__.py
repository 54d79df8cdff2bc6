"""Time integrals as numbers, each with its error."""
