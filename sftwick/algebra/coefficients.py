"""Coefficients multiplied out, and brought to one form."""

from itertools import product
from math import comb

import sympy as sp

from .. import limits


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


def _multiplied(left: sp.Expr, right: sp.Expr, where: sp.Expr) -> sp.Expr:
    pairs = list(product(sp.Add.make_args(left), sp.Add.make_args(right)))
    limits.TERMS.check(len(pairs), where)
    return sp.Add(*(a * b for a, b in pairs))


def _power(total: sp.Expr, exponent: int, where: sp.Expr) -> sp.Expr:
    """The multinomial theorem."""
    terms = sp.Add.make_args(total)
    limits.TERMS.check(comb(exponent + len(terms) - 1, exponent), where)
    coefficients = sp.multinomial_coefficients(len(terms), exponent)
    return sp.Add(*(sp.Mul(c, *map(sp.Pow, terms, powers)) for powers, c in coefficients.items()))


def expanded(expr: sp.Expr) -> sp.Expr:
    """Products of sums multiplied out, but nothing inside a function or a denominator."""
    if expr.is_Add:
        return sp.Add(*map(expanded, expr.args))
    if expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0:
        return _power(expanded(expr.base), int(expr.exp), expr)
    if not expr.is_Mul:
        return expr
    factors = [expanded(factor) for factor in expr.args]
    total = sp.Mul(*(factor for factor in factors if not factor.is_Add))
    for factor in (factor for factor in factors if factor.is_Add):
        total = _multiplied(total, factor, expr)
    return total
