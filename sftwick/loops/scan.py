"""What the rule must know of an integrand beforehand: its scales, its sharpest peak, and whether it is isotropic."""

import random
from itertools import product
from math import log

import numpy as np
import sympy as sp

from ..aliases import Array
from ..numeric.arithmetic import Doubles
from ..numeric.evaluator import Evaluator
from ..numeric.fallback import settled
from ..precision import mp
from .geometry import MomentumScales
from .integrand import LoopIntegrand, vector_length

_OCTAVES = 2.0 ** np.arange(-40, 41)
_SCAN_RTOL = 1e-3
_BEND = 0.7
"""The change in the integrand's power of the momentum that counts as a bend."""
_PEAK_STEP = 1e-3
"""In the logarithm of the momentum."""


def _log_sizes(loops: LoopIntegrand, lengths: Array) -> Array:
    """The logarithm of the sum of the amplitudes' moduli, along a ray in a generic direction."""
    # SymPy would spend minutes on simplifying the modulus of a complex amplitude.
    moduli = [sp.Abs(term.amplitude, evaluate=False) for term in loops.terms]
    evaluator = Evaluator(loops.variables, sp.Add(*moduli))
    direction = [0.6 + 0.37 * (i * 0.618 % 1) for i in range(len(loops.variables))]
    ray = np.outer(direction, lengths)
    with np.errstate(all="ignore"):
        sizes, errors = evaluator.run(list(ray), Doubles(), underflows=True)
        accurate = np.broadcast_to(np.isfinite(sizes) & (errors < _SCAN_RTOL * sizes), lengths.shape)
        logs = np.where(accurate, np.log(sizes), np.nan)
    # The result may lie beyond the range of doubles, so its logarithm too is taken in mpmath.
    for n in np.flatnonzero(~accurate):
        size = settled(evaluator, [mp.mpf(x) for x in ray[:, n]], _SCAN_RTOL)
        logs[n] = float(mp.log(size + mp.mpf(10) ** -320))
    return np.nan_to_num(logs)


def momentum_scales(loops: LoopIntegrand) -> MomentumScales:
    """From a scan along one ray: where the integrand first bends, and where it last carries weight."""
    cutoff = float(loops.cutoff)
    # It takes three points to see a bend.
    lengths = _OCTAVES[max(cutoff, _OCTAVES[2]) >= _OCTAVES]
    logs = _log_sizes(loops, lengths)
    powers = np.diff(logs) / log(2)
    bent = np.flatnonzero(np.abs(powers - powers[0]) > _BEND)
    small = lengths[bent[0]] * 1.5 if len(bent) else min(cutoff, 1.0)
    log_weights = logs + len(loops.variables) * np.log(lengths)
    heavy = lengths[log_weights > log_weights.max() - 0.5]
    if heavy[-1] == lengths[-1]:
        return MomentumScales(small, small)
    return MomentumScales(small, max(small, heavy[-1]))


def is_isotropic(loops: LoopIntegrand) -> bool:
    """Whether the amplitudes are unchanged by reflections that keep k.

    The test is exact, at rational points, so that a term which is tiny there still counts.
    """
    generator = random.Random(0)
    axis = sp.Matrix(loops.k)

    def generic_vectors(count: int) -> sp.Matrix:
        return sp.Matrix(count, loops.dimension, lambda *_: sp.Rational(generator.randrange(-999, 999), 307))

    def at(amplitude: sp.Expr, momenta: sp.Matrix) -> sp.Expr:
        return amplitude.xreplace(dict(zip(loops.variables, momenta)))

    for _ in range(2):
        momenta = generic_vectors(loops.count)
        normal = generic_vectors(1).T
        normal -= axis * normal.dot(axis) / (axis.dot(axis) or 1)
        mirrored = momenta - 2 * momenta * normal * normal.T / normal.dot(normal)
        if any(sp.expand(at(term.amplitude, momenta) - at(term.amplitude, mirrored)) != 0 for term in loops.terms):
            return False
    return True


def peak_sharpness(loops: LoopIntegrand, scales: MomentumScales) -> float:
    """Position over width, for the sharpest peak along an axis that the rule's own centres do not cover.

    With w the weight for each unit of log(q), it is the largest sqrt(|w''| / max |w|).
    """
    highest = min(log(scales.large) + 9, log(min(float(loops.cutoff), 1e300)))
    lengths = np.exp(np.arange(log(scales.small) - 3, highest, _PEAK_STEP))
    if len(lengths) < 3:
        return 0.0
    k = float(vector_length(loops.k))
    away_from_k = (lengths < 0.3 * k) | (lengths > 1.5 * k)
    evaluator = Evaluator(loops.variables, sp.Add(*(term.amplitude for term in loops.terms)))
    near_zero = [np.float64(scales.small / (50 + 7 * i)) for i in range(len(loops.variables))]
    sharpest = 0.0
    for axis, sign in product(range(len(near_zero)), (1, -1)):
        ray = [*near_zero[:axis], sign * lengths, *near_zero[axis + 1 :]]
        with np.errstate(all="ignore"):
            values, errors = evaluator.run(ray, Doubles(), underflows=True)
            usable = (errors < 1e-9 * abs(values)) & away_from_k
            weights = np.where(usable, values * lengths**loops.dimension, np.nan)
            curvatures = np.nan_to_num(abs(np.diff(weights, 2)) / np.nan_to_num(abs(weights)).max())
        sharpest = max(sharpest, curvatures.max() ** 0.5 / _PEAK_STEP)
    return sharpest
