"""Gauss rules for the distance from a centre.

The nodes x on [0, 1] are stretched, so that every octave between the small scale a and the end gets its share:

    distance = a ((1 + end/a)**x - 1),

and that divided by 1 - x runs on to infinity. Where a phase turns, each period after the first has a plain rule.
"""

from math import ceil

import numpy as np
import sympy as sp

from ..aliases import Array
from ..numeric.arithmetic import Arithmetic
from .geometry import MomentumScales, Oscillation, WeightedPoints, joined

_MAX_PERIODS = 20_000


class RadialRule:
    """The rule for one loop. It takes arrays of ends, and puts the nodes along a new last axis."""

    def __init__(self, scales: MomentumScales, oscillation: Oscillation, nodes: int, arithmetic: Arithmetic) -> None:
        self._scales = scales
        self._oscillation = oscillation
        self._arithmetic = arithmetic
        self._gauss = arithmetic.gauss(nodes)
        self._pi = arithmetic.number(sp.pi)

    def up_to(self, end: Array) -> WeightedPoints:
        if self._oscillation.frequency:
            return joined(self._by_periods(end))
        distances, slopes = self._stretched(end)
        _, w = self._gauss
        return WeightedPoints(distances, slopes * w)

    def without_end(self, spread: Array) -> WeightedPoints:
        """``spread`` is the distance of the farthest centre from the origin."""
        frequency, reach, has_tail = self._oscillation
        if not frequency:
            return self._to_infinity(spread + self._scales.large)
        end = spread + reach
        parts = self._by_periods(end)
        if has_tail:
            beyond, weights = self._to_infinity(end + self._scales.large)
            parts.append(WeightedPoints(beyond + end[..., None], weights))
        return joined(parts)

    def _stretched(self, end: Array) -> tuple[Array, Array]:
        """The distances, and their derivatives by x."""
        x, _ = self._gauss
        small = self._scales.small
        stretch = self._arithmetic.log1p(end / small)[..., None]
        distances = self._arithmetic.expm1(stretch * x) * small
        return distances, (distances + small) * stretch

    def _to_infinity(self, scale: Array) -> WeightedPoints:
        x, w = self._gauss
        finite, slopes = self._stretched(scale)
        distances = finite / (1 - x)
        return WeightedPoints(distances, (slopes + distances) * (w / (1 - x)))

    def _by_periods(self, end: Array) -> list[WeightedPoints]:
        x, w = self._gauss
        period = 2 * self._pi / self._oscillation.frequency
        n_periods = ceil(float(end.max() / period))
        if n_periods > _MAX_PERIODS:
            raise ValueError(
                f"the phase of a loop integral turns {n_periods} times within the cutoff, "
                f"and the limit is {_MAX_PERIODS}"
            )
        distances, slopes = self._stretched(np.minimum(end, period))
        parts = [WeightedPoints(distances, slopes * w)]
        for n in range(1, n_periods):
            width = np.minimum(np.maximum(end - period * n, 0), period)[..., None]
            parts.append(WeightedPoints(width * x + period * n, width * w))
        return parts
