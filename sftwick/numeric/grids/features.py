"""Jumps, kinks and pulses in functions of time, found by a fine scan before any rule can step over them."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..arithmetic import Arithmetic, Array, Doubles, legendre

_SAMPLES = 4096
"""A pulse that is narrower than the span over this number may be missed."""
_LEAST_SAMPLES = 96
_DEGREE = 24
_SMOOTH = 1e-7
_SINGULAR_DEPTH = 16
_MAX_DEPTH = 44
_MAX_BREAKS = 24
_MAX_PIECES = 1500
_NARROW = 1 / 24


class _Scan:
    def __init__(self, function: Callable[[Array], Array], first: float, last: float, arithmetic: Arithmetic) -> None:
        self._function, self._arithmetic, self._span = function, arithmetic, last - first
        self._samples = _SAMPLES if arithmetic.cost == 1 else _SAMPLES // 4
        self._scale, self._pieces = 0.0, 0

    def _roughness(self, a: float, b: float) -> float:
        """How far samples lie from a polynomial, over the largest value seen."""
        count = max(_LEAST_SAMPLES, round(self._samples * (b - a) / self._span))
        # Samples reach almost to the ends, lest a jump hide between two neighbouring pieces.
        x = np.concatenate([[1e-9], (np.arange(count) + 0.5) / count, [1 - 1e-9]])
        chunks = (self._function(self._arithmetic.array(a + (b - a) * part)) for part in np.array_split(x, count // 96))
        values = np.concatenate([_projected(chunk) for chunk in chunks])
        self._scale, self._pieces = max(self._scale, np.abs(values).max()), self._pieces + 1
        basis = legendre(x, _DEGREE)
        return np.abs(values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]).max() / (self._scale or 1)

    def leaves(self, a: float, b: float, depth: int = 0) -> list[tuple[float, float, int]]:
        if depth == _MAX_DEPTH or self._pieces > _MAX_PIECES or self._roughness(a, b) <= _SMOOTH:
            return [(a, b, depth)]
        # Off centre, so that a jump at a round time does not fall on a cut, where neither side would see it.
        middle = a + (b - a) * 0.4876
        return self.leaves(a, middle, depth + 1) + self.leaves(middle, b, depth + 1)


def _projected(values: Array) -> Array:
    """One mixture of all entries, which has the features of each."""
    flat = Doubles().array(values).reshape(len(values), -1)
    return flat @ (1 + np.arange(flat.shape[1]) * 0.618 % 1)


def _singular_points(leaves: Sequence[tuple[float, float, int]]) -> list[float]:
    """The middle of the deepest leaf in each run of deep ones."""
    points, run = [], list[tuple[float, float, int]]()
    for leaf in (*leaves, (0.0, 0.0, 0)):
        if leaf[2] >= _SINGULAR_DEPTH:
            run.append(leaf)
        elif run:
            a, b, _ = max(run, key=lambda deep: deep[2])
            points.append((a + b) / 2)
            run = []
    return points


def features(function: Callable[[Array], Array], times: Sequence[Array], arithmetic: Arithmetic) -> list[Array]:
    """Where to cut, beyond the rising ``times``, so that the function is smooth and wide on each piece.

    A function with too many features gets no cuts; refinement then shows its error.
    """
    edges = list(map(float, times))
    span, cuts = edges[-1] - edges[0], list[float]()
    if span <= 1e-9 * max(map(abs, edges)):
        return []
    scan = _Scan(function, edges[0], edges[-1], arithmetic)
    for a, b in pairwise(edges):
        leaves = scan.leaves(a, b)
        singular = [point for point in _singular_points(leaves) if min(point - a, b - point) > 1e-7 * span]
        if len(singular) > _MAX_BREAKS:
            return []
        cuts += singular
        if max(depth for _, _, depth in leaves) >= _SINGULAR_DEPTH:
            margin = 1e-4 * span
            pieces = [(low + margin, high - margin) for low, high in pairwise([a, *singular, b])]
            leaves = [leaf for low, high in pieces if high > low for leaf in scan.leaves(low, high)[1:]]
        if len(leaves) <= _MAX_BREAKS and any(high - low < _NARROW * span for low, high, depth in leaves if depth):
            cuts += [low for low, _, _ in leaves if low > a]
    return [arithmetic.number(cut) for cut in cuts]
