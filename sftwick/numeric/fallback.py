"""Doubles where they are accurate enough, and mpmath at the points where they are not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..precision import mp
from .arithmetic import Array
from .rounding import Evaluator, InMpmath, OnArrays

_FIRST_DIGITS = 40
_MAX_DIGITS = 20_000
_SMALLEST = mp.mpf(10) ** -330


def settled(
    evaluator: Evaluator, point: Sequence[Any], rtol: float, digits: int = _FIRST_DIGITS, atol: Any = _SMALLEST
) -> Any:
    """The value at one point, at whatever precision it takes; NaN if there is none."""
    undefined = 0
    while digits < _MAX_DIGITS and undefined < 3:
        with mp.workdps(digits):
            value, error = evaluator.run(point, InMpmath())
            if mp.isinf(value) and not error:
                return value
            if error <= max(rtol * abs(value), atol):
                return value.real if abs(value.imag) <= error else value
            undefined += not mp.isfinite(error)
            known = mp.isfinite(error) and error < abs(value) / 10
            digits = digits + int(mp.log10(error / abs(value) / rtol)) + 5 if known else 2 * digits
    return mp.nan


def _at_point(evaluator: Evaluator, point: Sequence[Any], rtol: float) -> complex:
    if not all(map(mp.isfinite, point)):
        return complex(evaluator.run(point, InMpmath())[0])
    value = settled(evaluator, point, rtol)
    if mp.isnan(value):
        # Where rates coincide the formula is 0/0. It is a removable pole if two approaches to it agree.
        with mp.workdps(80):
            steps = [
                [sign * mp.mpf(10) ** -n * (i + 1) ** k for i in range(len(point))]
                for sign, n, k in ((1, 30, 0.5), (-1, 40, 1.5))
            ]
            near = [[x + (abs(x) or 1) * h for x, h in zip(point, step)] for step in steps]
        value, other = (settled(evaluator, nearby, rtol / 4, 4 * _FIRST_DIGITS) for nearby in near)
        if not abs(value - other) <= rtol * abs(value):
            value = 0 if abs(other) < 1e-8 * abs(value) else mp.nan
    return complex(value)


def evaluate(evaluator: Evaluator, arrays: Sequence[Array], rtol: float, atol: Array = 0.0) -> Array:
    """The values on arrays that broadcast: by numpy where its error is within tolerance, else by mpmath."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    with np.errstate(all="ignore"):
        try:
            with np.errstate(under="raise"):
                value, error = evaluator.run(arrays, OnArrays())
        except FloatingPointError:
            value, error = evaluator.run(arrays, OnArrays(underflows=True))
        doubtful = np.broadcast_to(~((error <= rtol * abs(value) + atol) & np.isfinite(value)), shape)
        if np.iscomplexobj(value) and np.all((abs(value.imag) <= error) | doubtful):
            value = value.real
    result = np.array(np.broadcast_to(value, shape), dtype=np.result_type(value, float))
    if doubtful.any():
        columns = [np.broadcast_to(array, shape)[doubtful].tolist() for array in arrays]
        points = list(zip(*columns)) if columns else [()]
        known = {point: _at_point(evaluator, list(map(mp.convert, point)), rtol / 10) for point in set(points)}
        mended = np.array([known[point] for point in points])
        result = result.astype(complex) if mended.imag.any() else result
        result[doubtful] = mended if np.iscomplexobj(result) else mended.real
    return result
