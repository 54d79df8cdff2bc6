"""Self-energies and noise vertices, whose legs are removed from the graph."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, quad_vec
from scipy.linalg import solve_continuous_lyapunov

import sftwick as sw
from tests.symbols import WHITE, Q, delta, eta, g, k, numbers, omega, s, t, u, v, w, x, xi, y

HERE, THERE = sp.symbols("x:3", real=True), sp.symbols("y:3", real=True)
FIELD = u(*HERE, t)
FREE = FIELD.diff(t) - sum(FIELD.diff(z, 2) for z in HERE) - eta(*HERE, t)
WHITE_IN_SPACE = {eta(*HERE, t) * eta(*THERE, s): 2 * sp.prod(delta(a - b) for a, b in zip(HERE, THERE)) * delta(t - s)}


@pytest.mark.parametrize("diagrams", [False, True])
def test_a_massless_field_at_zero_frequency_and_momentum(diagrams):
    def value(vertex, order, **options):
        model = sw.Langevin(FREE + vertex, WHITE_IN_SPACE, start=-sp.oo)
        result = model.self_energy(u, u, 0, order, k=0, cutoff=7, diagrams=diagrams, **options)
        return numbers(result.value() if diagrams else result, order)[order]

    # The integral of 1/q^2 over the ball is cutoff/(2 pi^2).
    assert value(g * FIELD**3, 1) == pytest.approx(-3 * 7 / (2 * np.pi**2), rel=1e-7)
    growth = -g / 2 * sum(FIELD.diff(z) ** 2 for z in HERE)
    assert value(growth, 2, noise_vertex=True) == pytest.approx(7 / (4 * np.pi**2), rel=1e-7)


def test_a_mode_at_its_threshold():
    """The mode k = 1 is all but marginal, and its own propagator must not enter."""
    h = u(x, t)
    equation = h.diff(t) + h.diff(x, 4) + 2 * h.diff(x, 2) + h + g * h**3 - eta(x, t)
    model = sw.Langevin(equation, {eta(x, t) * eta(y, s): 2 * delta(x - y) * delta(t - s)}, start=-sp.oo)
    expected = -3 * quad(lambda q: 1 / (1 - q**2) ** 2, -0.5, 0.5)[0] / (2 * np.pi)
    assert numbers(model.self_energy(u, u, 0, 1, k=1, cutoff=Q(1, 2)), 1)[1] == pytest.approx(expected, rel=1e-7)


def test_a_table_has_no_legs():
    model = sw.Langevin(u(t).diff(t) + u(t) + g * u(t) ** 3 - eta(t), WHITE, start=-sp.oo)
    table = model.self_energy(u, u, omega, 2, diagrams=True)
    assert table.order(1) == -3 * g * sw.C(0, 0)
    sunset = next(term for term in table.diagram_terms(2) if not term.diagram.has_tadpole)
    assert (sunset.n_response, len(sunset.propagators), sunset.diagram.n_loops) == (1, 3, 2)
    assert sunset.to_tikz().count("circle") == 0


@pytest.mark.parametrize("noise_vertex", [False, True])
def test_the_written_terms_are_worth_their_values(noise_vertex):
    """The expressions are integrated from callables, which share nothing with the values but the graphs."""
    equations = [
        u(t).diff(t, 2) + 3 * u(t).diff(t) + 2 * u(t) - v(t) + u(t) * u(t).diff(t) - (1 + v(t) / 2) * eta(t),
        v(t).diff(t) + 3 * v(t) - u(t) * v(t) - xi(t),
    ]
    model = sw.Langevin(equations, {**WHITE, xi(t) * xi(s): delta(t - s)}, start=-sp.oo)
    linear = np.array([[0, 1, 0], [-2, -3, 1], [0, 0, -3]])
    cache = sw.PropagatorCache(sw.PropagatorModel(n_components=3, t_min=-np.inf, A=linear, sigma2=np.diag([0, 2, 1])))
    terms = model.self_energy(u, u, Q(2, 3), 2, noise_vertex=noise_vertex, diagrams=True).diagram_terms(2)
    with_lines = [term for term in terms if term.value != 0 and not term.diagram.has_tadpole]
    assert with_lines
    for term in with_lines[:3]:
        value, _ = sw.integrate_diagrams(term, 0, None, cache, rtol=1e-6)
        assert value == pytest.approx(complex(term.value), rel=1e-6)


@pytest.mark.parametrize("noise_vertex", [False, True])
def test_every_route_amputates_alike(noise_vertex):
    equation = u(t).diff(t) + 2 * u(t) + g * u(t) ** 2 - 1 - (1 + g * u(t)) * eta(t)
    model = sw.Langevin(equation, {eta(t) * eta(s): sp.exp(-3 * abs(t - s))}, start=-sp.oo)
    exact, by_quadrature = (
        numbers(model.self_energy(u, u, Q(2, 3), 1, noise_vertex=noise_vertex, method=method), 2, rtol=1e-6)
        for method in ("auto", "numeric")
    )
    assert abs(exact[2]) > 1e-3
    np.testing.assert_allclose(by_quadrature, exact, rtol=1e-6)


def one_loop(linear, quadratic, momentum, frequency):
    """Sigma_00 from the bubble, for fields with white noise of strength 1 and the drift quadratic[a, b, c] u_b u_c."""
    size = len(quadratic)

    def integrand(q):
        covariance = solve_continuous_lyapunov(linear(q), -np.eye(size))
        pair = np.kron(linear(momentum - q), np.eye(size)) + np.kron(np.eye(size), linear(q))
        kicked = np.einsum("bd,cd->bc", 2 * quadratic[:, :, 0], covariance).ravel()
        return 2 * quadratic[0].ravel() @ np.linalg.solve(-1j * frequency * np.eye(size**2) - pair, kicked)

    return quad_vec(integrand, -np.inf, np.inf, epsrel=1e-10)[0] / (2 * np.pi)


def bubble(model, momentum, frequency):
    terms = model.self_energy(u, u, frequency, 2, k=momentum, diagrams=True).diagram_terms(2)
    return sw.lambdify((), sum(term.value for term in terms if not term.diagram.has_tadpole))()


def independent_noises(noises):
    return {noise(x, t) * noise(y, s): delta(x - y) * delta(t - s) for noise in noises}


def test_a_diffusing_brusselator():
    U, V = u(x, t), v(x, t)
    equations = [
        U.diff(t) - U.diff(x, 2) - (2 - Q(5, 2) * U + U**2 * V) - eta(x, t),
        V.diff(t) - 3 * V.diff(x, 2) - (Q(3, 2) * U - U**2 * V) - xi(x, t),
    ]
    model = sw.Langevin(equations, independent_noises([eta, xi]), start=-sp.oo).about(degree=2)
    reaction = np.array([[0.75, 2], [2, 0]])
    expected = one_loop(
        lambda q: np.array([[0.5 - q**2, 4], [-1.5, -4 - 3 * q**2]]), np.array([reaction, -reaction]), 1, 0.5
    )
    assert bubble(model, 1, Q(1, 2)) == pytest.approx(expected, rel=1e-7)


def test_three_diffusing_fields_in_a_loop():
    U, V, W, zeta = u(x, t), v(x, t), w(x, t), sp.Function("zeta")
    equations = [
        U.diff(t) - U.diff(x, 2) + U + W - U**2 - eta(x, t),
        V.diff(t) - V.diff(x, 2) + 2 * V - U - xi(x, t),
        W.diff(t) - W.diff(x, 2) + 3 * W - V - zeta(x, t),
    ]
    model = sw.Langevin(equations, independent_noises([eta, xi, zeta]), start=-sp.oo)
    quadratic, loop = np.zeros((3, 3, 3)), np.array([[-1, 0, -1], [1, -2, 0], [0, 1, -3]])
    quadratic[0, 0, 0] = 1
    expected = one_loop(lambda q: loop - q**2 * np.eye(3), quadratic, 0, 0)
    assert bubble(model, 0, 0) == pytest.approx(expected, rel=1e-7)
    covariance = solve_continuous_lyapunov(loop - 0.49 * np.eye(3), -np.eye(3))
    assert sw.lambdify(k, model.structure_factor(u, w, k, 0))(0.7) == pytest.approx(covariance[0, 2], rel=1e-10)
