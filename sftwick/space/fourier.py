"""Fourier transforms of the noise's dependence on space."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from math import factorial

import sympy as sp

from ..algebra.coefficients import expanded
from ..algebra.names import bound
from ..exact.domains import NoClosedForm
from ..exact.reading import exponentials
from ..model.cumulants import unit_delta
from ..model.system import position


def arm_momentum(arm: int, axis: int) -> sp.Dummy:
    return bound(f"P{arm}.{axis}", real=True)


class NoTransform(Exception):
    pass


def _gaussian(exponent: sp.Expr, xs: Sequence[sp.Symbol], ps: Sequence[sp.Expr]) -> sp.Expr:
    curvature = -sp.hessian(exponent, xs)
    if any(curvature[:n, :n].det().is_nonpositive for n in range(1, len(xs) + 1)):
        raise NoTransform
    origin = dict.fromkeys(xs, sp.S.Zero)
    slope = sp.Matrix([exponent.diff(x).xreplace(origin) + sp.I * p for x, p in zip(xs, ps)])
    peak = exponent.xreplace(origin) + sp.expand((slope.T * curvature.inv() * slope)[0] / 2)
    return sp.sqrt((2 * sp.pi) ** len(xs) / curvature.det()) * sp.exp(peak)


def _on_a_line(expr: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr:
    """The integral of exp(I*p*x) * expr, for a Lorentzian, a sech, or exponentials on either side."""
    if (inverse := sp.expand(1 / expr)).is_polynomial(x) and sp.degree(inverse, x) == 2:
        a, b, c = sp.Poly(inverse, x).all_coeffs()
        width = sp.sqrt(sp.factor(c / a - b**2 / (4 * a**2)))
        if width.is_positive is False and width.is_number:
            raise NoTransform
        return sp.pi / (a * width) * sp.exp(-width * abs(p) - sp.I * p * b / (2 * a))
    bell = 1 / expr if isinstance(1 / expr, sp.cosh) else expr
    if isinstance(bell, sp.sech if bell == expr else sp.cosh) and not (rate := bell.args[0] / x).has(x):
        return sp.pi / abs(rate) / sp.cosh(sp.pi * p / (2 * rate))
    try:
        halves = [
            (sign, wave) for sign in (1, -1) for wave in exponentials(expr.xreplace({x: sign * x}), (x,), sp.S.Zero)
        ]
    except NoClosedForm:
        raise NoTransform from None
    if any(sp.re(wave.rates[0]).is_nonnegative for _, wave in halves):
        raise NoTransform
    terms = (
        w.constant * factorial(w.powers[0]) / (-w.rates[0] - sign * sp.I * p) ** (w.powers[0] + 1) for sign, w in halves
    )
    return sp.factor(sp.cancel(sp.together(sp.Add(*terms))))


def _radial(expr: sp.Expr, xs: list[sp.Symbol], ps: list[sp.Expr]) -> sp.Expr:
    """For sums of r**n exp(-a r), by differentiating the transform of exp(-a r)."""
    r, a = sp.Dummy(positive=True), sp.Dummy(positive=True)
    profile = expr.xreplace({x: r if x == xs[0] else sp.S.Zero for x in xs})
    if len(xs) not in (2, 3) or sp.simplify(profile.xreplace({r: sp.sqrt(sum(x**2 for x in xs))}) - expr) != 0:
        raise NoTransform
    base = (2 if len(xs) == 2 else 8) * sp.pi * a / (a**2 + sum(p**2 for p in ps)) ** sp.Rational(len(xs) + 1, 2)
    try:
        parts = exponentials(profile, (r,), sp.S.Zero)
    except NoClosedForm:
        raise NoTransform from None
    if any(sp.re(wave.rates[0]).is_nonnegative for wave in parts):
        raise NoTransform
    return sp.Add(*(w.constant * (-1) ** w.powers[0] * base.diff(a, w.powers[0]).subs(a, -w.rates[0]) for w in parts))


def _smooth(term: sp.Expr, momenta: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    if term == 0:
        return term
    xs, factors = list(momenta), list[sp.Expr]()
    for factor in sp.Mul.make_args(term):
        factors += map(sp.exp, sp.Add.make_args(expanded(factor.args[0]))) if isinstance(factor, sp.exp) else [factor]
    exponent = sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))
    gaussian = bool(xs) and exponent.is_polynomial(*xs) and sp.Poly(exponent, *xs).total_degree() == 2
    for n, factor in enumerate(factors):
        rest, held = sp.Mul(*factors[:n], *factors[n + 1 :]), [x for x in xs if factor.has(x)]
        if held and isinstance(factor, sp.cos) and not sp.Tuple(*(factor.args[0].diff(x) for x in xs)).has(*xs):
            angle, offset = factor.args[0], factor.args[0].xreplace(dict.fromkeys(xs, sp.S.Zero))
            shifted = ({x: p + sign * angle.diff(x) for x, p in momenta.items()} for sign in (1, -1))
            return sp.Add(*(sp.exp(i * offset) * _smooth(rest, own) for i, own in zip((sp.I, -sp.I), shifted))) / 2
        if gaussian and held and factor.as_base_exp()[0] in xs and factor.is_polynomial(*xs):
            p = sp.Dummy(real=True)
            slope = _smooth(term / held[0], momenta | {held[0]: p}).diff(p)
            return -sp.I * slope.xreplace({p: momenta[held[0]]})
    others = sp.Mul(*(f for f in factors if not isinstance(f, sp.exp)))
    if gaussian and not others.has(*xs):
        return others * _gaussian(exponent, xs, list(momenta.values()))
    groups = defaultdict(list)
    for factor in factors:
        groups[tuple(x for x in xs if factor.has(x))].append(factor)
    if sorted((x for group in groups for x in group), key=str) != sorted(xs, key=str):
        raise NoTransform
    parts = [sp.Mul(*groups.pop((), ()))]
    for own, listed in groups.items():
        expr, ps = sp.Mul(*listed), [momenta[x] for x in own]
        parts.append(_on_a_line(expr, own[0], ps[0]) if len(own) == 1 else _radial(expr, [*own], ps))
    return sp.Mul(*parts)


def _transform(expr: sp.Expr, momenta: dict[sp.Symbol, sp.Expr], origin: tuple[sp.Symbol, ...]) -> sp.Expr:
    terms, places = [], list(momenta)
    for term in sp.Add.make_args(expanded(expr)):
        delta = next((f for f in sp.Mul.make_args(term) if isinstance(f, sp.DiracDelta) and f.has(*places)), None)
        if delta is None:
            terms.append(
                _smooth(
                    term.xreplace(dict.fromkeys(origin, sp.S.Zero)),
                    {x: p for x, p in momenta.items() if x not in origin},
                )
            )
            continue
        if (unit := unit_delta(delta, places)) is None:
            raise NoTransform
        rest, kept, gone = unit[0] * term / delta, places[unit[1]], places[unit[2]]
        for _ in range(delta.args[1] if len(delta.args) > 1 else 0):
            rest = rest.diff(gone) + sp.I * momenta[gone] * rest
        left = {x: p + momenta[gone] if x == kept else p for x, p in momenta.items() if x != gone}
        terms.append(_transform(rest.xreplace({gone: kept}), left, origin))
    return sp.Add(*terms)


@lru_cache(maxsize=256)
def transform(kernel: sp.Expr, arms: int, dimension: int) -> sp.Expr:
    """The integral of exp(I * sum of arm_momentum * position) * kernel over all positions but the first."""
    momenta = {position(j, axis): arm_momentum(j, axis) for j in range(arms) for axis in range(dimension)}
    return _transform(kernel, momenta, tuple(position(0, axis) for axis in range(dimension))) if kernel != 0 else kernel
