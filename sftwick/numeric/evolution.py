"""Differential equations on panels, by Picard's iteration, at any precision."""

from collections.abc import Callable

import numpy as np

from .arithmetic import Arithmetic, Array, magnitude
from .panels import Basis, Curve, Panels, basis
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
        self, drift: Callable[[Array, Array], Array], initial: Array, start: Array, arithmetic: Arithmetic
    ) -> None:
        self._drift, self._state, self._edges = drift, initial, [start]
        self._rule = basis(arithmetic.digits + 3, arithmetic)
        self._pieces: list[Array] = []
        self._curve: Curve | None = None

    def _step(self, width: Array, least: Array) -> bool:
        rule, times = self._rule, self._edges[-1] + width * self._rule.nodes
        solved = _picard(rule, width, self._state, lambda state: self._drift(times, state))
        if solved is None:
            return False
        series = np.abs(rule.apply(rule.to_legendre, solved[0], 0))
        # A jump in the drift is never resolved, but a narrow enough panel makes it harmless.
        if width > 100 * least and np.any(series[-2:].max(axis=0) > 300 * rule.arithmetic.eps * series.max(axis=0)):
            return False
        self._edges.append(self._edges[-1] + width)
        self._pieces.append(solved[0])
        self._state, self._curve = solved[1], None
        return True

    def __call__(self, times: Array) -> Array:
        start, end, arithmetic = self._edges[0], times.max(), self._rule.arithmetic
        least = 4 * arithmetic.eps * max(abs(start), abs(end))
        if times.min() < start - least:
            raise ValueError(f"the time {float(times.min()):g} is before the start, {float(start):g}")
        width = max(end - self._edges[-1], (self._edges[-1] - start) / 16) or 1e-3 + 0 * start
        while self._edges[-1] < end or not self._pieces:
            width = width * 3 / 2 if self._step(width, least) else width / 2
            if width < least or len(self._pieces) > _MAX_STEPS:
                reached = float(self._edges[-1])
                raise ValueError(f"the noise-free solution blows up, or is too stiff to follow, at t = {reached:.6g}")
        if self._curve is None:
            self._curve = Curve(Panels(np.array(self._edges), self._rule.size, arithmetic), np.array(self._pieces))
        return self._curve(times)
