"""A Langevin problem in the form that the integrators take: components, times and real coefficients.

Space is gone: a component is one field at one of the positions that a question names. So are the phases:
here <phi_a(t) psi_b(s)> = R_ab(t, s), and the weight is exp(+sum of the interactions). The field phi is
the departure from the mean of the linear problem; a coefficient may hold that mean as ``mean(a)(time)``.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from itertools import permutations, product
from math import factorial, prod
from typing import Any, Literal, NamedTuple, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.utilities.iterables import multiset_permutations

from ..topology.classify import is_connected, is_proper_insertion
from ..topology.generate import diagrams
from ..topology.graph import Diagram, Point, Shape, Slot
from .names import bound

Record = TypeVar("Record")
Tensor = dict[tuple[int, ...], sp.Expr]


def time(i: int) -> sp.Dummy:
    """The time of point i of a vertex or a probe; also argument i of a kernel."""
    return bound(f"tau{i}", real=True)


TIMES = frozenset(map(time, range(64)))


def mean(component: int) -> type[sp.Function]:
    """The solution of m' = linear m + source with m(start) = initial_mean, as a function of time."""
    return sp.Function(f"<mean {component}>", linear_mean=component)


def mean_component(expr: sp.Basic) -> int | None:
    """a, if the expression is ``mean(a)(time)``."""
    return getattr(expr.func, "linear_mean", None)


def with_means_restored(expr: sp.Basic) -> sp.Basic:
    """``srepr`` gives only the name of a function, and so loses what marks a mean."""
    named = ((f, re.fullmatch(r"<mean (\d+)>", f.func.__name__)) for f in expr.atoms(AppliedUndef))
    return expr.xreplace({f: mean(int(match[1]))(*f.args) for f, match in named if match})


class Legs(NamedTuple):
    """The components of the legs at one point, each sorted."""

    psi: tuple[int, ...]
    phi: tuple[int, ...]

    @property
    def point(self) -> Point:
        return tuple(Slot(response, 0, len(c)) for response, c in ((True, self.psi), (False, self.phi)) if c)


@dataclass(frozen=True)
class Term:
    """A monomial: the legs of point i are at ``time(i)``, and the coefficient may depend on those times."""

    points: tuple[Legs, ...]
    coefficient: sp.Expr
    ordered: bool = False
    """It is one entry of the tensor already, and its legs and points are not to be permuted."""

    @property
    def shape(self) -> Shape:
        return tuple(legs.point for legs in self.points)

    def entries(self) -> Iterator[tuple[tuple[int, ...], int]]:
        """The monomial's derivatives by its legs: each order of the components within slots, and its factor."""
        slots = [slot for legs in self.points for slot in legs if slot]
        if self.ordered:
            yield sum(slots, ()), 1
            return
        factor = prod(factorial(n) for slot in slots for n in Counter(slot).values())
        for orders in product(*(multiset_permutations(list(slot)) for slot in slots)):
            yield tuple(component for order in orders for component in order), factor


@dataclass(frozen=True)
class Interaction:
    """One kind of vertex: ``strength`` times a sum of terms of one shape, integrated over all its times.

    The coefficients hold no delta functions, and are smooth except where two of their times meet.
    """

    terms: tuple[Term, ...]
    strength: sp.Expr = sp.S.One
    """A constant that stays outside numerical integrals."""
    initial: bool = False
    """Its one point sits at the start, before all else, and is not integrated: an initial cumulant."""

    @property
    def shape(self) -> Shape:
        return self.terms[0].shape

    @cached_property
    def tensor(self) -> Tensor:
        """The non-zero entries, without the strength, summed over permutations of like legs and like points.

        The axes follow the legs in the order of the shape's slots: point by point, psi before phi.
        """
        shape, parts = self.shape, defaultdict(list)
        for order in permutations(range(len(shape))):
            if tuple(shape[p] for p in order) != shape:
                continue
            moved = {time(old): time(new) for new, old in enumerate(order) if new != old}
            for term in (term for term in self.terms if not (moved and term.ordered)):
                image = Term(tuple(term.points[p] for p in order), term.coefficient.xreplace(moved), term.ordered)
                for index, factor in image.entries():
                    parts[index].append(factor * image.coefficient)
        return {index: total for index, values in sorted(parts.items()) if (total := sp.Add(*values)) != 0}


@dataclass(frozen=True)
class LinearProblem:
    """phi' = linear phi + source + Gaussian noise, from ``start``, which may be -oo. Functions of ``time(0)``.

    The noise has covariance ``white(t_0) delta(t_0 - t_1) + coloured(t_0, t_1)``. ``coloured`` holds on both
    sides of t_0 = t_1, and may have a kink there.
    """

    linear: sp.ImmutableMatrix
    source: sp.ImmutableMatrix
    white: sp.ImmutableMatrix
    coloured: sp.ImmutableMatrix
    start: sp.Expr
    initial_mean: sp.ImmutableMatrix
    initial_covariance: sp.ImmutableMatrix


@dataclass(frozen=True)
class Theory:
    free: LinearProblem
    interactions: tuple[Interaction, ...]


@dataclass(frozen=True)
class Clock:
    """When a point of a probe is: at ``upper``, or, if ``lower`` is given, integrated between the two.

    A limit is a fixed time, or the ``time(i)`` of another integrated clock. An integral whose limits are
    the wrong way round counts as empty.
    """

    upper: sp.Expr
    lower: sp.Expr | None = None
    group: int = 0
    """Which argument of a cumulant the point belongs to."""


@dataclass(frozen=True)
class Probe:
    """The part of an observable that has one shape. A point may have no legs.

    R vanishes between two points at one fixed time.
    """

    clocks: tuple[Clock, ...]
    terms: tuple[Term, ...]
    keep: Literal["all", "connected", "amputated", "proper"] = "all"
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


def fixed_times(probe: Probe, start: sp.Expr) -> set[sp.Expr]:
    """The times and limits of a probe, other than the start and its own integration variables."""
    moments = {moment for clock in probe.clocks for moment in (clock.upper, clock.lower) if moment is not None}
    return moments - {start, *map(time, range(len(probe.clocks)))}


def kick_times(probe: Probe) -> set[sp.Expr]:
    """The times at which a probe holds a response field."""
    return {clock.upper for clock, point in zip(probe.clocks, probe.shape) if any(slot.response for slot in point)}


def probe_diagrams(theory: Theory, probe: Probe, counts: Sequence[int], limit: int) -> list[Diagram]:
    """The diagrams with ``counts[k]`` vertices of interaction k.

    Each is worth the strengths of its vertices times the time integral of its contracted tensors and
    propagators, over ``diagram.symmetry``.
    """
    table = diagrams(probe.shape, [vertex.shape for vertex in theory.interactions], counts, limit=limit)
    if probe.keep == "connected":
        groups = [clock.group for clock in probe.clocks]
        return [diagram for diagram in table if is_connected(diagram, groups)]
    return list(filter(is_proper_insertion, table)) if probe.keep in ("amputated", "proper") else table


def is_time_invariant(expr: sp.Basic) -> bool:
    """Whether it stays the same when all its times move together. A stationary mean does not move."""
    if isinstance(expr, sp.MatrixBase):
        return all(map(is_time_invariant, expr.values()))
    shift = sp.Dummy(real=True)
    means = {f: f.func(sp.S.Zero) for f in expr.atoms(AppliedUndef) if mean_component(f) is not None}
    expr = expr.xreplace(means)
    moved = expr.xreplace({instant: instant + shift for instant in expr.free_symbols & TIMES})
    return not moved.has(shift) or not sp.expand(moved).has(shift) or sp.simplify(moved - expr) == 0


def map_expressions(record: Record, change: Callable[[Any], Any]) -> Record:
    """A copy of a dataclass or tuple, however nested, with each expression and matrix changed."""
    item: Any = record
    if isinstance(item, sp.Basic):
        return change(item)
    if is_dataclass(item) and not isinstance(item, type):
        item = replace(item, **{f.name: map_expressions(getattr(item, f.name), change) for f in fields(item)})
    elif isinstance(item, tuple):
        parts = [map_expressions(part, change) for part in item]
        item = item._make(parts) if hasattr(item, "_make") else tuple(parts)
    return item


def expressions(record: object) -> list[sp.Basic]:
    """The expressions and matrices in a record, in a fixed order."""
    found: list[sp.Basic] = []

    def note(expr: sp.Basic) -> sp.Basic:
        found.append(expr)
        return expr

    map_expressions(record, note)
    return found
