"""The two kinds of number that quadrature runs on: doubles, and mpmath's in arrays of objects."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import from_man_exp, to_fixed
from scipy.special import roots_legendre
from sympy.external.gmpy import GROUND_TYPES

from ..precision import GLOBAL_STATE, mp, to_mp
from .codegen import compiled

Array = Any

DOUBLE_DIGITS = 15
_GUARD_DIGITS = 6
_MAX_SPREAD_BITS = 600


def magnitude(values: Array) -> Array:
    """Absolute values, as doubles."""
    return np.asarray(np.abs(values), dtype=float)


def legendre(x: Array, count: int) -> Array:
    """The first Legendre polynomials, shifted to [0, 1], along a new last axis."""
    y = 2 * x - 1
    found = [y * 0 + 1, y]
    for n in range(1, count - 1):
        found.append((y * found[n] * (2 * n + 1) - found[n - 1] * n) / (n + 1))
    return np.stack(found[:count], axis=-1)


@dataclass(frozen=True)
class Doubles:
    digits: int = DOUBLE_DIGITS
    cost = 1
    """The time of one operation, relative to doubles."""

    @property
    def eps(self) -> Any:
        return 2.0**-52

    def precision(self) -> AbstractContextManager:
        return nullcontext()

    def array(self, values: Any) -> Array:
        array = np.asarray(values)
        if array.dtype == object:
            with GLOBAL_STATE:
                array = array.astype(complex)
            return array if array.imag.any() else array.real
        return array if array.dtype.kind == "c" else array.astype(float, copy=False)

    def number(self, value: Any) -> Any:
        return self.array(value)[()]

    def gauss(self, count: int) -> tuple[Array, Array]:
        """Gauss-Legendre nodes and weights on [0, 1]."""
        return _double_gauss(count)

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def expm1(self, values: Array) -> Array:
        return np.expm1(values)

    def log1p(self, values: Array) -> Array:
        return np.log1p(values)

    def function(self, arguments: Sequence[sp.Symbol], exprs: Sequence[sp.Expr]) -> Callable[..., list[Array]]:
        """The expressions as one function of arrays. A constant may come back as a scalar."""
        function = compiled(arguments, _checked(exprs), precise=False, cse=True)

        def evaluate(*values: Array) -> list[Array]:
            with np.errstate(all="ignore"):
                return [self.array(result) for result in function(*values)]

        return evaluate


@dataclass(frozen=True)
class Digits(Doubles):
    """Use it inside ``precision()``."""

    cost = 300

    @classmethod
    def reaching(cls, rtol: Any) -> "Digits":
        """Enough digits for a result to that tolerance."""
        return cls(max(DOUBLE_DIGITS + 1, int(-mp.log10(rtol)) + _GUARD_DIGITS))

    @property
    def eps(self) -> Any:
        return mp.mpf(10) ** -self.digits

    def precision(self) -> AbstractContextManager:
        return mp.workdps(self.digits)

    def array(self, values: Any) -> Array:
        return _elementwise(_precise_number, np.asarray(values, dtype=object))

    def gauss(self, count: int) -> tuple[Array, Array]:
        return _precise_gauss(count, self.digits)

    def matmul(self, left: Array, right: Array) -> Array:
        # Integers multiply some twenty times faster than mpmath's floats.
        (a, a_imag, a_shift), (b, b_imag, b_shift) = _fixed_point(left), _fixed_point(right)
        prec, exponent = mp.prec, -a_shift - b_shift

        def rounded(integers: Array) -> Array:
            return _elementwise(lambda n: mp.make_mpf(from_man_exp(int(n), exponent, prec, "n")), integers)

        if a_imag is None and b_imag is None:
            return rounded(_integer_matmul(a, b))
        a_imag, b_imag = a * 0 if a_imag is None else a_imag, b * 0 if b_imag is None else b_imag
        real = _integer_matmul(a, b) - _integer_matmul(a_imag, b_imag)
        return rounded(real) + rounded(_integer_matmul(a, b_imag) + _integer_matmul(a_imag, b)) * mp.j

    def expm1(self, values: Array) -> Array:
        return _elementwise(mp.expm1, values)

    def log1p(self, values: Array) -> Array:
        return _elementwise(mp.log1p, values)

    def function(self, arguments: Sequence[sp.Symbol], exprs: Sequence[sp.Expr]) -> Callable[..., list[Array]]:
        function = compiled(arguments, _checked(exprs), precise=True, cse=True)

        def evaluate(*values: Array) -> list[Array]:
            arrays = np.broadcast_arrays(*(np.asarray(value, dtype=object) for value in values))
            rows = [function(*point) for point in zip(*(array.flat for array in arrays))]
            return [self.array(column).reshape(arrays[0].shape) for column in zip(*rows)]

        return evaluate


Arithmetic = Doubles


def _checked(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    done = [expr.replace(lambda node: isinstance(node, sp.Integral), lambda node: node.doit()) for expr in exprs]
    for node in sp.Tuple(*done).atoms(sp.DiracDelta, sp.KroneckerDelta, sp.Integral):
        raise ValueError(f"{node} cannot be evaluated on a grid of times; write it as an ordinary function")
    return done


def _elementwise(function: Callable[[Any], Any], values: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, 1, 1)(values), dtype=object)


def _precise_number(value: Any) -> Any:
    return to_mp(value.item() if isinstance(value, np.ndarray) else value)


def _fixed_point(values: Array) -> tuple[Array, Array | None, int]:
    """Integers for the real and any imaginary parts, and the power of two that they are scaled by."""
    numbers = [x if hasattr(x, "_mpf_") or hasattr(x, "_mpc_") else mp.convert(x) for x in values.flat]
    parts = [[x._mpf_ for x in numbers]] if all(hasattr(x, "_mpf_") for x in numbers) else None
    parts = parts or [[x.real._mpf_ for x in numbers], [x.imag._mpf_ for x in numbers]]
    sizes = [exponent + bits for part in parts for _, mantissa, exponent, bits in part if mantissa] or [0]
    shift = mp.prec - max(min(sizes), max(sizes) - _MAX_SPREAD_BITS)
    real, *imag = (np.array([to_fixed(x, shift) for x in part], dtype=object).reshape(values.shape) for part in parts)
    return real, imag[0] if imag else None, shift


def _integer_matmul(left: Array, right: Array) -> Array:
    if GROUND_TYPES != "flint" or right.ndim != 2 or min(*right.shape, left.size // len(right)) < 16:
        return left @ right
    import flint

    product = flint.fmpz_mat(left.reshape(-1, len(right)).tolist()) * flint.fmpz_mat(right.tolist())
    return np.array(list(map(int, product.entries())), dtype=object).reshape(*left.shape[:-1], -1)


@lru_cache(maxsize=256)
def _double_gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=64)
def _precise_gauss(count: int, digits: int) -> tuple[Array, Array]:
    with mp.workdps(digits + 10):
        x = Digits(digits).array(_double_gauss(count)[0])
        # Newton's method doubles the digits at each step.
        for _ in range((digits // 12).bit_length() + 2):
            values = legendre(x, count + 1)
            slope = (values[:, -2] - (2 * x - 1) * values[:, -1]) * count / (2 * x * (1 - x))
            x = x - values[:, -1] / slope
        return x, 1 / (x * (1 - x) * slope**2)
