"""Spectra, responses and Dyson's equation for a stationary Markov process, order by order in the coupling.

With L the generator of the moment equations and f_a = z_a / (-i omega - L),

    G_ab = <d f_a / d z_b>,    S_ab = Cov(f_a, z_b) + its adjoint,
    Sigma = 1/G_0 - 1/G,       K + Pi = (1/G) S (1/G)^+.

Neither G nor S sees a constant added to f. Without the constants L has an inverse, so omega may be zero.
A series is an array whose first axis is the order.
"""

import numpy as np
from scipy.sparse import csc_array, identity
from scipy.sparse.linalg import spsolve


def _varying(polynomial):
    return {monomial: value for monomial, value in polynomial.items() if any(monomial[1:])}


def resolvent(process, polynomial, omega):
    """polynomial / (-i omega - L), up to a constant."""
    monomials, entries = list(_varying(polynomial)), []
    number = {monomial: n for n, monomial in enumerate(monomials)}
    for column, monomial in enumerate(monomials):
        for image, value in _varying(process._generator(monomial)).items():
            if image not in number:
                number[image] = len(monomials)
                monomials.append(image)
            entries.append((value, number[image], column))
    if not monomials:
        return {}
    values, rows, columns = zip(*entries)
    generator = csc_array((values, (rows, columns)), shape=(len(monomials),) * 2)
    vector = np.array([polynomial.get(monomial, 0) for monomial in monomials], dtype=complex)
    return dict(zip(monomials, spsolve(csc_array(-1j * omega * identity(len(monomials)) - generator), vector)))


def average(process, polynomial, order):
    """The stationary average. As <L f> = 0, add the L f that leaves only a constant."""
    terms = list(polynomial.items())
    for monomial, weight in resolvent(process, polynomial, 0).items():
        terms.extend((image, weight * value) for image, value in process._generator(monomial).items())
    series = np.zeros(order + 1, dtype=complex)
    for (power, *powers), value in terms:
        if not any(powers):
            series[power] += value
    return series


def product(left, right):
    """Of two series of matrices."""
    total = np.zeros_like(left)
    for n in range(len(left)):
        total[n:] += left[n] @ right[: len(left) - n]
    return total


def inverse(series):
    result = np.zeros_like(series)
    result[0] = np.linalg.inv(series[0])
    for n in range(1, len(series)):
        result[n] = -result[0] @ product(series, result)[n]
    return result


def adjoint(series):
    return series.conj().swapaxes(-1, -2)


class Dyson:
    """``fields`` are symbols of the process, and ``kicked`` the numbers of the variables that a force moves."""

    def __init__(self, process, fields, kicked, omega, order):
        self.process, self.kicked, self.order = process, kicked, order
        self.fields = [process.polynomial(field) for field in fields]
        self.transforms = [resolvent(process, field, omega) for field in self.fields]

    def _matrix(self, entry, columns):
        series = np.zeros((self.order + 1, len(self.fields), len(columns)), dtype=complex)
        for a, transform in enumerate(self.transforms):
            for b, column in enumerate(columns):
                series[:, a, b] = entry(transform, column)
        return series

    def _average(self, polynomial):
        return average(self.process, polynomial, self.order)

    def _covariance(self, left, right):
        means = np.convolve(self._average(left), self._average(right))[: self.order + 1]
        return self._average(self.process.times(left, right)) - means

    def _slope(self, polynomial, variable):
        return self._average(self.process.derivative(polynomial, variable))

    def spectrum(self):
        positive_lags = self._matrix(self._covariance, self.fields)
        return positive_lags + adjoint(positive_lags)

    def inverse_response(self):
        return inverse(self._matrix(self._slope, self.kicked))

    def self_energy(self):
        series = -self.inverse_response()
        series[0] = 0
        return series

    def noise_vertex(self):
        amputating = self.inverse_response()
        series = product(product(amputating, self.spectrum()), adjoint(amputating))
        series[0] = 0
        return series
