"""The SymPy objects of the theory."""
