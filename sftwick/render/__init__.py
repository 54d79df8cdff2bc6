"""LaTeX, TikZ and figures."""
