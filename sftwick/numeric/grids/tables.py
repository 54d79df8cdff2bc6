"""Matrix functions of two ordered times, t >= s, and the two integrals that make C from R and the noise.

No polynomial is laid across t = s, where kernels have their kink. Between two panels a table holds a square
of nodes; within one it holds the triangle, at t = x_i and s = x_i * x_j.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from ..arithmetic import Array, legendre, magnitude
from .panels import Basis, PanelCurve, Panels, legendre_series

TwoTimes = Callable[[Array, Array], Array]
"""Takes two flat arrays of times to an array of matrices."""

_ROUNDING = 8


class Table:
    """``squares[I, i, J, j]`` for I > J and ``corners[I, i, j]`` are matrices.

    Where all are multiples of one ``matrix``, they are 1 by 1 and hold the multiple.
    """

    def __init__(self, panels: Panels, squares: Array, corners: Array, matrix: Array | None = None) -> None:
        if matrix is None:
            matrix, squares, corners = _factored(squares, corners, panels.arithmetic.eps)
        self.panels, self.squares, self.corners, self.matrix = panels, squares, corners, matrix

    @classmethod
    def sample(cls, panels: Panels, function: TwoTimes, size: int) -> "Table":
        """A function that returns 1 by 1 matrices stands for multiples of the identity."""
        count, degree, nodes = panels.count, panels.degree, panels.nodes
        corners = function(np.repeat(nodes.ravel(), degree), panels.within.ravel())
        shape = corners.shape[1:]
        squares = np.zeros((count, degree, count, degree, *shape), dtype=corners.dtype)
        for row in range(1, count):
            values = function(np.repeat(nodes[row], row * degree), np.tile(nodes[:row].ravel(), degree))
            squares = squares.astype(np.result_type(squares, values), copy=False)
            squares[row, :, :row] = values.reshape(degree, row, degree, *shape)
        identity = panels.arithmetic.array(np.eye(size)) if shape == (1, 1) else None
        return cls(panels, squares, corners.reshape(count, degree, degree, *shape), identity)

    def full(self) -> tuple[Array, Array]:
        return (
            (self.squares, self.corners)
            if self.matrix is None
            else (self.squares * self.matrix, self.corners * self.matrix)
        )

    def times(self, function: Callable[[Array], Array]) -> "Table":
        """The table with each matrix multiplied, from the right, by a function of the earlier time."""
        panels = self.panels
        at_nodes, within = (function(times.ravel()) for times in (panels.nodes, panels.within))
        at_nodes, within = (
            at_nodes.reshape(*panels.nodes.shape, *at_nodes.shape[1:]),
            within.reshape(*panels.within.shape, *within.shape[1:]),
        )
        if within.shape[-1] == 1:
            return Table(panels, self.squares * at_nodes, self.corners * within, self.matrix)
        squares, corners = self.full()
        return Table(panels, panels.arithmetic.matmul(squares, at_nodes), panels.arithmetic.matmul(corners, within))

    def __add__(self, other: "Table") -> "Table":
        if self.matrix is not None and other.matrix is not None:
            pivot = np.argmax(magnitude(self.matrix))
            ratio = other.matrix.flat[pivot] / self.matrix.flat[pivot] if self.matrix.flat[pivot] else 1
            if np.all(
                np.abs(other.matrix - self.matrix * ratio)
                <= np.abs(other.matrix) * _ROUNDING * self.panels.arithmetic.eps
            ):
                return Table(
                    self.panels, self.squares + other.squares * ratio, self.corners + other.corners * ratio, self.matrix
                )
        (squares, corners), (more_squares, more_corners) = self.full(), other.full()
        return Table(self.panels, squares + more_squares, corners + more_corners)

    @cached_property
    def _coefficients(self) -> Array:
        basis = self.panels.basis
        blocks = self.squares.transpose(0, 2, 1, 3, 4, 5).astype(np.result_type(self.squares, self.corners))
        blocks[np.diag_indices(self.panels.count)] = self.corners
        return basis.apply(basis.to_legendre, basis.apply(basis.to_legendre, blocks, 2), 3)

    @cached_property
    def equal_time(self) -> PanelCurve:
        basis = self.panels.basis
        return PanelCurve(self.panels, basis.apply(basis.lagrange(basis.nodes[:1] * 0 + 1)[0], self.corners, 2))

    def __call__(self, later: Array, earlier: Array) -> Array:
        """The stored matrices at arrays of times that broadcast."""
        panels, shape = self.panels, np.broadcast_shapes(later.shape, earlier.shape)
        which = np.broadcast_to(np.arange(later.size).reshape(later.shape), shape).ravel()
        rows, x = panels.locate(later.ravel())
        columns, y = panels.locate(np.broadcast_to(earlier, shape).ravel())
        within = columns >= rows[which]
        columns[within] = rows[which[within]]
        y[within] /= np.where(x == 0, 1, x)[which[within]]
        # Neighbouring points mostly share their later time and their panels: sum over that time once for each run.
        starts = np.concatenate([[True], (which[1:] != which[:-1]) | (columns[1:] != columns[:-1])])
        first = which[starts]
        block, polynomials = rows[first] * panels.count + columns[starts], legendre(x, panels.degree)
        table = self._coefficients.reshape(panels.count**2, panels.degree, -1)
        partial = np.empty((len(block), table.shape[-1]), dtype=table.dtype)
        order = np.argsort(block, kind="stable")
        for runs in np.split(order, np.flatnonzero(np.diff(block[order])) + 1):
            partial[runs] = panels.arithmetic.matmul(polynomials[first[runs]], table[block[runs[0]]])
        partial = np.ascontiguousarray(partial.reshape(len(block), panels.degree, -1).transpose(1, 0, 2))
        return legendre_series(partial, np.cumsum(starts) - 1, y).reshape(shape + self.corners.shape[3:])

    def integrate(self, values: Array) -> Array:
        """The integral over s < t of self(t, s) times a vector known at the nodes, at the nodes."""
        squares, corners = self.full()
        rows = _flat(_row_weighted(self.panels, squares, corners))
        column = (values * self.panels.weights[:, :, None]).reshape(-1, 1)
        return self.panels.arithmetic.matmul(rows, column).reshape(values.shape)


def _factored(squares: Array, corners: Array, eps: Array) -> tuple[Array | None, Array, Array]:
    flat = corners.reshape(-1, *corners.shape[3:])
    where, a, b = np.unravel_index(np.argmax(magnitude(flat)), flat.shape)
    matrix = flat[where] / flat[where, a, b] if flat[where, a, b] else flat[where]
    for values in (corners, *squares):
        if not np.all(
            np.abs(values - values[..., a : a + 1, b : b + 1] * matrix) <= np.abs(values) * (_ROUNDING * eps) + 1e-300
        ):
            return None, squares, corners
    return matrix, squares[..., a : a + 1, b : b + 1].copy(), corners[..., a : a + 1, b : b + 1].copy()


def _flat(squares: Array) -> Array:
    count, degree, _, _, rows, _ = squares.shape
    return squares.transpose(0, 1, 4, 2, 3, 5).reshape(count * degree * rows, -1)


def _with_diagonal(squares: Array, blocks: Array) -> Array:
    filled = squares.astype(np.result_type(squares, blocks))
    filled[np.arange(len(blocks)), :, np.arange(len(blocks))] = blocks
    return filled


def _row_weighted(panels: Panels, squares: Array, corners: Array) -> Array:
    """Values that the plain Gauss weights sum to the integral over s < t, against any polynomial in s."""
    basis = panels.basis
    rule = basis.nested * (basis.nodes[:, None] * basis.weights)[:, :, None] / basis.weights
    blocks = panels.arithmetic.matmul(rule.transpose(0, 2, 1), corners.reshape(*corners.shape[:3], -1))
    return _with_diagonal(squares, blocks.reshape(corners.shape))


@lru_cache(maxsize=4)
def _above(basis: Basis) -> tuple[Array, Array, Array]:
    """For y_jk = x_j + (1 - x_j) x_k, the nodes above x_j: ``lagrange`` at y_jk, x_j / y_jk and x_i * y_jk."""
    x = basis.nodes
    y = x[:, None] + (1 - x[:, None]) * x
    return basis.lagrange(y), basis.lagrange(x[:, None] / y), basis.lagrange(y[:, :, None] * x)


def _sum_of_products(panels: Panels, left: Array, right: Array) -> Array:
    """sum_k left[..., k] @ right[..., k], for matrices."""
    rows = np.moveaxis(left, -3, -2).reshape(*left.shape[:-3], left.shape[-2], -1)
    return panels.arithmetic.matmul(rows, right.reshape(*right.shape[:-3], -1, right.shape[-1]))


def _operands(
    left: Table, right: Table, transposed: bool
) -> tuple[tuple[Array, Array], tuple[Array, Array], Array | None]:
    if left.matrix is None or right.matrix is None:
        return left.full(), right.full(), None
    matrix = left.matrix @ (right.matrix.T if transposed else right.matrix)
    return (left.squares, left.corners), (right.squares, right.corners), matrix


def _below_diagonal(panels: Panels, left: Array, right: Array) -> Array:
    """The quadrature of a product of flat matrices, in the squares where t is in a later panel than s."""
    count, degree, size = panels.count, panels.degree, len(left) // panels.nodes.size
    product = panels.arithmetic.matmul(left * np.repeat(panels.weights.ravel(), size), right)
    squares = product.reshape(count, degree, size, count, degree, size).transpose(0, 1, 3, 4, 2, 5)
    return np.where(np.tri(count, k=-1, dtype=bool)[:, None, :, None, None, None], squares, 0)


def between(left: Table, right: Table) -> Table:
    """The integral of left(t, u) right(u, s) over s < u < t."""
    panels, basis, matmul = left.panels, left.panels.basis, left.panels.arithmetic.matmul
    (left_squares, left_corners), (right_squares, right_corners), matrix = _operands(left, right, False)
    at_y, at_ratio, at_scaled = _above(basis)
    x, w, degree = basis.nodes, basis.weights, panels.degree
    diagonal, corners = [], []
    for width, first, second in zip(panels.widths, left_corners, right_corners):
        rays = np.moveaxis(basis.apply(at_ratio, second, 1), 0, 2).reshape(degree, degree, degree, -1)
        column = matmul(at_y[:, :, None], rays)[:, :, 0] * ((1 - x[:, None]) * w)[:, :, None]
        diagonal.append(matmul((at_y / w).transpose(0, 2, 1), column).transpose(1, 0, 2).reshape(second.shape))
        inner = np.moveaxis(matmul(at_scaled, rays), 2, 0).reshape(degree, degree, *second.shape[1:])
        total = _sum_of_products(panels, basis.apply(at_y, first, 1) * w[:, None, None], inner)
        corners.append(total * (x[:, None] * (1 - x) * width)[:, :, None, None])
    rows = _flat(_row_weighted(panels, left_squares, left_corners))
    squares = _below_diagonal(panels, rows, _flat(_with_diagonal(right_squares, np.array(diagonal))))
    return Table(panels, squares, np.array(corners), matrix)


def before(left: Table, right: Table) -> Table:
    """The integral of left(t, u) right(s, u)^T over u < s."""
    panels, basis = left.panels, left.panels.basis
    (left_squares, left_corners), (right_squares, right_corners), matrix = _operands(left, right, True)
    x, w, degree, size = basis.nodes, basis.weights, panels.degree, left_corners.shape[-1]
    rows, columns = _flat(left_squares), _flat(_row_weighted(panels, right_squares, right_corners))
    weights, corners = np.repeat(panels.weights.ravel(), size), []
    for panel, (width, first, second) in enumerate(zip(panels.widths, left_corners, right_corners)):
        outer = basis.apply(basis.nested, first, 1) * w[:, None, None]
        total = _sum_of_products(panels, outer, basis.apply(basis.nested, second, 0).swapaxes(-1, -2))
        total = total * (x[:, None] * x * width)[:, :, None, None]
        if panel:
            own, past = slice(panel * degree * size, (panel + 1) * degree * size), slice(panel * degree * size)
            whole = panels.arithmetic.matmul(rows[own, past] * weights[past], columns[own, past].T)
            whole = whole.reshape(degree, size, degree, size).transpose(0, 2, 1, 3).reshape(degree, degree, -1)
            total = total + panels.arithmetic.matmul(basis.nested, whole).reshape(total.shape)
        corners.append(total)
    return Table(panels, _below_diagonal(panels, rows, columns.T), np.array(corners), matrix)
