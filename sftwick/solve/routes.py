"""The answer to a question about a system without space: in closed form where there is one, else as nodes."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from math import comb, prod
from typing import Literal

import sympy as sp

from .. import limits
from ..algebra.names import as_count
from ..evaluate.diagram_integral import DiagramIntegral
from ..exact.domains import NoClosedForm
from ..exact.exppoly import ExpPoly, NoStationaryState
from ..exact.integrator import Integrator, Portable
from ..jobs import check_n_jobs, in_batches, progress
from ..numeric.networks.from_theory import all_vanish
from ..numeric.stability import check_stable
from ..theory.amputation import to_integrate
from ..theory.observable import Observable, diagrams_of
from ..theory.problem import Theory
from ..theory.time_orders import TimeOrder, pieced, time_orders
from ..theory.traversal import expressions
from ..topology.generate import vertex_counts
from ..topology.graph import Diagram
from ..topology.size import check_size

Method = Literal["auto", "summed", "diagrams", "numeric"]
Moments = dict[tuple[int, ...], list[Observable]]
"""The probes of each subset of the arguments of a cumulant, the whole set last."""


@dataclass(frozen=True)
class Effort:
    """How far to go, and by which route."""

    order: int
    method: Method
    n_jobs: int
    limit: int

    def __post_init__(self) -> None:
        limits.ORDER.check(as_count(self.order, "order"))
        as_count(self.limit, "max_diagrams", 1)
        check_n_jobs(self.n_jobs)
        if self.method not in ("auto", "summed", "diagrams", "numeric"):
            raise ValueError(f"method must be 'auto', 'summed', 'diagrams' or 'numeric'; got {self.method!r}")


def all_counts(theory: Theory, order: int) -> Iterable[tuple[int, ...]]:
    return vertex_counts(len(theory.interactions), order)


def check_table(theory: Theory, probes: Iterable[Observable], effort: Effort) -> None:
    for probe in probes:
        check_size(
            probe.shape, list({vertex.shape: None for vertex in theory.interactions}), effort.order, effort.limit
        )


def checked(expr: sp.Expr) -> sp.Expr:
    """White noise in space gives a field without diffusion no value at a point."""
    squared = any(isinstance(power.base, sp.DiracDelta) for power in expr.atoms(sp.Pow))
    if squared or any(delta.args[0] == 0 for delta in expr.atoms(sp.DiracDelta)):
        raise ValueError(_WHITE_IN_SPACE)
    return expr


_WHITE_IN_SPACE = (
    "the noise is white in space and the fields do not diffuse, so this is infinite, as DiracDelta(0); "
    "give the noise a correlation length, or add a Laplacian"
)


def _summed(integrator: Integrator, moments: Moments, effort: Effort) -> list[ExpPoly]:
    """The cumulant of the last key, order by order, from the moments of its subsets."""
    ring, orders = integrator.ring, range(effort.order + 1)
    values = iter(
        integrator.series([probe for probes in moments.values() for probe in probes], effort.order, effort.limit)
    )
    series = {}
    for members, probes in moments.items():
        parts = [next(values) for _ in probes]
        series[members] = [ring.sum(part[n] for part in parts) for n in orders]

    @cache
    def cumulant(members: tuple[int, ...]) -> list[ExpPoly]:
        # A moment is the sum, over the blocks that hold its first member, of their cumulant times the rest's moment.
        others, terms = Counter(members[1:]), [[(ring.one, value)] for value in series[members]]
        for taken in product(*(range(n + 1) for n in others.values())):
            block = Counter(dict(zip(others, taken)))
            if block != others:
                inside = cumulant(tuple(sorted((members[0], *block.elements()))))
                rest, ways = (
                    series[tuple(sorted((others - block).elements()))],
                    -prod(map(comb, others.values(), taken)),
                )
                for n in orders:
                    terms[n] += [(ring.scale(inside[k], ways), rest[n - k]) for k in range(n + 1)]
        return [ring.dot(pairs) for pairs in terms]

    return cumulant(list(moments)[-1])


Job = tuple[int, Diagram]
"""The number of a probe, and one of its diagrams."""


def _jobs(theory: Theory, probes: Sequence[Observable], effort: Effort) -> tuple[list[Observable], list[list[Job]]]:
    """The probes that are integrated, and the diagrams of each order."""
    numbers: dict[Observable, int] = {}
    orders: list[list[Job]] = [[] for _ in range(effort.order + 1)]
    for (n, jobs), probe in product(enumerate(orders), probes):
        table = [d for counts in all_counts(theory, n) for d in diagrams_of(theory, probe, counts, effort.limit)]
        for own, diagrams in to_integrate(theory, probe, table).items():
            number = numbers.setdefault(own, len(numbers))
            jobs += [(number, diagram) for diagram in diagrams]
    return list(numbers), orders


def _exported(theory: Theory, probes: Sequence[Observable], times: TimeOrder, jobs: Iterable[Job]) -> list[Portable]:
    integrator = Integrator(theory, probes, times)
    return [integrator.export(integrator.ring.sum(integrator.diagram(probes[p], diagram) for p, diagram in jobs))]


def _by_diagrams(theory: Theory, probes: Sequence[Observable], times: TimeOrder, effort: Effort) -> sp.Expr:
    # The linear problem is tried first, since the tables may be large.
    Integrator(theory, probes, times)
    probes, orders = _jobs(theory, probes, effort)
    integrator, series = Integrator(theory, probes, times), []
    for n, jobs in enumerate(orders):
        if effort.n_jobs == 1:
            values = (integrator.diagram(probes[p], diagram) for p, diagram in progress(jobs, f"order {n}"))
        else:
            parts = in_batches(partial(_exported, theory, probes, times), jobs, effort.n_jobs, f"order {n}")
            values = (integrator.absorb(part) for part in parts)
        series.append(integrator.ring.sum(values))
    return sp.Add(*map(integrator.formula, series))


def _node(
    theory: Theory, probe: Observable, counts: Sequence[int], table: Sequence[Diagram], only: int | None, effort: Effort
) -> sp.Expr:
    if all_vanish(theory, probe, table if only is None else [table[only]]):
        return sp.S.Zero
    if not probe.times:
        return sp.Add(*(term.coefficient for term in probe.terms))
    if any(expr.has(sp.DiracDelta) for expr in expressions((theory, probe))):
        raise ValueError(
            f"a delta function cannot be integrated numerically here. If it is one in space: {_WHITE_IN_SPACE}"
        )
    return DiagramIntegral.sum_of(theory, probe, counts, only, effort.method == "numeric")


def _closed_form(theory: Theory, probes: Sequence[Observable], cumulants: Sequence[Moments], effort: Effort) -> sp.Expr:
    if not cumulants:
        check_table(theory, probes, effort)
    needed = [probe for moments in cumulants for own in moments.values() for probe in own] if cumulants else probes
    found, values = time_orders(needed, theory.free.start), []
    for times, _ in found:
        if cumulants:
            integrator = Integrator(theory, needed, times)
            series = map(integrator.ring.sum, zip(*(_summed(integrator, moments, effort) for moments in cumulants)))
            values.append(sp.Add(*map(integrator.formula, series)))
        else:
            values.append(_by_diagrams(theory, probes, times, effort))
    return checked(pieced(values, [condition for _, condition in found]))


def answer(
    theory: Theory,
    probes: Sequence[Observable],
    cumulants: Sequence[Moments],
    effort: Effort,
    by_strength: Callable[[], Theory],
) -> sp.Expr:
    """The sum of the probes' diagrams.

    ``cumulants`` is the same answer in the terms of the summed route, or empty if that does not apply.
    ``by_strength`` gives the theory with its parameters outside the vertices.
    """
    if theory.free.start is -sp.oo:
        check_stable(theory.free.linear)
    if effort.method == "summed" and not cumulants:
        raise ValueError(
            "the summed route does not apply here, since it cannot tell diagrams apart; leave method as 'auto'"
        )
    try:
        if cumulants and effort.method in ("auto", "summed"):
            try:
                return _closed_form(theory, probes, cumulants, effort)
            except NoStationaryState:
                # Over all the past a product of means diverges, though the cumulant, which lacks it, may not.
                if effort.method == "summed" or all(len(moments) == 1 for moments in cumulants):
                    raise
        if effort.method != "numeric":
            return _closed_form(theory, probes, [], effort)
    except NoClosedForm as reason:
        if effort.method == "summed":
            raise ValueError(f"the summed route needs a closed form, but {reason}; leave method as 'auto'") from None
    theory = by_strength()
    check_table(theory, probes, effort)
    orders = range(effort.order + 1)
    return sp.Add(
        *(
            _node(theory, probe, c, diagrams_of(theory, probe, c, effort.limit), None, effort)
            for probe in probes
            for n in orders
            for c in all_counts(theory, n)
        )
    )


class DiagramValues:
    """The values of one probe's diagrams, each worked out when it is asked for."""

    def __init__(self, theory: Theory, probe: Observable, effort: Effort) -> None:
        if theory.free.start is -sp.oo:
            check_stable(theory.free.linear)
        self._theory, self._probe, self._effort = theory, probe, effort
        self._sectors = time_orders([probe], theory.free.start)
        self._integrators: dict[tuple[int, Observable], list[Integrator]] = {}
        self._tables: dict[tuple[int, ...], list[Diagram]] = {}

    def __getstate__(self) -> dict:
        return {**self.__dict__, "_integrators": {}, "_tables": {}}

    def table(self, counts: tuple[int, ...]) -> list[Diagram]:
        if counts not in self._tables:
            self._tables[counts] = diagrams_of(self._theory, self._probe, counts, self._effort.limit)
        return self._tables[counts]

    def _formula(self, probe: Observable, diagram: Diagram) -> sp.Expr:
        # An integrator numbers its parameters as it meets them, so threads must not share one.
        key = (threading.get_ident(), probe)
        if key not in self._integrators:
            self._integrators[key] = [Integrator(self._theory, [probe], times) for times, _ in self._sectors]
        values = [integrator.formula(integrator.diagram(probe, diagram)) for integrator in self._integrators[key]]
        return checked(pieced(values, [condition for _, condition in self._sectors]))

    def _value(self, counts: tuple[int, ...], number: int) -> sp.Expr:
        if self._effort.method != "numeric":
            groups = to_integrate(self._theory, self._probe, [self.table(counts)[number]])
            with suppress(NoClosedForm):
                return sp.Add(*(self._formula(probe, diagram) for probe, (diagram,) in groups.items()))
        return _node(self._theory, self._probe, counts, self.table(counts), number, self._effort)

    def _batch(self, counts: tuple[int, ...], numbers: Iterable[int]) -> list[sp.Expr]:
        return [self._value(counts, number) for number in numbers]

    def values(self, counts: tuple[int, ...], numbers: Sequence[int]) -> list[sp.Expr]:
        return in_batches(partial(self._batch, counts), numbers, self._effort.n_jobs, f"order {sum(counts)}")
