"""The equations solved directly, for many realisations of the noise at once."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import ceil
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..jobs import progress
from ..model.fluctuations import averaged_drifts
from ..model.printing import given_functions, parameters
from ..model.system import System, Variable, variables
from ..numeric.arithmetic import Array, Doubles
from ..parsing.observables import Insertion, insertion
from ..precision import evalf
from ..space.sites import Site
from ..theory.times import time
from .noise import GaussianNoise, cumulant_matrix, square_root

_BATCH = 4096
_BATCH_FLOATS = 2**24
_FIRST_RELAXATIONS = 8
_DOUBLINGS = 9
_PILOTS = 256
_RUNAWAY = 1e100


class Simulation(NamedTuple):
    """Arrays with the shape of ``times``; for a list of observables, with one more axis in front."""

    mean: Any
    error: Any
    """The standard error of the mean. The bias of the time step is not in it."""


def _check_system(system: System) -> None:
    if any(any(variable.jet) for variable in variables(sp.Tuple(*system.drifts))):
        raise ValueError("derivatives in space cannot be simulated; type the equations of a lattice instead")
    if missing := parameters(system) | {f for f in given_functions(system) if not hasattr(f, "_imp_")}:
        raise ValueError(f"a simulation needs a value for {', '.join(sorted(map(str, missing)))}; use model.subs")
    for part in system.initial:
        if len(part.members) > 2:
            raise ValueError("initial values that are not Gaussian cannot be sampled from their cumulants")
    white = {m for part in system.cumulants for m, i in zip(part.members, part.instants) if part.instants.count(i) > 1}
    noises = [Variable(member, system.no_jet, True).symbol for member in white]
    for drift in system.drifts:
        if any(drift.diff(a, b) != 0 for a in noises for b in noises):
            raise ValueError(f"{system.shown(drift)} is not linear in the white noise")


def _fields(exprs: Sequence[sp.Expr], system: System) -> dict[sp.Expr, Insertion]:
    found, stack = {}, list(exprs)
    while stack:
        expr = stack.pop()
        if (one := insertion(expr, system)) is not None:
            if any(one.variable.jet) or not sp.Tuple(*one.site).free_symbols == set():
                raise ValueError(f"a simulation needs {expr} at a numeric position, and without derivatives in space")
            found[expr] = one
        elif isinstance(expr, sp.Integral):
            raise ValueError(
                f"{expr} cannot be simulated as it stands; make it a field, whose derivative is the integrand"
            )
        elif isinstance(expr, AppliedUndef) and not hasattr(expr, "_imp_"):
            raise ValueError(f"unknown field {expr.func} in the observable")
        else:
            stack += expr.args
    return dict(sorted(found.items(), key=str))


def _burn_in(system: System, sites: Sequence[Site], earliest: float, dt: float, sampler: Any) -> float:
    """A time over which the state forgets itself: two runs with one noise and different starts come to agree."""
    state = [system.state(a) for a in range(system.size)]
    origin = {**dict.fromkeys(state, sp.S.Zero), time(0): sp.Float(earliest)}
    linear = sp.Matrix(averaged_drifts(system)).jacobian(state).xreplace(origin)
    matrices = np.array([evalf(linear.xreplace(dict(zip(system.positions(0), site)))) for site in sites], dtype=complex)
    slowest = -np.linalg.eigvals(np.nan_to_num(matrices)).real.max()
    span = _FIRST_RELAXATIONS / slowest if slowest > 1e-9 else 1000 * dt
    for _ in range(_DOUBLINGS):
        grid, marks = _grid(np.array([earliest]), earliest - span, dt)
        stepper = _Stepper(system, sites, grid, sampler)
        with np.errstate(all="ignore"):
            (fresh,) = stepper.run(np.random.default_rng(0), _PILOTS, marks)
            (settled,) = stepper.run(np.random.default_rng(0), _PILOTS, marks, np.roll(fresh, 1, axis=-1))
        sound = (abs(fresh) + abs(settled) < _RUNAWAY).all(axis=(0, 1))
        if slowest < 0 and not (sound.all() and fresh.any()):
            raise ValueError(
                "a stationary run starts at zero, where these equations are unstable, and it sticks there or runs "
                "away; simulate model.about(...) a stable fixed point, or give a finite start"
            )
        if not sound.any():
            break
        pairs = [(fresh[..., sound] ** n, settled[..., sound] ** n) for n in (1, 2)]
        # Where the two never meet, as in a double well, their first two moments must still agree.
        if all(
            np.all(abs((a - b).mean(-1)) <= 3 * (a - b).std(-1) / sound.sum() ** 0.5 + 1e-4 * abs(b).mean(-1))
            for a, b in pairs
        ):
            return 2 * span
        span *= 2
    raise ValueError("the simulation does not settle into a stationary state; give a finite start")


class _Stepper:
    def __init__(self, system: System, sites: Sequence[Site], grid: Array, sampler: Callable[..., Any] | None) -> None:
        self._system, self._grid, self._sampler, self._sites = system, grid, sampler, sites
        self._positions = np.array(sites, dtype=float).reshape(len(sites), system.dimension)
        noises = [Variable(n, system.no_jet, True).symbol for n in range(len(system.noises))]
        self._drift = Doubles().function(
            [time(0), *system.positions(0), *map(system.state, range(system.size)), *noises], system.drifts
        )
        self._noise = GaussianNoise(system, sites, grid) if sampler is None else None
        mean, covariance = ([part for part in system.initial if len(part.members) == rank] for rank in (1, 2))
        self._mean = Doubles().array(cumulant_matrix(mean, system.size, system, sites).tolist())[:, :1]
        self._spread = square_root(Doubles().array(cumulant_matrix(covariance, system.size, system, sites).tolist()))
        multiplies = any(
            variables(drift.diff(noise)) or drift.diff(noise).has(time(0))
            for drift in system.drifts
            for noise in noises
        )
        self._ito = multiplies and not system.stratonovich
        self.floats_per_sample = self._noise.floats_per_sample if self._noise else len(grid) * len(noises) * len(sites)

    def _steps(self, rng: np.random.Generator, samples: int) -> Iterator[tuple[Array, Array, Array | None]]:
        if self._noise is not None:
            return self._noise.steps(rng, samples)
        assert self._sampler is not None
        shape = (len(self._grid) - 1, len(self._system.noises), len(self._sites), samples)
        values = Doubles().array(self._sampler(rng, self._grid.copy(), self._positions.copy(), samples))
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(f"the sampler must give finite numbers of shape {shape}; got {values.shape}")
        quiet = np.zeros((shape[1] * shape[2], 1))
        return ((quiet, quiet, step.reshape(-1, samples)) for step in values)

    def _slope(self, t: float, state: Array, noise: Array) -> Array:
        split = noise.reshape(len(self._system.noises), len(self._sites), noise.shape[-1])
        return np.stack(
            np.broadcast_arrays(state[0], *self._drift(np.float64(t), *self._positions.T[:, :, None], *state, *split))[
                1:
            ]
        )

    def run(self, rng: np.random.Generator, samples: int, marks: Sequence[int], initial: Array | None = None) -> Array:
        """The state at those points of the grid: (marks, components, sites, samples)."""
        state = self._mean + self._spread @ rng.standard_normal((self._spread.shape[1], samples))
        state = state.reshape(self._system.size, len(self._sites), samples) if initial is None else initial
        kept, wanted = [state] * (0 in marks), set(marks)
        for n, ((t, later), (before, after, white)) in enumerate(
            zip(pairwise(self._grid), self._steps(rng, samples)), 1
        ):
            first = self._slope(t, state, before if white is None else before + white)
            guess = state + (later - t) * first
            if white is not None and self._ito:
                # Ito's rule takes the white noise's factor at the beginning of the step.
                second = self._slope(later, guess, after) + first - self._slope(t, state, before)
            else:
                second = self._slope(later, guess, after if white is None else after + white)
            state = state + (later - t) / 2 * (first + second)
            if n in wanted:
                kept.append(state)
        return np.array(kept)


def _grid(moments: Array, first: float, dt: float) -> tuple[Array, list[int]]:
    """Steps of at most dt that pass through the moments, and where those are."""
    limits.STEPS.check(float((moments[-1] - first) / dt), f"a run from {first:g} to {moments[-1]:g} with dt = {dt:g}")
    pieces = [np.linspace(a, b, ceil((b - a) / dt * (1 - 1e-12)) + 1)[1:] for a, b in pairwise([first, *moments])]
    return np.concatenate([[first], *pieces]), np.cumsum([len(piece) for piece in pieces]).tolist()


def simulate(
    system: System,
    exprs: Sequence[sp.Expr],
    times: Any,
    samples: int,
    dt: float,
    seed: int | None,
    sampler: Any,
    runaway: str,
) -> Simulation:
    _check_system(system)
    limits.SAMPLES.check(samples)
    if runaway not in ("raise", "warn"):
        raise ValueError(f"runaway must be 'raise' or 'warn'; got {runaway!r}")
    fields, asked = _fields(exprs, system), np.asarray(times, dtype=float)
    clock = sorted(sp.Tuple(*exprs).free_symbols, key=str) or [sp.Dummy()]
    if len(clock) > 1 or not fields or not asked.size or not np.isfinite(asked).all():
        raise ValueError(
            f"a simulation needs finite times, and fields with at most one symbol, for time; got {exprs} at {times}"
        )
    at = np.array(
        np.broadcast_arrays(
            asked.ravel(), *Doubles().function(clock, [one.time for one in fields.values()])(asked.ravel())
        )[1:]
    )
    moments, sites = np.unique(at), sorted({one.site for one in fields.values()})
    if not isinstance(dt, Real) or not dt > 0:
        raise ValueError(f"dt must be a positive number; got {dt!r}")
    first = moments[0] - _burn_in(system, sites, moments[0], dt, sampler) if system.stationary else float(system.start)
    if moments[0] < first:
        raise ValueError(f"the time {moments[0]:g} is before the start, {system.start}")
    grid, marks = _grid(moments, first, dt)
    limits.SAMPLE_STEPS.check(samples * len(grid))
    stepper, stand_ins = _Stepper(system, sites, grid, sampler), [sp.Dummy() for _ in fields]
    observe = Doubles().function([*clock, *stand_ins], [expr.xreplace(dict(zip(fields, stand_ins))) for expr in exprs])
    floats = stepper.floats_per_sample + len(marks) * system.size * len(sites) + at.size + 2 * len(exprs) * asked.size
    batch, rng = max(1, min(_BATCH, _BATCH_FLOATS // floats)), np.random.default_rng(seed)
    count, mean, squares = 0, np.zeros((len(exprs), asked.size)), np.zeros((len(exprs), asked.size))
    for done in progress(range(0, samples, batch), "simulating"):
        with np.errstate(all="ignore"):
            states = stepper.run(rng, min(batch, samples - done), marks)
        sound = (abs(states) < _RUNAWAY).all(axis=(0, 1, 2))
        if runaway == "raise" and not sound.all():
            raise ValueError(
                f"{(~sound).sum()} of the first {done + len(sound)} trajectories ran away. Lower dt if the equations "
                "are stable; if they are not, runaway='warn' averages over those that stay"
            )
        if not sound.any():
            continue
        inputs = [
            states[np.searchsorted(moments, row), one.variable.number, sites.index(one.site)][:, sound]
            for row, one in zip(at, fields.values())
        ]
        values = np.stack(np.broadcast_arrays(inputs[0], *observe(asked.reshape(-1, 1), *inputs))[1:])
        if not np.isfinite(values).all():
            raise ValueError("the observable is NaN or infinite on some trajectories")
        # Batches are merged by Chan's formula, which does not cancel.
        shift, total = values.mean(axis=-1) - mean, count + sound.sum()
        squares += values.var(axis=-1) * sound.sum() + abs(shift) ** 2 * count * sound.sum() / total
        mean, count = mean + shift * sound.sum() / total, total
    if count < 2:
        raise ValueError(f"{samples - count} of {samples} trajectories ran away, which leaves nothing to average")
    if count < samples:
        warnings.warn(
            f"{samples - count} of {samples} trajectories ran away; the means are over the rest, and biased",
            RuntimeWarning,
            stacklevel=3,
        )
    shape = (len(exprs), *asked.shape)
    return Simulation(mean.reshape(shape), np.sqrt(squares / (count * (count - 1))).reshape(shape))
