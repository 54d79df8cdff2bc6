"""Noise whose covariance has a branch point, or a kink away from t = s, against one-dimensional quadrature."""

from functools import partial

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.oracles import gaussian_noise
from tests.symbols import Q, eta, g, numbers, s, t, u, v, x

RTOL = 1e-8


def _draw_kernel(random):
    """An even function of x, and the positive x at which it has a kink."""
    power = Q(random.choice([-9, -7, -5, -3, -1]), 10)
    width = Q(random.randint(2, 9), 5)
    return random.choice(
        [
            (abs(x) ** power, []),
            (abs(x) ** power * sp.exp(-abs(x) / width) * sp.cos(2 * x), []),
            (sp.exp(-(abs(x / width) ** (1 + power))), []),
            (sp.log(1 + width / abs(x)), []),
            (sp.Max(1 - abs(x) / width, 0), [width]),
            (sp.exp(-abs(abs(x) - width)), [width]),
            (abs(x + width) ** (1 - power) + abs(x - width) ** (1 - power) - 2 * abs(x) ** (1 - power), [width]),
        ]
    )


def _linear_pair(random, noise, start, stationary, first, second, kernel, kinks):
    linear = [[-Q(random.randint(2, 6), 2), Q(random.randint(1, 4), 2)], [-Q(random.randint(0, 3), 3), -Q(5, 7)]]
    drift = sp.Matrix(linear) * sp.Matrix([u(t), v(t)]) + sp.Matrix([1, -2]) * eta(t)
    model = sw.Langevin(
        [u(t).diff(t) - drift[0], v(t).diff(t) - drift[1]], noise, start=-sp.oo if stationary else start
    )

    def oracle():
        return gaussian_noise.correlation(linear, kernel, kinks, [1, -2], first, second, stationary)[0, 1]

    return model, lambda: numbers(model.moment(u(start + first) * v(start + second), 0), 0)[0], oracle


def singular_kernels(random):
    """Singular covariances at orders 0, 1 and 2, from a finite start and stationary."""
    formula, kinks = _draw_kernel(random)
    kernel, kinks = sp.lambdify(x, formula, "numpy"), [float(kink) for kink in kinks]
    noise = {eta(t) * eta(s): formula.subs(x, t - s)}
    order, stationary = random.randrange(3), random.random() < 0.4
    start, rate = Q(random.randint(-3, 3), 4), Q(random.randint(2, 6), 3)
    first, second = (Q(random.randint(1, 6), 2) for _ in range(2))
    correlate = partial(gaussian_noise.mode_correlation, kernel, kinks, float(rate), float(rate), stationary=stationary)
    oracles_start = -np.inf if stationary else 0

    if order == 0:
        model, ask, oracle = _linear_pair(random, noise, start, stationary, first, second, kernel, kinks)
    elif order == 1:
        equation = u(t).diff(t) + rate * u(t) + g * u(t) ** 3 - eta(t)
        model = sw.Langevin(equation, noise, start=-sp.oo if stationary else start)
        ask = partial(_highest_order, model.moment, u(start + first) * u(start + second), order)
        arguments = float(rate), float(first), float(second), oracles_start
        oracle = partial(gaussian_noise.quartic_first_order, correlate, kinks, *arguments)
    else:
        equations = [u(t).diff(t) + rate * u(t) - eta(t), v(t).diff(t) + 2 * v(t) - g * u(t) ** 2]
        model = sw.Langevin(equations, noise, start=-sp.oo if stationary else start)
        ask = partial(_highest_order, model.cumulant, [v(start + first)] * 2, order)
        oracle = partial(gaussian_noise.square_second_order, correlate, kinks, 2, float(first), oracles_start)
    description = f"{model}\n{noise}, {order=}, {stationary=}, {start=}, at {first} and {second} after it"
    return Trial(description, ask, oracle, RTOL)


def _highest_order(question, observable, order):
    return sw.lambdify((), question(observable, order).coeff(g, order))()
