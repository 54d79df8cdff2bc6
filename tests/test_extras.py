"""Results do not depend on the optional packages, on the hash seed, or on how many workers there are."""

import os
import subprocess
import sys

import pytest
import sympy as sp

import sftwick as sw
from tests.symbols import (
    cubic_theory,
    gamma,
    r,
    t,
    two_component,
    u,
)

FINGERPRINT = """
import os, sys
if os.environ.get("SFTWICK_TEST_WITHOUT_EXTRAS"):
    sys.modules.update(dict.fromkeys(["pynauty", "flint", "matplotlib", "joblib"]))
from tests.symbols import *
phi, psi, observable, action = cubic_theory()
action = sw.Action([*action.vertices, sw.Vertex([psi] * 3, "K", local=False)])
print([term._graph for term in sw.compute_moment(observable, action, 4).diagram_terms(4)])
print(sw.compute_moment(observable, action, 2).to_latex(table=True))
print(two_component(rate=gamma, memory=tau, start=-sp.oo).moment(u(0, t) * u(r, t), 2))
print(sw.Langevin(u(t).diff(t, 2) + u(t).diff(t) + u(t) + g * u(t) ** 3 - eta(t), WHITE).moment(u(t) * u(s), 1))
print(quartic({eta(t) * eta(s): sp.exp(-((t - s) ** 2))}).moment(u(t) ** 2, 1))
"""
WITHOUT = {**os.environ, "SFTWICK_TEST_WITHOUT_EXTRAS": "1", "PYTHONHASHSEED": "2"}


def test_output_is_identical_without_extras_and_under_another_hash_seed():
    runs = [
        subprocess.run([sys.executable, "-c", FINGERPRINT], env=env, capture_output=True, text=True, check=True).stdout
        for env in ({**os.environ, "PYTHONHASHSEED": "1"}, WITHOUT)
    ]
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    "selection",
    [
        ["tests/topology", "tests/wick/test_against_pairings.py"],
        [
            "tests/solve/test_against_moment_equations.py",
            "-k",
            "test_moments and (diagonal or defective or second)",
        ],
    ],
)
def test_the_oracles_without_extras(selection):
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *selection],
        env=WITHOUT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-3000:]


@pytest.fixture(autouse=True)
def small_jobs_are_sent_too(monkeypatch):
    monkeypatch.setattr("sftwick.numeric.networks.quadrature._PARALLEL_POINTS", 0)


def answers(n_jobs):
    _, _, observable, action = cubic_theory()
    values = {"F": [[[0, 0], [0, -1j]], [[0, -1j], [0, 0]]]}
    terms = sw.compute_moment_numerical(observable, action, 2, values, {"a": 0, "b": 0}).diagram_terms(2)
    cache = sw.PropagatorCache(sw.PropagatorModel(A=-1, sigma2=1, n_components=2))
    return (
        two_component(rate=gamma, start=-sp.oo).moment(u(0, t) * u(r, t), 2, method="diagrams", n_jobs=n_jobs),
        two_component().expand(u(0, t) * u(r, t), 2, n_jobs=n_jobs).value(),
        sw.integrate_diagrams(terms, {"x": 1, "y": 2}, None, cache, n_jobs=n_jobs),
    )


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_gives_the_serial_result():
    import joblib
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert answers(2) == answers(1)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_local_workers_give_the_serial_result():
    assert answers(2) == answers(1)
