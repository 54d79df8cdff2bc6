"""An expression evaluated together with a bound on its rounding error, in doubles or in mpmath.

Each subexpression gives a value, a size no less than its magnitude, and a count: its error is at most
count * eps * size. Sizes add and multiply as the values do, so the bound costs one more pass.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce
from math import inf
from operator import is_, mul, or_
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..algebra.names import bound
from ..precision import evalf, mp, to_mp
from .codegen import compiled

_UNDERFLOW = 1e-290
"""Added to the size of what may have underflowed."""
_LOST = 1e-3
"""Beyond this relative error in an argument, a first-order bound means nothing."""
_ELEMENTARY: tuple[type, ...] = (
    sp.sin,
    sp.cos,
    sp.sinh,
    sp.cosh,
    sp.tanh,
    sp.atan,
    sp.erf,
    sp.log,
    sp.re,
    sp.im,
    sp.conjugate,
)
_ELEMENTARY += (sp.Heaviside, sp.sign, sp.Min, sp.Max, sp.floor, sp.ceiling)
_REAL_ON_THE_AXIS = (sp.tan, sp.erfc, sp.besselj, sp.gamma, sp.sech, sp.sinc)


class Bounded(NamedTuple):
    value: Any
    size: Any
    count: float  # type: ignore[assignment]


class OnArrays:
    eps = 2.0**-53
    exp = staticmethod(np.exp)
    where = staticmethod(np.where)

    def __init__(self, *, underflows: bool = False) -> None:
        self.floor = _UNDERFLOW if underflows else 0

    def constant(self, number: Any) -> Any:
        value = complex(number)
        return np.float64(value.real) if not value.imag or number is sp.nan else np.complex128(value)

    def function(self, arguments: tuple[sp.Symbol, ...], expr: sp.Basic) -> Callable[..., Any]:
        return _compiled(arguments, expr, "numpy")


class InMpmath:
    exp = staticmethod(mp.exp)
    floor = 0

    def __init__(self) -> None:
        self.eps = mp.eps

    @staticmethod
    def where(condition: bool, this: Any, that: Any) -> Any:
        return this if condition else that

    def constant(self, number: Any) -> Any:
        return mp.mpf(number.p) / number.q if number.is_Rational else to_mp(number)

    def function(self, arguments: tuple[sp.Symbol, ...], expr: sp.Basic) -> Callable[..., Any]:
        return _compiled(arguments, expr, "mpmath")


@lru_cache(maxsize=1024)
def _compiled(arguments: tuple[sp.Symbol, ...], expr: sp.Basic, module: str) -> Callable[..., Any]:
    def by_evalf(*values: Any) -> Any:
        result = evalf(expr.subs(dict(zip(arguments, map(sp.sympify, values)))).doit(), mp.dps)
        if not result.is_number or result.has(sp.Integral, sp.Sum):
            raise ValueError(f"cannot evaluate {expr.func.__name__} numerically: {result}")
        return mp.convert(result)

    known = isinstance(expr, sp.Function | sp.Min | sp.Max | sp.logic.boolalg.Boolean) or expr.is_polynomial(*arguments)
    if known:
        try:
            function = compiled(arguments, expr, precise=module == "mpmath")
            known = all(
                name in function.__globals__ or name in ("abs", "max", "min", "reduce")
                for name in function.__code__.co_names
            )
        except NotImplementedError:
            known = False
    if known and not (module == "numpy" and isinstance(expr, sp.KroneckerDelta)):
        return function
    # NaN sends each point on to mpmath.
    return by_evalf if module == "mpmath" else lambda *values: np.nan


class Evaluator:
    """The subexpressions in order, each once, with no generated code and no limit on the length of a sum."""

    def __init__(self, arguments: Sequence[sp.Symbol], expr: sp.Expr) -> None:
        self._numbers: dict[sp.Basic, int] = {symbol: i for i, symbol in enumerate(arguments)}
        self._steps: list[tuple[str, list[int], Any]] = [("argument", [], i) for i in range(len(arguments))]
        self._result = self._number(expr)
        self._last_use = {n: step for step, (_, inputs, _) in enumerate(self._steps) for n in inputs}
        self._doubles = {n: OnArrays().constant(x) for n, (kind, _, x) in enumerate(self._steps) if kind == "constant"}

    def __len__(self) -> int:
        return len(self._steps)

    def _number(self, expr: sp.Basic) -> int:
        if expr not in self._numbers:
            self._steps.append(self._step(expr))
            self._numbers[expr] = len(self._steps) - 1
        return self._numbers[expr]

    def _step(self, expr: sp.Basic) -> tuple[str, list[int], Any]:
        if expr.is_Atom and expr.is_number:
            return "constant", [], sp.nan if expr is sp.zoo else expr
        if expr.is_Add:
            # A running sum, so that each term can be dropped once it is added.
            total = self._number(expr.args[0])
            for n, term in enumerate(expr.args[1:], 2):
                self._steps.append(("add", [total, self._number(term)], n))
                total = len(self._steps) - 1
            return "sum", [total], len(expr.args)
        if expr.is_Mul or isinstance(expr, sp.exp | sp.Abs):
            return type(expr).__name__, list(map(self._number, expr.args)), None
        if expr.is_Pow and expr.exp.is_Rational:
            return "power", [self._number(expr.base)], expr.exp
        if expr.is_Pow:
            return self._step(
                sp.exp(sp.Mul(expr.exp, sp.log(expr.base, evaluate=False), evaluate=False), evaluate=False)
            )
        if isinstance(expr, sp.Piecewise):
            return "choose", [self._number(part) for pair in expr.args for part in pair], None
        if isinstance(expr, sp.Function | sp.Min | sp.Max | sp.Rel) and all(isinstance(a, sp.Expr) for a in expr.args):
            inner = [argument for argument in dict.fromkeys(expr.args) if not argument.is_Integer]
        else:
            inner = sorted(expr.free_symbols, key=self._numbers.__getitem__)
        names = tuple(_argument(i) for i in range(len(inner)))
        template = expr.xreplace(dict(zip(inner, names)))
        return (
            "function" if isinstance(expr, sp.Expr) else "condition",
            list(map(self._number, inner)),
            (names, template),
        )

    def run(self, values: Sequence[Any], backend: OnArrays | InMpmath) -> tuple[Any, Any]:
        """The value and the bound on its error."""
        found: dict[int, Bounded] = {}
        for n, (kind, inputs, detail) in enumerate(self._steps):
            if kind == "argument":
                found[n] = Bounded(values[detail], abs(values[detail]), 0)
            elif kind == "constant":
                value = self._doubles[n] if isinstance(backend, OnArrays) else backend.constant(detail)
                small = detail.is_Integer and abs(detail.p) < 2**53
                found[n] = Bounded(value, _exact_size(value) if value or small else _UNDERFLOW, 0 if small else 1)
            else:
                try:
                    found[n] = _RULES[kind](backend, detail, *(found[i] for i in inputs))
                except (ZeroDivisionError, ValueError) as error:
                    if isinstance(error, ValueError) and "pole" not in str(error):
                        raise
                    found[n] = Bounded(mp.nan, mp.inf, 1)
                for i in inputs:
                    if self._last_use[i] == n:
                        found.pop(i, None)
        value, size, count = found[self._result]
        return value, size * (count * backend.eps)


@cache
def _argument(i: int) -> sp.Dummy:
    return bound(f"slot{i}")


def _exact_size(value: Any) -> Any:
    """The value itself where it is positive, which spares the second pass for all that is made of such values."""
    return value if np.ndim(value) == 0 and not value.imag and value.real >= 0 else abs(value)


def _add(backend: Any, position: int, total: Bounded, term: Bounded) -> Bounded:
    value = total.value + term.value
    if total.size is total.value and term.size is term.value:
        return Bounded(value, value, max(total.count, term.count, 1))
    if not total.count and not term.count:
        return Bounded(value, abs(value), 1)
    return Bounded(value, total.size + term.size, max(total.count, term.count))


def _sum(backend: Any, length: int, total: Bounded) -> Bounded:
    # The roundings of the additions are independent, so they add in quadrature.
    return total._replace(count=total.count + length**0.5)


def _product(backend: Any, _: None, *factors: Bounded) -> Bounded:
    values, sizes, counts = zip(*factors)
    value = reduce(mul, values)
    if len(factors) == 2 and not counts[0] and np.ndim(values[0]) == 0 and values[0] == -1:
        return Bounded(value, sizes[1], counts[1])
    if backend.floor:
        size = reduce(lambda a, b: a * b + backend.floor * ((a > 0) & (b > 0)), sizes)
    else:
        size = value if all(map(is_, values, sizes)) else reduce(mul, sizes)
    return Bounded(value, size, sum(counts) + len(factors) - 1)


def _exp(backend: Any, _: None, x: Bounded) -> Bounded:
    value = backend.exp(x.value)
    return Bounded(value, (abs(value) + backend.floor) * (1 + x.size * (x.count / 2)), 2)


def _power(backend: Any, exponent: sp.Rational, x: Bounded) -> Bounded:
    power = exponent.p if exponent.is_Integer else backend.constant(exponent)
    value = 1 / x.value if power == -1 else x.value**power
    count = abs(exponent.p) / exponent.q * x.count + (2 if exponent.q <= 2 else 100)
    if x.size is x.value or not x.count:
        positive = x.size is x.value or (
            exponent.is_even and not np.iscomplexobj(value) and not hasattr(value, "_mpc_")
        )
        size = value if positive else abs(value)
    elif exponent.is_Integer and power > 0:
        size = x.size * (abs(x.value) + x.size * (x.count * backend.eps)) ** (power - 1)
    else:
        loss = x.size / abs(x.value)
        size = backend.where(loss < _LOST / (x.count * backend.eps), abs(value) * loss, inf)
    return Bounded(value, size + backend.floor * (x.size > 0) if backend.floor else size, count)


def _function(backend: Any, detail: tuple, *arguments: Bounded) -> Bounded:
    function, values = backend.function(*detail), [x.value for x in arguments]
    value = function(*values)
    size, nudge = abs(value), backend.eps**0.5
    for i, x in enumerate(arguments):
        if x.count:
            moved = function(*values[:i], x.value + nudge * x.size, *values[i + 1 :])
            size = size + abs(moved - value) * (x.count / nudge)
    if isinstance(backend, OnArrays) and not isinstance(detail[1], _ELEMENTARY):
        # SciPy flushes small values to zero unseen, and gives only real values on the negative axis.
        negative = any(np.any(np.real(x) < 0) for x in values) and not isinstance(detail[1], _REAL_ON_THE_AXIS)
        suspect = (abs(value) < _UNDERFLOW) | (negative and reduce(or_, (np.real(x) < 0 for x in values)))
        size = np.where(suspect, inf, size)
    return Bounded(value, size, 4)


def _condition(backend: Any, detail: tuple, *arguments: Bounded) -> Bounded:
    """Its size is infinite where rounding may have decided it."""
    holds, size = backend.function(*detail)(*(x.value for x in arguments)), np.zeros(())
    if isinstance(backend, OnArrays) and isinstance(detail[1], sp.Rel) and any(x.count for x in arguments):
        gap = backend.function(detail[0], detail[1].lhs - detail[1].rhs)(*(x.value for x in arguments))
        size = np.where(abs(gap) <= sum(x.size * x.count for x in arguments) * backend.eps, inf, 0)
    return Bounded(holds, size, 0)


def _choose(backend: Any, _: None, *parts: Bounded) -> Bounded:
    value, error = backend.constant(sp.nan), 0
    for branch, condition in zip(parts[-2::-2], parts[::-2]):
        value = backend.where(condition.value, branch.value, value)
        error = backend.where(condition.value, branch.size * max(branch.count, 1), error) + (
            condition.size if isinstance(backend, OnArrays) else 0
        )
    return Bounded(value, error, 1)


_RULES: dict[str, Callable[..., Bounded]] = {
    "add": _add,
    "sum": _sum,
    "Mul": _product,
    "Abs": lambda backend, _, x: x._replace(value=abs(x.value)),
    "exp": _exp,
    "power": _power,
    "function": _function,
    "condition": _condition,
    "choose": _choose,
}
