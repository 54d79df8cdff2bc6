"""The cumulants of the noise and of the initial state, read and checked."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, groupby, permutations
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from ..algebra.coefficients import expanded, tidy
from ..algebra.fields import Field
from ..algebra.names import as_expression
from ..exact.quotients import sample_points
from ..parsing.equations import Equations, derivative_orders
from ..parsing.inputs import each_component, plain_expression
from ..precision import evalf
from ..theory.times import time
from ..topology.classify import components
from .system import Component, Cumulant, System, position

Entry = tuple[sp.Expr, sp.Expr]
Parts = dict[tuple[int, ...], sp.Expr]
"""A cumulant's value for each way in which its times coincide."""


def entries(table: Any, what: str) -> list[Entry]:
    if table is None:
        return []
    if not isinstance(table, Mapping):
        raise TypeError(f"`{what}` must be a dict from products to their cumulants; got {table!r}")
    found = []
    for key, value in table.items():
        if callable(value) and not isinstance(value, sp.Basic):
            raise TypeError(
                f"the value for {key} must be a SymPy expression; wrap code in sympy's implemented_function"
            )
        pair = sp.Tuple(as_expression(key, f"a key of `{what}`"), as_expression(value, f"the value for {key}"))
        found += [
            (plain_expression(k, f"a key of `{what}`"), plain_expression(v, f"the value for {key}"))
            for k, v in each_component(pair)
        ]
    return found


def at_the_start(initial: Any, point: tuple[sp.Expr, ...]) -> Any:
    """The initial values, with each bare function among the keys put at that point."""
    if not isinstance(initial, Mapping):
        return initial
    placed = {}
    for key, value in initial.items():
        if isinstance(key, Field):
            key = key(sp.Dummy("i"), point) if key.has_index else key(point)
        elif isinstance(key, UndefinedFunction):
            key = key(*point)
        if key in placed:
            raise ValueError(f"`initial` gives {key} twice")
        placed[key] = value
    return placed


def _factors(key: sp.Expr) -> list[sp.Expr]:
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(key)]
    if not all(derivative_orders(base) and power.is_Integer and power > 0 for base, power in powers):
        raise ValueError(f"the key {key} must be a product of functions and nothing else; put any factor in its value")
    return [base for base, power in powers for _ in range(power)]


def noise_functions(noise: Sequence[Entry]) -> list[Any]:
    factors = [factor for key, _ in noise for factor in _factors(key)]
    for factor in factors:
        if not isinstance(factor, AppliedUndef):
            raise ValueError(f"a key of `noise` holds the derivative {factor}; differentiate the noise in the equation")
    return sorted({factor.func for factor in factors}, key=str)


def unit_delta(delta: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, int, int] | None:
    """c, i and j where a DiracDelta is c times that of variables[i] - variables[j], with i < j."""
    held = [n for n, variable in enumerate(variables) if delta.has(variable)]
    slope = delta.args[0].diff(variables[held[0]])
    if (
        len(held) != 2
        or slope.has(*variables)
        or sp.expand(delta.args[0] - slope * (variables[held[0]] - variables[held[1]])) != 0
    ):
        return None
    return 1 / (abs(slope) * slope ** (delta.args[1] if len(delta.args) > 1 else 0)), held[0], held[1]


def _joined(rank: int, links: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    roots = components(rank, links)
    return tuple(map(sorted(set(roots)).index, roots))


def _parts(value: sp.Expr, rank: int, key: sp.Expr) -> Parts:
    times, parts = [time(i) for i in range(rank)], defaultdict(list)
    for term in sp.Add.make_args(expanded(value) if value.has(sp.DiracDelta) else value):
        factors, links = [], []
        for factor in sp.Mul.make_args(term):
            if not any(delta.has(*times) for delta in factor.atoms(sp.DiracDelta)):
                factors.append(factor)
            elif isinstance(factor, sp.DiracDelta) and not any(factor.args[1:]) and (unit := unit_delta(factor, times)):
                factors.append(unit[0])
                links.append((unit[1], unit[2]))
            else:
                raise ValueError(
                    f"in the cumulant of {key}, each delta function in time must be a plain factor DiracDelta(t - s)"
                )
        instants = _joined(rank, links)
        if len(links) != rank - 1 - max(instants):
            raise ValueError(f"the cumulant of {key} has more delta functions than it takes to make its times equal")
        parts[instants].append(sp.Mul(*factors).xreplace({t: time(i) for t, i in zip(times, instants)}))
    return {instants: total for instants, terms in parts.items() if (total := tidy(sp.Add(*terms))) != 0}


def permuted(cumulant: Cumulant, order: Sequence[int], dimension: int) -> Cumulant:
    """The same cumulant, with old argument ``order[j]`` as argument j."""
    old = [cumulant.instants[i] for i in order]
    instants = list(dict.fromkeys(old))
    names = {time(i): time(n) for n, i in enumerate(instants)}
    names |= {position(i, axis): position(j, axis) for j, i in enumerate(order) for axis in range(dimension)}
    return Cumulant(
        tuple(cumulant.members[i] for i in order), tuple(map(instants.index, old)), cumulant.value.xreplace(names)
    )


def _smoothed(expr: sp.Expr) -> sp.Expr:
    """With the deltas in space as smooth functions that have their symmetry, however they are chained and scaled."""
    x, terms = sp.Dummy(real=True), []
    for term in sp.Add.make_args(expanded(expr)):
        deltas = [d for d in sp.Mul.make_args(term) if isinstance(d, sp.DiracDelta) and not any(d.args[1:])]
        places = sorted({s for delta in deltas for s in delta.free_symbols if isinstance(s, sp.Dummy)}, key=str)
        units = {delta: unit for delta in deltas if delta.has(*places) and (unit := unit_delta(delta, places))}
        roots = components(len(places), [unit[1:] for unit in units.values()])
        spread = sp.Add(
            *((places[i] - places[j]) ** 2 for i, j in combinations(range(len(places)), 2) if roots[i] == roots[j])
        )
        term = term.xreplace({delta: unit[0] for delta, unit in units.items()})
        terms.append(term.xreplace({place: places[root] for place, root in zip(places, roots)}) / (1 + spread))
    return sp.Add(*terms).replace(sp.DiracDelta, lambda at, order=0: sp.exp(-(x**2)).diff(x, order).subs(x, at))


def _differ(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether two expressions can be told apart. A function without a formula gets the benefit of the doubt."""
    if left == right:
        return False
    pair = sp.Tuple(*(_smoothed(side) if side.has(sp.DiracDelta) else side for side in (left, right)))
    for point in sample_points(pair.free_symbols, 12):
        a, b = (evalf(side.xreplace(point), 30) for side in pair)
        if a.is_number and b.is_number and a.is_finite and b.is_finite and abs(a - b) > 1e-11 * (abs(a) + abs(b)):
            return True
    return False


def _agree(first: Sequence[Cumulant], second: Sequence[Cumulant]) -> bool:
    left, right = ({part.instants: part.value for part in parts} for parts in (first, second))
    return not any(_differ(left.get(key, sp.S.Zero), right.get(key, sp.S.Zero)) for key in {*left, *right})


def _check_symmetric(parts: Sequence[Cumulant], name: Any, dimension: int) -> None:
    members = parts[0].members if parts else ()
    for i in range(len(members) - 1):
        swap = [*range(i), i + 1, i, *range(i + 2, len(members))]
        if members[i] == members[i + 1] and not _agree(parts, [permuted(part, swap, dimension) for part in parts]):
            raise ValueError(
                f"the {'covariance' if len(members) == 2 else 'cumulant'} of {name} is asymmetric: it must be "
                "symmetric under the exchange of two factors of one function"
            )


def check_cumulants(system: System) -> None:
    """Refuse cumulants that no random variables have, as far as that is plain."""
    fields, dimension = [component.field for component in system.components], system.dimension
    for table, names in (system.cumulants, system.noises), (system.initial, fields):
        for members, parts in groupby(table, lambda part: part.members):
            _check_symmetric(list(parts), names[members[0]], dimension)
        white = [part for part in table if part.instants == (0, 0)]
        alone = [p for p in table if p.instants == (0, 1) and not any({*p.members} & {*w.members} for w in white)]
        _check_positive(white, names, dimension)
        _check_positive(alone, names, dimension)


def _table(found: Iterator[tuple[sp.Expr, tuple[int, ...], Parts]], dimension: int) -> tuple[Cumulant, ...]:
    """Each cumulant once, with its members in order."""
    table: dict[tuple[int, ...], tuple[sp.Expr, list[Cumulant]]] = {}
    for key, members, parts in found:
        order = sorted(range(len(members)), key=members.__getitem__)
        listed, members = (
            [permuted(Cumulant(members, *part), order, dimension) for part in parts.items()],
            tuple(sorted(members)),
        )
        _check_symmetric(listed, key, dimension)
        other, known = table.setdefault(members, (key, listed))
        if not _agree(known, listed):
            raise ValueError(
                f"the cumulants of {other} and {key} contradict each other, or make an asymmetric covariance; "
                "list one of them, since its permutations are implied"
            )
    return tuple(part for members in sorted(table) for part in table[members][1])


def _in_slots(
    key: sp.Expr, value: sp.Expr, points: Sequence[Sequence[sp.Expr | None]], equations: Equations
) -> sp.Expr:
    """The value in our variables. A point has None for a coordinate that is not an argument."""
    arguments = [a for point in points for a in point if a is not None]
    if not all(a.is_Symbol for a in arguments) or len(set(arguments)) < len(arguments):
        raise ValueError(f"each factor of {key} needs symbols of its own as arguments, as in eta(x, t)*eta(y, s)")
    if stray := [c for c in equations.coordinates if c in value.free_symbols and c not in arguments]:
        raise ValueError(f"the value for {key} depends on {stray[0]}, which is not one of its arguments")
    if any(delta.has(*arguments) for delta in value.atoms(sp.KroneckerDelta)):
        raise ValueError(f"the value for {key} holds a KroneckerDelta; white noise takes a DiracDelta")
    for f in value.atoms(AppliedUndef):
        if f.func in {c.field for c in equations.components} | {noise.func for noise in equations.noises}:
            raise ValueError(f"the value for {key} holds {f}; multiplicative noise belongs in the equation")
    ours = [(*(position(j, axis) for axis in range(len(point) - 1)), time(j)) for j, point in enumerate(points)]
    return value.xreplace({a: own for point, row in zip(points, ours) for a, own in zip(point, row) if a is not None})


def read_noise(noise: Sequence[Entry], equations: Equations) -> tuple[Cumulant, ...]:
    functions, dimension = [f.func for f in equations.noises], len(equations.coordinates) - 1

    def read(key: sp.Expr, value: sp.Expr) -> tuple[sp.Expr, tuple[int, ...], Parts]:
        factors = _factors(key)
        members = tuple(functions.index(f.func) for f in factors)
        for factor, member in zip(factors, members):
            if len(factor.args) != len(equations.noises[member].args):
                raise ValueError(
                    f"{factor} in `noise` and {equations.noises[member]} differ in their number of arguments"
                )
        points = [(None,) * (dimension + 1 - len(f.args)) + f.args for f in factors]
        return key, members, _parts(_in_slots(key, value, points, equations), len(factors), key)

    return _table((read(*entry) for entry in noise), dimension)


def read_initial(initial: Sequence[Entry], equations: Equations, start: sp.Expr) -> tuple[Cumulant, ...]:
    def read(key: sp.Expr, value: sp.Expr) -> tuple[sp.Expr, tuple[int, ...], Parts]:
        members, points = [], []
        for f, orders in filter(None, map(derivative_orders, _factors(key))):
            if (
                Component(f.func, orders[-1]) not in equations.components
                or any(orders[:-1])
                or len(f.args) != len(equations.coordinates)
            ):
                raise ValueError(
                    f"{key} in `initial` is no field of these equations, nor a time derivative below the highest"
                )
            if f.args[-1] != start:
                raise ValueError(f"{key} in `initial` is not at the start, which is {start}")
            members.append(equations.components.index(Component(f.func, orders[-1])))
            points.append((*f.args[:-1], None))
        return key, tuple(members), {(0,) * len(members): _in_slots(key, value, points, equations)}

    dimension = len(equations.coordinates) - 1
    return tuple(part for part in _table((read(*entry) for entry in initial), dimension) if part.value != 0)


def _check_positive(covariances: Sequence[Cumulant], names: Sequence[Any], dimension: int) -> None:
    """A covariance matrix at one point has no negative eigenvalue. Only real constants are judged."""
    one_point = {time(1): time(0), **{position(1, axis): position(0, axis) for axis in range(dimension)}}
    values = {
        part.members: part.value.xreplace(one_point).xreplace({sp.DiracDelta(0): sp.S.One}) for part in covariances
    }
    # A variance that is negative for all values of its symbols counts as -1.
    values = {
        m: -sp.S.One if m[0] == m[1] and v.is_negative and not v.has(sp.DiracDelta) else v for m, v in values.items()
    }
    unknown = {
        m
        for members, v in values.items()
        for m in members
        if not (v.is_number and v.is_comparable) or v.has(sp.DiracDelta)
    }
    judged = sorted({member for members in values for member in members} - unknown)
    matrix = np.array([[float(values.get((min(a, b), max(a, b)), 0)) for a in judged] for b in judged])
    groups = [*combinations(range(len(judged)), 1), *combinations(range(len(judged)), 2), tuple(range(len(judged)))]
    for group in filter(None, groups):
        block = matrix[np.ix_(group, group)]
        if np.linalg.eigvalsh(block)[0] < -1e-12 * np.abs(block).max():
            raise ValueError(
                f"the covariances of {', '.join(str(names[judged[i]]) for i in group)} contradict each other: some "
                "combination has a negative variance. For imaginary noise, put the factor I in the equation"
            )


def orderings(cumulant: Cumulant, dimension: int) -> Iterator[Cumulant]:
    """The cumulant for each different order of its members."""
    orders = {
        tuple(cumulant.members[i] for i in order): order
        for order in reversed([*permutations(range(len(cumulant.members)))])
    }
    return (permuted(cumulant, order, dimension) for order in orders.values())
