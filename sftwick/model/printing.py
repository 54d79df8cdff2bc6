"""A model as text and as LaTeX, showing what it took each function for."""

from collections.abc import Iterator
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.notation import Notation
from ..theory.times import mean_component, time
from ..theory.traversal import expressions
from .system import Cumulant, System


def given_functions(system: System) -> set[Any]:
    """Those that are neither field nor noise."""
    exprs = expressions((system.drifts, system.cumulants, system.initial))
    return {f.func for expr in exprs for f in expr.atoms(AppliedUndef) if mean_component(f) is None}


def parameters(system: System) -> set[sp.Symbol]:
    exprs = expressions((system.drifts, system.cumulants, system.initial, system.start))
    return {symbol for expr in exprs for symbol in expr.free_symbols if not isinstance(symbol, sp.Dummy)}


def _point(system: System, slot: int) -> tuple[sp.Symbol, ...]:
    return (
        (system.coordinates, system.primed)[slot]
        if slot < 2
        else tuple(sp.Symbol(f"{c.name}_{slot}") for c in system.coordinates)
    )


def _cumulant(system: System, part: Cumulant, initial: bool) -> tuple[sp.Expr, sp.Expr]:
    points, deltas = [_point(system, j) for j in range(len(part.members))], []
    names: dict[sp.Symbol, sp.Symbol] = {}
    for j, (point, instant) in enumerate(zip(points, part.instants)):
        first = points[part.instants.index(instant)][-1]
        names |= {time(instant): first, **dict(zip(system.positions(j), point))}
        deltas += [sp.DiracDelta(first - point[-1])] * (first != point[-1] and not initial)
    if initial:
        factors = [system.at(member, (*point[:-1], system.start)) for member, point in zip(part.members, points)]
    else:
        factors = [
            system.noises[m].func(*point[-len(system.noises[m].args) :]) for m, point in zip(part.members, points)
        ]
    return sp.Mul(*factors), sp.Mul(part.value.xreplace(names), *deltas)


def _cumulants(system: System) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    for parts, initial in (system.cumulants, False), (system.initial, True):
        totals: dict[sp.Expr, sp.Expr] = {}
        for key, value in (_cumulant(system, part, initial) for part in parts):
            totals[key] = totals.get(key, 0) + value
        yield from totals.items()


def equations(system: System) -> list[sp.Eq]:
    """One for each field, solved for its highest time derivative."""
    tops = [n for n, component in enumerate(system.components) if n == system.highest(component.field)]
    sides = [
        (system.at(n, system.coordinates).diff(system.coordinates[-1]), system.shown(system.drifts[n])) for n in tops
    ]
    return [sp.Eq(*pair, evaluate=False) for pair in sides]


def _roles(system: System) -> list[tuple[str, list[Any]]]:
    roles = [
        ("fields", [system.at(n, system.coordinates) for n, c in enumerate(system.components) if not c.order]),
        ("noises", list(system.noises)),
        ("given functions", [sp.Symbol(name) for name in sorted(map(str, given_functions(system)))]),
        ("parameters", sorted(parameters(system), key=str)),
    ]
    return [(role, items) for role, items in roles if items or role == "noises"]


def _setting(system: System) -> str:
    return f"{'Stratonovich' if system.stratonovich else 'Ito'}, {'stationary' if system.stationary else 'from'}"


def as_text(system: System) -> str:
    start = "" if system.stationary else f" {system.coordinates[-1]} = {system.start}"
    lines = [f"Langevin model ({_setting(system)}{start})"]
    lines += [f"{equation.lhs} = {equation.rhs}" for equation in equations(system)]
    lines += [f"<<{key}>> = {value}" for key, value in _cumulants(system)]
    lines += [f"{role}: {', '.join(map(str, items)) or 'none'}" for role, items in _roles(system)]
    return "\n  ".join(lines)


def as_latex(system: System) -> str:
    show = Notation().doprint
    rows = [f"{show(equation.lhs)} &= {show(equation.rhs)}" for equation in equations(system)]
    rows += [rf"\langle\!\langle {show(key)} \rangle\!\rangle &= {show(value)}" for key, value in _cumulants(system)]
    rows += [
        rf"\text{{{role}:}} &\quad " + (", ".join(map(show, items)) or r"\text{none}") for role, items in _roles(system)
    ]
    start = "" if system.stationary else rf"\ {show(system.coordinates[-1])} = {show(system.start)}"
    return (
        "\\begin{aligned}\n"
        + " \\\\\n".join([*rows, rf"&\quad \text{{{_setting(system)}}}{start}"])
        + "\n\\end{aligned}"
    )
