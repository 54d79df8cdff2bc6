"""Quadrature rules: points in the unit cube, mapped onto an ordered sector of times.

A rule gives, for a dimension and a level, chunks of coordinates and weights that broadcast against each other.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import ceil
from typing import NamedTuple

import numpy as np

from ..arithmetic import Arithmetic, Array
from .network import Epochs

SCRAMBLINGS = 16
"""Independent copies of a Sobol sequence, whose scatter gives the error."""


class Chunk(NamedTuple):
    coordinates: list[Array]
    weights: list[Array]
    sampled: bool = False


def gauss_nodes(dimension: int, level: int) -> int:
    """Nodes along each axis. Few dimensions start with more, lest a narrow feature go unseen."""
    count = {1: 24, 2: 12, 3: 7}.get(dimension, 5 if dimension == 4 else 3)
    for _ in range(level):
        count = max(count + 1, round(count * (1.4 if dimension < 3 else 1.27)))
    return count


def gauss(dimension: int, count: int, most: int, arithmetic: Arithmetic) -> Iterator[Chunk]:
    """The product of Gauss-Legendre rules, at most about ``most`` points at a time."""
    nodes, weights = arithmetic.gauss(count)
    steps = [min(count, max(1, most // count ** (dimension - 1 - axis))) for axis in range(dimension)]
    for starts in product(*(range(0, count, step) for step in steps)):
        cuts = [
            (None,) * (1 + k) + (slice(a, a + n),) + (None,) * (dimension - 1 - k)
            for k, (a, n) in enumerate(zip(starts, steps))
        ]
        yield Chunk([nodes[cut] for cut in cuts], [weights[cut] for cut in cuts])


def sobol(dimension: int, count: int, most: int, seed: np.random.SeedSequence) -> Iterator[Chunk]:
    """``count`` scrambled Sobol points, a power of two."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, seed=np.random.default_rng(seed.generate_state(4))).random(count)
    for part in np.array_split(points, ceil(count / most)):
        columns = [column.reshape(-1, *(1,) * dimension) for column in part.T]
        yield Chunk(
            columns, [np.full((1,) * (1 + dimension), 1 / count if k == 0 else 1.0) for k in range(dimension)], True
        )


def onto_sector(chunk: Chunk, layout: Epochs, fixed: Sequence[Array], scale: Array, arithmetic: Arithmetic) -> Chunk:
    """Each time runs back from the one after it, with nodes that thin out as a decay on that scale does.

    Gauss nodes do best with a density of 1/(scale + gap), and samples with its square.
    """
    times: list[Array] = []
    weights = []
    for k, (epoch, x, weight) in enumerate(zip(layout, chunk.coordinates, chunk.weights)):
        upper = times[-1] if k and layout[k - 1] == epoch else np.reshape(fixed[epoch + 1], (1,) * x.ndim)
        length = upper - fixed[epoch]
        if chunk.sampled:
            gap = length * x / (1 + length * (1 - x) / scale)
            slope = (gap + scale) ** 2 * length / (scale * (scale + length))
        else:
            stretch = arithmetic.log1p(length / scale)
            gap = arithmetic.expm1(x * stretch) * scale
            slope = (gap + scale) * stretch
        times.append(upper - gap)
        weights.append(slope * weight)
    return Chunk(times, weights)
