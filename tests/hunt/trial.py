"""One question to one model, and the verdict on the answer."""

import random
import traceback
import warnings
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sftwick as sw

PACKAGE = Path(sw.__file__).parent
# An answer is wrong when it misses by this many times the accuracy that the manual promises.
MARGIN = 10
# What rounding may leave of an exact zero: beside the other orders, and beside the model's numbers of order one.
RELATIVE_ZERO, ZERO = 1e-11, 1e-13


class Outcome(Enum):
    AGREED = "agreed"
    WRONG = "WRONG"
    WARNED = "warned"
    REFUSED = "refused"
    CRASHED = "crashed"
    SLOW = "slow"
    UNCHECKED = "unchecked"


class Trial(NamedTuple):
    """``ask`` and ``oracle`` return like arrays. An oracle that has not converged raises NotConverged."""

    description: str
    ask: Callable
    oracle: Callable
    rtol: float


class Verdict(NamedTuple):
    """Verdicts with the same ``reason`` are counted together."""

    outcome: Outcome
    reason: str = ""
    details: str = ""


class NotConverged(Exception):
    pass


def within(got, wanted, rtol):
    floor = RELATIVE_ZERO * np.abs(wanted).max() + ZERO
    return np.shape(got) == np.shape(wanted) and bool(np.all(np.abs(got - wanted) <= rtol * np.abs(wanted) + floor))


def _failure(error, description):
    """A refusal is a ValueError that the package raises itself; one from inside numpy or SymPy is a crash."""
    origin = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
    if isinstance(error, ValueError) and origin.is_relative_to(PACKAGE):
        return Verdict(Outcome.REFUSED, str(error), description)
    trace = "".join(traceback.format_exception(error, limit=-8))
    return Verdict(Outcome.CRASHED, f"{type(error).__name__}: {error}", f"{description}\n{trace}")


def _compared(trial, got, caught):
    details = f"{trial.description}\ngot    {got.tolist()}"
    inaccurate = [warning for warning in caught if issubclass(warning.category, sw.AccuracyWarning)]
    if inaccurate:
        return Verdict(Outcome.WARNED, str(inaccurate[0].message), details)
    try:
        wanted = np.asarray(trial.oracle())
    except NotConverged as error:
        return Verdict(Outcome.UNCHECKED, "the oracle has not converged", f"{details}\noracle {error}")
    details += f"\nwanted {wanted.tolist()}"
    if not within(got, wanted, MARGIN * trial.rtol):
        return Verdict(Outcome.WRONG, "outside the tolerance, with no AccuracyWarning", details)
    if caught:
        return Verdict(Outcome.WARNED, f"{caught[0].category.__name__}: {caught[0].message}", details)
    return Verdict(Outcome.AGREED, "", details)


def _with_second_opinion(refusal, trial):
    """A refusal is more suspect if the oracle finds a finite answer."""
    try:
        wanted = np.asarray(trial.oracle())
    except NotConverged:
        return refusal
    reason = f"though the oracle has an answer: {refusal.reason}"
    return Verdict(Outcome.REFUSED, reason, f"{refusal.details}\nwanted {wanted.tolist()}")


def _asked(trial, if_stopped, caught):
    if_stopped(Verdict(Outcome.SLOW, "no answer within the time limit", trial.description))
    try:
        got = np.asarray(trial.ask())
    except ValueError as error:
        verdict = _failure(error, trial.description)
        if_stopped(verdict)
        return _with_second_opinion(verdict, trial) if verdict.outcome == Outcome.REFUSED else verdict
    if_stopped(Verdict(Outcome.UNCHECKED, "the oracle ran out of time", trial.description))
    return _compared(trial, got, list(caught))


def draw(family, seed):
    return family(random.Random(f"{family.__name__} {seed}"))


def judge(family, seed, if_stopped=lambda verdict: None):
    """Try the family's model of this seed. Before each step, ``if_stopped`` gets the verdict should it never end."""
    description = ""
    if_stopped(Verdict(Outcome.SLOW, "no model within the time limit"))
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            trial = draw(family, seed)
            description = trial.description
            return _asked(trial, if_stopped, caught)
    except Exception as error:
        return _failure(error, description)
