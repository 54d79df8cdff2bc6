"""Sums of products, with the factor in front that leaves the least to read.

The candidates for that factor are what all terms share, their common denominator, and the whole coefficient of one
of them, which then becomes 1.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce

import sympy as sp

from .domains import Factored

_MAX_COMPARED_TERMS = 8
"""From a longer sum, only what all terms share is taken out."""


@lru_cache(maxsize=4096)
def _operations(expr: sp.Expr) -> int:
    return max(len(expr.args) - 1, 1) + sum(map(_operations, expr.args)) if expr.args else 0


def _size(term: Factored) -> int:
    number = (abs(term.number.p) != 1) + (term.number.q != 1)
    return number + sum(_operations(factor) + min(abs(power), 2) for factor, power in term.powers.items())


def factored_product(left: Factored, right: Factored, exponent: int = 1) -> Factored:
    """left * right**exponent"""
    powers = dict(left.powers)
    for factor, power in right.powers.items():
        powers[factor] = powers.get(factor, 0) + exponent * power
    return Factored(left.number * right.number**exponent, {factor: n for factor, n in powers.items() if n})


def _is_difference(expr: sp.Expr) -> bool:
    return expr.is_Add and any(term.as_coeff_Mul()[0].is_negative for term in expr.args)


def _with_differences_of_squares(powers: dict[sp.Expr, int]) -> dict[sp.Expr, int]:
    """(x - y)*(x + y) as x**2 - y**2."""
    powers = dict(powers)
    for factor in list(powers):
        if not (factor.is_Add and len(factor.args) == 2 and factor in powers):
            continue
        power = powers[factor]
        x, y = factor.args
        partner = next((other for other in (x - y, y - x) if powers.get(other) == power), None)
        if partner is not None:
            del powers[factor], powers[partner]
            product = x**2 - y**2 if partner == x - y else y**2 - x**2
            powers[product] = powers.get(product, 0) + power
    return powers


def factored_formula(term: Factored) -> sp.Expr:
    """A minus sign goes into a difference, if there is one."""
    number, powers = term.number, _with_differences_of_squares(term.powers)
    factors = []
    for factor, power in powers.items():
        if number < 0 and power % 2 and _is_difference(factor):
            number, factor = -number, -factor
        factors.append(factor**power)
    return sp.Mul(number, *factors)


def _front_factors(terms: Sequence[Factored]) -> Iterator[Factored]:
    factors = dict.fromkeys(factor for term in terms for factor in term.powers)
    powers = {factor: [term.powers.get(factor, 0) for term in terms] for factor in factors}
    shared = {factor: min(own, key=abs) for factor, own in powers.items() if min(own) * max(own) > 0}
    if len(terms) > _MAX_COMPARED_TERMS:
        yield Factored(sp.S.One, shared)
        return
    number = reduce(sp.gcd, (term.number for term in terms))
    if all(term.number < 0 for term in terms):
        number = -number
    denominators = {factor: min(own) for factor, own in powers.items() if min(own)}
    yield terms[0]
    for chosen in shared, denominators:
        yield Factored(number, chosen)
        yield Factored(sp.sign(number), chosen)


def common_factor_out(coefficients: Sequence[Factored], functions: Sequence[sp.Expr]) -> Factored:
    """The sum of coefficient*function, as a product. The functions stay inside, and the plainest should come first."""
    if len(coefficients) == 1:
        return factored_product(coefficients[0], Factored(sp.S.One, {} if functions[0] == 1 else {functions[0]: 1}))

    def size_with(front: Factored) -> int:
        inside = [factored_product(coefficient, front, -1) for coefficient in coefficients]
        # A fraction within a fraction is hard to read, so there a division counts twice.
        divisions = sum(power < 0 for term in inside for power in term.powers.values())
        return _size(front) + sum(map(_size, inside)) + divisions

    first, *others = _front_factors(coefficients)
    front = min(first, *others, key=size_with) if others else first
    terms = [
        factored_formula(factored_product(coefficient, front, -1)) * function
        for coefficient, function in zip(coefficients, functions)
    ]
    return factored_product(front, Factored(sp.S.One, {sp.Add(*terms): 1}))
