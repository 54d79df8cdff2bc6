"""Gaussian noise on a grid of times, at a few positions. Row ``noise * sites + site`` of an array is one noise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import sympy as sp

from ..exact.domains import NoClosedForm
from ..exact.reading import exponentials
from ..model.cumulants import orderings
from ..model.system import Cumulant, System
from ..numeric.arithmetic import Array, Doubles
from ..numeric.networks.from_theory import matrix_function
from ..space.sites import Site
from ..theory.times import time

MAX_GRID = 6000
"""Times by noises by positions, for a kernel whose covariance matrix must be factorised whole."""


class NotPositive(ValueError):
    pass


def square_root(covariance: Array) -> Array:
    """L with L L^T = covariance: Cholesky's, or from the eigenvectors if the matrix is singular."""
    if np.iscomplexobj(covariance):
        raise NotPositive("a complex covariance cannot be sampled")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
    if values[0] < -1e-8 * abs(values).max():
        raise NotPositive("the noise cannot be sampled from its cumulants: its covariance is not positive") from None
    kept = values > 1e-14 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def cumulant_matrix(parts: Sequence[Cumulant], count: int, system: System, sites: Sequence[Site]) -> sp.ImmutableMatrix:
    """Cumulants of one rank, 1 or 2, for ``count`` members at each site."""
    rank = len(parts[0].members) if parts else 2
    matrix = sp.zeros(count * len(sites), count * len(sites) if rank == 2 else 1)
    for part, chosen in product(
        (p for c in parts for p in orderings(c, system.dimension)), product(range(len(sites)), repeat=rank)
    ):
        names = {x: at for j, site in enumerate(chosen) for x, at in zip(system.positions(j), sites[site])}
        matrix[(*(member * len(sites) + site for member, site in zip(part.members, chosen)), 0)[:2]] += (
            part.value.xreplace(names)
        )
    if matrix.has(sp.DiracDelta):
        raise ValueError("noise that is white in space cannot be sampled at a point; give it a correlation length")
    return sp.ImmutableMatrix(matrix)


def _exponentials(kernel: sp.ImmutableMatrix) -> dict[float, Array] | None:
    """The factor L for each rate, if the kernel is a sum of L L^T exp(-rate |t - s|)."""
    amplitudes: dict[float, Array] = defaultdict(lambda: np.zeros(kernel.shape))
    try:
        for entry, value in kernel.todok().items():
            for constant, powers, (later, earlier), _ in exponentials(value, (time(0), time(1)), -sp.oo):
                if any(powers) or later + earlier != 0 or not (earlier.is_nonnegative and constant.is_real):
                    return None
                amplitudes[float(earlier)][entry] += float(constant)
        symmetric = all(np.allclose(matrix, matrix.T, rtol=1e-12, atol=0) for matrix in amplitudes.values())
        return {rate: square_root(matrix) for rate, matrix in amplitudes.items()} if symmetric else None
    except (NoClosedForm, NotPositive):
        return None


class GaussianNoise:
    def __init__(self, system: System, sites: Sequence[Site], grid: Array) -> None:
        for part in system.cumulants:
            if len(part.members) > 2:
                raise ValueError(
                    f"{system.noises[part.members[0]]} is not Gaussian, and cannot be sampled from its cumulants; "
                    "pass a sampler"
                )
        self._grid, self._steps, self._size = grid, np.diff(grid), len(system.noises) * len(sites)
        mean, white, coloured = (
            cumulant_matrix(
                [part for part in system.cumulants if part.instants == instants], len(system.noises), system, sites
            )
            for instants in ((0,), (0, 0), (0, 1))
        )
        self._means = self._values(mean, grid)[:, :, :1] if mean.todok() else np.zeros((len(grid), 1, 1))
        middles = (grid[1:] + grid[:-1])[: None if white.has(time(0)) else 1] / 2
        self._white = [square_root(matrix) for matrix in self._values(white, middles)] if white.todok() else []
        self._rates, self._whole = _exponentials(coloured), None
        if self._rates is None:
            if len(grid) * self._size > MAX_GRID:
                raise ValueError(
                    f"this kernel is sampled from its whole covariance, of side {len(grid) * self._size:,}, and the "
                    f"limit is {MAX_GRID:,}; raise dt, ask for fewer positions, or pass a sampler"
                )
            blocks = self._values(coloured, grid[:, None], grid[None, :])
            self._whole = square_root(blocks.transpose(0, 2, 1, 3).reshape(len(grid) * self._size, -1))

    def _values(self, matrix: sp.ImmutableMatrix, *times: Array) -> Array:
        values = matrix_function(matrix, len(times), Doubles())(*times)
        return values if values.shape[-2:] == matrix.shape else values * np.eye(matrix.rows)

    @property
    def floats_per_sample(self) -> int:
        return self._size * (4 if self._whole is None else 2 * len(self._grid))

    def _coloured(self, rng: np.random.Generator, samples: int) -> Iterator[Array]:
        def draw(factor: Array) -> Array:
            return factor @ rng.standard_normal((factor.shape[1], samples))

        if self._whole is not None:
            yield from draw(self._whole).reshape(len(self._grid), self._size, samples)
            return
        states = {rate: draw(factor) for rate, factor in (self._rates or {}).items()}
        for step in (*self._steps, 0.0):
            yield sum(states.values(), np.zeros((self._size, 1)))
            # The AR(1) step is exact for an exponential kernel.
            for rate, factor in (self._rates or {}).items():
                states[rate] = np.exp(-rate * step) * states[rate] + draw(np.sqrt(-np.expm1(-2 * rate * step)) * factor)

    def steps(self, rng: np.random.Generator, samples: int) -> Iterator[tuple[Array, Array, Array | None]]:
        """For each step: the smooth noise at its two ends, and the white noise averaged over it."""
        smooth = (
            values + mean if mean.any() else values for values, mean in zip(self._coloured(rng, samples), self._means)
        )
        before = next(smooth)
        for n, (step, after) in enumerate(zip(self._steps, smooth)):
            factor = self._white[n % len(self._white)] / np.sqrt(step) if self._white else None
            yield before, after, None if factor is None else factor @ rng.standard_normal((factor.shape[1], samples))
            before = after
