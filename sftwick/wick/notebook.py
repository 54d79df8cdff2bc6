"""A formula with its picture, for Jupyter."""

from base64 import b64encode


def markdown(formula: str, png: bytes | None) -> str:
    """The formula, under the picture if there is one."""
    if png is None:
        return formula
    return f"![diagrams](data:image/png;base64,{b64encode(png).decode()})\n\n{formula}"
