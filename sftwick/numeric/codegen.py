"""Expressions as compiled functions. No name of the user's enters the generated code."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.pycode import MpmathPrinter
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from ..precision import for_user, lend_precision, mp

_SETTINGS = {"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True}


def no_formula(function: Any) -> ValueError:
    name = function.__name__
    return ValueError(f"the function {name} has no formula; give it one with subs({name}, Lambda(...))")


class OwnPrinter:
    """Prints a call of an ``implemented_function`` by its place in the list ``given``."""

    given: list[Any]

    def _print(self, call: Any, **options: Any) -> str:
        if not isinstance(call, sp.Function) or not hasattr(call, "_imp_"):
            if isinstance(call, AppliedUndef):
                raise no_formula(call.func)
            return super()._print(call, **options)  # type: ignore[misc]
        if call.func not in self.given:
            self.given.append(call.func)
        arguments = "".join(f", {self._print(argument)}" for argument in call.args)
        return f"call_given({self.given.index(call.func)}{arguments})"


class _ArrayPrinter(OwnPrinter, SciPyPrinter):
    pass


class _PrecisePrinter(OwnPrinter, MpmathPrinter):
    pass


@cache
def _precise_names() -> dict[str, Any]:
    """mpmath's functions, taken from our own context."""
    names = {name: getattr(mp, name) for name in dir(mpmath) if not name.startswith("_") and hasattr(mp, name)}
    return names | {theirs: names[ours] for theirs, ours in MPMATH_TRANSLATIONS.items() if ours in names}


def compiled(arguments: Sequence[sp.Symbol], exprs: Any, *, precise: bool, cse: bool = False) -> Callable[..., Any]:
    """An expression or a list of them, as a function of arrays; or if ``precise``, of numbers of ``mp``."""
    printer = (_PrecisePrinter if precise else _ArrayPrinter)(_SETTINGS)
    given = printer.given = []

    def call_on_arrays(number: int, *values: Any) -> Any:
        return given[number]._imp_(*values)

    def call_precisely(number: int, *values: Any) -> Any:
        with lend_precision():
            return mp.convert(given[number]._imp_(*map(for_user, values)))

    modules: list[Any]
    if precise:
        modules = [{"call_given": call_precisely}, _precise_names()]
    else:
        modules = [{"call_given": call_on_arrays}, "scipy", "numpy"]
    return sp.lambdify(arguments, exprs, modules, printer, use_imps=False, dummify=True, cse=cse, docstring_limit=0)
