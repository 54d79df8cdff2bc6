"""A system split into its linear problem and its vertices.

Averaging over the noise leaves the weight exp(psi.F(phi) + W[psi.b(phi)]), for phi' = F(phi) + b(phi) noise, where
W generates the noise's cumulants. What is linear in F, and the mean and covariance of additive noise, make the
linear problem. All else is a vertex.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import comb, factorial, prod
from typing import NamedTuple

import networkx as nx
import sympy as sp

from ..algebra.coefficients import expanded, tidy
from ..algebra.monomials import NotPolynomial, monomials
from ..algebra.names import bound
from ..theory.problem import Legs
from ..theory.times import time
from ..topology.graph import Shape
from .cumulants import orderings
from .system import Cumulant, Jet, System, Variable, position, variables


class Force(NamedTuple):
    """A psi leg with the phi legs that multiply it in its equation. Arm j of a piece is at ``position(j, ...)``."""

    point: int
    psi: int
    phi: tuple[Variable, ...] = ()
    noise_jet: Jet = ()
    """The derivatives on the noise that it came with, which act on the piece's kernel."""


class ActionTerm(NamedTuple):
    """``coefficient * kernel`` times the arms' legs. Arms of one point share the time ``time(point)``."""

    forces: tuple[Force, ...]
    coefficient: sp.Expr
    kernel: sp.Expr = sp.S.One
    initial: bool = False

    def legs(self, offsets: Sequence[int] | None = None) -> tuple[Legs, ...]:
        """The components at each point, with those of arm j moved up by ``offsets[j]``."""
        placed = list(zip(self.forces, offsets or [0] * len(self.forces)))
        return tuple(
            Legs(
                tuple(sorted(arm.psi + shift for arm, shift in placed if arm.point == point)),
                tuple(sorted(leg.number + shift for arm, shift in placed if arm.point == point for leg in arm.phi)),
            )
            for point in range(1 + max(arm.point for arm in self.forces))
        )

    @property
    def shape(self) -> Shape:
        return tuple(legs.point for legs in self.legs())

    @property
    def value(self) -> sp.Expr:
        """The coefficient with the kernel, differentiated."""
        orders = [
            (position(j, axis), n) for j, arm in enumerate(self.forces) for axis, n in enumerate(arm.noise_jet) if n
        ]
        return self.coefficient * (self.kernel.diff(*orders) if orders else self.kernel)


def mean_at(component: int, arm: int) -> sp.Dummy:
    """In a coefficient, the mean of the linear problem at an arm."""
    return bound(f"mean {component} {arm}")


def at_positions(kernel: sp.Expr, names: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """A differentiated kernel at positions that may coincide, where sign(0)**2 or 0/0 must be its limit."""
    value = kernel.xreplace(names)
    kinks = [node.xreplace(names) for node in kernel.atoms(sp.sign)]
    if not value.has(sp.nan, sp.zoo) and (0 not in kinks or value.has(sp.DiracDelta(0))):
        return value
    gap, smooth = sp.Dummy(positive=True), kernel.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    sides = (
        smooth.xreplace({x: at + sign * n * gap for n, (x, at) in enumerate(names.items(), 1)}) for sign in (1, -1)
    )
    return sp.Add(*(sp.limit(side, gap, 0) for side in sides)) / 2


def _in_order(piece: ActionTerm) -> ActionTerm:
    """With its points sorted by shape."""
    order = sorted(range(len(piece.shape)), key=piece.shape.__getitem__)
    names = {time(old): time(new) for new, old in enumerate(order)}
    arms = tuple(arm._replace(point=order.index(arm.point)) for arm in piece.forces)
    return ActionTerm(arms, piece.coefficient.xreplace(names), piece.kernel.xreplace(names), piece.initial)


def shifts(legs: Sequence[Variable], moving: set[int]) -> Iterator[tuple[tuple[Variable, ...], list[int], int]]:
    """The terms of a product of (field + mean): the legs kept, the components of the means, and a binomial factor.

    The mean is uniform wherever a derivative could act on it.
    """
    counts = Counter(legs)
    choices = [range(1 + n * (leg.number in moving and not any(leg.jet))) for leg, n in counts.items()]
    for taken in product(*choices):
        kept = tuple(leg for (leg, n), k in zip(counts.items(), taken) for _ in range(n - k))
        yield (
            kept,
            [leg.number for leg, k in zip(counts, taken) for _ in range(k)],
            prod(map(comb, counts.values(), taken)),
        )


@dataclass(frozen=True)
class ModelAction:
    system: System

    @cached_property
    def _terms(self) -> tuple[list[ActionTerm], dict[int, list[ActionTerm]]]:
        """The terms of the equations without noise, and those of each noise."""
        drift, noisy = list[ActionTerm](), defaultdict[int, list[ActionTerm]](list)
        for component, expr in enumerate(self.system.drifts):
            held = variables(expr)
            try:
                terms = monomials(expr, [variable.symbol for variable in held])
            except NotPolynomial as error:
                term = self.system.shown(error.args[0])
                if any(variable.noise for variable in variables(error.args[0])):
                    raise ValueError(
                        f"{term} is not linear in the noise; make the noise a field with an equation of its own"
                    ) from None
                raise ValueError(
                    f"{term} is not a polynomial in the fields; Taylor-expand it with model.about(..., degree=n)"
                ) from None
            for factors, coefficient in terms.items():
                fields, noises = (tuple(held[n] for n in factors if held[n].noise == kind) for kind in (False, True))
                if len(noises) > 1:
                    term = self.system.shown(sp.Mul(*(noise.symbol for noise in noises)))
                    raise ValueError(
                        f"{term} is not linear in the noise; make the noise a field with an equation of its own"
                    )
                if (coefficient := tidy(coefficient)) != 0:
                    piece = ActionTerm((Force(0, component, fields, noises[0].jet if noises else ()),), coefficient)
                    (noisy[noises[0].number] if noises else drift).append(piece)
        return drift, noisy

    def _from_cumulant(self, cumulant: Cumulant) -> Iterator[ActionTerm]:
        system, weight = self.system, sp.Rational(1, prod(map(factorial, Counter(cumulant.members).values())))
        for terms in product(*(self._terms[1][member] for member in cumulant.members)):
            arms = tuple(term.forces[0]._replace(point=point) for term, point in zip(terms, cumulant.instants))
            moves = [
                {time(0): time(arm.point), **dict(zip(system.positions(0), system.positions(j)))}
                for j, arm in enumerate(arms)
            ]
            yield ActionTerm(
                arms,
                sp.Mul(weight, *(term.coefficient.xreplace(move) for term, move in zip(terms, moves))),
                cumulant.value,
            )

    def _noise_drift(self) -> Iterator[ActionTerm]:
        """What turns Stratonovich into Ito: half the white covariance times b_j . d(b_i)/d(phi)."""
        system = self.system
        for cumulant in system.cumulants:
            white = [m for m, i in zip(cumulant.members, cumulant.instants) if cumulant.instants.count(i) > 1]
            if len(cumulant.members) > 2 and any(
                term.forces[0].phi for member in white for term in self._terms[1][member]
            ):
                raise ValueError(
                    f"{system.noises[white[0]]} is white, multiplicative and not Gaussian, so it has no Stratonovich "
                    'reading; use calculus="ito"'
                )
        for part in (p for c in system.cumulants if c.instants == (0, 0) for p in orderings(c, system.dimension)):
            for outer, inner in product(*(self._terms[1][member] for member in part.members)):
                (first,), (second,) = outer.forces, inner.forces
                for n, leg in enumerate(first.phi):
                    if leg.number == second.psi:
                        yield from self._contracted(outer, n, inner, part.value)

    def _contracted(self, outer: ActionTerm, n: int, inner: ActionTerm, covariance: sp.Expr) -> Iterator[ActionTerm]:
        system, (first,), (second,) = self.system, outer.forces, inner.forces
        here, there, leg = system.positions(0), system.positions(1), first.phi[n]
        kernel = ActionTerm((first, second), sp.S.One, covariance).value
        others = sp.Mul(outer.coefficient, *(v.symbol for v in first.phi[:n] + first.phi[n + 1 :]))
        kicked = sp.Mul(inner.coefficient, *(v.symbol for v in second.phi))
        for split in product(*(range(order + 1) for order in leg.jet)):
            on_kernel = [(x, k) for x, k in zip(there, split) if k]
            at_one_point = at_positions(kernel.diff(*on_kernel) if on_kernel else kernel, dict(zip(there, here)))
            if at_one_point.has(sp.DiracDelta):
                raise ValueError(
                    "noise that is white in space has an infinite Stratonovich drift; give it a correlation length, "
                    'or use calculus="ito"'
                )
            term = others * at_one_point * system.gradient(kicked, tuple(a - b for a, b in zip(leg.jet, split)))
            held = variables(term)
            for factors, coefficient in monomials(
                term * prod(map(comb, leg.jet, split)) / 2, [v.symbol for v in held]
            ).items():
                yield ActionTerm((Force(0, first.psi, tuple(held[i] for i in factors)),), coefficient)

    @cached_property
    def _split(self) -> tuple[list[ActionTerm], list[ActionTerm]]:
        system, free, vertices = self.system, list[ActionTerm](), list[ActionTerm]()
        for piece in self._terms[0]:
            (free if len(piece.forces[0].phi) < 2 else vertices).append(piece)
        driven = [piece for cumulant in system.cumulants for piece in self._from_cumulant(cumulant)]
        for part in system.initial:
            weight = sp.Rational(1, prod(map(factorial, Counter(part.members).values())))
            driven.append(ActionTerm(tuple(Force(0, member) for member in part.members), weight, part.value, True))
        for piece in driven:
            (vertices if len(piece.forces) > 2 or any(arm.phi for arm in piece.forces) else free).append(piece)
        return free, vertices + (list(self._noise_drift()) if system.stratonovich else [])

    @property
    def free(self) -> list[ActionTerm]:
        """The pieces of the linear problem."""
        return self._split[0]

    @cached_property
    def moving(self) -> set[int]:
        """The components whose mean in the linear problem is not zero."""
        totals: dict[tuple[Force, bool], sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for piece in (piece for piece in self.free if len(piece.forces) == 1):
            totals[piece.forces[0]._replace(noise_jet=()), piece.initial] += piece.value
        arms = [arm for (arm, _), total in totals.items() if tidy(total) != 0 and not any(any(v.jet) for v in arm.phi)]
        flow = nx.DiGraph([(arm.phi[0].number if arm.phi else -1, arm.psi) for arm in arms])
        return set(nx.descendants(flow, -1)) if -1 in flow else set()

    @cached_property
    def vertices(self) -> list[list[ActionTerm]]:
        """The pieces of each shape, for the departures from the mean."""
        merged = defaultdict(list)
        for piece in self._split[1]:
            for choice in product(*(shifts(arm.phi, self.moving) for arm in piece.forces)):
                arms = tuple(arm._replace(phi=kept) for arm, (kept, _, _) in zip(piece.forces, choice))
                means = [mean_at(c, j) for j, (_, components, _) in enumerate(choice) for c in components]
                shifted = _in_order(
                    piece._replace(forces=arms, coefficient=sp.Mul(piece.coefficient, *means, *(c[2] for c in choice)))
                )
                merged[shifted._replace(coefficient=sp.S.One)].append(shifted.coefficient)
        kinds = defaultdict(list)
        for piece, coefficients in merged.items():
            if (coefficient := tidy(sp.Add(*coefficients))) != 0:
                kinds[piece.initial, len(piece.shape), piece.shape].append(piece._replace(coefficient=coefficient))
        return [kinds[key] for key in sorted(kinds)]

    @cached_property
    def strengths(self) -> list[tuple[sp.Expr, list[ActionTerm]]]:
        """The same, split by the product of parameters that multiplies each piece, and without it."""
        kinds: list[tuple[sp.Expr, list[ActionTerm]]] = []
        for pieces in self.vertices:
            groups = defaultdict(list)
            for piece in pieces:
                outside, kernel = _constant_part(piece.kernel)
                for term in sp.Add.make_args(expanded(piece.coefficient)):
                    strength, coefficient = _constant_part(term)
                    groups[strength * outside].append(piece._replace(coefficient=coefficient, kernel=kernel))
            kinds += groups.items()
        return kinds


def _constant_part(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    factors = sp.Mul.make_args(expr)
    constant = [f for f in factors if f.free_symbols and not any(isinstance(s, sp.Dummy) for s in f.free_symbols)]
    return sp.Mul(*constant), sp.Mul(*(factor for factor in factors if factor not in constant))
