"""Differential equations on panels, by Picard's iteration, at any precision."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ...precision import GLOBAL_STATE
from ..arithmetic import Arithmetic, Array, magnitude
from .features import features
from .panels import Basis, PanelCurve, Panels, basis
from .tables import Table

_ITERATIONS_PER_DIGIT = 8
_MAX_STEPS = 20_000


def _picard(rule: Basis, width: Array, initial: Array, slope: Callable[[Array], Array]) -> tuple[Array, Array] | None:
    """y at the nodes and at the end of a panel, where y' = slope(y); None if the panel is too wide."""
    values = np.broadcast_to(initial, (rule.size, *initial.shape))
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS_PER_DIGIT * rule.arithmetic.digits):
            slopes = slope(values) * width
            if not np.isfinite(magnitude(slopes)).all():
                return None
            previous, values = values, initial + rule.apply(rule.antiderivative, slopes, 0)
            if np.abs(values - previous).max() <= 30 * rule.arithmetic.eps * np.abs(values).max():
                return values, initial + rule.apply(rule.weights, slopes, 0)
    return None


def ordered_exponential(panels: Panels, linear: Callable[[Array], Array], size: int) -> Table | None:
    """R(t, s), where dR/dt = linear(t) R and R(s, s) = 1; None if the panels are too wide."""
    rule, matmul = panels.basis, panels.arithmetic.matmul
    generators = linear(panels.nodes.ravel())
    generators = generators.reshape(*panels.nodes.shape, *generators.shape[1:])
    identity = panels.arithmetic.array(np.eye(generators.shape[-1]))
    squares = np.zeros((*panels.nodes.shape, *generators.shape), dtype=generators.dtype)
    corners, from_earlier = [], squares[0, 0, :0]
    for panel, (width, a) in enumerate(zip(panels.widths, generators)):
        forward = _picard(rule, width, identity, lambda u, a=a: matmul(a, u))  # type: ignore[misc]
        backward = _picard(rule, width, identity, lambda v, a=a: -matmul(v, a))  # type: ignore[misc]
        if forward is None or backward is None:
            return None
        # from_earlier is R from each earlier node to this panel's first edge; no long inverse is ever formed.
        if panel:
            squares[panel, :, :panel] = matmul(forward[0][:, None, None], from_earlier)
        corners.append(matmul(forward[0][:, None], rule.apply(rule.nested, backward[0], 0)))
        from_earlier = matmul(forward[1], np.concatenate([from_earlier, backward[0][None]]))
    scalar = panels.arithmetic.array(np.eye(size)) if len(identity) == 1 else None
    return Table(panels, squares, np.array(corners), scalar)


class Trajectory:
    """The solution of y' = drift(t, y) to nearly the working precision. It grows as later times are asked for."""

    def __init__(
        self,
        drift: Callable[[Array, Array], Array],
        initial: Array,
        start: Array,
        breaks: Sequence[Array],
        arithmetic: Arithmetic,
    ) -> None:
        self._drift, self._state, self._edges = drift, initial, [start]
        self._rule = basis(arithmetic.digits + 3, arithmetic)
        self._breaks = breaks
        self._pieces: list[Array] = []
        self._curve: PanelCurve | None = None

    def _step(self, width: Array, span: Array, floor: float) -> bool:
        rule, times = self._rule, self._edges[-1] + width * self._rule.nodes
        solved = _picard(rule, width, self._state, lambda state: self._drift(times, state))
        if solved is None:
            return False
        series = np.abs(rule.apply(rule.to_legendre, solved[0], 0))
        # Where the solution rises from nothing, no panel is narrow enough for a relative accuracy.
        scale = np.maximum(series.max(axis=0), floor if width < span / 256 else 0)
        if np.any(series[-2:].max(axis=0) > scale * (300 * rule.arithmetic.eps)):
            return False
        self._edges.append(self._edges[-1] + width)
        self._pieces.append(solved[0])
        self._state, self._curve = solved[1], None
        return True

    def _extend(self, end: Array) -> None:
        arithmetic, now = self._rule.arithmetic, self._edges[-1]
        span, least = end - now, 4 * arithmetic.eps * max(abs(now), abs(end))

        def force(times: Array) -> Array:
            return self._drift(times, np.broadcast_to(self._state, (len(times), len(self._state))))

        stops = [now, *sorted(t for t in self._breaks if now < t < end), end]
        stops = sorted({*stops, *features(force, stops, arithmetic)})
        floor = (
            max(magnitude(force(a + (b - a) * self._rule.nodes)).max() * float(b - a) for a, b in pairwise(stops)) / 1e3
        )
        for stop in stops[1:]:
            width = span
            while stop - self._edges[-1] > least:
                width = min(width, stop - self._edges[-1])
                width = width * 3 / 2 if self._step(width, span, floor) else width / 2
                if width < least / 2 or len(self._pieces) > _MAX_STEPS:
                    reached = float(self._edges[-1])
                    raise ValueError(f"the noise-free solution blows up, or is too stiff, at t = {reached:.6g}")

    def __call__(self, times: Array) -> Array:
        # Threads share one trajectory, and only one may grow it.
        with GLOBAL_STATE:
            curve = self._covering(times)
        return curve(times)

    def _covering(self, times: Array) -> PanelCurve:
        start, end, arithmetic = self._edges[0], times.max(), self._rule.arithmetic
        least = 8 * arithmetic.eps * max(abs(start), abs(end))
        if times.min() < start - least:
            raise ValueError(f"the time {float(times.min()):g} is before the start, {float(start):g}")
        if self._edges[-1] < end - least or not self._pieces:
            # A little further than asked, so that a run of rising times does not take a panel each.
            self._extend(max(end + (end - start) / 256, start + 1e-6 * max(1, abs(start))))
        if self._curve is None:
            self._curve = PanelCurve(Panels(np.array(self._edges), self._rule.size, arithmetic), np.array(self._pieces))
        return self._curve
