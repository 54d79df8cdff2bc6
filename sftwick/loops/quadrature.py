"""A loop integral with numbers for its parameters, by ever finer rules.

With no cutoff, a phase exp(i q . r) turns for ever. It is then damped far out by a *taper*,

    erfc(|q| / width - steepness) / 2,    width = 2 steepness / (the shortest r),

so smooth that the transform does not notice: it errs by exp(-steepness**2) on either side.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..aliases import Array, Scalar
from ..jobs import progress
from ..numeric.accuracy import Estimate
from ..numeric.arithmetic import Arithmetic, Digits, magnitude
from ..numeric.evaluator import Evaluator
from ..numeric.fallback import evaluate, settled
from ..precision import mp
from .geometry import Geometry, MomentumScales, Oscillation
from .integrand import FourierTerm, LoopIntegrand, Vector, vector_length
from .rule import MomentumRule
from .scan import is_isotropic, momentum_scales, peak_sharpness

_MAX_WORK = 6e9
"""Points times the length of the integrand, in doubles, for one level: about half a minute."""
_MAX_NODES = 3000
_FIRST_NODES = {1: (12, 1000), 2: (8, 150), 3: (5, 16)}
"""By the number of loop components: the nodes of the first level, and the most that a sharp peak may raise them to."""
_FIRST_NODES_BEYOND = (3, 3)
_BLUNT = 6
"""A peak of no more than this sharpness needs no further nodes."""
_NODES_PER_SHARPNESS = 3


class _Taper(NamedTuple):
    steepness: sp.Expr
    width: sp.Expr

    @property
    def reach(self) -> sp.Expr:
        """Where it has fallen to exp(-steepness**2)."""
        return 2 * self.steepness * self.width

    def at(self, momentum: Vector) -> sp.Expr:
        return sp.erfc(vector_length(momentum) / self.width - self.steepness) / 2


def _averaged_phase(momentum: Vector, separation: Vector) -> sp.Expr:
    """The mean of exp(i q . r) over the directions of q."""
    angle = vector_length(momentum) * vector_length(separation)
    if len(momentum) == 1:
        return sp.cos(angle)
    if len(momentum) == 2:
        return sp.besselj(0, angle)
    return sp.sin(angle) / angle


def _distances(loops: LoopIntegrand, loop: int) -> list[sp.Expr]:
    """The lengths of the separations in one loop's phase, for the terms that have one."""
    separations = [term.separations[loop] for term in loops.terms]
    return [vector_length(r) for r in separations if any(r)]


def _may_average(loops: LoopIntegrand, with_phase: Sequence[int]) -> bool:
    """Whether the rule may use isotropy, given the loops that have a phase.

    Only the first loop's phase can be averaged over directions, and only if k singles out none. In one dimension,
    k leaves no symmetry at all.
    """
    if any(loops.k):
        return not with_phase and loops.dimension > 1
    return all(loop == 0 for loop in with_phase)


class LoopQuadrature:
    """``levels`` gives the approximations. They cannot be trusted unless ``sees_peaks``."""

    def __init__(self, loops: LoopIntegrand, arithmetic: Arithmetic, rtol: Scalar) -> None:
        self._loops = loops
        self._arithmetic = arithmetic
        self._rtol = rtol
        self._amplitudes = [Evaluator(loops.variables, term.amplitude) for term in loops.terms]

        self._distances = [_distances(loops, loop) for loop in range(loops.count)]
        with_phase = [loop for loop, distances in enumerate(self._distances) if distances]
        self._phase_variables = loops.dimension * (1 + max(with_phase, default=-1))
        self._isotropic = _may_average(loops, with_phase) and is_isotropic(loops)

        scales = momentum_scales(loops)
        self._scales = MomentumScales(*map(arithmetic.number, scales))
        least, most = _FIRST_NODES.get(len(loops.variables), _FIRST_NODES_BEYOND)
        sharpness = peak_sharpness(loops, scales)
        needed = round(_NODES_PER_SHARPNESS * sharpness) if sharpness > _BLUNT else least
        self._first_nodes = min(max(least, needed), most)
        self.sees_peaks = needed <= 2 * most

        # Of the latest level: its number of points, and the mean modulus of what each adds to the sum.
        self._n_points = 0
        self._mean_contribution = 0.0

    def levels(self) -> Iterator[Estimate]:
        """Ever finer sums, each with its rounding error, until the next would be too much work."""
        n_axes = len(self._loops.variables)
        cost = self._arithmetic.cost
        work_per_point = cost**1.6 * (10 * n_axes + sum(map(len, self._amplitudes)))
        refinement = 1.5 if n_axes < 3 else 1.25
        nodes = self._first_nodes
        for level in count():
            points_before = self._n_points
            yield self._level(nodes, level)
            more_nodes = max(nodes + 1, round(nodes * refinement))
            growth = self._n_points / points_before if points_before else (more_nodes / nodes) ** n_axes
            # It takes three levels to estimate an error, so those may cost more.
            allowed_work = _MAX_WORK if level > 1 else 3 * _MAX_WORK
            if self._n_points * growth * work_per_point > allowed_work or more_nodes * cost**0.3 > _MAX_NODES:
                return
            nodes = more_nodes

    def _tapers(self, level: int) -> list[_Taper]:
        """One for each loop. They steepen with each level, so that their error shows in the changes."""
        exponent = float(-mp.log(self._rtol)) + 2 + 2 * level
        steepness = sp.Rational(round(10 * exponent**0.5), 10)
        return [_Taper(steepness, 2 * steepness / min(distances, default=1)) for distances in self._distances]

    def _geometry(self, tapers: Sequence[_Taper]) -> Geometry:
        loops, number = self._loops, self._arithmetic.number
        oscillations = [
            Oscillation(
                frequency=number(max(distances, default=0)),
                reach=number(taper.reach),
                has_tail=len(distances) < len(loops.terms),
            )
            for distances, taper in zip(self._distances, tapers)
        ]
        cutoff = None if loops.cutoff is sp.oo else number(loops.cutoff)
        k = self._arithmetic.array(loops.k)
        return Geometry(loops.lines, k, cutoff, self._scales, oscillations, self._isotropic)

    def _tapered_phase(self, term: FourierTerm, tapers: Sequence[_Taper]) -> sp.Expr:
        factors = []
        for q, r, taper in zip(self._loops.momenta, term.separations, tapers):
            if not any(r):
                continue
            if self._isotropic:
                factors.append(_averaged_phase(q, r))
            else:
                factors.append(sp.exp(sp.I * sum(a * b for a, b in zip(q, r))))
            if self._loops.cutoff is sp.oo:
                factors.append(taper.at(q))
        return sp.Mul(*factors)

    def _values(self, amplitude: Evaluator, points: Array, weights: Array) -> Array:
        """The amplitude at each point, as accurately as its weight calls for."""
        arithmetic = self._arithmetic
        if isinstance(arithmetic, Digits):
            return np.array([settled(amplitude, point, arithmetic.eps, arithmetic.digits + 10) for point in points])
        # A rounding error is harmless if it is small beside the mean contribution in the level before.
        rtol = max(self._rtol / 100, 1e-14) if self._mean_contribution else 1e-4
        atol = rtol * self._mean_contribution / (abs(weights) + 1e-200)
        return evaluate(amplitude, list(np.ascontiguousarray(points.T)), rtol, atol)

    def _starts_of_runs(self, points: Array) -> Array:
        """Where the phase changes. It depends on the outer loops alone, which stay the same over long runs."""
        moved = np.diff(points[:, : self._phase_variables], axis=0).astype(bool).any(axis=1)
        return np.concatenate([[True], moved])

    def _level(self, nodes: int, level: int) -> Estimate:
        loops, arithmetic = self._loops, self._arithmetic
        tapers = self._tapers(level)
        rule = MomentumRule(self._geometry(tapers), nodes, arithmetic)
        phases = arithmetic.function(loops.variables, [self._tapered_phase(term, tapers) for term in loops.terms])
        total = 0
        total_modulus = 0.0
        self._n_points = 0
        for momenta, weights in progress(rule.chunks(), "loop integral"):
            points = momenta.reshape(len(momenta), -1)
            starts = self._starts_of_runs(points)
            run_of_point = np.cumsum(starts) - 1
            for amplitude, phase in zip(self._amplitudes, phases(*points[starts].T)):
                with_phase = weights * np.broadcast_to(phase, starts.sum())[run_of_point]
                contributions = self._values(amplitude, points, with_phase) * with_phase
                total = total + contributions.sum()
                total_modulus += magnitude(contributions).sum()
            self._n_points += len(points)
        if not np.isfinite(total_modulus):
            raise ValueError(f"the loop integrand {loops.integrand} is infinite or NaN at some momenta")
        self._mean_contribution = total_modulus / max(1, self._n_points)
        measure = arithmetic.number((2 * sp.pi) ** -len(loops.variables))
        return Estimate(total * measure, 20 * arithmetic.eps * total_modulus * measure)
