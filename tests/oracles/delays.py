"""Equations with one delay, by the method of steps."""

import numpy as np
from scipy.integrate import solve_ivp


def by_steps(slope, first, before, lag, end):
    """The solution of y' = slope(y(t), y(t - lag)) from y(0) = first, as a function. Until then y is ``before``."""
    pieces = [lambda t: before]
    for n in range(int(end / lag) + 1):
        piece = solve_ivp(
            lambda t, y, earlier=pieces[-1]: slope(y, earlier(t - lag)),
            (n * lag, (n + 1) * lag),
            first,
            "DOP853",
            dense_output=True,
            rtol=1e-12,
            atol=1e-14,
        )
        first = piece.y[:, -1]
        pieces.append(piece.sol)
    return lambda t: pieces[int(t / lag) + 1](t)


def delayed_mean(now, then, noise, vertex, initial, lag, end):
    """Orders 0 and 1 in g of the mean of x' = now x + then x(t - lag) + g vertex[a, b, c] x_b x_c(t - lag) + noise.

    The covariance of x(t) and x(t - lag) is the integral of R(r) noise R(r - lag)^T up to r = t.
    """
    size = len(initial)

    def parts(y):
        return y[:size], y[size : 2 * size], *y[2 * size :].reshape(2, size, size)

    def slope(y, earlier):
        (mean, shift, response, covariance), (old_mean, old_shift, old_response, _) = parts(y), parts(earlier)
        force = np.einsum("abc,bc->a", vertex, np.outer(mean, old_mean) + covariance)
        slopes = [now @ mean + then @ old_mean, now @ shift + then @ old_shift + force]
        slopes += [now @ response + then @ old_response, response @ noise @ old_response.T]
        return np.concatenate([own.ravel() for own in slopes])

    before = np.concatenate([initial, np.zeros(size + 2 * size**2)])
    first = np.concatenate([initial, np.zeros(size), np.eye(size).ravel(), np.zeros(size**2)])
    return np.array(parts(by_steps(slope, first, before, lag, end)(end))[:2])
