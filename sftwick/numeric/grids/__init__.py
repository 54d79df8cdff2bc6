"""R, C and the mean on grids of times."""
