"""Numbers from formulas and from diagrams, each with its error."""
