"""What is to be added up, and how hard to try."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, get_args

from .. import limits
from ..algebra.names import as_count
from ..exact.integrator import Integrator
from ..jobs import check_n_jobs
from ..space.base import Space
from ..space.observed import ObservedPart
from ..theory.observable import Observable, diagrams_of
from ..theory.time_orders import TimeOrder
from ..topology.generate import vertex_counts
from ..topology.graph import Diagram
from ..topology.size import MAX_DIAGRAMS, check_size

Method = Literal["auto", "summed", "diagrams", "numeric"]
Counts = tuple[int, ...]
"""How many vertices of each kind a diagram has."""


@dataclass(frozen=True)
class Settings:
    """The keywords that all questions share."""

    order: int
    method: Method = "auto"
    n_jobs: int = 1
    max_diagrams: int = MAX_DIAGRAMS

    def __post_init__(self) -> None:
        limits.ORDER.check(as_count(self.order, "order"))
        as_count(self.max_diagrams, "max_diagrams", 1)
        check_n_jobs(self.n_jobs)
        if self.method not in get_args(Method):
            raise ValueError(f"method must be 'auto', 'summed', 'diagrams' or 'numeric'; got {self.method!r}")


class DiagramSet(NamedTuple):
    """The diagrams of one part of the observable that have the same vertices."""

    part: ObservedPart
    counts: Counts
    diagrams: list[Diagram]


class _Kept(dict):
    """Tables and integrators, which the terms of one table share. Another process makes its own."""

    def __reduce__(self) -> tuple:
        return _Kept, ()


@dataclass(frozen=True)
class Calculation:
    """The sum of all diagrams of some parts of an observable, through some order; or one of them."""

    space: Space
    parts: Sequence[ObservedPart]
    settings: Settings
    only: tuple[Counts, int] | None = None
    """The vertices of the one diagram, and its number among those that have them."""
    _kept: _Kept = field(default_factory=_Kept)

    @property
    def observables(self) -> list[Observable]:
        return [part.observable for part in self.parts]

    @property
    def orders(self) -> Sequence[int]:
        return range(self.settings.order + 1) if self.only is None else [sum(self.only[0])]

    def by_strength(self) -> "Calculation":
        """With the parameters outside the vertices. The diagrams of a table must keep the vertices that it shows."""
        action = self.space.action
        if self.only is None:
            return replace(self, space=self.space.with_vertices(action.vertices_by_strength), _kept=_Kept())
        if "with strength" not in self._kept:
            self._kept["with strength"] = self.space.with_vertices(action.vertices_with_strength)
        return replace(self, space=self._kept["with strength"])

    def check_size(self) -> None:
        shapes = list(dict.fromkeys(vertex.shape for vertex in self.space.theory.interactions))
        for observable in self.observables:
            check_size(observable.shape, shapes, self.settings.order, self.settings.max_diagrams)

    def table(self, part: int, counts: Counts) -> list[Diagram]:
        if (part, counts) not in self._kept:
            observable = self.parts[part].observable
            self._kept[part, counts] = diagrams_of(self.space.theory, observable, counts, self.settings.max_diagrams)
        return self._kept[part, counts]

    def diagram_sets(self, order: int) -> Iterator[DiagramSet]:
        if self.only is not None:
            counts, number = self.only
            yield DiagramSet(self.parts[0], counts, [self.table(0, counts)[number]])
            return
        for n, part in enumerate(self.parts):
            for counts in vertex_counts(len(self.space.vertices), order):
                yield DiagramSet(part, counts, self.table(n, counts))

    def integrator(self, observables: Sequence[Observable], times: TimeOrder) -> Integrator:
        # An integrator numbers its parameters as it meets them, so threads must not share one.
        key = (threading.get_ident(), tuple(observables), times)
        if key not in self._kept:
            self._kept[key] = Integrator(self.space.theory, observables, times)
        return self._kept[key]
