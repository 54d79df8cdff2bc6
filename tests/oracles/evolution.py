"""Solutions of dY/dt = (A_1 + A_2 + ...) Y + source, where the matrix A_n acts on the n-th index of Y.

Each class is a stretch of time. Its ``evolve`` returns a history: an array with the axes (instant, momentum,
indices of Y), whose last instant is the end of the stretch. Indices beyond the matrices given are spectators.
"""

import numpy as np
from numpy.polynomial import legendre

STAGES = 7


def kronecker_sum(matrices):
    """The matrix of A_1 + A_2 + ... on the flattened indices, for each momentum."""
    total = matrices[0]
    for matrix in matrices[1:]:
        left, right = total.shape[-1], matrix.shape[-1]
        on_left = total[:, :, None, :, None] * np.eye(right)[:, None, :]
        on_right = matrix[:, None, :, None, :] * np.eye(left)[:, None, :, None]
        total = (on_left + on_right).reshape(-1, left * right, left * right)
    return total


def solve(matrix, right):
    return right / matrix if matrix.shape[-1] == 1 else np.linalg.solve(matrix, right)


class Instant:
    """No time passes."""

    instants = 1

    def evolve(self, matrices, source, initial):
        return initial[None]


class Frequency:
    """The integral of exp(i omega t) Y over t > 0, which is (initial + source) / (-i omega - A)."""

    instants = 1

    def __init__(self, omega):
        self.omega = omega

    def evolve(self, matrices, source, initial):
        rates = kronecker_sum(matrices)
        count, size, _ = rates.shape
        right = (initial + source).reshape(count, size, -1)
        return solve(-1j * self.omega * np.eye(size) - rates, right).reshape(1, *initial.shape)


class Forever:
    """The stationary state -source / A, which has forgotten how it began."""

    instants = 1

    def evolve(self, matrices, source, initial):
        return Frequency(0).evolve(matrices, source, np.zeros_like(initial))


def _radau():
    """The instants c on (0, 1], and the matrix that integrates the polynomial through them from 0 to each."""
    nodes = legendre.legroots([0] * (STAGES - 1) + [-1, 1])
    through_nodes = np.linalg.inv(legendre.legvander(nodes, STAGES - 1))
    primitives = legendre.legint(through_nodes, lbnd=-1)
    return legendre.legval(nodes, primitives).T / 2


class Interval:
    """A finite time, by Radau collocation. The steps are short at first, where the fast modes relax."""

    integral = _radau()
    eigenvalues, eigenvectors = np.linalg.eig(integral)
    to_eigenvectors = np.linalg.inv(eigenvectors)

    def __init__(self, duration, steps):
        self.steps = np.diff(duration * np.linspace(0, 1, steps + 1) ** 4)
        self.instants = steps * STAGES

    def evolve(self, matrices, source, initial):
        rates = kronecker_sum(matrices)
        count, size, _ = rates.shape
        sources = np.broadcast_to(source, (self.instants, *initial.shape))
        sources = sources.reshape(len(self.steps), STAGES, count, size, -1)
        now, history = initial.reshape(count, size, -1), []
        for step, pushed in zip(self.steps, sources):
            # Y = now + step * integral @ (A Y + source) decouples in the eigenvectors of the integral.
            known = now + step * np.tensordot(self.integral, pushed, 1)
            implicit = np.eye(size) - step * self.eigenvalues[:, None, None, None] * rates
            decoupled = solve(implicit, np.tensordot(self.to_eigenvectors, known, 1))
            history.append(np.tensordot(self.eigenvectors, decoupled, 1))
            now = history[-1][-1]
        return np.concatenate(history).reshape(self.instants, *initial.shape)
