"""What a numerical node computes, and the users' functions inside it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.core.traversal import iterargs
from sympy.utilities.lambdify import implemented_function

from ..algebra.integrals import Sealed
from ..algebra.names import bound
from ..theory.times import mean_component


def parameter(i: int) -> sp.Dummy:
    return bound(f"p{i}")


class GivenFunction(Sealed):
    """``GivenFunction(K(a), (a,))`` stands among a node's arguments, where ``subs`` and ``replace`` reach it.

    Once they have changed it, the node takes the new formula into its recipe.
    """

    is_commutative = True

    @classmethod
    def of(cls, function: Any, arity: int) -> "GivenFunction":
        variables = [bound(f"argument{i}", real=True) for i in range(arity)]
        shown = _without_code(function) if hasattr(function, "_imp_") else function
        # Calling the function would go through SymPy's cache, which cannot tell the twins apart.
        return cls(sp.Expr.__new__(shown, *variables), sp.Tuple(*variables))

    @property
    def body(self) -> sp.Expr:
        return self.args[0]

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return list(self.args[1])

    @property
    def is_code(self) -> bool:
        """Whether it is an ``implemented_function``."""
        return hasattr(self.body, "_imp_")

    @property
    def code(self) -> Any:
        return _with_code(self.body.func)._imp_


def _without_code(function: Any) -> Any:
    """A subclass that equals the function, but hides its implementation.

    sympy.lambdify files each implementation that it meets under the function's name, so one named "exp" would take
    the place of the exponential in the rest of the formula.
    """
    twin = UndefinedFunction(function.__name__, (function,), **function._kwargs)
    twin._imp_ = None
    return twin


def _with_code(function: Any) -> Any:
    """The function itself, if this is its twin from a node within the tree."""
    return function.__base__ if getattr(function, "_imp_", True) is None else function


@lru_cache(maxsize=256)
def _given_functions(tree: sp.Basic) -> tuple[GivenFunction, ...]:
    calls = [part for part in iterargs(tree) if isinstance(part, AppliedUndef) and mean_component(part) is None]
    signatures = dict.fromkeys((_with_code(call.func), len(call.args)) for call in calls)
    return tuple(GivenFunction.of(*signature) for signature in signatures)


class Recipe(sp.Atom):
    """A tree with numbered parameters, closed to SymPy's rewriting, and how often it is differentiated by each."""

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

    @property
    def functions(self) -> tuple[GivenFunction, ...]:
        return _given_functions(self.tree)

    @property
    def holds_code(self) -> bool:
        return any(function.is_code for function in self.functions)

    def differentiated(self, i: int, times: int = 1) -> "Recipe":
        return Recipe(self.tree, [order + times * (j == i) for j, order in enumerate(self.orders)])

    def with_formulas(self, changes: Mapping[GivenFunction, GivenFunction]) -> tuple["Recipe", list[sp.Symbol]]:
        """The recipe with other functions in it, and the symbols that those bring as further parameters."""
        brought = sorted(sp.Tuple(*changes.values()).free_symbols, key=sp.default_sort_key)
        numbered = {symbol: parameter(i) for i, symbol in enumerate(brought, len(self.orders))}
        formulas = {(old.body.func, len(old.bound_symbols)): new for old, new in changes.items()}

        def is_changed(part: sp.Basic) -> bool:
            return isinstance(part, AppliedUndef) and (part.func, len(part.args)) in formulas

        def formula(call: AppliedUndef) -> sp.Expr:
            new = formulas[call.func, len(call.args)]
            return new.body.xreplace(numbered | dict(zip(new.bound_symbols, call.args)))

        tree = self.tree.replace(is_changed, formula)
        tree = tree.replace(lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit(deep=False))
        return Recipe(tree, [*self.orders, *[0] * len(brought)]), brought

    def as_of_now(self) -> "Recipe":
        """With each implemented function as a new one, which no cache has seen: its code may give other values now."""
        changes = {}
        for function in self.functions:
            if function.is_code:
                renewed = implemented_function(function.body.func.__name__, function.code)
                changes[function] = GivenFunction(renewed(*function.bound_symbols), function.args[1])
        return self.with_formulas(changes)[0] if changes else self
