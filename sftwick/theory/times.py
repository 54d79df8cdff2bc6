"""The variables of time, and the mean of the linear problem as a function of them."""

import re

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.names import bound


def time(i: int) -> sp.Dummy:
    """The time of point i of a vertex or a probe; also argument i of a kernel."""
    return bound(f"tau{i}", real=True)


TIMES = frozenset(map(time, range(64)))


def mean(component: int) -> type[sp.Function]:
    """The solution of m' = linear m + source with m(start) = initial_mean, as a function of time."""
    return sp.Function(f"<mean {component}>", linear_mean=component)


def mean_component(expr: sp.Basic) -> int | None:
    """a, if the expression is ``mean(a)(time)``."""
    return getattr(expr.func, "linear_mean", None)


def with_means_restored(expr: sp.Basic) -> sp.Basic:
    """``srepr`` gives only the name of a function, and so loses what marks a mean."""
    named = ((f, re.fullmatch(r"<mean (\d+)>", f.func.__name__)) for f in expr.atoms(AppliedUndef))
    return expr.xreplace({f: mean(int(match[1]))(*f.args) for f, match in named if match})


def is_time_invariant(expr: sp.Basic) -> bool:
    """Whether it stays the same when all its times move together. A stationary mean does not move."""
    if isinstance(expr, sp.MatrixBase):
        return all(map(is_time_invariant, expr.values()))
    shift = sp.Dummy(real=True)
    means = {f: f.func(sp.S.Zero) for f in expr.atoms(AppliedUndef) if mean_component(f) is not None}
    expr = expr.xreplace(means)
    moved = expr.xreplace({instant: instant + shift for instant in expr.free_symbols & TIMES})
    return not moved.has(shift) or not sp.expand(moved).has(shift) or sp.simplify(moved - expr) == 0
