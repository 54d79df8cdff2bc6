"""Nested Gauss rules for loop momenta.

The integrand has ridges where a line's momentum vanishes. Given the outer loops, those are points for the next
one, and its nodes crowd towards each. Where two such points meet, the outer loop gets one in turn.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations
from math import ceil, pi
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..numeric.arithmetic import Arithmetic, Array, magnitude

_CHUNK = 2**15
_MAX_PANELS = 20_000


class Geometry(NamedTuple):
    lines: Any
    k: Array
    cutoff: Array
    """None if there is none."""
    scales: tuple[Array, Array]
    """The smallest momentum at which the integrand changes, and the largest that matters."""
    frequencies: list[Array]
    """For each loop, the longest separation in its phase."""
    reach: list[Array]
    """For each loop, how far out the phase must be followed."""
    tails: list[bool]
    """For each loop, whether some wave has no phase in it, and so goes on beyond the reach."""
    isotropic: bool
    """Turning all momenta together, the external one too, leaves the integrand as it is."""


def _norm(vectors: Array) -> Array:
    return (vectors * vectors).sum(axis=-1) ** 0.5


def _lens(distances: Array) -> Array:
    """From the centre of one unit ball, the angles of its rim with another, and of the tangent if that is inside."""
    rim = np.arccos(np.clip(distances / 2, 0, 1))
    tangent = np.where((distances > 1) & (distances < 2**0.5), np.arcsin(1 / np.maximum(distances, 1)), rim)
    return np.stack([rim, tangent], axis=1)


def _centres(lines: Any, edges: bool) -> list[list[tuple[Fraction, ...]]]:
    """For each loop, its special points as multiples of the outer loops, of k and of the cutoff."""
    count = len(lines[0]) - 1
    planes = {(*map(Fraction, line), Fraction(side)) for line in lines for side in ((0, 1, -1) if edges else (0,))}
    found = []
    for loop in reversed(range(count)):
        own = sorted({tuple(-x / plane[loop] for x in plane) for plane in planes if plane[loop]})
        planes = {plane for plane in planes if not plane[loop]} | {
            tuple(x - y for x, y in zip(a, b)) for a, b in combinations(own, 2)
        }
        found.append([plane[:loop] + plane[count:] for plane in own] or [(Fraction(0),) * (loop + 2)])
    return found[::-1]


class MomentumRule:
    def __init__(self, geometry: Geometry, nodes: int, arithmetic: Arithmetic) -> None:
        self._geometry, self._nodes, self._arithmetic = geometry, nodes, arithmetic
        self._dimension = len(geometry.k)
        self._centres = _centres(geometry.lines, geometry.cutoff is not None and self._dimension == 1)
        self._pi = arithmetic.number(sp.pi)
        angle = sp.Dummy()
        self._cos_sin = arithmetic.function([angle], [sp.cos(angle), sp.sin(angle)])

    def _combine(self, multiples: Any, outer: Array) -> Array:
        """(points, multiples, dimension)"""
        geometry, matrix = self._geometry, self._arithmetic.array([[sp.Rational(x) for x in row] for row in multiples])
        fixed = matrix[:, -2:-1] * geometry.k + matrix[:, -1:] * (geometry.cutoff or 0)
        return (outer[:, None] * matrix[:, :-2, None]).sum(axis=2) + fixed

    def _balls(self, loop: int, outer: Array) -> Array | None:
        """The centres of the balls that the cutoff confines this loop to."""
        own = [line for line in self._geometry.lines if line[loop] and not any(line[loop + 1 : -1])]
        if self._geometry.cutoff is None or not own:
            return None
        return self._combine([[-Fraction(x, line[loop]) for x in (*line[:loop], line[-1], 0)] for line in own], outer)

    def _radial(self, loop: int, length: Array | None, spread: Array) -> tuple[Array, Array]:
        """Distances from a centre, up to ``length`` or without end, and their weights, along a new last axis."""
        arithmetic, (small, large) = self._arithmetic, self._geometry.scales
        x, w = arithmetic.gauss(self._nodes)
        frequency = self._geometry.frequencies[loop]

        def stretched(end: Array, open_ended: bool) -> tuple[Array, Array]:
            stretch = arithmetic.log1p(end / small)[..., None]
            gap = arithmetic.expm1(stretch * x) * small
            slope = (gap + small) * stretch
            return (gap / (1 - x), (slope + gap / (1 - x)) * (w / (1 - x))) if open_ended else (gap, slope * w)

        if not frequency:
            return stretched(spread + large, True) if length is None else stretched(length, False)
        period = 2 * self._pi / frequency
        end = spread + self._geometry.reach[loop] if length is None else length
        if (panels := ceil(float(end.max() / period))) > _MAX_PANELS:
            raise ValueError(
                f"the phase of a loop integral turns {panels} times within the cutoff, and the limit is {_MAX_PANELS}"
            )
        parts = [stretched(np.minimum(end, period), False)]
        for n in range(1, panels):
            width = np.minimum(np.maximum(end - period * n, 0), period)[..., None]
            parts.append((width * x + period * n, width * w))
        if length is None and self._geometry.tails[loop]:
            gap, weights = stretched(end + large, True)
            parts.append((gap + end[..., None], weights))
        distances, weights = zip(*parts)
        return np.concatenate(distances, axis=-1), np.concatenate(weights, axis=-1)

    def _on_line(self, loop: int, outer: Array) -> Iterator[tuple[Array, Array]]:
        centres, balls, cutoff = (
            self._combine(self._centres[loop], outer)[..., 0],
            self._balls(loop, outer),
            self._geometry.cutoff,
        )
        if balls is not None:
            low, high = balls.max(axis=1) - cutoff, balls.min(axis=1) + cutoff
            centres = np.minimum(np.maximum(centres, low), high)
        centres = np.sort(centres, axis=1)
        gap, weight = (
            self._radial(loop, np.diff(centres, axis=1) / 2, centres)
            if centres.shape[1] > 1
            else (centres[:, :0, None],) * 2
        )
        parts = [(centres[:, :-1, None] + gap, weight), (centres[:, 1:, None] - gap, weight)]
        if cutoff is None:
            gap, weight = self._radial(loop, None, np.abs(centres).max(axis=1, keepdims=True))
            parts += [(centres[:, :1, None] - gap, weight), (centres[:, -1:, None] + gap, weight)]
        points, weights = (np.concatenate([part[i].reshape(len(outer), -1) for part in parts], axis=1) for i in (0, 1))
        if self._geometry.isotropic and not loop:
            weights = weights * 2 * (points > 0)
        yield points[..., None], weights

    def _directions(self, loop: int, axis: Array, corners: Array) -> tuple[Array, Array]:
        """Unit vectors about an axis, with breaks in the polar angle at ``corners``, and their weights."""
        geometry, dimension, arithmetic = self._geometry, self._dimension, self._arithmetic
        pinned = loop + bool(magnitude(geometry.k).any()) if geometry.isotropic else dimension
        if not pinned:
            return axis[:, None], np.full((len(axis), 1), 2 * (dimension - 1) * self._pi)
        turns = float(geometry.frequencies[loop] * (geometry.cutoff or geometry.reach[loop])) / 2
        x, w = arithmetic.gauss(ceil((self._nodes + 2) * (1 + turns / 8) / 1.5))
        edges = np.concatenate([corners[:, :1] * 0, corners, corners[:, :1] * 0 + self._pi], axis=1)
        polar = (edges[:, :-1, None] + np.diff(edges)[:, :, None] * x).reshape(len(axis), -1)
        weights = (np.diff(edges)[:, :, None] * w).reshape(len(axis), -1)
        cos, sin = self._cos_sin(polar)
        if dimension == 2:
            across = np.stack([-axis[:, 1], axis[:, 0]], axis=-1)[:, None] * arithmetic.array([[1], [-1]][:pinned])
            share = arithmetic.number(2) / across.shape[1]
        else:
            first = np.cross(axis, arithmetic.array(np.eye(3))[magnitude(axis).argmin(axis=1)])
            first, count = first / _norm(first)[:, None], 1 if pinned == 1 else 2 * len(x)
            along, beside = self._cos_sin(arithmetic.array(np.arange(count) + 0.5) * (2 * self._pi / count))
            across = first[:, None] * along[:, None] + np.cross(axis, first)[:, None] * beside[:, None]
            weights, share = weights * sin, 2 * self._pi / count
        units = axis[:, None, None] * cos[:, :, None, None] + across[:, None] * sin[:, :, None, None]
        return units.reshape(len(axis), -1, dimension), np.repeat(weights * share, across.shape[1], axis=1)

    def _axis(self, loop: int, outer: Array, apart: Array) -> Array:
        """The polar axis about a centre: toward the next centre, or else along k, or along the first loop."""
        k = self._geometry.k
        if magnitude(k).any():
            default = k
        else:
            default = outer[:, 0] if loop else self._arithmetic.array(np.eye(self._dimension)[0])
        axis = np.where(magnitude(_norm(apart))[:, None] > 0, apart, default)
        return axis / _norm(axis)[:, None]

    def _within_cutoff(self, here: Array, balls: Array | None, units: Array) -> tuple[Array, Array | None]:
        """Along each direction from a centre, where the allowed momenta begin and how far they go on."""
        cutoff, nothing = self._geometry.cutoff, units[..., 0] * 0
        if balls is None:
            return nothing, None if cutoff is None else nothing + 2 * len(self._geometry.lines) * cutoff
        offsets = (balls - here[:, None])[:, None]
        middle = (units[:, :, None] * offsets).sum(axis=-1)
        half = np.maximum(middle**2 - (offsets * offsets).sum(axis=-1) + cutoff**2, 0) ** 0.5
        start = np.maximum((middle - half).max(axis=2), 0)
        return start, np.maximum((middle + half).min(axis=2) - start, 0)

    def _in_space(self, loop: int, outer: Array) -> Iterator[tuple[Array, Array]]:
        """Polar coordinates about each centre, which shares the integrand with the others by a smooth weight."""
        geometry, dimension = self._geometry, self._dimension
        centres, balls = self._combine(self._centres[loop], outer), self._balls(loop, outer)
        spread = _norm(centres).max(axis=1, keepdims=True)
        for n in range(centres.shape[1]):
            here, others = centres[:, n], np.delete(centres, n, axis=1)
            apart = others[:, 0] - here if others.shape[1] else here * 0
            if balls is None:
                corners = np.full((len(outer), 1), pi / 2)
            else:
                corners = _lens(magnitude(_norm(apart) / geometry.cutoff))
            directions, angles = self._directions(loop, self._axis(loop, outer, apart), self._arithmetic.array(corners))
            # A few directions at a time: one fine level can have more points than memory holds.
            done, step = 0, max(1, _CHUNK // (len(outer) * self._nodes))
            step = 1 if geometry.frequencies[loop] else step
            while done < angles.shape[1]:
                units, solid = directions[:, done : done + step], angles[:, done : done + step]
                start, length = self._within_cutoff(here, balls, units)
                gap, weights = self._radial(loop, length, spread)
                radius = start[..., None] + gap
                points = here[:, None, None] + units[:, :, None] * radius[..., None]
                weights = weights * solid[..., None] * radius ** (dimension - 1)
                if others.shape[1]:
                    away = ((points[:, :, :, None] - others[:, None, None]) ** 2).sum(axis=-1) + 1e-300
                    with np.errstate(over="ignore"):
                        weights = weights / (1 + ((radius[..., None] ** 2 / away) ** 2).sum(axis=-1))
                yield points.reshape(len(outer), -1, dimension), weights.reshape(len(outer), -1)
                done, step = done + step, max(1, 2 * _CHUNK // (len(outer) * radius.shape[-1]))

    def chunks(self, outer: Array | None = None, weights: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Momenta of shape (points, loops, dimension), with their weights."""
        if outer is None or weights is None:
            outer, weights = self._arithmetic.array(np.zeros((1, 0, self._dimension))), self._arithmetic.array([1])
        loop, done, step = outer.shape[1], 0, 1
        if loop == len(self._centres):
            yield outer, weights
            return
        rule = self._on_line if self._dimension == 1 else self._in_space
        while done < len(outer):
            part, widest = slice(done, done + step), 1
            for points, own in rule(loop, outer[part]):
                rows, columns = np.nonzero(magnitude(own))
                if len(rows):
                    joined = np.concatenate([outer[part][rows], points[rows, columns][:, None]], axis=1)
                    yield from self.chunks(joined, weights[part][rows] * own[rows, columns])
                widest = max(widest, own.shape[1])
            done, step = done + step, max(1, _CHUNK // widest)
