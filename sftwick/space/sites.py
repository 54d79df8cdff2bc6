"""Fields that do not diffuse, at the few positions that a question names: a system without space."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product

import sympy as sp

from ..model.action import ActionTerm, ModelAction, at_positions, mean_at
from ..model.system import System
from ..theory.problem import Interaction, LinearProblem, Term, Theory
from ..theory.times import mean, time

Site = tuple[sp.Expr, ...]
Placement = Callable[[ActionTerm], Iterable[tuple[Sequence[int], sp.Expr]]]
"""For a piece, each way to put its arms at sites: the first component of each arm's site, and the value there."""


def with_means(value: sp.Expr, piece: ActionTerm, offsets: Sequence[int], moving: Iterable[int]) -> sp.Expr:
    arms = enumerate(zip(piece.forces, offsets))
    return value.xreplace({mean_at(c, j): mean(shift + c)(time(arm.point)) for j, (arm, shift) in arms for c in moving})


def linear_problem(dynamics: ModelAction, size: int, place: Placement) -> LinearProblem:
    parts: dict[str, dict[tuple[int, int], list[sp.Expr]]] = defaultdict(lambda: defaultdict(list))
    swap = {time(0): time(1), time(1): time(0)}
    for piece in dynamics.free:
        for offsets, value in place(piece):
            first, *second = (arm.psi + shift for arm, shift in zip(piece.forces, offsets))
            if second:
                name = "initial_covariance" if piece.initial else "coloured" if piece.forces[1].point else "white"
                parts[name][first, second[0]].append(value)
                parts[name][second[0], first].append(value.xreplace(swap) if name == "coloured" else value)
            elif piece.forces[0].phi:
                parts["linear"][first, piece.forces[0].phi[0].number + offsets[0]].append(value)
            else:
                parts["initial_mean" if piece.initial else "source"][first, 0].append(value)

    def matrix(name: str, columns: int = size) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(
            sp.SparseMatrix(size, columns, {entry: sp.Add(*terms) for entry, terms in parts[name].items()})
        )

    start = dynamics.system.start
    return LinearProblem(
        matrix("linear"),
        matrix("source", 1),
        matrix("white"),
        matrix("coloured"),
        start,
        matrix("initial_mean", 1),
        matrix("initial_covariance"),
    )


def _placements(system: System, sites: Sequence[Site], piece: ActionTerm) -> Iterator[tuple[Sequence[int], sp.Expr]]:
    value = piece.value
    for chosen in product(range(len(sites)), repeat=len(piece.forces)):
        names = {x: at for j, site in enumerate(chosen) for x, at in zip(system.positions(j), sites[site])}
        yield (
            [site * system.size for site in chosen],
            at_positions(value, names) if value != piece.coefficient * piece.kernel else value.xreplace(names),
        )


def theory_at(
    dynamics: ModelAction, sites: Sequence[Site], kinds: Iterable[tuple[sp.Expr, list[ActionTerm]]]
) -> Theory:
    """Component a at site n is component ``n * size + a``. ``kinds`` are strengths with their pieces."""
    system, interactions = dynamics.system, []
    for strength, pieces in kinds:
        terms = defaultdict(list)
        for piece in pieces:
            for offsets, value in _placements(system, sites, piece):
                terms[piece.legs(offsets)].append(with_means(value, piece, offsets, dynamics.moving))
        listed = tuple(Term(legs, sp.Add(*values)) for legs, values in terms.items())
        interactions.append(Interaction(listed, strength, pieces[0].initial))
    free = linear_problem(dynamics, system.size * len(sites), lambda piece: _placements(system, sites, piece))
    return Theory(free, tuple(interactions))
