"""``lambdify`` that is safe from cancellation, overflow and long sums."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from sympy.core.function import AppliedUndef

from ..algebra.names import as_argument, as_expression
from ..algebra.propagators import Propagator
from ..aliases import Array, ExprLike, NameLike, Scalar
from ..jobs import check_n_jobs
from ..numeric.accuracy import Estimate, check_tolerance, least_accurate, warn_unless_within
from ..numeric.arithmetic import Doubles
from ..numeric.evaluator import Evaluator
from ..numeric.fallback import evaluate
from .nodes import Numerical

_ROUNDING_RTOL = 1e-11
_TIGHTEST_RTOL = 1e-12
"""The most that is asked of a node, to make up for its cancelling against another."""


def _outermost_nodes(expr: sp.Basic) -> Iterator[Numerical]:
    seen = set()
    stack = [expr]
    while stack:
        part = stack.pop()
        if isinstance(part, Numerical):
            yield part
        elif part not in seen:
            seen.add(part)
            stack += part.args


class _ScalarFunction:
    """One expression. Its numerical nodes are computed first, and then enter as further arguments."""

    def __init__(self, arguments: Sequence[sp.Symbol], expr: sp.Expr, rtol: float | None, n_jobs: int) -> None:
        self._nodes = sorted(set(_outermost_nodes(expr)), key=sp.default_sort_key)
        self._node_inputs = [
            [_ScalarFunction(arguments, value, rtol, n_jobs) for value in node.values] for node in self._nodes
        ]
        stand_ins = {node: sp.Dummy() for node in self._nodes}
        self._evaluator = Evaluator([*arguments, *stand_ins.values()], expr.xreplace(stand_ins))
        self._rtol = rtol or max((node.rtol for node in self._nodes), default=_ROUNDING_RTOL)
        self._n_jobs = n_jobs

    def _node_estimates(self, arrays: Sequence[Array], rtol: float) -> Iterator[Estimate]:
        for node, inputs in zip(self._nodes, self._node_inputs):
            values = [function(arrays) for function in inputs]
            yield node.estimates(node.recipe.as_of_now(), values, rtol, self._n_jobs)

    def _given_nodes(self, arrays: Sequence[Array], node_values: Sequence[Array]) -> Array:
        return evaluate(self._evaluator, [*arrays, *node_values], min(_ROUNDING_RTOL, self._rtol))

    def _estimate(self, arrays: Sequence[Array], node_rtol: float) -> Estimate:
        """The error is the sum of the changes that come from moving each node by its own error."""
        nodes = list(self._node_estimates(arrays, node_rtol))
        node_values = [node.value for node in nodes]
        value = self._given_nodes(arrays, node_values)
        error = np.zeros(value.shape)
        for i, node in enumerate(nodes):
            unknown = ~np.isfinite(node.error)
            moved = node_values.copy()
            moved[i] = node.value + np.where(unknown, 0, node.error)
            change = abs(self._given_nodes(arrays, moved) - value)
            error += np.where(unknown, np.inf, change)
        return Estimate(value, error)

    def __call__(self, arrays: Sequence[Array]) -> Array:
        rtol = self._rtol
        result = self._estimate(arrays, rtol / 2)
        if not self._nodes or not result.value.size:
            return result.value
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(result.error / (rtol * abs(result.value)), nan=0, posinf=np.inf).max()
        if len(self._nodes) > 1 and 1 < excess < rtol / _TIGHTEST_RTOL:
            # The nodes cancel in part, so each must be more accurate than their sum.
            result = self._estimate(arrays, rtol / (4 * excess))
        warn_unless_within(least_accurate(result, rtol), rtol, "the integral")
        return result.value


@dataclass(frozen=True, eq=False, repr=False)
class _Lambdified:
    """An array of expressions as one function. Unlike a closure, it pickles."""

    arguments: tuple[sp.Basic, ...]
    entries: Sequence[_ScalarFunction]
    shape: tuple[int, ...]

    # Callers such as scipy's curve_fit and matplotlib expect a function to have a name.
    __name__ = "lambdified"

    def __call__(self, *values: ArrayLike) -> Array | Scalar:
        if len(values) != len(self.arguments):
            raise TypeError(f"expected values for {self.arguments}; got {len(values)}")
        arrays = [Doubles().array(value) for value in values]
        results = np.array([entry(arrays) for entry in self.entries])
        return results.reshape(self.shape + results.shape[1:])[()]


def _read_arguments(args: NameLike | Iterable[NameLike]) -> list[sp.Basic]:
    listed = args if isinstance(args, Iterable) and not isinstance(args, str) else [args]
    arguments = [as_argument(argument) for argument in listed]
    if len(set(arguments)) < len(arguments):
        raise ValueError(f"the arguments {arguments} name one symbol twice")
    return arguments


def _check_all_given(expr: sp.Expr, symbols: Sequence[sp.Symbol], arguments: Sequence[sp.Basic]) -> None:
    """``symbols`` stand in the expression for the ``arguments``, which are as the user typed them."""
    undefined = {call.func for call in expr.atoms(AppliedUndef, Propagator) if not hasattr(call, "_imp_")}
    missing = sorted(map(str, (expr.free_symbols - set(symbols)) | undefined))
    if missing:
        has_namesake = any(str(argument) in missing for argument in arguments)
        hint = " (a symbol of that name with other assumptions is)" if has_namesake else ""
        raise ValueError(f"the expression depends on {', '.join(missing)}, which is not among the arguments{hint}")


def lambdify(
    args: NameLike | Iterable[NameLike],
    expr: ExprLike | Sequence | sp.MatrixBase | sp.NDimArray,
    *,
    rtol: float | None = None,
    n_jobs: int = 1,
) -> Callable[..., Array | Scalar]:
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
    arguments = _read_arguments(args)
    # An argument such as f(t) needs a symbol in its place.
    stand_ins = {argument: sp.Dummy() for argument in arguments if not isinstance(argument, sp.Symbol)}
    symbols = [stand_ins.get(argument, argument) for argument in arguments]
    entries = np.array(expr.tolist() if isinstance(expr, sp.MatrixBase | sp.NDimArray) else expr, dtype=object)
    functions = []
    for entry in entries.flat:
        formula = as_expression(entry, "what is lambdified").xreplace(stand_ins)
        _check_all_given(formula, symbols, arguments)
        functions.append(_ScalarFunction(symbols, formula, rtol, n_jobs))
    return _Lambdified(tuple(arguments), functions, entries.shape)
