"""Rules for the direction from a centre, in two and three dimensions.

    direction = axis cos(theta) + across sin(theta),

where ``across`` is a unit vector normal to the axis. The polar angle theta has Gauss rules, and the azimuth equal
steps. An angle that an isotropic integrand cannot depend on gets a single node.
"""

from math import ceil

import numpy as np
import sympy as sp

from ..aliases import Array, Scalar
from ..numeric.arithmetic import Arithmetic, magnitude
from .geometry import Geometry, WeightedPoints, norms


def lens_corners(distances: Array) -> Array:
    """From the centre of one unit ball, the angles of its rim with another, and of the tangent if that is inside."""
    rim = np.arccos(np.clip(distances / 2, 0, 1))
    tangent_is_inside = (distances > 1) & (distances < 2**0.5)
    tangent = np.arcsin(1 / np.maximum(distances, 1))
    return np.stack([rim, np.where(tangent_is_inside, tangent, rim)], axis=1)


class AngularRule:
    """The rules for all loops. The first axis of each array runs over the momenta of the outer loops."""

    def __init__(self, geometry: Geometry, nodes: int, arithmetic: Arithmetic) -> None:
        self._geometry = geometry
        self._nodes = nodes
        self._arithmetic = arithmetic
        self._pi = arithmetic.number(sp.pi)
        angle = sp.Dummy()
        self._cos_sin = arithmetic.function([angle], [sp.cos(angle), sp.sin(angle)])

    def directions(self, loop: int, axis: Array, corners: Array) -> WeightedPoints:
        """Unit vectors about an axis, with breaks in the polar angle at ``corners``, and their solid angles."""
        dimension = self._geometry.dimension
        n_references = self._reference_directions(loop)
        if not n_references:
            whole_sphere = 2 * (dimension - 1) * self._pi
            return WeightedPoints(axis[:, None], np.full((len(axis), 1), whole_sphere))
        n_polar = self._polar_nodes(loop)
        polar, weights = self._polar_angles(corners, n_polar)
        cos, sin = self._cos_sin(polar)
        if dimension == 2:
            across, share = self._sides(axis, 1 if n_references == 1 else 2)
        else:
            across, share = self._azimuths(axis, 1 if n_references == 1 else 2 * n_polar)
            weights = weights * sin
        units = axis[:, None, None] * cos[:, :, None, None] + across[:, None] * sin[:, :, None, None]
        solid_angles = np.repeat(weights * share, across.shape[1], axis=1)
        return WeightedPoints(units.reshape(len(axis), -1, dimension), solid_angles)

    def _reference_directions(self, loop: int) -> int:
        """How many directions the integrand can tell this loop's from: if isotropic, k and the outer loops."""
        geometry = self._geometry
        if not geometry.isotropic:
            return geometry.dimension
        return loop + 1 if magnitude(geometry.k).any() else loop

    def _polar_nodes(self, loop: int) -> int:
        """More, the more often the phase turns around the outermost circle."""
        oscillation = self._geometry.oscillations[loop]
        turns = float(oscillation.frequency * (self._geometry.cutoff or oscillation.reach)) / 2
        return ceil((self._nodes + 2) * (1 + turns / 8) / 1.5)

    def _polar_angles(self, corners: Array, count: int) -> WeightedPoints:
        """A Gauss rule between each two of zero, the corners, and pi."""
        x, w = self._arithmetic.gauss(count)
        zero = corners[:, :1] * 0
        edges = np.concatenate([zero, corners, zero + self._pi], axis=1)
        widths = np.diff(edges)[:, :, None]
        angles = edges[:, :-1, None] + widths * x
        return WeightedPoints(angles.reshape(len(corners), -1), (widths * w).reshape(len(corners), -1))

    def _sides(self, axis: Array, count: int) -> tuple[Array, Scalar]:
        """In the plane: the normals on one side of the axis or on both, and the weight of each."""
        normal = np.stack([-axis[:, 1], axis[:, 0]], axis=-1)
        signs = self._arithmetic.array([[1], [-1]][:count])
        return normal[:, None] * signs, self._arithmetic.number(2) / count

    def _azimuths(self, axis: Array, count: int) -> tuple[Array, Scalar]:
        """In space: normals at equal steps around the axis, and the weight of each."""
        least_aligned = self._arithmetic.array(np.eye(3))[magnitude(axis).argmin(axis=1)]
        first = np.cross(axis, least_aligned)
        first = first / norms(first)[:, None]
        second = np.cross(axis, first)
        step = 2 * self._pi / count
        cos, sin = self._cos_sin(self._arithmetic.array(np.arange(count) + 0.5) * step)
        return first[:, None] * cos[:, None] + second[:, None] * sin[:, None], step
