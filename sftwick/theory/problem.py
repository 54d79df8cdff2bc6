"""A Langevin problem in the form that the integrators take: components, times and real coefficients.

Space is gone: a component is one field at one of the positions that a question names. So are the phases:
here <phi_a(t) psi_b(s)> = R_ab(t, s), and the weight is exp(+sum of the interactions). The field phi is
the departure from the mean of the linear problem; a coefficient may hold that mean as ``mean(a)(time)``.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product
from math import factorial, prod
from typing import NamedTuple

import sympy as sp
from sympy.utilities.iterables import multiset_permutations

from ..topology.graph import Point, Shape, Slot
from .times import time

Tensor = dict[tuple[int, ...], sp.Expr]


class Legs(NamedTuple):
    """The components of the legs at one point, each sorted."""

    psi: tuple[int, ...]
    phi: tuple[int, ...]

    @property
    def point(self) -> Point:
        return tuple(Slot(response, 0, len(c)) for response, c in ((True, self.psi), (False, self.phi)) if c)


@dataclass(frozen=True)
class Term:
    """A monomial: the legs of point i are at ``time(i)``, and the coefficient may depend on those times."""

    points: tuple[Legs, ...]
    coefficient: sp.Expr
    ordered: bool = False
    """It is one entry of the tensor already, and its legs and points are not to be permuted."""

    @property
    def shape(self) -> Shape:
        return tuple(legs.point for legs in self.points)

    def entries(self) -> Iterator[tuple[tuple[int, ...], int]]:
        """The monomial's derivatives by its legs: each order of the components within slots, and its factor."""
        slots = [slot for legs in self.points for slot in legs if slot]
        if self.ordered:
            yield sum(slots, ()), 1
            return
        factor = prod(factorial(n) for slot in slots for n in Counter(slot).values())
        for orders in product(*(multiset_permutations(list(slot)) for slot in slots)):
            yield tuple(component for order in orders for component in order), factor


@dataclass(frozen=True)
class Interaction:
    """One kind of vertex: ``strength`` times a sum of terms of one shape, integrated over all its times.

    The coefficients hold no delta functions, and are smooth except where two of their times meet.
    """

    terms: tuple[Term, ...]
    strength: sp.Expr = sp.S.One
    """A constant that stays outside numerical integrals."""
    initial: bool = False
    """Its one point sits at the start, before all else, and is not integrated: an initial cumulant."""

    @property
    def shape(self) -> Shape:
        return self.terms[0].shape

    @cached_property
    def tensor(self) -> Tensor:
        """The non-zero entries, without the strength, summed over permutations of like legs and like points.

        The axes follow the legs in the order of the shape's slots: point by point, psi before phi.
        """
        shape, parts = self.shape, defaultdict(list)
        for order in permutations(range(len(shape))):
            if tuple(shape[p] for p in order) != shape:
                continue
            moved = {time(old): time(new) for new, old in enumerate(order) if new != old}
            for term in (term for term in self.terms if not (moved and term.ordered)):
                image = Term(tuple(term.points[p] for p in order), term.coefficient.xreplace(moved), term.ordered)
                for index, factor in image.entries():
                    parts[index].append(factor * image.coefficient)
        return {index: total for index, values in sorted(parts.items()) if (total := sp.Add(*values)) != 0}


@dataclass(frozen=True)
class LinearProblem:
    """phi' = linear phi + source + Gaussian noise, from ``start``, which may be -oo. Functions of ``time(0)``.

    The noise has covariance ``white(t_0) delta(t_0 - t_1) + coloured(t_0, t_1)``. ``coloured`` holds on both
    sides of t_0 = t_1, and may have a kink there.
    """

    linear: sp.ImmutableMatrix
    source: sp.ImmutableMatrix
    white: sp.ImmutableMatrix
    coloured: sp.ImmutableMatrix
    start: sp.Expr
    initial_mean: sp.ImmutableMatrix
    initial_covariance: sp.ImmutableMatrix


@dataclass(frozen=True)
class Theory:
    free: LinearProblem
    interactions: tuple[Interaction, ...]
