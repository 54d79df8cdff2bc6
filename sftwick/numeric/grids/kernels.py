"""R, C and the mean of a linear problem, tabulated as finely as asked."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from itertools import pairwise
from math import ceil, inf
from operator import add

import numpy as np

from ..arithmetic import Arithmetic, Array, magnitude
from .evolution import ordered_exponential
from .panels import PanelCurve, Panels
from .tables import Table, TwoTimes, before, between

SiteKey = Hashable
OneTime = Callable[[Array], Array]

_MAX_NODES = 3000
_MAX_ROWS = 6000
"""Nodes times components, which is the side of the matrices that are multiplied."""
_PANEL_IN_SCALES = 12
_GROWTH = 1.4
_MAX_LEVELS = 14


@dataclass
class Kernels:
    """A linear problem as functions of flat arrays of times. A 1 by 1 matrix is a multiple of the identity."""

    size: int
    start: Array
    arithmetic: Arithmetic
    response: TwoTimes | None = None
    linear: OneTime | None = None
    noise: Callable[[SiteKey, SiteKey, Array, Array], Array] | None = None
    white: Callable[[SiteKey, SiteKey, Array], Array] | None = None
    correlation: Callable[[SiteKey, SiteKey, Array, Array], Array] | None = None
    source: OneTime | None = None
    initial_mean: Array | None = None
    initial_covariance: Array | None = None
    breaks: Sequence[Array] = ()
    """Times at which some function is not smooth."""
    _tables: dict[tuple, "Tables"] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict:
        """A worker gets the tables that it needs with its job, and not all that are kept."""
        return {**self.__dict__, "_tables": {}}

    def tables(self, cuts: tuple[Array, ...], panels: int, degree: int) -> "Tables":
        """From the first cut to the last, with an edge at each. Another span gets other tables, so nothing is
        ever extrapolated; those of the latest span are kept."""
        key = (cuts, panels, degree)
        # Another thread may replace what is kept at any time, so it is read once.
        known = self._tables
        if key not in known:
            known = {old: kept for old, kept in list(known.items())[-2:] if old[0] == cuts}
            counts = [ceil(panels * (b - a) / (cuts[-1] - cuts[0])) for a, b in pairwise(cuts)]
            edges = [a + (b - a) * i / n for (a, b), n in zip(pairwise(cuts), counts) for i in range(n)]
            known[key] = Tables(self, Panels(self.arithmetic.array([*edges, cuts[-1]]), degree, self.arithmetic))
            self._tables = known
        return known[key]

    def profiles(self, sites: Sequence[SiteKey]) -> list[OneTime]:
        """What is given, as functions of one time."""
        found = [function for function in (self.linear, self.source) if function]
        found += [partial(self.white, x, x) for x in sites if self.white]
        return found + [partial(_at_equal_times, self.noise, x) for x in sites if self.noise]

    def shortest_scale(self, first: Array, last: Array, sites: Sequence[SiteKey]) -> float:
        """The least time over which R or the noise changes by much."""
        span, scales = last - first, [inf]
        gaps = self.arithmetic.array(0.99 * 2.0 ** np.arange(-40, 0.1, 0.5))
        pairs: list[TwoTimes] = [partial(f, x, x) for f in (self.noise, self.correlation) if f for x in sites]
        for function in [self.response, *pairs] if self.response else pairs:
            for reach in span, span / 3:
                values = function(gaps * 0 + first + reach, first + reach - gaps * reach)
                changed = magnitude(values - values[0]).max(axis=(1, 2)) > 0.6 * magnitude(values).max()
                scales += [float(gaps[changed.argmax()] * reach)] if changed.any() else []
        if self.linear is not None:
            samples = self.linear(first + self.arithmetic.gauss(9)[0] * span).astype(complex)
            # Collocation with U and its inverse needs narrower panels than interpolation does.
            scales += [1 / (3 * rate) for rate in np.abs(np.linalg.eigvals(samples)).max(axis=1) if rate]
        return min(scales)

    def panel_counts(self, span: float, scale: float, degree: int) -> tuple[list[int], bool]:
        """Ever more panels, up to what memory and patience allow, and whether those see the shortest scale."""
        most = max(3, int(min(_MAX_NODES, _MAX_ROWS / self.size) / self.arithmetic.cost**0.3) // degree)
        needed = span / (_PANEL_IN_SCALES * scale)
        counts = [max(1, min(ceil(needed), int(most / _GROWTH**2), most - 2))]
        while counts[-1] < most and len(counts) < _MAX_LEVELS:
            counts.append(min(most, ceil(counts[-1] * _GROWTH)))
        return counts, needed < 10 * most


def _at_equal_times(noise: Callable[..., Array], site: SiteKey, times: Array) -> Array:
    try:
        return noise(site, site, times, times)
    except (ValueError, ZeroDivisionError):
        # A kernel may be infinite at equal times, where nothing else calls it.
        return times * 0


class PanelsTooWide(Exception):
    pass


class Tables:
    def __init__(self, kernels: Kernels, panels: Panels) -> None:
        self.kernels, self.panels = kernels, panels
        self._known: dict[tuple, Table] = {}

    @cached_property
    def response(self) -> Table:
        kernels = self.kernels
        if kernels.response is not None:
            return Table.sample(self.panels, kernels.response, kernels.size)
        assert kernels.linear is not None
        table = ordered_exponential(self.panels, kernels.linear, kernels.size)
        if table is None:
            raise PanelsTooWide
        return table

    def _from_start(self, times: Array) -> Array:
        distinct, places = np.unique(times, return_inverse=True)
        values = self.response(distinct, self.panels.edges[:1])[places.reshape(times.shape)]
        return values if self.response.matrix is None else values * self.response.matrix

    def _driven(self, x: SiteKey, y: SiteKey) -> list[Table]:
        """The parts of <phi(x, t) eta(y, s)> for t > s."""
        kernels, response, parts = self.kernels, self.response, []
        if kernels.noise is not None:
            forward = Table.sample(self.panels, partial(kernels.noise, x, y), kernels.size)
            backward = forward if x == y else Table.sample(self.panels, partial(kernels.noise, y, x), kernels.size)
            parts += [between(response, forward), before(response, backward)]
        if kernels.white is not None:
            parts.append(response.times(partial(kernels.white, x, y)))
        return parts

    def correlation(self, x: SiteKey, y: SiteKey) -> Table:
        """C(x, t; y, s) for t >= s."""
        if (x, y) not in self._known:
            kernels, matmul = self.kernels, self.kernels.arithmetic.matmul
            driven = self._driven(x, y)
            parts = [before(reduce(add, driven), self.response)] if driven else []
            functions: list[TwoTimes] = [partial(kernels.correlation, x, y)] if kernels.correlation else []
            if (initial := kernels.initial_covariance) is not None:
                functions.append(
                    lambda t, s: matmul(matmul(self._from_start(t), initial), self._from_start(s).swapaxes(1, 2))
                )
            if not parts and not functions:
                functions.append(lambda t, s: t[:, None, None] * 0)
            self._known[x, y] = reduce(add, parts + [Table.sample(self.panels, f, kernels.size) for f in functions])
        return self._known[x, y]

    @cached_property
    def mean(self) -> PanelCurve:
        kernels, nodes = self.kernels, self.panels.nodes
        assert kernels.source is not None and kernels.initial_mean is not None
        driven = self.response.integrate(kernels.source(nodes.ravel()).reshape(*nodes.shape, -1))
        return PanelCurve(
            self.panels, driven + kernels.arithmetic.matmul(self._from_start(nodes), kernels.initial_mean)[..., 0]
        )

    def memory(self, floor: float) -> float:
        """How far back from the last time R stays above ``floor`` times its largest size."""
        last, times = self.panels.edges[-1:], self.panels.nodes.ravel()
        sizes = magnitude(self.response(last, times)).max(axis=(1, 2))
        return float(last[0] - times[np.argmax(sizes >= floor * sizes.max())])
