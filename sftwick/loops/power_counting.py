"""Whether a loop integral converges, by Weinberg's power counting, and whether its modes are stable."""

import random
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from ..numeric.arithmetic import Digits
from ..numeric.fallback import settled
from ..numeric.rounding import Evaluator
from ..precision import mp
from .integrand import LineMomentum, LoopIntegrand

_DECADES = (12, 24)
_POWER_LAW = 100
"""A steeper slope than this is an exponential."""


class DivergentIntegral(ValueError):
    pass


@lru_cache(maxsize=256)
def _flats(lines: tuple[LineMomentum, ...]) -> list[tuple[sp.Matrix, list[sp.Matrix]]]:
    """For each set of lines that can be held while the others move: where they vanish, per unit of the
    external momentum, and the directions that keep them fixed."""
    count, found = len(lines[0]) - 1, {}
    for held in (held for size in range(count + 1) for held in combinations(lines, size)):
        matrix = sp.Matrix(len(held), count + 1, [n for line in held for n in line])
        reduced, pivots = matrix.rref()
        if len(pivots) == len(held) and count not in pivots:
            zero = sp.Matrix([-reduced[pivots.index(i), count] if i in pivots else 0 for i in range(count)])
            found[sp.ImmutableMatrix(reduced)] = (zero, matrix[:, :count].nullspace())
    return list(found.values())


def _slope(function: Callable[[Any], Any], sign: int) -> float:
    near, far = (abs(function(mp.mpf(10) ** (sign * decades))) for decades in _DECADES)
    return float(mp.log10(far / near)) / (sign * (_DECADES[1] - _DECADES[0])) if near and far else -sign * np.inf


def divergences(loops: LoopIntegrand, *, exponential: bool) -> Iterator[str]:
    """How an integral with numbers for its parameters diverges. Exponential growth counts only if asked."""
    dimension, generator = len(loops.k), random.Random(1)
    with mp.workdps(100):
        number = Digits(100).array

        def generic(rows: int) -> Any:
            return number(
                [[generator.uniform(0.5, 1.5) * 2 ** (i / 3) for _ in range(dimension)] for i in range(rows)]
            ).reshape(rows, dimension)

        def size(expr: sp.Expr) -> Callable[[Any], Any]:
            evaluator = Evaluator(loops.variables, expr)
            return lambda point: settled(evaluator, list(point.flat), 1e-3, 100, mp.mpf(10) ** -2000)

        whole = size(loops.integrand)
        for zero, directions in _flats(loops.lines):
            along = number(sp.Matrix.hstack(sp.zeros(loops.count, 0), *directions).tolist()).reshape(loops.count, -1)
            inside, offset = along @ generic(len(directions)), generic(loops.count)
            if directions and loops.cutoff is sp.oo:
                # A wave that oscillates along these directions converges as a distribution.
                still = [w for w in loops.waves if not (along.T @ number(w.separations)).any()]
                amplitude = size(loops._replace(waves=tuple(still)).integrand) if still else lambda _: 0
                slope = _slope(lambda scale: amplitude(offset + inside * scale), 1)  # noqa: B023
                if slope + dimension * len(directions) > -0.01 and (exponential or slope < _POWER_LAW):
                    yield "at large momenta; give a cutoff"
            if len(directions) < loops.count:
                centre = number(zero.tolist()) * number(loops.k) + inside
                slope = _slope(lambda scale: whole(centre + offset * scale), -1)  # noqa: B023
                if slope + dimension * (loops.count - len(directions)) < 0.01:
                    yield "at small momenta; give a finite start or a mass, or take differences of the field"


def check_convergence(loops: LoopIntegrand, *, exponential: bool) -> None:
    for way in divergences(loops, exponential=exponential):
        raise DivergentIntegral(f"the loop integral of {loops.origin or loops.integrand} is divergent {way}")
