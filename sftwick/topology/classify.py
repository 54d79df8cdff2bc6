"""Which parts of a diagram hang together. A non-local vertex joins its points, and cannot be cut."""

from collections.abc import Hashable, Iterable, Sequence

from .graph import Diagram, Line


def components(size: int, links: Iterable[Line]) -> list[int]:
    """For each of ``size`` nodes, the lowest node that the links join it to."""
    root = list(range(size))

    def find(node: int) -> int:
        while root[node] != node:
            node = root[node]
        return node

    for a, b in links:
        low, high = sorted((find(a), find(b)))
        root[high] = low
    return [find(node) for node in range(size)]


def point_lines(diagram: Diagram) -> list[Line]:
    """The points at the ends of ``r_lines + c_lines``."""
    point_of = diagram.skeleton.point_of
    return [(point_of[a], point_of[b]) for a, b in diagram.r_lines + diagram.c_lines]


def kernel_links(diagram: Diagram) -> list[Line]:
    return [(vertex.points[0], p) for vertex in diagram.skeleton.vertices for p in vertex.points[1:]]


def is_connected(diagram: Diagram, groups: Sequence[Hashable] | None = None) -> bool:
    """Whether the diagram is one piece, when the first points count as joined where their groups are equal."""
    joined = [] if groups is None else [(groups.index(group), p) for p, group in enumerate(groups)]
    return not any(components(len(diagram.skeleton.points), point_lines(diagram) + kernel_links(diagram) + joined))


def is_proper_insertion(diagram: Diagram) -> bool:
    """Whether a two-point diagram belongs to the self-energy or to the noise vertex.

    Each external point has one R line to a vertex, and no other line alone separates the two. A tadpole
    hangs on a single line but separates nothing, so it belongs, as Dyson's equation requires.
    """
    lines, size = point_lines(diagram), len(diagram.skeleton.points)
    outer = [i for i, line in enumerate(lines) if min(line) < 2]
    if len(outer) != 2 or max(outer) >= len(diagram.r_lines) or not is_connected(diagram):
        return False
    cuts = (lines[:i] + lines[i + 1 :] + kernel_links(diagram) for i in range(len(lines)) if i not in outer)
    return all(components(size, rest)[1] == 0 for rest in cuts)


def position_groups(diagram: Diagram) -> list[int]:
    """For each point, the first point that R lines tie it to."""
    return components(len(diagram.skeleton.points), point_lines(diagram)[: len(diagram.r_lines)])
