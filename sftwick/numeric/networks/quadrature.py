"""A sum of networks, integrated to a tolerance by one of the rules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import ceil, inf, log, log10, sqrt

import numpy as np

from ...jobs import in_batches
from ..accuracy import Estimate, refine
from ..arithmetic import Array, Doubles
from ..grids.features import features
from ..grids.kernels import Kernels, OneTime, PanelsTooWide, Tables
from .network import Factor, Network, TimeRange
from .program import Program, compile_networks, line_table, table_keys
from .rules import SCRAMBLINGS, Chunk, gauss, gauss_nodes, onto_sector, sobol

GAUSS_DIMENSIONS = 5
"""Above this many integrated times, Sobol points do better than a product rule."""

_CHUNK_ENTRIES = 2**17
_MAX_WORK = 6e10
"""Points times instructions, in doubles, for one level of a rule: about a minute."""
_PARALLEL_POINTS = 200_000
"""Fewer points than this take less time than sending the tables to a worker."""
_MAX_AXIS_NODES = 1500
_ROUNDING = 600
_STANDARD_ERRORS = 4
_MAX_HORIZONS = 6


@dataclass(frozen=True)
class Options:
    rtol: float
    qmc: bool = False
    samples: int | None = None
    """Use this many Sobol points without refining, and give one standard error."""
    seed: int | None = 0
    n_jobs: int = 1


def _run(tables: Tables, times: Sequence[Array], scale: Array, jobs: Iterable[tuple[Program, Chunk]]) -> list[tuple]:
    arithmetic, found = tables.kernels.arithmetic, []
    with arithmetic.precision():
        for program, chunk in jobs:
            nodes, weights, _ = onto_sector(chunk, program.layout, times, scale, arithmetic)
            total, size = program.run(tables, times, nodes, weights)
            found.append((total.sum(), size.sum()))
    return found


def _profiles(networks: Sequence[Network]) -> list[OneTime]:
    """The couplings that depend on time, each with all its points at one time."""

    def profile(factor: Factor) -> OneTime:
        return lambda t: np.broadcast_to(factor.value(None, [t] * len(factor.nodes)), (len(t), *factor.shape))

    varying = {factor.value: factor for network in networks for factor in network.factors if factor.nodes}
    return list(map(profile, varying.values()))


class _Span:
    """The integral from one finite first time."""

    def __init__(self, networks: Sequence[Network], kernels: Kernels, times: Sequence[Array], options: Options) -> None:
        self._networks, self._kernels, self._options = networks, kernels, options
        self._keys = table_keys(networks)
        sites = list(dict.fromkeys(site for key in self._keys for site in key or ()))
        self._times = sorted({*times, *(t for t in kernels.breaks if times[0] < t < times[-1])})
        for function in (*kernels.profiles(sites), *_profiles(networks)):
            self._times = sorted({*self._times, *features(function, self._times, kernels.arithmetic)})
        self._edges = (
            times[0],
            *sorted({*self._times[1:-1]} - {*times} | {*kernels.breaks} & {*self._times[1:-1]}),
            times[-1],
        )
        self._shortest = kernels.shortest_scale(times[0], times[-1], sites)
        self._digits = min(ceil(-_log10(options.rtol)), kernels.arithmetic.digits)
        self._compiled: tuple[list, list[Program]] | None = None
        self._scale: Array = None

    def levels(self) -> tuple[Iterator[Tables], bool]:
        first, last = self._times[0], self._times[-1]
        degree = max(12, min(self._digits + 6, 16), min(self._digits, 24), round(0.7 * self._digits))
        counts, resolved = self._kernels.panel_counts(float(last - first), self._shortest, degree)

        # A short piece between two cuts keeps its one panel, so there the degree rises too.
        def usable() -> Iterator[Tables]:
            for level, panels in enumerate(counts):
                try:
                    tables = self._kernels.tables(self._edges, panels, degree + min(level, 12) * (len(self._edges) > 2))
                    _ = tables.response
                    yield tables
                except PanelsTooWide:
                    if panels == counts[-1]:
                        raise ValueError(
                            f"the linear part is too stiff to tabulate over a time of {float(last - first):.3g}"
                        ) from None

        return usable(), resolved

    def _programs(self, tables: Tables) -> list[Program]:
        matrices: list = [line_table(tables, key).matrix for key in self._keys]
        if self._compiled is None or not all(np.array_equal(*pair) for pair in zip(matrices, self._compiled[0])):
            self._compiled = matrices, compile_networks(self._networks, self._times, tables)
        return self._compiled[1]

    def _sum(self, tables: Tables, jobs: Sequence[tuple[Program, Chunk]]) -> Estimate:
        if self._scale is None:
            span, memory = float(self._times[-1] - self._times[0]), tables.memory(0.37)
            scale = sqrt(max(memory, self._shortest) * self._shortest) if memory < span / 3 else inf
            self._scale = self._kernels.arithmetic.number(min(scale, 10 * span if memory > span / 3 else span))
        points = sum(np.broadcast(*chunk.coordinates).size for _, chunk in jobs if chunk.coordinates)
        worth_sending = points * self._kernels.arithmetic.cost > _PARALLEL_POINTS
        parts = in_batches(
            partial(_run, tables, self._times, self._scale),
            jobs,
            self._options.n_jobs if worth_sending else 1,
            "integrating",
        )
        absolute = sum(size for _, size in parts)
        return Estimate(sum(value for value, _ in parts), _ROUNDING * self._kernels.arithmetic.eps * absolute)

    def _gauss(self, tables: Tables, level: int) -> Estimate:
        arithmetic, jobs = self._kernels.arithmetic, []
        for program in self._programs(tables):
            dimension, most = len(program.layout), max(1, _CHUNK_ENTRIES * 16 // (15 + program.width))
            jobs += [(program, chunk) for chunk in gauss(dimension, gauss_nodes(dimension, level), most, arithmetic)]
        return self._sum(tables, jobs)

    def _gauss_levels(self, tables: Tables) -> Iterator[Estimate]:
        programs, cost = self._programs(tables), self._kernels.arithmetic.cost
        for level in count():
            nodes = [gauss_nodes(len(program.layout), level) for program in programs]
            # Only the few hundred products at the earliest time are taken at every point.
            work = sum(n ** len(p.layout) * (300 + len(p) / n) * p.width for n, p in zip(nodes, programs))
            if level > 2 and (work * cost > _MAX_WORK or min(nodes, default=inf) * cost**0.3 > _MAX_AXIS_NODES):
                return
            yield self._gauss(tables, level)

    def _sobol(self, tables: Tables, points: int, seed: np.random.SeedSequence) -> Estimate:
        jobs = []
        for program in self._programs(tables):
            dimension, most = len(program.layout), max(16, 2**26 // ((len(program) + 1000) * program.width))
            jobs += [
                (program, chunk) for chunk in (sobol(dimension, points, most, seed) if dimension else [Chunk([], [])])
            ]
        return self._sum(tables, jobs)

    def _scrambled(self, tables: Tables) -> Estimate:
        options = self._options
        seeds = np.random.SeedSequence(options.seed).spawn(SCRAMBLINGS)
        points = 2 ** max(0, ceil(log((options.samples or 2**12) / SCRAMBLINGS, 2)))
        work = SCRAMBLINGS * sum((300 + len(program)) * program.width for program in self._programs(tables))
        while True:
            copies = [self._sobol(tables, points, seed) for seed in seeds]
            values = np.array([copy.value for copy in copies])
            spread = values.std(ddof=1) / sqrt(SCRAMBLINGS) * (1 if options.samples else _STANDARD_ERRORS)
            estimate = Estimate(values.mean(), spread + copies[0].error)
            if options.samples or spread <= max(options.rtol / 2 * abs(estimate.value), copies[0].error):
                return estimate
            points *= 4
            if points * work > _MAX_WORK:
                return estimate

    def integrate(self) -> Estimate:
        """Refine the tables under a cheap rule, which weighs their errors as the integral does; then the rule."""
        (levels, resolved), rtol, last = self.levels(), self._options.rtol, list[Tables]()

        def cheaply() -> Iterator[Estimate]:
            for tables in levels:
                last[:] = [tables]
                yield (
                    self._sobol(tables, 256, np.random.SeedSequence(0)) if self._options.qmc else self._gauss(tables, 1)
                )

        table_error = refine(cheaply(), rtol / 4).error
        value, error = self._scrambled(last[0]) if self._options.qmc else refine(self._gauss_levels(last[0]), rtol / 2)
        return Estimate(value, error + table_error if resolved else inf)


def _log10(value: Array) -> float:
    return log10(value) if isinstance(value, float) else float(value.context.log10(value))


def _horizon(kernels: Kernels, first: Array, rtol: float) -> float:
    """How long before ``first`` a stationary problem may be started."""
    span = 1.0
    for _ in range(60):
        times = [first - kernels.arithmetic.number(span), first]
        levels, resolved = _Span([], kernels, times, Options(1e-6)).levels()
        if not resolved:
            span /= 37
            continue
        memory = next(levels).memory(max(1e-6, float(rtol) / 100))
        if memory < 0.9 * span:
            return memory * max(1.0, (2 - _log10(rtol)) / 6)
        if span > 1e3 * kernels.shortest_scale(times[0], first, []):
            break
        span *= 2
    raise ValueError("there is no stationary state within reach: the response does not decay; give a finite start")


def rough_tables(kernels: Kernels, times: Sequence[Array]) -> Tables:
    """R and C up to the last of the rising times, good enough to show their pattern."""
    start = kernels.start
    if start == -inf:
        start = times[0] - kernels.arithmetic.number(_horizon(kernels, times[0], 1e-3))
    levels, _ = _Span([], kernels, [start, times[-1]], Options(1e-3)).levels()
    return next(levels)


def integrate(networks: Sequence[Network], kernels: Kernels, options: Options) -> Estimate:
    """The sum, with an error that covers the tables, the rule, rounding, and a start in the far past."""
    arithmetic: Doubles = kernels.arithmetic
    times = sorted({time for network in networks for time in network.fixed_times})
    if not networks:
        return Estimate(arithmetic.number(0), 0.0)
    if times and times[0] < kernels.start:
        raise ValueError(f"the time {float(times[0]):g} is before the start, {float(kernels.start):g}")
    if kernels.start != -inf:
        if kernels.initial_covariance is None and kernels.correlation is None:
            # C vanishes at the start, which interpolation would give only to within rounding.
            at_start = TimeRange(kernels.start, None)
            networks = [
                n
                for n in networks
                if all(e.response or at_start not in [n.windows[i] for i in e.nodes] for e in n.edges)
            ]
        if not times or times[-1] == kernels.start:
            # Tables need some width, however little; no sector lies in it, for no fixed time ends it.
            times = [kernels.start + max(1, abs(kernels.start)) * 1e3 * arithmetic.eps]
            networks = [network for network in networks if not network.dimension]
        return _Span(networks, kernels, [kernels.start, *times], options).integrate()
    times = times or [arithmetic.number(0)]
    horizon = arithmetic.number(_horizon(kernels, times[0], options.rtol))
    starts = (times[0] - horizon * 1.3**n for n in range(_MAX_HORIZONS))
    return refine((_Span(networks, kernels, [start, *times], options).integrate() for start in starts), options.rtol)
