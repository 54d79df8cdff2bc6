"""The backward equation of x' = -rate*x + g*force(x) + noise, in Hermite functions, order by order in g."""

import numpy as np
from numpy.polynomial import hermite_e
from scipy.linalg import expm
from scipy.special import factorial

SIZE = 36


class Backward:
    """A function of x is an array with one row for each power of g. The noise has the covariance strength*delta."""

    def __init__(self, rate, strength, force, order):
        self.width, self.strength, self.rows = np.sqrt(strength / (2 * rate)), strength, order + 1
        lowering = np.diag(np.sqrt(np.arange(1, SIZE)), 1)
        self.x, self.slope = self.width * (lowering + lowering.T), lowering / self.width
        pushed = sum(c * np.linalg.matrix_power(self.x, n) for n, c in enumerate(force)) @ self.slope
        free = -rate * np.diag(np.arange(SIZE))
        self.generator = np.kron(np.eye(self.rows), free) + np.kron(np.eye(self.rows, k=-1), pushed)

    def one(self):
        return np.eye(1, self.rows * SIZE).reshape(self.rows, SIZE)

    def times(self, function, power=0, exponent=0):
        """Times x**power * exp(exponent*x)."""
        return function @ (np.linalg.matrix_power(self.x, power) @ expm(exponent * self.x)).T

    def kicked(self, function):
        return function @ self.slope.T

    def earlier(self, function, duration, source=0):
        """With the weight exp(source * integral of x), by Feynman and Kac."""
        tilted = self.generator + source * np.kron(np.eye(self.rows), self.x)
        return (expm(float(duration) * tilted) @ function.ravel()).reshape(self.rows, SIZE)

    def at(self, function, x):
        return hermite_e.hermeval(float(x) / self.width, (function / np.sqrt(factorial(np.arange(SIZE)))).T)
