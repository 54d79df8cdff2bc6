"""Gauss rules for the integral of d^d q / (2 pi)^d, in one to three dimensions.

Each returns momenta and weights for HALF of the region, with the weights of that half. The caller has the other
half by symmetry. ``nodes`` is about the number of nodes along each coordinate, and ``cutoff`` may be infinite.
"""

from functools import cache

import numpy as np
from scipy.linalg import null_space
from scipy.special import erfc

legendre_rule = cache(np.polynomial.legendre.leggauss)


def gauss(low, high, nodes):
    points, weights = legendre_rule(nodes)
    return low + (high - low) * (points + 1) / 2, (high - low) * weights / 2


def outward(end, nodes, scale=1.5):
    """From 0 to ``end``, which may be infinite or a column of ends, with half of the nodes below the scale."""
    points, weights = gauss(0, 1, nodes)
    denominator = (1 - points) / scale + points / end
    return points / denominator, weights / (scale * denominator**2)


def _revolved(axis, along, across, areas, nodes):
    """Turn a rule on the half plane (along, across > 0) about a unit vector."""
    normals = null_space(axis[None]).T
    along, across, areas = along.ravel(), across.ravel(), areas.ravel()
    if len(axis) == 2:
        directions, weights = np.array([normals[0], -normals[0]]), areas
    else:
        angles = np.pi * (np.arange(2 * nodes) + 0.5) / nodes
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ normals
        weights = areas * across * np.pi / nodes
    momenta = along[:, None, None] * axis + across[:, None, None] * directions
    return momenta.reshape(-1, len(axis)), np.repeat(weights, len(directions)) / (2 * np.pi) ** len(axis)


def _half_ball(axis, radii, widths, polar_nodes, nodes):
    if len(axis) == 1:
        return radii[:, None] * axis, widths / (2 * np.pi)
    angles, arcs = gauss(0, np.pi / 2, polar_nodes)
    along, across = np.outer(np.cos(angles), radii), np.outer(np.sin(angles), radii)
    return _revolved(axis, along, across, np.outer(arcs, radii * widths), nodes)


def one_line(dimension, cutoff, nodes):
    """For |q| < cutoff. The other half is -q."""
    return _half_ball(np.eye(dimension)[0], *outward(cutoff, nodes), nodes, nodes)


def oscillating(separation, diffusion, nodes):
    """For all q, and an integrand that carries exp(i q separation) and need not decay. The other half is -q.

    A smooth edge, many periods out, hardly changes a Fourier transform away from zero separation. The edge is
    round where the matrix ``diffusion`` is, and moves out with the nodes, so that refining tests it too.
    """
    stretch = np.linalg.inv(np.linalg.cholesky(diffusion))
    distance = np.linalg.norm(stretch @ separation)
    blur = 8 + nodes // 4
    near = outward(6 / distance, nodes)
    far = gauss(6 / distance, 12 * blur / distance, 3 * blur + nodes + 10)
    radii, widths = np.concatenate([near, far], axis=1)
    edge = erfc(radii * distance / blur - 6) / 2
    momenta, weights = _half_ball(stretch @ separation / distance, radii, widths * edge, 3 * blur + nodes, nodes)
    return momenta @ stretch, weights * np.linalg.det(stretch)


def two_lines(k, cutoff, nodes):
    """For |q| and |k - q| below the cutoff, as |k| must be. The other half is k - q."""
    length = np.linalg.norm(k)
    if not length:
        return one_line(len(k), cutoff, nodes)
    axis, focus = k / length, length / 2
    if len(k) == 1:
        ahead, ahead_widths = outward(focus, nodes)
        behind, behind_widths = outward(cutoff - length, nodes, scale=np.sqrt(1 + length))
        along = np.concatenate([ahead, -behind])
        return along[:, None] * axis, np.concatenate([ahead_widths, behind_widths]) / (2 * np.pi)
    # Ellipses with foci at 0 and k, on which |k - q| = major + focus cos(angle).
    angles, arcs = gauss(0, np.pi / 2, nodes)
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    minor, widths = outward(np.sqrt((cutoff - focus * cos) ** 2 - focus**2), nodes, scale=np.sqrt(length))
    major = np.hypot(minor, focus)
    areas = (minor**2 + (focus * sin) ** 2) / major * widths * arcs[:, None]
    return _revolved(axis, focus - major * cos, minor * sin, areas, nodes)
