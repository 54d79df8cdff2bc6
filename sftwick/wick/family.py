"""The diagrams that one product of vertices gives with one monomial of the observable."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import permutations, product
from math import factorial, prod
from typing import Any, NamedTuple

import networkx as nx
import sympy as sp

from ..algebra.composite import CompositeOperator
from ..algebra.deltas import Symmetries
from ..algebra.fields import coordinates
from ..algebra.names import bound
from ..algebra.numbering import Product
from ..algebra.polynomial import Leg, differentiated
from ..algebra.propagators import C, R
from ..topology.classify import is_connected, point_lines
from ..topology.generate import diagrams
from ..topology.graph import Diagram, Skeleton
from ..topology.size import MAX_DIAGRAMS, TooManyDiagrams


@dataclass(frozen=True)
class Flags:
    ito: bool = True
    response_phase: bool = True
    collect_topology: bool = True
    connected: bool = False
    symmetries: Symmetries = field(default_factory=Symmetries)
    limit: int = MAX_DIAGRAMS


class VertexPower(NamedTuple):
    junction: CompositeOperator
    count: int  # type: ignore[assignment]
    strength: sp.Expr = sp.S.One
    """The constant that multiplies each vertex of this kind."""


@lru_cache(maxsize=4096)
def _copy(junction: CompositeOperator, number: int) -> CompositeOperator:
    """The junction with variables that only this vertex of a diagram has, and its coupling summed over its images."""
    names = {v: bound(f"{number}.{n}", **v.assumptions0) for n, (v, _, _) in enumerate(junction.limits)}
    points = tuple(tuple(tuple(leg.renamed(names) for leg in slot) for slot in point) for point in junction.points)
    (coupling,), limits = Product((sp.Add(*junction.images),), junction.limits).renamed(names)
    places = tuple(place.xreplace(names) for place in junction.places)
    return CompositeOperator(points, junction.shape, places, coupling, limits, junction.external)


def propagator(first: Leg, second: Leg) -> sp.Expr:
    """C or R between two legs, the physical one first, without its phase."""

    def line(a: Any, b: Any) -> sp.Expr:
        indices = [] if a.index is None and b.index is None else [a.index or 0, b.index or 0]
        kind: Any = R if second.response else C
        return kind[a.field, b.field](*indices, a.point, b.point)

    return differentiated(line, first, second)


@dataclass(frozen=True, eq=False)
class Family:
    external: CompositeOperator
    kinds: tuple[VertexPower, ...]
    weight: sp.Expr
    """What multiplies the free average, besides the strengths."""
    flags: Flags
    names: frozenset[str] = frozenset()
    """The couplings and indices of the whole expansion, which values may be given for."""
    values: Callable[[Sequence[int]], list[sp.Expr]] | None = None
    """For a model: the values of the diagrams with these numbers."""

    def junctions(self, diagram: Diagram) -> list[CompositeOperator]:
        """The observable, then the vertices."""
        return [self.external, *(self.kinds[vertex.kind].junction for vertex in diagram.skeleton.vertices)]

    def copies(self, diagram: Diagram) -> list[CompositeOperator]:
        return [_copy(junction, place) for place, junction in enumerate(self.junctions(diagram))]

    def lines(self, diagram: Diagram) -> list[tuple[Leg, Leg]]:
        """The legs at the ends of ``r_lines + c_lines``."""
        slots = [iter(slot) for copy in self.copies(diagram) for point in copy.points for slot in point]
        return [(next(slots[a]), next(slots[b])) for a, b in diagram.r_lines + diagram.c_lines]

    def points(self, diagram: Diagram) -> list[sp.Basic]:
        return [place for copy in self.copies(diagram) for place in copy.places]

    @cached_property
    def _shares_times(self) -> bool:
        """Whether two points may be at one time, which the topology engine cannot know."""
        copies = [
            _copy(j, n)
            for n, j in enumerate([self.external, *(kind.junction for kind in self.kinds for _ in range(2))])
        ]
        times = [coordinates(place)[-1] for copy in copies for place in copy.places]
        return len(set(times)) < len(times)

    def _is_causal(self, diagram: Diagram) -> bool:
        times: list[Hashable] = [coordinates(point)[-1] for point in self.points(diagram)]
        arrows = [(times[a], times[b]) for a, b in point_lines(diagram)[: len(diagram.r_lines)]]
        return nx.is_directed_acyclic_graph(nx.DiGraph([(a, b) for a, b in arrows if a != b or self.flags.ito]))

    def _is_connected(self, diagram: Diagram) -> bool:
        return is_connected(diagram, self.points(diagram) if self._shares_times else None)

    def table(self) -> list[Diagram]:
        flags, shapes = self.flags, [kind.junction.shape for kind in self.kinds]
        found = diagrams(
            self.external.shape,
            shapes,
            [kind.count for kind in self.kinds],
            equal_point=not flags.ito,
            limit=flags.limit,
        )
        fields = {
            leg.field for junction in (self.external, *(kind.junction for kind in self.kinds)) for leg in junction.legs
        }
        if not all(flags.symmetries.allows(a, b) for a in fields for b in fields if a.kind == "physical"):
            found = [d for d in found if all(flags.symmetries.allows(a.field, b.field) for a, b in self.lines(d))]
        if self._shares_times:
            found = list(filter(self._is_causal, found))
        if flags.connected:
            found = list(filter(self._is_connected, found))
        if flags.collect_topology:
            return found
        if (size := len(found) * prod(factorial(kind.count) for kind in self.kinds)) > flags.limit:
            raise TooManyDiagrams(sum(kind.count for kind in self.kinds), size, flags.limit)
        return [labelled for diagram in found for labelled in _labellings(diagram)]


def _labellings(diagram: Diagram) -> Iterator[Diagram]:
    """The different graphs that a diagram is when its vertices are told apart. They share its pairings."""
    old = diagram.skeleton
    by_kind = [[v for v in old.vertices if v.kind == kind] for kind in sorted({v.kind for v in old.vertices})]
    found: dict[tuple[Skeleton, tuple[int, ...]], None] = {}
    for orders in product(*map(permutations, by_kind)):
        vertices = [vertex for order in orders for vertex in order]
        points = [*range(old.n_external), *(p for vertex in vertices for p in vertex.points)]
        slot = {s: n for n, s in enumerate(s for p in points for s in old.slots_of(p))}
        placed = tuple(vertex._replace(points=tuple(map(points.index, vertex.points))) for vertex in vertices)
        r_lines = tuple(sorted((slot[a], slot[b]) for a, b in old.r_lines))
        skeleton = Skeleton(tuple(old.points[p] for p in points), old.n_external, placed, r_lines)
        found[skeleton, tuple(sorted(skeleton.code(slot[a], slot[b]) for a, b in diagram.c_lines))] = None
    return (Diagram(skeleton, pairing, diagram.symmetry * len(found)) for skeleton, pairing in found)
