"""Amputated diagrams in the integrators' terms: the vertices at their ends make up the probe.

    Sigma(omega) = integral over s < 0 of exp(-I*omega*s) * (diagram between a stump at 0 and a stump at s)

No propagator of a leg enters, so nothing is divided by one: that would be 0 times infinity for a massless field.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import sympy as sp

from ..topology.amputation import Amputated, amputate
from ..topology.graph import Diagram
from .observable import Observable, ObservationTime
from .problem import Legs, Term, Theory
from .times import time

_Leg = tuple[int, int]
"""A line, and one of its ends."""


def _entries(theory: Theory, diagram: Diagram, cut: Amputated) -> list[list[tuple[dict[_Leg, int], sp.Expr]]]:
    """For each vertex at an end, the entries of its tensor: the component on each leg, and the value."""
    lines_at, found = diagram.leg_lines(), []
    for kind, points in cut.ends:
        vertex = theory.interactions[kind]
        legs = [leg for point in points for slot in diagram.skeleton.slots_of(point) for leg in lines_at[slot]]
        times = {time(own): time(cut.points.index(point)) for own, point in enumerate(points)}
        found.append(
            [
                (dict(zip(legs, index)), vertex.strength * value.xreplace(times))
                for index, value in vertex.tensor.items()
            ]
        )
    return found


def _legs(diagram: Diagram, cut: Amputated, components: dict[_Leg, int]) -> Iterator[Legs]:
    """The components that are left at each external point."""
    whole, lines_at = diagram.skeleton, diagram.leg_lines()
    removed = {(stump.line, stump.end) for stump in cut.stumps}
    for point in cut.points[: cut.diagram.skeleton.n_external]:
        sides = {True: (), False: ()} | {
            whole.slots[slot].response: tuple(components[leg] for leg in lines_at[slot] if leg not in removed)
            for slot in whole.slots_of(point)
        }
        yield Legs(psi=sides[True], phi=sides[False])


def _terms(theory: Theory, observable: Observable, diagram: Diagram, cut: Amputated) -> Iterator[Term]:
    first, second = cut.stumps
    # A noise vertex is the sum of two halves, one for each order of its ends, which share the instant between them.
    share = sp.S.Half if first.point == second.point and first.end == second.end else sp.S.One
    entries = _entries(theory, diagram, cut)
    for wanted, weight in observable.tensor.items():
        on_stumps = {(stump.line, stump.end): component for stump, component in zip(cut.stumps, wanted)}
        weight = share * weight.xreplace({time(1): time(cut.points.index(second.point))})
        fitting = [
            [(legs, value) for legs, value in own if all(legs.get(leg, c) == c for leg, c in on_stumps.items())]
            for own in entries
        ]
        for choice in product(*fitting):
            components = {leg: component for legs, _ in choice for leg, component in legs.items()}
            value = sp.Mul(weight, *(value for _, value in choice))
            yield Term(tuple(_legs(diagram, cut, components)), value, ordered=True)


def to_integrate(
    theory: Theory, observable: Observable, diagrams: Sequence[Diagram]
) -> dict[Observable, list[Diagram]]:
    """The diagrams under the probes that they are integrated with: their own, unless they are to be amputated."""
    if observable.selection != "amputated":
        return {observable: list(diagrams)}
    now, grouped = observable.times[0].upper, defaultdict(list)
    for diagram in diagrams:
        cut = amputate(diagram)
        if terms := tuple(_terms(theory, observable, diagram, cut)):
            earlier = [ObservationTime(now, theory.free.start)] * (cut.diagram.skeleton.n_external - 1)
            grouped[Observable((ObservationTime(now), *earlier), terms)].append(cut.diagram)
    return grouped
