"""The hunt notices what it is meant to: each family here has a planted fault."""

import os
import sys
import time
import warnings

import numpy as np
import pytest

import sftwick as sw
from tests.hunt.__main__ import main
from tests.hunt.families import FAMILIES
from tests.hunt.trial import NotConverged, Outcome, Trial, draw, judge
from tests.hunt.workers import verdicts


def planted(ask, oracle=lambda: [1.0]):
    return Trial("planted", ask, oracle, 1e-8)


def right(random):
    return planted(lambda: [1.0])


def slightly_off(random):
    """A real trial, with the answer changed in its fifth digit."""
    trial = draw(FAMILIES["spectra"], 0)
    return trial._replace(ask=lambda: trial.ask() * (1 + 1e-5))


def not_a_number(random):
    return planted(lambda: [np.nan])


def warning(random):
    return planted(lambda: warnings.warn("reached only 1e-1", sw.AccuracyWarning, stacklevel=1) or [1.1])


def wrong_behind_another_warning(random):
    return planted(lambda: warnings.warn("overflow", RuntimeWarning, stacklevel=1) or [1.1])


def refusing(random):
    return planted(lambda: sw.Langevin([], None))


def failing_in_numpy(random):
    return planted(lambda: np.ones(2) + np.ones(3))


def without_an_oracle(random):
    def oracle():
        raise NotConverged

    return planted(lambda: [1.0], oracle)


def hanging(random):
    return planted(lambda: time.sleep(10**4))


def greedy(random):
    return planted(lambda: np.empty(2**30))


def dying(random):
    return planted(lambda: os._exit(3))


@pytest.mark.parametrize(
    ("family", "outcome"),
    [
        (right, Outcome.AGREED),
        (not_a_number, Outcome.WRONG),
        (warning, Outcome.WARNED),
        (wrong_behind_another_warning, Outcome.WRONG),
        (refusing, Outcome.REFUSED),
        (failing_in_numpy, Outcome.CRASHED),
        (without_an_oracle, Outcome.UNCHECKED),
    ],
)
def test_outcomes_are_told_apart(family, outcome):
    assert judge(family, 0).outcome == outcome


def test_a_wrong_answer_fails_the_hunt_and_can_be_rerun(monkeypatch, capsys):
    monkeypatch.setitem(FAMILIES, "slightly_off", slightly_off)
    assert main(["spectra", "--count", "1", "--time-limit", "1000"]) == 0
    assert main(["slightly_off", "--seed", "7", "--count", "1", "--time-limit", "1000"]) == 1
    assert "WRONG     python run.py hunt slightly_off --seed 7 --count 1" in capsys.readouterr().out


def test_a_hang_is_stopped():
    ((_, verdict, _),) = verdicts([(hanging, 0)], workers=1, seconds=0.2, gigabytes=4)
    assert verdict.outcome == Outcome.SLOW


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory cap")
def test_the_hunt_outlives_its_workers():
    jobs = [(dying, 0), (greedy, 0), (right, 0), (right, 1)]
    outcomes = {job: verdict.outcome for job, verdict, _ in verdicts(jobs, workers=2, seconds=1000, gigabytes=4)}
    assert [outcomes[job] for job in jobs] == [Outcome.CRASHED, Outcome.CRASHED, Outcome.AGREED, Outcome.AGREED]
