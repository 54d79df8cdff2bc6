"""The node that stands for a noise-free solution without a closed form."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.names import bound
from ..algebra.notation import Notation
from ..numeric.accuracy import Estimate
from ..numeric.arithmetic import Arithmetic, Array, Doubles, magnitude
from ..numeric.grids.evolution import Trajectory
from ..numeric.networks.from_theory import break_times
from ..theory.times import time
from .nodes import Numerical, as_rational
from .recipe import Recipe, parameter


@lru_cache(maxsize=16)
def _solution(problem: sp.Tuple, arithmetic: Arithmetic) -> Trajectory:
    drifts, initial, start = problem
    slopes = arithmetic.function([time(0), *map(Background.state, range(len(drifts)))], drifts)

    def drift(times: Array, state: Array) -> Array:
        return np.stack([slope + 0 * times for slope in slopes(times, *state.T)], axis=-1)

    breaks = [arithmetic.number(when) for when in break_times(drifts)]
    return Trajectory(drift, arithmetic.array(list(initial)), arithmetic.number(start), breaks, arithmetic)


class Background(Numerical):
    """A component of a noise-free solution that is known only numerically. Its first argument is the time."""

    rtol = 1e-11

    @staticmethod
    def state(component: int) -> sp.Dummy:
        return bound(f"state{component}")

    @classmethod
    def solving(
        cls, drifts: Sequence[sp.Expr], initial: Sequence[sp.Expr], start: sp.Expr, at: sp.Symbol
    ) -> list[sp.Expr]:
        """y(at), where y' = drifts, which are functions of ``time(0)`` and of each ``state(a)``."""
        problem = sp.Tuple(sp.Tuple(*drifts), sp.Tuple(*initial), start)
        variables, when = [time(0), *map(cls.state, range(len(drifts)))], sp.Dummy()
        nodes = [cls.of(sp.Tuple(problem, a), variables, [when]) for a in range(len(drifts))]
        return [node.xreplace({when: at}) for node in nodes]

    @classmethod
    def _along(cls, tree: Any, values: Sequence[sp.Expr], times: Array, arithmetic: Arithmetic) -> Estimate:
        problem = tree[0].xreplace({parameter(i): value for i, value in enumerate(values, 1)})
        found = _solution(problem, arithmetic)(times)[..., int(tree[1])]
        return Estimate(found, 1e3 * arithmetic.eps * magnitude(found))

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        value, error = cls._along(tree, values[1:], arithmetic.array([values[0]]), arithmetic)
        return Estimate(value[0], error[0])

    @classmethod
    def estimates(cls, recipe: Recipe, arrays: Sequence[Array], rtol: float, n_jobs: int = 1) -> Estimate:
        if any(recipe.orders) or any(np.ndim(array) for array in arrays[1:]):
            return super().estimates(recipe, arrays, rtol, n_jobs)
        return cls._along(recipe.tree, [as_rational(x) for x in arrays[1:]], Doubles().array(arrays[0]), Doubles())

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        recipe, (when, *values) = self.recipe, self.values
        if any(recipe.orders) or sp.Tuple(*values).has(symbol):
            return super()._eval_derivative(symbol)
        problem, component = recipe.tree
        state = {
            self.state(a): Background(Recipe(sp.Tuple(problem, a), recipe.orders), when, *values)
            for a in range(len(problem[0]))
        }
        return self.opened[0][0][component].xreplace({time(0): when, **state}) * when.diff(symbol)

    def _label(self) -> str:
        return f"component {self.recipe.tree[1]}"

    def _formula(self, printer: Any) -> str:
        return Notation.of(printer).symbol(r"\bar{\phi}", self.recipe.tree[1:], self.values)
