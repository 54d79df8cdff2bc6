"""Nested Gauss rules for loop momenta, the first loop outermost.

In one dimension, the line is cut halfway between the centres c_n. In more, each centre has polar coordinates of
its own over all of space, and takes a smooth share of the integrand:

    share_n(q) = 1 / sum_m (|q - c_n| / |q - c_m|)**4.

Throughout, ``outer`` holds momenta of the outer loops, with shape (rows, loops, dimension), and the rule for the
next loop is made for all rows at once.
"""

from collections.abc import Iterator, Sequence
from math import pi

import numpy as np
import sympy as sp

from ..aliases import Array
from ..numeric.arithmetic import Arithmetic, magnitude
from .angular import AngularRule, lens_corners
from .geometry import Combination, Geometry, WeightedPoints, ball_centres, joined, loop_centres, norms
from .radial import RadialRule

_CHUNK = 2**15
"""About how many points are made at a time. One fine level can have more than memory holds."""


def _shared(weights: Array, points: Array, radius: Array, others: Array) -> Array:
    """The weights times the share of one centre, for points at ``radius`` from it."""
    to_others_squared = ((points[:, :, :, None] - others[:, None, None]) ** 2).sum(axis=-1) + 1e-300
    with np.errstate(over="ignore"):
        return weights / (1 + ((radius[..., None] ** 2 / to_others_squared) ** 2).sum(axis=-1))


class MomentumRule:
    """One level of refinement, with ``nodes`` Gauss nodes in each radial interval."""

    def __init__(self, geometry: Geometry, nodes: int, arithmetic: Arithmetic) -> None:
        self._geometry = geometry
        self._nodes = nodes
        self._arithmetic = arithmetic
        self._centres = loop_centres(geometry)
        self._radial = [RadialRule(geometry.scales, phase, nodes, arithmetic) for phase in geometry.oscillations]
        self._angular = AngularRule(geometry, nodes, arithmetic)

    def chunks(self) -> Iterator[WeightedPoints]:
        """Momenta of shape (points, loops, dimension), with their weights."""
        no_loops = self._arithmetic.array(np.zeros((1, 0, self._geometry.dimension)))
        return self._completed(no_loops, self._arithmetic.array([1]))

    def _completed(self, outer: Array, outer_weights: Array) -> Iterator[WeightedPoints]:
        """The outer momenta with all the inner loops added. Points of no weight are dropped."""
        loop = outer.shape[1]
        if loop == len(self._centres):
            yield WeightedPoints(outer, outer_weights)
            return
        next_loop = self._on_line if self._geometry.dimension == 1 else self._in_space
        done, batch = 0, 1
        while done < len(outer):
            given = outer[done : done + batch]
            given_weights = outer_weights[done : done + batch]
            widest = 1
            for points, weights in next_loop(loop, given):
                rows, columns = np.nonzero(magnitude(weights))
                if len(rows):
                    momenta = np.concatenate([given[rows], points[rows, columns][:, None]], axis=1)
                    yield from self._completed(momenta, given_weights[rows] * weights[rows, columns])
                widest = max(widest, weights.shape[1])
            done += batch
            batch = max(1, _CHUNK // widest)

    def _located(self, combinations: Sequence[Combination], outer: Array) -> Array:
        """The momenta that the combinations stand for, with shape (rows, combinations, dimension)."""
        multiples = self._arithmetic.array([[sp.Rational(n) for n in combination] for combination in combinations])
        of_loops, of_k, of_cutoff = multiples[:, :-2], multiples[:, -2:-1], multiples[:, -1:]
        fixed = of_k * self._geometry.k + of_cutoff * (self._geometry.cutoff or 0)
        return (outer[:, None] * of_loops[:, :, None]).sum(axis=2) + fixed

    def _balls(self, loop: int, outer: Array) -> Array | None:
        """The centres of the balls that the cutoff confines this loop to, if it does."""
        centres = ball_centres(self._geometry, loop)
        return self._located(centres, outer) if centres else None

    def _centres_on_line(self, loop: int, outer: Array) -> Array:
        """In rising order, with shape (rows, centres). One beyond the cutoff is moved onto it."""
        centres = self._located(self._centres[loop], outer)[..., 0]
        balls = self._balls(loop, outer)
        if balls is not None:
            lowest = balls.max(axis=1) - self._geometry.cutoff
            highest = balls.min(axis=1) + self._geometry.cutoff
            centres = np.minimum(np.maximum(centres, lowest), highest)
        return np.sort(centres, axis=1)

    def _on_line(self, loop: int, outer: Array) -> Iterator[WeightedPoints]:
        """From each centre halfway to its neighbours, and from the outermost ones to infinity."""
        centres = self._centres_on_line(loop, outer)
        radial = self._radial[loop]

        def part(points: Array, weights: Array) -> WeightedPoints:
            return WeightedPoints(points.reshape(len(outer), -1), weights.reshape(len(outer), -1))

        if centres.shape[1] > 1:
            distances, weights = radial.up_to(np.diff(centres, axis=1) / 2)
        else:
            distances = weights = centres[:, :0, None]
        parts = [part(centres[:, :-1, None] + distances, weights), part(centres[:, 1:, None] - distances, weights)]
        if self._geometry.cutoff is None:
            distances, weights = radial.without_end(np.abs(centres).max(axis=1, keepdims=True))
            parts.append(part(centres[:, :1, None] - distances, weights))
            parts.append(part(centres[:, -1:, None] + distances, weights))
        points, weights = joined(parts)
        if self._geometry.isotropic and loop == 0:
            # The integrand is even, so the positive half counts twice.
            weights = weights * 2 * (points > 0)
        yield WeightedPoints(points[..., None], weights)

    def _in_space(self, loop: int, outer: Array) -> Iterator[WeightedPoints]:
        """Polar coordinates about each centre in turn, a few directions at a time."""
        centres = self._located(self._centres[loop], outer)
        balls = self._balls(loop, outer)
        spread = norms(centres).max(axis=1, keepdims=True)
        oscillates = bool(self._geometry.oscillations[loop].frequency)
        for n in range(centres.shape[1]):
            centre, others = centres[:, n], np.delete(centres, n, axis=1)
            directions, solid_angles = self._directions(loop, outer, centre, others, confined=balls is not None)
            # With a phase, the number of radial nodes is known only after the first direction.
            batch = 1 if oscillates else max(1, _CHUNK // (len(outer) * self._nodes))
            done = 0
            while done < solid_angles.shape[1]:
                units = directions[:, done : done + batch]
                radius, weights = self._radii(loop, centre, units, balls, spread)
                points = centre[:, None, None] + units[:, :, None] * radius[..., None]
                weights = weights * solid_angles[:, done : done + batch, None] * radius ** (units.shape[-1] - 1)
                if others.shape[1]:
                    weights = _shared(weights, points, radius, others)
                yield WeightedPoints(points.reshape(len(outer), -1, units.shape[-1]), weights.reshape(len(outer), -1))
                done += batch
                batch = max(1, 2 * _CHUNK // (len(outer) * radius.shape[-1]))

    def _directions(self, loop: int, outer: Array, centre: Array, others: Array, *, confined: bool) -> WeightedPoints:
        """The directions from a centre. The polar angle has a break at each corner of the region, or at pi/2."""
        to_next = others[:, 0] - centre if others.shape[1] else centre * 0
        if confined:
            corners = lens_corners(magnitude(norms(to_next) / self._geometry.cutoff))
        else:
            corners = np.full((len(outer), 1), pi / 2)
        return self._angular.directions(loop, self._polar_axis(loop, outer, to_next), self._arithmetic.array(corners))

    def _polar_axis(self, loop: int, outer: Array, to_next: Array) -> Array:
        """Toward the next centre; or else along k, or along the first loop, or along the first coordinate."""
        if magnitude(self._geometry.k).any():
            default = self._geometry.k
        elif loop > 0:
            default = outer[:, 0]
        else:
            default = self._arithmetic.array(np.eye(self._geometry.dimension)[0])
        axis = np.where(magnitude(norms(to_next))[:, None] > 0, to_next, default)
        return axis / norms(axis)[:, None]

    def _radii(self, loop: int, centre: Array, units: Array, balls: Array | None, spread: Array) -> WeightedPoints:
        """The allowed distances from a centre along each direction, with shape (rows, directions, nodes)."""
        cutoff, radial = self._geometry.cutoff, self._radial[loop]
        start = units[..., 0] * 0
        if cutoff is None:
            distances, weights = radial.without_end(spread)
        elif balls is None:
            # Only inner loops confine this one, and no farther out than this.
            distances, weights = radial.up_to(start + 2 * len(self._geometry.lines) * cutoff)
        else:
            start, length = self._chord(centre, units, balls)
            distances, weights = radial.up_to(length)
        return WeightedPoints(start[..., None] + distances, weights)

    def _chord(self, centre: Array, units: Array, balls: Array) -> tuple[Array, Array]:
        """Along each direction from a centre, where it enters all the balls and how far it stays in them."""
        offsets = (balls - centre[:, None])[:, None]
        middle = (units[:, :, None] * offsets).sum(axis=-1)
        half = np.maximum(middle**2 - (offsets * offsets).sum(axis=-1) + self._geometry.cutoff**2, 0) ** 0.5
        start = np.maximum((middle - half).max(axis=2), 0)
        end = (middle + half).min(axis=2)
        return start, np.maximum(end - start, 0)
