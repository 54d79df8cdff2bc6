"""Vertices and probes as chains: their points from latest to earliest, each with a factor in its own time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import sympy as sp

from ..theory.observable import Observable
from ..theory.problem import Legs, Tensor
from ..theory.times import time
from ..topology.graph import Shape
from .exppoly import START, ExpPoly, Ring
from .reading import Exponential, exponentials, read
from .recursion import Moves, Rule


class Event(NamedTuple):
    point: int | None
    """None where a limit of integration passes."""
    pin: int | None = None
    """The block of its fixed time; None if it is integrated over."""


class OrderedTerm(NamedTuple):
    """One monomial, with its points in one order in time."""

    events: tuple[Event, ...]
    legs: tuple[Legs, ...]
    exponentials: list[Exponential]


@dataclass(frozen=True, eq=False)
class Link:
    """An event with all that comes before it. Equal links are one object."""

    event: Event
    legs: Legs
    factor: int
    """The key of a monomial in the event's time."""
    earlier: "Link | None"
    since: int
    """The block of the latest fixed time from here back."""
    n_legs: int
    """The legs from here back."""

    @property
    def simultaneous(self) -> bool:
        """Whether the event before this one is at the same fixed time."""
        return self.event.pin is not None and self.earlier is not None and self.earlier.event.pin == self.event.pin


def cut_rule(observable: Link | None, event: Moves, vertices: Moves) -> Rule:
    """The rule of a cut where the next thing back in time is a vertex, or else the probe's event or the start."""
    if observable is not None and observable.event.pin is None:
        return Rule([], [*event, *vertices], observable.since)
    return Rule(event, vertices, START if observable is None else observable.since)


Chain = tuple[ExpPoly, Link]
"""A weight, which depends on the time of the latest event, and that event."""

TensorEntries = Iterable[tuple[tuple[Legs, ...], sp.Expr]]


def tensor_monomials(shape: Shape, tensor: Tensor) -> TensorEntries:
    """The entries of a tensor, each with the components on its legs in the order of the axes."""
    for index, value in tensor.items():
        components, points = iter(index), []
        for point in shape:
            slots = {slot.response: tuple(next(components) for _ in range(slot.legs)) for slot in point}
            points.append(Legs(slots.get(True, ()), slots.get(False, ())))
        yield tuple(points), value


def vertex_orders(shape: Shape) -> list[tuple[Event, ...]]:
    return list(permutations(map(Event, range(len(shape)))))


def observable_orders(observable: Observable, times: Sequence[sp.Expr], start: sp.Expr) -> Iterator[tuple[Event, ...]]:
    """The orders of a probe's events, where the fixed ``times`` rise and time i has block i + 1."""
    clocks = observable.times
    floating = {time(p): Event(p) for p, clock in enumerate(clocks) if clock.lower is not None}

    def block(when: sp.Expr) -> int:
        return START if when == start else times.index(when) + 1

    # At one instant a psi leg counts as the later one, so that R vanishes there.
    pinned = [Event(p, block(clock.upper)) for p, clock in enumerate(clocks) if clock.lower is None]
    pinned.sort(key=lambda event: not any(slot.response for slot in observable.shape[event.point or 0]))
    limits = {t for clock in clocks if clock.lower is not None for t in (clock.lower, clock.upper)} - {*floating}
    pinned += [Event(None, b) for b in sorted({*map(block, limits)} - {START, *(event.pin for event in pinned)})]
    orders = [tuple(sorted(pinned, key=lambda event: -(event.pin or 0)))]
    for event in floating.values():
        orders = [
            (*order[:i], event, *order[i:])
            for order in orders
            for i in range(1, len(order) + 1)
            if order[i - 1].pin != START
            and (i == len(order) or order[i].pin is None or order[i].pin != order[i - 1].pin)
        ]

    def age(when: sp.Expr, order: tuple[Event, ...]) -> int:
        if when in floating:
            return order.index(floating[when])
        return len(order) if when == start else [event.pin for event in order].index(block(when))

    for order in orders:
        windows = ((clocks[event.point or 0], order.index(event)) for event in floating.values())
        if all(age(clock.upper, order) < own < age(clock.lower, order) for clock, own in windows):
            yield order


def ordered_terms(monomials: TensorEntries, orders: Iterable[tuple[Event, ...]], start: sp.Expr) -> list[OrderedTerm]:
    found, listed = [], list(monomials)
    for events in orders:
        times = tuple(time(len(events) + i if e.point is None else e.point) for i, e in enumerate(events))
        for points, coefficient in listed:
            legs = tuple(Legs((), ()) if e.point is None else points[e.point] for e in events)
            found.append(OrderedTerm(events, legs, exponentials(coefficient, times, start)))
    return found


class Linker:
    def __init__(self, ring: Ring, means: Sequence[ExpPoly]) -> None:
        self._ring, self._means = ring, means
        self._links: dict[tuple, Link] = {}

    def _link(self, event: Event, legs: Legs, factor: int, earlier: Link | None) -> Link:
        key = (event, legs, factor, earlier)
        if key not in self._links:
            since, n_legs = (START, 0) if earlier is None else (earlier.since, earlier.n_legs)
            n_legs += len(legs.psi) + len(legs.phi)
            self._links[key] = Link(*key, since if event.pin is None else event.pin, n_legs)
        return self._links[key]

    def chains(self, parts: Iterable[OrderedTerm], *, anonymous: bool = False) -> list[Chain]:
        """``anonymous`` forgets which point an event is, so that more chains merge."""
        ring = self._ring
        weights: dict[Link, list[ExpPoly]] = defaultdict(list)
        for events, legs, terms in parts:
            if anonymous:
                events = tuple(Event(None, event.pin) for event in events)
            for key, number in read(ring, terms, self._means).items():
                link = None
                for i in range(len(events) - 1, 0, -1):
                    factor = ring.part(key, i)
                    link, key = self._link(events[i], legs[i], factor, link), key - ring.place(factor, i)
                weights[self._link(events[0], legs[0], 0, link)].append({key: number})
        return [(total, link) for link, terms in weights.items() if (total := ring.sum(terms))]
