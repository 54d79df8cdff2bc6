"""Variables of sympy.stats that are drawn once for each trajectory. Those in the size of a jump are not among them.

A system holds them as they were typed. A calculation takes a plain symbol in the place of each.
"""

import sys
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ..theory.traversal import Record, expressions, map_expressions
from .cumulants import check_cumulants
from .system import System

_FAR_OUT = 10**6
"""It stands for an infinite end of a range."""


def random_variables(record: object) -> list[sp.Expr]:
    # sympy.stats is slow to import, and whoever holds one of its objects has imported it.
    if "sympy.stats" not in sys.modules:
        return []
    from sympy.stats.rv import RandomSymbol

    return sorted({one for expr in expressions(record) for one in expr.atoms(RandomSymbol)}, key=str)


def check_can_be_drawn(expr: sp.Expr, what: str) -> None:
    if not (found := random_variables(expr)):
        return
    from sympy.stats import Covariance, Expectation, Probability, Variance
    from sympy.stats.rv import RandomSymbol, SinglePSpace

    for variable in found:
        is_plain = type(variable) is RandomSymbol and isinstance(variable.pspace, SinglePSpace)
        if not is_plain or random_variables(variable.pspace.distribution):
            raise ValueError(
                f"{what} holds {variable} of sympy.stats, which is a process, or has a joint or compound distribution. "
                "Only single variables are covered; give a noise by its cumulants in `noise`"
            )
    for part in expr.atoms(Expectation, Probability, Variance, Covariance):
        raise ValueError(f"{what} holds {part} of sympy.stats; work it out first, with doit()")
    for call in expr.atoms(AppliedUndef):
        if random_variables(call):
            raise ValueError(f"{call} has a variable of sympy.stats as an argument, which is not covered")


def quenched_variables(system: System, observed: object = ()) -> list[sp.Expr]:
    """Those of the model, and of the expressions in ``observed``."""
    if not random_variables((system, observed)):
        return []
    found = random_variables((replace(system, jumps=()), tuple(jumps.rate for jumps in system.jumps), observed))
    in_sizes = random_variables(tuple(jumps.size for jumps in system.jumps))
    symbols = {symbol for expr in expressions((system, observed)) for symbol in expr.free_symbols}
    for variable in found:
        if variable in in_sizes:
            raise ValueError(
                f"{variable} is the size of a jump, which is drawn anew for each, so it cannot also be drawn once for "
                "each trajectory; make two variables of sympy.stats"
            )
        if any(other != variable and str(other) == str(variable) for other in symbols):
            raise ValueError(f"a variable of sympy.stats and something else are both named {variable}")
        if variable.pspace.distribution.has(*system.coordinates, *system.point, sp.Dummy, AppliedUndef):
            raise ValueError(f"{variable} is drawn once, so its distribution cannot hold a coordinate or a function")
    if random_variables(system.start):
        raise ValueError(f"the start cannot hold a variable of sympy.stats; got {system.start}")
    return found


def check_no_draws(system: System, what: str, instead: str, observed: object = ()) -> None:
    if found := quenched_variables(system, observed):
        raise ValueError(f"{what} is not covered with a variable of sympy.stats, such as {found[0]}; {instead}")


def outcomes(variable: sp.Expr) -> dict[sp.Expr, sp.Expr] | None:
    """The probability of each value, if they can be listed."""
    distribution = variable.pspace.distribution
    if not variable.pspace.is_Finite or distribution.is_symbolic:
        return None
    return {sp.sympify(value): chance for value, chance in distribution.dict.items() if chance != 0}


def range_of(variable: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    distribution = variable.pspace.distribution
    if listed := outcomes(variable):
        return sp.Min(*listed), sp.Max(*listed)
    if variable.pspace.is_Finite:
        return distribution.low, distribution.high
    if type(distribution).__name__ == "UniformDistribution":
        return distribution.left, distribution.right
    try:
        return distribution.set.inf, distribution.set.sup
    except NotImplementedError:
        return -sp.oo, sp.oo


def plain_symbol(variable: sp.Expr) -> sp.Symbol:
    lowest, _ = range_of(variable)
    if lowest.is_positive or (lowest.is_nonnegative and variable.pspace.is_Continuous):
        return sp.Symbol(str(variable), positive=True)
    return sp.Symbol(str(variable), real=True)


def with_replaced(record: Record, values: Mapping[sp.Expr, sp.Expr]) -> Record:
    return map_expressions(record, lambda expr: expr.xreplace(values)) if values else record


def check_draws(system: System) -> None:
    """No draw may plainly make a variance or a rate negative."""
    noise = (system.cumulants, tuple(part for part in system.initial if part.rank > 1), system.jumps)
    for variable in (one for one in quenched_variables(system) if one in random_variables(noise)):
        for end in outcomes(variable) or range_of(variable):
            value = sp.sign(end) * _FAR_OUT if end.is_infinite else end
            try:
                check_cumulants(with_replaced(system, {variable: value}))
            except ValueError as error:
                raise ValueError(f"{variable} of sympy.stats may be {value}, and then {error}") from None
