"""The geometry of a picture, which TikZ and matplotlib both draw. Points are complex numbers, in centimetres."""

import cmath
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .placement import positions

NODE_RADIUS = 0.07
KERNEL_RADIUS = 0.15
COLOURS = {"C": (0.10, 0.20, 0.65), "R": (0.75, 0.12, 0.12), "kernel": (0.25, 0.25, 0.25)}

_SAMPLES = np.linspace(0, 1, 33)
_DIRECTIONS = [cmath.exp(1j * cmath.pi * n / 8) for n in (8, 4, 12, 0, 6, 10, 2, 14, 7, 9, 5, 11, 3, 13, 1, 15)]
_BENDS = (0, 0.3, -0.3, 0.55, -0.55, 0.85, -0.85, 1.2, -1.2)


class Curve(NamedTuple):
    """A cubic Bezier curve."""

    kind: str
    controls: tuple[complex, complex, complex, complex]

    def at(self, t: np.ndarray) -> np.ndarray:
        a, b, c, d = self.controls
        return a * (1 - t) ** 3 + 3 * b * t * (1 - t) ** 2 + 3 * c * t**2 * (1 - t) + d * t**3


class Mark(NamedTuple):
    kind: str
    position: complex
    label: str
    label_position: complex


class Layout(NamedTuple):
    marks: list[Mark]
    curves: list[Curve]
    arrowheads: list[tuple[complex, complex, complex]]
    corners: tuple[complex, complex]


def _crowding(points: np.ndarray, obstacles: np.ndarray, reach: float) -> float:
    if not len(obstacles):
        return 0.0
    return float((np.clip(1 - np.abs(points[:, None] - obstacles).min(axis=1) / reach, 0, None) ** 2).sum())


def _ink(curves: Sequence[Curve]) -> np.ndarray:
    return np.concatenate([np.empty(0, complex), *(curve.at(_SAMPLES) for curve in curves)])


def _bundle(kinds: Sequence[tuple[str, bool]], a: complex, b: complex, bend: float) -> list[Curve]:
    """Parallel lines, fanned out about one that bows by ``bend``."""
    normal, spacing, curves = 1j * (b - a) / abs(b - a), min(0.46, 1.6 / len(kinds)), []
    for n, (kind, forward) in enumerate(kinds):
        bow = normal * (bend + spacing * (n - (len(kinds) - 1) / 2))
        controls = (a, a + (b - a) / 4 + bow, b - (b - a) / 4 + bow, b)
        curves.append(Curve(kind, controls if forward else controls[::-1]))
    return curves


def _loop(kind: str, at: complex, direction: complex, loops: int) -> Curve:
    spread = cmath.exp(1j * min(0.68, 2.2 / loops))
    return Curve(kind, (at, at + 0.95 * direction * spread, at + 0.95 * direction / spread, at))


def _lines(at: Sequence[complex], edges: Sequence[tuple[str, int, int]]) -> list[Curve]:
    bundles = defaultdict(list)
    for kind, a, b in edges:
        bundles[min(a, b), max(a, b)].append((kind, a < b))
    drawn: dict[tuple, list[Curve]] = {}
    # Short lines choose first, and loops last. The second pass lets each see all the others.
    keys = sorted(
        ((a, b, n) for (a, b), kinds in bundles.items() for n in range(len(kinds) if a == b else 1)),
        key=lambda k: (k[0] == k[1], abs(at[k[0]] - at[k[1]])),
    )
    for a, b, n in keys * 2:
        kinds = bundles[a, b]
        nodes = np.array([z for m, z in enumerate(at) if m not in (a, b)])
        ink = _ink([curve for key, curves in drawn.items() if key != (a, b, n) for curve in curves])
        if a != b:
            options = [(1.2 * abs(bend) * len(kinds), _bundle(kinds, at[a], at[b], bend)) for bend in _BENDS]
        else:
            turns = _DIRECTIONS if len(kinds) < 4 else [cmath.exp(2j * cmath.pi * (n + 0.5) / len(kinds))]
            options = [(0.01 * i, [_loop(kinds[n][0], at[a], turn, len(kinds))]) for i, turn in enumerate(turns)]
        costs = []
        for cost, curves in options:
            own = _ink(curves)
            away = own[(abs(own - at[a]) > 0.2) & (abs(own - at[b]) > 0.2)]
            costs.append(
                round(cost + 12 * _crowding(own, nodes, 0.38) + _crowding(away, ink, 0.2 if a != b else 0.45), 6)
            )
        drawn[a, b, n] = options[costs.index(min(costs))][1]
    return [curve for curves in drawn.values() for curve in curves]


def _arrowhead(curve: Curve, others: Sequence[Curve]) -> tuple[complex, complex, complex]:
    ink = _ink(others)
    t = min((0.5, 0.6, 0.4, 0.7, 0.3), key=lambda t: round(_crowding(curve.at(np.array([t])), ink, 0.18), 6))
    behind, centre, ahead = map(complex, curve.at(np.array([t - 0.01, t, t + 0.01])))
    heading = (ahead - behind) / abs(ahead - behind)
    return centre + 0.11 * heading, centre + (-0.08 + 0.065j) * heading, centre + (-0.08 - 0.065j) * heading


def _half_width(label: str) -> float:
    return 0.03 + 0.07 * len(re.sub(r"\\mathrm|[{}_^ ]", "", re.sub(r"\\(?!mathrm)[a-zA-Z]+", "x", label)))


@lru_cache(maxsize=2048)
def layout(nodes: tuple[tuple[str, str], ...], edges: tuple[tuple[str, int, int], ...]) -> Layout:
    """``nodes`` are (kind, label); ``edges`` are (kind, from, to)."""
    at = positions([kind for kind, _ in nodes], edges) if nodes else []
    curves = _lines(at, edges)
    taken, marks = np.concatenate([_ink(curves), at]), []
    for (kind, label), position in zip(nodes, at):
        half = _half_width(label)
        box = np.array([complex(x, y) for x in np.linspace(-half, half, 5) for y in (-0.1, 0, 0.1)])
        turns = [1 + 0j, *_DIRECTIONS] if kind == "external" else [*_DIRECTIONS[1:], -1 + 0j]
        spots = [position + complex(d.real * (half + 0.16), d.imag * 0.28) * far for far in (1, 1.35) for d in turns]
        costs = [round(_crowding(spot + box, taken, 0.14) + 0.004 * i, 6) for i, spot in enumerate(spots)]
        marks.append(Mark(kind, position, label, spots[costs.index(min(costs))]))
        taken = np.concatenate([taken, marks[-1].label_position + box]) if label else taken
    heads = [_arrowhead(curve, curves[:n] + curves[n + 1 :]) for n, curve in enumerate(curves) if curve.kind == "R"]
    taken = taken if len(taken) else np.zeros(1)
    low, high = complex(taken.real.min(), taken.imag.min()), complex(taken.real.max(), taken.imag.max())
    return Layout(marks, curves, heads, (low - (0.18 + 0.18j), high + (0.18 + 0.18j)))
