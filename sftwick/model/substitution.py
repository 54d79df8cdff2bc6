"""Values put into a system, for its parameters and its given functions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from ..parsing.inputs import plain_expression
from ..theory.traversal import map_expressions
from .printing import given_functions, parameters
from .system import System


def check_start(start: sp.Expr, coordinates: Sequence[sp.Symbol], initial: bool) -> None:
    if start is sp.oo or start.is_extended_real is False or start.has(*coordinates):
        raise ValueError(f"start must be a real time or -oo; got {start}")
    if initial and start is -sp.oo:
        raise ValueError("a stationary state, start=-oo, has no initial values")


def read_values(system: System, given: Iterable[Any], checked: Callable[[Any, str], sp.Expr]) -> list[tuple]:
    known, pairs = parameters(system) | given_functions(system), []
    stochastic = [component.field for component in system.components] + [noise.func for noise in system.noises]
    for old, new in given:
        if isinstance(old, AppliedUndef) and all(a.is_Symbol for a in old.args):
            old, new = old.func, sp.Lambda(old.args, plain_expression(new, f"the value of {old}"))
        if old not in known:
            names = ", ".join(sorted(map(sp.srepr, known))) or "no parameters"
            raise ValueError(f"{old!r} is not in the model; it has {names}")
        value = new if isinstance(new, UndefinedFunction) else checked(new, f"the value of {old}")
        if isinstance(value, sp.Expr) and value.free_symbols & {*system.coordinates}:
            raise ValueError(f"the value of {old} depends on the coordinates; type that into the equations")
        if value in stochastic or (isinstance(value, sp.Expr) and value.has(*stochastic)):
            raise ValueError(f"the value of {old} holds a field or a noise; type that into the equations")
        pairs.append((old, value))
    return pairs


def substituted(system: System, pairs: Sequence[tuple]) -> System:
    def put(expr: sp.Basic) -> sp.Basic:
        changed = expr.subs(pairs).replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit())
        if changed.has(sp.nan, sp.zoo):
            raise ValueError(f"these values divide by zero in {system.shown(expr)}")
        return changed

    parts = {name: map_expressions(getattr(system, name), put) for name in ("drifts", "cumulants", "initial", "start")}
    check_start(parts["start"], system.coordinates, bool(system.initial))
    return replace(system, **parts)
