"""An expression as a polynomial in some symbols, with its coefficients left as they are."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

Coefficients = dict[tuple[int, ...], sp.Expr]
"""From the sorted numbers of the symbols in a monomial, repeated by their powers, to its coefficient."""


class NotPolynomial(ValueError):
    """Its argument is the offending term."""


def monomials(expr: sp.Expr, symbols: Sequence[sp.Expr]) -> Coefficients:
    numbers = {symbol: n for n, symbol in enumerate(symbols)}

    def collect(terms: list[tuple[tuple[int, ...], sp.Expr]]) -> Coefficients:
        groups = defaultdict(list)
        for factors, coefficient in terms:
            groups[factors].append(coefficient)
        return {factors: total for factors in sorted(groups) if (total := sp.Add(*groups[factors])) != 0}

    def read(item: sp.Expr) -> Coefficients:
        if item in numbers:
            return {(numbers[item],): sp.S.One}
        if numbers.keys().isdisjoint(item.free_symbols):
            return {(): item} if item != 0 else {}
        if item.is_Add:
            return collect([term for argument in item.args for term in read(argument).items()])
        if not (item.is_Mul or (item.is_Pow and item.exp.is_Integer and item.exp > 0)):
            raise NotPolynomial(item)
        total: Coefficients = {(): sp.S.One}
        for factor in map(read, item.args) if item.is_Mul else [read(item.base)] * int(item.exp):
            total = collect([(tuple(sorted(m + n)), a * b) for m, a in total.items() for n, b in factor.items()])
        return total

    return read(expr)
