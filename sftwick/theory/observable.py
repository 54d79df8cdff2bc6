"""An observable in the integrators' form, and its diagrams."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy as sp

from ..topology.classify import is_connected, is_proper_insertion
from ..topology.generate import diagrams
from ..topology.graph import Diagram, Shape
from .problem import Tensor, Term, Theory
from .times import time


@dataclass(frozen=True)
class ObservationTime:
    """When a point of a probe is: at ``upper``, or, if ``lower`` is given, integrated between the two.

    A limit is a fixed time, or the ``time(i)`` of another integrated clock. An integral whose limits are
    the wrong way round counts as empty.
    """

    upper: sp.Expr
    lower: sp.Expr | None = None
    group: int = 0
    """Which argument of a cumulant the point belongs to."""


@dataclass(frozen=True)
class Observable:
    """The part of an observable that has one shape. A point may have no legs.

    R vanishes between two points at one fixed time.
    """

    times: tuple[ObservationTime, ...]
    terms: tuple[Term, ...]
    selection: Literal["all", "connected", "amputated", "proper"] = "all"
    """"connected" keeps the diagrams that join all groups, and "amputated" those of ``is_proper_insertion``, less
    their legs. "proper" is the same with the legs, and is found only in nodes that were stored by version 0.1."""

    @property
    def shape(self) -> Shape:
        return self.terms[0].shape

    @cached_property
    def tensor(self) -> Tensor:
        """As ``Interaction.tensor``, but external points are never permuted."""
        parts = defaultdict(list)
        for term in self.terms:
            for index, factor in term.entries():
                parts[index].append(factor * term.coefficient)
        return {index: sp.Add(*values) for index, values in sorted(parts.items())}


def fixed_times(observable: Observable, start: sp.Expr) -> set[sp.Expr]:
    """The times and limits of a probe, other than the start and its own integration variables."""
    instants = {when for clock in observable.times for when in (clock.upper, clock.lower) if when is not None}
    return instants - {start, *map(time, range(len(observable.times)))}


def kick_times(observable: Observable) -> set[sp.Expr]:
    """The times at which a probe holds a response field."""
    return {
        clock.upper for clock, point in zip(observable.times, observable.shape) if any(slot.response for slot in point)
    }


def diagrams_of(theory: Theory, observable: Observable, counts: Sequence[int], limit: int) -> list[Diagram]:
    """The diagrams with ``counts[k]`` vertices of interaction k.

    Each is worth the strengths of its vertices times the time integral of its contracted tensors and
    propagators, over ``diagram.symmetry``.
    """
    table = diagrams(observable.shape, [vertex.shape for vertex in theory.interactions], counts, limit=limit)
    if observable.selection == "connected":
        groups = [clock.group for clock in observable.times]
        return [diagram for diagram in table if is_connected(diagram, groups)]
    return list(filter(is_proper_insertion, table)) if observable.selection in ("amputated", "proper") else table
