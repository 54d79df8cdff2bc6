"""The orders that the fixed times of a question may have, and the answer pieced together from them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import sympy as sp

from .observable import Observable, fixed_times, kick_times

MAX_TIME_ORDERS = 120

TimeOrder = tuple[sp.Expr, ...]


def time_orders(observables: Iterable[Observable], start: sp.Expr) -> list[tuple[TimeOrder, sp.Basic]]:
    """Each possible order of the times, earliest first, with the condition for it."""
    observables = list(observables)
    times = sorted(
        {when for observable in observables for when in fixed_times(observable, start)}, key=sp.default_sort_key
    )
    kicks = {when for observable in observables for when in kick_times(observable)}

    def may_precede(a: sp.Expr, b: sp.Expr) -> bool:
        # At a tie either order holds, except that a kick counts as the later.
        gap = b - a
        if gap.is_zero or sp.expand(gap) == 0:
            return (a in kicks, times.index(a)) < (b in kicks, times.index(b))
        return a is not sp.oo and not (
            gap.is_extended_negative if b in kicks and a not in kicks else gap.is_extended_nonpositive
        )

    def orders(left: Sequence[sp.Expr]) -> Iterator[TimeOrder]:
        if not left:
            yield ()
        for first in left:
            rest = [when for when in left if when != first]
            if all(may_precede(first, later) for later in rest):
                yield from ((first, *order) for order in orders(rest))

    found = list(islice(orders(times), MAX_TIME_ORDERS + 1))
    if len(found) > MAX_TIME_ORDERS:
        raise ValueError(
            f"the times {', '.join(map(str, times))} have more than {MAX_TIME_ORDERS} possible orders; "
            "fix their order by writing them with positive differences, as t, t + a, t + a + b"
        )
    return [
        (order, sp.And(*(a < b if a in kicks else a <= b for a, b in pairwise(order) if b is not sp.oo)))
        for order in found
    ]


def pieced(values: Sequence[sp.Expr], conditions: Sequence[sp.Basic]) -> sp.Expr:
    return sp.Piecewise(*zip(values, [*conditions[:-1], True])) if len(values) > 1 else values[0]
