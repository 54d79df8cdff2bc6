"""The mean, R and C of the linear problem, and the noise-free solution."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from ..evaluate.background import Background
from ..evaluate.diagram_integral import DiagramIntegral
from ..model.action import ModelAction
from ..model.fluctuations import means, noise_free_drifts, with_state
from ..model.system import System
from ..model.variables import Site, variables
from ..numeric.stability import undamped_rate
from ..parsing.operators import multiply, single
from ..parsing.questions import Question
from ..theory.times import time
from .answer import answer
from .calculation import Settings

_FREE = Settings(order=0)
_NAME_IT = "name the background, as in model.about({u: 1})"


class FreeMean:
    """The mean of the linear problem, for a component, a position and a time."""

    def __init__(self, action: ModelAction) -> None:
        self._action = action
        self._known: dict[int, sp.Expr] = {}
        # These must not meet the variables that the question will use.
        self._point = tuple(sp.Dummy(real=True) for _ in action.system.coordinates)

    def __call__(self, component: int, site: Site, instant: sp.Expr) -> sp.Expr:
        if component not in self._known:
            field = single(self._action.system, component, self._point)
            self._known[component] = answer(Question(self._action, ((field,),)), _FREE)
        return self._known[component].xreplace(dict(zip(self._point, (*site, instant))))


def free_response(action: ModelAction) -> sp.ImmutableMatrix:
    system = action.system

    def entry(a: int, b: int) -> sp.Expr:
        kicked = multiply([single(system, a, system.coordinates), single(system, b, system.primed, response=True)])
        return answer(Question(action, ((kicked,),), without_contact_delta=True), _FREE)

    return sp.ImmutableMatrix([[entry(a, b) for b in range(system.size)] for a in range(system.size)])


def free_covariance(action: ModelAction) -> sp.ImmutableMatrix:
    system = action.system

    def entry(a: int, b: int) -> sp.Expr:
        pair = single(system, a, system.coordinates), single(system, b, system.primed)
        return answer(Question(action, (pair,)), _FREE)

    return sp.ImmutableMatrix([[entry(a, b) for b in range(system.size)] for a in range(system.size)])


def _fixed_points(drifts: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> list[dict[sp.Symbol, sp.Expr]]:
    """Those that are isolated, and may be real."""
    try:
        solutions = sp.solve(drifts, state, dict=True)
    except NotImplementedError:
        return []
    isolated = [point for point in solutions if len(point) == len(state)]
    return [point for point in isolated if all(value.is_real is not False for value in point.values())]


def _stable_fixed_point(system: System, drifts: Sequence[sp.Expr]) -> list[sp.Expr]:
    state = system.state
    if sp.Tuple(*drifts).has(time(0)):
        raise ValueError(f"the equations depend on time, so the stationary background is no fixed point; {_NAME_IT}")
    if not all(drift.is_polynomial(*state) for drift in drifts):
        raise ValueError(f"the drift is no polynomial, so not all its fixed points can be found; {_NAME_IT}")
    jacobian = sp.ImmutableMatrix(drifts).jacobian(state)
    stable = [
        [point[symbol] for symbol in state]
        for point in _fixed_points(drifts, state)
        if undamped_rate(jacobian.xreplace(point).applyfunc(sp.simplify)) is None
    ]
    if len(stable) != 1:
        found = "; ".join(", ".join(str(system.shown(value)) for value in point) for point in stable) or "none"
        raise ValueError(f"no single stable fixed point is known in closed form (found: {found}); {_NAME_IT}")
    return stable[0]


def _uniform_drifts(system: System, initial: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The noise-free equations without their derivatives in space, which vanish on the solution."""
    drifts = noise_free_drifts(system)
    if not system.diffuses:
        return drifts
    if sp.Tuple(*drifts, *initial).has(*system.positions(0)):
        raise ValueError(f"the noise-free solution varies in space; {_NAME_IT}")
    return [drift.xreplace({v.symbol: sp.S.Zero for v in variables(drift) if any(v.jet)}) for drift in drifts]


def _linear_solution(system: System, drifts: Sequence[sp.Expr]) -> list[sp.Expr] | None:
    """None unless the equations are linear and their solution is a formula."""
    if sp.Matrix(drifts).jacobian(system.state).has(*system.state):
        return None
    initial_means = tuple(part for part in system.initial if part.rank == 1)
    mean = FreeMean(ModelAction(replace(system, drifts=tuple(drifts), cumulants=(), initial=initial_means)))
    solution = [mean(component, system.positions(0), time(0)) for component in range(system.size)]
    return None if sp.Tuple(*solution).has(DiagramIntegral) else solution


def noise_free_solution(system: System) -> list[sp.Expr]:
    """A function of ``system.point`` for each component, with each noise at its mean."""
    initial = means(system.initial, system.size)
    drifts = _uniform_drifts(system, initial)
    if system.stationary:
        return _stable_fixed_point(system, drifts)
    if all(sp.simplify(with_state(system, drift, initial)) == 0 for drift in drifts):
        return initial
    if (solution := _linear_solution(system, drifts)) is not None:
        return solution
    names = {symbol: Background.state(component) for component, symbol in enumerate(system.state)}
    return Background.solving([drift.xreplace(names) for drift in drifts], initial, system.start, time(0))
