"""The Wick operator and the diagram table."""
