"""The geometry of a picture, which TikZ and matplotlib both draw. Points are complex numbers, in centimetres.

The nodes are placed first. Each line, label and arrowhead then takes the least crowded of a few candidate places.
"""

import cmath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .placement import DiagramEdge, node_positions

NODE_RADIUS = 0.07
KERNEL_RADIUS = 0.15
COLOURS = {"C": (0.10, 0.20, 0.65), "R": (0.75, 0.12, 0.12), "kernel": (0.25, 0.25, 0.25)}

_Ink: TypeAlias = NDArray[np.complex128]
"""Points of the picture that something is drawn on, of shape (n,)."""
_Candidate = TypeVar("_Candidate")

Arrowhead = tuple[complex, complex, complex]
"""The corners of a triangle, tip first."""

_ALONG_A_CURVE = np.linspace(0, 1, 33)
_PICTURE_MARGIN = 0.18 + 0.18j

# The candidates, best first.
_DIRECTIONS = [cmath.exp(1j * cmath.pi * n / 8) for n in (8, 4, 12, 0, 6, 10, 2, 14, 7, 9, 5, 11, 3, 13, 1, 15)]
_BENDS = (0, 0.3, -0.3, 0.55, -0.55, 0.85, -0.85, 1.2, -1.2)
_ARROWHEAD_PLACES = (0.5, 0.6, 0.4, 0.7, 0.3)

# How near to other things each may come before that counts as crowding.
_LINE_TO_NODE = 0.38
_LINE_TO_LINE = 0.2
_LOOP_TO_LINE = 0.45
_ARROWHEAD_TO_LINE = 0.18
_LABEL_TO_ANYTHING = 0.14

_NODE_CROWDING_WEIGHT = 12
_MEETING_RADIUS = 0.2
"""Within this distance of their node, lines are bound to be close."""


class DiagramNode(NamedTuple):
    """Its kind is "external", "vertex" or "kernel", and its label is LaTeX."""

    kind: str
    label: str


class Curve(NamedTuple):
    """A cubic Bezier curve."""

    kind: str
    controls: tuple[complex, complex, complex, complex]

    def at(self, t: np.ndarray) -> _Ink:
        """Its points for t from 0 to 1."""
        a, b, c, d = self.controls
        return a * (1 - t) ** 3 + 3 * b * t * (1 - t) ** 2 + 3 * c * t**2 * (1 - t) + d * t**3


class Mark(NamedTuple):
    """A node and its label, each in its place."""

    kind: str
    position: complex
    label: str
    label_position: complex


class Layout(NamedTuple):
    """All that is drawn of one diagram, and the corners of a box around it."""

    marks: list[Mark]
    curves: list[Curve]
    arrowheads: list[Arrowhead]
    lower_left: complex
    upper_right: complex

    @property
    def size(self) -> complex:
        return self.upper_right - self.lower_left

    @property
    def centre(self) -> complex:
        return (self.lower_left + self.upper_right) / 2


def _crowding(points: _Ink, obstacles: _Ink, reach: float) -> float:
    """The sum of (1 - d/reach)**2 over the points whose distance d from the nearest obstacle is less than reach."""
    if not len(obstacles):
        return 0.0
    distances = np.abs(points[:, None] - obstacles).min(axis=1)
    return float((np.maximum(1 - distances / reach, 0) ** 2).sum())


def _least_crowded(
    candidates: Iterable[tuple[float, _Candidate]], crowding: Callable[[_Candidate], float]
) -> _Candidate:
    """The first with the least sum of handicap and crowding. Each comes with its handicap, and these never fall."""
    least = inf
    for handicap, candidate in candidates:
        # Rounded, so that the last bits do not choose between mirror images.
        if round(handicap, 6) >= least:
            break
        cost = round(handicap + crowding(candidate), 6)
        if cost < least:
            least = cost
            best = candidate
    return best


@lru_cache(maxsize=1024)
def _sampled(curve: Curve) -> _Ink:
    return curve.at(_ALONG_A_CURVE)


def _ink(curves: Iterable[Curve]) -> _Ink:
    return np.concatenate([np.empty(0, complex), *map(_sampled, curves)])


class _Bundle(NamedTuple):
    """What is routed as one: all the lines between the nodes low and high, or one loop at a node."""

    low: int
    high: int
    turn: int
    """Which of the node's loops it is."""


def _fan(edges: Sequence[DiagramEdge], a: complex, b: complex, bend: float) -> list[Curve]:
    """Parallel lines, fanned out about one that bows by ``bend``. The node at a has the lower number."""
    normal = 1j * (b - a) / abs(b - a)
    spacing = min(0.46, 1.6 / len(edges))
    curves = []
    for n, edge in enumerate(edges):
        bow = normal * (bend + spacing * (n - (len(edges) - 1) / 2))
        controls = (a, a + (b - a) / 4 + bow, b - (b - a) / 4 + bow, b)
        curves.append(Curve(edge.kind, controls if edge.start < edge.end else controls[::-1]))
    return curves


def _petal(kind: str, at: complex, direction: complex, loops: int) -> Curve:
    """A loop, which is narrower the more loops its node has."""
    spread = cmath.exp(1j * min(0.68, 2.2 / loops))
    return Curve(kind, (at, at + 0.95 * direction * spread, at + 0.95 * direction / spread, at))


def _candidate_curves(
    bundle: _Bundle, edges: Sequence[DiagramEdge], at: Sequence[complex]
) -> Iterator[tuple[float, list[Curve]]]:
    """The ways to draw a bundle, each with its handicap. ``edges`` are all those between its nodes."""
    if bundle.low != bundle.high:
        for bend in _BENDS:
            yield 1.2 * abs(bend) * len(edges), _fan(edges, at[bundle.low], at[bundle.high], bend)
        return
    # Four or more loops are spread evenly around their node.
    evenly = cmath.exp(2j * cmath.pi * (bundle.turn + 0.5) / len(edges))
    directions = _DIRECTIONS if len(edges) < 4 else [evenly]
    for n, direction in enumerate(directions):
        yield 0.01 * n, [_petal(edges[bundle.turn].kind, at[bundle.low], direction, len(edges))]


def _drawn_bundle(bundle: _Bundle, edges: Sequence[DiagramEdge], at: Sequence[complex], others: _Ink) -> list[Curve]:
    """The curves that keep best clear of the other nodes and lines."""
    low, high, _ = bundle
    nodes = np.array([position for n, position in enumerate(at) if n not in (low, high)])
    reach = _LOOP_TO_LINE if low == high else _LINE_TO_LINE

    def crowding(curves: list[Curve]) -> float:
        own = _ink(curves)
        away_from_ends = own[(abs(own - at[low]) > _MEETING_RADIUS) & (abs(own - at[high]) > _MEETING_RADIUS)]
        return _NODE_CROWDING_WEIGHT * _crowding(own, nodes, _LINE_TO_NODE) + _crowding(away_from_ends, others, reach)

    return _least_crowded(_candidate_curves(bundle, edges, at), crowding)


def _drawn_edges(at: Sequence[complex], edges: Sequence[DiagramEdge]) -> list[Curve]:
    between = defaultdict(list)
    for edge in edges:
        between[min(edge.start, edge.end), max(edge.start, edge.end)].append(edge)
    bundles = []
    for (low, high), parallel in between.items():
        count = len(parallel) if low == high else 1
        bundles += [_Bundle(low, high, turn) for turn in range(count)]

    # Short lines choose first, and loops last. The second pass lets each see all the others.
    bundles.sort(key=lambda bundle: (bundle.low == bundle.high, abs(at[bundle.low] - at[bundle.high])))
    drawn: dict[_Bundle, list[Curve]] = {}
    for _ in range(2):
        for bundle in bundles:
            others = _ink(curve for other, curves in drawn.items() if other != bundle for curve in curves)
            drawn[bundle] = _drawn_bundle(bundle, between[bundle.low, bundle.high], at, others)
    return [curve for curves in drawn.values() for curve in curves]


def _arrowhead(curve: Curve, others: _Ink) -> Arrowhead:
    def crowding(t: float) -> float:
        return _crowding(curve.at(np.array([t])), others, _ARROWHEAD_TO_LINE)

    t = _least_crowded([(0.0, place) for place in _ARROWHEAD_PLACES], crowding)
    behind, centre, ahead = map(complex, curve.at(np.array([t - 0.01, t, t + 0.01])))
    heading = (ahead - behind) / abs(ahead - behind)
    return centre + 0.11 * heading, centre + (-0.08 + 0.065j) * heading, centre + (-0.08 - 0.065j) * heading


def _arrowheads(curves: list[Curve]) -> list[Arrowhead]:
    heads = []
    for n, curve in enumerate(curves):
        if curve.kind == "R":
            others = _ink(curves[:n] + curves[n + 1 :])
            heads.append(_arrowhead(curve, others))
    return heads


def _half_width(label: str) -> float:
    """Roughly, for LaTeX in which each command is one letter."""
    letters = re.sub(r"\\(?!mathrm)[a-zA-Z]+", "x", label)
    visible = re.sub(r"\\mathrm|[{}_^ ]", "", letters)
    return 0.03 + 0.07 * len(visible)


def _labelled(node: DiagramNode, position: complex, taken: _Ink) -> tuple[Mark, _Ink]:
    """The node with a place for its label, and the ink of that label."""
    half = _half_width(node.label)
    box = np.array([complex(x, y) for x in np.linspace(-half, half, 5) for y in (-0.1, 0, 0.1)])
    # An external point would rather have its label on the right, and a vertex above.
    directions = [1 + 0j, *_DIRECTIONS] if node.kind == "external" else [*_DIRECTIONS[1:], -1 + 0j]
    offsets = [complex(direction.real * (half + 0.16), direction.imag * 0.28) for direction in directions]
    places = [position + offset * distance for distance in (1, 1.35) for offset in offsets]
    candidates = [(0.004 * n, place) for n, place in enumerate(places)]
    best = _least_crowded(candidates, lambda place: _crowding(place + box, taken, _LABEL_TO_ANYTHING))
    return Mark(node.kind, position, node.label, best), best + box


def _bounding_corners(ink: _Ink) -> tuple[complex, complex]:
    if not len(ink):
        return -_PICTURE_MARGIN, _PICTURE_MARGIN
    lower_left = complex(ink.real.min(), ink.imag.min())
    upper_right = complex(ink.real.max(), ink.imag.max())
    return lower_left - _PICTURE_MARGIN, upper_right + _PICTURE_MARGIN


@lru_cache(maxsize=2048)
def lay_out(nodes: tuple[DiagramNode, ...], edges: tuple[DiagramEdge, ...]) -> Layout:
    """The picture of a diagram. The edges refer to the nodes by number."""
    at = node_positions([node.kind for node in nodes], edges)
    curves = _drawn_edges(at, edges)
    taken = np.concatenate([_ink(curves), at])
    marks = []
    for node, position in zip(nodes, at):
        mark, label_ink = _labelled(node, position, taken)
        marks.append(mark)
        if node.label:
            taken = np.concatenate([taken, label_ink])
    return Layout(marks, curves, _arrowheads(curves), *_bounding_corners(taken))
