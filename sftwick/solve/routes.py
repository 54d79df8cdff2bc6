"""The one place where it is decided how a calculation is done."""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ..exact.domains import NoClosedForm
from .calculation import Calculation
from .diagrams import as_nodes, each_in_its_own_theory, in_one_theory
from .summed import summed


class Route(NamedTuple):
    solve: Callable[[Calculation], sp.Expr]
    """Raises ``NoClosedForm`` if the route does not lead through."""
    lists_diagrams: bool = True
    refusal: str = ""
    """What the user is told then, if no other route is left."""


SUMMED = Route(summed, False, "the summed route needs a closed form, but {}; leave method as 'auto'")
DIAGRAMS = Route(in_one_theory)
QUADRATURE = Route(as_nodes)
MOMENTA = Route(each_in_its_own_theory, True, "in momentum space the time integrals must have a closed form, but {}")


def choose_routes(calculation: Calculation, *, for_table: bool = False) -> list[Route]:
    """Those to try, in order."""
    method = calculation.settings.method
    if not calculation.space.has_one_theory:
        if method not in ("auto", "diagrams"):
            raise ValueError(
                f"in momentum space each diagram is integrated exactly in time; method={method!r} does not apply"
            )
        return [MOMENTA]
    if method == "numeric":
        return [QUADRATURE]
    if method == "diagrams" or for_table:
        return [DIAGRAMS, QUADRATURE]
    if calculation.space.question.amputated:
        if method == "summed":
            raise ValueError(
                "the summed route does not apply here, since it cannot tell diagrams apart; leave method as 'auto'"
            )
        return [DIAGRAMS, QUADRATURE]
    return [SUMMED] if method == "summed" else [SUMMED, DIAGRAMS, QUADRATURE]


def follow(routes: list[Route], calculation: Calculation) -> sp.Expr:
    """The value by the first route that leads through."""
    refusal = ""
    for route in routes:
        if route.lists_diagrams and calculation.only is None:
            calculation.check_size()
        try:
            return route.solve(calculation)
        except NoClosedForm as reason:
            refusal = route.refusal.format(reason)
    raise ValueError(refusal)
