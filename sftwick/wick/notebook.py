"""A formula with its picture, for Jupyter."""

from base64 import b64encode


def markdown(formula: str, png: bytes | None) -> str:
    return formula if png is None else f"![diagrams](data:image/png;base64,{b64encode(png).decode()})\n\n{formula}"
