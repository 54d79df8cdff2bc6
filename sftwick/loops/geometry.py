"""Where in momentum space a rule must put its nodes.

The integrand has ridges where a line's momentum vanishes. Given the outer loops, those are points for the next
one: its *centres*, towards each of which its nodes crowd. Where two centres meet, the outer loop gets one in turn.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..aliases import Array, Scalar
from .integrand import LineMomentum

Combination = tuple[Fraction, ...]
"""A momentum as multiples of some loop momenta, then of k, and last of the cutoff."""


class MomentumScales(NamedTuple):
    """The smallest momentum at which the integrand changes, and the largest that matters."""

    small: Scalar
    large: Scalar


class Oscillation(NamedTuple):
    """How the phase exp(i q . r) turns with the momentum of one loop."""

    frequency: Scalar
    """The longest separation r; zero if there is no phase."""
    reach: Scalar
    """How far out the phase must be followed."""
    has_tail: bool
    """Whether some term has no phase in this loop, and so goes on beyond the reach."""


class Geometry(NamedTuple):
    """All that a rule knows of an integral, as numbers."""

    lines: tuple[LineMomentum, ...]
    k: Array
    cutoff: Scalar
    """None if there is none."""
    scales: MomentumScales
    oscillations: list[Oscillation]
    """One for each loop."""
    isotropic: bool
    """Turning all momenta together, the external one too, leaves the integrand as it is."""

    @property
    def dimension(self) -> int:
        return len(self.k)


class WeightedPoints(NamedTuple):
    """The nodes of a rule, or of a part of one. Points that are vectors have more axes than their weights."""

    points: Array
    weights: Array


def joined(parts: Sequence[WeightedPoints]) -> WeightedPoints:
    """The parts of a rule in one variable, one after the other along the last axis."""
    points, weights = zip(*parts)
    return WeightedPoints(np.concatenate(points, axis=-1), np.concatenate(weights, axis=-1))


def norms(vectors: Array) -> Array:
    """The lengths of vectors along the last axis, in either arithmetic."""
    return (vectors * vectors).sum(axis=-1) ** 0.5


def _solved_for(loop: int, ridge: Combination) -> Combination:
    """The momentum of the loop at which the combination vanishes. Its multiple of that loop itself is -1."""
    return tuple(-multiple / ridge[loop] for multiple in ridge)


def _difference(first: Combination, second: Combination) -> Combination:
    return tuple(a - b for a, b in zip(first, second))


def loop_centres(geometry: Geometry) -> list[list[Combination]]:
    """For each loop, its centres in terms of the loops outside it. One that has none gets the origin.

    In one dimension, the points where a line reaches the cutoff are centres too.
    """
    n_loops = len(geometry.oscillations)
    edges = (0, 1, -1) if geometry.cutoff is not None and geometry.dimension == 1 else (0,)
    ridges = {tuple(map(Fraction, (*line, edge))) for line in geometry.lines for edge in edges}
    from_inside = []
    for loop in reversed(range(n_loops)):
        centres = sorted({_solved_for(loop, ridge) for ridge in ridges if ridge[loop]})
        meetings = {_difference(first, second) for first, second in combinations(centres, 2)}
        ridges = {ridge for ridge in ridges if not ridge[loop]} | meetings
        by_outer_loops = [centre[:loop] + centre[n_loops:] for centre in centres]
        origin = (Fraction(0),) * (loop + 2)
        from_inside.append(by_outer_loops or [origin])
    return from_inside[::-1]


def ball_centres(geometry: Geometry, loop: int) -> list[Combination]:
    """The centres of the balls that the cutoff confines a loop to: one for each line whose innermost loop it is."""
    if geometry.cutoff is None:
        return []
    centres = []
    for *multiples, of_k in geometry.lines:
        if multiples[loop] and not any(multiples[loop + 1 :]):
            centres.append(tuple(-Fraction(n, multiples[loop]) for n in (*multiples[:loop], of_k, 0)))
    return centres
