"""The SymPy objects of the Wick calculus: fields, propagators, vertices, and their sums and integrals."""
