"""The hunt's oracles against results that are known in closed form."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import erf, k0

from tests.hunt.families.in_space import converged
from tests.hunt.trial import NotConverged
from tests.oracles.linear_noise import along_the_path
from tests.oracles.modes import Equations, Factor, Term
from tests.oracles.moments import Process
from tests.oracles.spectra import Dyson

U = Factor(0)
CUBIC, QUADRATIC = [Term(0, -1, (U, U, U))], [Term(0, -1, (U, U))]
KPZ = [Term(0, 1 / 2, (Factor(0, (0,)), Factor(0, (0,))))]


def relaxing(dimension, nonlinear=(), mass=1, stiffness=1):
    """du/dt = laplacian u - mass u + nonlinear + noise at unit temperature, and stiffer along the first axis."""
    linear = [Term(0, -mass, (U,))]
    for axis in range(dimension):
        linear.append(Term(0, 1 if axis else stiffness, (Factor(0, (axis, axis)),)))
    noise, flat = (lambda q: np.full((len(q), 1, 1), 2.0)), (lambda q: np.zeros((len(q), 1, 1)))
    return Equations(1, dimension, linear, list(nonlinear), noise, flat)


def ask(equations, quantity, vector, cutoff=None, **times):
    vector = np.array(vector, dtype=float)
    return converged(lambda modes: getattr(modes, quantity)(vector), equations, cutoff, **times)[:, 0, 0]


@pytest.mark.parametrize(
    ("equations", "separation", "expected"),
    [
        (relaxing(1, CUBIC), [0], [1 / 2, -3 / 8]),
        (relaxing(1, CUBIC), [2], [np.exp(-2) / 2, -9 / 8 * np.exp(-2)]),
        (relaxing(2), [0.6, -0.8], [k0(1) / (2 * np.pi), 0]),
        (relaxing(2, stiffness=100), [6, -0.8], [k0(1) / (20 * np.pi), 0]),
        (relaxing(3), [0.6, 0, 0.8], [np.exp(-1) / (4 * np.pi), 0]),
    ],
)
def test_static_correlations(equations, separation, expected):
    assert ask(equations, "in_real_space", separation) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("k", "bubble"),
    [
        ([1], 1 / 5),
        ([0.6, -0.8], np.arcsinh(0.5) / (np.pi * np.sqrt(5))),
        ([0, 0.6, 0.8], np.arctan(0.5) / (4 * np.pi)),
    ],
)
def test_the_static_bubble(k, bubble):
    def without_tadpoles(modes):
        modes.mean = np.zeros((2, 1))
        return modes.structure_factor(np.array(k, dtype=float))[:, 0, 0]

    assert converged(without_tadpoles, relaxing(len(k), QUADRATIC), None) == pytest.approx(
        [1 / 2, bubble / 2], rel=1e-7
    )


def test_kpz():
    equations = relaxing(1, KPZ, mass=0)
    assert ask(equations, "self_energy", [0.7], frequency=0)[1] == pytest.approx(-0.7 / 4, rel=1e-7)
    assert ask(equations, "structure_factor", [0.7]) == pytest.approx([1 / 0.49, 0], rel=1e-7, abs=1e-10)


def test_the_spectrum_obeys_dysons_equation():
    equations = relaxing(2, [*QUADRATIC, *KPZ, Term(0, 2, (U, Factor(0, (1,))))])
    quantities = "spectrum", "self_energy", "noise_vertex"
    spectrum, sigma, pi = (ask(equations, name, [0.6, -0.8], cutoff=3, frequency=0.7)[1] for name in quantities)
    response = 1 / (2 - 0.7j)
    assert spectrum == pytest.approx(abs(response) ** 2 * (pi + 4 * (response * sigma).real), rel=1e-7)


def test_growth_from_a_flat_start():
    assert ask(relaxing(1), "in_real_space", [0], age=0.3)[0] == pytest.approx(erf(np.sqrt(0.6)) / 2, rel=1e-7)


def test_a_long_time_gives_the_stationary_state():
    equations = relaxing(1, QUADRATIC)
    late = ask(equations, "structure_factor", [0.7], age=30, lag=0.4)
    assert late == pytest.approx(ask(equations, "structure_factor", [0.7], lag=0.4), rel=1e-6)


def test_a_cutoff_and_the_divergence_without_it():
    equations = relaxing(2, CUBIC)
    tadpole = ask(equations, "self_energy", [0, 0], cutoff=5, frequency=0)[1]
    assert tadpole == pytest.approx(-3 * np.log(26) / (4 * np.pi), rel=1e-7)
    with pytest.raises(NotConverged):
        ask(equations, "self_energy", [0, 0], frequency=0)


@pytest.mark.parametrize("omega", [0, 0.7])
def test_the_quartic_well(omega):
    g, z = sp.symbols("g z")
    dyson = Dyson(Process(g, 2, [z], [-z - g * z**3], [[1]], {(0, 0): 2}, {}), [z], [0], omega, 2)
    sunset = 18 / (3 - 1j * omega)
    assert dyson.self_energy()[:, 0, 0] == pytest.approx([0, -3, 9 + sunset])
    assert dyson.noise_vertex()[:, 0, 0] == pytest.approx([0, 0, 36 / (9 + omega**2)])


def test_the_path_of_a_quadratic_decay():
    """The path is 1/(1 + t), and a kick at time s is remembered as ((1 + s)/(1 + t))**2."""
    z = sp.Symbol("z")
    path, covariance, shift = along_the_path([z], [-(z**2)], np.eye(1), [1], 1)
    assert [path[0], covariance[0, 0], shift[0]] == pytest.approx([1 / 2, 31 / 80, -13 / 80], rel=1e-10)
