"""Mean-field subtraction: the system that the fluctuations about a background obey."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from ..algebra.coefficients import tidy
from ..evaluate.background import Background
from ..evaluate.diagram_integral import DiagramIntegral
from ..numeric.stability import undamped_rate
from ..solve.answer import FreeMean
from ..theory.times import time
from ..theory.traversal import expressions
from .action import ModelAction
from .system import Cumulant, System, variables
from .taylor import NoTaylorSeries, taylor


def _put(system: System, expr: sp.Expr, values: Mapping[int, sp.Expr], noise: bool) -> sp.Expr:
    """With each of these components, or noises, replaced by its value."""
    held = [v for v in variables(expr) if v.noise == noise and v.number in values]
    return expr.xreplace({v.symbol: system.gradient(values[v.number], v.jet) for v in held})


def _means(parts: Sequence[Cumulant], count: int) -> dict[int, sp.Expr]:
    return dict.fromkeys(range(count), sp.S.Zero) | {
        part.members[0]: part.value for part in parts if len(part.members) == 1
    }


def averaged_drifts(system: System) -> list[sp.Expr]:
    """The equations with each noise at its mean."""
    return [_put(system, drift, _means(system.cumulants, len(system.noises)), True) for drift in system.drifts]


def _stable_fixed_point(system: System, drifts: Sequence[sp.Expr]) -> list[sp.Expr]:
    state, mend = [system.state(a) for a in range(system.size)], "name the background, as in model.about({u: 1})"
    if sp.Tuple(*drifts).has(time(0)):
        raise ValueError(f"the equations depend on time, so the stationary background is no fixed point; {mend}")
    if not all(drift.is_polynomial(*state) for drift in drifts):
        raise ValueError(f"the drift is no polynomial, so not all its fixed points can be found; {mend}")
    try:
        solutions = sp.solve(drifts, state, dict=True)
    except NotImplementedError:
        solutions = []
    jacobian = sp.ImmutableMatrix(drifts).jacobian(state)
    points = [p for p in solutions if len(p) == len(state) and all(value.is_real is not False for value in p.values())]
    points = [p for p in points if undamped_rate(jacobian.xreplace(p).applyfunc(sp.simplify)) is None]
    if len(points) != 1:
        found = "; ".join(", ".join(str(system.shown(p[s])) for s in state) for p in points) or "none"
        raise ValueError(f"no single stable fixed point is known in closed form (found: {found}); {mend}")
    return [points[0][symbol] for symbol in state]


def noise_free_solution(system: System) -> list[sp.Expr]:
    drifts, initial = averaged_drifts(system), _means(system.initial, system.size)
    if system.diffuses:
        if sp.Tuple(*drifts, *initial.values()).has(*system.positions(0)):
            raise ValueError("the noise-free solution varies in space; name the background, as in model.about({u: 1})")
        drifts = [d.xreplace({v.symbol: sp.S.Zero for v in variables(d) if any(v.jet)}) for d in drifts]
    if system.stationary:
        return _stable_fixed_point(system, drifts)
    if all(sp.simplify(_put(system, drift, initial, False)) == 0 for drift in drifts):
        return list(initial.values())
    state = [system.state(a) for a in range(system.size)]
    if not sp.Matrix(drifts).jacobian(state).has(*state):
        means = tuple(part for part in system.initial if len(part.members) == 1)
        mean = FreeMean(ModelAction(replace(system, drifts=tuple(drifts), cumulants=(), initial=means)))
        solution = [mean(a, system.positions(0), time(0)) for a in range(system.size)]
        if not sp.Tuple(*solution).has(DiagramIntegral):
            return solution
    names = {system.state(a): Background.state(a) for a in range(system.size)}
    return Background.solving(
        [drift.xreplace(names) for drift in drifts], list(initial.values()), system.start, time(0)
    )


def _expanded(system: System, drift: sp.Expr, moved: sp.Expr, degree: int, real: bool) -> sp.Expr:
    fields = [variable.symbol for variable in variables(moved) if not variable.noise]
    try:
        return taylor(moved, fields, degree, (*system.positions(0), time(0)), real=real) if fields else moved
    except NoTaylorSeries as reason:
        raise ValueError(
            f"{system.shown(drift)} has no Taylor series of degree {degree} about this background: {reason}"
        ) from None


def fluctuations(system: System, background: Sequence[sp.Expr], degree: int | None) -> System:
    """``background`` has a function of position and ``time(0)`` for each component."""
    shifted, drifts = {a: system.state(a) + value for a, value in enumerate(background)}, []
    real = not any(
        expr.has(sp.I) for expr in expressions((system.drifts, system.cumulants, system.initial, *background))
    )
    for drift, value in zip(system.drifts, background):
        moved = _put(system, drift, shifted, False)
        if degree is not None:
            moved = _expanded(system, drift, moved, degree, real)
        drifts.append(moved - value.diff(time(0)))
    if system.stationary:
        return replace(system, drifts=tuple(drifts))
    at_start = [_at_start(value, system) for value in background]
    means = [
        Cumulant((a,), (0,), tidy(value - at_start[a])) for a, value in _means(system.initial, system.size).items()
    ]
    initial = [part for part in means if part.value != 0] + [part for part in system.initial if len(part.members) > 1]
    return replace(system, drifts=tuple(drifts), initial=tuple(initial))


def _at_start(value: Any, system: System) -> sp.Expr:
    if isinstance(value, Background) and value.values[0] == time(0) and value.opened[0][2] == system.start:
        return value.opened[0][1][int(value.opened[1])]
    return value.subs(time(0), system.start)
