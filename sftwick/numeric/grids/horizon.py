"""A start in the far past, replaced by one that is early enough for R to have decayed."""

from collections.abc import Sequence
from math import inf

from ...aliases import Scalar
from .kernels import Kernels, PropagatorTables
from .resolution import Resolution, digits_for

_MAX_TRIALS = 60
_TRIAL_RTOL = 1e-6
"""R is followed only down to this fraction of its size. Its further decay is taken to be exponential."""
_ROUGH_RTOL = 1e-3


def horizon(kernels: Kernels, first: Scalar, rtol: Scalar) -> float:
    """How long before ``first`` a stationary problem may be started: until R has fallen to rtol / 100."""
    span = 1.0
    for _ in range(_MAX_TRIALS):
        start = first - kernels.arithmetic.number(span)
        resolution = Resolution(kernels, [start, first], _TRIAL_RTOL)
        if not resolution.sees_shortest_scale:
            span /= 37
            continue
        memory = next(resolution.levels()).memory(max(_TRIAL_RTOL, float(rtol) / 100))
        if memory < 0.9 * span:
            return memory * max(1.0, (digits_for(rtol) + 2) / digits_for(_TRIAL_RTOL))
        if span > 1e3 * resolution.shortest_scale:
            break
        span *= 2
    raise ValueError("there is no stationary state within reach: the response does not decay; give a finite start")


def rough_tables(kernels: Kernels, times: Sequence[Scalar]) -> PropagatorTables:
    """R and C up to the last of the rising times, good enough to show their pattern."""
    start = kernels.start
    if start == -inf:
        start = times[0] - kernels.arithmetic.number(horizon(kernels, times[0], _ROUGH_RTOL))
    return next(Resolution(kernels, [start, times[-1]], _ROUGH_RTOL).levels())
