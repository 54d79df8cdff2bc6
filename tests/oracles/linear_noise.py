"""The first corrections about the noiseless path z(t) of dz/dt = F(z) + white noise of covariance N.

    dC/dt = F' C + C F'^T + N,    dm/dt = F' m + F'' : C / 2

C is the covariance at order 0, and m the shift of the mean at order 1.
"""

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp


def along_the_path(state, drifts, noise, initial, duration):
    """The path, C and m, a time after a sharp start."""
    size = len(state)
    force = sp.lambdify([state], drifts)
    slope = sp.lambdify([state], sp.Matrix(drifts).jacobian(state))
    curvature = sp.lambdify([state], [sp.hessian(drift, state) for drift in drifts])

    def unpacked(vector):
        path, covariance, shift = np.split(vector, [size, size + size**2])
        return path, covariance.reshape(size, size), shift

    def change(_, vector):
        path, covariance, shift = unpacked(vector)
        rates = slope(path)
        spreading = rates @ covariance + covariance @ rates.T + noise
        shifting = rates @ shift + np.tensordot(curvature(path), covariance) / 2
        return np.concatenate([force(path), spreading.ravel(), shifting])

    start = np.concatenate([initial, np.zeros(size**2 + size)])
    return unpacked(solve_ivp(change, (0, duration), start, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1])
