"""The arguments of ``Langevin``, and those of ``subs`` and ``about``, which make one system from another."""

from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from .. import limits
from ..algebra.derivatives import derivative
from ..algebra.names import as_count, check_distinct_names
from ..algebra.sizes import degree
from ..model.cumulants import check_cumulants
from ..model.substitution import check_start, substituted
from ..model.system import Component, System
from ..theory.times import time
from .cumulants import CumulantReader, Entry, at_the_start, entries, noise_functions
from .equations import read_equations, residuals
from .inputs import plain_expression
from .observables import read_expression, read_field


def _second_point(
    coordinates: Sequence[sp.Symbol], noise: Sequence[Entry], taken: set[sp.Symbol]
) -> tuple[sp.Symbol, ...]:
    """The symbols that the user took for a second point, if they did; else the coordinates with primes."""
    for key, _ in noise:
        for call in sorted(key.atoms(AppliedUndef), key=str):
            if len(call.args) == len(coordinates) and taken.isdisjoint(call.args):
                return call.args
    return tuple(sp.Symbol(coordinate.name + "'", **coordinate.assumptions0) for coordinate in coordinates)


def _sides(listed: Sequence[Entry]) -> list[sp.Expr]:
    return [side for entry in listed for side in entry]


def read_system(equations: object, noise: object, initial: object, start: object, calculus: object) -> System:
    if calculus not in ("ito", "stratonovich"):
        raise ValueError(f"calculus must be 'ito' or 'stratonovich'; got {calculus!r}")
    first_time = plain_expression(start, "start")
    exprs = residuals(equations)
    noise_entries = entries(noise, "noise")
    named = [*exprs, first_time, *_sides(noise_entries)]
    check_distinct_names(named)
    read = read_equations(exprs, noise_functions(noise_entries))

    initial_entries = entries(at_the_start(initial, (*read.coordinates[:-1], first_time)), "initial")
    check_start(first_time, read.coordinates, bool(initial_entries))
    if initial_entries:
        check_distinct_names([*named, *_sides(initial_entries)])
    reader = CumulantReader(read)
    cumulants = reader.noise(noise_entries)
    initial_cumulants = reader.initial(initial_entries, first_time)

    taken = sp.Tuple(*exprs, first_time, *(part.value for part in cumulants + initial_cumulants)).free_symbols
    system = System(
        coordinates=read.coordinates,
        primed=_second_point(read.coordinates, noise_entries, taken),
        components=read.components,
        drifts=read.drifts,
        noises=read.noises,
        cumulants=cumulants,
        initial=initial_cumulants,
        start=first_time,
        stratonovich=calculus == "stratonovich",
    )
    check_cumulants(system)
    return system


def _substitution(system: System, old: object, new: object) -> tuple[sp.Basic, sp.Basic]:
    if isinstance(old, AppliedUndef) and all(argument.is_Symbol for argument in old.args):
        new = sp.Lambda(old.args, plain_expression(new, f"the value of {old}"))
        old = old.func
    known = system.parameters | system.given_functions
    if old not in known:
        raise ValueError(
            f"{old!r} is not in the model; it has {', '.join(sorted(map(sp.srepr, known))) or 'no parameters'}"
        )
    value = new if isinstance(new, UndefinedFunction) else read_expression(system, new, f"the value of {old}")
    if isinstance(value, sp.Expr) and not value.free_symbols.isdisjoint(system.coordinates):
        raise ValueError(f"the value of {old} depends on the coordinates; type that into the equations")
    stochastic = [*system.fields, *(noise.func for noise in system.noises)]
    if value in stochastic or (isinstance(value, sp.Expr) and value.has(*stochastic)):
        raise ValueError(f"the value of {old} holds a field or a noise; type that into the equations")
    return old, value


def with_values(system: System, arguments: tuple) -> System:
    """``arguments`` are those of SymPy's ``subs``."""
    given = [arguments] if len(arguments) == 2 else dict(*arguments).items()
    changed = substituted(system, [_substitution(system, old, new) for old, new in given])
    for drift in changed.drifts:
        limits.DEGREE.check(degree(drift, lambda part: part.is_Symbol))
    check_cumulants(changed)
    return changed


def read_background(system: System, background: object) -> list[sp.Expr]:
    """A function of ``system.point`` for each component."""
    if not isinstance(background, Mapping):
        raise TypeError(f"the background must be a dict from fields to values, as in {{u: 1}}; got {background!r}")
    given: dict[Component, sp.Expr] = {}
    for field, value in background.items():
        component = system.components[read_field(system, field).variable.number]
        formula = read_expression(system, value, "a background")
        if component.order or formula.has(*system.fields):
            raise ValueError("a background gives each field, and not its derivatives, as a function of the coordinates")
        given[component] = formula.xreplace(dict(zip(system.coordinates, system.point)))
    return [derivative(given.get(Component(field, 0), sp.S.Zero), time(0), order) for field, order in system.components]


def read_degree(given: object) -> int | None:
    if given is None:
        return None
    count = as_count(given, "degree", 1)
    limits.DEGREE.check(count)
    return count
