"""Canonical form and automorphisms of a small graph with coloured nodes and labelled, directed edges.

``certificate`` and ``automorphisms`` use nauty where it is installed. Callers use only what does not
depend on that choice: whether two certificates are equal, and the group as a whole.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

try:
    import pynauty
except ImportError:
    pynauty = None

Permutation = tuple[int, ...]
_EXACT_FLOAT = 2**45


class Graph(NamedTuple):
    """Colours are mutually comparable, and so are labels. An undirected edge is listed in both directions."""

    colours: Sequence[Any]
    edges: Sequence[tuple[int, int, Any]]


class Group(NamedTuple):
    order: int
    generators: list[Permutation]


class _Leaf(NamedTuple):
    edges: list[tuple[int, int, int]]
    places: list[int]
    order: int


def _ranks(values: Sequence[Any]) -> list[int]:
    rank = {value: i for i, value in enumerate(sorted(set(values)))}
    return [rank[value] for value in values]


def _orbit(node: int, generators: list[Permutation]) -> set[int]:
    orbit, frontier = {node}, [node]
    for member in frontier:
        for generator in generators:
            if generator[member] not in orbit:
                orbit.add(generator[member])
                frontier.append(generator[member])
    return orbit


class _Search:
    """Individualisation and refinement, pruned by the automorphisms found on the way."""

    def __init__(self, graph: Graph) -> None:
        size = len(graph.colours)
        labels = _ranks([label for _, _, label in graph.edges])
        self.edges = [(a, b, label) for (a, b, _), label in zip(graph.edges, labels)]
        self.neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        for a, b, label in self.edges:
            self.neighbours[a].append((2 * label * size, b))
            self.neighbours[b].append(((2 * label + 1) * size, a))
        self.generators: list[Permutation] = []
        self.best = self._descend(_ranks(graph.colours), ())

    def _refine(self, colours: list[int]) -> list[int]:
        while len(set(colours)) < len(colours):
            refined = _ranks(
                [
                    (own, *sorted([label + colours[n] for label, n in near]))
                    for own, near in zip(colours, self.neighbours)
                ]
            )
            if refined == colours:
                break
            colours = refined
        return colours

    def _stabiliser(self, fixed: tuple[int, ...]) -> list[Permutation]:
        return [g for g in self.generators if all(g[node] == node for node in fixed)]

    def _descend(self, colours: list[int], fixed: tuple[int, ...]) -> _Leaf:
        colours = self._refine(colours)
        if len(set(colours)) == len(colours):
            return _Leaf(sorted([(colours[a], colours[b], label) for a, b, label in self.edges]), colours, 1)
        target = min(colour for colour in colours if colours.count(colour) > 1)
        tried: dict[int, _Leaf] = {}
        for node, colour in enumerate(colours):
            if colour != target or not _orbit(node, self._stabiliser(fixed)).isdisjoint(tried):
                continue
            split = [c + (c > target or (c == target and n != node)) for n, c in enumerate(colours)]
            leaf = self._descend(split, (*fixed, node))
            twin = next((other for other in tried.values() if other.edges == leaf.edges), None)
            if twin is None:
                tried[node] = leaf
            else:
                at_place = {place: n for n, place in enumerate(leaf.places)}
                self.generators.append(tuple(at_place[place] for place in twin.places))
        node = min(tried, key=lambda n: tried[n].edges)
        return tried[node]._replace(order=tried[node].order * len(_orbit(node, self._stabiliser(fixed))))


def canonical_places(graph: Graph) -> list[int]:
    """A new number for each node, rising with its colour, under which isomorphic graphs become equal."""
    return _Search(graph).best.places


def _for_nauty(graph: Graph) -> tuple[Any, Hashable]:
    """nauty has no edge labels and drops repeated edges, and its directed mode can take factorial time.

    So each edge becomes a path through two coloured nodes, one for its label and one that marks its head.
    """
    adjacent: dict[int, list[int]] = {}
    cells: dict[tuple[int, Any], set[int]] = {}
    for node, colour in enumerate(graph.colours):
        cells.setdefault((0, colour), set()).add(node)
    size = len(graph.colours)
    for a, b, label in graph.edges:
        adjacent[size], adjacent[size + 1] = [a, size + 1], [b]
        cells.setdefault((1, label), set()).add(size)
        size += 2
    cells[2, 0] = set(range(len(graph.colours) + 1, size, 2))
    keys = sorted(cells)
    encoded = pynauty.Graph(size, False, adjacent, [cells[key] for key in keys])
    return encoded, tuple((key, len(cells[key])) for key in keys)


def certificate(graph: Graph) -> Hashable:
    """Equal for two graphs exactly when they are isomorphic."""
    if pynauty is not None and graph.edges:
        encoded, colours = _for_nauty(graph)
        return pynauty.certificate(encoded), colours
    return tuple(_Search(graph).best.edges), tuple(sorted(graph.colours)), frozenset(e[2] for e in graph.edges)


def automorphisms(graph: Graph) -> Group:
    """The permutations of the nodes that keep the graph. No two edges may be equal."""
    if pynauty is not None and graph.edges:
        generators, mantissa, exponent, _, _ = pynauty.autgrp(_for_nauty(graph)[0])
        if exponent == 0 and mantissa < _EXACT_FLOAT:
            return Group(round(mantissa), [tuple(g[: len(graph.colours)]) for g in generators])
    search = _Search(graph)
    return Group(search.best.order, search.generators)
