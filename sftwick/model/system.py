"""A model in first-order form, in variables of our own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from ..algebra.names import bound
from ..theory.times import time

Jet = tuple[int, ...]
"""How often something is differentiated by each coordinate of space."""


def position(slot: int, axis: int) -> sp.Dummy:
    """A coordinate of argument ``slot`` of a cumulant. Equations are written at slot 0, and at ``time(0)``."""
    return bound(f"x{slot}.{axis}", real=True)


class Variable(NamedTuple):
    """A component of the state, or a noise, with its derivatives in space."""

    number: int
    jet: Jet
    noise: bool = False

    @property
    def symbol(self) -> sp.Dummy:
        return bound(f"{'noise' if self.noise else 'state'} {self.number} {' '.join(map(str, self.jet))}")


def variables(expr: sp.Basic) -> list[Variable]:
    words = [symbol.name.split() for symbol in expr.free_symbols if isinstance(symbol, sp.Dummy)]
    found = [
        Variable(int(w[1]), tuple(map(int, w[2:])), w[0] == "noise")
        for w in words
        if w[1:] and w[0] in ("state", "noise")
    ]
    return sorted(found, key=lambda variable: (variable.noise, variable))


class Component(NamedTuple):
    """A field, or one of its time derivatives below the highest."""

    field: Any
    order: int


class Cumulant(NamedTuple):
    """One part of a joint cumulant of noises, or of initial values.

    Argument j is at ``position(j, ...)`` and at ``time(instants[j])``: delta functions in time have made
    some of the times one, and are not in the value.
    """

    members: tuple[int, ...]
    instants: tuple[int, ...]
    value: sp.Expr


@dataclass(frozen=True)
class System:
    coordinates: tuple[sp.Symbol, ...]
    """The user's symbols for space and, last, time."""
    primed: tuple[sp.Symbol, ...]
    """The same for a second point."""
    components: tuple[Component, ...]
    drifts: tuple[sp.Expr, ...]
    """The time derivative of each component, noise included."""
    noises: tuple[sp.Expr, ...]
    """As they stand in the equations."""
    cumulants: tuple[Cumulant, ...]
    initial: tuple[Cumulant, ...]
    start: sp.Expr
    stratonovich: bool

    @property
    def dimension(self) -> int:
        return len(self.coordinates) - 1

    @property
    def size(self) -> int:
        return len(self.components)

    @property
    def stationary(self) -> bool:
        return self.start is -sp.oo

    @property
    def no_jet(self) -> Jet:
        return (0,) * self.dimension

    def state(self, component: int) -> sp.Dummy:
        return Variable(component, self.no_jet).symbol

    def positions(self, slot: int) -> tuple[sp.Dummy, ...]:
        return tuple(position(slot, axis) for axis in range(self.dimension))

    @cached_property
    def diffuses(self) -> bool:
        """Whether the equation at one position involves the fields at others."""
        return any(any(v.jet) and not v.noise for v in variables(sp.Tuple(*self.drifts)))

    def highest(self, field: Any) -> int:
        """The component whose equation is the one that was typed for the field."""
        return max(n for n, component in enumerate(self.components) if component.field == field)

    def at(self, component: int, point: tuple[sp.Expr, ...]) -> sp.Expr:
        """A component at a point, as the user writes it."""
        field, order = self.components[component]
        own = self.coordinates[-1] if not sp.Tuple(*point[:-1]).has(self.coordinates[-1]) else sp.Dummy("t")
        return field(*point[:-1], own).diff(own, order).subs(own, point[-1])

    def shown(self, expr: sp.Basic) -> sp.Basic:
        """An expression of ours in the user's symbols."""
        names = dict(zip((*self.positions(0), time(0), *self.positions(1), time(1)), self.coordinates + self.primed))
        for variable in variables(expr):
            base = self.noises[variable.number] if variable.noise else self.at(variable.number, self.coordinates)
            names[variable.symbol] = base.diff(*zip(self.coordinates, variable.jet)) if any(variable.jet) else base
        return expr.xreplace(names)

    def gradient(self, expr: sp.Expr, jet: Jet) -> sp.Expr:
        """The total derivative in space."""
        for axis in (axis for axis, order in enumerate(jet) for _ in range(order)):
            raised = {v: v._replace(jet=tuple(n + (i == axis) for i, n in enumerate(v.jet))) for v in variables(expr)}
            expr = expr.diff(position(0, axis)) + sp.Add(*(expr.diff(v.symbol) * up.symbol for v, up in raised.items()))
        return expr
