"""Rational functions of the symbols in the rates, with square roots adjoined.

A denominator is kept as a product of known irreducible factors, free of roots, so no gcd is ever taken.
"""

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from operator import add, mul

import sympy as sp

from ..precision import evalf
from .domains import Domain, NoClosedForm, Rationals, Resonance
from .elimination import solve_fraction_free
from .polynomials import Polynomial, Polynomials

Powers = tuple[int, ...]

_FACTORED_TERMS = 80
"""Longer numerators are left expanded: they seldom factor, and finding that out is slow without FLINT."""


class Quotient:
    __slots__ = ("domain", "numerator", "powers")

    def __init__(self, domain: "Quotients", numerator: Polynomial, powers: Powers = ()) -> None:
        self.domain, self.numerator, self.powers = domain, numerator, powers

    def __add__(self, other: "Quotient") -> "Quotient":
        if self.powers == other.powers:
            return Quotient(self.domain, self.numerator + other.numerator, self.powers)
        powers, left, right = self.domain.common_denominator(self.powers, other.powers)
        return Quotient(self.domain, self.numerator * left + other.numerator * right, powers)

    def __mul__(self, other: "Quotient | int") -> "Quotient":
        if isinstance(other, int):
            return Quotient(self.domain, self.numerator * other, self.powers)
        powers = self.powers or other.powers
        if self.powers and other.powers:
            powers = tuple(a + b for a, b in zip_longest(self.powers, other.powers, fillvalue=0))
        return Quotient(self.domain, self.domain.reduce(self.numerator * other.numerator), powers)

    def __neg__(self) -> "Quotient":
        return Quotient(self.domain, -self.numerator, self.powers)

    def __bool__(self) -> bool:
        return bool(self.numerator)


def _is_root(expr: sp.Expr) -> bool:
    return expr is sp.I or (expr.is_Pow and expr.exp is sp.S.Half and _is_polynomial(expr.base))


def _is_polynomial(expr: sp.Expr) -> bool:
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_polynomial, expr.args))
    return not expr.is_Pow or (expr.exp.is_Integer and expr.exp > 0 and _is_polynomial(expr.base))


def _operands(expr: sp.Expr) -> list[tuple[sp.Expr, int]] | None:
    """A power as a product of integer powers of simpler things, or None if it is a generator."""
    if not expr.is_Pow or not expr.exp.is_Rational:
        return None
    if expr.exp.is_Integer:
        return [(expr.base, int(expr.exp))]
    if expr.exp.p != 1:
        return [(sp.Pow(expr.base, sp.Rational(1, expr.exp.q)), expr.exp.p)]
    if expr.exp.q == 2 and expr.base.is_Integer:
        primes = sp.factorint(expr.base, limit=10**4)
        return [(sp.sqrt(p), n) for p, n in primes.items()] if len(primes) > 1 else None
    return None


def _generators(expr: sp.Expr) -> Iterator[sp.Expr]:
    if expr.is_Add or expr.is_Mul:
        for argument in expr.args:
            yield from _generators(argument)
    elif operands := _operands(expr):
        for base, _ in operands:
            yield from _generators(base)
    elif not expr.is_Rational:
        yield expr
        if _is_root(expr):
            yield from _generators(expr**2)


def sample_points(symbols: Iterable[sp.Symbol], count: int) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Fixed, unremarkable positive values for symbols (negative where they are declared so)."""
    generator, ordered = random.Random(0), sorted(symbols, key=str)
    for _ in range(count):
        values = (sp.Rational(generator.randrange(10**5, 10**6), 10 ** generator.randrange(5, 8)) for _ in ordered)
        yield {symbol: -value if symbol.is_nonpositive else value for symbol, value in zip(ordered, values)}


def smallest_domain(exprs: Iterable[sp.Expr], *, real_denominators: bool = True) -> Domain:
    """A domain that holds the expressions."""
    generators = {generator for expr in exprs for generator in _generators(expr)}
    return Quotients(generators, real_denominators) if generators else Rationals()


class Quotients(Domain):
    def __init__(self, generators: Iterable[sp.Expr], real_denominators: bool) -> None:
        """Without ``real_denominators``, the determinants of ``solve`` keep their roots, at half the degree."""
        self._real_denominators = real_denominators
        # Roots come first, so that the remainder by root**2 - radicand is linear in the root.
        # I is the last of them, since a radicand may hold it.
        self._generators = sorted(generators, key=lambda g: (not _is_root(g), g is sp.I, sp.default_sort_key(g)))
        self._ring = Polynomials(len(self._generators))
        self._relations: list[Polynomial] = []
        self._factors: list[Polynomial] = []
        self._common: dict[tuple[Powers, Powers], tuple[Powers, Polynomial, Polynomial]] = {}
        self.one = Quotient(self, self._ring.constant(1))
        self._known = {g: Quotient(self, self._ring.generator(i)) for i, g in enumerate(self._generators)}
        roots = [g for g in self._generators if _is_root(g)]
        self._relations = [self._known[g].numerator ** 2 - self._element(g**2).numerator for g in roots]

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        return self._ring.reduce(polynomial, self._relations)

    def _product(self, powers: Iterable[int]) -> Polynomial:
        return reduce(mul, (f**n for f, n in zip(self._factors, powers) if n), self.one.numerator)

    def common_denominator(self, left: Powers, right: Powers) -> tuple[Powers, Polynomial, Polynomial]:
        """The least one, and what each numerator must be multiplied by."""
        if (left, right) not in self._common:
            pairs = list(zip_longest(left, right, fillvalue=0))
            self._common[left, right] = (
                tuple(map(max, pairs)),
                self._product(max(b - a, 0) for a, b in pairs),
                self._product(max(a - b, 0) for a, b in pairs),
            )
        return self._common[left, right]

    def _element(self, expr: sp.Expr) -> Quotient:
        if expr not in self._known:
            if expr.is_Rational:
                value = Quotient(self, self._ring.constant(expr))
            elif expr.is_Add or expr.is_Mul:
                value = reduce(add if expr.is_Add else mul, map(self._element, expr.args))
            else:
                value = self.one
                for base, power in _operands(expr) or ():
                    factor = self._element(base) if power > 0 else self.inverse(self._element(base))
                    value = reduce(mul, [factor] * abs(power), value)
            self._known[expr] = self._lowest_terms(value)
        return self._known[expr]

    def convert(self, expr: sp.Expr) -> Quotient | None:
        return self._element(expr) if all(g in self._generators for g in _generators(expr)) else None

    def inverse(self, number: Quotient) -> Quotient:
        norm, numerator = number.numerator, self._product(number.powers)
        for root in range(len(self._relations)):
            terms = self._ring.terms(norm)
            if any(monomial[root] for monomial in terms):
                conjugate = self._ring.from_terms({m: -c if m[root] else c for m, c in terms.items()})
                norm, numerator = self.reduce(norm * conjugate), self.reduce(numerator * conjugate)
        if not norm:
            raise NoClosedForm(f"the square roots in {self.to_sympy(number)} depend on each other")
        return self._divided(numerator, norm)

    def _divided(self, numerator: Polynomial, denominator: Polynomial) -> Quotient:
        content, factors = self._ring.factor(denominator)
        places = {self._place(factor): power for factor, power in factors}
        powers = tuple(places.get(i, 0) for i in range(max(places, default=-1) + 1))
        return self._lowest_terms(Quotient(self, numerator * (1 / content), powers))

    def _over_one_denominator(self, numbers: Iterable[Quotient]) -> tuple[Powers, Iterator[Polynomial]]:
        listed = list(numbers)
        powers = tuple(map(max, zip_longest((), *(number.powers for number in listed), fillvalue=0)))
        return powers, (number.numerator * self.common_denominator(number.powers, powers)[1] for number in listed)

    def solve(
        self, rows: Sequence[Mapping[int, Quotient]], right: Sequence[dict[int, Quotient]]
    ) -> list[dict[int, Quotient]]:
        keys = sorted({key for row in right for key in row})
        equations, scaled = [], []
        for row, side in zip(rows, right):
            powers, entries = self._over_one_denominator(row.values())
            equations.append({j: entry for j, entry in zip(row, entries) if entry})
            scaled.append({key: value * Quotient(self, self._product(powers)) for key, value in side.items()})
        denominators = {}
        for column, key in enumerate(keys, len(rows)):
            holding = [i for i, side in enumerate(scaled) if key in side]
            denominators[column], entries = self._over_one_denominator(scaled[i][key] for i in holding)
            for i, entry in zip(holding, entries):
                equations[i][column] = entry
        # The roots count as free symbols here, and get their relations back afterwards.
        solved = solve_fraction_free(equations, self.one.numerator)
        if solved is None or not self.reduce(solved[0]):
            raise Resonance
        determinant, unknowns = solved
        if self._real_denominators:
            inverse = self.inverse(Quotient(self, self.reduce(determinant)))
        else:
            inverse = self._divided(self.one.numerator, self.reduce(determinant))
        return [
            self.cancel(
                {
                    keys[j - len(rows)]: Quotient(self, value, denominators[j]) * inverse
                    for j, value in row.items()
                    if self.reduce(value)
                }
            )
            for row in unknowns
        ]

    def _place(self, factor: Polynomial) -> int:
        if factor not in self._factors:
            if not all(g.is_Symbol or _is_root(g) for g in self._generators):
                # Generators count as independent, which sin(a) and cos(a) are not.
                expr = self._expression(factor)
                terms = [evalf(t.xreplace(p), 40) for p in sample_points(expr.free_symbols, 1) for t in expr.args]
                if expr.is_Add and all(t.is_number for t in terms) and abs(sum(terms)) < 1e-35 * sum(map(abs, terms)):
                    raise NoClosedForm(f"the rates hide the identity {expr} = 0")
            self._factors.append(factor)
        return self._factors.index(factor)

    def _lowest_terms(self, number: Quotient) -> Quotient:
        if not number.powers:
            return number
        numerator, powers = number.numerator, list(number.powers)
        for i, factor in enumerate(self._factors[: len(powers)]):
            while powers[i]:
                quotient, remainder = divmod(numerator, factor)
                if remainder:
                    break
                numerator, powers[i] = quotient, powers[i] - 1
        while powers and not powers[-1]:
            powers.pop()
        return Quotient(self, numerator, tuple(powers))

    def cancel(self, numbers: dict[int, Quotient]) -> dict[int, Quotient]:
        return {key: self._lowest_terms(number) for key, number in numbers.items()}

    def _expression(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(Rationals().to_sympy(c), *(g**n for g, n in zip(self._generators, monomial) if n))
                for monomial, c in self._ring.terms(polynomial).items()
            )
        )

    def to_sympy(self, number: Quotient) -> sp.Expr:
        if not number:
            return sp.S.Zero
        number = self._lowest_terms(number)
        if len(number.numerator) <= _FACTORED_TERMS:
            content, factors = self._ring.factor(number.numerator)
        else:
            content, rest = self._ring.primitive(number.numerator)
            factors = [(rest, 1)]
        factors += [(factor, -power) for factor, power in zip(self._factors, number.powers) if power]
        return sp.Mul(Rationals().to_sympy(content), *(self._expression(f) ** n for f, n in factors))

    def real_imag(self, number: Quotient) -> tuple[sp.Expr, sp.Expr]:
        if sp.I not in self._generators:
            return self.to_sympy(number), sp.S.Zero
        unit = self._known[sp.I].numerator
        imag, real = divmod(number.numerator, unit)
        return self.to_sympy(Quotient(self, real, number.powers)), self.to_sympy(Quotient(self, imag, number.powers))
