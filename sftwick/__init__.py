"""Martin-Siggia-Rose perturbation theory in SymPy. The names in ``__all__`` are public; submodules are private."""

__version__ = "0.1.0"

__all__: list[str] = []
