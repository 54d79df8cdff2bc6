"""A user's Python function, vectorised or not, as a checked function of arrays."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...precision import GLOBAL_STATE, for_user, lend_precision
from ..arithmetic import Arithmetic, Array, Digits, magnitude

_FEW_POINTS = 32


class OnlyDoubles(Exception):
    """The function with this name does not take mpmath numbers, or does not keep their precision."""


def _in_global_context(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return np.array([for_user(number) for number in argument], dtype=object)
    return for_user(argument)


class UserFunction:
    """Its flat arrays of times give an array of values. Other arguments, such as positions, are passed as they are.

    A value has ``shape``; with ``scalar_too`` it may be a number, which comes back as a 1 by 1 matrix.
    """

    def __init__(
        self, name: str, function: Any, shape: tuple[int, ...], arithmetic: Arithmetic, *, scalar_too: bool
    ) -> None:
        self._name, self._shape, self._arithmetic, self._scalar_too = name, shape, arithmetic, scalar_too
        self._function: Callable[..., Any] = function if callable(function) else lambda *_: function
        self._precise, self._coded = isinstance(arithmetic, Digits), callable(function)
        self._vectorised = not self._precise

    def _checked(self, values: Any, count: int) -> Array:
        try:
            raw = np.asarray(values)
            array = self._arithmetic.array(raw)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self._name} must give numbers of one shape, {self._shape}: {error}") from None
        if self._precise and self._coded and raw.dtype.kind in "fc" and np.ptp(magnitude(raw), axis=0).any():
            raise OnlyDoubles(self._name)
        if self._scalar_too and array.shape == (count,):
            return array[:, None, None]
        if array.shape[1:] != self._shape and not (array.size == count and set(self._shape) <= {1}):
            wanted = f"a number or of shape {self._shape}" if self._scalar_too else f"of shape {self._shape}"
            raise ValueError(f"{self._name} must be {wanted}, but has shape {array.shape[1:]}")
        return array.reshape(count, *self._shape)

    def _call(self, point: list[Any]) -> Any:
        if not self._precise:
            return self._function(*point)
        with lend_precision():
            return self._function(*map(_in_global_context, point))

    def _one_by_one(self, arguments: list[Any], timed: list[int], rows: Any) -> Array:
        values, point = [], list(arguments)
        for times in zip(*(arguments[i][rows].tolist() for i in timed)):
            for i, time in zip(timed, times):
                point[i] = time
            try:
                values.append(self._call(point))
            except (TypeError, AttributeError) as error:
                if self._precise:
                    raise OnlyDoubles(self._name) from error
                raise TypeError(f"{self._name} failed on its {len(point)} argument(s): {error}") from error
        return self._checked(values, len(values))

    def _at_once(self, arguments: list[Any], timed: list[int], count: int) -> Array | None:
        """One call on the arrays, believed if it agrees with single calls at some of the points."""
        rows = np.linspace(0, count - 1, 7).astype(int)
        expected = self._one_by_one(arguments, timed, rows)
        try:
            with GLOBAL_STATE, warnings.catch_warnings():
                warnings.simplefilter("error", DeprecationWarning)
                result = self._arithmetic.array(self._function(*arguments))
        except Exception:
            return None
        # A result without an axis for the times may be a constant, or a norm or maximum over them.
        for values in (result, np.moveaxis(result, -1, 0)) if result.ndim else ():
            if len(values) == count and values.size == count * expected[0].size:
                values = values.reshape(count, *expected.shape[1:])
                if np.allclose(values[rows], expected, rtol=1e-12, atol=0, equal_nan=True):
                    return values
        return None

    def __call__(self, arguments: list[Any], timed: list[int]) -> Array:
        count, values = len(arguments[timed[0]]), None
        if not self._coded:
            one = self._one_by_one(arguments, timed, slice(1))
            values = np.broadcast_to(one, (count, *one.shape[1:]))
        elif self._vectorised and count > _FEW_POINTS and count not in self._shape:
            values = self._at_once(arguments, timed, count)
            self._vectorised = values is not None
        if values is None:
            values = self._one_by_one(arguments, timed, slice(None))
        bad = ~np.isfinite(magnitude(values)).reshape(count, -1).all(axis=1)
        if bad.any():
            point = ", ".join(str(a[bad.argmax()] if i in timed else a) for i, a in enumerate(arguments))
            raise ValueError(f"{self._name} is NaN or infinite at ({point})")
        return values
