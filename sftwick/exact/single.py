"""One diagram, integrated exactly.

Its points are placed from latest to earliest. A state of the recursion (see recursion.py) is what is left of each
vertex and the mode of each line that crosses the cut, so the orders in time that reach the same state are integrated
together:

    V[state](t) = integral up to t of sum over the points that may come next of weight(u) * V[state without it](u) du.

The weight is the point's coefficient times one factor of modes.py for each leg, summed over components. A leg opens its
line if the other end is still to come, and else closes it. The psi end of an R line cannot come before its phi end.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from ..topology.graph import Diagram, LineEnd
from .chains import Chain, Link, cut_rule
from .exppoly import ExpPoly, Ring
from .modes import Modes
from .recursion import DONE, Moves, Rule, recursion_solver

_NOT_CROSSING = -1
"""In place of a mode: the line is wholly before the cut, or wholly after it."""
_LOOP = -2
"""In place of a mode: both ends of the line are at the point that is being placed."""
_PSI_END = 1
"""Which end of an R line is the earlier."""


class VertexChains:
    """The chains of a vertex, by their latest point. An ``initial`` vertex sits at the start."""

    def __init__(self, chains: Sequence[Chain], *, initial: bool) -> None:
        self.initial = initial
        self.by_latest_point: dict[int | None, list[Chain]] = defaultdict(list)
        for chain in chains:
            self.by_latest_point[chain.link.event.point].append(chain)


_Unplaced = VertexChains | Link
"""What is still to be placed of a vertex or the observable: all of a vertex, or the rest of one chain."""


class _DiagramCut(NamedTuple):
    """A state of the recursion."""

    observable: Link | None
    """What is left of the observable."""
    vertices: tuple[_Unplaced | None, ...]
    """What is left of each vertex."""
    lines: tuple[int, ...]
    """The mode of each line, or ``_NOT_CROSSING``."""
    same_instant: bool = False
    """Whether the observable's next event is at this instant; or, with none left, whether this is the start."""


class _LineAtLeg(NamedTuple):
    """What is known of a leg's line as its point is placed."""

    response: bool
    mode: int
    """Its mode if it is open; else ``_NOT_CROSSING`` or ``_LOOP``."""
    partner: int = 0
    """For a loop, the other leg."""


_PointPlacement = tuple[ExpPoly, tuple[int, ...], Link | None]
"""One way to place a point: its weight, the modes that it leaves lines in, and what is left of its chain."""


class _PointWeights:
    """The ways to place a point, given the lines at its legs. They are remembered from one diagram to the next."""

    def __init__(self, ring: Ring, modes: Modes) -> None:
        self._ring = ring
        self._modes = modes
        self._known: dict[tuple[_Unplaced, int | None, tuple[_LineAtLeg, ...]], list[_PointPlacement]] = {}

    def placements(
        self, unplaced: _Unplaced, point: int | None, lines: tuple[_LineAtLeg, ...]
    ) -> list[_PointPlacement]:
        """``point`` counts within its vertex. The modes that come back are those of each leg's line."""
        question = (unplaced, point, lines)
        if question not in self._known:
            if isinstance(unplaced, VertexChains):
                chains = unplaced.by_latest_point[point]
            else:
                chains = [Chain({unplaced.factor: self._ring.domain.one}, unplaced)]
            self._known[question] = self._summed_over_components(chains, lines)
        return self._known[question]

    def _summed_over_components(self, chains: Sequence[Chain], lines: Sequence[_LineAtLeg]) -> list[_PointPlacement]:
        summands = defaultdict(list)
        for weight, link in chains:
            components = link.legs.psi + link.legs.phi
            options = [self._leg_options(leg, components, line) for leg, line in enumerate(lines)]
            for choice in product(*options):
                modes = tuple(mode for mode, _ in choice)
                of_legs = self._ring.product(factor for _, factor in choice)
                summands[modes, link.earlier].append((weight, of_legs))
        found = []
        for (modes, rest), pairs in summands.items():
            if total := self._ring.dot(pairs):
                found.append((total, modes, rest))
        return found

    def _leg_options(self, leg: int, components: Sequence[int], line: _LineAtLeg) -> list[tuple[int, ExpPoly]]:
        """The modes that a leg may leave its line in, with their factors."""
        modes = self._modes
        component = components[leg]
        if line.mode == _NOT_CROSSING:
            openings = modes.opening[component].items()
            return [(mode, factor) for mode, factor in openings if modes.can_close(mode, line.response)]
        if line.mode != _LOOP:
            closing = modes.response if line.response else modes.correlation
            factor = closing[component].get(line.mode, {})
        elif leg < line.partner:
            factor = self._equal_time_correlation(component, components[line.partner])
        else:
            # The first leg of the loop has its whole factor.
            factor = self._ring.one
        return [(_NOT_CROSSING, factor)] if factor else []

    def _equal_time_correlation(self, a: int, b: int) -> ExpPoly:
        opening = self._modes.opening[a]
        closing = self._modes.correlation[b]
        return self._ring.dot((opening[mode], closing[mode]) for mode in opening if mode in closing)


class _DiagramRules:
    """The rule of each state of one diagram."""

    def __init__(
        self, ring: Ring, modes: Modes, weights: _PointWeights, diagram: Diagram, vertices: Sequence[VertexChains]
    ) -> None:
        self._ring = ring
        self._drift = modes.drift
        self._weights = weights
        self._initial = [vertex.initial for vertex in vertices]
        self._n_r_lines = len(diagram.r_lines)
        skeleton = diagram.skeleton
        self._points_of = [vertex.points for vertex in skeleton.vertices]
        lines_at = diagram.leg_lines()
        # An event without a point has no legs.
        self._legs_at: dict[int | None, list[LineEnd]] = {None: []}
        for point in range(len(skeleton.points)):
            self._legs_at[point] = [leg for slot in skeleton.slots_of(point) for leg in lines_at[slot]]

    def rule(self, cut: _DiagramCut) -> Rule:
        waiting = {vertex: unplaced for vertex, unplaced in enumerate(cut.vertices) if unplaced is not None}
        if cut.observable is not None:
            event = self._observable_moves(cut, cut.observable)
        elif not waiting:
            return Rule([(self._ring.one, DONE)])
        elif all(self._initial[vertex] for vertex in waiting):
            # They share the start, so one order of them is all there is.
            first = min(waiting)
            event = self._vertex_moves(cut._replace(same_instant=True), first, waiting[first])
        else:
            event = []
        if cut.same_instant:
            return Rule(event)
        floating = []
        for vertex, unplaced in waiting.items():
            if not self._initial[vertex]:
                floating += self._vertex_moves(cut, vertex, unplaced)
        return cut_rule(cut.observable, event, floating, self._drift_moves(cut))

    def _observable_moves(self, cut: _DiagramCut, link: Link) -> list[tuple[ExpPoly, _DiagramCut]]:
        """The next event of the observable, whose points are the first of the diagram."""
        point = link.event.point
        return [
            (weight, _DiagramCut(rest, cut.vertices, lines, link.simultaneous))
            for weight, lines, rest in self._placements(cut, link, point, self._legs_at[point])
        ]

    def _vertex_moves(self, cut: _DiagramCut, vertex: int, unplaced: _Unplaced) -> list[tuple[ExpPoly, _DiagramCut]]:
        """Any point of a vertex that is not yet begun, or else the next one of its chain."""
        moves = []
        for own, point in enumerate(self._points_of[vertex]):
            if isinstance(unplaced, Link) and own != unplaced.event.point:
                continue
            for weight, lines, rest in self._placements(cut, unplaced, own, self._legs_at[point]):
                vertices = (*cut.vertices[:vertex], rest, *cut.vertices[vertex + 1 :])
                moves.append((weight, _DiagramCut(cut.observable, vertices, lines, cut.same_instant)))
        return moves

    def _placements(
        self, cut: _DiagramCut, unplaced: _Unplaced, own: int | None, legs: list[LineEnd]
    ) -> Iterator[_PointPlacement]:
        """The ways to place the point ``own`` of a vertex or the observable, each with the modes of all the lines."""
        at_legs = []
        for line, end in legs:
            other_end = (line, 1 - end)
            response = line < self._n_r_lines
            if other_end in legs:
                at_legs.append(_LineAtLeg(False, _LOOP, legs.index(other_end)))
            elif response and end == _PSI_END and cut.lines[line] == _NOT_CROSSING:
                # R vanishes unless its phi end is the later.
                return
            else:
                at_legs.append(_LineAtLeg(response, cut.lines[line]))
        for weight, modes, rest in self._weights.placements(unplaced, own, tuple(at_legs)):
            lines = list(cut.lines)
            for (line, _), mode in zip(legs, modes):
                lines[line] = mode
            yield weight, tuple(lines), rest

    def _drift_moves(self, cut: _DiagramCut) -> Moves:
        """The linear part takes one line to another mode."""
        if self._drift is None:
            return ()
        moves = []
        for line, present in enumerate(cut.lines):
            if present == _NOT_CROSSING:
                continue
            for mode, rate in self._drift[present].items():
                lines = (*cut.lines[:line], mode, *cut.lines[line + 1 :])
                moves.append(({0: rate}, cut._replace(lines=lines)))
        return moves


class SingleRoute:
    """The values of single diagrams of one theory."""

    def __init__(self, ring: Ring, modes: Modes) -> None:
        self._ring = ring
        self._modes = modes
        self._weights = _PointWeights(ring, modes)

    def value(self, diagram: Diagram, observable: Sequence[Chain], vertices: Sequence[VertexChains]) -> ExpPoly:
        """The diagram without its symmetry factor. ``vertices`` follow ``diagram.skeleton.vertices``."""
        ring = self._ring
        rules = _DiagramRules(ring, self._modes, self._weights, diagram, vertices)
        no_lines = (_NOT_CROSSING,) * (len(diagram.r_lines) + len(diagram.pairing))
        first_moves = [
            (ring.at(weight, link.since), _DiagramCut(link, tuple(vertices), no_lines)) for weight, link in observable
        ]
        (value,) = recursion_solver(ring, self._modes, rules.rule).values([first_moves])
        return value
