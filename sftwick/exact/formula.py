"""An exponential polynomial as the formula one would print: real, and collected by exponential.

    shared parameters * sum of (polynomial in the times and parameters) * exp(decay) * (cos(phase) or sin(phase))

Each exp(decay + I*phase) is written with a cosine and a sine. In a real problem its conjugate is there too, and their
imaginary parts cancel.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from .domains import Number
from .exppoly import ExpPoly, Ring

TimesByRegister = dict[int, sp.Expr]


class _SplitExponent(NamedTuple):
    """decay + I*sign*phase"""

    decay: sp.Expr
    phase: sp.Expr
    sign: int


class _Prefactor(NamedTuple):
    """The powers that multiply an exponential."""

    of_times: tuple[int, ...]
    of_parameters: tuple[int, ...]


_Amplitude = dict[_Prefactor, list[Number]]
"""The polynomial that multiplies one function of time, with the summands of each coefficient."""


def at_infinity(ring: Ring, poly: ExpPoly, register: int) -> ExpPoly:
    """The limit as one time goes to oo: the terms that do not depend on it. The others must decay."""
    kept = {}
    for key, value in poly.items():
        part = ring.part(key, register)
        if not ring.power(part) and not ring.rate(part):
            kept[key] = value
        elif not ring.decays(-ring.rate(part)):
            raise ValueError("the integral up to oo diverges; give it a finite upper limit")
    return ring.at_zero(kept, register)


def _from_origin(ring: Ring, poly: ExpPoly, times: TimesByRegister, start: sp.Expr) -> tuple[ExpPoly, TimesByRegister]:
    """Count times from the start; in a stationary state from the earliest, if only differences matter."""
    origin = sp.S.Zero if ring.stationary else start
    if ring.stationary and times:
        change_under_shift = ring.sum(ring.derivative(poly, register) for register in times)
        if not change_under_shift:
            earliest = min(times)
            poly = ring.at_zero(poly, earliest)
            origin = times[earliest]
    return poly, {register: t - origin for register, t in times.items()}


def _common_factors_out(expr: sp.Expr) -> sp.Expr:
    return sp.factor_terms(expr) if expr.is_Add else expr


def _split_exponent(ring: Ring, parts: Sequence[int], times: Iterable[sp.Expr]) -> _SplitExponent:
    """The sum of rate*t over the times, given the part of a key for each."""
    decays = []
    phases = []
    for part, t in zip(parts, times):
        real, imag = ring.domain.real_imag(ring.rate(part))
        decays.append(real * t)
        phases.append(imag * t)
    phase = sp.Add(*phases)
    # An exponential and its conjugate must meet under one phase, for their imaginary parts to cancel.
    sign = min((1, -1), key=lambda sign: sp.default_sort_key(sp.expand(-sign * phase)))
    return _SplitExponent(_common_factors_out(sp.Add(*decays)), _common_factors_out(sp.expand(sign * phase)), sign)


def _by_function_of_time(ring: Ring, poly: ExpPoly, times: TimesByRegister) -> dict[sp.Expr, _Amplitude]:
    """The amplitude of each exp(decay)*cos(phase) and each exp(decay)*sin(phase)."""
    imaginary_unit = ring.domain.convert(sp.I)
    exponents: dict[tuple[int, ...], _SplitExponent] = {}
    amplitudes: dict[sp.Expr, _Amplitude] = defaultdict(lambda: defaultdict(list))
    for key, value in poly.items():
        parts = [ring.part(key, register) for register in times]
        powers = tuple(map(ring.power, parts))
        exponential = tuple(part - power for part, power in zip(parts, powers))
        if exponential not in exponents:
            exponents[exponential] = _split_exponent(ring, exponential, times.values())
        decay, phase, sign = exponents[exponential]
        prefactor = _Prefactor(powers, ring.parameter_powers(key))
        amplitudes[sp.exp(decay) * sp.cos(phase)][prefactor].append(value)
        if phase != 0:
            amplitudes[sp.exp(decay) * sp.sin(phase)][prefactor].append(value * imaginary_unit * sign)
    return amplitudes


def _raised(bases: Iterable[sp.Expr], powers: Iterable[int]) -> list[sp.Expr]:
    return [base**power for base, power in zip(bases, powers) if power]


def _amplitude_formula(ring: Ring, amplitude: _Amplitude, times: TimesByRegister, shared: Sequence[int]) -> sp.Expr:
    """The amplitude, less the ``shared`` powers of the parameters."""
    terms = []
    for prefactor, (first, *others) in amplitude.items():
        coefficient = ring.domain.to_sympy(sum(others, first))
        of_times = _raised(times.values(), prefactor.of_times)
        own_powers = [power - least for power, least in zip(prefactor.of_parameters, shared)]
        terms.append(sp.Mul(coefficient, *of_times, *_raised(ring.parameters, own_powers)))
    return sp.Add(*terms)


def to_formula(ring: Ring, poly: ExpPoly, times: TimesByRegister, start: sp.Expr) -> sp.Expr:
    """The polynomial with ``times[r]`` as the time of register r."""
    finite_times = {}
    for register, t in times.items():
        if t is sp.oo:
            poly = at_infinity(ring, poly, register)
        else:
            finite_times[register] = t
    poly, elapsed = _from_origin(ring, poly, finite_times, start)
    if not poly:
        return sp.S.Zero

    amplitudes = _by_function_of_time(ring, poly, elapsed)
    parameter_powers = [prefactor.of_parameters for amplitude in amplitudes.values() for prefactor in amplitude]
    shared = [min(of_one_parameter) for of_one_parameter in zip(*parameter_powers)]
    terms = [
        _amplitude_formula(ring, amplitude, elapsed, shared) * function for function, amplitude in amplitudes.items()
    ]
    return sp.Mul(*_raised(ring.parameters, shared), sp.Add(*terms))
