"""Expressions whose value takes a numerical method: ``evalf`` and ``lambdify`` both run it."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import Any, ClassVar

import mpmath
import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps
from sympy.core.evalf import evalf_table
from sympy.core.function import AppliedUndef, FunctionClass

from ..algebra.names import bound
from ..algebra.theory import mean_component
from .accuracy import Estimate, warn_unless_within
from .arithmetic import Arithmetic, Array, Digits, Doubles

_GUARD_DIGITS = 6
_SYMPY_GUARD_BITS = 20
_BEST_IN_DOUBLES = 1e-12
_NEAR_MISS = 30
_DIFFERENCE_STEPS = 6

_COMPILED: dict[int, tuple[type["Numerical"], "Recipe"]] = {}
"""Generated code holds a number from here, and so none of the user's text."""


class Recipe(sp.Atom):
    """What a node computes, closed to SymPy's rewriting. The node holds the values of its numbered parameters."""

    __slots__ = ("orders", "tree")

    def __new__(cls, tree: sp.Basic, orders: Sequence[int]) -> "Recipe":
        recipe = super().__new__(cls)
        recipe.tree, recipe.orders = tree, tuple(map(int, orders))
        return recipe

    def __getnewargs__(self) -> tuple:
        return self.tree, self.orders

    def _hashable_content(self) -> tuple:
        return self.tree, sp.Tuple(*self.orders)

    def sort_key(self, order: Any = None) -> tuple:
        return sp.default_sort_key(sp.Tuple(*self._hashable_content()), order)

    def _sympystr(self, printer: Any) -> str:
        return "Recipe(...)"

    def _sympyrepr(self, printer: Any) -> str:
        return printer._print(sp.Tuple(*self._hashable_content()))


def parameter(i: int) -> sp.Dummy:
    return bound(f"p{i}")


class Numerical(sp.Expr):
    """A function of its arguments after the first, which is its recipe."""

    is_commutative = True
    is_number = False
    rtol: ClassVar[float]
    """What ``lambdify`` asks for unless told otherwise."""

    def __new__(cls, recipe: Recipe | sp.Tuple, *values: Any) -> "Numerical":
        recipe = recipe if isinstance(recipe, Recipe) else Recipe(*recipe)
        return super().__new__(cls, recipe, *(sp.sympify(value, strict=True) for value in values))

    @classmethod
    def of(cls, tree: sp.Basic, variables: Sequence[sp.Symbol], first: Sequence[sp.Symbol] = ()) -> "Numerical":
        """The node for a tree in which the ``variables`` are bound and all other symbols are parameters."""
        free = [*first, *sorted(tree.free_symbols - {*variables, *first}, key=sp.default_sort_key)]
        return cls(
            Recipe(tree.xreplace({symbol: parameter(i) for i, symbol in enumerate(free)}), [0] * len(free)), *free
        )

    @property
    def opened(self) -> sp.Basic:
        """The tree with the values in it."""
        return self.args[0].tree.xreplace({parameter(i): value for i, value in enumerate(self.args[1:])})

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        """The value for exact values of the parameters."""
        raise NotImplementedError

    @classmethod
    def estimate(
        cls, recipe: Recipe, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int = 1
    ) -> Estimate:
        unknown = [f for f in recipe.tree.atoms(AppliedUndef) if mean_component(f) is None and not hasattr(f, "_imp_")]
        if unknown:
            name = min(f.func.__name__ for f in unknown)
            raise ValueError(f"the function {name} has no formula; give it one with subs({name}, Lambda(...))")
        if not any(recipe.orders):
            with arithmetic.precision():
                value, error = cls.compute(recipe.tree, values, arithmetic, rtol, n_jobs)
            # A function that is given as Python code returns doubles, whatever precision we work in.
            coded = any(hasattr(f, "_imp_") for f in recipe.tree.atoms(AppliedUndef))
            return Estimate(value, error + (4 * Doubles().eps * abs(value) if coded else 0))
        with arithmetic.precision():
            return cls._slope(recipe, values, arithmetic, rtol, n_jobs)

    @classmethod
    def _slope(
        cls, recipe: Recipe, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int
    ) -> Estimate:
        """Central differences, extrapolated to a step of zero."""
        i = next(i for i, order in enumerate(recipe.orders) if order)
        lower = Recipe(recipe.tree, [order - (j == i) for j, order in enumerate(recipe.orders)])
        row: list[Any] = []
        best, step = Estimate(mpmath.nan, inf), (abs(values[i]) or sp.S.One) / 8
        for _ in range(max(_DIFFERENCE_STEPS, arithmetic.digits // 3)):
            shifted = ([v + sign * step if j == i else v for j, v in enumerate(values)] for sign in (1, -1))
            up, down = (
                cls.estimate(lower, point, arithmetic, max(rtol / 1000, 1000 * arithmetic.eps), n_jobs)
                for point in shifted
            )
            previous, width = row, arithmetic.number(2 * step)
            row = [(up.value - down.value) / width]
            for n, coarse in enumerate(previous, 1):
                row.append(row[-1] + (row[-1] - coarse) / (4**n - 1))
            error = abs(row[-1] - previous[-1]) + 2 * (up.error + down.error) / width if previous else inf
            best, step = Estimate(row[-1], error) if error <= best.error else best, step / 2
            if best.error <= rtol * abs(best.value):
                break
        return best

    @classmethod
    def estimates(cls, recipe: Recipe, arrays: Sequence[Array], rtol: float, n_jobs: int = 1) -> Estimate:
        """Arrays of values and of errors, in double precision."""
        arrays = np.broadcast_arrays(*map(np.asarray, arrays)) if arrays else []
        points = list(zip(*(array.ravel().tolist() for array in arrays))) if arrays else [()]
        found = {p: cls.estimate(recipe, [exact(x) for x in p], Doubles(), rtol, n_jobs) for p in dict.fromkeys(points)}
        shape = arrays[0].shape if arrays else ()
        return Estimate(*(Doubles().array([found[p][i] for p in points]).reshape(shape) for i in (0, 1)))

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # Unlike _eval_evalf, this hook tells SymPy the accuracy reached, so that it prints only true digits.
        evalf_table[cls] = _evalf

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.evalf(prec_to_dps(prec)) if not self.free_symbols else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        recipe, *values = self.args
        raised = (Recipe(recipe.tree, [n + (j == i) for j, n in enumerate(recipe.orders)]) for i in range(len(values)))
        return sp.Add(*(value.diff(symbol) * self.func(more, *values) for value, more in zip(values, raised)))

    def _eval_subs(self, old: Any, new: Any) -> sp.Expr | None:
        recipe, *values = self.args
        if not isinstance(old, FunctionClass) or not recipe.tree.has(old):
            return None
        extra = sorted(new.free_symbols if isinstance(new, sp.Lambda) else (), key=sp.default_sort_key)
        new = new.xreplace({symbol: parameter(i) for i, symbol in enumerate(extra, len(values))}) if extra else new
        changed = Recipe(recipe.tree.replace(old, new), [*recipe.orders, *[0] * len(extra)])
        return self.func(changed, *(value._subs(old, new) for value in values), *extra)

    def _call(self, printer: Any, function: str) -> str:
        entry = (type(self), self.args[0])
        number = next((n for n, known in _COMPILED.items() if known == entry), len(_COMPILED))
        _COMPILED[number] = entry
        arguments = ", ".join([str(number), *map(printer._print, self.args[1:])])
        return printer._module_format(f"{__name__}.{function}") + f"({arguments})"

    def _numpycode(self, printer: Any) -> str:
        return self._call(printer, "sftwick_on_arrays")

    _pythoncode = _numpycode

    def _mpmathcode(self, printer: Any) -> str:
        return self._call(printer, "sftwick_in_mpmath")

    def _label(self) -> str:
        return ""

    def _sympystr(self, printer: Any) -> str:
        orders = self.args[0].orders
        marks = "; ".join(filter(None, [self._label(), f"derivative {orders}" * any(orders)]))
        return f"{type(self).__name__}[{marks}]({', '.join(map(printer._print, self.args[1:]))})"

    def _pretty(self, printer: Any) -> Any:
        return printer.emptyPrinter(self)

    def _latex(self, printer: Any) -> str:
        marks = "".join(rf"\partial_{{{i + 1}}}" * n for i, n in enumerate(self.args[0].orders))
        return rf"\left[{marks}{self._formula(printer)}\right]"

    def _formula(self, printer: Any) -> str:
        raise NotImplementedError


@lru_cache(maxsize=256)
def _attempts(kind: str, recipe: Recipe, values: tuple[sp.Expr, ...]) -> list[tuple[Any, Estimate]]:
    return []


def _precisely(kind: type[Numerical], recipe: Recipe, values: Sequence[sp.Expr], rtol: Any) -> Estimate:
    """In doubles if they will do, else in mpmath. What fell short once is not tried again for yet more digits."""
    attempts = _attempts(kind.__name__, recipe, tuple(values))
    for asked in max(float(rtol), _BEST_IN_DOUBLES), rtol:
        best = min((result for _, result in attempts), key=lambda result: result.error, default=Estimate(0, inf))
        stuck = any(asked <= old and result.error > _NEAR_MISS * old * abs(result.value) for old, result in attempts)
        if best.error > asked * abs(best.value) and not stuck:
            arithmetic = Doubles() if asked >= _BEST_IN_DOUBLES else Digits(int(-mpmath.log10(asked)) + _GUARD_DIGITS)
            attempts.append((asked, kind.estimate(recipe, values, arithmetic, asked)))
    return min((result for _, result in attempts), key=lambda result: result.error)


def _evalf(node: Numerical, prec: int, options: dict) -> tuple:
    recipe, *values = node.subs(options.get("subs", {})).args
    if not all(value.is_number or not value.free_symbols for value in values):
        raise NotImplementedError
    values = [
        exact(value if value.is_Rational or value.is_Float else value.evalf(prec_to_dps(prec) + 12)) for value in values
    ]
    value, error = result = _precisely(type(node), recipe, values, mpmath.ldexp(1, -prec))
    # SymPy asks for some guard bits beyond the user's digits.
    warn_unless_within(result, mpmath.ldexp(1, -max(prec - _SYMPY_GUARD_BITS, prec // 2)), type(node).__name__)
    with mpmath.workprec(prec + 10):
        number, parts = mpmath.mpmathify(value), []
        for part in number.real, number.imag:
            bits = prec if not error or not part else int(mpmath.log(max(abs(part) / error, 2), 2))
            parts.append((part._mpf_, min(bits, prec)) if part else (None, None))
    return parts[0][0], parts[1][0], parts[0][1], parts[1][1]


def exact(number: Any) -> sp.Expr:
    """A float of any kind as the rational, or complex rational, that it is."""
    value = sp.sympify(number, strict=True)
    if value is sp.nan:
        raise ValueError("a parameter is NaN")
    return value.xreplace({x: sp.Rational(x) for x in value.atoms(sp.Float)})


def sftwick_on_arrays(number: int, *arrays: Array) -> Array:
    kind, recipe = _COMPILED[number]
    values, errors = kind.estimates(recipe, arrays, kind.rtol)
    if values.size:
        worst = np.argmax(errors - kind.rtol * np.abs(values))
        warn_unless_within(Estimate(values.flat[worst], errors.flat[worst]), kind.rtol, kind.__name__)
    return values[()]


def sftwick_in_mpmath(number: int, *values: Any) -> Any:
    kind, recipe = _COMPILED[number]
    result = _precisely(kind, recipe, [exact(value) for value in values], +mpmath.eps)
    warn_unless_within(result, 10 * mpmath.eps, kind.__name__)
    return +mpmath.mpmathify(result.value)
