import numpy as np
import pytest
import sympy as sp
from scipy.special import k0

import sftwick as sw
from tests.symbols import D, Q, delta, eta, k, p, r, s, t, u, v, x, xi, y


@pytest.mark.parametrize(
    ("diffusion", "point"),
    [
        ([[1, 0], [0, Q(1, 100)]], (1, 0)),
        ([[1, 0], [0, Q(1, 100)]], (1, Q(1, 5))),
        ([[1, Q(9, 10)], [Q(9, 10), 1]], (1, Q(-1, 3))),
    ],
)
def test_strong_anisotropy(diffusion, point):
    def green(tensor):
        tensor, gap = np.array(tensor, dtype=float), np.array(point, dtype=float)
        return k0(np.sqrt(gap @ np.linalg.solve(tensor, gap))) / (2 * np.pi * np.sqrt(np.linalg.det(tensor)))

    def equation(field, tensor, noise):
        spreading = sum(tensor[a][b] * field.diff(i, j) for a, i in enumerate((x, y)) for b, j in enumerate((x, y)))
        return field.diff(t) - spreading + field - noise(x, y, t)

    white = {noise(x, y, t) * noise(r, p, s): 2 * delta(x - r) * delta(y - p) * delta(t - s) for noise in (eta, xi)}
    equations = [equation(u(x, y, t), diffusion, eta), equation(v(x, y, t), [[2, 0], [0, 2]], xi)]
    model = sw.Langevin(equations, white, start=-sp.oo)
    alone = u(0, 0, t) * u(*point, t)
    assert sw.lambdify((), model.moment(alone, 0))() == pytest.approx(green(diffusion), rel=1e-7)
    both = model.moment(alone + v(0, 0, t) * v(*point, t), 0)
    assert sw.lambdify((), both)() == pytest.approx(green(diffusion) + green(2 * np.eye(2)), rel=1e-7)


def in_a_plane(equations):
    return sw.Langevin(
        equations, {eta(x, y, t) * eta(r, p, s): delta(x - r) * delta(y - p) * delta(t - s)}, start=-sp.oo
    )


def test_parameters_that_are_floats():
    field = u(x, y, t)
    model = in_a_plane(field.diff(t) - field.diff(x, 2) - D * field.diff(y, 2) + field - eta(x, y, t))
    correlation = sw.lambdify((D, k), model.moment(u(k, Q(1, 10), t) * u(0, 0, t), 0))
    assert correlation(0.3, 0.7) == pytest.approx(k0(np.sqrt(0.49 + 0.01 / 0.3)) / (4 * np.pi * np.sqrt(0.3)), rel=1e-7)


@pytest.mark.parametrize("shear", [2, -2])
def test_an_instability_along_a_diagonal(shear):
    U, V = u(x, y, t), v(x, y, t)
    inhibitor = V.diff(t) - 9 * (V.diff(x, 2) + V.diff(y, 2)) - 8 * shear * V.diff(x, y) - 2 * U + 2 * V
    model = in_a_plane([U.diff(t) - U.diff(x, 2) - U.diff(y, 2) - U + 2 * V - eta(x, y, t), inhibitor])
    with pytest.raises(ValueError, match="no stationary state"):
        model.structure_factor(u, u, 3, 0)
