"""An expansion, order by order."""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any

import sympy as sp

from ..algebra.coupling import Coupling
from ..algebra.names import as_count
from ..jobs import progress
from ..render.figure import DiagramRenderer, picture
from ..render.formatter import LaTeXFormatter
from ..render.table import Row, diagram_table
from .notebook import markdown
from .term import DiagramTerm

_SHOWN_IN_NOTEBOOK = 12


class PerturbativeResult:
    """The diagrams of an observable through some order. Each order is generated when it is first asked for."""

    def __init__(
        self, title: str | Callable[[LaTeXFormatter], str], max_order: int, table: Callable[[int], list[DiagramTerm]]
    ) -> None:
        self._title, self._table, self.max_order = title, table, max_order
        self._terms: dict[int, list[DiagramTerm]] = {}

    def diagram_terms(self, order: int) -> list[DiagramTerm]:
        """The diagrams with exactly that many vertices."""
        if as_count(order, "order") > self.max_order:
            raise ValueError(f"this result goes through order {self.max_order}; for order {order}, expand again")
        if order not in self._terms:
            self._terms[order] = self._table(order)
        return list(self._terms[order])

    def order(self, order: int) -> sp.Expr:
        """That order alone, in terms of C, R and the couplings."""
        return sp.Add(*(term.expr for term in progress(self.diagram_terms(order), f"writing order {order}")))

    @property
    def total(self) -> sp.Expr:
        """The sum of all its orders."""
        return sp.Add(*map(self.order, range(self.max_order + 1)))

    def value(self, order: int | None = None) -> sp.Expr:
        """For a ``Langevin`` model, the sum of its terms' values: of one order, or of all."""
        values = []
        for n in self._orders(order):
            for source, terms in groupby(self.diagram_terms(n), lambda term: term._family.values):
                if source is None:
                    raise ValueError(
                        "only the expansion of a Langevin model has a value; see integrate_diagrams for others"
                    )
                values += source([term._number for term in terms])
        return sp.Add(*values)

    def _orders(self, order: int | None) -> Iterable[int]:
        return range(self.max_order + 1) if order is None else [order]

    def _equations(self, orders: Iterable[int], formatter: LaTeXFormatter) -> list[tuple[str, list[sp.Expr]]]:
        sides = {n: [term._coefficient * term._integral for term in self.diagram_terms(n)] for n in orders}
        title = self._title if isinstance(self._title, str) else self._title(formatter)
        return [(f"{title}^{{({n})}}", exprs) for n, exprs in sides.items()]

    def _legend(self, orders: Iterable[int], formatter: LaTeXFormatter) -> list[tuple[str, list[sp.Expr]]]:
        """The entries of the tensors that have values, other than zeros."""
        firsts = {term._family: term for n in orders for term in self.diagram_terms(n)}
        tensors = {t.name: t for term in firsts.values() for t in sorted(term.coupling_sum.atoms(Coupling), key=str)}
        notation = formatter._notation
        return [
            (notation.symbol(notation.name(name), sp.Tuple(*index)), [value])
            for name in sorted(tensors)
            for index, value in sorted(tensors[name].entries.items())
        ]

    def to_latex(
        self, order: int | None = None, *, table: bool = False, formatter: LaTeXFormatter | None = None
    ) -> str:
        """One order or all, as displayed equations that may run over pages. It needs amsmath.

        ``table=True`` gives the diagram table instead, which needs tikz too: picture, multiplicity,
        coefficient (the rational prefactor with the phase) and integral. The entries of known tensors come last.
        """
        formatter = formatter or LaTeXFormatter()
        legend = self._legend(self._orders(order), formatter)
        if not table:
            return formatter._page(self._equations(self._orders(order), formatter) + legend)
        tables = {n: terms for n in self._orders(order) if (terms := self.diagram_terms(n))}
        parts = [
            diagram_table(n, (Row(t.diagram, t.multiplicity, t._coefficient, t._integral) for t in terms), formatter)
            for n, terms in tables.items()
        ]
        return "\n".join(parts + [formatter._page(legend)] * bool(legend))

    def draw_diagrams(
        self, order: int | None = None, *, columns: int | None = None, renderer: DiagramRenderer | None = None
    ) -> Any:
        """A matplotlib figure of the diagrams of one order, or of all."""
        terms = [term for n in self._orders(order) for term in self.diagram_terms(n)]
        return (renderer or DiagramRenderer()).draw_all(terms, columns=columns)

    def __repr__(self) -> str:
        return f"<PerturbativeResult through order {self.max_order}>"

    def _shown(self) -> range:
        """The first orders, as long as their diagrams fit on a screen."""
        count = 0
        for n in range(self.max_order + 1):
            count += len(self.diagram_terms(n))
            if count > _SHOWN_IN_NOTEBOOK:
                return range(n)
        return range(self.max_order + 1)

    def _repr_latex_(self) -> str:
        formatter, shown = LaTeXFormatter(width=110), self._shown()
        rows = [formatter._display(self._equations(shown, formatter) + self._legend(shown, formatter))] if shown else []
        if len(shown) <= self.max_order:
            rows.append(rf"& \text{{and more, through order {self.max_order}}}")
        return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"

    def _repr_markdown_(self) -> str:
        terms = [term for n in self._shown() for term in self.diagram_terms(n)]
        return markdown(
            self._repr_latex_(), picture(lambda: DiagramRenderer().draw_all(terms, columns=4)) if terms else None
        )
