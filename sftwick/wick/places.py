"""Where and when each point of a diagram is, for numerical integration."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.fields import coordinates
from ..numeric.arithmetic import Arithmetic
from ..numeric.grids.kernels import SiteKey
from ..numeric.networks.network import TimeOf, TimeRange
from ..precision import mp
from ..topology.classify import position_groups
from ..topology.graph import Diagram
from .family import Family
from .propagator_model import as_site


def _by_name(given: Mapping, known: set[str], what: str) -> dict[str, Any]:
    named = {str(getattr(key, "name", key)): value for key, value in given.items()}
    if unknown := sorted(set(named) - known):
        raise ValueError(f"unknown point {unknown[0]!r} in {what}; the names here are {', '.join(sorted(known))}")
    return named


def _space(point: sp.Basic) -> tuple[sp.Expr, ...]:
    """A symbol that stands for a whole point names its position too."""
    return coordinates(point)[:-1] or (point,) * point.is_Symbol


def _names(exprs: Iterable[sp.Expr]) -> set[str]:
    return {s.name for expr in exprs for s in expr.free_symbols if not isinstance(s, sp.Dummy)}


class Places:
    """The user's times and positions. A symbol is looked up by its name, and a number is itself."""

    def __init__(self, points: Iterable[sp.Basic], t_f: Any, positions: Mapping | None) -> None:
        if positions is not None and not isinstance(positions, Mapping):
            raise TypeError(f"positions must be a dict by name, or None where there is no space; got {positions!r}")
        points = set(points)
        placed, timed = _names(c for p in points for c in _space(p)), _names(coordinates(p)[-1] for p in points)
        self._positions = dict.fromkeys(placed, 0.0) if positions is None else _by_name(positions, placed, "positions")
        for name, position in self._positions.items():
            as_site(position, name)
        self.times = _by_name(t_f, timed, "t_f") if isinstance(t_f, Mapping) else dict.fromkeys(timed, t_f)
        for name, time in self.times.items():
            if not isinstance(time, Real) or not mp.isfinite(float(time)):
                raise ValueError(f"the time of {name} must be a finite number; got {time!r}")
        self.sites = {point: self._site(point) for point in points if not sp.Tuple(*_space(point)).has(sp.Dummy)}
        if len({np.shape(np.array(site)) for site in self.sites.values()}) > 1:
            raise ValueError(f"the positions must have one dimension; got {positions}")

    @staticmethod
    def _value(expr: sp.Expr, table: dict[str, Any], what: str) -> Any:
        if missing := sorted(_names([expr]) - set(table)):
            raise ValueError(f"the point {missing[0]!r} has no entry in {what}")
        return table[expr.name] if expr.is_Symbol else expr.subs({s: table[s.name] for s in expr.free_symbols})

    def _site(self, point: sp.Basic) -> SiteKey:
        values = [self._value(c, self._positions, "positions") for c in _space(point)] or [0.0]
        position = [float(value) if isinstance(value, sp.Basic) else value for value in values]
        return as_site(position[0] if len(position) == 1 else position, str(point))

    def time(self, expr: sp.Expr) -> Any:
        return self._value(expr, self.times, "t_f")


def sites_of(family: Family, graph: Diagram, places: Places) -> list[SiteKey] | None:
    """The position of each point; None if R would have to join two positions."""
    points, roots = family.points(graph), position_groups(graph)
    limits = {v: ends for copy in family.copies(graph) for v, *ends in copy.limits}
    held: dict[int, SiteKey] = {}
    for point, root in zip(points, roots):
        if point in places.sites and held.setdefault(root, places.sites[point]) != places.sites[point]:
            return None
    everywhere = list(dict.fromkeys(places.sites.values())) or [0.0]
    for point, root in zip(points, roots):
        space = coordinates(point)[:-1]
        whole = point in places.sites or all(limits.get(c) == [-sp.oo, sp.oo] for c in space)
        if not whole or (root not in held and (space or len(everywhere) > 1)):
            raise ValueError(
                "this diagram needs an integral over space, which is not covered: each vertex must range over all "
                "positions, and be tied to an external point by R"
            )
    return [held.get(root, everywhere[0]) for root in roots]


def windows_of(
    family: Family, graph: Diagram, places: Places, constant: Callable[[sp.Expr], Any], arithmetic: Arithmetic
) -> tuple[list[TimeRange], int]:
    """The window of each point, and the sign that putting their limits in order leaves."""
    copies = family.copies(graph)
    limits = {v: ends for copy in copies for v, *ends in copy.limits}
    instants = [coordinates(point)[-1] for point in family.points(graph)]
    causal = [any(leg.response for leg in copy.legs) for copy in copies for _ in copy.places]

    def limit(end: sp.Expr) -> Any:
        if end in instants and end in limits:
            return TimeOf(instants.index(end))
        if end.has(*limits):
            raise ValueError("a limit of a nested integral must be the outer variable itself, or not depend on it")
        if end.is_infinite:
            return float(end)
        return arithmetic.number(places.time(end) if _names([end]) <= set(places.times) else constant(end))

    windows, sign = [], 1
    for instant, bounded in zip(instants, causal):
        if not instant.has(*limits):
            windows.append(TimeRange(arithmetic.number(places.time(instant)), None))
            continue
        if instant not in limits or instants.count(instant) > 1:
            raise ValueError("each point must be at a fixed time, or integrated over a time of its own")
        lower, upper = map(limit, limits[instant])
        if upper == inf and not bounded:
            raise ValueError("fields without a psi are integrated over all later times; give a finite upper limit")
        if not isinstance(lower, TimeOf) and not isinstance(upper, TimeOf) and lower > upper:
            lower, upper, sign = upper, lower, -sign
        windows.append(TimeRange(upper, lower))

    def extreme(end: Any, side: int) -> Any:
        return extreme(windows[end.number][side], side) if isinstance(end, TimeOf) else end

    for upper, lower in windows:
        if lower is not None and extreme(lower, 0) > extreme(upper, 1):
            raise ValueError("the limits of a nested integral may change their order; split the outer one there")
    return windows, sign
