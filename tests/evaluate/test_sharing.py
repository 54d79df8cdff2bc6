"""Results mean the same in other threads and processes, and whatever the user's functions are called."""

import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import joblib
import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import dblquad
from sympy.core.cache import CACHE
from sympy.utilities.lambdify import implemented_function

import sftwick as sw
from sftwick.precision import mp
from tests.symbols import WHITE, cubic_theory, delta, eta, f, g, omega, quartic, s, t, tau, u, x, y

GAUSSIAN = sp.exp(-((t - s) ** 2))


def relaxing(kernel, rate=1, **options):
    return sw.Langevin(u(t).diff(t) + rate * u(t) - eta(t), {eta(t) * eta(s): kernel}, **options)


def variance(kernel, time=1):
    """For the rate 1."""
    return dblquad(lambda a, b: np.exp(a + b - 2 * time) * kernel(a - b), 0, time, 0, time, epsabs=1e-12)[0]


def test_each_thread_has_its_own_precision():
    entered, checked, seen = threading.Event(), threading.Event(), []

    def other():
        with mp.workdps(5):
            entered.set()
            checked.wait()
            seen.append(third / 3)

    with mp.workdps(40):
        third, thread = mp.mpf(1) / 3, threading.Thread(target=other)
        thread.start()
        entered.wait()
        ours = mp.exp(mp.mpc(third, 0)) / 3
        checked.set()
        thread.join()
        assert abs(ours - mp.mpf(str((sp.exp(sp.Rational(1, 3)) / 3).evalf(45)))) < 1e-39
        assert 1e-9 < abs(seen[0] - third / 3) < 1e-6
        assert pickle.loads(pickle.dumps(ours)) == ours


def test_threads_keep_their_digits_and_leave_mpmath_alone():
    function = sw.lambdify(t, sp.exp(-t) - 1 + t - t**2 / 2 + sp.besselj(0, t) - 1 + t**2 / 4)
    times, precisions = np.geomspace(1e-12, 1e-6, 200), set()

    def evaluate(time):
        precisions.add(mpmath.mp.prec)
        return function(time)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with mpmath.workdps(5), ThreadPoolExecutor(8) as pool:
            values = list(pool.map(evaluate, times))
            assert precisions == {mpmath.mp.prec}
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(values, -(times**3) / 6 + times**4 * (1 / 24 + 1 / 64), rtol=1e-10)


def test_threads_share_nodes_and_tables():
    background = sw.Langevin(u(t).diff(t) - u(t) * (1 - u(t)), None, initial={u: 0.2}).about().background[u(t)]
    times = np.linspace(0.1, 9, 24)
    table = quartic({eta(t) * eta(s): tau * sp.exp(-2 * abs(t - s))}).expand(u(t) ** 2, 2)
    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_allclose(list(pool.map(sw.lambdify(t, background), times)), 1 / (1 + 4 * np.exp(-times)))
        values = list(pool.map(lambda term: term.value, table.diagram_terms(2)))
    assert sp.expand(sum(values) - table.value(2)) == 0


def test_lambdified_nodes_in_workers():
    nodes = [relaxing(GAUSSIAN).moment(u(t) ** 2, 0), relaxing(1 / (1 + (t - s) ** 2)).moment(u(t) ** 2, 0)]
    functions = [make(t, node) for make in (sp.lambdify, sw.lambdify) for node in nodes]
    away = joblib.Parallel(2)(joblib.delayed(function)(1) for function in reversed(functions))
    expected = [variance(lambda z: 1 / (1 + z**2)), variance(lambda z: np.exp(-(z**2)))]
    np.testing.assert_allclose(away, expected * 2, rtol=1e-8)


def questions():
    field = u(x, t)
    equation = field.diff(t) - field.diff(x, 2) + field + g * field**3 - eta(x, t)
    diffusing = sw.Langevin(equation, {eta(x, t) * eta(y, s): delta(x - y) * delta(t - s)}, start=-sp.oo)
    driven = sw.Langevin(u(t).diff(t) + u(t) + g * u(t) ** 2 - 1 - eta(t), WHITE, start=-sp.oo)
    return [
        quartic({eta(t) * eta(s): GAUSSIAN}).expand(u(t) ** 2, 1),
        driven.spectrum(u, u, omega, 1, diagrams=True),
        driven.self_energy(u, u, omega, 2, diagrams=True),
        diffusing.structure_factor(u, u, 1, 1, diagrams=True),
    ]


def test_tables_caches_and_functions_pickle():
    tables = questions()
    tables[1].to_latex(), tables[1].value()
    _, _, observable, action = cubic_theory()
    numerical = sw.compute_moment_numerical(observable, action, 2, {"F": -1j * np.ones((2, 2, 2))}, {"a": 0, "b": 1})
    cache = sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=1, n_components=2))
    value, _ = sw.integrate_diagrams(numerical.diagram_terms(2), 1, None, cache)
    function = sw.lambdify((g, t), [tables[0].value(), sp.besselj(0, t)])
    script = (
        "import pickle, sys, sftwick as sw\n"
        "tables, numerical, cache, function = pickle.load(sys.stdin.buffer)\n"
        "value, _ = sw.integrate_diagrams(numerical.diagram_terms(2), 1, None, cache)\n"
        "found = [(table.value(), table.to_latex()) for table in tables], value, function(0.1, 1).tolist()\n"
        "sys.stdout.buffer.write(pickle.dumps(found))"
    )
    sent = pickle.dumps((tables, numerical, cache, function))
    run = subprocess.run([sys.executable, "-c", script], input=sent, stdout=subprocess.PIPE, check=True)
    expected = [(table.value(), table.to_latex()) for table in tables], value, function(0.1, 1).tolist()
    assert pickle.loads(run.stdout) == expected


@pytest.mark.parametrize("name", ["exp", "x0", "call_given", "lambda", "__import__('os').abort()"])
def test_the_name_of_a_function_is_only_a_name(name):
    K = implemented_function(name, lambda z: 1 / (1 + z * z))
    node = relaxing(K(t - s) + GAUSSIAN).moment(u(t) ** 2, 0)
    result = sp.exp(t) * node
    expected = np.e * variance(lambda z: 1 / (1 + z**2) + np.exp(-(z**2)))
    values = [sw.lambdify(t, result)(1), sp.lambdify(t, result, cse=True)(1), np.e * float(node.subs(t, 1).evalf(9))]
    assert values == pytest.approx([expected] * 3, rel=1e-8)
    assert sw.lambdify(t, K(t) + sp.exp(t))(2) == pytest.approx(0.2 + np.exp(2))
    # The terms cancel, which takes the function into the code for mpmath.
    assert sw.lambdify(t, K(t) + sp.exp(t) - 2)(1e-20) == pytest.approx(1e-20, rel=1e-10, abs=0)
    forced = sw.Langevin(u(t).diff(t) - K(t) - sp.exp(-t), None).simulate(u(t), 1, samples=2)
    assert forced.mean == pytest.approx(np.pi / 4 + 1 - np.exp(-1), rel=1e-4)


def test_a_name_is_only_a_name_in_quadrature_beyond_doubles():
    K = implemented_function("exp", lambda z: 1 / (1 + z * z))
    result = sp.exp(t) * relaxing(K(t - s) + GAUSSIAN).moment(u(t) ** 2, 0)
    expected = np.exp(1 / 64) * variance(lambda z: 1 / (1 + z**2) + np.exp(-(z**2)), 1 / 64)
    # For a factor of a product, SymPy asks for enough guard digits that doubles will not do.
    assert float(result.subs(t, sp.Rational(1, 64)).evalf(9)) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_function_is_called_as_it_is_now():
    amplitude = [1.0]
    K = implemented_function("K", lambda z: amplitude[0] / (1 + z * z))
    node = relaxing(K(t - s)).moment(u(1) ** 2, 0)
    driven = sw.Langevin(u(t).diff(t) - K(t) * sp.exp(-u(t)), None).about(degree=1).background[u(t)].subs(t, 1)
    routes = [sw.lambdify((), [node, driven]), sp.lambdify((), [node, driven]), lambda: [node.n(9), driven.n(9)]]
    for amplitude[0] in 1.0, 3.0:
        expected = [amplitude[0] * variance(lambda z: 1 / (1 + z**2)), np.log(1 + amplitude[0] * np.pi / 4)]
        for route in routes:
            assert list(map(float, route())) == pytest.approx(expected, rel=1e-8)


def test_replace_and_subs_reach_a_function_inside_a_node():
    node, formula = relaxing(f(abs(t - s))).moment(u(1) ** 2, 0), sp.Lambda(x, sp.exp(-(x**2)))
    assert node.has(f)
    assert node.replace(f, formula) == node.subs(f, formula)
    assert sw.lambdify((), node.replace(f, formula))() == pytest.approx(variance(lambda z: np.exp(-(z**2))), rel=1e-8)
    wide = node.replace(f, lambda z: 1 / (tau + z**2))
    assert sw.lambdify(tau, wide)(2) == pytest.approx(variance(lambda z: 1 / (2 + z**2)), rel=1e-8)
    K = implemented_function("K", np.cos)
    assert relaxing(K(abs(t - s))).moment(u(1) ** 2, 0).replace(K, formula) == node.replace(f, formula)


def test_equal_nodes_cancel():
    model = quartic({eta(t) * eta(s): GAUSSIAN})
    assert model.moment(u(t) ** 2, 1) == model.moment(u(t) ** 2, 1, max_diagrams=1000, method="numeric")


def test_a_stationary_node_holds_only_differences_of_times():
    model = relaxing(GAUSSIAN, start=-sp.oo)
    assert model.moment(u(t) * u(t + tau), 0).free_symbols == {tau}
    assert model.moment(sp.Integral(sp.exp(s - t) * u(s), (s, t - 1, t)) * u(t), 0).free_symbols == set()
    expected = float(sp.sqrt(sp.pi) * sp.exp(sp.Rational(1, 4)) * sp.erfc(sp.S.Half) / 2)
    assert float(model.moment(u(t) ** 2, 0).evalf(9)) == pytest.approx(expected, rel=1e-8)
    driven = relaxing(GAUSSIAN, rate=2 + sp.sin(t), start=-sp.oo)
    assert driven.moment(u(t) ** 2, 0).free_symbols == {t}


def test_lambdify_leaves_sympys_cache_alone():
    sp.expand((x + y) ** 5)
    before = sum(function.cache_info().misses for function in CACHE)
    sw.lambdify(x, sp.Max(sp.sin(x), 0) + sp.Piecewise((x, x > 1), (0, True)))(2)
    assert sum(function.cache_info().misses for function in CACHE) >= before


def test_an_old_flint_is_done_without():
    script = (
        "import flint\n"
        "del flint.fmpq_mpoly_ctx\n"
        "from tests.symbols import *\n"
        "model = sw.Langevin(u(t).diff(t) + gamma * u(t) - eta(t), WHITE, start=-sp.oo)\n"
        "assert model.moment(u(t) ** 2, 0) == 1 / gamma"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_function_survives_being_sent_to_a_worker():
    force = implemented_function("h", np.cos)
    mean = sw.Langevin(u(t).diff(t) + u(t) - force(t), None).moment(u(t), 0)
    function, expected = sw.lambdify(t, mean), (np.cos(1) + np.sin(1) - np.exp(-1)) / 2
    copies = cloudpickle.loads(cloudpickle.dumps([function, mean]))
    away = joblib.Parallel(2)([joblib.delayed(function)(1)])
    values = [*away, copies[0](1), function(1), float(copies[1].subs(t, 1)), float(mean.subs(force, sp.cos).subs(t, 1))]
    assert values == pytest.approx([expected] * 5, rel=1e-8)


def test_a_jump_inside_a_node_is_not_differentiated_away():
    mean = relaxing(GAUSSIAN).about({u: f(t)}).moment(u(1), 0)
    with pytest.raises(ValueError, match="jumps"):
        mean.subs(f, sp.Lambda(s, sp.Piecewise((0, 2 * s < 1), (1, True))))
    with pytest.raises(ValueError, match="code has none"):
        sw.lambdify((), mean.subs(f, implemented_function("h", np.cos)))()
