"""Causal skeletons, one of each isomorphism class.

A skeleton grows backward in time: each step takes one more point as the earliest so far, and ties all its
psi legs to free phi legs of later points. So no psi-psi line and no loop of R ever arises.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from .canonical import Graph, certificate
from .graph import Line, PlacedVertex, Point, Shape, Skeleton
from .size import TooManyDiagrams

_KERNEL = (-1, -1, 0)


class _Growth(NamedTuple):
    skeleton: Skeleton
    waiting: tuple[int, ...]
    """Points whose psi legs are still loose."""
    unused: tuple[int, ...]
    """How many vertices of each kind are still to come."""


def _has_response(point: Point) -> bool:
    return any(slot.response for slot in point)


def skeleton_graph(skeleton: Skeleton) -> Graph:
    """The points as nodes, and after them one node for the kernel of each non-local vertex."""
    colours = [(-1, p) for p in range(skeleton.n_external)]
    kernels: list[tuple[int, int]] = []
    edges = []
    for kind, points in skeleton.vertices:
        shape = [skeleton.points[p] for p in points]
        colours += [(kind, shape.index(point)) for point in shape]
        if len(points) > 1:
            edges += [(len(skeleton.points) + len(kernels), p, _KERNEL) for p in points]
            kernels.append((kind, -1))
    point_of, first = skeleton.point_of, skeleton.first_slot
    for (phi, psi), count in Counter(skeleton.r_lines).items():
        later, earlier = point_of[phi], point_of[psi]
        edges.append((earlier, later, (phi - first[later], psi - first[earlier], count)))
    return Graph(colours + kernels, edges)


def _with_vertex(growth: _Growth, kind: int, shape: Shape) -> _Growth:
    old = growth.skeleton
    points = tuple(range(len(old.points), len(old.points) + len(shape)))
    skeleton = Skeleton(old.points + shape, old.n_external, (*old.vertices, PlacedVertex(kind, points)), old.r_lines)
    waiting = growth.waiting + tuple(p for p, point in zip(points, shape) if _has_response(point))
    return _Growth(skeleton, waiting, tuple(n - (k == kind) for k, n in enumerate(growth.unused)))


def _choices(free: Sequence[tuple[int, int]], count: int) -> Iterator[tuple[int, ...]]:
    """The multisets of ``count`` slots that take no more legs from a slot than it has."""
    if count == 0:
        yield ()
        return
    for i, (slot, legs) in enumerate(free):
        for taken in range(1, min(legs, count) + 1):
            for rest in _choices(free[i + 1 :], count - taken):
                yield (slot,) * taken + rest


def _tie(growth: _Growth, point: int, equal_point: bool) -> Iterator[_Growth]:
    old = growth.skeleton
    waiting = tuple(p for p in growth.waiting if p != point)
    closed = waiting if equal_point else growth.waiting
    free = sorted((slot, legs) for slot, legs in old.free_legs if old.point_of[slot] not in closed)
    sources = [s for s in range(old.first_slot[point], old.first_slot[point + 1]) if old.slots[s].response]
    for targets in product(*(_choices(free, old.slots[psi].legs) for psi in sources)):
        lines: list[Line] = [(phi, psi) for psi, chosen in zip(sources, targets) for phi in chosen]
        if len(sources) == 1 or Counter(phi for phi, _ in lines) <= Counter(dict(free)):
            skeleton = Skeleton(old.points, old.n_external, old.vertices, old.r_lines + tuple(lines))
            yield _Growth(skeleton, waiting, growth.unused)


def _steps(growth: _Growth, shapes: Sequence[Shape], equal_point: bool) -> Iterator[_Growth]:
    for point in growth.waiting:
        yield from _tie(growth, point, equal_point)
    for kind, shape in enumerate(shapes):
        if growth.unused[kind]:
            grown = _with_vertex(growth, kind, shape)
            for point in grown.waiting[len(growth.waiting) :]:
                yield from _tie(grown, point, equal_point)


def skeletons(
    externals: Shape, shapes: Sequence[Shape], counts: Sequence[int], equal_point: bool, limit: int
) -> list[Skeleton]:
    """All skeletons with ``counts[k]`` vertices of shape k. ``equal_point`` admits R from a point to itself."""
    waiting = tuple(p for p, point in enumerate(externals) if _has_response(point))
    seed = _Growth(Skeleton(externals, len(externals), (), ()), waiting, tuple(counts))
    for kind, shape in enumerate(shapes):
        # A point without psi legs may be the latest of all, so its vertex is there from the beginning.
        if not all(map(_has_response, shape)):
            for _ in range(counts[kind]):
                seed = _with_vertex(seed, kind, shape)
    level = [seed]
    while level and (level[0].waiting or any(level[0].unused)):
        classes: dict[Hashable, _Growth] = {}
        for growth in level:
            for grown in _steps(growth, shapes, equal_point):
                classes.setdefault(certificate(skeleton_graph(grown.skeleton)), grown)
            if len(classes) > limit:
                raise TooManyDiagrams(sum(counts), len(classes), limit)
        level = list(classes.values())
    return [growth.skeleton for growth in level]
