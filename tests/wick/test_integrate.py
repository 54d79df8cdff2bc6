"""The numerical interface, against the exact integrator and against formulas."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import sftwick as sw
from tests.hunt.families.reported_errors import RULES, asymmetric_model
from tests.symbols import (
    WHITE,
    Q,
    cubic_theory,
    eta,
    f,
    g,
    orders,
    s,
    t,
    u,
    v,
    x,
    y,
)

phi, psi, OBSERVABLE, CUBIC = cubic_theory()
TABLE = sw.compute_moment(OBSERVABLE, CUBIC, 4)
PAPER = np.array([[[0, 0], [0, 1]], [[0, 1], [0, 0]]])
field, kick = sw.Field("phi"), sw.Field("psi", "response")
SOURCE = sw.Action([sw.Vertex([kick], "h")])


def paper_cache(module=np):
    return sw.PropagatorCache(
        sw.PropagatorModel(
            lambda t, s: module.exp(s - t), lambda x, t, y, s: 0.05 * module.exp(-abs(t - s) / 0.3 - abs(x - y)), 2
        )
    )


def integrands(order):
    return [term.build_integrand({"F": -1j * PAPER}, {"a": 0, "b": 0}) for term in TABLE.diagram_terms(order)]


def scalar(observable, t_f, action=None, values=None, positions=None, method="auto", rtol=None, **model):
    terms = sw.compute_moment(observable, action or sw.Action([]), int(bool(action))).diagram_terms(int(bool(action)))
    cache = sw.PropagatorCache(sw.PropagatorModel(**{"A": -1, "sigma2": 1, **model}))
    return sw.integrate_diagrams(
        [term.build_integrand(values) for term in terms], t_f, positions, cache, method=method, rtol=rtol
    )[0]


@pytest.mark.parametrize("module", [np, math])
def test_the_example_at_a_long_time(module):
    value, error = sw.integrate_diagrams(integrands(4), 15, {"x": 0, "y": 0.5}, paper_cache(module), rtol=1e-6)
    assert abs(value - 2.32788537121156e-5) < error < 1e-6 * value


def assert_covered(arguments, exact, rtol, **options):
    value, error = sw.integrate_diagrams(*arguments, rtol=rtol, **options)
    assert abs(value - exact) <= error <= rtol * abs(value)


def test_the_reported_error_covers_the_true_one_where_diagrams_cancel():
    # Sobol points take a minute here, for the sum is far smaller than its terms.
    arguments, exact = asymmetric_model(0)
    for rtol in 1e-2, 1e-5, 1e-9:
        assert_covered(arguments, exact, rtol, method="gauss")


def test_the_reported_error_covers_the_true_one_after_more_sobol_points():
    assert_covered(*asymmetric_model(1), 1e-3, method="qmc")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_reported_error_covers_the_true_one(seed):
    arguments, exact = asymmetric_model(seed)
    for method, rtol in RULES:
        assert_covered(arguments, exact, rtol, method=method, seed=seed)
    coarse, fine = (sw.integrate_two_point_qmc(*arguments, n_samples=n, seed=seed) for n in (2**10, 2**15))
    assert all(abs(value - exact) <= 5 * error for value, error in (coarse, fine))
    # Plain Monte Carlo would gain the square root of 32.
    assert fine[1] < coarse[1] / 32**0.5


def test_the_mpmath_rule():
    model = sw.Langevin(
        [u(t).diff(t) + u(t) - g * v(t) ** 2 - eta(t), v(t).diff(t) + 2 * v(t) - u(t) - g * u(t) * v(t)],
        WHITE,
        start=Q(1, 2),
    )
    exact = orders(model.moment(v(Q(5, 8)), 1), 1)[1].evalf(40)
    terms = sw.compute_moment_numerical(phi(1, "x"), CUBIC, 1, {"F": -1j * PAPER}).diagram_terms(1)
    cache = sw.PropagatorCache(
        sw.PropagatorModel(n_components=2, t_min=0.5, A=[[-1, 0], [1, -2]], sigma2=[[2, 0], [0, 0]])
    )
    value, error = sw.integrate_diagrams(terms, 0.625, None, cache, method="mpmath", rtol=1e-16)
    assert abs(sp.Float(value, 40) - exact) < error < 1e-16 * value
    precise = scalar(field("x") ** 2, 1, method="mpmath", rtol=1e-18, A=None, R_time=lambda t, s: mpmath.exp(s - t))
    assert abs(sp.Float(precise, 40) - ((1 - sp.exp(-2)) / 2).evalf(40)) < 1e-18
    with pytest.warns(sw.AccuracyWarning, match="R_time works in doubles"):
        assert scalar(
            field("x") ** 2, 1, method="mpmath", rtol=1e-18, A=None, R_time=lambda t, s: np.exp(s - t)
        ) == pytest.approx(float(precise))


def test_one_cache_serves_later_times_and_calls_nothing_outside_them():
    seen = []

    def noise(x, t, y, s):
        seen.extend([np.min(t), np.min(s), np.max(t), np.max(s)])
        return np.exp(-abs(t - s)) * np.exp(-((x - y) @ (x - y)) / (1 + t + s))

    cache = sw.PropagatorCache(sw.PropagatorModel(lambda t, s: 1, noise, t_min=0.75))
    for end in 1, 6:
        expected = 2 * quad(lambda t: quad(lambda s: np.exp(s - t - 5 / (1 + t + s)), 0.75, t)[0], 0.75, end)[0]
        assert cache.C([0, 0], end, [1, 2], end)[0, 0] == pytest.approx(expected, rel=1e-9)
        assert 0.75 <= min(seen) < max(seen) <= end


@pytest.mark.parametrize(("later", "expected"), [(0.5, 0), (1, 0), (2, -1j * np.exp(-1))])
def test_theta_and_the_phase_between_externals(later, expected):
    assert scalar(field("x") * kick("y"), {"x": later, "y": 1}) == pytest.approx(expected)
    assert scalar(field("x") * kick("y"), {"x": later, "y": 1}, positions={"x": 0, "y": 1}) == 0


def test_white_noise_a_given_correlation_and_the_stationary_state():
    assert scalar(field("x") ** 2, 3) == pytest.approx(-np.expm1(-6) / 2, rel=1e-10)
    assert scalar(field("x") ** 2, 400, A=0) == pytest.approx(400, rel=1e-10)
    assert scalar(field("x") * field("y"), {"x": 0, "y": 2}, t_min=-np.inf) == pytest.approx(np.exp(-2) / 2, rel=1e-8)
    assert scalar(field("x") ** 4, 1, sigma2=None, C=lambda x, t, y, s: np.minimum(t, s) / 2) == pytest.approx(0.75)
    assert scalar(field("x") ** 2, 1, sigma2=lambda t, D=2, w=3: D * t) == pytest.approx((1 + np.exp(-2)) / 2)


def test_a_third_cumulant_is_permuted_with_its_points():
    def kernel(x1, t1, x2, t2, x3, t3):
        tensor = np.zeros((2, 2, 2), dtype=complex)
        tensor[0, 1, 1] = 1j * (1 + x1) * t2 * np.exp(-t3) / 6
        return tensor

    action = sw.Action([sw.Vertex([psi] * 3, "K", local=False)])
    (term,) = sw.compute_moment([phi(1, "x"), phi(0, "y"), phi(1, "z")], action, 1).diagram_terms(1)
    cache = sw.PropagatorCache(sw.PropagatorModel(lambda t, s: 1, 0, 2))
    value, _ = sw.integrate_diagrams(
        [term.build_integrand({"K": kernel})], {"x": 1, "y": 2, "z": 3}, {"x": 5, "y": 7, "z": 9}, cache
    )
    assert value == pytest.approx(8 * 2 * (-np.expm1(-3) / 2 - 4.5 * np.expm1(-1)) / 6, rel=1e-8)
    equal_time = sw.Action([sw.Vertex([kick] * 3, "K")])
    assert scalar(field("x") ** 3, 2, equal_time, {"K": 1j / 6}, A=0) == pytest.approx(2)


def test_couplings_that_depend_on_position_and_time():
    z = sp.Symbol("z")
    assert scalar(field("x"), 1, SOURCE, {"h": lambda x, t: -1j * x * t}, {"x": 3}) == pytest.approx(3 * np.exp(-1))
    stretched = sw.Action.from_expr(sp.Integral(-sp.I * f(2 * z) * kick(z), z))
    assert scalar(field("x"), 1, stretched, {"f": lambda t: t}) == pytest.approx(2 * np.exp(-1))
    pulse = scalar(field("x"), 5, SOURCE, {"h": lambda x, t: -5j * (2.8 < t < 2.9)})
    assert pulse == pytest.approx(5 * (np.exp(-2.1) - np.exp(-2.2)), rel=1e-8)
    assert scalar(field("x") ** 2, 5, sigma2=lambda t: 1.0 * (t > 4.99)) == pytest.approx(
        -np.expm1(-0.02) / 2, rel=1e-8
    )


def test_coordinates_and_limits_in_the_observable():
    near = {"sigma2": lambda x, t, y: np.exp(-((x - y) ** 2))}
    assert scalar(field((0, t)) * field((2, t)), 1, **near) == pytest.approx(-np.expm1(-2) / 2 * np.exp(-4))
    along = quad(lambda t: (np.exp(t - 1) - np.exp(-t - 1)) / 2, 0, 1)[0]
    reversed_limits = sp.Integral(field((2, t)), (t, 1, 0)) * field((x, s))
    assert scalar(reversed_limits, 1, positions={"x": 0}, **near) == pytest.approx(-along * np.exp(-4))


def test_twenty_dense_components():
    size, generator = 20, np.random.default_rng(0)
    linear, tensor = generator.normal(size=(size, size)) / 8 - np.eye(size), generator.normal(size=(size,) * 3)
    _, _, observable, action = cubic_theory(size)
    cache = sw.PropagatorCache(sw.PropagatorModel(n_components=size, A=linear, sigma2=1))
    terms = sw.compute_moment_numerical(observable, action, 2, {"F": -1j * tensor}, {"a": 0, "b": 1}).diagram_terms(2)
    value, _ = sw.integrate_diagrams(terms, 0.5, None, cache)
    symmetric = tensor + tensor.transpose(0, 2, 1)

    def hierarchy(_, state):
        c, mean, third, second = (
            part.reshape((size,) * n)
            for part, n in zip(np.split(state, np.cumsum([size**2, size, size**3])), (2, 1, 3, 2))
        )
        skew = np.einsum("ad,dbc->abc", linear, third) + np.einsum("ade,db,ec->abc", symmetric, c, c, optimize=True)
        wide = linear @ second + np.einsum("ade,deb->ab", tensor, third) + np.einsum("ade,d,eb->ab", symmetric, mean, c)
        rates = (
            linear @ c + c @ linear.T + np.eye(size),
            linear @ mean + np.tensordot(tensor, c),
            skew + skew.transpose(1, 2, 0) + skew.transpose(2, 0, 1),
            wide + wide.T,
        )
        return np.concatenate([rate.ravel() for rate in rates])

    end = solve_ivp(
        hierarchy, (0, 0.5), np.zeros(2 * size**2 + size + size**3), rtol=1e-11, atol=1e-13, method="DOP853"
    ).y[:, -1]
    assert value == pytest.approx(end[-(size**2) + 1] + end[size**2] * end[size**2 + 1], rel=1e-8)
    np.testing.assert_allclose(
        sw.PropagatorCache(sw.PropagatorModel(A=linear[:2, :2], sigma2=1, n_components=2)).R(2, 1), expm(linear[:2, :2])
    )


def test_coupling_sums_and_dropping_vanishing_diagrams():
    flags, values = {"iso_R": True, "iso_C": True}, ({"F": -1j * PAPER}, {"a": 0, "b": 0})
    full = sw.compute_moment(OBSERVABLE, CUBIC, 4, **flags)
    sums = [term.evaluate_coupling(*values) for term in full.diagram_terms(4)]
    kept = sw.compute_moment_numerical(OBSERVABLE, CUBIC, 4, *values, **flags).diagram_terms(4)
    assert [term.evaluate_coupling() for term in kept] == [value for value in sums if value != 0] != sums
    assert sw.integrate_diagrams(kept, 3, {"x": 0, "y": 0.4}, paper_cache(), rtol=1e-6)[0] == pytest.approx(
        1.52667918892e-5, rel=1e-6
    )
    (tadpole,) = sw.compute_moment(phi(0, "x"), CUBIC, 1).diagram_terms(1)
    np.testing.assert_allclose(tadpole.evaluate_coupling({"F": -1j * PAPER}), (PAPER + PAPER.transpose(0, 2, 1)) / 2)


def test_an_integrand_can_be_called():
    (term,) = sw.compute_moment(phi(0, "x"), CUBIC, 1).diagram_terms(1)
    integrand = term.build_integrand({"F": -1j * PAPER})
    cache = sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=2, n_components=2))
    values = [integrand({term.integration_vars[0]: time}, 2, None, cache) for time in (0.5, 3)]
    assert values == pytest.approx([-np.exp(-1.5) * np.expm1(-1), 0])
    with pytest.raises(ValueError, match="entry for each of"):
        integrand({}, 2, None, cache)


def test_warnings():
    with pytest.warns(UserWarning, match="F has a phase that no real equation gives"):
        TABLE.diagram_terms(2)[0].build_integrand({"F": PAPER}, {"a": 0, "b": 0})
    with pytest.warns(sw.AccuracyWarning, match="did not reach the tolerance 1.0e-15"):
        scalar(field("x") ** 2, 1, method="gauss", rtol=1e-15)


def run(values=None, indices=None, positions=None, terms=None, cache=None, **options):
    built = [
        t.build_integrand(values or {"F": -1j * PAPER}, indices or {"a": 0, "b": 0})
        for t in terms or TABLE.diagram_terms(2)
    ]
    return sw.integrate_diagrams(built, 1, positions or {"x": 0, "y": 1}, cache or paper_cache(), **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: run({"F": np.ones((3, 3, 3))}), r"F must have shape \(2, 2, 2\), but has shape \(3, 3, 3\)"),
        (lambda: run({"F": -1j * PAPER, "G": 1}), "unknown coupling 'G'"),
        (lambda: TABLE.diagram_terms(2)[0].build_integrand({}, {"a": 0, "b": 0}), "coupling F has no value"),
        (lambda: run(indices={"a": 0}), "index b has no value"),
        (lambda: run(indices={"a": 0, "b": 2}), "index b must be from 0 to 1"),
        (lambda: run(indices={"a": 0, "b": 0, "c": 0}), "unknown index 'c'"),
        (lambda: run({"F": -1j * PAPER, "a": 1}), "wrong dict"),
        (lambda: run(positions={"x": 0}), "point 'y' has no entry"),
        (lambda: run(positions={"x": 0, "Y": 1}), "unknown point 'Y'"),
        (lambda: run({"F": lambda x, t: np.full((2, 2, 2), np.nan)}), "coupling F is NaN"),
        (lambda: run({"F": lambda x, t: np.ones(3)}), "coupling F must be of shape"),
        (lambda: run(method="simpson"), "method must be"),
        (lambda: run(cache=sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=1, n_components=3))), "the model has 3"),
        (
            lambda: run(terms=sw.compute_moment(OBSERVABLE, CUBIC, 2, ito=False).diagram_terms(2)),
            'calculus="stratonovich"',
        ),
        (
            lambda: run(
                terms=sw.compute_moment(OBSERVABLE, CUBIC, 2, iso_R=True).diagram_terms(2),
                cache=sw.PropagatorCache(sw.PropagatorModel(A=np.diag([-1, -2]), sigma2=1, n_components=2)),
            ),
            "iso_R=True, which does not hold",
        ),
        (lambda: scalar(field("x") ** 2, 1, kappa2=lambda x, t, y, s: np.nan * t), "kappa2 is NaN"),
        (lambda: scalar(field("x") ** 2, 1, kappa2=lambda x, t, y, s: np.exp(s - t)), "kappa2 is asymmetric"),
        (lambda: scalar(field("x") ** 2, 1, t_min=2), "before the start"),
        (lambda: scalar(field("x") ** 2, 1, A=0, t_min=-np.inf), "no stationary state"),
        (lambda: scalar(field("x") ** 2 - sw.Field("v")("x") ** 2, 1), "one field"),
        (lambda: scalar(sp.Integral(field(t), (t, 0, sp.oo)) * field("x"), 1), "finite upper limit"),
        (lambda: scalar(sp.Integral(field((y, t)) ** 2, (y, 0, 5), (t, 0, 1)), 1), "integral over space"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask()
