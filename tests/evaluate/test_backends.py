"""The signature of a lambdified function, its matrices, and ``modules``."""

import inspect
import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

import sftwick as sw
from tests.symbols import WHITE, D, eta, f, g, t, u, x, y

BACKENDS = [None, "numpy", "scipy", "mpmath", "math", math, ["math", "numpy"], [{"unused": 1}, "numpy"]]
NODE = sw.Langevin(u(t).diff(t) + u(t) / (3 - t) - eta(t), WHITE).moment(u(t) ** 2, 0)


@pytest.mark.parametrize("modules", BACKENDS, ids=str)
def test_names_keywords_and_pickles(modules):
    odd, reserved, own = sp.symbols(["__import__('os').abort()", "lambda", "self"])
    expr = sp.exp(x) + 2 * odd + 3 * reserved + 4 * own + 5 * f(t) + sp.O(g**2)
    function = pickle.loads(pickle.dumps(sw.lambdify((x, odd, reserved, own, f(t)), expr, modules)))
    assert list(inspect.signature(function).parameters) == ["x", "arg1", "arg2", "self", "arg4"]
    assert function(1, 10, arg4=1e4, self=1000, arg2=100) == pytest.approx(math.e + 54320)
    with pytest.raises(TypeError, match="multiple values"):
        function(1, x=2)


@pytest.mark.parametrize("modules", [None, "mpmath", "math"])
def test_matrices_as_arguments(modules):
    M = sp.MatrixSymbol("M", 2, 2)
    exprs = [(M * sp.Matrix([x, y]))[0, 0], sp.Determinant(M) + g * t, M.inv()[0, 1]]
    function = sw.lambdify((M, sp.Matrix([x, y]), (g, (t,))), exprs, modules)
    for column in [5, 7], np.array([[5], [7]]), sp.Matrix([5, 7]):
        assert list(function(np.array([[1, 2], [3, 4]]), column, (2, [3]))) == pytest.approx([19, 4, 1])
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        function([1, 2, 3], [5, 7], (2, [3]))


def test_matrices_as_results():
    M = sp.MatrixSymbol("M", 2, 2)
    assert sw.lambdify(M, M.T * M)(M=[[1, 2], [3, 4]]).tolist() == [[10, 14], [14, 20]]
    row = sp.Matrix([[1 + sp.O(x), sp.Piecewise((x + sp.O(x**2), y > 0), (0, True))]])
    assert sw.lambdify((x, y), row, "mpmath")(2, 1) == mpmath.matrix([[1, 2]])
    assert sw.lambdify((x, y), row, [{}, "numpy"])(np.arange(2), 1).tolist() == [[[1, 1], [0, 1]]]
    assert sw.lambdify(D, 1 + 1 / D + sp.O(D**-2, (D, sp.oo)))(4) == 1.25


def test_mpmath_keeps_the_callers_digits():
    cancelling, pole, node = (sw.lambdify(t, e, "mpmath") for e in (sp.exp(t) - 1 - t, (sp.exp(t) - 1) / t, NODE))
    with mpmath.workdps(60):
        small = mpmath.mpf(10) ** -40
        assert abs(cancelling(small) / (small**2 / 2 + small**3 / 6) - 1) < 1e-59
        assert isinstance(pole(0), mpmath.mpf) and abs(pole(0) - 1) < 1e-59
    with mpmath.workdps(18):
        assert abs(node(mpmath.mpf(1) / 3) - mpmath.mpf(16) / 27) < 1e-17


def test_functions_from_a_dict():
    odd = sp.Function("no name")
    assert sw.lambdify(x, odd(x) + sp.sin(x), [{"no name": abs, "sin": round}, "math"])(-2.25) == 0.25
    assert sw.lambdify(t, f(NODE), [{"f": np.negative}, "numpy"])(1) == pytest.approx(-4 / 3)


def test_a_long_sum_in_generated_code():
    total = sp.Add(*(x**n / n for n in range(1, 301)))
    assert sw.lambdify(x, total, "math")(0.9) == pytest.approx(np.log(10), rel=1e-12)


@pytest.mark.parametrize("modules", ["jax", "math", ["jax", "numpy"], {"exp": math.exp}], ids=str)
def test_a_node_is_refused_where_it_cannot_run(modules):
    with pytest.raises(ValueError, match="DiagramIntegral is computed numerically"):
        sw.lambdify(t, 1 + NODE, modules)


def test_jax():
    jax = pytest.importorskip("jax")
    function = sw.lambdify((g, t), sp.Matrix([g * sp.exp(-2 * t) + sp.erf(t), 1, 10**20 * g]), "jax")
    assert jax.jit(function)(0.5, t=jax.numpy.ones(4)).shape == (3, 1, 4)
    slope = jax.grad(lambda time: function(0.5, time)[0, 0])(1.0)
    assert slope == pytest.approx(2 / math.sqrt(math.pi) / math.e - math.exp(-2), rel=1e-5)
