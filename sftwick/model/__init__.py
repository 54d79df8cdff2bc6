"""A system of equations in first-order form, and its action."""
