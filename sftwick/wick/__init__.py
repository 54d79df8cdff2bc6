"""The Wick operator and the diagram table: the paper's interface."""
