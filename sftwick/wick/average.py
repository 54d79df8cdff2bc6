"""The Wick operator."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import networkx as nx
import sympy as sp

from ..algebra.action import Action
from ..algebra.fields import coordinates
from ..algebra.integrals import Sealed
from ..algebra.names import as_count, as_expression, check_switches
from ..algebra.notation import Notation
from ..algebra.polynomial import Leg, as_leg, check_polynomial, has_fields
from .family import propagator
from .moment import as_action, as_observable, compute_moment
from .term import DiagramTerm

MAX_PAIRINGS = 200_000


class Wick(Sealed):
    """``Wick(expr)`` is the free average of a polynomial in fields, and ``Wick(expr, action, order)`` the
    interacting one through that order. ``doit()`` gives one term for each diagram.

    The polynomial may hold sums over indices, integrals over points, and derivatives of fields. ``expand``
    splits a sum and takes out constants. Where there are no integrals, constants come out at once.

    >>> import sftwick as sw
    >>> phi = sw.Field("phi")
    >>> sw.Wick(phi("x")**3 * phi("y")).doit()
    3*C(x, x)*C(x, y)
    """

    is_average = True
    is_commutative = True

    def __new__(cls, expr: Any, action: Action | None = None, order: int | None = None) -> sp.Expr:
        if (action is None) != (order is None):
            raise TypeError("an interacting average takes an action and an order: Wick(expr, action, order)")
        rest = () if action is None else (as_action(action), sp.Integer(as_count(order, "order")))
        factors = sp.Mul.make_args(as_observable(expr))
        inside = sp.Mul(*filter(has_fields, factors))
        check_polynomial(inside)
        constant = sp.Mul(*(factor for factor in factors if not has_fields(factor)))
        if inside.has(sp.Integral):
            # The couplings stay with their vertices, so that doit gives a plain sum of diagrams.
            constant, inside = sp.S.One, constant * inside
        # The average of 1 is 1 as long as every point of the action has a psi.
        vertices = [vertex._legs for vertex in rest[0].vertices] if rest else []
        normalised = all(
            leg.operator.point in {x.operator.point for x in legs if x.response} for legs in vertices for leg in legs
        )
        return constant if inside == 1 and normalised else constant * super().__new__(cls, inside, *rest)

    def doit(self, **hints: Any) -> sp.Expr:
        expr, action, order = self.args if len(self.args) == 3 else (self.args[0], Action(), 0)
        expr = expr.xreplace({inner: inner.doit() for inner in expr.atoms(Wick)})
        return compute_moment(expr, action, int(order)).total

    def _eval_simplify(self, **options: Any) -> sp.Expr:
        return self.doit() if options.get("doit", True) else self

    def _eval_expand_basic(self, **hints: Any) -> sp.Expr:
        terms = []
        for factors in map(sp.Mul.make_args, sp.Add.make_args(sp.expand(self.args[0]))):
            average = Wick(sp.Mul(*filter(has_fields, factors)), *self.args[1:])
            terms.append(sp.Mul(average, *(factor for factor in factors if not has_fields(factor))))
        return sp.Add(*terms)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        if len(self.args) == 3 and symbol in self.args[1].free_symbols:
            return None
        return Wick(self.args[0].diff(symbol), *self.args[1:])

    def _subscript(self) -> str:
        return "0" if len(self.args) == 1 else f"S, {self.args[2]}"

    def _pretty(self, printer: Any) -> Any:
        from sympy.printing.pretty.stringpict import prettyForm

        inside = printer._print(self.args[0])
        left, right = "⟨⟩" if printer._use_unicode else "<>"
        return prettyForm(*prettyForm(*inside.left(left)).right(f"{right}_({self._subscript()})"))

    def _latex(self, printer: Any) -> str:
        return rf"{{\left\langle {Notation.of(printer)._print(self.args[0])} \right\rangle_{{{self._subscript()}}}}}"


def _legs(operators: Sequence[sp.Expr]) -> list[Leg]:
    if not isinstance(operators, list | tuple):
        raise TypeError(f"expected a list of field operators; got {operators!r}")
    legs = [as_leg(as_expression(operator, "an operator")) for operator in operators]
    if None in legs:
        raise TypeError(f"{operators[legs.index(None)]} is no field operator; for polynomials use Wick")
    return [leg for leg in legs if leg]


def _pairings(legs: Sequence[Leg]) -> Iterator[list[tuple[Leg, Leg]]]:
    if not legs:
        yield []
    for n, other in enumerate(legs[1:], 1):
        if not (legs[0].response and other.response):
            pair = (other, legs[0]) if legs[0].response else (legs[0], other)
            yield from ([pair, *rest] for rest in _pairings([*legs[1:n], *legs[n + 1 :]]))


def wick_contract(operators: Sequence[sp.Expr], *, ito: bool = True, response_phase: bool = True) -> list[sp.Expr]:
    """The product of propagators for each single pairing that does not vanish. Their sum is the free average.

    >>> import sftwick as sw
    >>> phi, psi = sw.Field("phi"), sw.Field("psi", "response")
    >>> sw.wick_contract([phi("x"), phi("y"), phi("z"), psi("z")])
    [-I*C(x, z)*R(y, z), -I*C(y, z)*R(x, z)]
    """
    check_switches(ito=ito, response_phase=response_phase)
    legs = _legs(operators)
    if len(legs) % 2:
        return []
    if (size := prod(range(len(legs) - 1, 0, -2))) > MAX_PAIRINGS:
        raise ValueError(f"{len(legs)} operators have {size:,} pairings, and the limit is {MAX_PAIRINGS:,}; use Wick")
    terms = []
    for pairs in _pairings(legs):
        arrows = [tuple(coordinates(leg.operator.point)[-1] for leg in pair) for pair in pairs if pair[1].response]
        if nx.is_directed_acyclic_graph(nx.DiGraph([(a, b) for a, b in arrows if a != b or ito])):
            terms.append(sp.Mul((-sp.I) ** (len(arrows) * response_phase), *(propagator(*pair) for pair in pairs)))
    return terms


def wick_contract_spatial(
    operators: Sequence[sp.Expr], *, ito: bool = True, response_phase: bool = True
) -> list[DiagramTerm]:
    """The same pairings, gathered into one term for each topology, with its multiplicity."""
    product = [leg.expr for leg in _legs(operators)]
    return compute_moment(product, Action(), 0, ito=ito, response_phase=response_phase).diagram_terms(0)
