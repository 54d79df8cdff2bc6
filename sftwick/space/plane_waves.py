"""Questions in momentum space: the time integrals are done exactly, and the loop momenta are left."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..algebra.names import bound
from ..evaluate.loop_integral import LoopIntegral
from ..jobs import in_batches
from ..loops.integrand import FourierTerm, LineMomentum, LoopIntegrand, Vector, loop_momentum
from ..loops.power_counting import DivergentIntegral
from ..loops.routing import bases, route, up_to_sign
from ..model.action import ActionTerm, ModelAction
from ..model.system import System
from ..numeric.stability import check_stable
from ..parsing.equations import MAX_DIMENSION
from ..parsing.observables import ObservedTerm
from ..solve.routes import Effort, all_counts, check_table
from ..theory.observable import Observable, diagrams_of
from ..theory.problem import Interaction, Term, Theory
from ..theory.time_orders import TimeOrder, pieced, time_orders
from ..topology.classify import components, point_lines
from ..topology.graph import Diagram
from .routed import MomentumModes

_CANCELLED_OPERATIONS = 600


class Momenta(NamedTuple):
    k: Vector | None = None
    """The momentum of the first argument, if the question is not in real space."""
    cutoff: sp.Expr = sp.oo


def read_window(system: System, k: Any, cutoff: Any, checked: Callable[[Any, str], sp.Expr]) -> Momenta:
    if (k is not None or cutoff is not None) and not 0 < system.dimension <= MAX_DIMENSION:
        raise ValueError(
            f"momenta need fields with 1 to {MAX_DIMENSION} coordinates of space; these have {system.dimension}"
        )
    largest = sp.oo if cutoff is None else checked(cutoff, "the cutoff")
    if largest.is_extended_positive is False:
        raise ValueError(f"the cutoff must be positive; got {cutoff}")
    if k is None:
        return Momenta(None, largest)
    listed = list(k) if isinstance(k, Iterable) and not isinstance(k, str) else [k, *[0] * (system.dimension - 1)]
    if len(listed) != system.dimension:
        raise ValueError(f"k must have {system.dimension} component(s); got {k}")
    return Momenta(tuple(checked(component, "k") for component in listed), largest)


class _Block(NamedTuple):
    """Loops that share lines, and their factor of the integrand."""

    lines: tuple[LineMomentum, ...]
    wave: FourierTerm


class _Contribution(NamedTuple):
    constant: sp.Expr
    blocks: tuple[_Block, ...]
    origin: str


def _common_factor_out(expr: sp.Expr) -> sp.Expr:
    return sp.factor_terms(expr, fraction=False) if expr.is_Add else expr


def _blocks(
    integrand: sp.Expr, lines: Sequence[LineMomentum], separations: Sequence[Vector]
) -> tuple[sp.Expr, tuple[_Block, ...]]:
    """The constant, and the integrals that the whole is a product of, smallest first."""
    momenta = [loop_momentum(n, len(r)) for n, r in enumerate(separations)]
    factors = sp.Mul.make_args(_common_factor_out(integrand))
    held = [[n for n, q in enumerate(momenta) if factor.has(*q)] for factor in factors]
    groups = [*held, *([n for n, c in enumerate(line[:-1]) if c] for line in lines)]
    root, blocks = components(len(momenta), [(group[0], n) for group in groups for n in group]), []
    for own in ([n for n, r in enumerate(root) if r == part] for part in sorted(set(root))):
        names = {x: y for new, old in enumerate(own) for x, y in zip(momenta[old], momenta[new])}
        amplitude = sp.Mul(*(factor for factor, group in zip(factors, held) if group and group[0] in own)).xreplace(
            names
        )
        forms = up_to_sign(np.array([[line[n] for n in (*own, -1)] for line in lines if any(line[n] for n in own)]))
        blocks.append(_Block(forms, FourierTerm(amplitude, tuple(separations[n] for n in own))))
    blocks.sort(
        key=lambda block: (
            any(map(any, block.wave.separations)),
            len(block.lines),
            any(line[-1] for line in block.lines),
        )
    )
    return sp.Mul(*(factor for factor, group in zip(factors, held) if not group)), tuple(blocks)


def _describe(diagram: Diagram) -> str:
    outer = diagram.skeleton.n_external
    names = [f"x{p + 1}" if p < outer else f"z{p - outer}" for p in range(len(diagram.skeleton.points))]
    lines = (
        f"{'R' if n < len(diagram.r_lines) else 'C'}({names[a]}, {names[b]})"
        for n, (a, b) in enumerate(point_lines(diagram))
    )
    return f"the order-{len(diagram.skeleton.vertices)} diagram {' '.join(lines)}"


def _symmetrised(loops: LoopIntegrand) -> LoopIntegrand:
    """Averaged over the changes of loop momenta that only permute the lines. Odd terms then cancel."""
    lines, momenta = np.roll(np.array(loops.lines), 1, axis=1), [loops.k, *loops.momenta]
    changes = [
        c for c in bases(lines, np.eye(lines.shape[1], dtype=int)[:1]) if up_to_sign(lines @ c) == up_to_sign(lines)
    ]
    waves = defaultdict(list)
    for change in changes:
        rows = change[1:].tolist()
        names = {
            x: sum(n * p[axis] for n, p in zip(row, momenta))
            for q, row in zip(loops.momenta, rows)
            for axis, x in enumerate(q)
        }
        for amplitude, separations in loops.waves:
            waves[separations].append(
                (amplitude if any(map(any, separations)) else amplitude.xreplace(names)) / len(changes)
            )
    return loops._replace(waves=tuple(FourierTerm(sp.Add(*terms), r) for r, terms in waves.items()))


def _cancelled(amplitude: sp.Expr) -> sp.Expr:
    # Factoring is quick only over the rationals and in few variables.
    plain = not amplitude.has(sp.I) and len(amplitude.atoms(sp.Dummy)) <= 2
    small = amplitude.is_rational_function() and sp.count_ops(amplitude) < _CANCELLED_OPERATIONS // (1 if plain else 10)
    return sp.factor(amplitude) if small else amplitude


@dataclass
class _Space:
    dynamics: ModelAction
    window: Momenta
    kinds: list[tuple[sp.Expr, list[ActionTerm]]]

    def __post_init__(self) -> None:
        # A line of zero momentum is taken for the mean, so k = 0 is approached from outside.
        self._limit: dict[sp.Symbol, sp.Expr] = {}
        if self.window.k is not None and not any(self.window.k):
            self._limit = {bound("k", real=True): sp.S.Zero}
            self.window = self.window._replace(k=(*self._limit, *self.window.k[1:]))

    @cached_property
    def modes(self) -> MomentumModes:
        modes = MomentumModes(self.dynamics)
        q = loop_momentum(0, self.dynamics.system.dimension)
        if self.dynamics.system.stationary:
            check_stable(modes.linear, q, self.window.cutoff)
        return modes

    @cached_property
    def shapes(self) -> Theory:
        """A theory that has the right diagrams."""
        vertices = tuple(Interaction((Term(pieces[0].legs(), sp.S.One),)) for _, pieces in self.kinds)
        return Theory(self.modes.linear_problem([self.modes.zero], [0]), vertices)

    def contribution(
        self, probe: Observable, readings: Sequence[ObservedTerm], diagram: Diagram, times: TimeOrder
    ) -> _Contribution:
        spots, k, dimension = readings[0].spots, self.window.k, self.dynamics.system.dimension
        if any(len(spot.sites) > 1 for spot in spots):
            raise ValueError("in momentum space, the fields under one integral over time must be at one position")
        places = [spot.clock.group if k else spot.sites[0] if spot.sites else self.modes.zero for spot in spots]
        routing = route(diagram, places)
        count = routing.lines.shape[1] - bool(k)
        basis = [*([k] if k else []), *(loop_momentum(n, dimension) for n in range(count))]
        momenta = [
            tuple(sp.Add(*(n * p[axis] for n, p in zip(row, basis))) for axis in range(dimension))
            for row in routing.lines.tolist()
        ]
        integrand = self.modes.time_integral(
            diagram, probe, readings, [pieces for _, pieces in self.kinds], momenta, times
        )
        separations = [
            tuple(
                sp.Add(*(int(total[n]) * site[axis] for site, total in routing.places.items()))
                for axis in range(dimension)
            )
            for n in range(0 if k else count)
        ] or [self.modes.zero] * count
        lines = np.roll(routing.lines, -1, axis=1) if k else np.pad(routing.lines, ((0, 0), (0, 1)))
        strength = sp.Mul(*(self.kinds[vertex.kind][0] for vertex in diagram.skeleton.vertices))
        constant, blocks = _blocks(integrand, up_to_sign(lines), separations) if integrand != 0 else (integrand, ())
        return _Contribution(strength * constant, blocks, _describe(diagram))

    def _integral(self, lines: tuple[LineMomentum, ...], waves: Iterable[FourierTerm], origin: str) -> sp.Expr:
        k = self.window.k if self.window.k and any(line[-1] for line in lines) else self.modes.zero
        linear = self.modes.linear if self.dynamics.system.stationary else None
        loops = LoopIntegrand(tuple(waves), lines, k, self.window.cutoff, linear, origin)
        if loops.count == 1:
            loops = _symmetrised(loops)
            loops = loops._replace(
                waves=tuple(wave._replace(amplitude=_cancelled(wave.amplitude)) for wave in loops.waves)
            )
        if loops.integrand == 0:
            return sp.S.Zero
        constant = sp.S.One
        if len(loops.waves) == 1:
            constant, amplitude = _common_factor_out(loops.waves[0].amplitude).as_independent(
                *loops.variables, as_Add=False
            )
            loops = loops._replace(waves=(loops.waves[0]._replace(amplitude=amplitude),))
        try:
            return constant * LoopIntegral.over(loops)
        except DivergentIntegral:
            if loops.count != 2:
                raise
        return constant * LoopIntegral.over(_symmetrised(loops))

    def total(self, contributions: Iterable[_Contribution]) -> sp.Expr:
        """Diagrams whose largest integrals have the same lines go under one sign, where divergences may cancel."""
        terms, groups = [], defaultdict[tuple, list[Any]](list)
        couplings = sp.Tuple(*(strength for strength, _ in self.kinds)).free_symbols
        for constant, blocks, origin in contributions:
            inside, outside = constant.as_independent(*couplings, as_Add=False) if couplings else (constant, sp.S.One)
            groups[outside, blocks[:-1], blocks and blocks[-1].lines].append(
                (inside, blocks and blocks[-1].wave, origin)
            )
        for (outside, others, lines), parts in groups.items():
            if not lines:
                terms.append(outside * _cancelled(sp.Add(*(inside for inside, _, _ in parts))))
                continue
            origin = parts[0][2] + f" and {len(parts) - 1} more like it" * (len(parts) > 1)
            waves = defaultdict(list)
            for inside, wave, _ in parts:
                waves[wave.separations].append(inside * wave.amplitude)
            main = self._integral(
                lines, (FourierTerm(sp.Add(*amplitudes), r) for r, amplitudes in waves.items()), origin
            )
            terms.append(
                outside * main * sp.Mul(*(self._integral(b.lines, [b.wave], origin) for b in others if main != 0))
            )
        total = sp.Add(*terms).xreplace(self._limit)
        if total.has(sp.nan, sp.zoo):
            raise ValueError("this is singular at k = 0; keep k symbolic, and take the limit")
        return total


def _contributions(
    space: _Space, times: TimeOrder, jobs: Iterable[tuple[Observable, list[ObservedTerm], Diagram]]
) -> list[_Contribution]:
    return [space.contribution(*job, times) for job in jobs]


def _check_method(effort: Effort) -> None:
    if effort.method not in ("auto", "diagrams"):
        raise ValueError(
            f"in momentum space each diagram is integrated exactly in time; method={effort.method!r} does not apply"
        )


def momentum_answer(
    dynamics: ModelAction, probes: Sequence[tuple[Observable, list[ObservedTerm]]], window: Momenta, effort: Effort
) -> sp.Expr:
    _check_method(effort)
    space = _Space(dynamics, window, dynamics.strengths)
    check_table(space.shapes, [probe for probe, _ in probes], effort)
    found, values = time_orders([probe for probe, _ in probes], dynamics.system.start), []
    for times, _ in found:
        orders = []
        for n in range(effort.order + 1):
            tables = (
                (*pair, diagrams_of(space.shapes, pair[0], c, effort.limit))
                for pair in probes
                for c in all_counts(space.shapes, n)
            )
            jobs = [(probe, readings, diagram) for probe, readings, table in tables for diagram in table]
            orders.append(
                space.total(in_batches(partial(_contributions, space, times), jobs, effort.n_jobs, f"order {n}"))
            )
        values.append(sp.Add(*orders))
    return pieced(values, [condition for _, condition in found])


class MomentumValues:
    """The values of one probe's diagrams, each worked out when it is asked for."""

    def __init__(
        self, dynamics: ModelAction, probe: Observable, readings: list[ObservedTerm], window: Momenta, effort: Effort
    ) -> None:
        _check_method(effort)
        self._space = _Space(dynamics, window, [(sp.S.One, pieces) for pieces in dynamics.vertices])
        self._probe, self._readings, self._effort = probe, readings, effort
        check_table(self._space.shapes, [probe], effort)

    def table(self, counts: tuple[int, ...]) -> list[Diagram]:
        return diagrams_of(self._space.shapes, self._probe, counts, self._effort.limit)

    def values(self, counts: tuple[int, ...], numbers: Sequence[int]) -> list[sp.Expr]:
        space, table, found = (
            self._space,
            self.table(counts),
            time_orders([self._probe], self._space.dynamics.system.start),
        )
        jobs = [(self._probe, self._readings, table[number]) for number in numbers]
        columns = [
            in_batches(partial(_contributions, space, times), jobs, self._effort.n_jobs, "diagrams")
            for times, _ in found
        ]
        return [
            pieced([space.total([one]) for one in row], [condition for _, condition in found]) for row in zip(*columns)
        ]
