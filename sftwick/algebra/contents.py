"""What a factor of a diagram holds. A table is made of the same few couplings and lines, so the answers are kept."""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

_KEPT_FACTORS = 2**14


@lru_cache(maxsize=_KEPT_FACTORS)
def symbols_in(expr: sp.Basic) -> frozenset[sp.Basic]:
    """Its free symbols."""
    return frozenset(expr.free_symbols)


@lru_cache(maxsize=_KEPT_FACTORS)
def _subexpressions(expr: sp.Basic) -> frozenset[sp.Basic]:
    return frozenset([expr]).union(*map(_subexpressions, expr.args))


def holds(expr: sp.Basic, symbol: sp.Basic) -> bool:
    """Whether the symbol occurs in it, be it free or bound."""
    return symbol in _subexpressions(expr)


@lru_cache(maxsize=_KEPT_FACTORS)
def points_in(expr: sp.Basic) -> frozenset[sp.Tuple]:
    """Those that are written with coordinates."""
    calls = [part for part in _subexpressions(expr) if isinstance(part, sp.Function)]
    return frozenset(argument for call in calls for argument in call.args if isinstance(argument, sp.Tuple))


@lru_cache(maxsize=_KEPT_FACTORS)
def _with_own_names(expr: sp.Expr, names: frozenset[tuple[sp.Basic, sp.Basic]]) -> sp.Expr:
    expr = expr.xreplace(dict(names))
    if not expr.has(sp.Derivative):
        return expr
    # The variables of a derivative are sorted by name.
    return expr.replace(sp.Derivative, lambda *args: sp.Derivative(*args).canonical)


def with_names(expr: sp.Expr, names: Mapping[sp.Basic, sp.Basic]) -> sp.Expr:
    """The expression with new names for its variables."""
    if not expr.args:
        return names.get(expr, expr)
    return _with_own_names(expr, frozenset((old, names[old]) for old in _subexpressions(expr).intersection(names)))
