"""An observable as probes: polynomials in the fields, at fixed times or integrated over time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.numbering import Limit
from ..algebra.polynomial import innermost_first
from ..model.action import ModelAction, shifts
from ..model.system import Component, System, Variable
from ..space.sites import Site
from ..theory.observable import Observable, ObservationTime
from ..theory.problem import Legs, Term
from ..theory.times import mean, time
from .equations import derivative_orders


class Insertion(NamedTuple):
    """A field at a point; or with ``response``, a kick to the equation of that component."""

    variable: Variable
    site: Site
    time: sp.Expr
    response: bool = False
    group: int = 0


class OperatorProduct(NamedTuple):
    coefficient: sp.Expr
    insertions: tuple[Insertion, ...] = ()
    limits: tuple[Limit, ...] = ()

    def times(self, other: "OperatorProduct") -> "OperatorProduct":
        return OperatorProduct(
            self.coefficient * other.coefficient, self.insertions + other.insertions, self.limits + other.limits
        )

    def renewed(self, group: int | None = None) -> "OperatorProduct":
        """With integration variables that nothing else has."""
        names = {variable: sp.Dummy(real=True) for variable, _, _ in self.limits}
        insertions = tuple(
            i._replace(time=i.time.xreplace(names), group=i.group if group is None else group) for i in self.insertions
        )
        return OperatorProduct(
            self.coefficient.xreplace(names),
            insertions,
            tuple(sp.Tuple(*limit).xreplace(names).args for limit in self.limits),
        )


OperatorSum = list[OperatorProduct]


def multiply(factors: Iterable[OperatorSum]) -> OperatorSum:
    total = [OperatorProduct(sp.S.One)]
    for factor in factors:
        merged = defaultdict(list)
        for term in (a.times(b.renewed()) for a, b in product(total, factor)):
            merged[tuple(sorted(term.insertions, key=str)), term.limits].append(term.coefficient)
        total = [OperatorProduct(c, *key) for key, terms in merged.items() if (c := sp.Add(*terms)) != 0]
    return total


def check_time(moment: sp.Expr, system: System, where: Any) -> None:
    if moment.is_extended_real is False or (moment - system.start).is_extended_negative:
        raise ValueError(f"{where} is at the time {moment}, before the start, which is {system.start}")


def insertion(expr: sp.Expr, system: System) -> Insertion | None:
    f, orders = derivative_orders(expr) or (None, ())
    if f is None or Component(f.func, 0) not in system.components:
        return None
    if len(f.args) != len(system.coordinates):
        raise ValueError(f"{f} has {len(f.args)} argument(s), but in the equations it has {system.coordinates}")
    if Component(f.func, orders[-1]) not in system.components:
        raise ValueError(f"{expr} holds the noise itself; differentiate the moment by its time instead")
    if f.args[-1].is_infinite:
        raise ValueError(f"{f} is at an infinite time; for the stationary state use start=-oo")
    check_time(f.args[-1], system, f)
    return Insertion(
        Variable(system.components.index(Component(f.func, orders[-1])), orders[:-1]), f.args[:-1], f.args[-1]
    )


def _integrated(expr: sp.Integral, system: System) -> OperatorSum:
    if any(len(limit) != 3 for limit in expr.limits):
        raise ValueError(f"{expr} needs both limits")
    body, limits = innermost_first(expr)
    terms = _read(body, system)
    for variable, lower, upper in limits:
        for end in lower, upper:
            check_time(end, system, f"a limit of {expr}")
        for one in (one for term in terms for one in term.insertions):
            if sp.Tuple(*one.site).has(variable) or (one.time.has(variable) and one.time != variable):
                raise ValueError(f"in {expr}, the variable may enter a field only as its time, and unchanged")
        # Where the order of the limits is not known, both are listed: the wrong one is empty.
        forward = lower == system.start or (upper - lower).is_extended_nonnegative
        ways = [(1, (variable, lower, upper))] * (not (upper - lower).is_extended_nonpositive)
        ways += [(-1, (variable, upper, lower))] * (not forward)
        terms = [
            OperatorProduct(sign * t.coefficient, t.insertions, (*t.limits, limit))
            for t in terms
            for sign, limit in ways
        ]
    return terms


def _read(expr: sp.Expr, system: System) -> OperatorSum:
    fields = {component.field for component in system.components}
    if not any(f.func in fields for f in expr.atoms(AppliedUndef)):
        return [OperatorProduct(expr)]
    if one := insertion(expr, system):
        return [OperatorProduct(sp.S.One, (one,))]
    if expr.is_Add:
        return [term for argument in expr.args for term in _read(argument, system)]
    if expr.is_Mul:
        return multiply(_read(argument, system) for argument in expr.args)
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return multiply([_read(expr.base, system)] * int(expr.exp))
    if isinstance(expr, sp.Integral):
        return _integrated(expr, system)
    if isinstance(expr, sp.Derivative | sp.Subs) and (done := expr.doit(deep=False)) != expr:
        return _read(done, system)
    raise ValueError(f"{expr} is not a polynomial in the fields; expand it in powers of them first")


def read_observable(expr: sp.Expr, system: System, given: set[Any]) -> OperatorSum:
    """``given`` are the functions without a formula that the model itself holds."""
    fields = list(dict.fromkeys(component.field for component in system.components))
    for f in sorted(expr.atoms(AppliedUndef), key=str):
        if f.func in {noise.func for noise in system.noises}:
            raise ValueError(
                f"{f} is a noise, and an observable holds only fields; make it a field with an equation of its own"
            )
        if f.func not in fields and f.func not in given and not hasattr(f, "_imp_"):
            raise ValueError(f"unknown field {f.func} in the observable; the fields are {', '.join(map(str, fields))}")
    return multiply([_read(expr, system)])


def joint(groups: Sequence[OperatorSum]) -> OperatorSum:
    """The product of the arguments of a cumulant, told apart. A constant has no joint cumulant with anything."""
    return multiply(
        [term.renewed(n) for term in group if term.insertions or len(groups) == 1] for n, group in enumerate(groups)
    )


def observed_sites(observable: OperatorSum, system: System) -> list[Site]:
    found = {one.site for term in observable for one in term.insertions} or {(sp.S.Zero,) * system.dimension}
    return sorted(found, key=sp.default_sort_key)


class ObservedPoint(NamedTuple):
    """A point of a probe, with its legs in full."""

    clock: ObservationTime
    sites: tuple[Site, ...]
    kicks: tuple[Insertion, ...]
    fields: tuple[Insertion, ...]


class ObservedTerm(NamedTuple):
    """A monomial in the departures from the mean. Its coefficient depends on the spots' times, as ``time(i)``."""

    spots: tuple[ObservedPoint, ...]
    coefficient: sp.Expr


def readings(term: OperatorProduct, dynamics: ModelAction, offsets: dict[Site, int]) -> Iterator[ObservedTerm]:
    """``offsets`` gives the first component of the mean at each site."""
    limits = {variable: ends for variable, *ends in term.limits}
    at: dict[tuple, list[Insertion]] = defaultdict(list)
    for one in term.insertions:
        at[(one.time,) if one.time in limits else (one.time, one.group, one.response, one.site)].append(one)
    fixed = sorted(
        (key for key in at if key[0] not in limits), key=lambda key: (key[1:3], sp.default_sort_key((key[3], key[0])))
    )
    fixed = fixed or ([] if limits else [(sp.S.Zero if dynamics.system.stationary else dynamics.system.start,)])
    keys = [*fixed, *((variable,) for variable in limits)]
    names = {key[0]: time(n) for n, key in enumerate(keys) if key[0] in limits}
    if any(end.has(*limits) and end not in limits for ends in limits.values() for end in ends):
        raise ValueError("a limit of a nested integral must be the outer variable itself, or not depend on it")
    choices = []
    for n, key in enumerate(keys):
        # An outer variable that no field is taken at belongs with what it bounds.
        group = next(
            (one.group for one in at[key] or term.insertions if at[key] or key[0] in limits.get(one.time, ())), 0
        )
        clock = (
            ObservationTime(limits[key[0]][1].xreplace(names), limits[key[0]][0].xreplace(names), group)
            if key[0] in limits
            else ObservationTime(key[0], None, group)
        )
        sites = tuple(sorted({one.site for one in at[key]}, key=sp.default_sort_key))
        kicks, options = tuple(one for one in at[key] if one.response), []
        fields = [[one.variable for one in at[key] if not one.response and one.site == site] for site in sites]
        for parts in product(*(shifts(legs, dynamics.moving) for legs in fields)):
            kept = tuple(Insertion(leg, site, time(n)) for site, part in zip(sites, parts) for leg in part[0])
            means = (mean(offsets[site] + c)(time(n)) for site, part in zip(sites, parts) for c in part[1])
            options.append((ObservedPoint(clock, sites, kicks, kept), sp.Mul(*means, *(part[2] for part in parts))))
        choices.append(options)
    for choice in product(*choices):
        yield ObservedTerm(
            tuple(spot for spot, _ in choice),
            sp.Mul(term.coefficient.xreplace(names), *(factor for _, factor in choice)),
        )


def spot_legs(spot: ObservedPoint, offsets: dict[Site, int]) -> Legs:
    psi, phi = (
        tuple(sorted(offsets[one.site] + one.variable.number for one in own)) for own in (spot.kicks, spot.fields)
    )
    return Legs(psi, phi)


def probes(
    observable: OperatorSum, dynamics: ModelAction, offsets: dict[Site, int], keep: Any
) -> list[tuple[Observable, list[ObservedTerm]]]:
    """The monomials that have the same points and shape, gathered."""
    groups = defaultdict(list)
    for reading in (reading for term in observable for reading in readings(term, dynamics, offsets)):
        groups[tuple((spot.clock, spot.sites, spot_legs(spot, offsets).point) for spot in reading.spots)].append(
            reading
        )
    found = []
    for key, listed in groups.items():
        terms = tuple(Term(tuple(spot_legs(spot, offsets) for spot in one.spots), one.coefficient) for one in listed)
        found.append((Observable(tuple(clock for clock, _, _ in key), terms, keep), listed))
    return found
