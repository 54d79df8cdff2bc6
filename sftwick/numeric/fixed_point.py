"""Products of matrices of mpmath's numbers, by way of integers, which multiply some twenty times faster."""

from typing import NamedTuple

import numpy as np
from mpmath.libmp import from_man_exp, to_fixed
from sympy.external.gmpy import GROUND_TYPES

from ..aliases import Array
from ..precision import MpNumber, mp

_MAX_SPREAD_BITS = 600
"""Entries keep all their digits down to this many bits below the largest."""
_MIN_FLINT_SIZE = 16
"""With fewer rows or columns, converting to FLINT's matrices costs more than it saves."""


class _FixedPoint(NamedTuple):
    """The array (real + i imag) / 2**shift, where ``real`` and ``imag`` hold Python's integers."""

    real: Array
    imag: Array | None
    shift: int


def _fixed_point(values: Array) -> _FixedPoint:
    numbers = [x if hasattr(x, "_mpf_") or hasattr(x, "_mpc_") else mp.convert(x) for x in values.flat]
    # An _mpf_ is the sign, the mantissa, the exponent, and the number of bits in the mantissa.
    if all(hasattr(x, "_mpf_") for x in numbers):
        real, imag = [x._mpf_ for x in numbers], []
    else:
        real, imag = [x.real._mpf_ for x in numbers], [x.imag._mpf_ for x in numbers]
    sizes = [exponent + bits for _, mantissa, exponent, bits in real + imag if mantissa] or [0]
    shift = mp.prec - max(min(sizes), max(sizes) - _MAX_SPREAD_BITS)

    def integers(part: list[tuple]) -> Array:
        return np.array([to_fixed(x, shift) for x in part], dtype=object).reshape(values.shape)

    return _FixedPoint(integers(real), integers(imag) if imag else None, shift)


def _floating_point(integers: Array, shift: int) -> Array:
    """integers / 2**shift, rounded to the working precision."""
    bits = mp.prec

    def rounded(integer: int) -> MpNumber:
        return mp.make_mpf(from_man_exp(int(integer), -shift, bits, "n"))

    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(rounded, 1, 1)(integers), dtype=object)


def _integer_matmul(left: Array, right: Array) -> Array:
    if GROUND_TYPES != "flint" or right.ndim != 2 or min(*right.shape, left.size // len(right)) < _MIN_FLINT_SIZE:
        return left @ right
    import flint

    rows = left.reshape(-1, len(right))
    product = flint.fmpz_mat(rows.tolist()) * flint.fmpz_mat(right.tolist())
    entries = np.array(list(map(int, product.entries())), dtype=object)
    return entries.reshape(*left.shape[:-1], -1)


def fixed_point_matmul(left: Array, right: Array) -> Array:
    """``left @ right`` at the working precision."""
    a, b = _fixed_point(left), _fixed_point(right)
    shift = a.shift + b.shift
    if a.imag is None and b.imag is None:
        return _floating_point(_integer_matmul(a.real, b.real), shift)
    a_imag = a.real * 0 if a.imag is None else a.imag
    b_imag = b.real * 0 if b.imag is None else b.imag
    real = _integer_matmul(a.real, b.real) - _integer_matmul(a_imag, b_imag)
    imag = _integer_matmul(a.real, b_imag) + _integer_matmul(a_imag, b.real)
    return _floating_point(real, shift) + _floating_point(imag, shift) * mp.j
