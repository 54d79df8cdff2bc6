"""Causal skeletons, one of each isomorphism class.

A skeleton grows backward in time: each step takes one more point as the earliest so far, and ties all its
psi legs to free phi legs of later points. So no psi-psi line and no loop of R ever arises.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from .canonical import Graph, certificate
from .graph import Line, PlacedVertex, Shape, Skeleton, has_psi_leg
from .size import TooManyDiagrams

_NO_KIND = -1
"""In a colour, the kind of vertex of an external point."""
_KERNEL_ROLE = -1
"""In a colour, what tells the kernel of a vertex from its points."""
_KERNEL_LABEL = (-1, -1, 0)
"""The label of an edge from a kernel to a point, which no R line has."""


class _Growth(NamedTuple):
    """A skeleton in the making."""

    skeleton: Skeleton
    waiting: tuple[int, ...]
    """Points whose psi legs are still loose."""
    unused: tuple[int, ...]
    """How many vertices of each kind are still to come."""


def skeleton_graph(skeleton: Skeleton) -> Graph:
    """The points as nodes, and after them one node for the kernel of each non-local vertex.

    A colour is (kind of vertex, role in it, depth), where the depth of a point is the length of the longest chain of R
    lines from it to later points. Isomorphisms keep the depth anyway. But with it the ends of a line differ in colour,
    which makes the graph cheaper for nauty. The R lines must be in the order in which they grew.
    """
    point_of, first_slot = skeleton.point_of, skeleton.first_slot
    depth = [0] * len(skeleton.points)
    edges = []
    for (phi, psi), parallel in Counter(skeleton.r_lines).items():
        later, earlier = point_of[phi], point_of[psi]
        label = (phi - first_slot[later], psi - first_slot[earlier], parallel)
        edges.append((earlier, later, label))
        if earlier != later and depth[earlier] <= depth[later]:
            depth[earlier] = depth[later] + 1

    colours = [(_NO_KIND, point, depth[point]) for point in range(skeleton.n_external)]
    kernel_colours: list[tuple[int, int, int]] = []
    for vertex in skeleton.vertices:
        kind, points = vertex
        if len(points) <= 1:
            colours += [(kind, 0, depth[point]) for point in points]
            continue
        shape = skeleton.shape_of(vertex)
        kernel = len(skeleton.points) + len(kernel_colours)
        kernel_colours.append((kind, _KERNEL_ROLE, 0))
        for point, legs in zip(points, shape):
            # Equal points have one role, so that they may be exchanged.
            colours.append((kind, shape.index(legs), depth[point]))
            edges.append((kernel, point, _KERNEL_LABEL))
    return Graph(colours + kernel_colours, edges)


def _points_with_psi(shape: Shape, first: int) -> tuple[int, ...]:
    """The numbers of the points that have psi legs, counted from ``first``."""
    return tuple(number for number, point in enumerate(shape, first) if has_psi_leg(point))


def _with_vertex(growth: _Growth, kind: int, shape: Shape) -> _Growth:
    """One more vertex, not yet tied to anything."""
    old = growth.skeleton
    first = len(old.points)
    vertex = PlacedVertex(kind, tuple(range(first, first + len(shape))))
    skeleton = Skeleton(old.points + shape, old.n_external, (*old.vertices, vertex), old.r_lines)
    unused = list(growth.unused)
    unused[kind] -= 1
    return _Growth(skeleton, growth.waiting + _points_with_psi(shape, first), tuple(unused))


def _slot_choices(free: Sequence[tuple[int, int]], count: int) -> Iterator[tuple[int, ...]]:
    """The multisets of ``count`` slots that take no more legs from a slot than it has."""
    if count == 0:
        yield ()
        return
    for i, (slot, legs) in enumerate(free):
        for taken in range(1, min(legs, count) + 1):
            for rest in _slot_choices(free[i + 1 :], count - taken):
                yield (slot,) * taken + rest


def _tie_point(growth: _Growth, point: int, equal_point: bool) -> Iterator[_Growth]:
    """Each way to tie all the psi legs of a waiting point to free phi legs."""
    old = growth.skeleton
    still_waiting = tuple(other for other in growth.waiting if other != point)
    # A point that still waits will be earlier than this one, so it cannot respond to it.
    barred = still_waiting if equal_point else growth.waiting
    free = sorted((slot, legs) for slot, legs in old.free_legs if old.point_of[slot] not in barred)
    psi_slots = [slot for slot in old.slots_of(point) if old.slots[slot].response]
    choices = [_slot_choices(free, old.slots[psi].legs) for psi in psi_slots]
    for targets in product(*choices):
        lines: list[Line] = [(phi, psi) for psi, chosen in zip(psi_slots, targets) for phi in chosen]
        # Several psi slots choose independently, and may take too many legs between them.
        if len(psi_slots) == 1 or Counter(phi for phi, _ in lines) <= Counter(dict(free)):
            skeleton = Skeleton(old.points, old.n_external, old.vertices, old.r_lines + tuple(lines))
            yield _Growth(skeleton, still_waiting, growth.unused)


def _one_point_earlier(growth: _Growth, shapes: Sequence[Shape], equal_point: bool) -> Iterator[_Growth]:
    """The next point back in time is one that waits, or one of a new vertex."""
    for point in growth.waiting:
        yield from _tie_point(growth, point, equal_point)
    for kind, shape in enumerate(shapes):
        if growth.unused[kind]:
            grown = _with_vertex(growth, kind, shape)
            new_points = grown.waiting[len(growth.waiting) :]
            for point in new_points:
                yield from _tie_point(grown, point, equal_point)


def _before_any_line(externals: Shape, shapes: Sequence[Shape], counts: Sequence[int]) -> _Growth:
    growth = _Growth(Skeleton(externals, len(externals), (), ()), _points_with_psi(externals, 0), tuple(counts))
    for kind, shape in enumerate(shapes):
        # A point without psi legs may be the latest of all, so its vertex is there from the beginning.
        if not all(map(has_psi_leg, shape)):
            for _ in range(counts[kind]):
                growth = _with_vertex(growth, kind, shape)
    return growth


def skeletons(
    externals: Shape, shapes: Sequence[Shape], counts: Sequence[int], equal_point: bool, limit: int
) -> list[Skeleton]:
    """All skeletons with ``counts[k]`` vertices of shape k. ``equal_point`` admits R from a point to itself."""
    level = [_before_any_line(externals, shapes, counts)]
    # Each step ties one point, so all the skeletons of a level are complete together.
    while level and (level[0].waiting or any(level[0].unused)):
        classes: dict[Hashable, _Growth] = {}
        for growth in level:
            for grown in _one_point_earlier(growth, shapes, equal_point):
                classes.setdefault(certificate(skeleton_graph(grown.skeleton)), grown)
            if len(classes) > limit:
                raise TooManyDiagrams(sum(counts), len(classes), limit)
        level = list(classes.values())
    return [growth.skeleton for growth in level]
