"""Canonical form and automorphisms of a small graph with coloured nodes and labelled, directed edges.

``certificate`` and ``automorphisms`` use nauty where it is installed, and refinement.py elsewhere. Callers use only
what does not depend on that choice: whether two certificates are equal, and the group as a whole.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from .refinement import Permutation, RefinementSearch, Sortable

try:
    import pynauty
except ImportError:
    pynauty = None

_EXACT_FLOAT = 2**45
"""nauty gives the order of a group as a float, which is trusted below this."""

# What a node of nauty's graph stands for: a node of ours; an edge toward a higher, a lower or the same colour; a head.
_OWN_NODE, _RISING_EDGE, _FALLING_EDGE, _LEVEL_EDGE, _EDGE_HEAD = range(5)


class Graph(NamedTuple):
    """Colours are mutually comparable, and so are labels. An undirected edge is listed in both directions."""

    colours: Sequence[Sortable]
    edges: Sequence[tuple[int, int, Sortable]]
    """(tail, head, label)"""


class Group(NamedTuple):
    """A group of permutations of the nodes."""

    order: int
    generators: list[Permutation]


def canonical_places(graph: Graph) -> list[int]:
    """A new number for each node, rising with its colour, under which isomorphic graphs become equal."""
    return RefinementSearch(*graph).best.places


def _for_nauty(graph: Graph) -> tuple["pynauty.Graph", Hashable]:
    """The graph as an undirected one without labels, and its colours, which nauty's certificates leave out.

    nauty has no edge labels and drops repeated edges, and its directed mode can take factorial time. So each edge
    becomes a node between its ends, coloured by its label and by which end has the higher colour. If neither has,
    one more node marks the head.
    """
    colours = graph.colours
    cells: dict[tuple[int, Sortable], set[int]] = defaultdict(set)
    for node, colour in enumerate(colours):
        cells[_OWN_NODE, colour].add(node)

    adjacent: dict[int, list[int]] = {}
    for tail, head, label in graph.edges:
        middle = len(colours) + len(adjacent)
        if colours[tail] == colours[head]:
            marker = middle + 1
            adjacent[middle] = [tail, marker]
            adjacent[marker] = [head]
            cells[_LEVEL_EDGE, label].add(middle)
            cells[_EDGE_HEAD, 0].add(marker)
        else:
            adjacent[middle] = [tail, head]
            direction = _RISING_EDGE if colours[tail] < colours[head] else _FALLING_EDGE
            cells[direction, label].add(middle)

    keys = sorted(cells)
    encoded = pynauty.Graph(len(colours) + len(adjacent), False, adjacent, [cells[key] for key in keys])
    return encoded, tuple((key, len(cells[key])) for key in keys)


def certificate(graph: Graph) -> Hashable:
    """Equal for two graphs exactly when they are isomorphic."""
    if pynauty is not None and graph.edges:
        encoded, colours = _for_nauty(graph)
        return pynauty.certificate(encoded), colours
    # The search knows only the ranks of the colours and labels.
    edges = tuple(RefinementSearch(*graph).best.edges)
    labels = frozenset(label for _, _, label in graph.edges)
    return edges, tuple(sorted(graph.colours)), labels


def automorphisms(graph: Graph) -> Group:
    """The permutations of the nodes that keep the graph. No two edges may be equal."""
    if pynauty is not None and graph.edges:
        encoded, _ = _for_nauty(graph)
        generators, mantissa, exponent, _, _ = pynauty.autgrp(encoded)
        if exponent == 0 and mantissa < _EXACT_FLOAT:
            on_own_nodes = [tuple(generator[: len(graph.colours)]) for generator in generators]
            return Group(round(mantissa), on_own_nodes)
    search = RefinementSearch(*graph)
    return Group(search.best.group_order, search.generators)
