"""The expansion of an observable: the sum over n of (-1)**n/n! <O S_int**n>."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from math import factorial, prod
from typing import Any

import sympy as sp

from .. import limits
from ..algebra.action import Action
from ..algebra.composite import external_operator, vertex_operator
from ..algebra.deltas import Symmetries
from ..algebra.fields import FieldOperator
from ..algebra.names import as_count, as_expression, check_distinct_names, check_switches
from ..algebra.polynomial import FieldMonomial, Leg, as_polynomial, check_size_of_polynomial, times
from ..render.formatter import LaTeXFormatter
from ..topology.generate import vertex_counts
from ..topology.graph import Shape
from ..topology.size import MAX_DIAGRAMS, check_size
from .couplings import CouplingValues, value_names
from .family import Family, Flags, VertexPower
from .integrand import vanishes
from .result import PerturbativeResult
from .term import DiagramTerm


def as_observable(observable: Any) -> sp.Expr:
    factors = observable if isinstance(observable, list | tuple) else [observable]
    product = sp.Mul(*(as_expression(factor, "an observable, such as phi(x),") for factor in factors))
    check_size_of_polynomial(product)
    return product


def as_action(action: Any) -> Action:
    if not isinstance(action, Action):
        raise TypeError(f"expected an Action; got {action!r}. Use Action([vertex, ...]) or Action.from_expr(expr)")
    return action


def _average(observables: Sequence[sp.Expr], formatter: LaTeXFormatter) -> str:
    inside = "; ".join(map(formatter._notation.doprint, observables))
    return rf"\left\langle {inside} \right\rangle" + "_{c}" * (len(observables) > 1)


def average_title(*observables: sp.Expr) -> Callable[[LaTeXFormatter], str]:
    """An average, or with several arguments their joint cumulant."""
    return partial(_average, observables)


def _check_fields(exprs: Sequence[sp.Expr], symmetries: Symmetries) -> None:
    check_distinct_names(exprs)
    fields = sorted({operator.field for expr in exprs for operator in expr.atoms(FieldOperator)}, key=str)
    physical = [field for field in fields if field.kind == "physical"]
    for field in (field for field in fields if field.kind == "response" and field.partner is None):
        if len(physical) == 1 and field.n_components != physical[0].n_components:
            raise ValueError(
                f"{field} has {field.n_components} component(s), but {physical[0]} has {physical[0].n_components}"
            )
        if len(physical) > 1 and symmetries.diagonal(True):
            raise ValueError(f"with several species a diagonal R needs the partner of {field}: Field(..., partner=...)")


def _sorted(polynomial: Mapping[FieldMonomial, sp.Expr]) -> list[tuple[FieldMonomial, sp.Expr]]:
    return sorted(polynomial.items(), key=lambda term: sp.default_sort_key(sp.Mul(*(x.expr**n for x, n in term[0]))))


def _shape(monomial: FieldMonomial) -> Shape:
    """Its points, side by side."""
    legs = [item for item, power in monomial if isinstance(item, Leg) for _ in range(power)]
    parts = [vertex_operator(item).shape * power for item, power in monomial if not isinstance(item, Leg)]
    return sum(parts, external_operator(legs).shape)


class Expansion:
    def __init__(self, observable: sp.Expr, action: Action, order: int, flags: Flags) -> None:
        self.order, self._flags = as_count(order, "order"), flags
        limits.ORDER.check(self.order)
        as_count(flags.limit, "max_diagrams", 1)
        _check_fields([observable, action], flags.symmetries)
        self._monomials, self._vertices = _sorted(as_polynomial(observable)), _sorted(as_polynomial(action.expr))
        self._names = value_names([observable, action])
        for monomial, _ in self._monomials:
            legs = frozenset((item, power) for item, power in monomial if isinstance(item, Leg))
            if legs == monomial:
                check_size(_shape(legs), [_shape(vertex) for vertex, _ in self._vertices], order, flags.limit)
            for item, power in monomial - legs:
                check_size(_shape(legs), [_shape(frozenset({(item, 1)}))], power, flags.limit)

    def _family(self, observed: FieldMonomial, weight: sp.Expr, counts: Sequence[int]) -> Family:
        used = [(vertex, coupling, n) for (vertex, coupling), n in zip(self._vertices, counts) if n]
        monomial = reduce(
            times, (frozenset((item, power * n) for item, power in vertex) for vertex, _, n in used), observed
        )
        weight *= sp.Rational((-1) ** sum(counts), prod(map(factorial, counts)))
        strengths = {}
        for vertex, coupling, n in used:
            (item, power), *others = vertex
            if not others and power == 1 and (item, n) in monomial:
                strengths[item] = coupling
            else:
                weight *= coupling**n
        legs = [item for item, power in monomial if isinstance(item, Leg) for _ in range(power)]
        products = sorted(
            ((item, n) for item, n in monomial if not isinstance(item, Leg)),
            key=lambda x: sp.default_sort_key(x[0].expr),
        )
        kinds = tuple(VertexPower(vertex_operator(item), n, strengths.get(item, sp.S.One)) for item, n in products)
        return Family(external_operator(legs), kinds, weight, self._flags, self._names)

    def families(self, order: int) -> Iterator[Family]:
        for monomial, weight in self._monomials:
            for counts in vertex_counts(len(self._vertices), order):
                yield self._family(monomial, weight, counts)

    def terms(self, order: int) -> list[DiagramTerm]:
        return [
            DiagramTerm(family, graph, n) for family in self.families(order) for n, graph in enumerate(family.table())
        ]


def _flags(limit: int, **switches: bool) -> Flags:
    check_switches(**switches)
    symmetries = Symmetries(*(switches.pop(name) for name in Symmetries._fields))
    return Flags(**switches, symmetries=symmetries, limit=limit)


def compute_moment(
    observable: Sequence[sp.Expr] | sp.Expr,
    action: Action,
    order: int,
    *,
    ito: bool = True,
    response_phase: bool = True,
    collect_topology: bool = True,
    diag_R: bool = False,
    diag_C: bool = False,
    iso_R: bool = False,
    iso_C: bool = False,
    connected: bool = False,
    max_diagrams: int = MAX_DIAGRAMS,
) -> PerturbativeResult:
    """The diagrams of an observable, a list of operators or a polynomial in them, through ``order`` vertices.

    :param ito: False keeps the lines R(z, z) as symbols.
    :param response_phase: False leaves out the factor -I of each R.
    :param collect_topology: False tells the vertices apart, and gives a term for each labelling.
    :param diag_R: R is diagonal in components and species; ``diag_C`` likewise.
    :param iso_R: R is a multiple of the identity, and loses its indices; ``iso_C`` likewise.
    :param connected: keep only diagrams that are one piece. Operators at one point count as joined.
    :param max_diagrams: a larger table is refused.

    >>> import sftwick as sw
    >>> phi, psi = sw.Field("phi", "physical", 3), sw.Field("psi", "response", 3)
    >>> result = sw.compute_moment([phi("a", "x"), phi("b", "y")], sw.Action([sw.Vertex([psi, phi, phi], "F")]), 4)
    >>> [len(result.diagram_terms(n)) for n in range(5)]
    [1, 0, 6, 0, 64]
    """
    switches = {"diag_R": diag_R, "diag_C": diag_C, "iso_R": iso_R, "iso_C": iso_C, "connected": connected}
    flags = _flags(max_diagrams, ito=ito, response_phase=response_phase, collect_topology=collect_topology, **switches)
    product = as_observable(observable)
    return PerturbativeResult(average_title(product), order, Expansion(product, as_action(action), order, flags).terms)


def compute_moment_numerical(
    observable: Sequence[sp.Expr] | sp.Expr,
    action: Action,
    order: int,
    coupling_values: Mapping,
    fixed_indices: Mapping | None = None,
    **flags: Any,
) -> PerturbativeResult:
    """As ``compute_moment``, with its flags, for couplings that are numbers: diagrams that vanish are dropped.

    No expression is built for a diagram. The terms keep the values, and go to ``integrate_diagrams`` as they are.
    Whether the diag and iso flags are true is checked there, so an order that they empty keeps one of its terms.
    """
    full = compute_moment(observable, action, order, **flags)
    tables = [_nonzero(full.diagram_terms(n), coupling_values, fixed_indices or {}) for n in range(order + 1)]
    return PerturbativeResult(full._title, order, tables.__getitem__)


def _nonzero(terms: Sequence[DiagramTerm], couplings: Mapping, indices: Mapping) -> list[DiagramTerm]:
    given = {family: CouplingValues(family, couplings, indices) for family in dict.fromkeys(t._family for t in terms)}
    kept, witness = [], None
    for term in terms:
        family, graph = term._family, term._graph
        term._given = given[family]
        if not vanishes(family, graph, term._given, family.flags.symmetries):
            kept.append(term)
        elif not witness and any(family.flags.symmetries) and not vanishes(family, graph, term._given, Symmetries()):
            witness = term
    for values in given.values():
        values.flags_removed_diagrams = witness is not None
    return kept or ([witness] if witness else [])
