"""A question's diagrams as a ``PerturbativeResult``. A term's value is worked out when it is asked for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import factorial, prod

import sympy as sp

from ..algebra.composite import CompositeOperator
from ..jobs import in_batches
from ..parsing.questions import Question
from ..space.base import Space
from ..space.choice import choose_space
from ..theory.time_orders import time_orders
from ..topology.generate import vertex_counts
from ..wick.amputated_term import AmputatedTerm
from ..wick.couplings import value_names
from ..wick.family import Family, Flags, VertexPower
from ..wick.result import PerturbativeResult
from ..wick.term import DiagramTerm
from .calculation import Calculation, Counts, Settings
from .routes import choose_routes, follow
from .wick_form import WickForm


def _each_value(calculation: Calculation, counts: Counts, numbers: Iterable[int]) -> list[sp.Expr]:
    serial = replace(calculation, settings=replace(calculation.settings, n_jobs=1))
    routes = choose_routes(serial, for_table=True)
    return [follow(routes, replace(serial, only=(counts, number))) for number in numbers]


def _values(calculation: Calculation, counts: Counts, numbers: Sequence[int]) -> list[sp.Expr]:
    work = partial(_each_value, calculation, counts)
    return in_batches(work, numbers, calculation.settings.n_jobs, f"order {sum(counts)}")


@dataclass(frozen=True)
class _Terms:
    """Gives the terms of each order."""

    space: Space
    calculations: Sequence[Calculation]
    """One for each part of the observable."""

    @cached_property
    def _wick_form(self) -> WickForm:
        return WickForm(self.space.action)

    @cached_property
    def _vertices(self) -> list[CompositeOperator]:
        amputated = self.space.question.amputated
        return [self._wick_form.vertex(kind, with_coordinates=amputated) for kind in range(len(self.space.vertices))]

    @cached_property
    def _observables(self) -> list[CompositeOperator]:
        parts = (calculation.parts[0] for calculation in self.calculations)
        return [self._wick_form.observable(part, self.space.sites, number) for number, part in enumerate(parts)]

    def _of_family(self, calculation: Calculation, family: Family, counts: Counts) -> Iterator[DiagramTerm]:
        graphs, question = calculation.table(0, counts), self.space.question
        if not question.amputated:
            return (DiagramTerm(family, graph, number) for number, graph in enumerate(graphs))
        # The transform is exp(-I*k*x) at the first argument, and so exp(I*k*x) at the second.
        sign = 1 if calculation.observables[0].times[1].group else -1
        momentum = question.k and [sign * component for component in question.k]
        return (AmputatedTerm(family, graph, number, momentum) for number, graph in enumerate(graphs))

    def __call__(self, order: int) -> list[DiagramTerm]:
        terms: list[DiagramTerm] = []
        for calculation, observable in zip(self.calculations, self._observables):
            names = value_names(operator.coupling for operator in (observable, *self._vertices))
            for counts in vertex_counts(len(self._vertices), order):
                powers = tuple(map(VertexPower, self._vertices, counts))
                weight = sp.Rational((-1) ** order, prod(map(factorial, counts)))
                family = Family(observable, powers, weight, Flags(), names, partial(_values, calculation, counts))
                terms += self._of_family(calculation, family, counts)
        return terms


def diagram_terms(question: Question, settings: Settings) -> PerturbativeResult:
    question = question.without_stand_ins()
    space = choose_space(question)
    calculations = [Calculation(space, [part], settings) for part in space.parts(question.cumulants)]
    for calculation in calculations:
        # What would be refused later is refused now.
        choose_routes(calculation, for_table=True)
        calculation.check_size()
        time_orders(calculation.observables, space.system.start)
    return PerturbativeResult(question.title, settings.order, _Terms(space, calculations))
