"""The mean, R and C of a linear problem with memory, by the midpoint rule on a grid that a delay maps onto itself.

Every kink and jump then lies on the grid, so the error is a power series in the step, and can be extrapolated away.
A force is an impulse in one cell. Forces have one more place than there are cells: the initial values.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from ..aliases import Array
from ..theory.memory import Memory
from ..theory.problem import LinearProblem
from ..theory.times import time
from .arithmetic import Doubles


@lru_cache(maxsize=256)
def _of_times(expr: sp.Expr, n_times: int) -> Callable[..., list[Array]]:
    return Doubles().function([time(i) for i in range(n_times)], [expr])


def on_times(expr: sp.Expr, *times: Array) -> Array:
    """A function of ``time(0)``, ``time(1)`` and so on, for arrays that broadcast."""
    (values,) = _of_times(expr, len(times))(*times)
    if not np.isfinite(values).all():
        raise ValueError(f"{expr} is infinite or NaN at some of the times that are integrated over")
    return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, times)))


def matrix_on_times(matrix: sp.ImmutableMatrix, times: Array) -> Array:
    """With the times along a first axis."""
    entries = {index: on_times(entry, times) for index, entry in matrix.todok().items()}
    values: Array = np.zeros((len(times), *matrix.shape), np.result_type(float, *entries.values()))
    for (a, b), own in entries.items():
        values[:, a, b] = own
    return values


class History:
    """Fields are given at the middles of the cells, and then at the edges numbered in ``marks``."""

    def __init__(self, problem: LinearProblem, memories: Sequence[Memory], edges: Array, marks: Sequence[int]) -> None:
        self._problem, self._size, self._edges, self.marks = problem, problem.linear.rows, edges, list(marks)
        self.widths = np.diff(edges)
        self.middles = edges[:-1] + self.widths / 2
        self.cells = len(self.widths)
        self._linear = matrix_on_times(problem.linear, self.middles if self.cells else edges)
        self._shifts = {a: self.edge_at(edges[0] + float(lag)) for a, lag, _ in memories if lag is not None}
        self._kernels = {one.component: self._kernel_table(one.kernel) for one in memories if one.kernel is not None}
        self._responses: dict[int, Array] = {}
        self._correlations: dict[int, Array] = {}

    def edge_at(self, instant: float) -> int:
        return int(np.abs(self._edges - instant).argmin())

    def _kernel_table(self, kernel: sp.Expr) -> Array:
        """From the middle of cell j to the end of cell i, for j <= i."""
        lags = self._edges[1:, None] - self.middles
        table = np.tril(on_times(kernel, np.abs(lags)))
        # Arithmetic on numbers near underflow is a hundred times slower.
        return np.where(np.abs(table) < 1e-100, 0, table)

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """For each cell: the weight of its own impulse at its end, half its linear map, and the implicit solve."""
        weights: Array = np.ones((self.cells, self._size), np.result_type(float, *self._kernels.values()))
        weights[:, list(self._shifts)] = 0
        for a, table in self._kernels.items():
            weights[:, a] = table.diagonal()
        half = self._linear[: self.cells] * self.widths[:, None, None] / 2
        return weights[:, :, None], half, np.linalg.inv(np.eye(self._size) - weights[:, :, None] * half)

    def driven_by(self, forces: Array) -> Array:
        """From forces of shape (cells + 1, components, cases), fields of shape (cells + marks, components, cases)."""
        weights, half, solves = self._steps
        sources = self._linear[0]
        states = np.zeros(forces.shape, np.result_type(forces, solves))
        received = {a: np.zeros_like(states[:, a]) for a in self._kernels}
        states[0] = forces[-1]
        for a in self._shifts:
            states[0, a] = sources[a] @ states[0]
        for i in range(self.cells):
            known = states[i].copy()
            for a, shift in self._shifts.items():
                known[a] = sources[a] @ states[max(i + 1 - shift, 0)]
            for a, table in self._kernels.items():
                known[a] = table[i, :i] @ received[a][:i]
            impulse = forces[i] + half[i] @ states[i]
            states[i + 1] = solves[i] @ (known + weights[i] * impulse)
            for a in self._kernels:
                received[a][i] = impulse[a] + half[i, a] @ states[i + 1]
        return np.concatenate([(states[1:] + states[:-1]) / 2, states[self.marks]])

    @cached_property
    def mean(self) -> Array:
        """With shape (places, components)."""
        impulses = matrix_on_times(self._problem.source, self.middles) * self.widths[:, None, None]
        initial = matrix_on_times(self._problem.initial_mean, self._edges[:1])
        return self.driven_by(np.concatenate([impulses, initial]))[..., 0]

    def response(self, kicked: int) -> Array:
        """With shape (places, components, places of the force)."""
        if kicked not in self._responses:
            forces = np.zeros((self.cells + 1, self._size, self.cells + 1))
            forces[:, kicked] = np.eye(self.cells + 1)
            self._responses[kicked] = self.driven_by(forces)
        return self._responses[kicked]

    def _force_covariance(self, b: int) -> Array:
        """Of all forces with those on component b."""
        problem, cells = self._problem, np.arange(self.cells)
        white = matrix_on_times(problem.white[:, b], self.middles)[..., 0] * self.widths[:, None]
        initial = matrix_on_times(problem.initial_covariance[:, b], self._edges[:1])[0, :, 0]
        coloured = {
            a: on_times(entry, self.middles[:, None], self.middles) * np.outer(self.widths, self.widths)
            for (a, _), entry in problem.coloured[:, b].todok().items()
        }
        dtype = np.result_type(white, initial, *coloured.values())
        forces = np.zeros((self.cells + 1, self._size, self.cells + 1), dtype)
        forces[cells, :, cells] = white
        forces[-1, :, -1] = initial
        for a, values in coloured.items():
            forces[:-1, a, :-1] += values
        return forces

    @cached_property
    def _with_forces(self) -> dict[int, Array]:
        """The covariance of the fields with the forces on each component that has noise."""
        problem = self._problem
        noisy = {
            b for matrix in (problem.white, problem.coloured, problem.initial_covariance) for _, b in matrix.todok()
        }
        return {b: self.driven_by(self._force_covariance(b)) for b in sorted(noisy)}

    def correlation(self, second: int) -> Array:
        """With shape (places, components, places of the second field)."""
        if second not in self._correlations:
            shape = (self.cells + 1, self._size, self.cells + len(self.marks))
            forces = np.zeros(shape, np.result_type(float, *self._with_forces.values()))
            for b, covariance in self._with_forces.items():
                forces[:, b] = covariance[:, second].T
            self._correlations[second] = self.driven_by(forces)
        return self._correlations[second]
