"""What users type, made uniform: exact numbers, and plain functions in place of fields with components."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from typing import Any

import mpmath
import sympy as sp

from ..algebra.fields import FieldOperator, coordinates
from ..algebra.names import as_expression

_TYPED_DIGITS = 12
_ULPS = 2


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    whole = -(-low // 1)
    if whole <= high:
        return Fraction(whole)
    return whole - 1 + 1 / _simplest_between(1 / (high - whole + 1), 1 / (low - whole + 1))


def _rational(number: sp.Float) -> sp.Rational:
    """A short decimal as typed; else the simplest rational within the rounding of a few operations."""
    exact = Fraction(*map(int, sp.Rational(number).as_numer_denom()))
    slack = abs(exact) * _ULPS / 2 ** (number._prec - 1)
    with mpmath.workprec(number._prec + 20):
        decimal = Fraction(mpmath.nstr(mpmath.mpf(number._mpf_), _TYPED_DIGITS))
    if abs(decimal - exact) <= slack:
        return sp.Rational(decimal)
    return sp.Rational(_simplest_between(abs(exact) - slack, abs(exact) + slack)) * sp.sign(number)


def exact(expr: sp.Basic) -> sp.Basic:
    return expr.xreplace({number: _rational(number) for number in expr.atoms(sp.Float)})


def _component(operator: FieldOperator) -> sp.Expr:
    field, index = operator.field, operator.index
    if field.kind == "response":
        raise ValueError(f"{operator} is a response field, which has no place in an equation; see Langevin.response")
    if index is not None and not index.is_Integer:
        raise ValueError(f"{operator} must have an integer index here")
    return sp.Function(field.name if index is None else f"{field.name}[{index}]")(*coordinates(operator.point))


def plain(expr: sp.Basic) -> sp.Basic:
    """With floats as rationals, sums over components written out, and each component a function of its own."""
    expr = exact(expr).replace(lambda node: isinstance(node, sp.Sum), lambda node: node.doit(deep=False))
    return expr.xreplace({operator: _component(operator) for operator in expr.atoms(FieldOperator)})


def plain_expression(value: Any, what: str) -> sp.Expr:
    expr = plain(as_expression(value, what))
    if expr.has(sp.nan, sp.zoo):
        raise ValueError(f"{what} holds NaN or a division by zero: {expr}")
    return expr


def each_component(expr: sp.Basic) -> Iterator[sp.Basic]:
    """The expression for each value of the free indices of its fields."""
    sizes = {op.index: op.field.n_components for op in expr.atoms(FieldOperator) if op.index in expr.free_symbols}
    if symbolic := [size for size in sizes.values() if not isinstance(size, int)]:
        raise ValueError(f"an equation needs a definite number of components, not {symbolic[0]}")
    indices = sorted(sizes, key=str)
    return (expr.subs(dict(zip(indices, values))) for values in product(*(range(sizes[i]) for i in indices)))


def tidy(coefficient: sp.Expr) -> sp.Expr:
    """One form for the many spellings of a coefficient."""
    total = expanded(coefficient)
    if not total.is_Add:
        return total
    if total.is_rational_function():
        return sp.factor(total)
    constant, rest = zip(*(term.as_coeff_Mul() for term in total.args))
    shared = sp.Mul(*set.intersection(*(set(sp.Mul.make_args(term)) for term in rest)))
    return shared * sp.Add(*(c * term / shared for c, term in zip(constant, rest)))


def expanded(expr: sp.Expr) -> sp.Expr:
    """Products of sums multiplied out, but nothing inside a function or a denominator."""
    if expr.is_Add:
        return sp.Add(*map(expanded, expr.args))
    if expr.is_Mul or (expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0):
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        return sp.Add(*(sp.Mul(*terms) for terms in product(*(sp.Add.make_args(expanded(f)) for f in factors))))
    return expr
