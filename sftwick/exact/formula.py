"""An exponential polynomial as the formula one would print: real, and collected by exponential."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import sympy as sp

from .domains import Number
from .exppoly import ExpPoly, Ring


def at_infinity(ring: Ring, poly: ExpPoly, block: int) -> ExpPoly:
    kept = {}
    for key, value in poly.items():
        part = ring.part(key, block)
        if not (ring.power(part) or ring.rate(part)):
            kept[key] = value
        elif not ring.decays(-ring.rate(part)):
            raise ValueError("the integral up to oo diverges; give it a finite upper limit")
    return ring.at_zero(kept, block)


def _from_origin(
    ring: Ring, poly: ExpPoly, times: dict[int, sp.Expr], start: sp.Expr
) -> tuple[ExpPoly, dict[int, sp.Expr]]:
    """Count times from the start; in a stationary state from the earliest, if only differences matter."""
    origin = start
    if ring.stationary:
        origin = sp.S.Zero
        if times and not ring.sum(ring.derivative(poly, block) for block in times):
            poly, origin = ring.at_zero(poly, min(times)), times[min(times)]
    return poly, {block: when - origin for block, when in times.items()}


def formula(ring: Ring, poly: ExpPoly, times: dict[int, sp.Expr], start: sp.Expr) -> sp.Expr:
    """The polynomial with ``times[b]`` as the time of block b."""
    for block in [block for block, when in times.items() if when is sp.oo]:
        poly = at_infinity(ring, poly, block)
    poly, times = _from_origin(ring, poly, {b: when for b, when in times.items() if when is not sp.oo}, start)
    if not poly:
        return sp.S.Zero
    domain = ring.domain

    @cache
    def wave(parts: tuple[int, ...]) -> tuple[sp.Expr, sp.Expr, int]:
        """exp(decay + I*sign*phase)"""
        rates = [domain.real_imag(ring.rate(part)) for part in parts]
        decay, phase = (sp.Add(*(rate[i] * when for rate, when in zip(rates, times.values()))) for i in (0, 1))
        # A wave and its conjugate must meet under one phase, for their imaginary parts to cancel.
        sign = min((1, -1), key=lambda sign: sp.default_sort_key(sp.expand(-sign * phase)))
        decay, phase = (sp.factor_terms(x) if x.is_Add else x for x in (decay, sp.expand(sign * phase)))
        return decay, phase, sign

    unit = domain.convert(sp.I)
    groups: dict[sp.Expr, dict[tuple, list[Number]]] = defaultdict(lambda: defaultdict(list))
    for key, value in poly.items():
        parts = [ring.part(key, block) for block in times]
        powers = tuple(map(ring.power, parts))
        decay, phase, sign = wave(tuple(part - power for part, power in zip(parts, powers)))
        monomial = (powers, ring.parameter_powers(key))
        groups[sp.exp(decay) * sp.cos(phase)][monomial].append(value)
        if phase != 0:
            groups[sp.exp(decay) * sp.sin(phase)][monomial].append(value * unit * sign)
    exponents = [monomial[1] for group in groups.values() for monomial in group]
    shared = [min(column) for column in zip(*exponents)]

    def product(bases: Sequence[sp.Expr], powers: Sequence[int]) -> list[sp.Expr]:
        return [base**power for base, power in zip(bases, powers) if power]

    terms = []
    for exponential, group in groups.items():
        coefficient = sp.Add(
            *(
                sp.Mul(
                    domain.to_sympy(sum(values[1:], values[0])),
                    *product(list(times.values()), powers),
                    *product(ring.parameters, [n - least for n, least in zip(parameters, shared)]),
                )
                for (powers, parameters), values in group.items()
            )
        )
        terms.append(coefficient * exponential)
    return sp.Mul(*product(ring.parameters, shared), sp.Add(*terms))
