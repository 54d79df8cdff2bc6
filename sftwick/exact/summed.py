"""All diagrams of an order at once.

What lies before a cut depends only on the multiset of the modes of the lines that cross it, and of the
non-local vertices that it splits. A psi leg closes a line; a phi leg closes one or opens one.
"""

from collections.abc import Callable, Iterator, Sequence
from math import log
from typing import Any, NamedTuple

from .chains import Chain, Link, cut_rule
from .domains import Number
from .exppoly import ExpPoly, Ring
from .modes import Modes
from .recursion import DONE, Moves, Rule

_TERMS_PER_DIAGRAM = 10
"""One diagram of a table costs about as much as this many terms here."""
_EXTRAPOLATE_FROM = 2000


class VertexKind(NamedTuple):
    chains: list[Chain]
    account: int
    """The entry of the budget that a vertex of this kind is paid from."""
    initial: bool


class _Cut(NamedTuple):
    lines: tuple[int, ...]
    kernels: tuple[Link, ...]
    observable: Link | None
    budget: tuple[int, ...]
    psi: tuple[int, ...] = ()
    phi: tuple[int, ...] = ()
    """The legs at this instant that are still to be joined."""
    instant: bool = False
    """Whether the probe's next event is at this instant; or, with no probe left, whether this is the start."""


def _without(items: tuple, i: int) -> tuple:
    return items[:i] + items[i + 1 :]


def _distinct(items: tuple) -> Iterator[tuple[int, int]]:
    """The first place and the count of each value in a sorted tuple."""
    return ((items.index(item), items.count(item)) for item in dict.fromkeys(items))


class SummedRoute:
    def __init__(self, ring: Ring, modes: Modes, kinds: Sequence[VertexKind], recursion: Callable[..., Any]) -> None:
        self._ring, self._modes, self._kinds = ring, modes, kinds
        self._most_legs = max((link.n_legs for kind in kinds for _, link in kind.chains), default=0)
        self._scaled: dict[tuple[bool, int, int, int], ExpPoly] = {}
        self._serial: dict[Link, int] = {}
        self._recursion = recursion(ring, self._rule)

    def _closings(self, cut: _Cut, response: bool, component: int) -> Iterator[tuple[ExpPoly, tuple[int, ...]]]:
        ends = (self._modes.response if response else self._modes.correlation)[component]
        for i, count in _distinct(cut.lines):
            if cut.lines[i] in ends:
                key = (response, component, cut.lines[i], count)
                if key not in self._scaled:
                    self._scaled[key] = self._ring.scale(ends[cut.lines[i]], count)
                yield self._scaled[key], _without(cut.lines, i)

    def _leg(self, cut: _Cut) -> Moves:
        if cut.psi:
            rest = (cut.kernels, cut.observable, cut.budget, cut.psi[1:], cut.phi, cut.instant)
            return [(weight, _Cut(lines, *rest)) for weight, lines in self._closings(cut, True, cut.psi[0])]
        rest = (cut.kernels, cut.observable, cut.budget, (), cut.phi[1:], cut.instant)
        moves = [(weight, _Cut(lines, *rest)) for weight, lines in self._closings(cut, False, cut.phi[0])]
        room = len(cut.phi) - 1 + sum(cut.budget) * self._most_legs
        if len(cut.lines) < room + sum(link.n_legs for link in (*cut.kernels, cut.observable) if link):
            for mode, weight in self._modes.opening[cut.phi[0]].items():
                moves.append((weight, _Cut(tuple(sorted((*cut.lines, mode))), *rest)))
        return moves

    def _after(self, cut: _Cut, link: Link, kernels: tuple[Link, ...], budget: tuple[int, ...]) -> _Cut:
        """The cut just before a point of a vertex."""
        if link.earlier:
            self._serial.setdefault(link.earlier, len(self._serial))
            kernels = tuple(sorted((*kernels, link.earlier), key=self._serial.__getitem__))
        return _Cut(cut.lines, kernels, cut.observable, budget, *link.legs, cut.instant)

    def _vertices(self, cut: _Cut, initial: bool) -> list[tuple[ExpPoly, _Cut]]:
        moves = []
        for kind in self._kinds:
            if cut.budget[kind.account] and kind.initial == initial:
                budget = tuple(n - (i == kind.account) for i, n in enumerate(cut.budget))
                moves += [(weight, self._after(cut, link, cut.kernels, budget)) for weight, link in kind.chains]
        return moves

    def _event(self, cut: _Cut, link: Link) -> _Cut:
        """The cut just before an event of the probe."""
        return _Cut(cut.lines, cut.kernels, link.earlier, cut.budget, *link.legs, link.simultaneous)

    def _initial(self, cut: _Cut) -> Moves:
        if cut.kernels or not any(cut.budget):
            return [] if cut.kernels or cut.lines else [(self._ring.one, DONE)]
        # The n initial vertices share one instant, so each of their orders counts 1/n!.
        share = self._ring.domain.inverse(self._ring.domain.one * sum(cut.budget))
        return [(self._ring.scale(w, share), c) for w, c in self._vertices(cut._replace(instant=True), True)]

    def _rule(self, cut: _Cut) -> Rule:
        if cut.psi or cut.phi:
            return Rule(self._leg(cut))
        one, link = self._ring.domain.one, cut.observable
        event = self._initial(cut) if link is None else [({link.factor: one}, self._event(cut, link))]
        if cut.instant:
            return Rule(event)
        floating = self._vertices(cut, False) if cut.lines else []
        for i, count in _distinct(cut.kernels):
            kernel = cut.kernels[i]
            floating.append(
                ({kernel.factor: one * count}, self._after(cut, kernel, _without(cut.kernels, i), cut.budget))
            )
        rule = cut_rule(link, event, floating)
        return rule if self._modes.drift is None else rule._replace(drift=list(self._drift(cut, self._modes.drift)))

    def _drift(self, cut: _Cut, rates: dict[int, dict[int, Number]]) -> Iterator[tuple[ExpPoly, _Cut]]:
        for i, count in _distinct(cut.lines):
            for mode, rate in rates[cut.lines[i]].items():
                yield {0: rate * count}, cut._replace(lines=tuple(sorted((*_without(cut.lines, i), mode))))

    def _roots(self, observable: Sequence[Chain], budget: tuple[int, ...]) -> Moves:
        return [(self._ring.at(weight, link.since), _Cut((), (), link, budget)) for weight, link in observable]

    def _check_size(self, observables: Sequence[Sequence[Chain]], order: int, limit: int) -> None:
        """Count states order by order; their number grows as a power, whose exponent only rises."""
        terms = 1 if self._ring.stationary else (order + 1) ** 2
        sizes: list[int] = []
        for n in range(order + 1):
            for observable in observables:
                self._recursion.explore(self._roots(observable, (n,)))
            sizes.append(len(self._recursion))
            estimate = float(sizes[-1] * terms)
            if n > 2 and sizes[-1] > _EXTRAPOLATE_FROM:
                estimate *= ((order + 1) / (n + 2)) ** (log(sizes[-1] / sizes[-3]) / log((n + 1) / (n - 1)))
            if estimate > limit * _TERMS_PER_DIAGRAM:
                raise ValueError(
                    f"order {order} needs an estimated {estimate:.1e} terms or more, and the limit is "
                    f"{limit * _TERMS_PER_DIAGRAM:,} ({_TERMS_PER_DIAGRAM} for each of {limit:,} diagrams): "
                    "ask for a lower order, or raise the limit with max_diagrams="
                )

    def series(self, observables: Sequence[Sequence[Chain]], order: int, limit: int) -> list[list[ExpPoly]]:
        """For each probe, its orders 0 to ``order``. All kinds must be paid from one account."""
        self._check_size(observables, order, limit)
        roots = [self._roots(observable, (n,)) for observable in observables for n in range(order + 1)]
        values = self._recursion.values(roots, f"summing through order {order}")
        return [values[i : i + order + 1] for i in range(0, len(values), order + 1)]

    def term(self, observable: Sequence[Chain], budget: tuple[int, ...]) -> ExpPoly:
        return self._recursion.values([self._roots(observable, budget)], "summing diagrams")[0]
