"""Fourier transforms of the noise's dependence on space."""

from collections import defaultdict
from functools import lru_cache
from math import factorial

import sympy as sp

from ..algebra.names import bound
from ..exact.domains import NoClosedForm
from ..exact.reading import waves
from .cumulants import unit_delta
from .inputs import expanded
from .system import position


def arm_momentum(arm: int, axis: int) -> sp.Dummy:
    return bound(f"P{arm}.{axis}", real=True)


class NoTransform(Exception):
    pass


def _on_a_line(expr: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr:
    """The integral of exp(I*p*x) * expr."""
    if not expr.has(x):
        raise NoTransform
    try:
        halves = [(sign, wave) for sign in (1, -1) for wave in waves(expr.xreplace({x: sign * x}), (x,), sp.S.Zero)]
    except NoClosedForm:
        k, gaussian = sp.Dummy(real=True), sp.log(expr).expand(force=True).expand()
        if gaussian.is_polynomial(x) and sp.degree(gaussian, x) == 2:
            a, b, c = sp.Poly(gaussian, x).all_coeffs()
            return sp.sqrt(-sp.pi / a) * sp.exp(c - (b + sp.I * p) ** 2 / (4 * a))
        length = sp.Dummy(positive=True)
        even = (
            sp.integrate(2 * expr * sp.cos(length * x), (x, 0, sp.oo), conds="none")
            if expr == expr.subs(x, -x)
            else sp.nan
        )
        if even.has(sp.Integral, sp.nan, sp.meijerg, sp.oo, sp.zoo):
            raise NoTransform from None
        return sp.simplify(even.rewrite(sp.exp)).xreplace({length: abs(k)}).xreplace({k: p})
    if any(sp.re(wave.rates[0]).is_nonnegative for _, wave in halves):
        raise NoTransform
    terms = (
        w.constant * factorial(w.powers[0]) / (-w.rates[0] - sign * sp.I * p) ** (w.powers[0] + 1) for sign, w in halves
    )
    return sp.factor(sp.cancel(sp.together(sp.Add(*terms))))


def _radial(expr: sp.Expr, xs: list[sp.Symbol], ps: list[sp.Expr]) -> sp.Expr:
    """For sums of r**n exp(-a r), from the transform of exp(-a r): 2 pi a/(a^2 + p^2)^(3/2), or 8 pi a/(a^2 + p^2)^2."""
    r, a = sp.Dummy(positive=True), sp.Dummy(positive=True)
    profile = expr.xreplace({x: r if x == xs[0] else sp.S.Zero for x in xs})
    if len(xs) not in (2, 3) or sp.simplify(profile.xreplace({r: sp.sqrt(sum(x**2 for x in xs))}) - expr) != 0:
        raise NoTransform
    base = (2 if len(xs) == 2 else 8) * sp.pi * a / (a**2 + sum(p**2 for p in ps)) ** sp.Rational(len(xs) + 1, 2)
    try:
        parts = waves(profile, (r,), sp.S.Zero)
    except NoClosedForm:
        raise NoTransform from None
    return sp.Add(*(w.constant * (-1) ** w.powers[0] * base.diff(a, w.powers[0]).subs(a, -w.rates[0]) for w in parts))


def _smooth(term: sp.Expr, momenta: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    groups, factors = defaultdict(list), []
    for factor in sp.Mul.make_args(term):
        exponents = sp.Add.make_args(expanded(factor.args[0])) if isinstance(factor, sp.exp) else None
        factors += [factor] if exponents is None else [sp.exp(exponent) for exponent in exponents]
    for factor in factors:
        groups[tuple(x for x in momenta if factor.has(x))].append(factor)
    if sorted((x for group in groups for x in group), key=str) != sorted(momenta, key=str):
        raise NoTransform
    parts = []
    for xs, own in groups.items():
        expr = sp.Mul(*own)
        parts.append(
            expr
            if not xs
            else _on_a_line(expr, xs[0], momenta[xs[0]])
            if len(xs) == 1
            else _radial(expr, [*xs], [momenta[x] for x in xs])
        )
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
