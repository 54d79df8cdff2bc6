"""Fit a decay rate and a coupling to simulated data, with the exact gradient of the closed form."""

import numpy as np
import sympy as sp
from scipy.optimize import least_squares

import sftwick as sw

t, s, g = sp.symbols("t s g", real=True)
gamma = sp.Symbol("gamma", positive=True)
u, eta = sp.symbols("u eta", cls=sp.Function)
model = sw.Langevin(
    sp.Eq(u(t).diff(t), -gamma * u(t) - g * u(t) ** 2 + eta(t)),
    {eta(t) * eta(s): 0.1 * sp.DiracDelta(t - s)},
    initial={u(0): 1},
)
truth, times = {gamma: 1.5, g: 0.2}, np.linspace(0.2, 3, 8)
# One run for each time, so that the errors are independent.
runs = [model.subs(truth).simulate(u(t), time, samples=50_000, dt=0.02, seed=n) for n, time in enumerate(times)]
data, errors = np.array(runs).T

mean = model.moment(u(t), order=4)
theory = sw.lambdify((gamma, g, t), mean)
gradient = sw.lambdify((gamma, g, t), [mean.diff(gamma), mean.diff(g)])
fit = least_squares(lambda p: (theory(*p, times) - data) / errors, [1, 0], lambda p: (gradient(*p, times) / errors).T)

for (name, true), value, spread in zip(truth.items(), fit.x, np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))):
    print(f"{name} = {value:.4f} +- {spread:.4f}   (simulated with {true})")
    assert abs(value - true) < 4 * spread
