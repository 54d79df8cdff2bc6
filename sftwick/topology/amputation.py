"""A diagram of the self-energy or the noise vertex, with its two legs removed.

The vertices that the legs ended on become the external points.
"""

from typing import NamedTuple

from .graph import Diagram, Line, PlacedVertex, Skeleton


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
    diagram: Diagram
    stumps: tuple[Stump, Stump]
    """For the first and the second external point."""
    ends: tuple[PlacedVertex, ...]
    """The one or two vertices that have become external, in the numbering of the whole diagram."""
    points: tuple[int, ...]
    """For each point, its number in the whole diagram. The first stump is at the first."""


def _stump(diagram: Diagram, external: int) -> Stump:
    point_of = diagram.skeleton.point_of
    for line, slots in enumerate(diagram.r_lines):
        for end in 0, 1:
            if point_of[slots[1 - end]] == external:
                return Stump(line, end, point_of[slots[end]])
    raise ValueError("only a diagram whose two legs are R lines can be amputated")


def amputate(diagram: Diagram) -> Amputated:
    """The symmetry stays that of the whole diagram, whose tensors are contracted just as before."""
    whole, stumps = diagram.skeleton, (_stump(diagram, 0), _stump(diagram, 1))
    ends = tuple(vertex for vertex in whole.vertices if any(stump.point in vertex.points for stump in stumps))
    inner = [vertex for vertex in whole.vertices if vertex not in ends]
    external = list(dict.fromkeys([stumps[0].point, *(point for vertex in ends for point in vertex.points)]))
    order = (*external, *(point for vertex in inner for point in vertex.points))

    legs_left = [slot.legs for slot in whole.slots]
    for stump in stumps:
        legs_left[diagram.r_lines[stump.line][stump.end]] -= 1
    slots_at = [[s for s in whole.slots_of(point) if legs_left[s]] for point in order]
    new_slot = {old: new for new, old in enumerate(s for slots in slots_at for s in slots)}

    cut = {stump.line for stump in stumps}
    skeleton = Skeleton(
        tuple(tuple(whole.slots[s]._replace(legs=legs_left[s]) for s in slots) for slots in slots_at),
        len(external),
        tuple(vertex._replace(points=tuple(map(order.index, vertex.points))) for vertex in inner),
        tuple((new_slot[phi], new_slot[psi]) for line, (phi, psi) in enumerate(diagram.r_lines) if line not in cut),
    )
    pairing = tuple(skeleton.code(new_slot[a], new_slot[b]) for a, b in diagram.c_lines)
    return Amputated(_InGivenOrder(skeleton, pairing, diagram.symmetry), stumps, ends, order)
