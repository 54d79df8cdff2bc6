"""Stationary results without eigenvalues, and standard results beside the forms that textbooks print."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import solve_continuous_lyapunov

import sftwick as sw
from tests.symbols import D, Q, delta, eta, g, gamma, omega, s, t, tau, u, v, w

a, b, c, m, F, T, nu, w0 = sp.symbols("a b c m F T nu omega_0", positive=True)
THERMAL = {eta(t) * eta(s): 2 * D * delta(t - s)}
COLOURED = {eta(t) * eta(s): D / tau * sp.exp(-abs(t - s) / tau)}
RELAXATION = u(t).diff(t) + gamma * u(t) - eta(t)
OSCILLATOR = u(t).diff(t, 2) + gamma * u(t).diff(t) + w0**2 * u(t) - eta(t)
ROOT = sp.sqrt(4 * w0**2 - gamma**2)


def steady(equations, noise=THERMAL):
    return sw.Langevin(equations, noise, start=-sp.oo)


def feedback(first=a, second=b, third=c, gain=m):
    return steady(
        [
            u(t).diff(t) + first * u(t) + gain * w(t) + g * u(t) ** 3 - eta(t),
            v(t).diff(t) + second * v(t) - u(t),
            w(t).diff(t) + third * w(t) - v(t),
        ]
    )


STANDARD = {
    "Ornstein-Uhlenbeck variance": (
        lambda: sw.Langevin(RELAXATION, THERMAL).moment(u(t) ** 2, 0),
        D / gamma * (1 - sp.exp(-2 * gamma * t)),
    ),
    "displacement with inertia": (
        lambda: sw.Langevin(OSCILLATOR.subs(w0, 0), THERMAL).moment(u(t) ** 2, 0),
        D / gamma**3 * (2 * gamma * t - 3 + 4 * sp.exp(-gamma * t) - sp.exp(-2 * gamma * t)),
    ),
    "oscillator's correlation": (
        lambda: steady(OSCILLATOR).moment(u(t) * u(t + T), 0),
        D / (gamma * w0**2) * sp.exp(-gamma * T / 2) * (sp.cos(ROOT * T / 2) + gamma * sp.sin(ROOT * T / 2) / ROOT),
    ),
    "oscillator's response": (
        lambda: steady(OSCILLATOR).response(u(t + T), u(t), 0),
        2 * sp.exp(-gamma * T / 2) * sp.sin(ROOT * T / 2) / ROOT,
    ),
    "oscillator's spectrum": (
        lambda: steady(OSCILLATOR).spectrum(u, u, omega, 0),
        2 * D / ((omega**2 - w0**2) ** 2 + gamma**2 * omega**2),
    ),
    "driven oscillator": (
        lambda: steady(OSCILLATOR - F * sp.cos(nu * t)).moment(u(t), 0),
        F
        * ((w0**2 - nu**2) * sp.cos(nu * t) + gamma * nu * sp.sin(nu * t))
        / ((w0**2 - nu**2) ** 2 + gamma**2 * nu**2),
    ),
    "correlation in coloured noise": (
        lambda: steady(RELAXATION, COLOURED).moment(u(t) * u(t + T), 0),
        D * (gamma * tau * sp.exp(-T / tau) - sp.exp(-gamma * T)) / (gamma * (gamma**2 * tau**2 - 1)),
    ),
    "quartic well's correlation": (
        lambda: steady(RELAXATION + g * u(t) ** 3).moment(u(t) * u(t + T), 1),
        D / gamma * sp.exp(-gamma * T) - 3 * g * D**2 / gamma**3 * (1 + gamma * T) * sp.exp(-gamma * T),
    ),
    "variance of a feedback loop": (
        lambda: feedback().moment(w(t) ** 2, 0),
        D * (a + b + c) / ((a * b * c + m) * ((a + b) * (a + c) * (b + c) - m)),
    ),
    "spectrum of a feedback loop": (
        lambda: feedback().spectrum(w, w, omega, 0),
        2 * D / ((a * b * c + m - (a + b + c) * omega**2) ** 2 + omega**2 * (a * b + a * c + b * c - omega**2) ** 2),
    ),
}


@pytest.mark.parametrize("name", STANDARD)
def test_as_a_textbook_prints_it(name):
    derive, textbook = STANDARD[name]
    got = derive()
    at = {symbol: Q(n + 3, 7) for n, symbol in enumerate(sorted(textbook.free_symbols, key=str))}
    assert complex(got.subs(at)) == pytest.approx(complex(textbook.subs(at)), rel=1e-12)
    assert sp.count_ops(got) <= sp.count_ops(textbook)


def test_one_term_for_each_power_of_the_coupling():
    got = steady(RELAXATION + g * u(t) ** 3 + g**2 * u(t) ** 5).moment(u(t) ** 2, 2)
    assert sorted(sp.degree(term, g) for term in got.args) == [0, 1, 2, 3, 4]
    assert got.coeff(g, 2) == 3 * D**3 * (8 - 5 * gamma) / gamma**5


def test_the_first_correction_against_lyapunov():
    """At first order the cubic term adds 3*g*<u**2> to the first rate."""
    linear = np.array([[-1, 0, -3], [1, -2, 0], [0, 1, -1.5]])
    free = solve_continuous_lyapunov(linear, -np.diag([2.0, 0, 0]))
    shift = np.diag([-3 * free[0, 0], 0, 0])
    first = solve_continuous_lyapunov(linear, -(shift @ free + free @ shift))
    got = feedback().cumulant([u(t), w(t)], 1).subs({a: 1, b: 2, c: Q(3, 2), m: 3, D: 1})
    assert [float(got.coeff(g, n)) for n in (0, 1)] == pytest.approx([free[0, 2], first[0, 2]], rel=1e-12)


def test_a_self_energy_with_feedback_is_rational():
    assert feedback(1, 2, Q(3, 2), 3).self_energy(u, u, omega, 2).is_rational_function(omega)


def test_a_formula_that_is_too_large_says_so():
    fields = [sp.Function(f"u{n}")(t) for n in range(5)]
    rates = sp.Matrix(5, 5, lambda i, j: sp.Symbol(f"k{i}{j}"))
    model = steady(list(sp.Matrix(fields).diff(t) - rates * sp.Matrix(fields) - sp.Matrix([eta(t), 0, 0, 0, 0])))
    with pytest.warns(UserWarning, match=r"too large.*model\.subs"):
        assert model.moment(fields[1] ** 2, 0).has(sw.DiagramIntegral)


def test_differences_of_squares_keep_every_factor():
    force = 1 / ((1 - a) * (1 + a) * (1 - a**2) * (1 + a**2))
    assert steady(u(t).diff(t) + u(t) - force, None).moment(u(t), 0).subs(a, 2) == force.subs(a, 2)
