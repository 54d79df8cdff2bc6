"""Fourier transforms of the noise's dependence on space: the integral of exp(I*p*x) * kernel(x) over x.

To add a kernel on the line, write a function like ``_lorentzian`` and list it in ``_ON_A_LINE``.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from math import factorial

import sympy as sp

from ..algebra.coefficients import expanded
from ..algebra.names import bound
from ..exact.domains import NoClosedForm
from ..exact.reading import Exponential, exponentials
from ..model.kernels import unit_delta
from ..model.variables import position

_Momenta = dict[sp.Symbol, sp.Expr]
"""Each coordinate that is integrated over, with the momentum that it is paired with."""


def force_momentum(force: int, axis: int) -> sp.Dummy:
    return bound(f"P{force}.{axis}", real=True)


class NoTransform(Exception):
    pass


def _lorentzian(kernel: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr | None:
    """1/(x**2 + w**2) gives pi/w * exp(-w*abs(p))."""
    denominator = sp.expand(1 / kernel)
    if not denominator.is_polynomial(x) or sp.degree(denominator, x) != 2:
        return None
    a, b, c = sp.Poly(denominator, x).all_coeffs()
    width = sp.sqrt(sp.factor(c / a - b**2 / (4 * a**2)))
    if width.is_positive is False and width.is_number:
        raise NoTransform
    return sp.pi / (a * width) * sp.exp(-width * abs(p) - sp.I * p * b / (2 * a))


def _sech(kernel: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr | None:
    """sech(a*x) gives pi/a * sech(pi*p/(2*a))."""
    if isinstance(kernel, sp.sech):
        rate = kernel.args[0] / x
    elif isinstance(1 / kernel, sp.cosh):
        rate = (1 / kernel).args[0] / x
    else:
        return None
    return None if rate.has(x) else sp.pi / abs(rate) / sp.cosh(sp.pi * p / (2 * rate))


def _decaying(kernel: sp.Expr, x: sp.Symbol) -> list[Exponential] | None:
    """The kernel for x > 0 as terms c * x**n * exp(a*x), if it is a sum of such that decay."""
    try:
        terms = exponentials(kernel, (x,), sp.S.Zero)
    except NoClosedForm:
        return None
    return None if any(sp.re(term.rates[0]).is_nonnegative for term in terms) else terms


def _two_sided_exponential(kernel: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr | None:
    """x**n * exp(a*x) for x > 0 gives n!/(-a - I*p)**(n + 1), and the other side likewise."""
    parts = []
    for side in 1, -1:
        if (terms := _decaying(kernel.xreplace({x: side * x}), x)) is None:
            return None
        for constant, (power,), (rate,), _ in terms:
            parts.append(constant * factorial(power) / (-rate - side * sp.I * p) ** (power + 1))
    return sp.factor(sp.cancel(sp.together(sp.Add(*parts))))


_ON_A_LINE: list[Callable[[sp.Expr, sp.Symbol, sp.Expr], sp.Expr | None]] = [
    _lorentzian,
    _sech,
    _two_sided_exponential,
]


def _on_a_line(kernel: sp.Expr, x: sp.Symbol, p: sp.Expr) -> sp.Expr:
    for formula in _ON_A_LINE:
        if (value := formula(kernel, x, p)) is not None:
            return value
    raise NoTransform


def _radial(kernel: sp.Expr, momenta: _Momenta) -> sp.Expr:
    """For sums of r**n exp(-a*r), by differentiating the transform of exp(-a*r) by a."""
    r, a = sp.Dummy(positive=True), sp.Dummy(positive=True)
    first, *others = momenta
    profile = kernel.xreplace({first: r} | dict.fromkeys(others, sp.S.Zero))
    distance = sp.sqrt(sum(x**2 for x in momenta))
    if len(momenta) not in (2, 3) or sp.simplify(profile.xreplace({r: distance}) - kernel) != 0:
        raise NoTransform
    if (terms := _decaying(profile, r)) is None:
        raise NoTransform
    numerator = (2 if len(momenta) == 2 else 8) * sp.pi * a
    base = numerator / (a**2 + sum(p**2 for p in momenta.values())) ** sp.Rational(len(momenta) + 1, 2)
    return sp.Add(*(c * (-1) ** power * base.diff(a, power).subs(a, -rate) for c, (power,), (rate,), _ in terms))


def _gaussian(exponent: sp.Expr, momenta: _Momenta) -> sp.Expr:
    """exp(-x.M.x/2 + b.x) gives sqrt((2 pi)**d/det M) * exp((b + I*p).M**-1.(b + I*p)/2)."""
    curvature = -sp.hessian(exponent, list(momenta))
    if any(curvature[:n, :n].det().is_nonpositive for n in range(1, len(momenta) + 1)):
        raise NoTransform
    origin = dict.fromkeys(momenta, sp.S.Zero)
    slope = sp.Matrix([exponent.diff(x).xreplace(origin) + sp.I * p for x, p in momenta.items()])
    peak = exponent.xreplace(origin) + sp.expand((slope.T * curvature.inv() * slope)[0] / 2)
    return sp.sqrt((2 * sp.pi) ** len(momenta) / curvature.det()) * sp.exp(peak)


def _times_cosine(angle: sp.Expr, rest: sp.Expr, momenta: _Momenta) -> sp.Expr:
    """A cosine shifts the momenta either way."""
    offset = angle.xreplace(dict.fromkeys(momenta, sp.S.Zero))
    halves = []
    for side in 1, -1:
        shifted = {x: p + side * angle.diff(x) for x, p in momenta.items()}
        halves.append(sp.exp(side * sp.I * offset) * _smooth(rest, shifted))
    return sp.Add(*halves) / 2


def _times_coordinate(x: sp.Symbol, rest: sp.Expr, momenta: _Momenta) -> sp.Expr:
    """A factor x is -I d/dp."""
    p = sp.Dummy(real=True)
    return -sp.I * _smooth(rest, momenta | {x: p}).diff(p).xreplace({p: momenta[x]})


def _separable(factors: Sequence[sp.Expr], momenta: _Momenta) -> sp.Expr:
    """A product of functions of different coordinates."""
    groups = defaultdict(list)
    for factor in factors:
        groups[tuple(x for x in momenta if factor.has(x))].append(factor)
    if sorted((x for group in groups for x in group), key=str) != sorted(momenta, key=str):
        raise NoTransform
    parts = groups.pop((), [])
    for own, listed in groups.items():
        if len(own) == 1:
            parts.append(_on_a_line(sp.Mul(*listed), own[0], momenta[own[0]]))
        else:
            parts.append(_radial(sp.Mul(*listed), {x: momenta[x] for x in own}))
    return sp.Mul(*parts)


def _smooth(term: sp.Expr, momenta: _Momenta) -> sp.Expr:
    """A product without delta functions."""
    if term == 0:
        return term
    factors: list[sp.Expr] = []
    for factor in sp.Mul.make_args(term):
        if isinstance(factor, sp.exp):
            factors += map(sp.exp, sp.Add.make_args(expanded(factor.args[0])))
        else:
            factors.append(factor)
    exponent = sp.Add(*(factor.args[0] for factor in factors if isinstance(factor, sp.exp)))
    is_gaussian = bool(momenta) and exponent.is_polynomial(*momenta) and sp.Poly(exponent, *momenta).total_degree() == 2
    for n, factor in enumerate(factors):
        held = [x for x in momenta if factor.has(x)]
        if not held:
            continue
        if isinstance(factor, sp.cos) and not any(factor.args[0].diff(x).has(*momenta) for x in momenta):
            return _times_cosine(factor.args[0], sp.Mul(*factors[:n], *factors[n + 1 :]), momenta)
        if is_gaussian and factor.as_base_exp()[0] in momenta and factor.is_polynomial(*momenta):
            return _times_coordinate(held[0], term / held[0], momenta)
    others = sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp)))
    if is_gaussian and not others.has(*momenta):
        return others * _gaussian(exponent, momenta)
    return _separable(factors, momenta)


def _product(term: sp.Expr, momenta: _Momenta, origin: Sequence[sp.Symbol]) -> sp.Expr:
    """Each delta function ties one coordinate to another, and adds its momentum to that one's."""
    places = list(momenta)
    deltas = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.DiracDelta) and factor.has(*places)]
    if not deltas:
        integrated = {x: p for x, p in momenta.items() if x not in origin}
        return _smooth(term.xreplace(dict.fromkeys(origin, sp.S.Zero)), integrated)
    if (unit := unit_delta(deltas[0], places)) is None:
        raise NoTransform
    kept, gone = places[unit.first], places[unit.second]
    rest = unit.factor * term / deltas[0]
    for _ in range(unit.order):
        rest = rest.diff(gone) + sp.I * momenta[gone] * rest
    left = {x: p + momenta[gone] if x == kept else p for x, p in momenta.items() if x != gone}
    return _sum(rest.xreplace({gone: kept}), left, origin)


def _sum(expr: sp.Expr, momenta: _Momenta, origin: Sequence[sp.Symbol]) -> sp.Expr:
    return sp.Add(*(_product(term, momenta, origin) for term in sp.Add.make_args(expanded(expr))))


@lru_cache(maxsize=256)
def transform(kernel: sp.Expr, forces: int, dimension: int) -> sp.Expr:
    """The integral of exp(I * sum of force_momentum * position) * kernel over all positions but the first."""
    if kernel == 0:
        return kernel
    momenta = {position(j, axis): force_momentum(j, axis) for j in range(forces) for axis in range(dimension)}
    return _sum(kernel, momenta, [position(0, axis) for axis in range(dimension)])
