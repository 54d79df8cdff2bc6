"""One diagram in momentum space, as a problem for the exact integrator.

A field at one momentum is a site of its own. With phi(x) the integral of exp(I*p*x) phi(p), a derivative is
I*p on its leg. Each vertex becomes a tensor whose legs are at the sites of their lines.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import permutations, product
from math import factorial, prod
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import multiset_permutations

from ..exact.domains import NoClosedForm
from ..exact.eigenvalues import has_feedback
from ..exact.integrator import Integrator
from ..exact.stationary import StationaryIntegrator
from ..loops.integrand import Vector, loop_momentum
from ..model.action import ActionTerm, ModelAction
from ..model.system import Jet
from ..parsing.observables import ObservedTerm
from ..theory.amputation import to_integrate
from ..theory.observable import Observable
from ..theory.problem import Interaction, Legs, LinearProblem, Term, Theory
from ..theory.time_orders import TimeOrder
from ..theory.times import time
from ..topology.amputation import amputate
from ..topology.graph import Diagram
from .fourier import NoTransform, arm_momentum, transform
from .sites import linear_problem, with_means

_TIMES = [time(i) for i in range(16)]


def _gradient(p: Vector, jet: Jet) -> sp.Expr:
    return sp.Mul(*((sp.I * x) ** n for x, n in zip(p, jet)))


def _minus(p: Vector) -> Vector:
    return tuple(-x for x in p)


class MomentumModes:
    """A system that is invariant under translation, momentum by momentum."""

    def __init__(self, dynamics: ModelAction) -> None:
        self.dynamics, self._system = dynamics, dynamics.system
        self.zero: Vector = (sp.S.Zero,) * self._system.dimension
        for piece in (*dynamics.free, *(piece for pieces in dynamics.vertices for piece in pieces)):
            shift = {
                x: x + a for j in range(len(piece.forces)) for x, a in zip(self._system.positions(j), self._momentum)
            }
            for part in piece.coefficient, piece.kernel:
                moved = part.xreplace(shift)
                if moved != part and (part.has(sp.Sum) or sp.simplify(moved - part) != 0):
                    raise ValueError(
                        f"the system is not invariant under translation: {self._system.shown(part)} depends on "
                        "position. Derivatives in space and momenta are covered only for systems that are"
                    )

    @property
    def _momentum(self) -> Vector:
        return loop_momentum(0, self._system.dimension)

    def _factor(self, piece: ActionTerm, arms: Sequence[Vector]) -> sp.Expr:
        """The piece's value, where the legs of each arm have these total momenta."""
        try:
            kernel = transform(piece.kernel, len(arms), self._system.dimension)
        except NoTransform:
            raise ValueError(
                f"no Fourier transform is known for the kernel {self._system.shown(piece.kernel)}. Covered are delta "
                "functions, and decaying exponentials, Gaussians, Lorentzians and sech, also times a cosine"
            ) from None
        kernel = kernel.xreplace({arm_momentum(j, axis): x for j, p in enumerate(arms) for axis, x in enumerate(p)})
        return sp.Mul(
            piece.coefficient, kernel, *(_gradient(_minus(p), arm.noise_jet) for p, arm in zip(arms, piece.forces))
        )

    def linear_problem(self, momenta: Sequence[Vector], mirror: Sequence[int]) -> LinearProblem:
        """Site n has ``momenta[n]``, and site ``mirror[n]`` its negative. Only the site of zero has a mean."""
        size = self._system.size

        def place(piece: ActionTerm) -> Iterator[tuple[Sequence[int], sp.Expr]]:
            for site, p in enumerate(momenta):
                if piece.forces[0].phi:
                    yield [site * size], piece.coefficient * _gradient(p, piece.forces[0].phi[0].jet)
                elif len(piece.forces) == 1 and p == self.zero:
                    yield [site * size], self._factor(piece, [p])
                elif len(piece.forces) == 2 and p != self.zero:
                    yield [site * size, mirror[site] * size], self._factor(piece, [_minus(p), p])

        return linear_problem(self.dynamics, size * len(momenta), place)

    @cached_property
    def linear(self) -> sp.ImmutableMatrix:
        """At the first loop momentum."""
        return self.linear_problem([self._momentum], [0]).linear

    @cached_property
    def isotropic(self) -> bool:
        """Whether the linear problem depends on the momentum's length alone."""
        q, square = self._momentum, sp.Dummy(positive=True)
        full, radial = (self.linear_problem([p], [0]) for p in (q, (sp.sqrt(square), *self.zero[1:])))
        pairs = [(getattr(full, n), getattr(radial, n)) for n in ("linear", "white", "coloured", "initial_covariance")]
        differences = (x for a, b in pairs for x in a - b.xreplace({square: sum(x**2 for x in q)}))
        return all(x == 0 or sp.expand(x) == 0 or sp.simplify(x) == 0 for x in differences)

    def time_integral(
        self,
        diagram: Diagram,
        probe: Observable,
        readings: Sequence[ObservedTerm],
        kinds: Sequence[list[ActionTerm]],
        momenta: Sequence[Vector],
        times: TimeOrder,
    ) -> sp.Expr:
        """The diagram with these momenta on its lines, integrated over time."""
        return _Routed(self, diagram, momenta, probe.selection == "amputated").value(probe, readings, kinds, times)


def _integrated(theory: Theory, probe: Observable, diagram: Diagram, times: TimeOrder) -> sp.Expr:
    if has_feedback(theory.free.linear):
        # The eigenvalues would bring a square root for each line, which the arithmetic can hardly bear.
        with suppress(NoClosedForm):
            resolvent = StationaryIntegrator(theory, [probe], times, real_denominators=False)
            return resolvent.formula(resolvent.diagram(probe, diagram))
    integrator = Integrator(theory, [probe], times)
    return integrator.formula(integrator.diagram(probe, diagram))


class _Routed:
    def __init__(self, modes: MomentumModes, diagram: Diagram, momenta: Sequence[Vector], amputated: bool) -> None:
        self._modes, self._diagram, self._size = modes, diagram, modes.dynamics.system.size
        self._hidden: dict[sp.Expr, sp.Dummy] = {}
        # A leg that is removed needs no propagator at its momentum. It only names a component, at the first site.
        removed = {stump.line for stump in amputate(diagram).stumps} if amputated else set()
        carried = [modes.zero if line in removed else p for line, p in enumerate(momenta)]
        self._sites = list({self._site(p): None for p in (modes.zero, *carried, *map(_minus, carried))})

        def leg(line: int, end: int, response: bool) -> tuple[Vector, int]:
            """Its momentum, and the first component of its site. R takes psi(-p) to phi(p)."""
            p = _minus(momenta[line]) if end else momenta[line]
            return p, 0 if line in removed else self._offset(_minus(p) if response else p)

        self._legs = [
            [leg(line, end, slot.response) for line, end in legs]
            for slot, legs in zip(diagram.skeleton.slots, diagram.leg_lines())
        ]

    def _hide(self, expr: sp.Expr, **assumptions: bool) -> sp.Expr:
        """One symbol for a function of the momenta, which keeps the integrator's polynomials small."""
        return (
            self._hidden.setdefault(expr, sp.Dummy(f"h{len(self._hidden):03}", **assumptions))
            if expr.free_symbols
            else expr
        )

    def _site(self, p: Vector) -> Vector:
        if not self._modes.isotropic:
            return p
        # p and -p must come to one site, however SymPy would write their squares.
        p = min(p, _minus(p), key=lambda vector: sp.default_sort_key(sp.Tuple(*_minus(vector))))
        square = sp.Add(*(x**2 for x in p)) if len(p) > 1 else sp.factor(p[0] ** 2)
        return (sp.sqrt(self._hide(square, positive=True)), *self._modes.zero[1:])

    def _offset(self, p: Vector) -> int:
        return self._sites.index(self._site(p)) * self._size

    def _slots(self, point: int) -> dict[bool, list[tuple[Vector, int]]]:
        skeleton = self._diagram.skeleton
        return {True: [], False: []} | {skeleton.slots[s].response: self._legs[s] for s in skeleton.slots_of(point)}

    def _terms(self, entries: dict[tuple[Legs, ...], list[sp.Expr]]) -> tuple[Term, ...]:
        terms = []
        for points, values in entries.items():
            by_time = defaultdict(list)
            for value in values:
                constant, timed = value.as_independent(*_TIMES, AppliedUndef, as_Add=False)
                by_time[timed].append(constant)
            parts = [
                (timed, *sp.factor(sp.Add(*c)).as_independent(sp.Dummy, sp.Symbol, as_Add=False))
                for timed, c in by_time.items()
            ]
            if (total := sp.Add(*(timed * number * self._hide(rest) for timed, number, rest in parts))) != 0:
                terms.append(Term(points, total, ordered=True))
        return tuple(terms)

    def _assignments(
        self, points: Sequence[int], wanted: Sequence[dict[bool, list[tuple]]]
    ) -> Iterator[tuple[tuple[Legs, ...], list[tuple], int]]:
        """Each different way to put (component, jet, arm) on the points' legs.

        It gives the components, each leg's (momentum, jet, arm), and the number of permutations that do the same.
        """
        slots = [(self._slots(point)[kind], own[kind]) for point, own in zip(points, wanted) for kind in (True, False)]
        repeats = prod(factorial(n) for _, own in slots for n in Counter(own).values())
        arrangements: list[Any] = [multiset_permutations(own) if own else [[]] for _, own in slots]
        for orders in product(*arrangements):
            sides = [
                tuple(offset + leg[0] for (_, offset), leg in zip(legs, order))
                for (legs, _), order in zip(slots, orders)
            ]
            flows = [(p, *leg[1:]) for (legs, _), order in zip(slots, orders) for (p, _), leg in zip(legs, order)]
            yield tuple(map(Legs, sides[::2], sides[1::2])), flows, repeats

    def _vertex(self, points: Sequence[int], pieces: Sequence[ActionTerm]) -> tuple[Term, ...]:
        entries, shape, moving = defaultdict(list), pieces[0].shape, self._modes.dynamics.moving
        for piece, order in product(pieces, permutations(range(len(points)))):
            if tuple(shape[p] for p in order) != shape:
                continue
            arms = [[(j, arm) for j, arm in enumerate(piece.forces) if arm.point == p] for p in order]
            wanted = [
                {
                    True: [(arm.psi, (), j) for j, arm in own],
                    False: [(leg.number, leg.jet, j) for j, arm in own for leg in arm.phi],
                }
                for own in arms
            ]
            for legs, flows, repeats in self._assignments(points, wanted):
                totals = [tuple(map(sp.Add, *(p for p, _, arm in flows if arm == j))) for j in range(len(piece.forces))]
                value = with_means(self._modes._factor(piece, totals), piece, [0] * len(piece.forces), moving)
                value = value.xreplace({time(old): time(new) for new, old in enumerate(order)})
                entries[legs].append(sp.Mul(repeats, value, *(_gradient(p, jet) for p, jet, _ in flows)))
        return self._terms(entries)

    def _observable(self, readings: Sequence[ObservedTerm]) -> tuple[Term, ...]:
        entries = defaultdict(list)
        for spots, coefficient in readings:
            wanted = [
                {kind: [(*one.variable[:2], 0) for one in own] for kind, own in ((True, s.kicks), (False, s.fields))}
                for s in spots
            ]
            for legs, flows, repeats in self._assignments(range(len(spots)), wanted):
                entries[legs].append(sp.Mul(repeats, coefficient, *(_gradient(p, jet) for p, jet, _ in flows)))
        return self._terms(entries)

    def value(
        self, probe: Observable, readings: Sequence[ObservedTerm], kinds: Sequence[list[ActionTerm]], times: TimeOrder
    ) -> sp.Expr:
        vertices = self._diagram.skeleton.vertices
        tensors = [self._observable(readings), *(self._vertex(points, kinds[kind]) for kind, points in vertices)]
        if not all(tensors):
            return sp.S.Zero
        mirror = [n if self._modes.isotropic else self._sites.index(_minus(p)) for n, p in enumerate(self._sites)]
        interactions = tuple(
            Interaction(terms, initial=kinds[vertex.kind][0].initial) for terms, vertex in zip(tensors[1:], vertices)
        )
        theory = Theory(self._modes.linear_problem(self._sites, mirror), interactions)
        # Each vertex has a tensor of its own.
        own_kinds = tuple(vertex._replace(kind=n) for n, vertex in enumerate(vertices))
        diagram = self._diagram._replace(skeleton=replace(self._diagram.skeleton, vertices=own_kinds))
        groups = to_integrate(theory, replace(probe, terms=tensors[0]), [diagram])
        if not groups:
            return sp.S.Zero
        ((routed, (diagram,)),) = groups.items()
        try:
            value = _integrated(theory, routed, diagram, times)
        except NoClosedForm as reason:
            raise ValueError(f"in momentum space the time integrals must have a closed form, but {reason}") from None
        return value.xreplace({symbol: expr for expr, symbol in self._hidden.items()})
