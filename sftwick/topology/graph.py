"""A diagram, and the number of Wick pairings that it stands for."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from math import factorial, prod
from typing import NamedTuple


class Slot(NamedTuple):
    """Interchangeable legs at one point. ``flavour`` tells slots apart: a species, an index, a derivative."""

    response: bool
    flavour: int
    legs: int


Point = tuple[Slot, ...]
Shape = tuple[Point, ...]
"""A vertex: one point if it is local. Equal points of one vertex are interchangeable."""

Line = tuple[int, int]


class PlacedVertex(NamedTuple):
    """A vertex in a diagram: which of the shapes it has, and its points in that shape's order."""

    kind: int
    points: tuple[int, ...]


def leg_permutations(points: Shape) -> int:
    """The number of ways to permute legs within their slots."""
    return prod(factorial(slot.legs) for point in points for slot in point)


def point_permutations(shape: Shape) -> int:
    """The number of ways to permute the equal points of a vertex."""
    return prod(map(factorial, Counter(shape).values()))


@dataclass(frozen=True)
class Skeleton:
    """Points and R lines. External points come first; slots are numbered through the points in order."""

    points: tuple[Point, ...]
    n_external: int
    vertices: tuple[PlacedVertex, ...]
    r_lines: tuple[Line, ...]
    """(phi slot, psi slot): the later end, then the earlier. Parallel lines are repeated."""

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        return tuple(slot for point in self.points for slot in point)

    @cached_property
    def point_of(self) -> tuple[int, ...]:
        """The point of each slot."""
        return tuple(p for p, point in enumerate(self.points) for _ in point)

    @cached_property
    def first_slot(self) -> tuple[int, ...]:
        """The number of each point's first slot, and after them the number of slots."""
        starts = [0]
        for point in self.points:
            starts.append(starts[-1] + len(point))
        return tuple(starts)

    def slots_of(self, point: int) -> range:
        return range(self.first_slot[point], self.first_slot[point + 1])

    def code(self, first: int, second: int) -> int:
        """The code of a C line between two slots."""
        free = [slot for slot, _ in self.free_legs]
        i, j = sorted((free.index(first), free.index(second)))
        return i * len(free) + j

    @cached_property
    def free_legs(self) -> tuple[tuple[int, int], ...]:
        """(slot, legs) for the phi legs that no R line ends on, fewest legs first."""
        left = [0 if slot.response else slot.legs for slot in self.slots]
        for phi, _ in self.r_lines:
            left[phi] -= 1
        return tuple(sorted(((s, n) for s, n in enumerate(left) if n), key=lambda entry: entry[1]))

    @cached_property
    def relabellings(self) -> int:
        """The order of the group that acts on pairings: like vertices, like points and like legs permuted."""
        copies = prod(map(factorial, Counter(vertex.kind for vertex in self.vertices).values()))
        points = prod(point_permutations(tuple(self.points[p] for p in vertex.points)) for vertex in self.vertices)
        return copies * points * leg_permutations(self.points)


class Diagram(NamedTuple):
    """A skeleton with its remaining legs paired by C."""

    skeleton: Skeleton
    pairing: tuple[int, ...]
    """One code ``i * n + j`` per C line, where i <= j count the n entries of ``skeleton.free_legs``."""
    symmetry: int
    """The relabellings that leave a pairing as it is. The diagram has weight 1/symmetry when each vertex
    stands for its tensor summed over all permutations of like legs and like points, externals included."""

    @property
    def r_lines(self) -> tuple[Line, ...]:
        return self.skeleton.r_lines

    def paired_slots(self) -> list[Line]:
        free = self.skeleton.free_legs
        ends = ((free[code // len(free)][0], free[code % len(free)][0]) for code in self.pairing)
        return [(min(pair), max(pair)) for pair in ends]

    @property
    def c_lines(self) -> tuple[Line, ...]:
        """(slot, slot), lower first. Parallel lines are repeated."""
        return tuple(sorted(self.paired_slots()))

    @property
    def multiplicity(self) -> int:
        """The Wick pairings of the observable with one given product of vertices that draw this diagram."""
        return self.skeleton.relabellings // self.symmetry

    def leg_lines(self) -> list[list[tuple[int, int]]]:
        """For each slot, the (line, end) on each of its legs. Lines count through ``r_lines + c_lines``."""
        legs: list[list[tuple[int, int]]] = [[] for _ in self.skeleton.slots]
        for number, line in enumerate(self.r_lines + self.c_lines):
            for end, slot in enumerate(line):
                legs[slot].append((number, end))
        return legs
