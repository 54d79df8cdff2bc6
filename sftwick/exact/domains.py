"""The numbers that coefficients of exponential polynomials are.

Their elements add, multiply and negate through Python's operators, and are false when zero.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

from ..precision import mp, to_mp

Number = Any


class NoClosedForm(Exception):
    """The problem is sound, but its answer is no exponential polynomial that we can write down."""


class Resonance(NoClosedForm):
    def __init__(self) -> None:
        super().__init__("some mode of the linear part does not decay")


class Domain(ABC):
    one: Number

    @abstractmethod
    def convert(self, expr: sp.Expr) -> Number | None:
        """The expression as an element, or None if it is none."""

    @abstractmethod
    def inverse(self, number: Number) -> Number: ...

    @abstractmethod
    def to_sympy(self, number: Number) -> sp.Expr: ...

    def cancel(self, numbers: dict[int, Number]) -> dict[int, Number]:
        """The same values, in lowest terms."""
        return numbers

    def solve(
        self, rows: Sequence[Mapping[int, Number]], right: Sequence[dict[int, Number]]
    ) -> list[dict[int, Number]]:
        """The unknowns of a square system, for each right side. Those are keyed by any integers."""
        raise NotImplementedError

    def real_imag(self, number: Number) -> tuple[sp.Expr, sp.Expr]:
        """The two parts, with every symbol taken as real."""
        return self.to_sympy(number).as_real_imag()


class Rationals(Domain):
    one = sp.QQ.one

    def convert(self, expr: sp.Expr) -> Number | None:
        return sp.QQ(expr.p, expr.q) if expr.is_Rational else None

    def inverse(self, number: Number) -> Number:
        return 1 / number

    def to_sympy(self, number: Number) -> sp.Expr:
        return sp.Rational(int(number.numerator), int(number.denominator))

    def solve(
        self, rows: Sequence[Mapping[int, Number]], right: Sequence[dict[int, Number]]
    ) -> list[dict[int, Number]]:
        keys = sorted({key for row in right for key in row})
        matrix = DomainMatrix.from_dod(dict(enumerate(map(dict, rows))), (len(rows), len(rows)), sp.QQ)
        sides = DomainMatrix(
            [[row.get(key, sp.QQ.zero) for key in keys] for row in right], (len(rows), len(keys)), sp.QQ
        )
        try:
            solution = matrix.to_dense().lu_solve(sides) if keys else sides
        except DMNonInvertibleMatrixError:
            raise Resonance from None
        return [{key: value for key, value in zip(keys, row) if value} for row in solution.to_list()]


class Rounded:
    """A complex number at mpmath's working precision. A sum that is only rounding error is exactly zero."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value

    def __add__(self, other: "Rounded") -> "Rounded":
        total = self.value + other.value
        return Rounded(mp.zero if mp.mag(total) < mp.mag(self.value) - 0.6 * mp.prec else total)

    def __mul__(self, other: "Rounded | int") -> "Rounded":
        return Rounded(self.value * (other.value if isinstance(other, Rounded) else other))

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value)

    def __bool__(self) -> bool:
        return bool(self.value)


class Floats(Domain):
    """For eigenvalues that have no usable closed form; ``values`` gives the symbols that stand for them."""

    one = Rounded(mp.one)

    def __init__(self, values: dict[sp.Symbol, sp.Expr]) -> None:
        self._values = values

    def convert(self, expr: sp.Expr) -> Number | None:
        number = expr.xreplace(self._values)
        return Rounded(to_mp(number)) if number.is_number else None

    def inverse(self, number: Number) -> Number:
        return Rounded(1 / number.value)

    def to_sympy(self, number: Number) -> sp.Expr:
        return sp.Expr._from_mpmath(mp.convert(number.value), mp.prec)
