"""The node that stands for an integral over loop momenta."""

from collections.abc import Iterator, Sequence
from math import inf, log
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ..algebra.names import bound
from ..algebra.notation import Notation
from ..algebra.theory import map_expressions
from ..exact.quotients import sample_points
from ..jobs import progress
from .accuracy import Estimate, refine
from .arithmetic import Arithmetic, Digits, magnitude
from .fallback import evaluate, settled
from .loops import Loops, Wave, loop_momentum
from .momentum_rule import Geometry, MomentumRule
from .nodes import Numerical, parameter
from .power_counting import check_convergence, check_modes
from .records import decode, encode
from .rounding import Evaluator

_MAX_WORK = 1.5e10
"""Points times the length of the integrand, in doubles, for one level: about half a minute."""
_MAX_NODES = 400
_WINDOW = bound("window")


def _scales(loops: Loops) -> tuple[float, float]:
    """From a scan along one ray: where the integrand first bends, and where it last carries weight."""
    evaluator = Evaluator(loops.variables, sp.Add(*(abs(wave.amplitude) for wave in loops.waves)))
    ray = [mpmath.mpf(0.6 + 0.37 * (i * 0.618 % 1)) for i in range(len(loops.variables))]
    lengths = 2.0 ** np.arange(-40, 41)
    lengths = lengths[lengths <= max(float(loops.cutoff), lengths[2])]
    logs = np.array(
        [float(mpmath.log(settled(evaluator, [x * n for x in ray], 1e-3) + mpmath.mpf(10) ** -320)) for n in lengths]
    )
    slopes = np.diff(np.nan_to_num(logs)) / log(2)
    bends = np.flatnonzero(np.abs(slopes - slopes[0]) > 0.7)
    small = lengths[bends[0]] * 1.5 if len(bends) else min(float(loops.cutoff), 1.0)
    weight = np.nan_to_num(logs) + len(ray) * np.log(lengths)
    heavy = lengths[np.flatnonzero(weight > weight.max() - 0.5)[-1]]
    return small, small if heavy == lengths[-1] else max(small, heavy)


def _is_isotropic(loops: Loops, k: Sequence[sp.Expr]) -> bool:
    """Whether the amplitudes are unchanged by reflections that keep k."""
    dimension, generator = len(k), np.random.default_rng(0)
    axis = np.array(k, dtype=float)
    for wave in loops.waves:
        evaluator, point = (
            Evaluator(loops.variables, wave.amplitude),
            generator.normal(size=(loops.count, dimension)) * _scales(loops)[0],
        )
        normal = generator.normal(size=dimension)
        normal -= axis * (normal @ axis) / (axis @ axis or 1)
        mirrored = point - 2 * np.outer(point @ normal, normal) / (normal @ normal)
        a, b = (settled(evaluator, list(map(mpmath.mpf, p.flat)), 1e-13) for p in (point, mirrored))
        if not abs(a - b) <= 1e-11 * abs(a) or not a:
            return False
    return True


def _phase(loops: Loops, wave: Wave, widths: Sequence[sp.Expr], averaged: bool) -> sp.Expr:
    """The wave's phase factor, damped far out by a window so smooth that the transform does not notice."""
    factors = []
    for q, r, width in zip(loops.momenta, wave.separations, widths):
        if any(r):
            length, distance = sp.sqrt(sum(x**2 for x in q)), sp.sqrt(sum(x**2 for x in r))
            turn = sp.exp(sp.I * sum(a * b for a, b in zip(q, r)))
            if averaged:
                turn = (
                    sp.besselj(0, length * distance) if len(q) == 2 else sp.sin(length * distance) / (length * distance)
                )
            factors += [turn, sp.erfc(length / width - _WINDOW) / 2 if loops.cutoff is sp.oo else 1]
    return sp.Mul(*factors)


class _Quadrature:
    def __init__(self, loops: Loops, arithmetic: Arithmetic, rtol: Any) -> None:
        self._loops, self._arithmetic, self._rtol = loops, arithmetic, rtol
        self._distances = [
            [sp.sqrt(sum(x**2 for x in wave.separations[n])) for wave in loops.waves if any(wave.separations[n])]
            for n in range(loops.count)
        ]
        turning = [n for n, distances in enumerate(self._distances) if distances]
        self._isotropic = (
            len(loops.k) > 1
            and turning in ([], [0])
            and not (turning and any(loops.k))
            and _is_isotropic(loops, loops.k)
        )
        self._scales = tuple(map(arithmetic.number, _scales(loops)))
        self._points, self._steps = 0, 1

    def _level(self, nodes: int, level: int) -> Estimate:
        loops, arithmetic = self._loops, self._arithmetic
        # The window errs by exp(-sharpness**2) on either side, and sharpens with each level so that this shows.
        sharpness = sp.Rational(round(10 * (float(-mpmath.log(self._rtol)) + 4 + 2 * level) ** 0.5), 10)
        widths = [2 * sharpness / min(distances, default=1) for distances in self._distances]
        integrand = sp.Add(*(wave.amplitude * _phase(loops, wave, widths, self._isotropic) for wave in loops.waves))
        integrand = integrand.xreplace({_WINDOW: sharpness})
        geometry = Geometry(
            loops.lines,
            arithmetic.array(loops.k),
            None if loops.cutoff is sp.oo else arithmetic.number(loops.cutoff),
            (self._scales[0], self._scales[1]),
            [arithmetic.number(max(distances, default=0)) for distances in self._distances],
            [arithmetic.number(2 * sharpness * width) for width in widths],
            self._isotropic,
        )
        evaluator = Evaluator(loops.variables, integrand)
        total, size, self._points, self._steps = 0, 0.0, 0, len(evaluator)
        for points, weights in progress(MomentumRule(geometry, nodes, arithmetic).chunks(), "loop integral"):
            flat = points.reshape(len(points), -1)
            if isinstance(arithmetic, Digits):
                values = np.array([settled(evaluator, point, arithmetic.eps, arithmetic.digits + 10) for point in flat])
            else:
                values = evaluate(evaluator, list(np.ascontiguousarray(flat.T)), max(self._rtol / 100, 1e-14), weights)
            total, size, self._points = (
                total + (values * weights).sum(),
                size + magnitude(values * weights).sum(),
                self._points + len(points),
            )
        if not np.isfinite(size):
            raise ValueError(f"the integrand of {loops.origin} is infinite or NaN at some loop momenta")
        measure = arithmetic.number((2 * sp.pi) ** -len(loops.variables))
        return Estimate(total * measure, 20 * arithmetic.eps * size * measure)

    def levels(self) -> Iterator[Estimate]:
        axes, cost = len(self._loops.variables), self._arithmetic.cost**1.4
        nodes = {1: 12, 2: 8, 3: 5}.get(axes, 3)
        for level in range(100):
            before = self._points
            yield self._level(nodes, level)
            more = max(nodes + 1, round(nodes * (1.5 if axes < 3 else 1.3)))
            growth = self._points / before if before else (more / nodes) ** axes
            if self._points * growth * self._steps * cost > _MAX_WORK * (1 if level > 1 else 4) or more > _MAX_NODES:
                return
            nodes = more


class LoopIntegral(Numerical):
    """An integral over loop momenta, each with the measure d^dq/(2 pi)^d, as a function of its parameters.

    ``evalf`` and ``lambdify``, to a relative 1e-7, evaluate it and warn where they fall short. A divergence
    raises a ValueError. ``integrand`` and ``rewrite(Integral)`` open it.
    """

    rtol = 1e-7
    print_rank = 7

    @classmethod
    def over(cls, loops: Loops) -> sp.Expr:
        """The node. An integral that diverges for ordinary values of its parameters is refused at once."""
        node = cls.of(encode(loops), [*loops.variables, *loop_momentum(0, len(loops.k))])
        for point in sample_points(node.free_symbols, 1):
            sample = map_expressions(loops, lambda expr: expr.xreplace(point))  # noqa: B023
            if sample.integrand.xreplace(dict.fromkeys(loops.variables, sp.Rational(7, 9))).is_number:
                check_convergence(sample, exponential=False)
        return node

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        loops: Loops = decode(tree.xreplace({parameter(i): value for i, value in enumerate(values)}))
        if not loops.cutoff.is_extended_positive:
            raise ValueError(f"the cutoff must be positive; got {loops.cutoff}")
        if loops.linear is not None:
            check_modes(loops.linear, loop_momentum(0, len(loops.k)), loops.cutoff)
        if loops.integrand == 0:
            return Estimate(0.0, 0.0)
        check_convergence(loops, exponential=True)
        if isinstance(arithmetic, Digits) and len(loops.variables) > 2 and loops.count > 1:
            return Estimate(0.0, inf)
        value, error = refine(_Quadrature(loops, arithmetic, rtol).levels(), rtol)
        return Estimate(value.real if abs(value.imag) <= error else value, error)

    @property
    def _loops(self) -> Loops:
        return decode(self.opened)

    @property
    def integrand(self) -> sp.Expr:
        return self._loops.integrand

    def _eval_rewrite_as_Integral(self, *args: Any, **hints: Any) -> sp.Expr:
        loops = self._loops
        if any(self.args[0].orders):
            return self
        inside = []
        for line in loops.lines if loops.cutoff is not sp.oo else ():
            momentum = (
                sum(n * p[axis] for n, p in zip(line, (*loops.momenta, loops.k))) for axis in range(len(loops.k))
            )
            inside.append(sp.Heaviside(loops.cutoff**2 - sum(p**2 for p in momentum)))
        one_line = len(loops.k) == 1 and all(sum(map(abs, line)) == 1 for line in loops.lines)
        limits = [(q, -loops.cutoff, loops.cutoff) if one_line else (q, -sp.oo, sp.oo) for q in loops.variables]
        return sp.Integral(sp.Mul(loops.integrand, *inside * (not one_line)), *limits) / (2 * sp.pi) ** len(limits)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        loops = self._loops
        if any(self.args[0].orders) or sp.Tuple(loops.cutoff, *loops.k).has(symbol):
            return super()._eval_derivative(symbol)
        waves = []
        for wave in loops.waves:
            phase = sp.Add(*(q * r for q, r in zip(loops.variables, sum(wave.separations, ()))))
            waves.append(
                wave._replace(amplitude=wave.amplitude.diff(symbol) + sp.I * phase.diff(symbol) * wave.amplitude)
            )
        if not any(wave.amplitude != 0 for wave in waves):
            return sp.S.Zero
        return self.of(encode(loops._replace(waves=tuple(waves))), [*loops.variables, *loop_momentum(0, len(loops.k))])

    def latex_measure(self, notation: Notation) -> str:
        loops = self._loops
        power = "" if len(loops.k) == 1 else f"^{{{len(loops.k)}}}"
        below = "" if loops.cutoff is sp.oo else f"_{{|p| < {notation._print(loops.cutoff)}}}"
        volume = rf"(2 \pi){power}" if power else r"2 \pi"
        measures = (rf"\frac{{\mathrm{{d}}{power}q_{{{n + 1}}}}}{{{volume}}}" for n in range(loops.count))
        return rf"\int{below} " + r"\, ".join(measures)

    def _formula(self, printer: Any) -> str:
        notation = Notation.of(printer)
        return rf"{self.latex_measure(notation)}\, {notation.parenthesize(self.integrand, 50, strict=True)}"

    def _sympystr(self, printer: Any) -> str:
        loops = self._loops
        if any(self.args[0].orders):
            return super()._sympystr(printer)
        cutoff = "" if loops.cutoff is sp.oo else f", cutoff={printer._print(loops.cutoff)}"
        return f"LoopIntegral({printer._print(loops.integrand)}, {', '.join(map(printer._print, loops.variables))}{cutoff})"
