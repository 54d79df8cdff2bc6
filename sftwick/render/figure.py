"""Layouts as matplotlib figures."""

import io
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from math import ceil, sqrt
from typing import Any

from ..algebra.names import as_count
from .layout import COLOURS, KERNEL_RADIUS, NODE_RADIUS, Layout

MAX_DRAWN = 400
_INCH = 2.54
_DASHES = {"C": "solid", "R": (0, (3, 2)), "kernel": (0, (1, 1))}


def _png(figure: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


@cache
def _figure_class() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("drawing needs matplotlib: install sftwick's `plot` extra, or use to_tikz()") from error
    # Made without pyplot, so that nothing keeps it alive; a notebook still shows it.
    return type("DiagramFigure", (Figure,), {"_repr_png_": _png})


def picture(draw: Callable[[], Any]) -> bytes | None:
    """A figure as PNG for a notebook, if matplotlib is there."""
    try:
        return _png(draw())
    except ImportError:
        return None


def _text(label: str) -> dict[str, Any]:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(f"${label}$")
    except ValueError:
        return {"s": label.replace("\\mathrm", "").replace("\\", "").strip("{}"), "parse_math": False}
    return {"s": f"${label}$", "math_fontfamily": "cm"}


def _xy(z: complex) -> tuple[float, float]:
    return z.real, z.imag


class DiagramRenderer:
    """Draws diagrams with matplotlib: C solid, R dashed with its arrow from psi to phi, externals as dots,
    vertices as squares, and a non-local kernel as a grey disc with dotted arms. Time runs to the right.

    ``names`` gives LaTeX for the names of points, as for ``LaTeXFormatter``.
    """

    def __init__(self, *, scale: float = 1.0, names: dict[str, str] | None = None) -> None:
        if not scale > 0:
            raise ValueError(f"scale must be positive; got {scale!r}")
        self._scale, self._names = scale, names

    def _layout(self, item: Any) -> Layout:
        diagram = getattr(item, "diagram", item)
        if not hasattr(diagram, "_layout"):
            raise TypeError(f"expected a DiagramTerm or a FeynmanDiagram; got {item!r}")
        return diagram._layout(self._names)

    def _paint(self, layout: Layout, ax: Any, shift: complex) -> None:
        from matplotlib.patches import Circle, PathPatch, Polygon, Rectangle
        from matplotlib.path import Path

        for kind, controls in layout.curves:
            path = Path([_xy(z + shift) for z in controls], [Path.MOVETO, *[Path.CURVE4] * 3])
            ax.add_patch(
                PathPatch(path, fill=False, color=COLOURS[kind], linestyle=_DASHES[kind], linewidth=self._scale)
            )
        for head in layout.arrowheads:
            ax.add_patch(Polygon([_xy(z + shift) for z in head], color=COLOURS["R"], linewidth=0))
        for kind, position, label, label_position in layout.marks:
            if kind == "vertex":
                corner = _xy(position + shift - NODE_RADIUS * (1 + 1j))
                ax.add_patch(Rectangle(corner, 2 * NODE_RADIUS, 2 * NODE_RADIUS, color="black", linewidth=0))
            else:
                radius, face = (NODE_RADIUS, "black") if kind == "external" else (KERNEL_RADIUS, "0.8")
                ax.add_patch(Circle(_xy(position + shift), radius, facecolor=face, edgecolor="black", linewidth=0.6))
            if label:
                ax.text(
                    *_xy(label_position + shift), **_text(label), ha="center", va="center", fontsize=9 * self._scale
                )

    def _axes(self, ax: Any, size: complex) -> Any:
        if ax is None:
            ax = _figure_class()(figsize=_xy(size * self._scale / _INCH)).add_axes((0, 0, 1, 1))
        ax.set(xlim=(0, size.real), ylim=(0, size.imag), aspect="equal")
        ax.set_axis_off()
        return ax

    def draw(self, diagram: Any, *, ax: Any = None) -> Any:
        """One ``DiagramTerm`` or ``FeynmanDiagram``, on the given axes or in a new figure. Returns the figure."""
        layout = self._layout(diagram)
        ax = self._axes(ax, layout.corners[1] - layout.corners[0])
        self._paint(layout, ax, -layout.corners[0])
        return ax.figure

    def draw_all(self, diagrams: Iterable[Any], *, columns: int | None = None, ax: Any = None) -> Any:
        """A sheet, numbered from 1 and all at one scale. A ``DiagramTerm`` shows its multiplicity."""
        items: Sequence[Any] = list(diagrams)
        if not 0 < len(items) <= MAX_DRAWN:
            raise ValueError(
                f"a sheet holds 1 to {MAX_DRAWN} diagrams, and there are {len(items)}; draw a slice of them"
            )
        columns = ceil(sqrt(len(items))) if columns is None else as_count(columns, "columns", 1)
        layouts = list(map(self._layout, items))
        sizes = [high - low for low, high in (layout.corners for layout in layouts)]
        widths = [max(size.real for size in sizes[c::columns]) + 0.5 for c in range(min(columns, len(items)))]
        heights = [max(size.imag for size in sizes[r : r + columns]) + 0.8 for r in range(0, len(items), columns)]
        ax = self._axes(ax, complex(sum(widths), sum(heights)))
        for n, (item, layout) in enumerate(zip(items, layouts)):
            row, column = divmod(n, columns)
            top = complex(sum(widths[:column]) + widths[column] / 2, sum(heights[row:]))
            self._paint(layout, ax, top - 1j * (heights[row] / 2 + 0.2) - sum(layout.corners) / 2)
            title = f"({n + 1})" + (
                f"  \N{MULTIPLICATION SIGN}{item.multiplicity}" if hasattr(item, "multiplicity") else ""
            )
            ax.text(*_xy(top - 0.35j), title, ha="center", va="center", fontsize=7 * self._scale, color="0.35")
        return ax.figure
