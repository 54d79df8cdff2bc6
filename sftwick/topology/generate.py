"""Every diagram once: each skeleton, with one C pairing from each orbit of its automorphisms."""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import factorial, prod

from ..jobs import progress
from .canonical import Group, automorphisms
from .graph import Diagram, Shape, Skeleton
from .pairings import count_pairings, pairings
from .size import MAX_DIAGRAMS, TooManyDiagrams, leg_counts
from .skeletons import skeleton_graph, skeletons


def vertex_counts(kinds: int, order: int) -> Iterator[tuple[int, ...]]:
    """The ways to share ``order`` vertices among the kinds: the terms of the multinomial expansion."""
    if order == 0:
        yield (0,) * kinds
        return
    for kind in range(kinds):
        for count in range(order, 0, -1):
            for rest in vertex_counts(kinds - kind - 1, order - count):
                yield (0,) * kind + (count, *rest)


def _degrees(skeleton: Skeleton) -> tuple[int, ...]:
    return tuple(legs for _, legs in skeleton.free_legs)


def _code_maps(skeleton: Skeleton, group: Group) -> list[list[int]]:
    """How each generator acts on the codes of C lines."""
    place = {slot: i for i, (slot, _) in enumerate(skeleton.free_legs)}
    first, point_of, size = skeleton.first_slot, skeleton.point_of, len(place)
    images = {
        tuple(place[slot - first[point_of[slot]] + first[generator[point_of[slot]]]] for slot in place)
        for generator in group.generators
    } - {tuple(range(size))}
    return [[min(i, j) * size + max(i, j) for i in image for j in image] for image in images]


def _dress(skeleton: Skeleton, group: Group) -> Iterator[Diagram]:
    symmetry = group.order * prod(map(factorial, Counter(skeleton.r_lines).values()))
    moves = [table.__getitem__ for table in _code_maps(skeleton, group)]
    seen: set[tuple[int, ...]] = set()
    for pairing, line_symmetry in pairings(_degrees(skeleton)):
        if pairing in seen:
            continue
        orbit = [pairing]
        seen.add(pairing)
        for member in orbit:
            for move in moves:
                image = tuple(sorted(map(move, member)))
                if image not in seen:
                    seen.add(image)
                    orbit.append(image)
        yield Diagram(skeleton, pairing, symmetry * line_symmetry // len(orbit))


def diagrams(
    externals: Shape,
    shapes: Sequence[Shape],
    counts: Sequence[int],
    *,
    equal_point: bool = False,
    limit: int = MAX_DIAGRAMS,
) -> list[Diagram]:
    """The diagrams that join the external points to ``counts[k]`` vertices of shape k, in a fixed order.

    Any phi leg pairs with any other leg, whatever their flavours. ``equal_point`` admits R from a point to
    itself; longer loops of R never appear.
    """
    legs = [leg_counts(shape) for shape in (externals, *shapes)]
    free = sum(count * (phi - psi) for count, (psi, phi) in zip((1, *counts), legs))
    if free < 0 or free % 2:
        return []
    bare = [(s, automorphisms(skeleton_graph(s))) for s in skeletons(externals, shapes, counts, equal_point, limit)]
    at_least = 0
    for done, (skeleton, group) in enumerate(bare, 1):
        at_least += count_pairings(_degrees(skeleton), limit * group.order) // group.order
        if at_least > limit:
            raise TooManyDiagrams(sum(counts), at_least * len(bare) // done, limit)
    table: list[Diagram] = []
    for skeleton, group in progress(bare, f"diagrams of order {sum(counts)}"):
        table += _dress(skeleton, group)
        if len(table) > limit:
            raise TooManyDiagrams(sum(counts), len(table), limit)
    return table
