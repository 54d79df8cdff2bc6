"""Input at the edge of what is covered: it is read rightly, or refused by name."""

import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy import stats

import sftwick as sw
from sftwick import limits
from tests.symbols import WHITE, Q, cubic_theory, delta, eta, f, g, numbers, p, r, s, t, u, x, y

U, H, n = u(t), u(x, t), sp.Symbol("n")
LINE = {eta(x, t) * eta(y, s): 2 * delta(x - y) * delta(t - s)}
phi, psi = sw.Field("phi"), sw.Field("psi", "response")


def relaxing(extra=0, noise=WHITE, **options):
    return sw.Langevin(U.diff(t) + U - eta(t) + extra, noise, **options)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: sw.Langevin(H.diff(t) - sp.Derivative(H, (x, Q(5, 2))) - eta(x, t), LINE),
        lambda: sw.Langevin(H.diff(t) - sp.Derivative(H**2, (x, 1.5)) - eta(x, t), LINE),
        lambda: sw.Langevin(H.diff(t) - sp.Derivative(eta(x, t), (x, n)), LINE),
        lambda: relaxing(sp.Derivative(U, (t, Q(1, 2)))),
        lambda: relaxing().moment(sp.Derivative(U, (t, Q(1, 2))), 0),
        lambda: relaxing(initial={sp.Derivative(U, (t, Q(1, 2))).subs(t, 0): 1}),
        lambda: sw.Wick(sp.Derivative(phi(x), (x, Q(1, 2))) * phi(y)),
    ],
)
def test_fractional_derivatives_are_refused(ask):
    with pytest.raises(ValueError, match="whole number"):
        ask()


@pytest.mark.parametrize(
    "ask",
    [
        lambda X: relaxing(start=X),
        lambda X: relaxing().moment(u(X), 0),
        lambda X: relaxing(stats.WienerProcess("W")(t)),
    ],
)
def test_a_random_variable_is_not_taken_for_a_constant(ask):
    with pytest.raises(ValueError, match=r"sympy\.stats"):
        ask(stats.Uniform("X", 1, 2))


@pytest.mark.parametrize("ends", [(0, sp.oo), (-sp.oo, sp.oo), (1, 3)])
def test_a_dirac_comb_is_refused(ends):
    time = sp.Symbol("t", positive=True)
    with pytest.raises(ValueError, match="is a kick"):
        sw.Langevin(u(time).diff(time) + u(time) - sp.Sum(delta(time - n), (n, *ends)), None)
    with pytest.raises(ValueError, match="translation"):
        sw.Langevin(H.diff(t) - H.diff(x, 2) - sp.Sum(delta(x - n), (n, *ends)), None).moment(H, 0)


def test_sums_over_the_components_of_a_field_in_space():
    field, kick, (i, j) = sw.Field("phi", n_components=3), sw.Field("eta", n_components=3), sp.symbols("i j")
    own, square = field(i, (x, t)), sp.Sum(field(j, (x, t)) ** 2, (j, 0, 2))
    assert square.doit() == sum(field(a, (x, t)) ** 2 for a in range(3))
    noise = {kick(i, (x, t)) * kick(j, (y, s)): 2 * sp.KroneckerDelta(i, j) * delta(x - y) * delta(t - s)}
    model = sw.Langevin(own.diff(t) - own.diff(x, 2) + own + g * own * square - kick(i, (x, t)), noise, start=-sp.oo)
    np.testing.assert_allclose(numbers(model.moment(square, 1), 1), [3 / 2, -15 / 8], rtol=1e-7)
    triangle = sp.Sum(field(i, (x, t)) * field(j, (x, t)), (j, 0, i), (i, 0, 2))
    assert numbers(model.moment(triangle, 0), 0) == pytest.approx([3 / 2], rel=1e-7)


def test_a_position_may_be_typed_as_a_tuple():
    field, kernel = u((x, y), t), sp.exp(-abs(x - r) - 2 * abs(y - p)) * delta(t - s)
    model = sw.Langevin(sp.Derivative(field, t) + field - eta((x, y), t), {eta((x, y), t) * eta((r, p), s): kernel})
    assert sp.expand(model.moment(u((0, 0), t) * u(1, 1, t), 0) - (1 - sp.exp(-2 * t)) * sp.exp(-3) / 2) == 0


def test_a_bare_function_as_initial_value():
    assert relaxing(initial={u: 3}, start=1).moment(u(2), 0) == 3 / sp.E
    assert sw.Langevin(H.diff(t) + H, None, initial={u: sp.sin(x)}).moment(u(2, 1), 0) == sp.sin(2) / sp.E
    pair = sw.Field("w", n_components=2)
    assert sw.Langevin(pair(n, t).diff(t) + pair(n, t), None, initial={pair: 2}).moment(pair(1, 1), 0) == 2 / sp.E
    with pytest.raises(ValueError, match="twice"):
        relaxing(initial={u: 1, u(0): 2})


@pytest.mark.parametrize(
    ("force", "background", "degree", "expected"),
    [
        (U * abs(U), -2, 3, -4 + 4 * U - U**2),
        (U * abs(U), 0, 1, 0),
        (abs(U) ** 3 + U * sp.conjugate(U), 0, 2, U**2),
        (sp.re(U) + sp.im(U) + sp.sign(U), 1, 2, 2 + U),
        (sp.Max(U, 2 * U - 1) + sp.Heaviside(U - 5) + sp.Min(U, 0), 2, 2, 3 + 2 * U),
        (sp.Piecewise((U**2, (U > 0) & (U < 3)), (7, True)), 1, 2, 1 + 2 * U + U**2),
        (sp.Piecewise((-U, U < 1), (-1 / U, True)) + sp.Min(1, sp.Max(U, -1)), 0, 2, 0),
        (sp.Max(abs(U) - 1, 0), -3, 2, 2 - U),
        (sp.tanh(U), 0, 21, sp.series(sp.tanh(n), n, 0, 22).removeO().subs(n, U)),
        (abs(U), n, 2, n * sp.sign(n) + U * sp.sign(n)),
    ],
)
def test_taylor_series_of_kinked_drifts(force, background, degree, expected):
    (equation,) = sw.Langevin(U.diff(t) - force, None).about({u: background}, degree=degree).equations
    assert sp.expand(equation.rhs - expected) == 0


@pytest.mark.parametrize(
    ("force", "background", "degree"),
    [
        (abs(U), 0, 1),
        (U * abs(U), 0, 2),
        (sp.Heaviside(U - 1), 1, 1),
        (sp.Max(U, 0), 0, 1),
        (sp.Max(abs(U) - 1, 0), 1, 1),
        (sp.Piecewise((-U, abs(U) < 1), (-sp.sign(U), True)), -1, 1),
        (sp.atan2(U, -1), 0, 1),
        (abs(sp.sqrt(U)), -1, 1),
        (sp.I * abs(U), 0, 1),
        (U * abs(U), sp.sin(t), 3),
        (sp.sign(U), sp.sin(t), 1),
    ],
)
def test_no_taylor_series_is_made_up(force, background, degree):
    with pytest.raises(ValueError, match="no Taylor series"):
        sw.Langevin(U.diff(t) - force, None).about({u: background}, degree=degree)


def test_quadratic_drag_about_a_moving_background():
    (equation,) = sw.Langevin(U.diff(t) + U * abs(U), None).about({u: sp.sin(t)}, degree=2).equations
    expected = -sp.cos(t) - sp.sign(sp.sin(t)) * (sp.sin(t) + U) ** 2
    assert sp.expand(equation.rhs - expected) == 0


def test_high_powers_are_not_multiplied_out_pair_by_pair():
    assert sp.expand(relaxing((1 + g) ** 60 * U**3, start=-sp.oo).moment(U**2, 1) - 1 + 3 * (1 + g) ** 60) == 0
    model = sw.Langevin(H.diff(t) - H.diff(x, 2) + H + g * H**13 - eta(x, t), LINE, start=-sp.oo)
    assert numbers(model.self_energy(u, u, 0, 1, k=0), 1)[1] == pytest.approx(-13 * 10395 / 2**6, rel=1e-6)


def test_many_identical_vertices():
    action = sw.Action([sw.Vertex([psi, psi], "K", local=False)])
    (term,) = sw.compute_moment(phi(x) ** 20, action, 10).diagram_terms(10)
    assert term.multiplicity == sp.factorial(20)


SOME = sw.Field("w", n_components=3000)
MANY = sw.Field("w", n_components=10**7)


@pytest.mark.parametrize(
    ("ask", "limit"),
    [
        (lambda: relaxing(U**10**6), limits.DEGREE),
        (lambda: relaxing(((1 + U) ** 100 + 1) ** 100), limits.DEGREE),
        (lambda: relaxing((1 + g) ** 10**6 * U), limits.DEGREE),
        (lambda: relaxing(sp.cos(t) ** 10**4), limits.DEGREE),
        (lambda: relaxing(U**g).subs(g, 10**7), limits.DEGREE),
        (lambda: relaxing(sp.Sum(1 / (1 + n**3 + sp.sin(n)), (n, 1, 10**7))), limits.TERMS),
        (lambda: sw.Langevin(SOME(n, t).diff(t) - sp.Sum(SOME(p, t), (p, 0, 2999)), None), limits.ENTRIES),
        (lambda: relaxing().moment(U**10**6, 0), limits.DEGREE),
        (lambda: relaxing().about({u: 0}, degree=10**6), limits.DEGREE),
        (lambda: sw.Wick(phi(x) ** 10**6), limits.DEGREE),
        (lambda: sw.Action.from_expr(sp.Integral(psi(x) * phi(x) ** 10**6, x)), limits.DEGREE),
        (lambda: relaxing(sp.Derivative(U, (t, 10**5))), limits.DERIVATIVE),
        (lambda: sw.Wick(sp.Derivative(phi(x), (x, 10**5))), limits.DERIVATIVE),
        (lambda: sw.Langevin(MANY(n, t).diff(t), None), limits.COMPONENTS),
        (lambda: sw.PropagatorModel(A=-1, sigma2=1, n_components=10**7), limits.COMPONENTS),
        (lambda: relaxing(sp.Sum(f(t + n), (n, 1, 10**9))), limits.TERMS),
        (lambda: relaxing((g + p + r + s + 1) ** 100 * U).moment(U, 0), limits.TERMS),
        (lambda: relaxing().moment(U, 10**9), limits.ORDER),
        (lambda: sw.compute_moment(phi(x), sw.Action(), 10**9), limits.ORDER),
        (lambda: sw.pade(1 + g**10**9, g, 1, 1), limits.ORDER),
        (lambda: relaxing().simulate(U, 1, samples=10**13), limits.SAMPLES),
        (lambda: relaxing().simulate(U, 1, dt=1e-12), limits.STEPS),
        (lambda: relaxing().simulate(U, 1, dt=1e-6, samples=10**8), limits.SAMPLE_STEPS),
        (lambda: sw.integrate_two_point_qmc([], 1, None, None, n_samples=10**13), limits.SOBOL_POINTS),
    ],
)
def test_a_limit_is_named(ask, limit):
    with pytest.raises(ValueError, match=f"(?s){limit.what}.*the limit is {limit.most:,}$"):
        ask()


def test_a_cumulant_of_very_many_observables_is_refused():
    with pytest.raises(ValueError, match="the limit is"):
        relaxing().cumulant([u(time) for time in range(40)], 0)


def test_the_jump_of_a_piecewise_function_is_not_lost():
    step, ramp = sp.Piecewise((0, t < 1), (1, True)), sp.Piecewise((0, t < 1), (t - 1, True))
    for make in lambda: relaxing().about({u: step}), lambda: relaxing().about({u: f(t)}).subs(f(t), step):
        with pytest.raises(ValueError, match="jumps"):
            make()
    assert sw.lambdify((), relaxing().about({u: ramp}).moment(u(3), 0))() == pytest.approx(-2, rel=1e-8)


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs/equations.md").read_text(encoding="utf-8")
    stated = set(re.findall(r"^\| (the [^|]+) \| ([\d,]+) \|$", page, re.MULTILINE))
    assert stated == {(one.what, f"{one.most:,}") for one in vars(limits).values() if isinstance(one, limits.Ceiling)}


CODE = "__import__('os').abort()"


@pytest.mark.parametrize(
    "make",
    [
        lambda: sw.Vertex([psi, phi], {0: CODE}),
        lambda: sw.Vertex([psi, phi], {CODE}),
        lambda: sw.Coupling("F", {(0,): CODE}, x),
        lambda: sw.PointIntegral(CODE, (x, 0, 1)),
        lambda: sw.integrate_diagrams(
            sw.compute_moment(phi(x + 1) ** 2, sw.Action(), 0).diagram_terms(0),
            1,
            {"x": CODE},
            sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=1)),
        ),
    ],
)
def test_text_is_refused_where_a_value_belongs(make):
    with pytest.raises((TypeError, ValueError)):
        make()


def test_text_is_a_name_where_a_symbol_may_stand():
    name = sp.Symbol(CODE)
    assert sw.PointIntegral(sw.C(x, y), (x, 0, CODE)).limits[0][2] == name
    assert sw.IndexSum(sw.C(n, n, x, y), (n, CODE, 3)).limits[0][1] == name
    assert sw.Coupling("F", {(0,): 1}, CODE).indices == (name,)


@pytest.mark.parametrize("flag", ["diag_C", "iso_C", "diag_R"])
def test_a_false_flag_cannot_drop_diagrams_unseen(flag):
    field, response, _, _ = cubic_theory()
    coupling = np.zeros((2, 2, 2))
    coupling[(1, 0, 0) if flag == "diag_R" else (0, 0, 1)] = 1
    action = sw.Action([sw.Vertex([response, field, field], "F")])
    table = sw.compute_moment_numerical(field(0, "x"), action, 1, {"F": -1j * coupling}, **{flag: True})

    def value(**model):
        cache = sw.PropagatorCache(sw.PropagatorModel(n_components=2, **model))
        return sw.integrate_diagrams(table.diagram_terms(1), 1, None, cache)[0]

    assert value(A=-1, sigma2=1) == 0
    with pytest.raises(ValueError, match=f"{flag}=True"):
        value(A=[[-1, 0.5], [0, -2]], sigma2=[[1, 0.5], [0.5, 1]])
