"""How large a table will be, known before it is built."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from math import log10, perm, prod

from .graph import Shape, leg_permutations, point_permutations

MAX_DIAGRAMS = 3_000_000
"""The default limit. The two-point table of the cubic vertex passes it at order 12."""


class TooManyDiagrams(ValueError):
    def __init__(self, order: int, estimate: int, limit: int) -> None:
        super().__init__(order, estimate, limit)

    def __str__(self) -> str:
        order, estimate, limit = self.args
        size = f"{estimate:,}" if estimate < 10**9 else f"1e{log10(estimate):.0f}"
        return (
            f"order {order} has an estimated {size} diagrams or more, and the limit is {limit:,}: "
            "ask for a lower order, or raise the limit with max_diagrams="
        )


def leg_counts(shape: Shape) -> tuple[int, int]:
    """The numbers of psi legs and of phi legs."""
    slots = [slot for point in shape for slot in point]
    return sum(s.legs for s in slots if s.response), sum(s.legs for s in slots if not s.response)


def _weights_by_order(externals: Shape, shapes: Sequence[Shape], order: int, limit: int) -> list[Fraction]:
    """The sum of 1/symmetry over the diagrams of each order, until it passes the limit.

    Skeletons are counted by inclusion and exclusion over the set of earliest vertices. A non-local vertex
    counts as one point and external psi legs as earliest, which can only lose diagrams.
    """
    vertices = [(*leg_counts(s), Fraction(1, leg_permutations(s) * point_permutations(s))) for s in shapes]
    psi_external, phi_external = leg_counts(externals)
    layers: list[dict[tuple[int, int], Fraction]] = [{(0, 0): Fraction(-1)}]
    grown: list[dict[int, Fraction]] = [{phi_external: Fraction(1, leg_permutations(externals))}]
    weights: list[Fraction] = []
    for n in range(order + 1):
        if n:
            layers.append(defaultdict(Fraction))
            for (psi, phi), weight in layers[n - 1].items():
                for more_psi, more_phi, factor in vertices:
                    layers[n][psi + more_psi, phi + more_phi] -= weight * factor / n
            grown.append(defaultdict(Fraction))
            for size in range(1, n + 1):
                for free, weight in grown[n - size].items():
                    for (psi, phi), factor in layers[size].items():
                        if psi <= free and weight:
                            grown[n][free - psi + phi] += weight * factor * perm(free, psi)
        total = Fraction(0)
        for free, weight in grown[n].items():
            if free >= psi_external and (free - psi_external) % 2 == 0:
                total += weight * perm(free, psi_external) * prod(range(free - psi_external - 1, 0, -2))
        weights.append(total)
        if total > limit or not any(grown[n].values()):
            break
    return weights


def check_size(externals: Shape, shapes: Sequence[Shape], order: int, limit: int) -> None:
    """Refuse a table through ``order`` that is sure to hold more than ``limit`` diagrams."""
    weights = _weights_by_order(externals, shapes, order, limit)
    if weights[-1] <= limit:
        return
    last = len(weights) - 1
    before = max((n for n in range(last) if weights[n]), default=None)
    # Growth only quickens with the order, so the latest ratio errs on the low side.
    steps = 0 if before is None else min((order - last) // (last - before), 1000)
    ratio = 1 if before is None else max(1, round(weights[last] / weights[before]))
    raise TooManyDiagrams(order, round(weights[last]) * ratio**steps, limit)
