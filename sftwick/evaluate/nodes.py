"""Expressions whose value takes a numerical method: ``evalf`` and ``lambdify`` both run it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from math import inf
from typing import Any, ClassVar
from uuid import uuid4

import mpmath
import numpy as np
import sympy as sp
from mpmath.libmp import prec_to_dps
from sympy.core.evalf import evalf_table

from ..algebra.names import as_argument, as_expression
from ..numeric.accuracy import Estimate, warn_unless_within
from ..numeric.arithmetic import Arithmetic, Array, Digits, Doubles
from ..numeric.codegen import OwnPrinter, no_formula
from ..precision import MpNumber, evalf, for_user, mp
from . import generated
from .recipe import Recipe, parameter

_SYMPY_GUARD_BITS = 20
_BEST_IN_DOUBLES = 1e-12
_NEAR_MISS = 30
_DIFFERENCE_STEPS = 6


class Numerical(sp.Expr):
    """A function of some values. Its arguments are its recipe, those values, and the given functions in it."""

    is_commutative = True
    is_number = False
    rtol: ClassVar[float]
    """What ``lambdify`` asks for unless told otherwise."""

    def __new__(cls, recipe: Recipe | sp.Tuple, *arguments: Any) -> "Numerical":
        if not isinstance(recipe, Recipe):
            tree, orders = as_argument(recipe)
            recipe = Recipe(cls._from_srepr(tree), orders)
        values = [as_expression(value, "an argument of a node") for value in arguments[: len(recipe.orders)]]
        functions = arguments[len(recipe.orders) :]
        changes = {old: new for old, new in zip(recipe.functions, functions) if old != new}
        if changes:
            recipe, brought = recipe.with_formulas(changes)
            values += brought
        return super().__new__(cls, recipe, *values, *recipe.functions)

    @classmethod
    def _from_srepr(cls, tree: sp.Basic) -> sp.Basic:
        """The tree that was meant by one that is read back from text."""
        return tree

    @classmethod
    def of(cls, tree: sp.Basic, variables: Iterable[sp.Symbol], first: Sequence[sp.Symbol] = ()) -> "Numerical":
        """The node for a tree in which the ``variables`` are bound and all other symbols are parameters."""
        free = [*first, *sorted(tree.free_symbols - {*variables, *first}, key=sp.default_sort_key)]
        numbered = tree.xreplace({symbol: parameter(i) for i, symbol in enumerate(free)})
        return cls(Recipe(numbered, [0] * len(free)), *free)

    @property
    def recipe(self) -> Recipe:
        return self.args[0]

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        return self.args[1 : 1 + len(self.recipe.orders)]

    @property
    def opened(self) -> sp.Basic:
        """The tree with the values in it."""
        return self.recipe.tree.xreplace({parameter(i): value for i, value in enumerate(self.values)})

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        """The value for exact values of the parameters."""
        raise NotImplementedError

    @classmethod
    def estimate(
        cls, recipe: Recipe, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int = 1
    ) -> Estimate:
        for function in recipe.functions:
            if not function.is_code:
                raise no_formula(function.body.func)
        with arithmetic.precision():
            if any(recipe.orders):
                return cls._slope(recipe, values, arithmetic, rtol, n_jobs)
            value, error = cls.compute(recipe.tree, values, arithmetic, rtol, n_jobs)
        # A function that is given as Python code returns doubles, whatever precision we work in.
        return Estimate(value, error + (4 * Doubles().eps * abs(value) if recipe.holds_code else 0))

    @classmethod
    def _slope(
        cls, recipe: Recipe, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int
    ) -> Estimate:
        """Central differences, extrapolated to a step of zero."""
        i = next(i for i, order in enumerate(recipe.orders) if order)
        lower, tighter = recipe.differentiated(i, -1), max(rtol / 1000, 1000 * arithmetic.eps)

        def shifted(by: sp.Expr) -> Estimate:
            point = [value + by if j == i else value for j, value in enumerate(values)]
            return cls.estimate(lower, point, arithmetic, tighter, n_jobs)

        row: list[Any] = []
        best, step = Estimate(mp.nan, inf), (abs(values[i]) or sp.S.One) / 8
        for _ in range(max(_DIFFERENCE_STEPS, arithmetic.digits // 3)):
            up, down = shifted(step), shifted(-step)
            previous, width = row, arithmetic.number(2 * step)
            row = [(up.value - down.value) / width]
            for n, coarse in enumerate(previous, 1):
                row.append(row[-1] + (row[-1] - coarse) / (4**n - 1))
            error = abs(row[-1] - previous[-1]) + 2 * (up.error + down.error) / width if previous else inf
            if error <= best.error:
                best = Estimate(row[-1], error)
            if best.error <= rtol * abs(best.value):
                break
            step /= 2
        return best

    @classmethod
    def estimates(cls, recipe: Recipe, arrays: Sequence[Array], rtol: float, n_jobs: int = 1) -> Estimate:
        """Arrays of values and of errors, in double precision."""
        arrays = np.broadcast_arrays(*map(np.asarray, arrays)) if arrays else []
        points = list(zip(*(array.ravel().tolist() for array in arrays))) if arrays else [()]
        found = {
            p: cls.estimate(recipe, [as_rational(x) for x in p], Doubles(), rtol, n_jobs) for p in dict.fromkeys(points)
        }
        shape = arrays[0].shape if arrays else ()
        return Estimate(*(Doubles().array([found[p][i] for p in points]).reshape(shape) for i in (0, 1)))

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # Unlike _eval_evalf, this hook tells SymPy the accuracy reached, so that it prints only true digits.
        evalf_table[cls] = _evalf

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.evalf(prec_to_dps(prec)) if not self.free_symbols else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        slopes = (self.func(self.recipe.differentiated(i), *self.values) for i in range(len(self.values)))
        return sp.Add(*(value.diff(symbol) * slope for value, slope in zip(self.values, slopes)))

    def _call(self, printer: Any, precise: bool) -> str:
        function = _Compiled(type(self), self.recipe, precise, inner=isinstance(printer, OwnPrinter))
        name = printer._module_format(f"{generated.__name__}.{_published(function)}")
        return f"{name}({', '.join(map(printer._print, self.values))})"

    def _numpycode(self, printer: Any) -> str:
        return self._call(printer, precise=False)

    _pythoncode = _numpycode

    def _mpmathcode(self, printer: Any) -> str:
        return self._call(printer, precise=True)

    def _label(self) -> str:
        return ""

    def _sympystr(self, printer: Any) -> str:
        orders = self.recipe.orders
        marks = "; ".join(filter(None, [self._label(), f"derivative {orders}" * any(orders)]))
        return f"{type(self).__name__}[{marks}]({', '.join(map(printer._print, self.values))})"

    def _sympyrepr(self, printer: Any) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, (self.recipe, *self.values)))})"

    def _pretty(self, printer: Any) -> Any:
        return printer.emptyPrinter(self)

    def _latex(self, printer: Any) -> str:
        marks = "".join(rf"\partial_{{{i + 1}}}" * n for i, n in enumerate(self.recipe.orders))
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
            arithmetic = Doubles() if asked >= _BEST_IN_DOUBLES else Digits.reaching(asked)
            attempts.append((asked, kind.estimate(recipe, values, arithmetic, asked)))
    return min((result for _, result in attempts), key=lambda result: result.error)


def _evalf(node: Numerical, prec: int, options: dict) -> tuple:
    node = node.subs(options.get("subs", {}))
    if not all(value.is_number or not value.free_symbols for value in node.values):
        raise NotImplementedError
    digits = prec_to_dps(prec) + 12
    values = [
        as_rational(value if value.is_Rational or value.is_Float else evalf(value, digits)) for value in node.values
    ]
    # One call of evalf may come back for more digits, with the same options.
    recipes = options.setdefault("sftwick_recipes", {})
    if node.recipe not in recipes:
        recipes[node.recipe] = node.recipe.as_of_now()
    value, error = result = _precisely(type(node), recipes[node.recipe], values, mp.ldexp(1, -prec))
    # SymPy asks for some guard bits beyond the user's digits.
    warn_unless_within(result, mp.ldexp(1, -max(prec - _SYMPY_GUARD_BITS, prec // 2)), type(node).__name__)
    with mp.workprec(prec + 10):
        number, parts = mp.convert(value), []
        for part in number.real, number.imag:
            bits = prec if not error or not part else int(mp.log(max(abs(part) / error, 2), 2))
            parts.append((part._mpf_, min(bits, prec)) if part else (None, None))
    return parts[0][0], parts[1][0], parts[0][1], parts[1][1]


def as_rational(number: Any) -> sp.Expr:
    """A float of any kind as the rational, or complex rational, that it is."""
    value = sp.sympify(number, strict=True)
    if value is sp.nan:
        raise ValueError("a parameter is NaN")
    return value.xreplace({x: sp.Rational(x) for x in value.atoms(sp.Float)})


@dataclass(frozen=True)
class _Compiled:
    """A node as generated code calls it. It holds its recipe, and so means the same in any process."""

    kind: type[Numerical]
    recipe: Recipe
    precise: bool
    inner: bool
    """The code is our own, and runs within the evaluation of another node."""

    def __call__(self, *values: Any) -> Any:
        recipe = self.recipe if self.inner else self.recipe.as_of_now()
        if not self.precise:
            return self._on_arrays(recipe, values)
        if self.inner:
            return self._in_mpmath(recipe, values)
        with mp.workprec(mpmath.mp.prec):
            return for_user(self._in_mpmath(recipe, values))

    def _on_arrays(self, recipe: Recipe, arrays: Sequence[Array]) -> Array:
        rtol = self.kind.rtol
        values, errors = self.kind.estimates(recipe, arrays, rtol)
        if values.size:
            worst = np.argmax(errors - rtol * np.abs(values))
            warn_unless_within(Estimate(values.flat[worst], errors.flat[worst]), rtol, self.kind.__name__)
        return values[()]

    def _in_mpmath(self, recipe: Recipe, values: Sequence[MpNumber]) -> MpNumber:
        result = _precisely(self.kind, recipe, [as_rational(value) for value in values], +mp.eps)
        warn_unless_within(result, 10 * mp.eps, self.kind.__name__)
        return +mp.convert(result.value)


@cache
def _published(function: _Compiled) -> str:
    """The name under which generated code can import the function. No other process has that name."""
    name = f"node_{uuid4().hex}"
    setattr(generated, name, function)
    return name
