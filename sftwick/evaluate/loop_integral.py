"""The node that stands for an integral over loop momenta."""

from collections.abc import Sequence
from math import inf
from typing import Any

import sympy as sp

from ..algebra.notation import Notation
from ..exact.quotients import sample_points
from ..loops.anisotropy import rounded_out
from ..loops.integrand import LoopIntegrand, loop_momentum
from ..loops.power_counting import check_convergence
from ..loops.quadrature import LoopQuadrature
from ..numeric.accuracy import Estimate, refine
from ..numeric.arithmetic import Arithmetic, Digits
from ..numeric.stability import check_stable
from ..theory.traversal import map_expressions
from .nodes import Numerical
from .recipe import parameter
from .records import decode, encode


class LoopIntegral(Numerical):
    """An integral over loop momenta, each with the measure d^dq/(2 pi)^d, as a function of its parameters.

    ``evalf`` and ``lambdify``, to a relative 1e-7, evaluate it and warn where they fall short. A divergence
    raises a ValueError. ``integrand`` and ``rewrite(Integral)`` open it.
    """

    rtol = 1e-7
    print_rank = 7

    @classmethod
    def over(cls, loops: LoopIntegrand) -> sp.Expr:
        """The node. An integral that diverges for ordinary values of its parameters is refused at once."""
        node = cls.of(encode(loops._replace(origin="")), [*loops.variables, *loop_momentum(0, len(loops.k))])
        for point in sample_points(node.free_symbols, 1):
            sample = map_expressions(loops, lambda expr: expr.xreplace(point))  # noqa: B023
            if sample.integrand.xreplace(dict.fromkeys(loops.variables, sp.Rational(7, 9))).is_number:
                check_convergence(sample, exponential=False)
        return node

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        loops: LoopIntegrand = decode(tree.xreplace({parameter(i): value for i, value in enumerate(values)}))
        if not loops.cutoff.is_extended_positive:
            raise ValueError(f"the cutoff must be positive; got {loops.cutoff}")
        if loops.linear is not None:
            check_stable(loops.linear, loop_momentum(0, len(loops.k)), loops.cutoff)
        if loops.integrand == 0:
            return Estimate(0.0, 0.0)
        check_convergence(loops, exponential=True)
        if isinstance(arithmetic, Digits) and len(loops.variables) > 2 and loops.count > 1:
            return Estimate(0.0, inf)
        loops, jacobian = rounded_out(loops)
        quadrature = LoopQuadrature(loops, arithmetic, rtol)
        value, error = (arithmetic.number(jacobian) * part for part in refine(quadrature.levels(), rtol))
        return Estimate(value.real if abs(value.imag) <= error else value, error if quadrature.sees_peaks else inf)

    @property
    def _loops(self) -> LoopIntegrand:
        return decode(self.opened)

    @property
    def integrand(self) -> sp.Expr:
        return self._loops.integrand

    def _eval_rewrite_as_Integral(self, *args: Any, **hints: Any) -> sp.Expr:
        loops = self._loops
        if any(self.recipe.orders):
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
        if any(self.recipe.orders) or sp.Tuple(loops.cutoff, *loops.k).has(symbol):
            return super()._eval_derivative(symbol)
        waves = []
        for wave in loops.waves:
            phase = loops.phase(wave)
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
        return rf"\int{below} " + "".join(measure + r"\, " for measure in measures)

    def _formula(self, printer: Any) -> str:
        notation = Notation.of(printer)
        return self.latex_measure(notation) + notation.factor(self.integrand)

    def _sympystr(self, printer: Any) -> str:
        loops = self._loops
        if any(self.recipe.orders):
            return super()._sympystr(printer)
        cutoff = "" if loops.cutoff is sp.oo else f", cutoff={printer._print(loops.cutoff)}"
        return f"LoopIntegral({', '.join(map(printer._print, [loops.integrand, *loops.variables]))}{cutoff})"
