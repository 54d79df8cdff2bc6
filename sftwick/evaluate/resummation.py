"""Pade approximants and Borel-Pade sums of a truncated series."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from math import gcd
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from .. import limits
from ..algebra.monomials import NotPolynomial, monomials
from ..algebra.names import as_count, as_expression, check_distinct_names
from ..algebra.sizes import degree
from ..numeric.accuracy import AccuracyWarning, Estimate, refine
from ..numeric.arithmetic import Arithmetic, Digits
from ..precision import evalf, mp
from .nodes import Numerical
from .recipe import Recipe

_X = sp.Dummy("x")
_DIGITS = 60
"""Irrational coefficients keep this many digits, since the equations for an approximant are ill-conditioned."""


def _series(expr: Any, symbol: sp.Symbol) -> tuple[list[sp.Expr], int, int]:
    """The coefficients c, and the powers that make the series symbol**first * sum(c[k] * symbol**(stride*k))."""
    if not isinstance(symbol, sp.Symbol):
        raise TypeError(f"the variable of the series must be a Symbol; got {symbol!r}")
    series = as_expression(expr, "the series")
    check_distinct_names([series, symbol])
    limits.ORDER.check(degree(series, lambda part: part == symbol), "the series")
    try:
        terms = monomials(series.removeO(), [symbol])
    except NotPolynomial as error:
        raise ValueError(f"the series must be a polynomial in {symbol}, and {error.args[0]} is not") from None
    found = {len(factors): c for factors, c in terms.items()} or {0: sp.S.Zero}
    first, end = min(found), max(max(found) + 1, series.getn() or 0)
    stride = gcd(*(n - first for n in found)) or 1
    return [found.get(n, sp.S.Zero) for n in range(first, end, stride)], first, stride


def _approximant(coefficients: Sequence[sp.Expr], m: int, n: int) -> tuple[list[sp.Expr], list[sp.Expr]] | None:
    """Numerator and denominator, of degrees at most m and n, that match the series through m + n, if any do."""
    names = {c: c if c.is_rational_function() and not c.has(sp.Function) else sp.Dummy() for c in coefficients}
    row = DomainMatrix.from_Matrix(sp.Matrix([[names[value] for value in coefficients]])).to_field()
    field, (c,) = row.domain, row.to_list()
    # Where the table is degenerate, the solution whose free unknowns are zero is the one of lowest degree.
    rows = [[c[m + 1 + i - j] if m + 1 + i >= j else field.zero for j in (*range(1, n + 1), 0)] for i in range(n)]
    reduced, pivots = DomainMatrix(rows, (n, n + 1), field).rref()
    if n in pivots:
        return None
    solved = {j: -line[n] for j, line in zip(pivots, reduced.to_list())}
    denominator = [field.one, *(solved.get(j, field.zero) for j in range(n))]
    numerator = [sum((q * c[k - j] for j, q in enumerate(denominator[: k + 1])), field.zero) for k in range(m + 1)]
    back = {name: value for value, name in names.items()}
    top, bottom = ([field.to_sympy(x).xreplace(back) for x in side] for side in (numerator, denominator))
    if sp.Tuple(*top, *bottom).has(sp.nan, sp.zoo):
        return _approximant(coefficients, m, n - 1)
    return top, bottom


def _rational(value: sp.Expr) -> sp.Expr:
    return value if value.is_Rational else sp.Rational(value if value.is_Float else evalf(value, _DIGITS, maxn=5000))


def pade(expr: sp.Expr, g: sp.Symbol, m: int, n: int) -> sp.Expr:
    """The ratio of polynomials in g, of degrees at most m and n, that agrees with the series through g**(m + n).

    Degrees count powers of g, also for a series in even powers only. Coefficients may be symbolic.

    >>> import sympy as sp, sftwick as sw
    >>> g = sp.Symbol("g")
    >>> sw.pade(1 - 3*g + 24*g**2, g, 1, 1)
    (5*g + 1)/(8*g + 1)
    """
    m, n = as_count(m, "the degree m"), as_count(n, "the degree n")
    coefficients, first, stride = _series(expr, g)
    known = first + stride * len(coefficients) - 1
    if m + n > known:
        raise ValueError(f"[{m}/{n}] needs the series through {g}**{m + n}, and it is known through {g}**{known}")
    if m < first:
        raise ValueError(f"the series starts at {g}**{first}, so m must be at least {first}")
    rounded = all(c.is_number and c.is_real is not False for c in coefficients) and not all(
        c.is_Rational for c in coefficients
    )
    sides = _approximant(
        list(map(_rational, coefficients)) if rounded else coefficients, (m - first) // stride, n // stride
    )
    if sides is None:
        raise ValueError(f"this series has no [{m}/{n}] approximant; choose other degrees")
    digits = 15 if sp.Tuple(*coefficients).has(sp.Float) else _DIGITS // 2
    top, bottom = (
        sp.Add(*((c.evalf(digits) if rounded else c) * g ** (stride * k) for k, c in enumerate(side))) for side in sides
    )
    return g**first * top / bottom


def _transform(coefficients: Sequence[sp.Expr], m: int) -> tuple[sp.Poly, sp.Poly]:
    """The Pade approximant of the Borel transform, in lowest terms."""
    series = [c / sp.factorial(k) for k, c in enumerate(coefficients)]
    # Where the table has a gap, the next higher numerator serves; the series itself always does.
    sides = next(filter(None, (_approximant(series, own, len(series) - 1 - own) for own in range(m, len(series)))))
    top, bottom = (sp.Poly(side[::-1], _X) for side in sides)
    return top.cancel(bottom, include=True)


def _taylor(coefficients: Sequence[Any], at: Any, count: int) -> list[Any]:
    """The first Taylor coefficients of a polynomial, given from its highest power down, by Horner's rule."""
    found, row = [], list(coefficients)
    for _ in range(count):
        row = list(accumulate(row, lambda total, c: total * at + c))
        found.append(row.pop() if row else 0)
    return found


@lru_cache(maxsize=64)
def _partial_fractions(
    coefficients: tuple[sp.Expr, ...], m: int, digits: int
) -> tuple[list[Any], list[tuple[Any, list[Any]]]]:
    """The transform's polynomial part, lowest power first, and each pole with its coefficients of 1/(x - pole)**k."""
    top, bottom = _transform(coefficients, m)
    whole, rest = top.to_field().div(bottom.to_field())

    def numbers(polynomial: sp.Poly) -> list[Any]:
        return list(Digits(digits).array(polynomial.all_coeffs()))

    poles = []
    for factor, order in bottom.sqf_list()[1]:
        for pole in mp.polyroots(numbers(factor), maxsteps=50 * digits, extraprec=10 * digits):
            above, below = _taylor(numbers(rest), pole, order), _taylor(numbers(bottom), pole, 2 * order)[order:]
            series: list[Any] = []
            for k in range(order):
                series.append((above[k] - sum(c * below[k - j] for j, c in enumerate(series))) / below[0])
            poles.append((pole, series[::-1]))
    return numbers(whole)[::-1], poles


def _laplace(coefficients: Sequence[sp.Expr], m: int, w: sp.Expr, digits: int) -> tuple[Any, Any]:
    """The integral of exp(-x) times the transform at w*x, over x > 0, and how ambiguous poles on the path make it."""
    with mp.workdps(digits):
        scale, (whole, poles) = Digits(digits).number(w), _partial_fractions(tuple(coefficients), m, digits)
        value, ambiguity = sum(c * scale**k * mp.factorial(k) for k, c in enumerate(whole)), 0
        for pole, residues in poles:
            x = pole / scale
            on_path = x.real > 0 and abs(x.imag) < 1000 * mp.eps * x.real
            integral = mp.exp(-x) * (-mp.ei(x.real) if on_path else mp.e1(-x))
            jump = mp.pi * mp.exp(-x) * on_path
            for k, residue in enumerate(residues, 1):
                value, ambiguity = value + residue * integral / scale**k, ambiguity + residue * jump / scale**k
                # By parts, from the integral of exp(-y)/(y - x)**k to the next.
                integral, jump = ((-x) ** -k - integral) / k, -jump / k
        return value, abs(ambiguity)


class BorelSum(Numerical):
    """The Borel-Pade sum of c_0 + c_1 w + ...; its arguments are w and the coefficients. Made by ``borel``."""

    rtol = 1e-10

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        w, *coefficients = values
        if w == 0:
            return Estimate(arithmetic.number(coefficients[0]), 0)
        ambiguities = []

        def level(digits: int) -> Estimate:
            value, ambiguity = _laplace(coefficients, int(tree), w, digits)
            ambiguities.append(ambiguity)
            return Estimate(value, arithmetic.eps * abs(value))

        with mp.workdps(2 * arithmetic.digits):
            value, error = refine((level((arithmetic.digits + 10) * 2**n) for n in range(6)), rtol)
        if ambiguities[-1] > rtol * abs(value):
            message = "the Borel transform has a pole on the integration path: this is the principal value"
            warnings.warn(f"{message}, ambiguous by {mp.nstr(ambiguities[-1], 2)}", AccuracyWarning, stacklevel=2)
        return Estimate(arithmetic.number(value.real if abs(value.imag) <= error else value), arithmetic.number(error))

    def _label(self) -> str:
        return f"{self.recipe.tree}/{len(self.values) - 2 - self.recipe.tree}"

    def _formula(self, printer: Any) -> str:
        w, *coefficients = self.values
        series = printer._print(sp.Add(*(c * w**k for k, c in enumerate(coefficients))))
        return rf"\mathcal{{B}}_{{[{self._label()}]}} \left({series}\right)"


def borel(expr: sp.Expr, g: sp.Symbol, *, m: int | None = None) -> sp.Expr:
    """The Borel-Pade sum of a series in g, as an expression for ``subs``, ``evalf`` and ``lambdify``.

    The series is taken in the highest power of g that it can be: in g**2 if its powers are all even. Its
    coefficients, divided by k!, are continued by a Pade approximant whose numerator has degree m in that
    variable, by default half the order. A pole on the integration path draws an ``AccuracyWarning``, and the
    value is then the principal value.

    >>> import sympy as sp, sftwick as sw
    >>> g = sp.Symbol("g")
    >>> sw.borel(1 - g + 2*g**2 - 6*g**3, g).subs(g, 1).evalf(10)
    0.5963473623
    """
    coefficients, first, stride = _series(expr, g)
    order = len(coefficients) - 1
    m = order // 2 if m is None else as_count(m, "the degree m")
    if m > order:
        raise ValueError(f"m must be at most {order}, the order of the series in {g**stride}; got {m}")
    if order == 0:
        return coefficients[0] * g**first
    if all(c.is_number and c.is_real for c in coefficients) and not (g**stride).is_nonpositive:
        poles = [root for root in _transform(list(map(_rational, coefficients)), m)[1].real_roots() if root > 0]
        if poles:
            message = (
                f"for {g**stride} > 0 the Borel transform has a pole on the integration path, at {poles[0].evalf(4)}"
            )
            warnings.warn(
                f"{message}; values will be principal values. Another m may avoid it", AccuracyWarning, stacklevel=2
            )
    return g**first * BorelSum(Recipe(sp.Integer(m), [0] * (order + 2)), g**stride, *coefficients)
