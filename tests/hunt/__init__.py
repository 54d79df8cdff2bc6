"""A seeded hunt for wrong numbers: random models, put to the package and to an oracle. See ``--help``."""
