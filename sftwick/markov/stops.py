"""The times at which a solver must stop, lest it step over a jump or a pulse in its coefficients."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, pairwise

import numpy as np
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

from ..aliases import Array
from ..exact.domains import NoClosedForm
from ..exact.reading import exponentials
from ..numeric.arithmetic import Doubles
from ..numeric.grids.features import cuts_at_features
from ..theory.times import time

_GRID = 2**15
_SCALES_BETWEEN_STOPS = 16
_MAX_STOPS = 2000


def is_exponential_polynomial(expr: sp.Expr) -> bool:
    with suppress(NoClosedForm):
        exponentials(expr, (time(0),), -sp.oo)
        return True
    return False


def _switches(exprs: Sequence[sp.Expr]) -> Iterator[sp.Expr]:
    """Functions of the time alone that are zero at each step and kink, the inner ones first."""
    for part in sp.postorder_traversal(sp.Tuple(*exprs)):
        if isinstance(part, sp.Heaviside | sp.sign | sp.Abs):
            found = [part.args[0]]
        elif isinstance(part, sp.Min | sp.Max | sp.Rel):
            found = [first - second for first, second in combinations(part.args, 2)]
        elif isinstance(part, sp.floor | sp.ceiling | sp.frac | sp.Mod):
            found = [sp.sin(sp.pi * part.args[0] / (part.args[1] if isinstance(part, sp.Mod) else 1))]
        else:
            continue
        yield from (switch for switch in found if switch.free_symbols == {time(0)})


def _zeros(switch: sp.Expr, grid: Array) -> list[float]:
    if (slope := switch.diff(time(0))).is_number and slope != 0:
        return [float(-switch.subs(time(0), 0) / slope)]
    compiled = Doubles().function([time(0)], [switch])

    def function(t: Array) -> Array:
        return np.real(compiled(np.float64(t))[0])

    # Two zeros may lie between two points, about an extremum.
    values = function(grid)
    sizes, bends = np.abs(values), np.abs(np.diff(values, 2))
    dips = 1 + np.flatnonzero((sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:])) & (sizes[1:-1] < bends))
    extrema = [
        minimize_scalar(
            lambda t, n=n: np.sign(values[n]) * function(t), bounds=grid[[n - 1, n + 1]], options={"xatol": 0}
        ).x
        for n in dips
    ]
    grid = np.union1d(grid, extrema)
    signs = np.sign(function(grid))
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    touching = grid[1:-1][(signs[1:-1] == 0) & ((signs[:-2] != 0) | (signs[2:] != 0))]
    return [*touching, *(brentq(function, grid[n], grid[n + 1], xtol=1e-300, maxiter=1200) for n in crossings)]


def switching_times(exprs: Sequence[sp.Expr], begin: float, end: float) -> list[float]:
    """Those between two times, and these two."""
    times = np.array([begin, end])
    for switch in dict.fromkeys(_switches(exprs)):
        # An outer condition may hold just beside the jump of an inner function.
        beside = np.concatenate([times + shift * (end - begin) for shift in (-1e-12, 1e-12)]).clip(begin, end)
        zeros = np.array(_zeros(switch, np.union1d(np.linspace(begin, end, _GRID), beside)))
        times = np.union1d(times, zeros[(begin < zeros) & (zeros < end)])
    return times.tolist()


def stops_at_pulses(function: Callable[[Array], Array], stops: Sequence[float]) -> list[float]:
    """More stops, for a function that gives an array of shape (times, entries).

    A lone pulse gets its own. A train of them gets evenly spaced ones, a few of its shortest scales apart.
    """
    stops = sorted({*stops, *map(float, cuts_at_features(function, stops, Doubles()))})
    span = stops[-1] - stops[0]
    grids = [np.linspace(low, high, 18 + int(_GRID * (high - low) / span))[1:-1] for low, high in pairwise(stops)]
    samples = [np.nan_to_num(function(grid), posinf=0, neginf=0) for grid in grids]
    largest = np.max([np.abs(values).max(axis=0) for values in samples], axis=0).clip(np.finfo(float).tiny)
    for (low, high), grid, values in zip(pairwise(stops.copy()), grids, samples):
        # Roughly the stretch over the shortest time in which some entry changes by its own size.
        scales = (np.abs(np.diff(values, axis=0)) / largest).max() * len(grid)
        stops += np.linspace(low, high, 2 + min(int(scales / _SCALES_BETWEEN_STOPS), _MAX_STOPS))[1:-1].tolist()
    return sorted(stops)
