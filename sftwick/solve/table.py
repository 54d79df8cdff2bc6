"""A question's diagrams as a ``PerturbativeResult``. A term's value is worked out when it is asked for."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import factorial, prod

import sympy as sp

from ..algebra.composite import CompositeOperator
from ..exact.assembly import TakenApart, put_together, taken_apart
from ..jobs import in_shares, progress
from ..parsing.questions import Question
from ..space.base import Space
from ..space.choice import choose_space
from ..theory.time_orders import time_orders
from ..wick.amputated_term import AmputatedTerm
from ..wick.couplings import value_names
from ..wick.family import Family, Flags, VertexPower
from ..wick.result import PerturbativeResult
from ..wick.term import DiagramTerm
from .calculation import Calculation, Counts, Settings, Truncation
from .present import sum_of_orders, without_stand_ins
from .routes import choose_routes, follow
from .wick_form import WickForm


def _each_value(calculation: Calculation, counts: Counts, numbers: Iterable[int]) -> list[sp.Expr]:
    serial = replace(calculation, settings=replace(calculation.settings, n_jobs=1))
    routes = choose_routes(serial, for_table=True)
    values = []
    for number in numbers:
        value = sum_of_orders(follow(routes, replace(serial, only=(counts, number))), serial.truncation)
        values.append(without_stand_ins(value, dict(serial.space.question.stand_ins)))
    return values


def _values_in_worker(calculation: Calculation, counts: Counts, numbers: Iterable[int]) -> dict[int, TakenApart]:
    share = list(numbers)
    return dict(zip(share, map(taken_apart, _each_value(calculation, counts, share))))


def _values(calculation: Calculation, counts: Counts, numbers: Sequence[int]) -> list[sp.Expr]:
    n_jobs, description = calculation.settings.n_jobs, f"order {sum(counts)}"
    if n_jobs == 1 or len(numbers) < 2:
        return _each_value(calculation, counts, progress(numbers, description))
    values = ChainMap(*in_shares(partial(_values_in_worker, calculation, counts), numbers, n_jobs, description))
    return [put_together(values[number]) for number in numbers]


def _choices(calculation: Calculation, n_vertices: int) -> Iterator[Counts]:
    (part,) = calculation.parts
    dearest = n_vertices * max(calculation.costs, default=0)
    for order in range(part.cost + n_vertices, min(part.cost + dearest, calculation.truncation.last) + 1):
        yield from (counts for counts in calculation.vertex_choices(part, order) if sum(counts) == n_vertices)


@dataclass(frozen=True)
class _Terms:
    """Gives the terms with each number of vertices."""

    space: Space
    truncation: Truncation
    calculations: Sequence[Calculation]
    """One for each part of the observable."""

    @cached_property
    def _wick_form(self) -> WickForm:
        return WickForm(self.space.action)

    @cached_property
    def _vertices(self) -> list[CompositeOperator]:
        operators = []
        for kind, vertex in enumerate(self.space.vertices):
            operator = self._wick_form.vertex(kind, with_coordinates=self.space.question.amputated)
            operators.append(replace(operator, coupling=self.truncation.power(vertex.cost) * operator.coupling))
        return operators

    @cached_property
    def _observables(self) -> list[CompositeOperator]:
        operators = []
        for number, (part,) in enumerate(calculation.parts for calculation in self.calculations):
            operator = self._wick_form.observable(part, self.space.sites, number)
            operators.append(replace(operator, coupling=self.truncation.factor(part.cost) * operator.coupling))
        return operators

    def _of_family(self, calculation: Calculation, family: Family, counts: Counts) -> Iterator[DiagramTerm]:
        graphs, question = calculation.table(0, counts), self.space.question
        if not question.amputated:
            return (DiagramTerm(family, graph, number) for number, graph in enumerate(graphs))
        # The transform is exp(-I*k*x) at the first argument, and so exp(I*k*x) at the second.
        sign = 1 if calculation.observables[0].times[1].group else -1
        momentum = question.k and [sign * component for component in question.k]
        return (AmputatedTerm(family, graph, number, momentum) for number, graph in enumerate(graphs))

    def __call__(self, n_vertices: int) -> list[DiagramTerm]:
        terms: list[DiagramTerm] = []
        for calculation, observable in zip(self.calculations, self._observables):
            names = value_names(operator.coupling for operator in (observable, *self._vertices))
            for counts in _choices(calculation, n_vertices):
                powers = tuple(map(VertexPower, self._vertices, counts))
                weight = sp.Rational((-1) ** n_vertices, prod(map(factorial, counts)))
                family = Family(observable, powers, weight, Flags(), names, partial(_values, calculation, counts))
                terms += self._of_family(calculation, family, counts)
        return terms


def diagram_terms(question: Question, truncation: Truncation, settings: Settings) -> PerturbativeResult:
    question = question.with_frequency_shown()
    space = choose_space(question)
    calculations = [Calculation(space, [part], truncation, settings) for part in space.parts(question.cumulants)]
    for calculation in calculations:
        # What would be refused later is refused now.
        choose_routes(calculation, for_table=True)
        calculation.check_size()
        time_orders(calculation.observables, space.system.start)
    cheapest = min((vertex.cost for vertex in space.vertices), default=1)
    most_vertices = max(truncation.last, 0) // cheapest
    return PerturbativeResult(question.title, most_vertices, _Terms(space, truncation, calculations))
