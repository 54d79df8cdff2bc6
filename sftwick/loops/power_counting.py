"""Whether a loop integral converges, by Weinberg's power counting.

Hold the momenta of some lines fixed. Of the L loop momenta, n combinations are then still free. In d dimensions:

- as the free ones grow in proportion to s, the integrand goes as s**a, and a + n d must be negative;
- as the held lines vanish in proportion to s, it goes as s**b, and b + (L - n) d must be positive.

The powers a and b are measured, along a ray in a generic direction.
"""

import random
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..aliases import Array
from ..numeric.arithmetic import Digits
from ..numeric.evaluator import Evaluator
from ..numeric.fallback import settled
from ..precision import MpNumber, mp
from .integrand import LineMomentum, LoopIntegrand

_ARITHMETIC = Digits(100)
_NEAR_DECADES, _FAR_DECADES = 12, 24
"""A power is measured between these two distances along the ray."""
_OUTWARD, _INWARD = 1, -1
_MARGINAL = 0.01
"""A degree of divergence this close to zero is a logarithm."""
_POWER_LAW = 100
"""A higher power than this is an exponential."""


class DivergentIntegral(ValueError):
    """A loop integral has no value, because of its large momenta or of its small ones."""


class _Subspace(NamedTuple):
    """The loop momenta at which some set of lines vanishes."""

    origin: sp.Matrix
    """One such point: each loop's multiple of the external momentum."""
    directions: sp.Matrix
    """In its columns, the combinations of loop momenta that leave those lines as they are."""


def _where_vanishing(reduced: sp.Matrix, pivots: tuple[int, ...]) -> _Subspace:
    """For independent lines, given as the rows of a matrix in reduced echelon form."""
    n_loops = reduced.cols - 1
    origin = sp.zeros(n_loops, 1)
    for row, loop in enumerate(pivots):
        origin[loop] = -reduced[row, n_loops]
    return _Subspace(origin, sp.Matrix.hstack(sp.zeros(n_loops, 0), *reduced[:, :n_loops].nullspace()))


@lru_cache(maxsize=256)
def _subspaces(lines: tuple[LineMomentum, ...]) -> list[_Subspace]:
    """One for each set of lines that can be held while the others move. Sets that hold the same count once."""
    n_loops = len(lines[0]) - 1
    subspaces = {}
    for size in range(n_loops + 1):
        for held in combinations(lines, size):
            matrix = sp.Matrix(size, n_loops + 1, [n for line in held for n in line])
            reduced, pivots = matrix.rref()
            constrains_k = n_loops in pivots
            if len(pivots) == size and not constrains_k:
                subspaces[sp.ImmutableMatrix(reduced)] = _where_vanishing(reduced, pivots)
    return list(subspaces.values())


def _generic_vectors(generator: random.Random, count: int, dimension: int) -> Array:
    """Random vectors of unequal lengths, with shape (count, dimension)."""
    vectors = [[generator.uniform(0.5, 1.5) * 2 ** (i / 3) for _ in range(dimension)] for i in range(count)]
    return _ARITHMETIC.array(vectors).reshape(count, dimension)


def _power_along(integrand: Evaluator, start: Array, direction: Array, way: int) -> float:
    """The power of s with which the integrand goes at start + s * direction, for large s or for small."""

    def size_at(decades: int) -> MpNumber:
        point = start + direction * mp.mpf(10) ** (way * decades)
        return abs(settled(integrand, list(point.flat), 1e-3, _ARITHMETIC.digits, atol=mp.mpf(10) ** -2000))

    near, far = size_at(_NEAR_DECADES), size_at(_FAR_DECADES)
    if not near or not far:
        return -way * np.inf
    return float(mp.log10(far / near)) / (way * (_FAR_DECADES - _NEAR_DECADES))


def _ultraviolet_power(loops: LoopIntegrand, whole: Evaluator, free: Array, start: Array, direction: Array) -> float:
    """A term that oscillates along the ``free`` combinations converges as a distribution, and is left out."""
    steady = tuple(term for term in loops.terms if not (free.T @ _ARITHMETIC.array(term.separations)).any())
    if not steady:
        return -np.inf
    part = whole if steady == loops.terms else Evaluator(loops.variables, loops._replace(terms=steady).integrand)
    return _power_along(part, start, direction, _OUTWARD)


def _divergences(loops: LoopIntegrand, *, exponential: bool) -> Iterator[str]:
    """Each way in which the integral diverges, with its cure. Run it at the precision of ``_ARITHMETIC``."""
    dimension, array = loops.dimension, _ARITHMETIC.array
    generator = random.Random(1)
    whole = Evaluator(loops.variables, loops.integrand)
    for origin, directions in _subspaces(loops.lines):
        n_free = directions.cols
        free = array(directions.tolist()).reshape(loops.count, -1)
        within = free @ _generic_vectors(generator, n_free, dimension)
        offset = _generic_vectors(generator, loops.count, dimension)
        if n_free and loops.cutoff is sp.oo:
            power = _ultraviolet_power(loops, whole, free, offset, within)
            if power + dimension * n_free > -_MARGINAL and (exponential or power < _POWER_LAW):
                yield "at large momenta; give a cutoff"
        if n_free < loops.count:
            vanishing = array(origin.tolist()) * array(loops.k) + within
            power = _power_along(whole, vanishing, offset, _INWARD)
            if power + dimension * (loops.count - n_free) < _MARGINAL:
                yield "at small momenta; give a finite start or a mass, or take differences of the field"


def check_convergence(loops: LoopIntegrand, *, exponential: bool) -> None:
    """Refuse a divergent integral, with numbers for its parameters. ``exponential`` growth counts only if asked."""
    with _ARITHMETIC.precision():
        divergence = next(_divergences(loops, exponential=exponential), None)
        if divergence is not None:
            raise DivergentIntegral(f"the loop integral of {loops.origin or loops.integrand} is divergent {divergence}")
