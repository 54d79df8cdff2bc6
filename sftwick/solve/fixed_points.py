"""The stable fixed point of the noise-free equations, about which a stationary state fluctuates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import root

from ..aliases import Array
from ..model.system import System
from ..numeric.arithmetic import Digits, Doubles
from ..numeric.stability import undamped_rate
from ..precision import evalf, mp
from ..theory.times import time

NAME_THE_BACKGROUND = "name the background, as in model.about({u: 1})"

Point = tuple[sp.Expr, ...]

_STARTS = 200
_DIGITS = 50
_SAME_POINT = 1e-6
_LONGEST_CLOSED_FORM = 12


class FixedPoint(NamedTuple):
    values: Point
    stand_ins: tuple[tuple[sp.Dummy, sp.Expr], ...] = ()
    """Symbols among the values, each with its number, for coordinates that have no short closed form."""


def _solved(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> list[Point]:
    """The fixed points that SymPy finds, if they are isolated and may be real."""
    try:
        solutions = sp.solve(drifts, state, dict=True)
    except NotImplementedError:
        return []
    isolated = [tuple(point[symbol] for symbol in state) for point in solutions if len(point) == len(state)]
    return [point for point in isolated if all(value.is_real is not False for value in point)]


def _is_fixed(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol], point: Point) -> bool:
    return all(sp.simplify(drift.xreplace(dict(zip(state, point)))) == 0 for drift in drifts)


def _jacobian(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    """By real fields, so that a modulus has a derivative."""
    real = {symbol: sp.Dummy(real=True) for symbol in state}
    jacobian = sp.ImmutableMatrix(drifts).xreplace(real).jacobian(list(real.values()))
    return jacobian.xreplace({ours: theirs for theirs, ours in real.items()})


def _stable(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol], points: Sequence[Point]) -> list[Point]:
    jacobian = _jacobian(drifts, state)
    linear_parts = {point: jacobian.xreplace(dict(zip(state, point))).applyfunc(sp.simplify) for point in points}
    finite = {point: linear for point, linear in linear_parts.items() if not linear.has(sp.nan, sp.zoo)}
    return [point for point, linear in finite.items() if undamped_rate(linear) is None]


def _only_one(system: System, stable: Sequence[Point], how: str) -> Point:
    if len(stable) != 1:
        found = "; ".join(", ".join(str(system.shown(value)) for value in point) for point in stable) or "none"
        raise ValueError(f"no single stable fixed point is known{how} (found: {found}); {NAME_THE_BACKGROUND}")
    return stable[0]


def _check_constant(drifts: Sequence[sp.Expr]) -> None:
    if sp.Tuple(*drifts).has(time(0)):
        raise ValueError(
            f"the equations depend on time, so the stationary background is no fixed point; {NAME_THE_BACKGROUND}"
        )


def exact_fixed_point(system: System, drifts: Sequence[sp.Expr]) -> Point:
    """Where all can be found in closed form, and one is stable."""
    _check_constant(drifts)
    if not all(drift.is_polynomial(*system.state) for drift in drifts):
        raise ValueError(f"the drift is no polynomial, so not all its fixed points can be found; {NAME_THE_BACKGROUND}")
    return _only_one(system, _stable(drifts, system.state, _solved(drifts, system.state)), " in closed form")


def _periods(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> Array:
    """For each component, the shift that leaves all equations the same, or infinity."""
    periods = np.full(len(state), np.inf)
    for a, symbol in enumerate(state):
        waves = [wave for wave in sp.Tuple(*drifts).atoms(sp.sin, sp.cos, sp.tan) if wave.has(symbol)]
        slopes = [abs(wave.args[0].diff(symbol)) for wave in waves]
        if not slopes or not all(slope.is_number for slope in slopes):
            continue
        period = 2 * sp.pi / sp.gcd_list(slopes)
        if all(sp.expand(drift.xreplace({symbol: symbol + period}) - drift) == 0 for drift in drifts):
            periods[a] = float(period)
    return periods


def _distance(first: Array, second: Array, periods: Array) -> float:
    gap = np.abs(first - second) % periods
    return float(np.max(np.minimum(gap, periods - gap) / (1e-3 + np.abs(first))))


def _searched(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol], starts: Array, periods: Array) -> list[Array]:
    """The stable fixed points that Powell's method reaches. Of periodic copies, the one nearest to zero."""
    velocity = Doubles().function(state, drifts)
    slopes = Doubles().function(state, list(_jacobian(drifts, state)))

    def linear_part(point: Array) -> Array:
        return np.real(slopes(*point)).reshape(len(state), -1)

    found: list[Array] = []
    for start in starts:
        with np.errstate(all="ignore"):
            point = root(lambda x: np.real(velocity(*x)), start, jac=linear_part, tol=1e-13).x
            point -= np.where(np.isfinite(periods), periods * np.round(point / periods), 0)
            linear, residual = linear_part(point), np.array(velocity(*point))
        if not np.isfinite([*linear.flat, *residual]).all():
            continue
        rates = np.linalg.eigvals(linear)
        if rates.real.max() >= -1e-9 * np.abs(rates).max():
            continue
        # Newton's next step measures the distance to the root. A small residual may be only a flat tail.
        converged = np.abs(np.linalg.solve(linear, residual)).max() <= 1e-9 * (1e-3 + np.abs(point).max())
        if converged and all(_distance(point, known, periods) > _SAME_POINT for known in found):
            found.append(point)
    return found


def _search_starts(size: int) -> Array:
    draw = np.random.default_rng(0)
    scales = np.geomspace(1e-2, 1e4, _STARTS)[:, None]
    starts = scales * draw.normal(size=(_STARTS, size))
    # Concentrations are positive together, which chance would seldom give.
    starts[::2] = np.abs(starts[::2])
    starts[0] = 0
    return starts


def _polished(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol], point: Array) -> Point:
    """Exact if it is rational, and else to many digits."""
    guess = tuple(sp.Rational(value).limit_denominator(10**4) for value in point)
    if np.allclose(np.array(guess, dtype=float), point, rtol=1e-9, atol=1e-12) and _is_fixed(drifts, state, guess):
        return guess
    arithmetic = Digits(_DIGITS + 10)
    with arithmetic.precision():
        velocity = arithmetic.function(state, drifts)
        values = mp.findroot(lambda *x: [entry.item() for entry in velocity(*x)], tuple(point))
        return tuple(sp.Float(sp.Expr._from_mpmath(mp.re(value), mp.prec), _DIGITS) for value in values)


def _in_closed_form(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol], point: Point) -> Point:
    """If SymPy has a short one. It is asked only where it is quick to say no."""
    is_quadratic = all(drift.is_polynomial(*state) and sp.total_degree(drift, *state) <= 2 for drift in drifts)
    if all(value.is_Rational for value in point) or len(state) > (2 if is_quadratic else 1):
        return point
    for exact in _solved(drifts, state):
        is_short = all(sp.count_ops(value) <= _LONGEST_CLOSED_FORM and value.is_real for value in exact)
        if is_short and all(abs(evalf(a, _DIGITS) - b) <= 1e-30 * (1 + abs(b)) for a, b in zip(exact, point)):
            return exact
    return point


def _numeric_fixed_point(system: System, drifts: Sequence[sp.Expr]) -> Point:
    state = system.state
    found = _searched(drifts, state, _search_starts(len(state)), _periods(drifts, state))
    if system.background and found:
        found = [min(found, key=lambda point: float(np.linalg.norm(point)))]
    _only_one(system, [tuple(sp.Float(value, 6) for value in point) for point in found], "")
    return _in_closed_form(drifts, state, _polished(drifts, state, found[0]))


def _with_stand_ins(system: System, point: Point) -> FixedPoint:
    values, stand_ins = list(point), []
    for a, value in enumerate(point):
        if value.is_Float:
            values[a] = sp.Dummy(f"{system.components[a].field}^*", real=True, positive=bool(value > 0))
            stand_ins.append((values[a], value))
    return FixedPoint(tuple(values), tuple(stand_ins))


def stable_fixed_point(system: System, drifts: Sequence[sp.Expr]) -> FixedPoint:
    """For any smooth drift. Where the user has named a background, the one that is nearest to it."""
    _check_constant(drifts)
    state = system.state
    zero = (sp.S.Zero,) * system.size
    at_zero = _stable(drifts, state, [zero]) if _is_fixed(drifts, state, zero) else []
    if system.background and at_zero:
        return FixedPoint(zero)
    if sp.Tuple(*drifts).free_symbols <= set(state) and not sp.Tuple(*drifts).has(sp.I):
        return _with_stand_ins(system, _numeric_fixed_point(system, drifts))
    if at_zero and system.size > 1 and not all(drift.is_rational_function(*state) for drift in drifts):
        # SymPy would not find the others.
        return FixedPoint(zero)
    stable = dict.fromkeys(at_zero + _stable(drifts, state, _solved(drifts, state)))
    return FixedPoint(_only_one(system, list(stable), " in closed form"))
