"""What is left of a diagram before a cut: the points that are still to be placed, and the lines at their legs.

Vertices and lines are numbered afresh, as they are met. So different diagrams come to equal subdiagrams, and share the
integrals over these.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from ..topology.graph import Diagram

OBSERVABLE = -1
"""In place of the number of a vertex."""


class EndKind(IntEnum):
    """What a leg is to its line."""

    OF_C = 0
    LATER_OF_R = 1
    EARLIER_OF_R = 2


class UnplacedPoint(NamedTuple):
    """A point of a subdiagram."""

    vertex: int
    own: int
    """Its number within its vertex or the observable."""
    initial: bool
    lines: tuple[int, ...]
    """The line at each leg."""
    ends: tuple[EndKind, ...]


class Removal(NamedTuple):
    """A subdiagram less one point."""

    earlier: "Subdiagram"
    sources: tuple[int, ...]
    """For each line of ``earlier``, its place in this list: the old lines, and then the legs of the point."""


class Subdiagram:
    """Equal ones are one object, if they come from one ``Subdiagrams``."""

    def __init__(self, points: tuple[UnplacedPoint, ...]) -> None:
        self.points = points
        ends_left = Counter(line for point in points for line in point.lines)
        self.n_lines = len(ends_left)
        self.ready = [point for point in points if _can_be_latest(point, ends_left)]
        """The points that may be placed next."""
        self.removals: dict[UnplacedPoint, Removal] = {}


def _can_be_latest(point: UnplacedPoint, ends_left: Counter[int]) -> bool:
    """R vanishes unless its phi end is the later."""
    for line, end in zip(point.lines, point.ends):
        if end is EndKind.EARLIER_OF_R and ends_left[line] > point.lines.count(line):
            return False
    return True


class Subdiagrams:
    """Makes subdiagrams, and sees to it that equal ones are one object."""

    def __init__(self) -> None:
        self._known: dict[tuple[UnplacedPoint, ...], Subdiagram] = {}

    def _renumbered(self, points: Iterable[UnplacedPoint]) -> tuple[Subdiagram, Iterable[int]]:
        """The subdiagram of these points, and the old number of each of its lines."""
        vertex_numbers = {OBSERVABLE: OBSERVABLE}
        line_numbers: dict[int, int] = {}
        renumbered = []
        for vertex, own, initial, lines, ends in points:
            vertex = vertex_numbers.setdefault(vertex, len(vertex_numbers) - 1)
            lines = tuple([line_numbers.setdefault(line, len(line_numbers)) for line in lines])
            renumbered.append(UnplacedPoint(vertex, own, initial, lines, ends))
        identity = tuple(renumbered)
        if identity not in self._known:
            self._known[identity] = Subdiagram(identity)
        return self._known[identity], line_numbers

    def whole(self, diagram: Diagram, initial: Sequence[bool]) -> Subdiagram:
        """All of a diagram. ``initial`` says which of its vertices sit at the start."""
        skeleton = diagram.skeleton
        lines_at = diagram.leg_lines()
        of_r = (EndKind.LATER_OF_R, EndKind.EARLIER_OF_R)

        def unplaced(vertex: int, own: int, point: int) -> UnplacedPoint:
            legs = [leg for slot in skeleton.slots_of(point) for leg in lines_at[slot]]
            lines = tuple(line for line, _ in legs)
            ends = tuple(of_r[end] if line < len(skeleton.r_lines) else EndKind.OF_C for line, end in legs)
            return UnplacedPoint(vertex, own, vertex != OBSERVABLE and initial[vertex], lines, ends)

        points = [unplaced(OBSERVABLE, point, point) for point in range(skeleton.n_external)]
        for number, vertex in enumerate(skeleton.vertices):
            points += [unplaced(number, own, point) for own, point in enumerate(vertex.points)]
        subdiagram, _ = self._renumbered(points)
        return subdiagram

    def without(self, subdiagram: Subdiagram, point: UnplacedPoint) -> Removal:
        if point not in subdiagram.removals:
            earlier, old_lines = self._renumbered(other for other in subdiagram.points if other is not point)
            at_point = {line: subdiagram.n_lines + leg for leg, line in enumerate(point.lines)}
            subdiagram.removals[point] = Removal(earlier, tuple(at_point.get(line, line) for line in old_lines))
        return subdiagram.removals[point]
