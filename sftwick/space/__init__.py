"""What becomes of space: a few sites, or plane waves."""
