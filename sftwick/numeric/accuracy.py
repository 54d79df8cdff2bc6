"""Refining until a tolerance is met, and saying so when it is not."""

import warnings
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from ..precision import mp

_SAFETY = 2
_SLOWEST_RATIO = 0.95


class AccuracyWarning(UserWarning):
    """A number is less accurate than was asked. The message gives the error that was reached."""


class Estimate(NamedTuple):
    value: Any
    error: Any


def check_tolerance(rtol: float) -> None:
    if not isinstance(rtol, Real) or not 0 < rtol < 1:
        raise ValueError(f"rtol must be a number between 0 and 1; got {rtol!r}")


def refine(levels: Iterable[Estimate], rtol: float, scale: Any = 0) -> Estimate:
    """Run through ever better approximations, each with the error that refining cannot remove.

    The error is the last change; but no less than the change that the two before it predict, in case two
    levels agree by chance; and summed as a geometric series where convergence is slow.
    """
    value, error, changes = None, mp.inf, []
    for level, floor in levels:
        if value is None:
            value, changes = level, [abs(level)]
            continue
        value, change = level, abs(level - value)
        changes.append(change)
        if change <= floor and (len(changes) > 2 or change <= 1e-3 * rtol * abs(value)):
            return Estimate(value, floor + change)
        if len(changes) > 2:
            oldest, older = changes[-3:-1]
            ratio = min(change / older if older else 1, _SLOWEST_RATIO)
            predicted = older * min(1, older / oldest if oldest else 1)
            error = _SAFETY * max(change * max(1, ratio / (1 - ratio)), predicted) + floor
            if error <= rtol * max(abs(value), scale):
                break
    return Estimate(value, error)


def warn_unless_within(estimate: Estimate, rtol: Any, what: str, mend: str = "") -> None:
    value, error = estimate
    if not error <= rtol * abs(value):
        relative = f"a relative error of {mp.nstr(mp.mpf(error / abs(value)), 2)}" if value else "no relative accuracy"
        warnings.warn(
            f"{what} did not reach the tolerance {mp.nstr(mp.mpf(rtol), 2)}: it is "
            f"{mp.nstr(mp.convert(value), 12)} +- {mp.nstr(mp.mpf(error), 2)}, {relative}{mend}",
            AccuracyWarning,
            stacklevel=3,
        )
