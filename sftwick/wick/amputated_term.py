"""A row in the table of a self-energy or a noise vertex: the diagram without its two legs.

One end is at the origin. The other is integrated over the past, and over space against a plane wave.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import prod

import sympy as sp

from ..algebra.composite import CompositeOperator
from ..algebra.fields import coordinates
from ..algebra.notation import is_index
from ..algebra.polynomial import Leg
from ..render.feynman import FeynmanDiagram, feynman_diagram
from ..topology.amputation import Amputated, amputate
from ..topology.graph import Diagram
from .family import Family
from .term import DiagramTerm


def _plane_wave(leg: Leg, momentum: Sequence[sp.Expr]) -> sp.Expr:
    position = coordinates(leg.operator.point)[:-1]
    gradients = ((sp.I * k) ** order for k, order in zip(momentum, leg.derivative))
    return sp.Mul(*gradients, sp.exp(sp.I * sp.Add(*(k * x for k, x in zip(momentum, position)))))


def _ends(family: Family, graph: Diagram, cut: Amputated, momentum: Sequence[sp.Expr] | None) -> CompositeOperator:
    """The vertices at the two ends as one junction, with what stands in for the legs in its coupling."""
    observable, *vertices = family.copies(graph)
    copies = [copy for copy, vertex in zip(vertices, graph.skeleton.vertices) if vertex in cut.ends]
    lines = family.lines(graph)
    (first, first_outer), (second, second_outer) = (
        (lines[s.line][s.end], lines[s.line][1 - s.end]) for s in cut.stumps
    )

    factors = [observable.coupling, *(copy.coupling for copy in copies)]
    # Each leg was -I times R, and R has become the identity.
    factors.append((-sp.I) ** 2)
    if second.response and cut.stumps[0].point == cut.stumps[1].point:
        # The two halves of a noise vertex share the instant between them.
        factors.append(sp.S.Half)

    *position, instant = coordinates(second.operator.point)
    *outer_position, outer_instant = coordinates(second_outer.operator.point)
    fixed = dict(zip(coordinates(first.operator.point), coordinates(first_outer.operator.point)))
    if first.operator.index is not None:
        fixed |= {first.operator.index: first_outer.operator.index, second.operator.index: second_outer.operator.index}
    now = coordinates(first_outer.operator.point)[-1]
    if momentum is not None:
        factors.append(_plane_wave(second, momentum))
    elif second.response:
        fixed = dict(zip(position, outer_position)) | fixed
    coupling = sp.Mul(*factors).xreplace({outer_instant: instant}).subs(fixed, simultaneous=True)

    places = dict(enumerate(family.points(graph)))
    legs_at = dict(enumerate(point for copy in (observable, *vertices) for point in copy.points))
    external = cut.points[: cut.diagram.skeleton.n_external]
    points = []
    for point in external:
        slots = [list(slot) for slot in legs_at[point]]
        for stump, leg in zip(cut.stumps, (first, second)):
            if stump.point == point:
                next(slot for slot in slots if leg in slot).remove(leg)
        points.append(tuple(tuple(leg.renamed(fixed) for leg in slot) for slot in slots if slot))

    instants = {coordinates(places[point])[-1] for point in external}
    limits = [limit for limit in observable.limits if is_index(limit[0])]
    for variable, lower, upper in (limit for copy in copies for limit in copy.limits):
        if variable not in fixed:
            limits.append((variable, lower, now if variable in instants else upper))
    shape = cut.diagram.skeleton.points[: len(external)]
    at = tuple(places[point].xreplace(fixed) for point in external)
    return CompositeOperator(tuple(points), shape, at, coupling, tuple(limits), external=True)


class AmputatedTerm(DiagramTerm):
    """``momentum`` is that which flows in at the earlier end, or None for fields at given positions."""

    def __init__(self, family: Family, graph: Diagram, number: int, momentum: Sequence[sp.Expr] | None) -> None:
        self._whole, self._cut = graph, amputate(graph)
        images = prod(len(family.kinds[vertex.kind].junction.images) for vertex in self._cut.ends)
        weight = family.weight * sp.Rational(graph.multiplicity, images)
        amputated = replace(family, external=_ends(family, graph, self._cut, momentum), weight=weight)
        # The weight has the multiplicity of the whole diagram, so the amputated one counts once.
        once = self._cut.diagram._replace(symmetry=self._cut.diagram.skeleton.relabellings)
        super().__init__(amputated, once, number)

    @property
    def multiplicity(self) -> int:
        return self._whole.multiplicity

    @cached_property
    def diagram(self) -> FeynmanDiagram:
        named = dict(zip(self._cut.points, self._points()))
        return feynman_diagram(self._whole, [named.get(point) for point in range(len(self._whole.skeleton.points))])
