"""The momentum on each line of a diagram."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..topology.classify import components, kernel_links, point_lines
from ..topology.graph import Diagram
from .integrand import LineMomentum

_SEARCHED_LOOPS = 2
"""Up to this many loops, all orders and signs of a basis are tried, so that like diagrams get like momenta."""


class Routing(NamedTuple):
    lines: np.ndarray
    """Each line's momentum into its first end, as multiples of the basis."""
    places: dict[Any, np.ndarray]
    """The total momentum of the legs at each external place. The basis begins with the independent ones."""


def up_to_sign(rows: np.ndarray) -> tuple[LineMomentum, ...]:
    return tuple(sorted({max(tuple(row), tuple(-n for n in row)) for row in rows.tolist() if any(row)}))


def bases(lines: np.ndarray, head: np.ndarray) -> Iterator[np.ndarray]:
    """The changes of basis, to be applied from the right, to one that is ``head`` followed by momenta of lines."""
    free = lines.shape[1] - len(head)
    searched = free <= _SEARCHED_LOOPS
    for rows in (permutations if searched else combinations)(up_to_sign(lines), free):
        for signs in product((1, -1) if searched else (1,), repeat=free):
            basis = np.array([*head, *(np.array(row) * sign for row, sign in zip(rows, signs))]).reshape(
                lines.shape[1], -1
            )
            if abs(round(np.linalg.det(basis))) != 1:
                break
            yield np.rint(np.linalg.inv(basis)).astype(int)


def route(diagram: Diagram, places: Sequence[Hashable]) -> Routing:
    """Momentum is conserved at each vertex. ``places`` says which external points are at one position."""
    ends, skeleton = point_lines(diagram), diagram.skeleton
    owner = components(len(skeleton.points), kernel_links(diagram))
    flow = np.zeros((len(skeleton.points), len(ends)), dtype=int)
    for n, (first, second) in enumerate(ends):
        flow[owner[first], n] += 1
        flow[owner[second], n] -= 1
    conserved = sp.Matrix(len(flow) - skeleton.n_external, len(ends), flow[skeleton.n_external :].ravel().tolist())
    cycles = conserved.nullspace()
    lines = np.array([list(map(int, cycle)) for cycle in cycles], dtype=int).reshape(len(cycles), len(ends)).T
    totals = {
        place: sum(flow[p] for p, own in enumerate(places) if own == place) @ lines
        for place in sorted(set(places), key=str)
    }
    head = np.zeros((0, len(cycles)), dtype=int)
    for total in totals.values():
        if total.any() and np.linalg.matrix_rank(np.vstack([head, total])) > len(head):
            head = np.vstack([head, total])
    if not cycles:
        return Routing(lines, totals)

    def plainness(change: np.ndarray) -> tuple:
        forms = up_to_sign(lines @ change)
        return np.count_nonzero(forms), forms

    best = min(bases(lines, head), key=plainness)
    return Routing(lines @ best, {place: total @ best for place, total in totals.items()})
