"""Arbitrary precision that threads can share.

mpmath keeps one precision for the whole process, so two threads that set it spoil each other's digits. The package
computes in ``mp``, a context of its own in which each thread has its own precision, as in Python's ``decimal``.
Only SymPy's ``evalf`` and users' functions need mpmath's global context, and they take turns at it.
"""

import copyreg
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mpmath
import sympy as sp
from mpmath.libmp import round_nearest

MpNumber = Any
"""A real or complex number of mpmath, which has no type annotations."""

GLOBAL_STATE = threading.RLock()
"""Held while something that all threads share is being changed."""


class _Precision(threading.local):
    def __init__(self) -> None:
        self.bits_and_rounding = [53, round_nearest]
        self.digits = 15


_precision = _Precision()


class _Context(mpmath.MPContext):
    """The three attributes in which mpmath keeps its precision, redirected to the running thread."""

    _prec_rounding = property(lambda _: _precision.bits_and_rounding, lambda _, value: None)
    _prec = property(lambda _: _precision.bits_and_rounding[0], lambda _, value: None)
    _dps = property(lambda _: _precision.digits, lambda _, value: setattr(_precision, "digits", value))


mp = _Context()
mp._mp, mp._fp, mp._iv = mp, mpmath.fp, mpmath.iv


class _Operands(threading.local):
    """What each arithmetic operation of mpmath looks up: the class of its result, and the precision."""

    def __init__(self) -> None:
        self.real = (mp.mpf, object.__new__, _precision.bits_and_rounding)
        self.complex = (mp.mpc, object.__new__, _precision.bits_and_rounding)


_operands = _Operands()
mp.mpf._ctxdata = mp.constant._ctxdata = property(lambda _: _operands.real)
mp.mpc._ctxdata = property(lambda _: _operands.complex)


def _real(bits: tuple) -> MpNumber:
    return mp.make_mpf(bits)


def _complex(bits: tuple) -> MpNumber:
    return mp.make_mpc(bits)


copyreg.pickle(mp.mpf, lambda number: (_real, (number._mpf_,)))
copyreg.pickle(mp.mpc, lambda number: (_complex, (number._mpc_,)))


def evalf(expr: sp.Basic, digits: int = 15, **options: Any) -> sp.Basic:
    """SymPy's ``evalf``, which sets mpmath's global precision for each special function."""
    with GLOBAL_STATE:
        return expr.evalf(digits, **options)


def to_mp(value: Any) -> MpNumber:
    """A number of any kind, at the working precision."""
    if isinstance(value, sp.Basic):
        value = float(value) if value in (sp.oo, -sp.oo, sp.nan) else evalf(value, mp.dps + 5)
    return mp.convert(value)


def for_user(value: Any) -> Any:
    """One of our numbers as a number of mpmath's global context, with all its digits. Anything else as it is."""
    return mpmath.mp.convert(value) if isinstance(value, mp.mpf | mp.mpc) else value


@contextmanager
def lend_precision() -> Iterator[None]:
    """Give mpmath's global context our working precision, while a user's function runs."""
    with GLOBAL_STATE, mpmath.workprec(mp.prec):
        yield
