"""A diagram of the self-energy or the noise vertex, with its two legs removed.

The vertices that the legs ended on become the external points.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from .graph import Diagram, Line, PlacedVertex, Point, Skeleton


class Stump(NamedTuple):
    """Where a leg was attached, in the numbering of the whole diagram."""

    line: int
    end: int
    """Which end of the line was on the vertex."""
    point: int


class _InGivenOrder(Diagram):
    """Its lines keep the order that they had in the whole diagram, and so do the legs within each slot."""

    @property
    def c_lines(self) -> tuple[Line, ...]:
        return tuple(self.paired_slots())


class Amputated(NamedTuple):
    """What is left of a diagram without its legs, and where that was in the whole."""

    diagram: Diagram
    stumps: tuple[Stump, Stump]
    """For the first and the second external point."""
    ends: tuple[PlacedVertex, ...]
    """The one or two vertices that have become external, in the numbering of the whole diagram."""
    points: tuple[int, ...]
    """For each point, its number in the whole diagram. The first stump is at the first."""


def _stump(diagram: Diagram, external: int) -> Stump:
    """The far end of the R line at an external point."""
    point_of = diagram.skeleton.point_of
    for line, slots in enumerate(diagram.r_lines):
        for end in 0, 1:
            if point_of[slots[1 - end]] == external:
                return Stump(line, end, point_of[slots[end]])
    raise ValueError("only a diagram whose two legs are R lines can be amputated")


def _without_stumps(
    whole: Skeleton, stumps: Sequence[Stump], kept: Sequence[int]
) -> tuple[tuple[Point, ...], dict[int, int]]:
    """The ``kept`` points less the legs of the stumps, and the new number of each slot that still has legs."""
    legs_left = [slot.legs for slot in whole.slots]
    for stump in stumps:
        legs_left[whole.r_lines[stump.line][stump.end]] -= 1

    points = []
    new_slot: dict[int, int] = {}
    for point in kept:
        slots = [slot for slot in whole.slots_of(point) if legs_left[slot]]
        points.append(tuple(whole.slots[slot]._replace(legs=legs_left[slot]) for slot in slots))
        for slot in slots:
            new_slot[slot] = len(new_slot)
    return tuple(points), new_slot


def amputate(diagram: Diagram) -> Amputated:
    """The symmetry stays that of the whole diagram, whose tensors are contracted just as before."""
    whole = diagram.skeleton
    first, second = stumps = (_stump(diagram, 0), _stump(diagram, 1))
    ends = tuple(vertex for vertex in whole.vertices if first.point in vertex.points or second.point in vertex.points)
    inner = [vertex for vertex in whole.vertices if vertex not in ends]

    other_external = [point for vertex in ends for point in vertex.points if point != first.point]
    external = (first.point, *other_external)
    kept = (*external, *chain.from_iterable(vertex.points for vertex in inner))
    points, new_slot = _without_stumps(whole, stumps, kept)

    vertices = tuple(PlacedVertex(vertex.kind, tuple(map(kept.index, vertex.points))) for vertex in inner)
    inner_lines = [slots for line, slots in enumerate(whole.r_lines) if line not in (first.line, second.line)]
    r_lines = tuple((new_slot[phi], new_slot[psi]) for phi, psi in inner_lines)
    skeleton = Skeleton(points, len(external), vertices, r_lines)
    pairing = tuple(skeleton.code(new_slot[a], new_slot[b]) for a, b in diagram.c_lines)
    return Amputated(_InGivenOrder(skeleton, pairing, diagram.symmetry), stumps, ends, kept)
