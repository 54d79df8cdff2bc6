"""The error that ``integrate_diagrams`` reports, against its distance from the exact integrator's value."""

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.symbols import Q, cubic_theory, delta, eta, g, numbers, s, t, u, v, x, xi, y

RULES = ("gauss", 1e-2), ("gauss", 1e-5), ("gauss", 1e-9), ("qmc", 3e-2), ("qmc", 1e-2)


def asymmetric_model(seed):
    """The arguments of ``integrate_diagrams`` for a random model of callables at order 2, and the exact value."""
    generator = np.random.default_rng(seed)
    linear = sp.Matrix([[-1 - Q(seed % 5, 2), Q(seed % 3 - 1)], [Q(1, 2), -2]])
    tensor = generator.integers(-2, 3, (2, 2, 2))
    memory = Q(1, 1 + seed % 4)
    start = Q(seed % 2 * 3, 4)
    times = {name: float(start) + generator.integers(1, 20) / 4 for name in "xy"}
    mixing = sp.Matrix([[2, 1], [1, 3]])

    fields = sp.Matrix([u(x, t), v(x, t)])
    drift = sp.Matrix([(fields.T * sp.Matrix(row) * fields)[0] for row in tensor])
    kernel = sp.exp(-abs(t - s) / memory - (x - y) ** 2) + delta(t - s) / 4
    noise = {a(x, t) * b(y, s): mixing[i, j] * kernel for i, a in enumerate((eta, xi)) for j, b in enumerate((eta, xi))}
    equations = fields.diff(t) - linear * fields - g * drift - sp.Matrix([eta(x, t), xi(x, t)])
    moment = sw.Langevin(equations, noise, start=start).moment(u(0, times["x"]) * v(Q(1, 2), times["y"]), 2)

    matrix = np.array(mixing, dtype=float)
    model = sw.PropagatorModel(
        kappa2=lambda x, t, y, s: np.multiply.outer(np.exp(-abs(t - s) / float(memory) - (x - y) ** 2), matrix),
        n_components=2,
        t_min=float(start),
        sigma2=matrix / 4,
        A=np.array(linear, dtype=float),
    )
    _, _, observable, action = cubic_theory()
    terms = sw.compute_moment(observable, action, 2).diagram_terms(2)
    integrands = [term.build_integrand({"F": -1j * tensor}, {"a": 0, "b": 1}) for term in terms]
    return (integrands, times, {"x": 0, "y": 0.5}, sw.PropagatorCache(model)), numbers(moment, 2)[2]


def error_bars(random):
    """The true error of integrate_diagrams over the reported one, counted as 1 where it is less."""
    seed = random.randrange(10**6)
    method, rtol = random.choice(RULES)

    def ask():
        arguments, exact = asymmetric_model(seed)
        value, error = sw.integrate_diagrams(*arguments, method=method, rtol=rtol, seed=seed)
        miss = abs(value - exact)
        return 1.0 if miss <= error else np.divide(miss, error)

    return Trial(f"asymmetric_model({seed}), {method=}, {rtol=}, {seed=}", ask, lambda: 1.0, 0)
