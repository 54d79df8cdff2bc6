"""The nodes that stand for numbers without a formula, and their evaluation."""
