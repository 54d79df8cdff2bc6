"""u' = A u + eta, and its first corrections, for a noise of any covariance k(t - s), by one-dimensional quadrature.

In the eigenvectors of A, with rates a and b, the double integral that gives C is done in closed form along each line
of constant lag x = v - w:

    int_0^t dv int_0^s dw exp(-a (t - v) - b (s - w)) k(v - w) = int_-s^t dx k(x) weight(x).
"""

from itertools import pairwise

import numpy as np

_STEPS = np.arange(-110, 111) / 20
_FROM_LOW = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 20 * np.cosh(_STEPS) * _FROM_LOW * _FROM_LOW[::-1]
"""The tanh-sinh rule on [0, 1]. It comes within 1e-160 of either end."""
_MEMORY = 40


def tanh_sinh(cuts):
    """Nodes and weights along a new last axis, between rising arrays of cuts."""
    nodes, weights = [], []
    for low, high in pairwise(np.asarray(cut, dtype=float)[..., None] for cut in cuts):
        nodes.append(np.where(_STEPS < 0, low + (high - low) * _FROM_LOW, high - (high - low) * _FROM_LOW[::-1]))
        weights.append((high - low) * _WEIGHTS)
    return np.concatenate(nodes, axis=-1), np.concatenate(weights, axis=-1)


def _cuts(low, high, inner):
    return np.sort(np.broadcast_arrays(low, high, *(np.clip(cut, low, high) for cut in inner)), axis=0)


def mode_correlation(kernel, kinks, a, b, t, s, stationary=False):
    """<u_a(t) u_b(s)> at arrays of times, from the start 0 or in the stationary state. The kernel takes t - s."""
    t, s = np.broadcast_arrays(np.asarray(t, dtype=float), np.asarray(s, dtype=float))
    reach = _MEMORY / min(np.real(a), np.real(b))
    low, high = (t - s - reach, t - s + reach) if stationary else (-s, t)
    x, weights = tanh_sinh(_cuts(low, high, [0, t - s, *kinks, *(-kink for kink in kinks)]))
    t, s = t[..., None], s[..., None]

    def primitive(w):
        return np.exp(-a * (t - x - w) - b * (s - w)) / (a + b)

    weight = primitive(np.minimum(s, t - x)) - (0 if stationary else primitive(np.maximum(0, -x)))
    with np.errstate(all="ignore"):
        return np.where(weights > 0, kernel(x) * weight * weights, 0).sum(axis=-1)


def correlation(linear, kernel, kinks, driven, t, s, stationary=False):
    """The matrix C(t, s), where the one noise enters with the vector ``driven``."""
    rates, vectors = np.linalg.eig(-np.asarray(linear, dtype=float))
    shares = vectors * np.linalg.solve(vectors, driven)
    modes = np.array([[mode_correlation(kernel, kinks, a, b, t, s, stationary) for b in rates] for a in rates])
    return (shares @ modes @ shares.T).real


def fractional_correlation(hurst, rate, t, s):
    """C of u' = -rate u + eta from 0, for the covariance t**2H + s**2H - |t - s|**2H."""

    def relaxed(time, power):
        v, weights = tanh_sinh([np.zeros(np.shape(time)), time])
        return (np.exp(-rate * (np.asarray(time)[..., None] - v)) * v**power * weights).sum(axis=-1)

    separable = relaxed(t, 2 * hurst) * relaxed(s, 0) + relaxed(t, 0) * relaxed(s, 2 * hurst)
    return separable - mode_correlation(lambda x: abs(x) ** (2 * hurst), [], rate, rate, t, s)


def _rule(low, high, inner, nodes):
    """Gauss's rule between the cuts, crowded toward each."""
    y, w = np.polynomial.legendre.leggauss(nodes)
    x, w = (1 + y * (15 - 10 * y**2 + 3 * y**4) / 8) / 2, w * 15 / 16 * (1 - y**2) ** 2
    cuts = _cuts(low, high, inner)[..., None]
    widths = np.diff(cuts, axis=0)
    return np.concatenate(cuts[:-1] + widths * x, axis=-1), np.concatenate(widths * w, axis=-1)


def quartic_first_order(correlate, kinks, rate, t, s, start=0, nodes=40):
    """The coefficient of g in <u(t) u(s)>, for u' = -rate u - g u**3 + eta."""
    total = 0
    for one, other in (t, s), (s, t):
        cuts = [other, *(time + sign * kink for time in (other, start) for kink in kinks for sign in (1, -1))]
        v, weights = _rule(max(start, one - _MEMORY / rate), one, [*cuts, one - 4 / rate], nodes)
        total -= 3 * (np.exp(-rate * (one - v)) * correlate(v, v) * correlate(v, other) * weights).sum()
    return total


def square_second_order(correlate, kinks, rate, t, start=0, nodes=24):
    """The coefficient of g**2 in the variance of v(t), for v' = -rate v + g u**2."""
    first = max(start, t - _MEMORY / rate)
    echoes = [start + n * kink for kink in kinks for n in (1, 2)]
    later, outer = _rule(first, t, [*echoes, t - 4 / rate], nodes)
    earlier, inner = _rule(first, later, [*echoes[::2], *(later - kink for kink in kinks), later - 4 / rate], nodes)
    integrand = np.exp(-rate * (2 * t - later[:, None] - earlier)) * correlate(later[:, None], earlier) ** 2
    return 4 * outer @ (integrand * inner).sum(axis=1)
