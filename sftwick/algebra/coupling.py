"""A coupling tensor whose entries are known."""

from typing import Any

import sympy as sp
from sympy.core.symbol import Str

from .names import as_argument, as_expression
from .notation import Notation


def _table(entries: Any) -> sp.Dict:
    pairs = dict(entries).items()
    return sp.Dict({as_argument(at): as_expression(value, "an entry of a coupling") for at, value in pairs})


class Coupling(sp.Expr):
    """``Coupling(name, entries, *indices)``: prints as a named tensor, and is its entry once the indices are integers.

    ``entries`` maps tuples of indices to values; the others are zero. ``Vertex`` makes one from an array, and
    ``Langevin`` from its equations.
    """

    is_commutative = True
    is_number = False

    def __new__(cls, name: str | Str, entries: Any, *indices: Any) -> sp.Expr:
        table = entries if isinstance(entries, sp.Dict) else _table(entries)
        at = as_argument(indices)
        if all(index.is_Integer for index in at):
            return table.get(at, sp.S.Zero)
        return super().__new__(cls, Str(name) if isinstance(name, str) else name, table, *at)

    @property
    def name(self) -> str:
        return self.args[0].name

    @property
    def entries(self) -> dict[tuple[int, ...], sp.Expr]:
        return {tuple(map(int, index)): value for index, value in self.args[1].items()}

    @property
    def indices(self) -> tuple[sp.Expr, ...]:
        return self.args[2:]

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        entries = {index: value._subs(old, new) for index, value in self.entries.items()}
        return Coupling(self.name, entries, *(index._subs(old, new) for index in self.indices))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Coupling(self.name + "'", {i: value.diff(symbol) for i, value in self.entries.items()}, *self.indices)

    def _sympystr(self, printer: Any) -> str:
        return f"{self.name}[{', '.join(map(printer._print, self.indices))}]"

    def _latex(self, printer: Any) -> str:
        notation = Notation.of(printer)
        return notation.symbol(notation.name(self.name), self.indices)
