"""``lambdify`` that is safe from cancellation, overflow and long sums."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.names import as_argument, as_expression
from ..algebra.propagators import Propagator
from ..jobs import check_n_jobs
from ..numeric.accuracy import Estimate, check_tolerance, warn_unless_within
from ..numeric.arithmetic import Array, Doubles
from ..numeric.fallback import evaluate
from ..numeric.rounding import Evaluator
from .nodes import Numerical

_ROUNDING_RTOL = 1e-11
_TIGHTEST_RTOL = 1e-12


def _outermost_nodes(expr: sp.Basic) -> Iterable[Numerical]:
    seen, stack = set(), [expr]
    while stack:
        item = stack.pop()
        if isinstance(item, Numerical):
            yield item
        elif item not in seen:
            seen.add(item)
            stack += item.args


class _Function:
    """One expression. Its numerical nodes are computed first, and then enter as further arguments."""

    def __init__(self, arguments: Sequence[sp.Symbol], expr: sp.Expr, rtol: float | None, n_jobs: int) -> None:
        self._nodes = sorted(set(_outermost_nodes(expr)), key=sp.default_sort_key)
        self._inputs = [[_Function(arguments, value, rtol, n_jobs) for value in node.values] for node in self._nodes]
        stand_ins = [sp.Dummy() for _ in self._nodes]
        self._evaluator = Evaluator([*arguments, *stand_ins], expr.xreplace(dict(zip(self._nodes, stand_ins))))
        self._rtol, self._n_jobs = rtol or max((node.rtol for node in self._nodes), default=_ROUNDING_RTOL), n_jobs

    def _estimate(self, arrays: Sequence[Array], rtol: float) -> Estimate:
        parts = [
            node.estimates(node.recipe.as_of_now(), [argument(arrays) for argument in inputs], rtol, self._n_jobs)
            for node, inputs in zip(self._nodes, self._inputs)
        ]
        values, rounding = [part.value for part in parts], min(_ROUNDING_RTOL, self._rtol)
        value = evaluate(self._evaluator, [*arrays, *values], rounding)
        error = np.zeros(value.shape)
        for i, part in enumerate(parts):
            unknown = ~np.isfinite(part.error)
            moved = [*values[:i], part.value + np.where(unknown, 0, part.error), *values[i + 1 :]]
            error += np.where(unknown, np.inf, abs(evaluate(self._evaluator, [*arrays, *moved], rounding) - value))
        return Estimate(value, error)

    def __call__(self, arrays: Sequence[Array]) -> Array:
        value, error = self._estimate(arrays, self._rtol / 2)
        if not self._nodes or not value.size:
            return value
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(error / (self._rtol * abs(value)), nan=0, posinf=np.inf)
        if len(self._nodes) > 1 and 1 < excess.max() < self._rtol / _TIGHTEST_RTOL:
            value, error = self._estimate(arrays, self._rtol / (4 * excess.max()))
        worst = np.argmax(error - self._rtol * abs(value))
        warn_unless_within(Estimate(value.flat[worst], error.flat[worst]), self._rtol, "the integral")
        return value


@dataclass(frozen=True, eq=False, repr=False)
class _Lambdified:
    """An array of expressions as one function. Unlike a closure, it pickles."""

    arguments: tuple[sp.Basic, ...]
    entries: Sequence[_Function]
    shape: tuple[int, ...]

    # Callers such as scipy's curve_fit and matplotlib expect a function to have a name.
    __name__ = "lambdified"

    def __call__(self, *values: Any) -> Any:
        if len(values) != len(self.arguments):
            raise TypeError(f"expected values for {self.arguments}; got {len(values)}")
        arrays = [Doubles().array(value) for value in values]
        results = np.array([entry(arrays) for entry in self.entries])
        return results.reshape(self.shape + results.shape[1:])[()]


def lambdify(args: Any, expr: Any, *, rtol: float | None = None, n_jobs: int = 1) -> Callable[..., Any]:
    """A numpy function of ``args``, as ``sympy.lambdify`` gives, whose values can be trusted.

    A closed form comes to a relative 1e-10. Its rounding error is bounded as it is evaluated, and the points
    where terms cancel or overflow are done again in mpmath; a removable pole gives its limit. Sums may be of any
    length. Integral nodes are refined to ``rtol``, over ``n_jobs`` workers, and an ``AccuracyWarning`` gives the
    error where that fails. A list or matrix of expressions gives an array with their axes first.

    >>> import sympy as sp, sftwick as sw
    >>> t = sp.Symbol("t")
    >>> print(f"{sw.lambdify(t, sp.exp(-t) - 1 + t)(1e-12):.9e}")
    5.000000000e-25
    """
    check_n_jobs(n_jobs)
    if rtol is not None:
        check_tolerance(rtol)
    given = [as_argument(a) for a in (args if isinstance(args, Iterable) and not isinstance(args, str) else [args])]
    if len(set(given)) < len(given):
        raise ValueError(f"the arguments {given} name one symbol twice")
    symbols = [argument if isinstance(argument, sp.Symbol) else sp.Dummy() for argument in given]
    listed = np.array(expr.tolist() if isinstance(expr, sp.MatrixBase | sp.NDimArray) else expr, dtype=object)
    functions = []
    for item in listed.flat:
        one = as_expression(item, "what is lambdified").xreplace({a: s for a, s in zip(given, symbols) if a != s})
        undefined = {f.func for f in one.atoms(AppliedUndef, Propagator) if not hasattr(f, "_imp_")}
        if missing := sorted(map(str, (one.free_symbols - {*symbols}) | undefined)):
            twin = " (a symbol of that name with other assumptions is)" if set(missing) & set(map(str, given)) else ""
            raise ValueError(f"the expression depends on {', '.join(missing)}, which is not among the arguments{twin}")
        functions.append(_Function(symbols, one, rtol, n_jobs))
    return _Lambdified(tuple(given), functions, listed.shape)
