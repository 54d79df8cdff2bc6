"""One diagram, integrated exactly.

Its points are placed from latest to earliest. A state is what is left of each vertex and the mode of each
line that is open, so the orders in time that reach the same state are integrated together.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from ..topology.graph import Diagram
from .chains import Chain, Link, cut_rule
from .exppoly import ExpPoly, Ring
from .modes import Modes
from .recursion import DONE, Rule

_UNTOUCHED = -1
"""A line or vertex that is wholly before the cut. A line that is wholly after it is marked alike."""
_LOOP = -2


class VertexChains:
    """The chains of a vertex, by their latest point."""

    def __init__(self, chains: Sequence[Chain], *, initial: bool = False) -> None:
        self.initial = initial
        self.first: dict[int | None, list[Chain]] = defaultdict(list)
        for weight, link in chains:
            self.first[link.event.point].append((weight, link))


class _Cut(NamedTuple):
    observable: Link | None
    vertices: tuple[Link | int | None, ...]
    lines: tuple[int, ...]
    instant: bool = False


class _End(NamedTuple):
    """What is known of a leg's line as its point is placed."""

    response: bool
    mode: int
    partner: int = 0
    """For a loop, the other leg."""


class SingleRoute:
    def __init__(self, ring: Ring, modes: Modes, recursion: Callable[..., Any]) -> None:
        self._ring, self._modes, self._recursion = ring, modes, recursion
        self._known: dict[tuple, list[tuple[ExpPoly, tuple[int, ...], Link | None]]] = {}

    def _options(self, components: tuple[int, ...], ends: tuple[_End, ...]) -> Iterator[list[tuple[int, ExpPoly]]]:
        """For each leg, the modes it may leave its line in, with their factors."""
        modes = self._modes
        for leg, (component, end) in enumerate(zip(components, ends)):
            if end.mode == _UNTOUCHED:
                opened = modes.opening[component].items()
                yield [(mode, factor) for mode, factor in opened if modes.can_close(mode, end.response)]
            elif end.mode != _LOOP:
                factor = (modes.response if end.response else modes.correlation)[component].get(end.mode)
                yield [(_UNTOUCHED, factor)] if factor else []
            elif end.partner < leg:
                yield [(_UNTOUCHED, self._ring.one)]
            else:
                closing = modes.correlation[components[end.partner]]
                factor = self._ring.dot((f, closing[m]) for m, f in modes.opening[component].items() if m in closing)
                yield [(_UNTOUCHED, factor)] if factor else []

    def _place(
        self, source: VertexChains | Link, point: int | None, ends: tuple[_End, ...]
    ) -> list[tuple[ExpPoly, tuple[int, ...], Link | None]]:
        """(weight, mode of each leg's line, rest of the vertex) for each way to place a point."""
        key = (source, point, ends)
        if key not in self._known:
            ring, weights = self._ring, defaultdict(list)
            chains = (
                source.first[point]
                if isinstance(source, VertexChains)
                else [({source.factor: ring.domain.one}, source)]
            )
            for weight, link in chains:
                for choice in product(*self._options(link.legs.psi + link.legs.phi, ends)):
                    factor = ring.product(factor for _, factor in choice)
                    weights[tuple(mode for mode, _ in choice), link.earlier].append((weight, factor))
            self._known[key] = [(total, *rest) for rest, pairs in weights.items() if (total := ring.dot(pairs))]
        return self._known[key]

    def _drift(self, cut: _Cut) -> list[tuple[ExpPoly, _Cut]]:
        if self._modes.drift is None:
            return []
        return [
            ({0: rate}, cut._replace(lines=(*cut.lines[:line], mode, *cut.lines[line + 1 :])))
            for line, present in enumerate(cut.lines)
            if present != _UNTOUCHED
            for mode, rate in self._modes.drift[present].items()
        ]

    def value(self, diagram: Diagram, observable: Sequence[Chain], vertices: Sequence[VertexChains]) -> ExpPoly:
        """The diagram without its symmetry factor. ``vertices`` follow ``diagram.skeleton.vertices``."""
        skeleton, ring = diagram.skeleton, self._ring
        n_response, slots = len(diagram.r_lines), diagram.leg_lines()
        first = skeleton.first_slot
        legs = [[leg for slot in slots[first[p] : first[p + 1]] for leg in slot] for p in range(len(skeleton.points))]

        def placements(cut: _Cut, point: int | None, source: VertexChains | Link, own: int | None) -> Iterator[tuple]:
            ends, at_point = [], [] if point is None else legs[point]
            for line, end in at_point:
                if (line, 1 - end) in at_point:
                    ends.append(_End(False, _LOOP, at_point.index((line, 1 - end))))
                elif line < n_response and end == 1 and cut.lines[line] == _UNTOUCHED:
                    return
                else:
                    ends.append(_End(line < n_response, cut.lines[line]))
            for weight, modes, rest in self._place(source, own, tuple(ends)):
                lines = list(cut.lines)
                for (line, _), mode in zip(at_point, modes):
                    lines[line] = mode
                yield weight, tuple(lines), rest

        def vertex_moves(cut: _Cut, v: int) -> Iterator[tuple[ExpPoly, _Cut]]:
            left, points = cut.vertices[v], skeleton.vertices[v].points
            source = left if isinstance(left, Link) else vertices[v]
            for own in [left.event.point or 0] if isinstance(left, Link) else range(len(points)):
                for weight, lines, rest in placements(cut, points[own], source, own):
                    yield (
                        weight,
                        _Cut(cut.observable, (*cut.vertices[:v], rest, *cut.vertices[v + 1 :]), lines, cut.instant),
                    )

        def rule(cut: _Cut) -> Rule:
            link, waiting = cut.observable, [v for v, left in enumerate(cut.vertices) if left is not None]
            event: list[tuple[ExpPoly, tuple]] = []
            if link is not None:
                moves = placements(cut, link.event.point, link, link.event.point)
                event += [(weight, _Cut(rest, cut.vertices, lines, link.simultaneous)) for weight, lines, rest in moves]
            elif not waiting:
                return Rule([(ring.one, DONE)])
            elif all(vertices[v].initial for v in waiting):
                event += vertex_moves(cut._replace(instant=True), waiting[0])
            if cut.instant:
                return Rule(event)
            floating = [move for v in waiting if not vertices[v].initial for move in vertex_moves(cut, v)]
            return cut_rule(link, event, floating)._replace(drift=self._drift(cut))

        untouched = ((_UNTOUCHED,) * len(vertices), (_UNTOUCHED,) * (n_response + len(diagram.pairing)))
        roots = [(ring.at(weight, link.since), _Cut(link, *untouched)) for weight, link in observable]
        return self._recursion(ring, rule).values([roots])[0]
