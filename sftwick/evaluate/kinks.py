"""The functions that have a kink or a jump, and where they have it."""

from collections.abc import Sequence
from itertools import combinations

import sympy as sp

from ..exact.domains import NoClosedForm
from ..exact.kinks import without_kinks

JUMPS = (sp.Heaviside, sp.sign, sp.core.relational.Relational, sp.KroneckerDelta, sp.floor, sp.ceiling)
KINKS = (*JUMPS, sp.Abs, sp.Min, sp.Max)


def switches(kink: sp.Basic) -> list[sp.Expr]:
    """Expressions of which one is zero wherever the function is not smooth."""
    if isinstance(kink, sp.Heaviside | sp.sign | sp.Abs):
        return [kink.args[0]]
    if isinstance(kink, sp.floor | sp.ceiling):
        return [sp.sin(sp.pi * kink.args[0])]
    return [first - second for first, second in combinations(kink.args[:2] if kink.is_Function else kink.args, 2)]


def on_branch(expr: sp.Expr, times: Sequence[sp.Symbol], start: sp.Expr) -> sp.Expr:
    """Without those kinks that are settled once the ``times`` run from latest to earliest."""

    def branch(kink: sp.Basic) -> sp.Basic:
        try:
            return without_kinks(kink, times, start)
        except NoClosedForm:
            return kink

    return expr.replace(lambda part: isinstance(part, KINKS) and part.has(*times), branch)
