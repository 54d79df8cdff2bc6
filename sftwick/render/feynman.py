"""A diagram as a networkx graph."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import sympy as sp

from ..algebra.notation import Notation
from ..topology.classify import point_lines
from ..topology.graph import Diagram
from .figure import DiagramRenderer, picture
from .layout import Layout, layout
from .tikz import tikz


class FeynmanDiagram(nx.MultiGraph):
    """A diagram as a ``networkx.MultiGraph``, as ``DiagramTerm.diagram`` gives it.

    A node has a ``kind``, "external", "vertex" or "kernel", and its ``point``. An edge has a ``kind``, "C", "R"
    or "kernel"; an R edge has a ``source``, its psi end, and a ``target``. A non-local vertex is a kernel node
    with an edge to each of its points. An amputated leg keeps its edge, to an external node whose point is None.
    """

    def _nodes(self, kind: str) -> list[int]:
        return [node for node, own in self.nodes(data="kind") if own == kind]

    @property
    def n_loops(self) -> int:
        """The number of independent cycles."""
        return self.number_of_edges() - self.number_of_nodes() + nx.number_connected_components(self)

    @property
    def is_connected(self) -> bool:
        return nx.number_connected_components(self) <= 1

    @property
    def is_one_particle_irreducible(self) -> bool:
        """Whether it is connected, and stays so when any one line is cut, other than an external leg."""
        ends = {node for node in self._nodes("external") if self.degree(node) == 1} | {*self._nodes("kernel")}
        return self.is_connected and all(a in ends or b in ends for a, b in nx.bridges(self))

    @property
    def has_tadpole(self) -> bool:
        """Whether some part without external points hangs on one vertex, so that no momentum flows into it."""
        externals, vertices = set(self._nodes("external")), self._nodes("vertex")
        for vertex in vertices:
            parts = nx.connected_components(self.subgraph(set(self) - {vertex}))
            if self.has_edge(vertex, vertex) or any(externals.isdisjoint(p) and p & {*self[vertex]} for p in parts):
                return True
        return False

    def _layout(self, names: dict[str, str] | None = None) -> Layout:
        notation = Notation(names=names)

        def label(kind: str, point: sp.Basic | None) -> str:
            if isinstance(point, sp.Tuple):
                return f"({notation.point(point)})" if kind == "external" else notation.point(point[-1])
            return "" if point is None else notation.point(point)

        number = {node: i for i, node in enumerate(self)}
        edges = [
            (d["kind"], number[d.get("source", a)], number[d.get("target", b)]) for a, b, d in self.edges(data=True)
        ]
        nodes = [(data["kind"], label(data["kind"], data["point"])) for _, data in self.nodes(data=True)]
        drawn = layout(tuple(nodes), tuple(sorted(edges)))
        # What is left of an amputated leg ends in nothing.
        return drawn._replace(marks=[mark for mark in drawn.marks if mark.label or mark.kind != "external"])

    def to_tikz(self, *, scale: float = 1.0, names: dict[str, str] | None = None) -> str:
        """A ``tikzpicture``, which needs the tikz package and none of its libraries. Time runs to the right."""
        return tikz(self._layout(names), scale)

    def _repr_png_(self) -> Any:
        return picture(lambda: DiagramRenderer().draw(self))


def feynman_diagram(diagram: Diagram, points: Sequence[sp.Basic | None]) -> FeynmanDiagram:
    graph, skeleton = FeynmanDiagram(), diagram.skeleton
    for node, point in enumerate(points):
        graph.add_node(node, kind="external" if node < skeleton.n_external else "vertex", point=point)
    for n, (later, earlier) in enumerate(point_lines(diagram)):
        arrow = {"kind": "R", "source": earlier, "target": later} if n < len(diagram.r_lines) else {"kind": "C"}
        graph.add_edge(earlier, later, **arrow)
    for vertex in skeleton.vertices:
        if len(vertex.points) > 1:
            kernel = len(graph)
            graph.add_node(kernel, kind="kernel", point=None)
            graph.add_edges_from([(kernel, point) for point in vertex.points], kind="kernel")
    return graph
