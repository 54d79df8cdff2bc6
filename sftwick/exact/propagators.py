"""The linear problem, solved: the mean, R and C as exponential polynomials."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy as sp

from ..theory.problem import LinearProblem
from ..theory.times import time
from .domains import NoClosedForm
from .eigenvalues import blocks, eigenvalues
from .exppoly import RUNNING, START, ExpPoly, Ring
from .reading import Exponential, constant, exponentials, read

Matrix = dict[tuple[int, int], ExpPoly]
Spectrum = list[tuple[list[int], list[sp.Expr]]]

EARLIER = 1
"""The block of the earlier time of a propagator; the later one is the running time."""


def spectrum(problem: LinearProblem, floats: dict[sp.Symbol, sp.Expr] | None) -> Spectrum:
    """The components and eigenvalues of each block of the linear part."""
    if problem.linear.has(time(0)):
        raise NoClosedForm("the linear part depends on time")
    parts = [(block, problem.linear.extract(block, block)) for block in blocks(problem.linear)]
    known = {matrix: eigenvalues(matrix, floats) for matrix in dict.fromkeys(matrix for _, matrix in parts)}
    return [(block, known[matrix]) for block, matrix in parts]


def _entries_as_exponentials(
    matrix: sp.Matrix, n_times: int, start: sp.Expr
) -> dict[tuple[int, int], list[Exponential]]:
    times = tuple(map(time, range(n_times)))
    return {entry: exponentials(value, times, start) for entry, value in sorted(matrix.todok().items())}


def driving_exponentials(problem: LinearProblem) -> Iterator[Exponential]:
    """Every wave of the source and the noise."""
    for matrix, n_times in (problem.source, 1), (problem.white, 1), (problem.coloured, 2):
        for terms in _entries_as_exponentials(matrix, n_times, problem.start).values():
            yield from terms


def _transpose(matrix: Matrix) -> Matrix:
    return {(j, i): value for (i, j), value in matrix.items()}


class Propagators:
    def __init__(self, ring: Ring, problem: LinearProblem, modes: Spectrum) -> None:
        self.ring, self.problem = ring, problem
        self._forward = self._exponential(modes, 1)
        self._backward = self._exponential(modes, -1)

    def _constants(self, matrix: sp.Matrix) -> Matrix:
        return {entry: constant(self.ring, value) for entry, value in sorted(matrix.todok().items())}

    def _read(self, matrix: sp.Matrix, n_times: int) -> Matrix:
        return {
            entry: read(self.ring, terms)
            for entry, terms in _entries_as_exponentials(matrix, n_times, self.problem.start).items()
        }

    def _times(self, left: Matrix, *others: Matrix) -> Matrix:
        for right in others:
            rows, pairs = defaultdict(list), defaultdict(list)
            for (j, k), value in right.items():
                rows[j].append((k, value))
            for (i, j), factor in left.items():
                for k, value in rows[j]:
                    pairs[i, k].append((factor, value))
            left = {e: total for e in sorted(pairs) if (total := self.ring.domain.cancel(self.ring.dot(pairs[e])))}
        return left

    def _plus(self, *terms: Matrix) -> Matrix:
        entries = sorted({entry for term in terms for entry in term})
        return {e: total for e in entries if (total := self.ring.sum(term.get(e, {}) for term in terms))}

    def _at(self, matrix: Matrix, target: int, block: int = RUNNING) -> Matrix:
        return {entry: self.ring.at(value, target, block) for entry, value in matrix.items()}

    def _integral(self, matrix: Matrix, lower: int, block: int = RUNNING) -> Matrix:
        return {entry: self.ring.integral(value, lower, block) for entry, value in matrix.items()}

    def _exponential(self, modes: Spectrum, sign: int) -> Matrix:
        """exp(sign*A*t) by Putzer's recursion, to which repeated and defective eigenvalues are no special case."""
        ring, linear, terms = self.ring, self._constants(sign * self.problem.linear), []
        for block, rates in modes:
            product: Matrix = {(a, a): ring.one for a in block}
            weight: ExpPoly = {}
            for rate in rates:
                growth = ring.monomial(0, sign * rate)
                if weight:
                    weight = ring.integral_from_zero({key - growth: value for key, value in weight.items()})
                weight = {key + growth: value for key, value in (weight or ring.one).items()}
                terms.append({entry: ring.dot([(value, weight)]) for entry, value in product.items()})
                shift = {(a, a): constant(ring, -sign * rate) for a in block}
                product = self._times(product, self._plus(linear, shift))
        return self._plus(*terms)

    @cached_property
    def means(self) -> Sequence[ExpPoly]:
        driven = self._integral(self._times(self._backward, self._read(self.problem.source, 1)), START)
        column = self._times(self._forward, self._plus(self._constants(self.problem.initial_mean), driven))
        return [column.get((a, 0), {}) for a in range(self.problem.linear.rows)]

    @cached_property
    def response(self) -> Matrix:
        """R(t, s) for t > s."""
        return self._times(self._forward, self._at(self._backward, EARLIER))

    @cached_property
    def correlation(self) -> Matrix:
        """C(t, s) for t >= s."""
        back = self._backward
        white = self._integral(self._times(back, self._read(self.problem.white, 1), _transpose(back)), START)
        kernel = self._times(back, self._read(self.problem.coloured, 2), _transpose(self._at(back, EARLIER)))
        # The noise times (u, v) fill a square up to s, in two triangles, and the strip s < u < t, v < s.
        below = self._integral(kernel, START, EARLIER)
        triangle = self._integral(self._at(below, RUNNING, EARLIER), START)
        square = self._at(self._plus(white, triangle, _transpose(triangle)), EARLIER)
        inner = self._plus(self._constants(self.problem.initial_covariance), square, self._integral(below, EARLIER))
        return self._times(self._forward, inner, _transpose(self._at(self._forward, EARLIER)))
