from functools import partial

import numpy as np
import pytest
import sympy as sp
from scipy.special import erfi, gamma

import sftwick as sw
from tests.oracles import gaussian_noise
from tests.symbols import Q, delta, eta, g, quartic, s, t, u, v, xi

LAG = abs(t - s)


def noise(kernel):
    return {eta(t) * eta(s): kernel}


def check_honest(expr, exact, rtol=1e-8):
    """The one node in the expression meets the tolerance, and its error covers the true one."""
    (node,) = expr.atoms(sw.DiagramIntegral)
    value, error = node.estimates(node.recipe, node.values, rtol)
    factor = float(expr / node)
    assert abs(factor * value - exact) <= abs(factor) * error <= rtol * abs(exact)


@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        (LAG**-0.3, gamma(0.7)),
        (LAG ** Q(-99, 100), gamma(0.01)),
        (-sp.log(LAG), np.euler_gamma),
        (abs(LAG - 1) ** Q(-1, 2), np.sqrt(np.pi) * (1 + erfi(1)) / np.e),
        (sp.Max(1 - LAG, 0), 1 / np.e),
    ],
)
def test_a_stationary_variance_is_the_laplace_transform_of_the_kernel(kernel, exact):
    check_honest(quartic(noise(kernel), start=-sp.oo).moment(u(0) ** 2, 0), exact)


def test_fractional_brownian_motion():
    model = quartic(noise(abs(t) ** Q(3, 5) + abs(s) ** Q(3, 5) - LAG ** Q(3, 5)))
    correlation = partial(gaussian_noise.fractional_correlation, 0.3, 1.0)
    exact = gaussian_noise.quartic_first_order(correlation, [], 1.0, 1.0, 0.5)
    check_honest(model.moment(u(1) * u(Q(1, 2)), 1).coeff(g), exact, 1e-7)


def test_a_rate_that_changes_with_white_noise_beside():
    # R(t, s) = (1 + s)/(1 + t), so the variance at t = 1 is 1/4 of the integral of (1 + v)(1 + w) kappa(v, w).
    model = sw.Langevin(u(t).diff(t) + u(t) / (1 + t) - eta(t), noise(1 / sp.sqrt(LAG) + 3 * delta(t - s)))
    coloured = 2 * sp.integrate((1 + t) * (2 * (1 + t) * sp.sqrt(t) - 2 * t ** Q(3, 2) / 3), (t, 0, 1))
    check_honest(model.moment(u(1) ** 2, 0), float(coloured + 7) / 4, 1e-7)


@pytest.mark.parametrize("stationary", [False, True])
def test_a_noise_that_drives_a_second_field_with_a_delay(stationary):
    # xi(t) = eta(t - 3/4), so the kinks differ on the two sides of t = s.
    def triangle(lag):
        return sp.Max(1 - abs(lag), 0)

    covariances = {eta(t) * eta(s): triangle(t - s), xi(t) * xi(s): triangle(t - s)}
    covariances[eta(t) * xi(s)] = triangle(t - s + Q(3, 4))
    equations = [u(t).diff(t) + u(t) - eta(t), v(t).diff(t) + 3 * v(t) - xi(t)]
    model = sw.Langevin(equations, covariances, start=-sp.oo if stationary else 0)
    for first, second in (1, 2), (2, 1):
        exact = gaussian_noise.mode_correlation(
            lambda lag: np.maximum(1 - abs(lag + 0.75), 0), [0.25, 0.75, 1.75], 1, 3, first, second, stationary
        )
        assert sw.lambdify((), model.moment(u(first) * v(second), 0))() == pytest.approx(exact, rel=1e-8)


def test_multiplicative_noise():
    model = sw.Langevin(u(t).diff(t) + u(t) - g * u(t) * eta(t), noise(1 / sp.sqrt(LAG)), initial={u(0): 1})
    assert sw.lambdify((), model.moment(u(2), 2).coeff(g, 2))() == pytest.approx(4 / 3 * 2**1.5 / np.e**2, rel=1e-8)


def test_float_and_a_derivative_by_the_exponent():
    power = sp.Symbol("a", positive=True)
    variance = quartic(noise(LAG ** (power - 1)), start=-sp.oo).moment(u(0) ** 2, 0)
    assert float(variance.subs(power, Q(1, 2))) == pytest.approx(np.sqrt(np.pi), rel=1e-11)
    slope = float(sp.gamma(power).diff(power).subs(power, Q(1, 2)))
    assert sw.lambdify(power, variance.diff(power))(0.5) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize("kernel", [1 / LAG, LAG ** Q(-3, 2), 1 / (t * s), 1 / abs(LAG - 1)])
def test_what_is_not_integrable_is_refused(kernel):
    with pytest.raises(ValueError, match="not integrable"):
        sw.lambdify((), quartic(noise(kernel)).moment(u(2) ** 2, 0))()


def test_two_powers_that_doubles_cannot_tell_apart_warn_with_an_honest_error():
    variance = quartic(noise(LAG ** Q(-99, 100) + LAG ** Q(-98, 100)), start=-sp.oo).moment(u(0) ** 2, 0)
    with pytest.warns(sw.AccuracyWarning) as caught:
        value = sw.lambdify((), variance)()
    assert abs(value - gamma(0.01) - gamma(0.02)) < float(str(caught[0].message).split("+- ")[1].split(",")[0])
