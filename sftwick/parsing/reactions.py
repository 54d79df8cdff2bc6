"""Reactions as equations: each is a noise of unit jumps, at its propensity.

species' = sum over the reactions of change * jumps
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ..model.system import ConservedTotal, System
from .inputs import plain_expression
from .jumps import Jumps
from .system import read_system

_Changes = dict[sp.Expr, sp.Expr]
_USAGE = "a reaction is a pair of its changes and its propensity, as in ({u(t): -2, v(t): 1}, k*u(t)*(u(t) - 1))"


def _changes(given: Mapping) -> _Changes:
    changes = {}
    for key, value in given.items():
        species, change = plain_expression(key, "a species"), plain_expression(value, f"the change of {key}")
        if not isinstance(species, AppliedUndef):
            raise ValueError(f"a species is a function of time, as u(t) is; got {key}")
        if change != 0:
            changes[species] = change
    if not changes:
        raise ValueError(f"the reaction {given} changes nothing")
    return changes


def _read(reactions: object) -> list[tuple[_Changes, Jumps]]:
    if isinstance(reactions, str | Mapping) or not isinstance(reactions, Iterable):
        raise TypeError(f"give a list of reactions; {_USAGE}")
    read = []
    for reaction in reactions:
        if not isinstance(reaction, tuple | list) or len(reaction) != 2 or not isinstance(reaction[0], Mapping):
            raise TypeError(f"{_USAGE}; got {reaction!r}")
        read.append((_changes(reaction[0]), Jumps(reaction[1])))
    if not read:
        raise ValueError("there must be at least one reaction")
    return read


def _counts_in_the_far_past(species: list[sp.Expr], initial: object) -> dict[sp.Expr, sp.Expr]:
    if initial is None:
        return {}
    if not isinstance(initial, Mapping):
        raise TypeError(f"`initial` must be a dict from species to their numbers; got {initial!r}")
    names = {key: one for one in species for key in (one.func, one.func(*one.args[:-1], -sp.oo))}
    for key in initial:
        if key not in names:
            raise ValueError(
                f"a stationary state takes only numbers of species, as in {{{list(names)[1]}: 10}}; got {key}"
            )
    return {names[key]: plain_expression(value, f"the value for {key}") for key, value in initial.items()}


def _conserved_totals(
    species: list[sp.Expr], changes: list[_Changes], counts: Mapping[sp.Expr, sp.Expr]
) -> tuple[ConservedTotal, ...]:
    """Each has a species of its own, which the others do not hold."""
    stoichiometry = sp.Matrix([[own.get(one, 0) for one in species] for own in changes])
    laws = [vector.T for vector in stoichiometry.nullspace()]
    if not laws:
        if counts:
            raise ValueError("these reactions conserve no total, so their stationary state has no initial values")
        return ()
    reduced, pivots = sp.Matrix.vstack(*laws).rref()
    totals = []
    for weights, pivot in zip(reduced.tolist(), pivots):
        if not any(weight != 0 and one in counts for weight, one in zip(weights, species)):
            total = sp.Add(*(weight * one for weight, one in zip(weights, species)))
            example = species[pivot].func(*species[pivot].args[:-1], -sp.oo)
            raise ValueError(
                f"the reactions conserve {total}, so their stationary state depends on that total; give it with "
                f"initial={{{example}: ...}}"
            )
        value = sp.Add(*(weight * counts.get(one, 0) for weight, one in zip(weights, species)))
        totals.append(ConservedTotal(tuple(weights), value, pivot))
    return tuple(totals)


def read_reactions(reactions: object, initial: object, start: object) -> System:
    read = _read(reactions)
    species = list(dict.fromkeys(one for changes, _ in read for one in changes))
    *_, t = coordinates = species[0].args
    # Noises are numbered in the order of their names.
    width = len(str(len(read)))
    noises = [sp.Function(f"reaction_{n:0{width}}")(*coordinates) for n in range(1, len(read) + 1)]
    equations = [
        one.diff(t) - sp.Add(*(changes[one] * noise for (changes, _), noise in zip(read, noises) if one in changes))
        for one in species
    ]
    table = {noise: jumps for noise, (_, jumps) in zip(noises, read)}
    if plain_expression(start, "start") is not -sp.oo:
        return replace(read_system(equations, table, initial, start, "ito"), counts_particles=True)
    system = replace(read_system(equations, table, None, start, "ito"), counts_particles=True)
    counts = _counts_in_the_far_past(species, initial)
    totals = _conserved_totals(species, [changes for changes, _ in read], counts)
    return replace(
        system, totals=totals, far_past=tuple(counts.get(one, sp.S.Zero) for one in species) if totals else ()
    )
