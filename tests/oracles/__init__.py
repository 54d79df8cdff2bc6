"""Independent routes to the package's results. Nothing here imports it."""
