import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import sftwick as sw
from tests.symbols import (
    WHITE,
    D,
    Q,
    delta,
    eta,
    f,
    g,
    gamma,
    numbers,
    orders,
    p,
    quartic,
    r,
    s,
    same,
    t,
    tau,
    two_component,
    u,
    v,
    w,
    x,
    xi,
    y,
)

U = u(t)


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (
            u,
            [
                "0.0076988722558728903564076582523",
                "0.000238820316601151333318314140117",
                "0.0000152667918892268036132898234409",
            ],
        ),
        (
            v,
            [
                "0.0076988722558728903564076582523",
                "0.000236937553203268985567031327652",
                "0.0000151806315903980456530352269324",
            ],
        ),
    ],
)
@pytest.mark.parametrize("method", ["summed", "diagrams"])
def test_the_two_component_example(field, expected, method):
    result = two_component().moment(field(0, t) * field(r, t), 4, method=method)
    for got, want in zip(orders(result.subs({r: Q(2, 5), t: 3}), 4)[::2], expected):
        assert abs(got.evalf(30) / Q(want) - 1) < 1e-25


def test_its_table_and_its_sixth_order():
    model = two_component()
    table = model.expand(u(0, t) * u(r, t), 4)
    assert [len(table.diagram_terms(n)) for n in range(5)] == [1, 0, 6, 0, 64]
    assert sp.expand(table.value() - model.moment(u(0, t) * u(r, t), 4)) == 0
    sixth = orders(model.moment(u(0, t) * u(r, t), 6), 6)[6].subs({r: Q(1, 2), t: 15})
    assert abs(sixth.evalf(30) / Q("0.00000311970120617520561265413889644") - 1) < 1e-25


def test_coloured_noise_with_a_symbolic_correlation_time():
    result = quartic({eta(t) * eta(s): sp.exp(-abs(t - s) / tau) / tau}, start=-sp.oo).moment(U**2, 2)
    top = 105 * tau**4 + 407 * tau**3 + 421 * tau**2 + 173 * tau + 24
    assert result == 1 / (1 + tau) - 3 * g * (1 + 2 * tau) / (1 + tau) ** 3 + sp.Mul(
        3, g**2, top, 1 / (1 + tau) ** 5, 1 / (tau + 3), 1 / (3 * tau + 1)
    )


@pytest.mark.parametrize("damping", [Q(3, 7), 2, 5, gamma])
def test_the_duffing_oscillator_is_boltzmann_whatever_its_damping(damping):
    equation = sp.Eq(U.diff(t, 2) + damping * U.diff(t) + U + g * U**3, eta(t))
    model = sw.Langevin(equation, {eta(t) * eta(s): 2 * damping * delta(t - s)}, start=-sp.oo)
    assert model.moment(U**2, 3) == 1 - 3 * g + 24 * g**2 - 297 * g**3
    assert model.moment(U.diff(t) ** 2, 2) == 1


def test_the_fluctuation_dissipation_theorem():
    energy = u(t) ** 2 + u(t) * v(t) / 2 + v(t) ** 2 + g * (u(t) ** 3 * v(t) + u(t) * v(t) ** 2)
    equations = [field(t).diff(t) + energy.diff(field(t)) - noise(t) for field, noise in ((u, eta), (v, xi))]
    model = sw.Langevin(equations, {n(t) * n(s): 2 * D * delta(t - s) for n in (eta, xi)}, start=-sp.oo)
    response, moment = model.response(u(tau), v(0), 3), model.moment(u(tau) * v(0), 3)
    assert all(term != 0 for term in orders(response, 3))
    assert sp.expand(D * response + moment.diff(tau)) == 0


def test_the_quartic_well_has_the_boltzmann_series_to_order_30():
    weights = [(-1) ** n / (4**n * sp.factorial(n)) for n in range(31)]
    partition, second = (
        sp.Poly([c * sp.factorial2(4 * n - 1 + extra) for n, c in enumerate(weights)][::-1], g) for extra in (0, 2)
    )
    product = sp.Poly(quartic(start=-sp.oo).moment(U**2, 30), g) * partition
    assert product.all_coeffs()[::-1][:31] == second.all_coeffs()[::-1]


def test_shot_noise_with_a_non_local_third_cumulant():
    noise = {
        eta(t) * eta(s): sp.exp(-abs(t - s) * Q(7, 2)),
        eta(t) * eta(s) * eta(p): g * Q(3, 5) * sp.exp(-(t + s + p - 3 * sp.Min(t, s, p)) * Q(7, 2)),
    }
    model = sw.Langevin(sp.Eq(U.diff(t), g * U**2 - U + eta(t)), noise, start=-sp.oo)
    for method in "summed", "diagrams":
        assert orders(model.moment(U**3 + U**2, 2, method=method), 2) == [Q(2, 9), Q(2803, 8910), Q(2563, 7290)]


@pytest.mark.parametrize("method", ["summed", "diagrams", "numeric"])
def test_a_third_cumulant_that_is_asymmetric_in_its_points(method):
    noise = {eta(t) * xi(s) * f(p): g * sp.exp(-t - 2 * s) * p}
    model = sw.Langevin([u(t).diff(t) - eta(t), v(t).diff(t) - xi(t), w(t).diff(t) - f(t)], noise)
    factor = (1 - np.exp(-1)) * (1 - np.exp(-4)) / 2 * 9 / 2
    assert numbers(model.moment(u(1) * v(2) * w(3), 1, method=method), 1)[1] == pytest.approx(factor, rel=1e-9)
    if method != "numeric":
        six = model.moment(u(1) * v(2) * w(3) * u(4) * v(5) * w(6), 2, method=method)
        other = (1 - np.exp(-4)) * (1 - np.exp(-10)) / 2 * 18
        assert numbers(six, 2)[2] == pytest.approx(4 * factor * other, rel=1e-12)


@pytest.mark.parametrize("method", ["summed", "diagrams", "numeric"])
def test_initial_cumulants_of_higher_rank(method):
    model = sw.Langevin(U.diff(t) + U, None, initial={u(1) ** 2: 2, u(1) ** 3: g}, start=1)
    np.testing.assert_allclose(
        numbers(model.moment(u(2) ** 6, 2, method=method), 2), np.array([120, 0, 10]) * np.exp(-6)
    )
    assert numbers(model.moment(u(1) ** 3, 1, method=method), 1)[1] == pytest.approx(1)


@pytest.mark.parametrize("method", ["summed", "diagrams", "numeric"])
def test_observables_integrated_over_time(method):
    # v and w are the first and second integrals of u.
    equations = [U.diff(t) + U - g * U**2 - eta(t), v(t).diff(t) - U, w(t).diff(t) - v(t)]
    model = sw.Langevin(equations, {**WHITE, eta(t): Q(1, 3)}, start=Q(1, 2))
    once, weighted = sp.Integral(U, (t, Q(1, 2), 2)), sp.Integral((2 - t) * U, (t, Q(1, 2), 2))
    nested = sp.Integral(u(s), (s, Q(1, 2), t), (t, Q(1, 2), 2))
    cases = [
        (once * weighted, v(2) * w(2)),
        (nested * u(1), w(2) * u(1)),
        (sp.Integral(U, (t, 2, 1)) * u(3), (v(1) - v(2)) * u(3)),
    ]
    for integrated, plain in cases:
        got, want = numbers(model.moment(integrated, 1, method=method), 1), numbers(model.moment(plain, 1), 1)
        np.testing.assert_allclose(got, want, rtol=1e-8)


def test_green_kubo():
    model = sw.Langevin(U.diff(t) + gamma * U - 1 - eta(t), WHITE, start=-sp.oo)
    assert model.cumulant([u(0), sp.Integral(U, (t, 0, sp.oo))], 0) == 1 / gamma**2
    assert model.cumulant([u(0), sp.Integral(U, (t, -sp.oo, 0))], 0) == 1 / gamma**2
    with pytest.raises(ValueError, match="diverges"):
        model.moment(sp.Integral(U, (t, 0, sp.oo)), 0)


def test_geometric_brownian_motion_in_both_calculi():
    for calculus, expected in ("ito", 1), ("stratonovich", 1 + g**2 * t + g**4 * t**2 / 2):
        assert (
            sw.Langevin(U.diff(t) - g * U * eta(t), WHITE, initial={u(0): 1}, calculus=calculus).moment(U, 2)
            == expected
        )


def test_the_stratonovich_drift_of_a_kernel_written_with_abs():
    field, noise = u(x, t), {eta(x, t) * eta(y, s): delta(t - s) * (1 + abs(x - y)) * sp.exp(-abs(x - y))}
    model = sw.Langevin(field.diff(t) - eta(x, t).diff(x) * field, noise, initial={u(x, 0): 1}, calculus="stratonovich")
    assert model.moment(field, 2) == 1 + t / 2 + t**2 / 8


def test_noise_on_the_sphere_and_a_range_that_changes_with_time():
    a, b, c, d = sp.symbols("theta phi theta2 phi2", real=True)
    cosine = sp.cos(a) * sp.cos(c) + sp.sin(a) * sp.sin(c) * sp.cos(b - d)
    model = sw.Langevin(
        u(a, b, t).diff(t) - eta(a, b, t), {eta(a, b, t) * eta(c, d, s): sp.legendre(2, cosine) * delta(t - s)}
    )
    assert same(model.moment(u(0, 0, t) * u(r, 1, t), 0), t * sp.legendre(2, sp.cos(r)))
    spreading = {eta(x, t) * eta(y, s): sp.exp(-((x - y) ** 2) / (1 + t)) * delta(t - s)}
    result = sw.Langevin(u(x, t).diff(t) - eta(x, t), spreading).moment(u(0, 2) * u(r, 2), 0)
    assert sw.lambdify(r, result)(1.5) == pytest.approx(quad(lambda t: np.exp(-2.25 / (1 + t)), 0, 2)[0], rel=1e-9)


def test_rates_that_coincide():
    model = quartic({eta(t) * eta(s): sp.exp(-abs(t - s) / tau)})
    symbolic, equal = model.moment(U**2, 1), model.subs(tau, 1).moment(U**2, 1)
    assert symbolic.subs(tau, 1) is sp.nan
    assert sw.lambdify((g, t, tau), symbolic)(1, 1.5, 1) == pytest.approx(
        float(equal.subs({g: 1, t: Q(3, 2)})), rel=1e-10
    )


def test_a_symbolic_matrix_and_complex_rates():
    a, b = sp.symbols("a b")
    model = sw.Langevin([U.diff(t) + gamma * U - a * v(t) - eta(t), v(t).diff(t) + v(t) - b * U + g * U**2], WHITE)
    symbolic = model.moment(U**2 * v(t), 1)
    for values in {gamma: 2, a: 1, b: -3}, {gamma: 2, a: Q(1, 3), b: 1}:
        np.testing.assert_allclose(
            numbers(symbolic, 1, {**values, t: 1}), numbers(model.subs(values).moment(U**2 * v(t), 1), 1, {t: 1})
        )
    rotating = sw.Langevin(U.diff(t) + (1 + 2 * sp.I) * U - eta(t), WHITE).moment(U**2, 0)
    assert sw.lambdify(t, rotating)(1) == pytest.approx((1 - np.exp(-2 - 4j)) / (1 + 2j))


def test_eigenvalues_without_a_closed_form_give_any_precision():
    matrix, fields = sp.Matrix([[-1, 3, 0], [0, -2, 1], [Q(-1, 2), 0, Q(-3, 2)]]), sp.Matrix([u(t), v(t), w(t)])
    model = sw.Langevin(sp.Eq(fields.diff(t), matrix * fields + sp.Matrix([eta(t), 0, 0])), WHITE, start=-sp.oo)
    unknown = sp.Matrix(3, 3, lambda i, j: sp.Symbol(f"c{min(i, j)}{max(i, j)}"))
    lyapunov = sp.solve(list(matrix * unknown + unknown * matrix.T + sp.diag(2, 0, 0)))
    assert abs(model.moment(u(0) * w(0), 0).evalf(50) / lyapunov[unknown[0, 2]] - 1) < 1e-49


def test_constants_and_the_free_propagators():
    model = sw.Langevin([U.diff(t) + U - v(t), v(t).diff(t) + 2 * v(t) - eta(t)], WHITE, start=-sp.oo)
    assert (model.moment(3, 1), model.cumulant([U, 3], 0), model.moment(0, 0)) == (3, 0, 0)
    assert model.R.subs({t: 1, s: 0}) == sp.Matrix([[sp.exp(-1), sp.exp(-1) - sp.exp(-2)], [0, sp.exp(-2)]])
    assert model.moment(sp.Matrix([U, v(t)]) * sp.Matrix([[U, v(t)]]), 0) == model.C.subs(s, t)
    assert model.R.subs({t: 0, s: 0}) == sp.zeros(2)
    assert model.C.subs(s, t) == sp.Matrix([[1, 1], [1, 3]]) / 6
    assert len(sw.Langevin(U.diff(t) + s * U - eta(t), WHITE).R.free_symbols) == 3


def test_the_action_gives_the_same_diagrams_through_the_wick_calculus():
    model = quartic()
    phi = sw.Field("phi")
    assert sw.compute_moment(phi(t) * phi(s), model.action, 2).total == model.expand(U * u(s), 2).total
    explicit = model.expand(u(1) ** 2, 1).diagram_terms(1)[0]
    cache = sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=2))
    value, _ = sw.integrate_diagrams([explicit.build_integrand({g: 1})], 1, None, cache)
    assert value == pytest.approx(float(explicit.value.subs(g, 1)), rel=1e-9)


def test_a_response_between_positions_carries_its_delta():
    model = two_component()
    assert same(model.response(u(x, 2), u(y, 1), 2), delta(x - y) * model.response(u(x, 2), u(x, 1), 2))


def test_the_nodes_of_a_table_have_their_coupling_outside():
    model = quartic({eta(t) * eta(s): sp.exp(-((t - s) ** 2))})
    first_order = model.expand(u(t) ** 2, 1).value().coeff(g)
    assert isinstance(first_order, sw.DiagramIntegral)
    assert not first_order.has(g)
