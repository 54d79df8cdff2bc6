"""What R does to a diagram's points: it is local in space, and causal in time."""

from typing import NamedTuple

import networkx as nx
import sympy as sp

from ..topology.classify import point_lines, position_groups
from .term import DiagramTerm


class SpatialStructure(NamedTuple):
    groups: list[list[sp.Basic]]
    time_order: nx.DiGraph


def analyze_spatial(term: DiagramTerm) -> SpatialStructure:
    """A named pair: ``groups``, the lists of points that R holds at one position, and ``time_order``, a
    ``networkx.DiGraph`` with an edge from the earlier to the later end of each R."""
    if not isinstance(term, DiagramTerm):
        raise TypeError(f"expected a DiagramTerm; got {term!r}")
    points, roots, order = term._points(), position_groups(term._graph), nx.DiGraph()
    order.add_nodes_from(points)
    order.add_edges_from((points[b], points[a]) for a, b in point_lines(term._graph)[: term.n_response] if a != b)
    return SpatialStructure([[p for p, own in zip(points, roots) if own == root] for root in sorted(set(roots))], order)
