"""A diagram's integral and its index sum.

They are SymPy's ``Integral`` and ``Sum`` with the variables sealed in, and turn into those plain classes
once the propagators and tensors in them are explicit.
"""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from .coupling import Coupling
from .fields import FieldOperator
from .names import as_argument, as_expression
from .notation import Notation
from .propagators import Propagator


def free_symbols(expr: sp.Basic, variables: Sequence[sp.Symbol]) -> set[sp.Basic]:
    """SymPy counts F[i] as a free symbol of its own, even where i is bound."""
    return {symbol for symbol in expr.free_symbols if not symbol.has(*variables)}


class Sealed(sp.Expr):
    """An expression that binds variables or averages fields, so that nothing may be moved out of it."""

    # cse, expand and their like do not enter an atom, while subs and replace do. SymPy's Indexed relies on the same.
    is_Atom = True
    is_number = False

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return []

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return free_symbols(sp.Tuple(*self.args), self.bound_symbols)

    def sort_key(self, order: Any = None) -> tuple:
        keys = tuple(sp.default_sort_key(argument, order) for argument in self.args)
        return self.class_key(), (len(keys), keys), sp.S.One.sort_key(), sp.S.One

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        if isinstance(old, sp.Basic) and old.free_symbols & {*self.bound_symbols}:
            return self
        brought = new.free_symbols if isinstance(new, sp.Basic) and self.has(old) else set()
        caught = {v: sp.Dummy(v.name + "'", **v.assumptions0) for v in self.bound_symbols if v in brought}
        return self.func(*(argument.xreplace(caught)._subs(old, new) for argument in self.args))

    def _eval_simplify(self, **options: Any) -> sp.Expr:
        return self

    def _eval_evalf(self, prec: int) -> None:
        return None


class _WithLimits(Sealed):
    plain: Any
    abstract: tuple[type, ...]

    def __new__(cls, function: Any, *limits: Any) -> sp.Expr:
        function, ranges = (
            as_expression(function, "what is summed or integrated"),
            [as_argument(limit) for limit in limits],
        )
        if not ranges or function == 0:
            return function
        if isinstance(function, cls):
            function, ranges = function.function, [*function.limits, *ranges]
        if not function.has(*cls.abstract):
            return cls.plain(function, *ranges)
        node = sp.Expr.__new__(cls, function, *ranges)
        node.is_commutative = True
        return node

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [limit[0] for limit in self.limits]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        if sp.Tuple(*self.limits).has(symbol):
            return self.plain(*self.args).diff(symbol) if isinstance(self, sp.Integral) else None
        return self.func(self.function.diff(symbol), *self.limits)

    def _eval_expand_basic(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_factor(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_is_zero(self) -> None:
        return None

    @property
    def integrand(self) -> sp.Expr:
        return self.function

    def _latex(self, printer: Any) -> str:
        notation = Notation.of(printer)
        return self.latex_measure(notation) + r"\, ".join(map(notation.factor, notation.factors(self.function)))


class PointIntegral(_WithLimits, sp.Integral):
    """An ``Integral`` over points, of propagators or fields. Limits from -oo to oo mean all of space and time."""

    plain = sp.Integral
    abstract = (Propagator, FieldOperator)
    print_rank = 6

    def doit(self, **hints: Any) -> sp.Expr:
        return self.func(self.function.doit(**hints), *self.limits) if self.function.has(FieldOperator) else self

    def latex_measure(self, notation: Notation) -> str:
        return notation.measure(self.limits)


class IndexSum(_WithLimits, sp.Sum):
    """A ``Sum`` over component indices. Inside a ``PointIntegral`` of propagators, ``doit`` leaves it folded."""

    plain = sp.Sum
    abstract = (Propagator, FieldOperator, sp.Indexed, Coupling)
    print_rank = 5

    def doit(self, **hints: Any) -> sp.Expr:
        integrated = any(point.has(sp.Dummy) for line in self.atoms(Propagator) for point in line.points)
        if integrated or not all((upper - lower).is_Integer for _, lower, upper in self.limits):
            return self
        total = self.function
        for index, lower, upper in self.limits:
            total = sp.Add(*(total.xreplace({index: lower + n}) for n in range(upper - lower + 1)))
        return total

    def latex_measure(self, notation: Notation) -> str:
        return notation.sums(self.limits)
