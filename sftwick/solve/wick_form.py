"""A model in the language of the Wick calculus: its action, and its diagrams as a ``PerturbativeResult``.

There the fields are the components of one phi, and psi is 1/I times the psi of the integrators.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import factorial, prod
from typing import Any, NamedTuple, Protocol

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.action import Action, vertex_from
from ..algebra.composite import CompositeOperator
from ..algebra.coupling import Coupling
from ..algebra.fields import Field
from ..algebra.names import bound
from ..algebra.numbering import Limit
from ..algebra.polynomial import Leg
from ..model.action import ActionTerm, ModelAction, mean_at
from ..model.system import Jet
from ..parsing.observables import ObservedTerm
from ..space.sites import Site
from ..theory.observable import Observable
from ..theory.times import mean_component, time
from ..topology.generate import vertex_counts
from ..topology.graph import Diagram, Shape
from ..wick.amputated_term import AmputatedTerm
from ..wick.couplings import value_names
from ..wick.family import Family, Flags, VertexPower
from ..wick.term import DiagramTerm

MeanAt = Callable[[int, Site, sp.Expr], sp.Expr]
"""The mean of the linear problem, for a component, a position and a time."""
_Monomials = list[tuple[list[tuple[int, Site, Jet]], sp.Expr]]
"""For each monomial its legs, as component, position and derivatives, and its coefficient."""

_OBSERVABLE = "O"


class Values(Protocol):
    def table(self, counts: tuple[int, ...]) -> list[Diagram]: ...

    def values(self, counts: tuple[int, ...], numbers: Sequence[int]) -> list[sp.Expr]: ...


def _owners(shape: Shape) -> list[tuple[int, bool]]:
    """For each leg, its point and whether it is a psi."""
    return [(p, slot.response) for p, point in enumerate(shape) for slot in point for _ in range(slot.legs)]


def _tied(value: sp.Expr, own: list[tuple[Site, Jet]], given: Sequence[tuple[Site, Jet]]) -> sp.Expr:
    """The coefficient of legs at the given points, with delta functions that bring them to the monomial's own."""
    for n, (place, _) in enumerate(given):
        site, jet = own[n]
        if own[n] != given[n] and not any(jet) and all(x.is_Dummy for x in site) and site not in dict(given):
            value = value.xreplace(dict(zip(site, place)))
            own = [(place if other == site else other, j) for other, j in own]
    apart = [(place, *mine) for mine, (place, jet) in zip(own, given) if mine != (place, jet)]
    return sp.Mul(value, *(sp.DiracDelta(a - x, n) for axes in apart for x, a, n in zip(*axes)))


class Language:
    def __init__(self, dynamics: ModelAction, mean: MeanAt) -> None:
        self._dynamics, self._system, self._mean = dynamics, dynamics.system, mean
        size = self._system.size
        self._fields = {False: Field("phi", "physical", size), True: Field("psi", "response", size)}

    def _leg(self, response: bool, index: Any, point: tuple, jet: Jet = ()) -> Leg:
        return Leg(self._fields[response](*[index] * (self._system.size > 1), point), (*jet, 0) if any(jet) else ())

    def _points(self, shape: Shape, monomials: _Monomials) -> list[tuple[Site, Jet]]:
        """Each leg's position and derivatives. Where monomials or like legs differ in those, it gets a variable."""
        owners, found = _owners(shape), []
        for n, owner in enumerate(owners):
            others = [(own, *leg[1:]) for legs, _ in monomials for leg, own in zip(legs, owners) if own[0] == owner[0]]
            alike = len({at for _, at, _ in others}) == 1 and len(set(others)) == len({own for own, _, _ in others})
            private = tuple(bound(f"y{n}.{axis}", real=True) for axis in range(self._system.dimension))
            found.append(monomials[0][0][n][1:] if alike else (private, self._system.no_jet))
        return found

    def _junction(
        self, name: str, shape: Shape, instants: Sequence[sp.Expr], monomials: _Monomials, limits: Sequence[Limit]
    ) -> CompositeOperator:
        size, owners, external = self._system.size, _owners(shape), name.startswith(_OBSERVABLE)
        components, at = [leg[0] for leg in monomials[0][0]], self._points(shape, monomials)
        entries = defaultdict(list)
        for legs, value in monomials:
            entries[tuple(leg[0] for leg in legs)].append(_tied(value, [leg[1:] for leg in legs], at))
        table = {index: sp.Add(*values) for index, values in entries.items()}
        if size == 1 or (external and len(table) == 1 and len({*zip(owners, components)}) == len({*owners})):
            indices, coupling, sums = components, table[tuple(components)], []
        else:
            indices = [bound(f"a{n}", integer=True) for n in range(len(owners))]
            coupling, sums = Coupling(name, table, *indices), [(i, sp.S.Zero, sp.Integer(size - 1)) for i in indices]
        space = [(x, -sp.oo, sp.oo) for x in sorted({x for site, _ in at for x in site if x.is_Dummy}, key=str)]
        placed = defaultdict(list)
        for (p, response), index, (site, jet) in zip(owners, indices, at):
            placed[p, response].append(self._leg(response, index, (*site, instants[p]), jet))
        points = tuple(tuple(tuple(placed[p, slot.response]) for slot in point) for p, point in enumerate(shape))
        places = tuple(point[0][0].operator.point if point else instant for point, instant in zip(points, instants))
        return CompositeOperator(points, shape, places, coupling, (*sums, *space, *limits), external)

    def _monomial(self, piece: ActionTerm, instants: Sequence[sp.Expr]) -> tuple[list[tuple[int, Site, Jet]], sp.Expr]:
        system, legs = self._system, []
        for point in range(len(instants)):
            arms = [(system.positions(j), arm) for j, arm in enumerate(piece.forces) if arm.point == point]
            legs += [(arm.psi, at, system.no_jet) for at, arm in arms]
            legs += [(leg.number, at, leg.jet) for at, arm in arms for leg in arm.phi]
        value = piece.value.xreplace({time(p): instant for p, instant in enumerate(instants)})
        means = {
            mean_at(c, j): (c, system.positions(j), instants[arm.point])
            for j, arm in enumerate(piece.forces)
            for c in self._dynamics.moving
        }
        value = value.xreplace({symbol: self._mean(*where) for symbol, where in means.items() if value.has(symbol)})
        return legs, -(sp.I ** len(piece.forces)) * value

    def _times(self, piece: ActionTerm) -> tuple[list[sp.Expr], list[Limit]]:
        start = self._system.start
        instants = [time(p) for p in range(len(piece.shape))]
        # An initial cumulant acts just before the start, so that R reaches the start itself.
        return ([start], []) if piece.initial else (instants, [(t, start, sp.oo) for t in instants])

    def vertices(self, *, coordinates: bool) -> list[CompositeOperator]:
        return [self.vertex(kind, coordinates=coordinates) for kind in range(len(self._dynamics.vertices))]

    def vertex(self, kind: int, *, coordinates: bool = False) -> CompositeOperator:
        """With ``coordinates``, its points are always written as a position and a time."""
        pieces = self._dynamics.vertices[kind]
        instants, limits = self._times(pieces[0])
        name = "FGHJ"[kind] if len(self._dynamics.vertices) <= 4 else f"F{kind + 1}"
        junction = self._junction(
            name, pieces[0].shape, instants, [self._monomial(p, instants) for p in pieces], limits
        )
        variables = [limit[0] for limit in junction.limits if not limit[0].is_integer]
        if (
            self._system.dimension
            and not coordinates
            and len(variables) == self._system.dimension + 1 == len(junction.places[0])
            and not junction.coupling.has(*variables)
            and not any(leg.derivative for leg in junction.legs)
        ):
            # A local vertex that is the same everywhere takes one symbol for its point, as in the paper.
            z = bound("z", real=True)
            points = tuple(
                tuple(tuple(leg.renamed({junction.places[0]: z}) for leg in slot) for slot in p)
                for p in junction.points
            )
            sums = tuple(limit for limit in junction.limits if limit[0].is_integer)
            return CompositeOperator(points, junction.shape, (z,), junction.coupling, (*sums, (z, -sp.oo, sp.oo)))
        return junction

    def action(self) -> Action:
        vertices = []
        for kind, pieces in enumerate(self._dynamics.vertices):
            if (
                all(len(piece.forces) == len(piece.shape) or not self._system.dimension for piece in pieces)
                and not self._system.diffuses
            ):
                junction = self.vertex(kind)
                vertices.append(vertex_from(junction.legs, junction.coupling, junction.limits))
                continue
            instants, limits = self._times(pieces[0])
            owners = _owners(pieces[0].shape)
            for legs, value in (self._monomial(piece, instants) for piece in pieces):
                operators = [
                    self._leg(response, c, (*at, instants[p]), jet) for (p, response), (c, at, jet) in zip(owners, legs)
                ]
                space = [(x, -sp.oo, sp.oo) for at in dict.fromkeys(leg[1] for leg in legs) for x in at]
                vertices.append(vertex_from(operators, value, [*space, *limits]))
        return Action(*vertices)

    def observable(
        self, readings: Sequence[ObservedTerm], shape: Shape, sites: Sequence[Site], number: int
    ) -> CompositeOperator:
        clocks, size = [spot.clock for spot in readings[0].spots], self._system.size
        instants = [clock.upper if clock.lower is None else time(p) for p, clock in enumerate(clocks)]
        monomials = []
        for spots, coefficient in readings:
            legs = [
                (one.variable.number, one.site, one.variable.jet) for spot in spots for one in spot.kicks + spot.fields
            ]
            means = {
                f: divmod(c, size) for f in coefficient.atoms(AppliedUndef) if (c := mean_component(f)) is not None
            }
            value = coefficient.xreplace({f: self._mean(c, sites[site], f.args[0]) for f, (site, c) in means.items()})
            kicks = sum(len(spot.kicks) for spot in spots)
            monomials.append((legs, sp.I**kicks * value.xreplace({time(p): t for p, t in enumerate(instants)})))
        limits = [(time(p), clock.lower, clock.upper) for p, clock in enumerate(clocks) if clock.lower is not None]
        return self._junction(f"{_OBSERVABLE}{number or ''}", shape, instants, monomials, limits)


class Part(NamedTuple):
    """The terms of an observable that have one shape."""

    probe: Observable
    readings: Sequence[ObservedTerm]
    values: Values


@dataclass(frozen=True)
class ModelTable:
    """Gives the terms of each order."""

    language: Language
    parts: Sequence[Part]
    sites: Sequence[Site]
    k: Sequence[sp.Expr] | None

    @cached_property
    def _observables(self) -> list[CompositeOperator]:
        return [
            self.language.observable(part.readings, part.probe.shape, self.sites, number)
            for number, part in enumerate(self.parts)
        ]

    def _term(self, probe: Observable, family: Family, graph: Diagram, number: int) -> DiagramTerm:
        if probe.selection != "amputated":
            return DiagramTerm(family, graph, number)
        # The transform is exp(-I*k*x) at the first argument, and so exp(I*k*x) at the second.
        sign = 1 if probe.times[1].group else -1
        return AmputatedTerm(family, graph, number, self.k and [sign * k for k in self.k])

    def __call__(self, order: int) -> list[DiagramTerm]:
        amputated = any(part.probe.selection == "amputated" for part in self.parts)
        vertices, terms = self.language.vertices(coordinates=amputated), []
        for (probe, _, source), observable in zip(self.parts, self._observables):
            names = value_names(junction.coupling for junction in (observable, *vertices))
            for counts in vertex_counts(len(vertices), order):
                weight = sp.Rational((-1) ** order, prod(map(factorial, counts)))
                kinds = tuple(map(VertexPower, vertices, counts))
                family = Family(observable, kinds, weight, Flags(), names, partial(source.values, counts))
                terms += [self._term(probe, family, graph, n) for n, graph in enumerate(source.table(counts))]
        return terms
