"""The Taylor polynomial of a drift in the fluctuations, which may stand inside a modulus or a step.

Each kink is written with the sign of its argument. Away from the kink that sign is a constant. On it, a Taylor
polynomial exists only if both signs give the same one, as they do for u*abs(u) through degree 1.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod

import sympy as sp

from .. import limits

_OF_COMPLEX_NUMBERS = (sp.Abs, sp.sign, sp.conjugate, sp.re, sp.im, sp.arg)
_STAIRS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)


class NoTaylorSeries(Exception):
    """Its argument says why."""


def _polynomial(expr: sp.Expr, fields: Sequence[sp.Symbol], degree: int) -> sp.Expr:
    at_background = dict.fromkeys(fields, sp.S.Zero)
    derivatives, terms = {(): expr}, []
    for chosen in (c for n in range(degree + 1) for c in combinations_with_replacement(fields, n)):
        if chosen:
            derivatives[chosen] = derivatives[chosen[:-1]].diff(chosen[-1])
        repeats = prod(factorial(chosen.count(field)) for field in set(chosen))
        terms.append(derivatives[chosen].xreplace(at_background) * sp.Mul(*chosen) / repeats)
    return sp.Add(*terms)


class _Kinks:
    """Rewrites kinked functions of the fields with one symbol for each sign."""

    def __init__(self, fields: Sequence[sp.Symbol]) -> None:
        self._fields = fields
        self.signs: dict[sp.Expr, sp.Dummy] = {}

    def _sign(self, argument: sp.Expr) -> sp.Expr:
        if argument.could_extract_minus_sign():
            return -self._sign(-argument)
        return self.signs.setdefault(argument, sp.Dummy("sign", real=True))

    def _holds(self, condition: sp.Basic) -> sp.Expr:
        """1 where the condition is true, and else 0."""
        if not condition.has(*self._fields):
            return sp.Piecewise((1, condition), (0, True))
        if isinstance(condition, sp.And):
            return sp.Mul(*map(self._holds, condition.args))
        if isinstance(condition, sp.Or):
            return 1 - sp.Mul(*(1 - self._holds(part) for part in condition.args))
        if isinstance(condition, sp.Lt | sp.Le | sp.Gt | sp.Ge):
            return (1 + self._sign(condition.gts - condition.lts)) / 2
        raise NoTaylorSeries("it has a condition that is no inequality")

    def _smooth(self, part: sp.Basic) -> sp.Basic:
        if isinstance(part, sp.Abs):
            return part.args[0] * self._sign(part.args[0])
        if isinstance(part, sp.sign):
            return self._sign(part.args[0])
        if isinstance(part, sp.Heaviside):
            return (1 + self._sign(part.args[0])) / 2
        if isinstance(part, sp.Max | sp.Min):
            direction, chosen = 1 if isinstance(part, sp.Max) else -1, part.args[0]
            for other in part.args[1:]:
                chosen += (other - chosen) * (1 + direction * self._sign(other - chosen)) / 2
            return chosen
        if isinstance(part, sp.Piecewise):
            value = sp.S.Zero
            for branch, condition in reversed(part.args):
                value += (branch - value) * self._holds(condition)
            return value
        if isinstance(part, _STAIRS):
            raise NoTaylorSeries(f"{type(part).__name__} is not covered")
        return part

    def smoothed(self, expr: sp.Expr) -> sp.Expr:
        return expr.replace(lambda part: isinstance(part, sp.Expr) and part.has(*self._fields), self._smooth)


def _check_continuous(series: sp.Expr, fields: Sequence[sp.Symbol], degree: int, sign: sp.Symbol, at: sp.Expr) -> None:
    """Where a moving background crosses a kink, only the highest coefficients may jump; else deltas would follow."""
    if at.is_zero is False:
        return
    jump = sp.expand(series.xreplace({sign: 1}) - series.xreplace({sign: -1}))
    lower = [c for powers, c in sp.Poly(jump, *fields).terms() if sum(powers) < degree]
    for coefficient in lower:
        if sp.denom(sp.cancel(coefficient / at)).has(*sp.numer(sp.cancel(at)).free_symbols):
            raise NoTaylorSeries("the background may cross a kink, where so high a derivative is infinite")


def taylor(
    expr: sp.Expr, fields: Sequence[sp.Symbol], degree: int, coordinates: Sequence[sp.Symbol], *, real: bool
) -> sp.Expr:
    """Through that degree in the ``fields``, about zero. ``real`` says whether they are known to be real."""
    limits.TERMS.check(comb(degree + len(fields), degree), f"a Taylor series of degree {degree}")
    if not real and any(part.has(*fields) for part in expr.atoms(*_OF_COMPLEX_NUMBERS)):
        raise NoTaylorSeries("the equations are complex, and it is no analytic function of the fields")
    # All symbols count as real, but SymPy must be told.
    unknown = {symbol for symbol in expr.free_symbols if symbol.is_real is None} if real else set()
    as_real = {symbol: sp.Dummy(symbol.name, real=True) for symbol in sorted(unknown, key=str)}
    fields = [as_real.get(field, field) for field in fields]
    kinks = _Kinks(fields)
    series = _polynomial(kinks.smoothed(expr.xreplace(as_real)), fields, degree)
    on_the_kink = []
    for argument, sign in reversed(kinks.signs.items()):
        at_background = argument.xreplace(dict.fromkeys(fields, sp.S.Zero))
        if sp.expand(at_background) == 0:
            on_the_kink.append(sign)
            continue
        if at_background.has(*coordinates):
            _check_continuous(series, fields, degree, sign, at_background)
        series = series.xreplace({sign: sp.sign(at_background)})
    sides = [series.xreplace(dict(zip(on_the_kink, signs))) for signs in product((1, -1), repeat=len(on_the_kink))]
    if any(sp.expand(side - sides[0]) != 0 for side in sides[1:]):
        raise NoTaylorSeries("the background sits on a kink")
    if sides[0].has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.DiracDelta, sp.Subs):
        raise NoTaylorSeries("it is singular there")
    return sides[0].xreplace({ours: theirs for theirs, ours in as_real.items()})
