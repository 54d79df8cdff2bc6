"""What a numerical node computes, and the users' functions inside it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.core.traversal import iterargs
from sympy.printing.repr import ReprPrinter
from sympy.printing.str import StrPrinter
from sympy.utilities.lambdify import implemented_function

from ..algebra.integrals import Sealed
from ..algebra.names import bound
from ..aliases import Scalar
from ..theory.times import mean_component


def parameter(i: int) -> sp.Dummy:
    """What stands for the i-th value of a node, inside its tree."""
    return bound(f"p{i}")


def parameter_values(values: Iterable[sp.Expr], first: int = 0) -> dict[sp.Dummy, sp.Expr]:
    """The substitution that puts values into a tree, for the parameters from ``first`` on."""
    return {parameter(i): value for i, value in enumerate(values, first)}


def parameter_numbering(symbols: Iterable[sp.Symbol], first: int = 0) -> dict[sp.Symbol, sp.Dummy]:
    """The substitution that makes symbols the parameters from ``first`` on."""
    return {symbol: parameter(i) for i, symbol in enumerate(symbols, first)}


class GivenFunction(Sealed):
    """``GivenFunction(K(a), (a,))`` stands among a node's arguments, where ``subs`` and ``replace`` reach it.

    Once they have changed it, the node takes the new formula into its recipe.
    """

    is_commutative = True

    @classmethod
    def of(cls, function: UndefinedFunction, arity: int) -> "GivenFunction":
        variables = [bound(f"argument{i}", real=True) for i in range(arity)]
        shown = _without_code(function) if hasattr(function, "_imp_") else function
        # Calling the function would go through SymPy's cache, which cannot tell the twins apart.
        call = sp.Expr.__new__(shown, *variables)
        return cls(call, sp.Tuple(*variables))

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

    def renewed(self) -> "GivenFunction":
        """The same code as a new ``implemented_function``, which no cache has seen."""
        code: Callable[..., Scalar] = _with_code(self.body.func)._imp_
        function = implemented_function(self.body.func.__name__, code)
        return GivenFunction(function(*self.bound_symbols), sp.Tuple(*self.bound_symbols))


def _without_code(function: UndefinedFunction) -> UndefinedFunction:
    """A twin: a subclass that equals the function, but hides its implementation.

    sympy.lambdify files each implementation that it meets under the function's name, so one named "exp" would take
    the place of the exponential in the rest of the formula.
    """
    twin = UndefinedFunction(function.__name__, (function,), **function._kwargs)
    twin._imp_ = None
    return twin


def _with_code(function: UndefinedFunction) -> UndefinedFunction:
    """The function itself, if this is its twin from a node within the tree."""
    is_twin = hasattr(function, "_imp_") and function._imp_ is None
    return function.__base__ if is_twin else function


@lru_cache(maxsize=256)
def _given_functions(tree: sp.Basic) -> tuple[GivenFunction, ...]:
    calls = [part for part in iterargs(tree) if isinstance(part, AppliedUndef) and mean_component(part) is None]
    signatures = dict.fromkeys((_with_code(call.func), len(call.args)) for call in calls)
    return tuple(GivenFunction.of(function, arity) for function, arity in signatures)


class Recipe(sp.Atom):
    """A tree with numbered parameters, closed to SymPy's rewriting, and how often it is differentiated by each."""

    __slots__ = ("orders", "tree")
    tree: sp.Basic
    orders: tuple[int, ...]

    def __new__(cls, tree: sp.Basic, orders: Sequence[int]) -> "Recipe":
        recipe = super().__new__(cls)
        recipe.tree = tree
        recipe.orders = tuple(map(int, orders))
        return recipe

    def __getnewargs__(self) -> tuple[sp.Basic, tuple[int, ...]]:
        return self.tree, self.orders

    def _hashable_content(self) -> tuple[sp.Basic, sp.Tuple]:
        return self.tree, sp.Tuple(*self.orders)

    def sort_key(self, order: str | None = None) -> tuple:
        return sp.default_sort_key(sp.Tuple(*self._hashable_content()), order)

    def _sympystr(self, printer: StrPrinter) -> str:
        return "Recipe(...)"

    def _sympyrepr(self, printer: ReprPrinter) -> str:
        return printer._print(sp.Tuple(*self._hashable_content()))

    @property
    def functions(self) -> tuple[GivenFunction, ...]:
        """The user's functions in the tree."""
        return _given_functions(self.tree)

    @property
    def holds_code(self) -> bool:
        return any(function.is_code for function in self.functions)

    @property
    def is_derivative(self) -> bool:
        return any(self.orders)

    def differentiated(self, i: int, times: int = 1) -> "Recipe":
        """By parameter i. A negative ``times`` undoes derivatives."""
        orders = list(self.orders)
        orders[i] += times
        return Recipe(self.tree, orders)

    def with_formulas(self, changes: Mapping[GivenFunction, GivenFunction]) -> tuple["Recipe", list[sp.Symbol]]:
        """The recipe with other functions in it, and the symbols that those bring as further parameters."""
        brought = sorted(sp.Tuple(*changes.values()).free_symbols, key=sp.default_sort_key)
        numbered = parameter_numbering(brought, first=len(self.orders))
        formulas = {(old.body.func, len(old.bound_symbols)): new for old, new in changes.items()}

        def is_changed(part: sp.Basic) -> bool:
            return isinstance(part, AppliedUndef) and (part.func, len(part.args)) in formulas

        def formula(call: AppliedUndef) -> sp.Expr:
            new = formulas[call.func, len(call.args)]
            return new.body.xreplace(numbered | dict(zip(new.bound_symbols, call.args)))

        tree = self.tree.replace(is_changed, formula)
        # A derivative of the function can be taken, now that it has a formula.
        tree = tree.replace(lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda part: part.doit(deep=False))
        return Recipe(tree, self.orders + (0,) * len(brought)), brought

    def as_of_now(self) -> "Recipe":
        """With each implemented function as a new one, which no cache has seen: its code may give other values now."""
        changes = {function: function.renewed() for function in self.functions if function.is_code}
        if not changes:
            return self
        recipe, _ = self.with_formulas(changes)
        return recipe
