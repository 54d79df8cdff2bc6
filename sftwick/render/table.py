"""The diagram table: picture, multiplicity, coefficient and integral, one row for each diagram."""

from collections.abc import Iterable
from typing import NamedTuple

import sympy as sp

from .feynman import FeynmanDiagram
from .formatter import LaTeXFormatter
from .tikz import tikz

_SHARES = (0.05, 0.28, 0.08, 0.11, 0.47)
_PICTURE_CM = 3.25
_SMALLER = 1.12
"""How many more digits fit in a line at the size that the table is set in."""


class Row(NamedTuple):
    diagram: FeynmanDiagram
    multiplicity: int
    coefficient: sp.Expr
    integral: sp.Expr


def _row(*cells: str) -> str:
    # Boxes and not a tabular, so that the table breaks across pages without a further package.
    places = [r"\raggedright", r"\centering", r"\centering", r"\centering", r"\raggedright"]
    boxes = (
        rf"\parbox[c]{{{share}\linewidth}}{{{place}\strut {cell}}}%"
        for share, place, cell in zip(_SHARES, places, cells)
    )
    return "\\noindent\n" + "\n".join(boxes) + "\n\\par\\nobreak\\smallskip\\hrule\\smallskip"


def diagram_table(order: int, rows: Iterable[Row], formatter: LaTeXFormatter) -> str:
    lines = [rf"\par\medskip\noindent\textbf{{Order {order}}}\par\nobreak\smallskip\begingroup\footnotesize"]
    lines.append(_row("", "diagram", "mult.", "coeff.", "integral") + r"\nobreak")
    for number, row in enumerate(rows, 1):
        layout = row.diagram._layout(formatter.names)
        scale = min(0.8, _PICTURE_CM * formatter.width / 64 / (layout.corners[1] - layout.corners[0]).real)
        integral = formatter._aligned([row.integral], formatter.width * _SHARES[-1] * _SMALLER)
        cells = (
            tikz(layout, scale),
            f"${row.multiplicity}$",
            f"${formatter.format(row.coefficient)}$",
            rf"$\displaystyle {integral}$",
        )
        lines.append(_row(str(number), *cells))
    return "\n".join([*lines, r"\endgroup"])
