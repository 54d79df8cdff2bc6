"""What a numerical node computes, and the users' functions inside it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.traversal import iterargs
from sympy.utilities.lambdify import implemented_function

from ..algebra.integrals import Sealed
from ..algebra.names import bound
from ..algebra.theory import mean_component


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
        return cls(function(*variables), sp.Tuple(*variables))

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
    def _argset(self) -> tuple[sp.Basic, ...]:
        # This is what ``atoms`` enters. sympy.lambdify files each implemented function that it finds there under
        # its name, so one named "exp" would take the place of the exponential in the rest of the formula.
        return () if self.is_code else self.args


@lru_cache(maxsize=256)
def _given_functions(tree: sp.Basic) -> tuple[GivenFunction, ...]:
    calls = [part for part in iterargs(tree) if isinstance(part, AppliedUndef) and mean_component(part) is None]
    signatures = dict.fromkeys((call.func, len(call.args)) for call in calls)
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
                renewed = implemented_function(function.body.func.__name__, function.body.func._imp_)
                changes[function] = GivenFunction.of(renewed, len(function.bound_symbols))
        return self.with_formulas(changes)[0] if changes else self
