"""The orders that the fixed times of a question may have, and the answer pieced together from them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import sympy as sp

from ..algebra.theory import Probe, fixed_times, kick_times

MAX_SECTORS = 120

Sector = tuple[sp.Expr, ...]


def sectors(probes: Iterable[Probe], start: sp.Expr) -> list[tuple[Sector, sp.Basic]]:
    """Each possible order of the times, earliest first, with the condition for it."""
    probes = list(probes)
    times = sorted({moment for probe in probes for moment in fixed_times(probe, start)}, key=sp.default_sort_key)
    kicks = {moment for probe in probes for moment in kick_times(probe)}

    def may_precede(a: sp.Expr, b: sp.Expr) -> bool:
        # At a tie either order holds, except that a kick counts as the later.
        gap = b - a
        if gap.is_zero or sp.expand(gap) == 0:
            return (a in kicks, times.index(a)) < (b in kicks, times.index(b))
        return a is not sp.oo and not (
            gap.is_extended_negative if b in kicks and a not in kicks else gap.is_extended_nonpositive
        )

    def orders(left: Sequence[sp.Expr]) -> Iterator[Sector]:
        if not left:
            yield ()
        for first in left:
            rest = [moment for moment in left if moment != first]
            if all(may_precede(first, later) for later in rest):
                yield from ((first, *order) for order in orders(rest))

    found = list(islice(orders(times), MAX_SECTORS + 1))
    if len(found) > MAX_SECTORS:
        raise ValueError(
            f"the times {', '.join(map(str, times))} have more than {MAX_SECTORS} possible orders; "
            "fix their order by writing them with positive differences, as t, t + a, t + a + b"
        )
    return [
        (order, sp.And(*(a < b if a in kicks else a <= b for a, b in pairwise(order) if b is not sp.oo)))
        for order in found
    ]


def pieced(values: Sequence[sp.Expr], conditions: Sequence[sp.Basic]) -> sp.Expr:
    return sp.Piecewise(*zip(values, [*conditions[:-1], True])) if len(values) > 1 else values[0]
