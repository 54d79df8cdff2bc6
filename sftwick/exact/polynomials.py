"""Polynomials over the rationals: FLINT's where SymPy itself uses FLINT, and SymPy's own elsewhere.

Both kinds add, multiply, and divide with remainder in lexicographic order, through Python's operators.
"""

from collections.abc import Sequence
from math import gcd, lcm
from typing import Any

import sympy as sp
from sympy.external.gmpy import GROUND_TYPES
from sympy.polys.rings import PolyRing

if GROUND_TYPES == "flint":
    import flint

# SymPy also runs on python-flint 0.6, which has no polynomials over the rationals in several variables.
_FLINT_HAS_POLYNOMIALS = GROUND_TYPES == "flint" and hasattr(getattr(flint, "fmpq_mpoly_ctx", None), "get")

Polynomial = Any
Exponents = tuple[int, ...]


class Polynomials:
    def __init__(self, size: int) -> None:
        self.size = size
        self._flint = _FLINT_HAS_POLYNOMIALS
        if self._flint:
            self._ring = flint.fmpq_mpoly_ctx.get(("x", size), "lex")
        else:
            self._ring = PolyRing(sp.symbols(f"x:{size}"), sp.QQ, "lex")

    def from_terms(self, terms: dict[Exponents, Any]) -> Polynomial:
        return self._ring.from_dict({monomial: value for monomial, value in terms.items() if value})

    def terms(self, polynomial: Polynomial) -> dict[Exponents, Any]:
        return {tuple(map(int, monomial)): value for monomial, value in polynomial.terms()}

    def constant(self, value: Any) -> Polynomial:
        return self.from_terms({(0,) * self.size: sp.QQ.convert(value)})

    def generator(self, index: int) -> Polynomial:
        return self.from_terms({tuple(int(i == index) for i in range(self.size)): sp.QQ.one})

    def reduce(self, polynomial: Polynomial, relations: Sequence[Polynomial]) -> Polynomial:
        """The remainder by each relation, where relation i is generator i squared, less terms without it."""
        for i, relation in enumerate(relations):
            if self._flint:
                polynomial = polynomial % relation
                continue
            # SymPy's general division takes many times as long.
            while high := {(*m[:i], m[i] - 2, *m[i + 1 :]): c for m, c in polynomial.items() if m[i] > 1}:
                polynomial = polynomial - polynomial.new(high) * relation
        return polynomial

    def primitive(self, polynomial: Polynomial) -> tuple[Any, Polynomial]:
        """The content, and the rest with coprime integer coefficients and a positive leading one."""
        terms = self.terms(polynomial)
        content = sp.QQ(
            gcd(*(int(c.numerator) for c in terms.values())), lcm(*(int(c.denominator) for c in terms.values()))
        )
        if terms[max(terms)] < 0:
            content = -content
        return content, polynomial * (1 / content)

    def factor(self, polynomial: Polynomial) -> tuple[Any, list[tuple[Polynomial, int]]]:
        """The content and the primitive irreducible factors, in an order that does not depend on the library."""
        content, factors = polynomial.factor() if self._flint else polynomial.factor_list()
        found = []
        for factor, power in factors:
            scale, primitive = self.primitive(factor)
            content *= scale ** int(power)
            found.append((primitive, int(power)))
        return content, sorted(found, key=lambda entry: sorted(self.terms(entry[0]).items()))
