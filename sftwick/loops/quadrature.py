"""A loop integral with numbers for its parameters, by ever finer rules."""

import random
from collections.abc import Iterator, Sequence
from itertools import count, product
from math import log
from typing import Any

import numpy as np
import sympy as sp

from ..jobs import progress
from ..numeric.accuracy import Estimate
from ..numeric.arithmetic import Arithmetic, Array, Digits, magnitude
from ..numeric.fallback import evaluate, settled
from ..numeric.rounding import Evaluator, OnArrays
from ..precision import mp
from .integrand import FourierTerm, LoopIntegrand
from .rule import Geometry, MomentumRule

_MAX_WORK = 6e9
"""Points times the length of the integrand, in doubles, for one level: about half a minute."""
_MAX_NODES = 3000
_FIRST_NODES = {1: (12, 1000), 2: (8, 150), 3: (5, 16)}
"""By the number of loop components: the nodes of the first level, and the most that a sharp peak may raise them to."""
_SCAN_STEP = 1e-3
_NODES_PER_SHARPNESS = 3


def _scales(loops: LoopIntegrand) -> tuple[float, float]:
    """From a scan along one ray: where the integrand first bends, and where it last carries weight."""
    # SymPy would spend minutes on simplifying the modulus of a complex amplitude.
    sizes = [sp.Abs(wave.amplitude, evaluate=False) for wave in loops.waves]
    evaluator = Evaluator(loops.variables, sp.Add(*sizes))
    ray = [mp.mpf(0.6 + 0.37 * (i * 0.618 % 1)) for i in range(len(loops.variables))]
    lengths = 2.0 ** np.arange(-40, 41)
    lengths = lengths[lengths <= max(float(loops.cutoff), lengths[2])]
    logs = np.array(
        [float(mp.log(settled(evaluator, [x * n for x in ray], 1e-3) + mp.mpf(10) ** -320)) for n in lengths]
    )
    slopes = np.diff(np.nan_to_num(logs)) / log(2)
    bends = np.flatnonzero(np.abs(slopes - slopes[0]) > 0.7)
    small = lengths[bends[0]] * 1.5 if len(bends) else min(float(loops.cutoff), 1.0)
    weight = np.nan_to_num(logs) + len(ray) * np.log(lengths)
    heavy = lengths[np.flatnonzero(weight > weight.max() - 0.5)[-1]]
    return small, small if heavy == lengths[-1] else max(small, heavy)


def _is_isotropic(loops: LoopIntegrand) -> bool:
    """Whether the amplitudes are unchanged by reflections that keep k.

    The test is exact, at rational points, so that a term which is tiny there still counts.
    """
    generator, axis = random.Random(0), sp.Matrix(loops.k)

    def generic(rows: int) -> sp.Matrix:
        return sp.Matrix(rows, len(axis), lambda *_: sp.Rational(generator.randrange(-999, 999), 307))

    for _ in range(2):
        point, normal = generic(loops.count), generic(1).T
        normal -= axis * normal.dot(axis) / (axis.dot(axis) or 1)
        mirrored = point - 2 * point * normal * normal.T / normal.dot(normal)
        for wave in loops.waves:
            a, b = (wave.amplitude.xreplace(dict(zip(loops.variables, p))) for p in (point, mirrored))
            if sp.expand(a - b) != 0:
                return False
    return True


def _sharpness(loops: LoopIntegrand, scales: tuple[float, float]) -> float:
    """Position over width, for the sharpest peak along an axis that the rule's own centres do not cover."""
    dimension, sharpest = len(loops.k), 0.0
    logs = np.arange(log(scales[0]) - 3, min(log(scales[1]) + 9, log(min(float(loops.cutoff), 1e300))), _SCAN_STEP)
    lengths, k = np.exp(logs), float(_length(loops.k))
    evaluator = Evaluator(loops.variables, sp.Add(*(wave.amplitude for wave in loops.waves)))
    for moving, sign in product(range(len(loops.variables)), (1, -1)) if len(logs) > 2 else ():
        ray = [
            sign * lengths if i == moving else np.float64(scales[0] / (50 + 7 * i)) for i in range(len(loops.variables))
        ]
        with np.errstate(all="ignore"):
            values, errors = evaluator.run(ray, OnArrays(underflows=True))
            sound = (errors < 1e-9 * abs(values)) & ((lengths < 0.3 * k) | (lengths > 1.5 * k))
            weights = np.where(sound, values * lengths**dimension, np.nan)
            bends = np.nan_to_num(abs(np.diff(weights, 2)) / np.nan_to_num(abs(weights)).max())
        sharpest = max(sharpest, bends.max() ** 0.5 / _SCAN_STEP)
    return sharpest


def _phase(
    loops: LoopIntegrand, wave: FourierTerm, sharpness: sp.Expr, widths: Sequence[sp.Expr], averaged: bool
) -> sp.Expr:
    """The wave's phase factor, damped far out by a window so smooth that the transform does not notice."""
    factors = []
    for q, r, width in zip(loops.momenta, wave.separations, widths):
        if any(r):
            length, turn = _length(q), sp.exp(sp.I * sum(a * b for a, b in zip(q, r)))
            if averaged:
                angle = length * _length(r)
                turn = [sp.cos(angle), sp.besselj(0, angle), sp.sin(angle) / angle][len(q) - 1]
            factors += [turn, sp.erfc(length / width - sharpness) / 2 if loops.cutoff is sp.oo else 1]
    return sp.Mul(*factors)


def _length(vector: Sequence[sp.Expr]) -> sp.Expr:
    return sp.sqrt(sum(x**2 for x in vector))


class LoopQuadrature:
    def __init__(self, loops: LoopIntegrand, arithmetic: Arithmetic, rtol: Any) -> None:
        self._loops, self._arithmetic, self._rtol = loops, arithmetic, rtol
        columns = zip(*(wave.separations for wave in loops.waves))
        self._distances = [[_length(r) for r in column if any(r)] for column in columns]
        turning = [n for n, distances in enumerate(self._distances) if distances]
        self._turning = len(loops.k) * (1 + max(turning, default=-1))
        scales = _scales(loops)
        plain = turning in ([], [0]) and not (any(loops.k) and (turning or len(loops.k) == 1))
        self._isotropic = plain and _is_isotropic(loops)
        self._scales = arithmetic.number(scales[0]), arithmetic.number(scales[1])
        least, most = _FIRST_NODES.get(len(loops.variables), (3, 3))
        sharpness = _sharpness(loops, scales)
        needed = round(_NODES_PER_SHARPNESS * sharpness) if sharpness > 6 else least
        self._first_nodes, self.sees_peaks = min(max(least, needed), most), needed <= 2 * most
        self._amplitudes = [Evaluator(loops.variables, wave.amplitude) for wave in loops.waves]
        self._points, self._mean_term = 0, 0.0

    def _values(self, evaluator: Evaluator, points: Array, weights: Array) -> Array:
        arithmetic = self._arithmetic
        if isinstance(arithmetic, Digits):
            return np.array([settled(evaluator, point, arithmetic.eps, arithmetic.digits + 10) for point in points])
        # A rounding error is harmless if it is small beside the mean term of the level before.
        rtol = max(self._rtol / 100, 1e-14) if self._mean_term else 1e-4
        atol = rtol * self._mean_term / (abs(weights) + 1e-200)
        return evaluate(evaluator, list(np.ascontiguousarray(points.T)), rtol, atol)

    def _level(self, nodes: int, level: int) -> Estimate:
        loops, arithmetic = self._loops, self._arithmetic
        # The window errs by exp(-sharpness**2) on either side, and sharpens with each level so that this shows.
        sharpness = sp.Rational(round(10 * (float(-mp.log(self._rtol)) + 2 + 2 * level) ** 0.5), 10)
        widths = [2 * sharpness / min(distances, default=1) for distances in self._distances]
        geometry = Geometry(
            loops.lines,
            arithmetic.array(loops.k),
            None if loops.cutoff is sp.oo else arithmetic.number(loops.cutoff),
            self._scales,
            [arithmetic.number(max(distances, default=0)) for distances in self._distances],
            [arithmetic.number(2 * sharpness * width) for width in widths],
            [len(distances) < len(loops.waves) for distances in self._distances],
            self._isotropic,
        )
        factors = [_phase(loops, wave, sharpness, widths, self._isotropic) for wave in loops.waves]
        phases = arithmetic.function(loops.variables, factors)
        total, size, self._points = 0, 0.0, 0
        for momenta, weights in progress(MomentumRule(geometry, nodes, arithmetic).chunks(), "loop integral"):
            points = momenta.reshape(len(momenta), -1)
            # The phase depends on the outer loops alone, which stay the same over long runs of points.
            new = np.concatenate([[True], np.diff(points[:, : self._turning], axis=0).astype(bool).any(axis=1)])
            for amplitude, phase in zip(self._amplitudes, phases(*points[new].T)):
                weighted = weights * np.broadcast_to(phase, new.sum())[np.cumsum(new) - 1]
                terms = self._values(amplitude, points, weighted) * weighted
                total, size = total + terms.sum(), size + magnitude(terms).sum()
            self._points += len(points)
        if not np.isfinite(size):
            raise ValueError(f"the loop integrand {loops.integrand} is infinite or NaN at some momenta")
        self._mean_term = size / max(1, self._points)
        measure = arithmetic.number((2 * sp.pi) ** -len(loops.variables))
        return Estimate(total * measure, 20 * arithmetic.eps * size * measure)

    def levels(self) -> Iterator[Estimate]:
        axes = len(self._loops.variables)
        cost = self._arithmetic.cost**1.6 * (10 * axes + sum(map(len, self._amplitudes)))
        nodes = self._first_nodes
        for level in count():
            before = self._points
            yield self._level(nodes, level)
            more = max(nodes + 1, round(nodes * (1.5 if axes < 3 else 1.25)))
            growth = self._points / before if before else (more / nodes) ** axes
            if (
                self._points * growth * cost > _MAX_WORK * (1 if level > 1 else 3)
                or more * self._arithmetic.cost**0.3 > _MAX_NODES
            ):
                return
            nodes = more
