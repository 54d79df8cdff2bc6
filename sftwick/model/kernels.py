"""Delta functions and kinks in the kernels of cumulants."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp


class UnitDelta(NamedTuple):
    """``factor * DiracDelta(variables[first] - variables[second], order)``, with first < second."""

    factor: sp.Expr
    first: int
    second: int
    order: int


def unit_delta(delta: sp.DiracDelta, variables: Sequence[sp.Symbol]) -> UnitDelta | None:
    """None unless its argument is a multiple of the difference of two of the variables."""
    argument = delta.args[0]
    held = [n for n, variable in enumerate(variables) if argument.has(variable)]
    if len(held) != 2:
        return None
    first, second = held
    slope = argument.diff(variables[first])
    if slope.has(*variables) or sp.expand(argument - slope * (variables[first] - variables[second])) != 0:
        return None
    order = int(delta.args[1]) if len(delta.args) > 1 else 0
    return UnitDelta(1 / (abs(slope) * slope**order), first, second, order)


def at_positions(kernel: sp.Expr, positions: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """A differentiated kernel at positions that may coincide, where sign(0)**2 or 0/0 must be its limit."""
    value = kernel.xreplace(positions)
    on_a_kink = any(sign.xreplace(positions) == 0 for sign in kernel.atoms(sp.sign))
    if not value.has(sp.nan, sp.zoo) and (not on_a_kink or value.has(sp.DiracDelta(0))):
        return value
    gap = sp.Dummy(positive=True)
    smooth = kernel.replace(sp.DiracDelta, lambda *_: sp.S.Zero)

    def limit_from(side: int) -> sp.Expr:
        apart = {x: at + side * n * gap for n, (x, at) in enumerate(positions.items(), 1)}
        return sp.limit(smooth.xreplace(apart), gap, 0)

    return (limit_from(1) + limit_from(-1)) / 2
