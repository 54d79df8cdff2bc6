"""Any polynomial in fields, read as sums of products of free legs and of integrated ones."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import sympy as sp

from .fields import Field, FieldOperator, coordinates
from .names import bound
from .notation import is_index
from .numbering import Limit, Product, canonical
from .sizes import check_degree, check_derivatives


class Leg(NamedTuple):
    """A field operator, differentiated ``derivative[i]`` times by coordinate i of its point."""

    operator: FieldOperator
    derivative: tuple[int, ...] = ()

    @property
    def field(self) -> Field:
        return self.operator.field

    @property
    def response(self) -> bool:
        return self.field.kind == "response"

    @property
    def expr(self) -> sp.Expr:
        return differentiated(lambda operator: operator, self)

    def renamed(self, names: dict) -> "Leg":
        return Leg(self.operator.xreplace(names), self.derivative)

    def sort_key(self) -> tuple:
        return not self.response, self.field.name, self.derivative, sp.default_sort_key(self.operator)


def differentiated(function: Callable[..., sp.Expr], *legs: Leg) -> sp.Expr:
    """``function(*operators)``, with each leg's derivative acting on that leg alone."""
    everything = [c for leg in legs for c in (*coordinates(leg.operator.point), *leg.operator.args[:-1])]
    operators, orders, values = [], [], dict[sp.Symbol, sp.Expr]()
    for leg in legs:
        point = list(coordinates(leg.operator.point))
        for i, order in enumerate(leg.derivative):
            if order and (not point[i].is_Symbol or sum(c.has(point[i]) for c in everything) > 1):
                stand_in = bound(f"xi_{len(values)}", real=True)
                values[stand_in], point[i] = point[i], stand_in
            orders += [(point[i], order)] if order else []
        operators.append(leg.field(*leg.operator.args[:-1], tuple(point)))
    if not orders:
        return function(*operators)
    derivative = sp.Derivative(function(*operators), *orders).canonical
    return sp.Subs(derivative, tuple(values), tuple(values.values())) if values else derivative


FieldMonomial = frozenset[tuple[Leg | Product, int]]
"""Powers of free legs, and of connected sums and integrals of legs."""
FieldPolynomial = dict[FieldMonomial, sp.Expr]


def has_fields(expr: sp.Basic) -> bool:
    """Whether an expression holds a field that is not already averaged."""
    if isinstance(expr, FieldOperator):
        return True
    return not getattr(expr, "is_average", False) and any(map(has_fields, expr.args))


def as_leg(expr: sp.Expr) -> Leg | None:
    if isinstance(expr, FieldOperator):
        return None if has_fields(sp.Tuple(*expr.args)) else Leg(expr)
    if isinstance(expr, sp.Subs) and (leg := as_leg(expr.expr)):
        return leg.renamed(dict(zip(expr.variables, expr.point)))
    if isinstance(expr, sp.Derivative) and (leg := as_leg(expr.expr)):
        point = coordinates(leg.operator.point)
        orders = list(leg.derivative or (0,) * len(point))
        for variable, order in expr.variable_count:
            if variable not in point or sum(c.has(variable) for c in point) > 1 or not order.is_Integer:
                return None
            orders[point.index(variable)] += int(order)
        return Leg(leg.operator, tuple(orders))
    return None


def _collect(terms: Iterable[tuple[FieldMonomial, sp.Expr]]) -> FieldPolynomial:
    groups = defaultdict(list)
    for monomial, coefficient in terms:
        groups[monomial].append(coefficient)
    return {monomial: total for monomial, parts in groups.items() if (total := sp.Add(*parts)) != 0}


def times(left: FieldMonomial, right: FieldMonomial) -> FieldMonomial:
    return frozenset((Counter(dict(left)) + Counter(dict(right))).items())


def _multiply(left: FieldPolynomial, right: FieldPolynomial) -> FieldPolynomial:
    return _collect((times(m, n), a * b) for m, a in left.items() for n, b in right.items())


def with_fresh_variables(product: Product) -> Product:
    return product.renamed({v: sp.Dummy(v.name, **v.assumptions0) for v in product.variables})


def _bind(polynomial: FieldPolynomial, limit: Limit) -> Iterator[tuple[FieldMonomial, sp.Expr]]:
    """Sum or integrate over one variable, which joins all that depends on it into one product."""
    variable = limit[0]
    for monomial, coefficient in polynomial.items():
        constant, weight = sp.factor_terms(coefficient).as_independent(variable, as_Add=False)
        factors, limits, outside = [weight], list[Limit](), []
        for item, power in monomial:
            if variable not in item.expr.free_symbols:
                outside.append((item, power))
            elif isinstance(item, Leg):
                factors.append(item.expr**power)
            else:
                for copy in map(with_fresh_variables, [item] * power):
                    factors += copy.factors
                    limits += copy.limits
        if is_index(variable) and any(sp.Tuple(*inner).has(variable) and not is_index(inner[0]) for inner in limits):
            raise ValueError(
                f"the limits of an integral depend on the summed index {variable.name}; write that sum out"
            )
        if len(outside) == len(monomial):
            yield (
                monomial,
                constant
                * (sp.Sum(weight, limit).doit(deep=False) if is_index(variable) else sp.Integral(weight, limit)),
            )
        else:
            joined = canonical(Product(sp.Mul.make_args(sp.Mul(*factors)), (*limits, limit)))
            joined = joined._replace(factors=sp.Mul.make_args(sp.Mul(*joined.factors)))
            yield times(frozenset(outside), frozenset({(joined, 1)})), constant


def innermost_first(expr: sp.Sum | sp.Integral) -> tuple[sp.Expr, list[Limit]]:
    """The body and limits with new variables, which are integers for a sum. No limits mean all points."""
    body, limits = expr.function, list[Limit]()
    for variable, *ends in expr.limits:
        if len(ends) == 1:
            raise ValueError(f"{expr} has only one limit for {variable}; give both or none")
        own = sp.Dummy(str(variable), **{"integer" if isinstance(expr, sp.Sum) else "real": True})
        body = body.xreplace({variable: own})
        limits = [(v, lower.xreplace({variable: own}), upper.xreplace({variable: own})) for v, lower, upper in limits]
        limits.append((own, *(ends or (-sp.oo, sp.oo))))
    return body, limits


def _operands(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """What an expression is a polynomial in, one level down."""
    if expr.is_Add or expr.is_Mul:
        return expr.args
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return (expr.base,)
    if isinstance(expr, sp.Sum | sp.Integral) and not has_fields(sp.Tuple(*expr.limits)):
        return (expr.function,)
    if getattr(expr, "is_action", False):
        return (expr.expr,)
    if isinstance(expr, sp.Derivative | sp.Subs) and (done := expr.doit(deep=False)) != expr:
        return (done,)
    raise ValueError(f"{expr} is not a polynomial in the fields; expand it in powers of them first")


def check_size_of_polynomial(expr: sp.Expr) -> None:
    check_derivatives(expr)
    check_degree(expr, lambda part: isinstance(part, FieldOperator) or getattr(part, "is_action", False))


def check_polynomial(expr: sp.Expr) -> None:
    if has_fields(expr) and not as_leg(expr):
        for operand in _operands(expr):
            check_polynomial(operand)


def as_polynomial(expr: sp.Expr) -> FieldPolynomial:
    if not has_fields(expr):
        return {frozenset(): expr} if expr != 0 else {}
    if leg := as_leg(expr):
        return {frozenset({(leg, 1)}): sp.S.One}
    operands = _operands(expr)
    if isinstance(expr, sp.Sum | sp.Integral):
        body, limits = innermost_first(expr)
        total = as_polynomial(body)
        for limit in limits:
            total = _collect(_bind(total, limit))
        return total
    parts = [as_polynomial(operand) for operand in operands]
    if expr.is_Add:
        return _collect(term for part in parts for term in part.items())
    total = {frozenset(): sp.S.One}
    for part in parts * int(expr.exp) if expr.is_Pow else parts:
        total = _multiply(total, part)
    return total
