"""Canonical form and automorphisms of a graph in plain Python, by individualisation and refinement.

Refining gives two nodes different colours when the colours of their neighbours differ. Where that leaves a tie, each
of the tied nodes is singled out in turn, and the search goes on. Each leaf of the search numbers the nodes. The leaf
with the least list of edges is the canonical form, and two leaves with equal lists differ by an automorphism.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

Permutation = tuple[int, ...]


class Sortable(Protocol):
    """A colour or a label: anything hashable that can be compared with the others of its kind."""

    def __hash__(self) -> int: ...

    def __lt__(self, other: Any, /) -> bool: ...


class Leaf(NamedTuple):
    """The best numbering of the nodes below some branch of the search."""

    edges: list[tuple[int, int, int]]
    """(tail, head, rank of the label) in that numbering, sorted."""
    places: list[int]
    """The new number of each node."""
    group_order: int
    """How many automorphisms fix the nodes that were singled out on the way to the branch."""


def _ranks(values: Sequence[Sortable]) -> list[int]:
    """Each value's place among the distinct ones."""
    rank = {value: i for i, value in enumerate(sorted(set(values)))}
    return [rank[value] for value in values]


def _orbit(node: int, generators: list[Permutation]) -> set[int]:
    orbit = {node}
    frontier = [node]
    for member in frontier:
        for generator in generators:
            if generator[member] not in orbit:
                orbit.add(generator[member])
                frontier.append(generator[member])
    return orbit


def _singled_out(colours: list[int], node: int) -> list[int]:
    """The node keeps its colour. The others of that colour, and all higher colours, move up by one."""
    own = colours[node]
    moved = [colour + 1 if colour >= own else colour for colour in colours]
    moved[node] = own
    return moved


def _automorphism(first: Leaf, second: Leaf) -> Permutation:
    """Takes each node to the one that the second leaf puts in the place that it has in the first."""
    at_place = {place: node for node, place in enumerate(second.places)}
    return tuple(at_place[place] for place in first.places)


class RefinementSearch:
    """The whole search, pruned by the automorphisms found on the way. Its results are ``best`` and ``generators``."""

    def __init__(self, colours: Sequence[Sortable], edges: Sequence[tuple[int, int, Sortable]]) -> None:
        size = len(colours)
        labels = _ranks([label for _, _, label in edges])
        self._edges = [(tail, head, label) for (tail, head, _), label in zip(edges, labels)]
        # An offset plus the neighbour's colour is one integer that tells label, direction and colour.
        self._neighbours: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        for tail, head, label in self._edges:
            self._neighbours[tail].append((2 * label * size, head))
            self._neighbours[head].append(((2 * label + 1) * size, tail))
        self.generators: list[Permutation] = []
        self.best = self._descend(_ranks(colours), ())

    def _refine(self, colours: list[int]) -> list[int]:
        """The colours are ranks, and stay so. Only nodes that share a colour need a look at their neighbours."""
        cells: list[list[int]] = [[] for _ in set(colours)]
        for node, colour in enumerate(colours):
            cells[colour].append(node)
        while len(cells) < len(colours):
            refined = []
            for cell in cells:
                if len(cell) == 1:
                    refined.append(cell)
                else:
                    refined += self._split(cell, colours)
            if len(refined) == len(cells):
                break
            cells, colours = refined, list(colours)
            for colour, cell in enumerate(cells):
                for node in cell:
                    colours[node] = colour
        return colours

    def _split(self, cell: list[int], colours: list[int]) -> list[list[int]]:
        """The nodes of one colour, grouped and sorted by their surroundings."""
        groups: dict[tuple[int, ...], list[int]] = {}
        for node in cell:
            surroundings = [offset + colours[other] for offset, other in self._neighbours[node]]
            surroundings.sort()
            groups.setdefault(tuple(surroundings), []).append(node)
        return [cell] if len(groups) == 1 else [groups[surroundings] for surroundings in sorted(groups)]

    def _known_orbit(self, node: int, fixed: tuple[int, ...]) -> set[int]:
        """The node's orbit under the generators so far that leave the ``fixed`` nodes where they are."""
        stabiliser = [generator for generator in self.generators if all(generator[n] == n for n in fixed)]
        return _orbit(node, stabiliser)

    def _descend(self, colours: list[int], fixed: tuple[int, ...]) -> Leaf:
        colours = self._refine(colours)
        if len(set(colours)) == len(colours):
            edges = sorted([(colours[tail], colours[head], label) for tail, head, label in self._edges])
            return Leaf(edges, colours, 1)

        tied = min(colour for colour, count in Counter(colours).items() if count > 1)
        tried: dict[int, Leaf] = {}
        for node, colour in enumerate(colours):
            if colour != tied or not self._known_orbit(node, fixed).isdisjoint(tried):
                continue
            leaf = self._descend(_singled_out(colours, node), (*fixed, node))
            twin = next((other for other in tried.values() if other.edges == leaf.edges), None)
            if twin is None:
                tried[node] = leaf
            else:
                self.generators.append(_automorphism(twin, leaf))

        best = min(tried, key=lambda node: tried[node].edges)
        # The order of a group is that of a node's stabiliser times the length of its orbit.
        group_order = tried[best].group_order * len(self._known_orbit(best, fixed))
        return tried[best]._replace(group_order=group_order)
