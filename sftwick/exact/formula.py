"""An exponential polynomial as the formula one would print: real, and collected by exponential.

    shared parameters * sum of (polynomial in the times and parameters) * exp(decay) * (cos(phase) or sin(phase))

Each exp(decay + I*phase) is written with a cosine and a sine. In a real problem its conjugate is there too, and their
imaginary parts cancel.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from itertools import starmap
from typing import NamedTuple

import sympy as sp

from .domains import Factored, Number
from .exppoly import ExpPoly, Ring
from .textbook import common_factor_out, factored_formula, factored_product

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


class _Function(NamedTuple):
    """exp(decay), and cos(phase) or sin(phase)"""

    decay: sp.Expr
    wave: sp.Expr


_Amplitude = dict[_Prefactor, Number]
"""The polynomial that multiplies one function of time."""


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
        # A sum of rates reads better than their common denominator.
        decays.append(min(real, sp.expand(real), key=sp.count_ops) * t if real.is_Mul else real * t)
        phases.append(imag * t)
    phase = sp.Add(*phases)
    # An exponential and its conjugate must meet under one phase, for their imaginary parts to cancel.
    sign = min((1, -1), key=lambda sign: sp.default_sort_key(sp.expand(-sign * phase)))
    return _SplitExponent(_common_factors_out(sp.Add(*decays)), _common_factors_out(sp.expand(sign * phase)), sign)


def _by_function_of_time(ring: Ring, poly: ExpPoly, times: TimesByRegister) -> dict[_Function, _Amplitude]:
    """The amplitude of each exp(decay)*cos(phase) and each exp(decay)*sin(phase)."""
    imaginary_unit = ring.domain.convert(sp.I)
    exponents: dict[tuple[int, ...], _SplitExponent] = {}
    summands: dict[tuple[_Function, _Prefactor], list[Number]] = defaultdict(list)
    for key, value in poly.items():
        parts = [ring.part(key, register) for register in times]
        powers = tuple(map(ring.power, parts))
        exponential = tuple(part - power for part, power in zip(parts, powers))
        if exponential not in exponents:
            exponents[exponential] = _split_exponent(ring, exponential, times.values())
        decay, phase, sign = exponents[exponential]
        prefactor = _Prefactor(powers, ring.parameter_powers(key))
        summands[_Function(sp.exp(decay), sp.cos(phase)), prefactor].append(value)
        if phase != 0:
            summands[_Function(sp.exp(decay), sp.sin(phase)), prefactor].append(value * imaginary_unit * sign)
    amplitudes: dict[_Function, _Amplitude] = defaultdict(dict)
    for (function, prefactor), (first, *others) in summands.items():
        if coefficient := sum(others, first):
            amplitudes[function][prefactor] = coefficient
    return amplitudes


def _monomial(bases: Iterable[sp.Expr], powers: Iterable[int]) -> sp.Expr:
    return sp.Mul(*(base**power for base, power in zip(bases, powers) if power))


def _plain_formula(ring: Ring, poly: ExpPoly, times: TimesByRegister) -> sp.Expr:
    amplitudes = _by_function_of_time(ring, poly, times)
    parameter_powers = [prefactor.of_parameters for amplitude in amplitudes.values() for prefactor in amplitude]
    shared = [min(of_one_parameter) for of_one_parameter in zip(*parameter_powers)]

    def term(prefactor: _Prefactor, coefficient: Number) -> sp.Expr:
        own_powers = [power - least for power, least in zip(prefactor.of_parameters, shared)]
        of_times = _monomial(times.values(), prefactor.of_times)
        return sp.Mul(ring.domain.to_sympy(coefficient), of_times, _monomial(ring.parameters, own_powers))

    terms = [sp.Mul(sp.Add(*starmap(term, amplitude.items())), *function) for function, amplitude in amplitudes.items()]
    return _monomial(ring.parameters, shared) * sp.Add(*terms)


def _textbook_amplitude(ring: Ring, amplitude: _Amplitude, times: TimesByRegister) -> Factored:
    coefficients, of_times = [], []
    for prefactor in sorted(amplitude):
        parameters = {parameter: power for parameter, power in zip(ring.parameters, prefactor.of_parameters) if power}
        coefficients.append(
            factored_product(ring.domain.factored(amplitude[prefactor]), Factored(sp.S.One, parameters))
        )
        of_times.append(_monomial(times.values(), prefactor.of_times))
    return common_factor_out(coefficients, of_times)


def _plainest_first(functions: Iterable[sp.Expr]) -> list[sp.Expr]:
    return sorted(functions, key=lambda function: (function != 1, function.has(sp.sin), sp.default_sort_key(function)))


def _textbook_formula(ring: Ring, poly: ExpPoly, times: TimesByRegister) -> sp.Expr:
    by_decay: dict[sp.Expr, dict[sp.Expr, Factored]] = defaultdict(dict)
    for (decay, wave), amplitude in _by_function_of_time(ring, poly, times).items():
        by_decay[decay][wave] = _textbook_amplitude(ring, amplitude, times)
    if not by_decay:
        return sp.S.Zero

    def oscillation(amplitudes: dict[sp.Expr, Factored]) -> Factored:
        waves = _plainest_first(amplitudes)
        return common_factor_out([amplitudes[wave] for wave in waves], waves)

    decays = _plainest_first(by_decay)
    return factored_formula(common_factor_out([oscillation(by_decay[decay]) for decay in decays], decays))


def coupling_powers(ring: Ring, key: int, couplings: Set[sp.Symbol]) -> tuple[int, ...]:
    """The powers of those of the ring's parameters that hold a coupling."""
    powers = zip(ring.parameters, ring.parameter_powers(key))
    return tuple(power for parameter, power in powers if not couplings.isdisjoint(parameter.free_symbols))


def to_formula(
    ring: Ring, poly: ExpPoly, times: TimesByRegister, start: sp.Expr, couplings: Set[sp.Symbol] | None
) -> sp.Expr:
    """The polynomial with ``times[r]`` as the time of register r.

    With ``couplings`` it is in textbook form, with one term for each power of those. Without, it is an integrand.
    """
    finite_times = {}
    for register, t in times.items():
        if t is sp.oo:
            poly = at_infinity(ring, poly, register)
        else:
            finite_times[register] = t
    poly, elapsed = _from_origin(ring, poly, finite_times, start)
    if couplings is None:
        return _plain_formula(ring, poly, elapsed)
    by_power: dict[tuple[int, ...], ExpPoly] = defaultdict(dict)
    for key, value in poly.items():
        by_power[coupling_powers(ring, key, couplings)][key] = value
    return ring.domain.shortened(sp.Add(*(_textbook_formula(ring, part, elapsed) for part in by_power.values())))


def by_powers_of_couplings(ring: Ring, orders: Sequence[ExpPoly], couplings: Set[sp.Symbol]) -> list[ExpPoly]:
    """The same sum, in which each power of the couplings has gone to the first order that has it."""
    first_with: dict[tuple[int, ...], int] = {}
    summands: list[list[ExpPoly]] = [[] for _ in orders]
    for order, poly in enumerate(orders):
        for key, value in poly.items():
            powers = coupling_powers(ring, key, couplings)
            summands[first_with.setdefault(powers, order) if any(powers) else order].append({key: value})
    return list(map(ring.sum, summands))
