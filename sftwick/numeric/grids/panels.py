"""Functions of one time, as polynomials on panels."""

from functools import cached_property, lru_cache

import numpy as np

from ..arithmetic import Arithmetic, Array, legendre


class Basis:
    """Polynomials on [0, 1], known by their values at the Gauss nodes."""

    def __init__(self, degree: int, arithmetic: Arithmetic) -> None:
        self.size, self.arithmetic = degree, arithmetic
        self.nodes, self.weights = arithmetic.gauss(degree)
        self.to_legendre = (
            legendre(self.nodes, degree) * self.weights[:, None] * (2 * np.arange(degree) + 1).astype(self.nodes.dtype)
        ).T

    def apply(self, matrix: Array, values: Array, axis: int) -> Array:
        """The last axis of the matrix contracted with an axis of the values, which its other axes replace."""
        moved = np.moveaxis(values, axis, 0)
        product = self.arithmetic.matmul(matrix.reshape(-1, self.size), moved.reshape(self.size, -1))
        new = range(matrix.ndim - 1)
        return np.moveaxis(product.reshape(matrix.shape[:-1] + moved.shape[1:]), new, [axis + i for i in new])

    def lagrange(self, x: Array) -> Array:
        """The matrix that takes values at the nodes to values at x."""
        return self.arithmetic.matmul(legendre(x, self.size).reshape(-1, self.size), self.to_legendre).reshape(
            *x.shape, -1
        )

    @cached_property
    def nested(self) -> Array:
        """``lagrange`` at x_i * x_j."""
        return self.lagrange(self.nodes[:, None] * self.nodes)

    @cached_property
    def antiderivative(self) -> Array:
        """The matrix that takes values at the nodes to the integrals from 0 to each node."""
        return (self.nested * self.weights[:, None]).sum(axis=1) * self.nodes[:, None]


@lru_cache(maxsize=16)
def basis(degree: int, arithmetic: Arithmetic) -> Basis:
    return Basis(degree, arithmetic)


def legendre_series(coefficients: Array, rows: Array, x: Array) -> Array:
    """sum_n coefficients[n, rows] * P_n(x), by Clenshaw's recurrence. Values may have further axes."""
    y = (2 * x - 1).reshape(x.shape + (1,) * (coefficients.ndim - 2))
    if y.dtype == object:
        return (coefficients[:, rows] * np.moveaxis(legendre((y + 1) / 2, len(coefficients)), -1, 0)).sum(axis=0)
    later, total = 0.0, coefficients[-1].take(rows, axis=0)
    for n in range(len(coefficients) - 2, -1, -1):
        step = total * y
        step *= (2 * n + 1) / (n + 1)
        step -= later * ((n + 1) / (n + 2))
        step += coefficients[n].take(rows, axis=0)
        later, total = total, step
    return total


class Panels:
    def __init__(self, edges: Array, degree: int, arithmetic: Arithmetic) -> None:
        self.edges, self.arithmetic, self.basis = edges, arithmetic, basis(degree, arithmetic)
        self.count, self.degree = len(edges) - 1, degree
        self.widths = np.diff(edges)
        self.nodes = edges[:-1, None] + self.widths[:, None] * self.basis.nodes
        self.weights = self.widths[:, None] * self.basis.weights

    @cached_property
    def within(self) -> Array:
        """For each node, the Gauss nodes between it and the beginning of its panel."""
        first = self.edges[:-1, None, None]
        return first + (self.nodes[:, :, None] - first) * self.basis.nodes

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The panel of each time, and how far through it the time is."""
        panel = np.searchsorted(self.edges[1:-1].astype(float), times.astype(float))
        return panel, (times - self.edges[panel]) / self.widths[panel]


class PanelCurve:
    """A function of time from its values at the nodes, of shape (panels, degree, ...)."""

    def __init__(self, panels: Panels, values: Array) -> None:
        self._panels = panels
        self._coefficients = np.moveaxis(panels.basis.apply(panels.basis.to_legendre, values, 1), 1, 0).copy()

    def __call__(self, times: Array) -> Array:
        values = legendre_series(self._coefficients, *self._panels.locate(np.ravel(times)))
        return values.reshape(np.shape(times) + values.shape[1:])
