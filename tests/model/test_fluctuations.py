import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sftwick as sw
from tests.symbols import (
    WHITE,
    D,
    Q,
    delta,
    eta,
    g,
    orders,
    s,
    same,
    t,
    u,
)

U, dU = u(t), u(t).diff(t)


def test_about_a_fixed_point():
    model = sw.Langevin(dU + 2 * (U - 1) + 3 * g * (U - 1) ** 2 + g * (U - 1) ** 3 - eta(t), WHITE, start=-sp.oo).about(
        {u: 1}
    )
    assert orders(model.moment(U**2, 3), 3) == [Q(1, 2), Q(-3, 8), Q(57, 16), Q(-2547, 128)]
    assert model.background == {U: 1}


def test_the_stable_fixed_point_is_found_and_initial_values_move():
    assert sw.Langevin(dU - U * (D - U) - eta(t), WHITE, start=-sp.oo).about().background == {U: D}
    model = sw.Langevin(dU + U - eta(t), WHITE, initial={u(0): 3})
    assert same(model.about({u: sp.sin(t)}).moment(U, 0) + sp.sin(t), 3 * sp.exp(-t))
    assert model.about().background == {U: 3 * sp.exp(-t)}


def test_taylor_expansion_of_a_pendulum():
    model = sw.Langevin(dU + sp.sin(U) - eta(t), {eta(t) * eta(s): 2 * g * delta(t - s)}, start=-sp.oo)
    # The Boltzmann weight exp(cos(u)/g) gives <u^2> = g + g^2/2 + 13 g^3/24.
    assert orders(model.about({u: 0}, degree=5).moment(U**2, 2), 3) == [0, 1, Q(1, 2), Q(13, 24)]


def test_along_a_solution_known_only_numerically():
    model = sw.Langevin(
        dU - U * (1 - U) - eta(t), {eta(t) * eta(s): delta(t - s) / 10}, initial={u(0): Q(1, 5)}
    ).about()

    def closed(_, state):
        path, variance, shift = state
        return path * (1 - path), 2 * (1 - 2 * path) * variance + 0.1, (1 - 2 * path) * shift - variance

    expected = solve_ivp(closed, (0, 2), [0.2, 0, 0], rtol=1e-12, atol=1e-14, method="DOP853").y[:, -1]
    got = sw.lambdify(t, [model.background[U], model.moment(U**2, 0), model.moment(U, 1)])(2)
    np.testing.assert_allclose(got, expected, rtol=1e-8)
    assert abs(model.background[U].subs(t, 2).evalf(30) - 1 / (1 + 4 * sp.exp(-2))) < 1e-29


def test_the_solution_does_not_step_over_a_pulse():
    box = sw.Langevin(dU + U**2 - sp.Heaviside(t - 3) + sp.Heaviside(t - 3.5), None).about().background[U]
    np.testing.assert_allclose(
        sw.lambdify(t, box)([10, 3.25]), [1 / (1 / np.tanh(0.5) + 6.5), np.tanh(0.25)], rtol=1e-10
    )
    smooth = sw.Langevin(dU + U**2 - sp.exp(-100 * (t - 3.7) ** 2), None).about().background[U]
    expected = solve_ivp(
        lambda t, y: np.exp(-100 * (t - 3.7) ** 2) - y**2, (0, 10), [0], max_step=0.01, rtol=1e-12, atol=1e-15
    )
    assert sw.lambdify(t, smooth)(10) == pytest.approx(expected.y[0, -1], rel=1e-9)


def test_a_solution_that_blows_up_is_reported():
    path = sw.Langevin(dU - U**2, None, initial={u(0): 1}).about().background[U]
    assert sw.lambdify(t, path)(0.9) == pytest.approx(10, rel=1e-10)
    with pytest.raises(ValueError, match="blows up"):
        sw.lambdify(t, path)(1.5)
