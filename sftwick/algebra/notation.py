"""LaTeX as a physicist writes it. Each node's ``_latex`` hands over to this printer."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from .names import name_latex


def is_index(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Dummy) and bool(expr.is_integer)


class Notation(LatexPrinter):
    """``names`` maps the name of a symbol, field, coupling or propagator to LaTeX, which is used as given."""

    def __init__(self, settings: dict[str, Any] | None = None, names: dict[str, str] | None = None) -> None:
        super().__init__({"imaginary_unit": "ri", **(settings or {})})
        self.names = names or {}

    @classmethod
    def of(cls, printer: LatexPrinter) -> "Notation":
        if isinstance(printer, cls):
            return printer
        return cls({key: value for key, value in printer._settings.items() if key in cls._default_settings})

    def name(self, name: str) -> str:
        return self.names.get(name) or name_latex(name)

    def point(self, point: sp.Basic) -> str:
        return ", ".join(map(self._print, point)) if isinstance(point, sp.Tuple) else self._print(point)

    def symbol(
        self, head: str, indices: Sequence[sp.Basic], points: Sequence[sp.Basic] = (), exp: str | None = None
    ) -> str:
        """head_{indices}^{exp}(points)"""
        if (indices or exp) and any(mark in head for mark in "_^'"):
            head = f"{{{head}}}"
        if indices:
            gap = ", " if any(not (i.is_Symbol or i in range(10)) for i in indices) else " "
            head += f"_{{{gap.join(map(self._print, indices))}}}"
        if exp is not None:
            head += f"^{{{exp}}}"
        gap = "; " if any(isinstance(point, sp.Tuple) for point in points) else ", "
        return f"{head}({gap.join(map(self.point, points))})" if points else head

    def measure(self, limits: Sequence[sp.Tuple]) -> str:
        """The integral signs, outermost first. Integrals over everything share one sign."""
        text, shared = "", False
        for variable, lower, upper in reversed(limits):
            whole = (lower, upper) == (-sp.oo, sp.oo)
            if not (whole and shared):
                text += r"\int " if whole else rf"\int_{{{self._print(lower)}}}^{{{self._print(upper)}}} "
            text += rf"\mathrm{{d}}{self._print(variable)}\, "
            shared = whole
        return text

    def sums(self, limits: Sequence[sp.Tuple]) -> str:
        """One sign for the indices that run over all components from 0, and one for each other range."""
        names = [self._print(index) for index, lower, _ in limits if lower == 0]
        if len({upper for _, lower, upper in limits if lower == 0}) > 1:
            names = []
        numbered = [f"{names[0].split('_')[0]}_{{{n}}}" for n in range(len(names))]
        listed = rf"{names[0]} \ldots {names[-1]}" if len(names) > 3 and names == numbered else " ".join(names)
        shared = rf"\sum_{{{listed}}} " if names else ""
        return shared + "".join(
            rf"\sum_{{{self._print(index)}={self._print(lower)}}}^{{{self._print(upper)}}} "
            for index, lower, upper in reversed(limits)
            if not names or lower != 0
        )

    def factors(self, expr: sp.Expr) -> list[sp.Expr]:
        """In the order of writing: couplings, then the fields or R and C, and last any sums and integrals."""
        return sorted(expr.as_ordered_factors(), key=lambda f: getattr(f.as_base_exp()[0], "print_rank", 0))

    def factor(self, factor: sp.Expr) -> str:
        text = self._print(factor)
        return rf"\left({text}\right)" if factor.is_Add or factor.could_extract_minus_sign() else text

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self._settings["symbol_names"].get(expr) or self.name(expr.name)

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        return self.symbol(self._print(expr.base.label), expr.indices)

    def _print_KroneckerDelta(self, expr: sp.KroneckerDelta, exp: str | None = None) -> str:
        return self.symbol(r"\delta", expr.args[:2], exp=exp)

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if not isinstance(expr, AppliedUndef):
            return super()._print_Function(expr, exp)
        count = sum(map(is_index, expr.args))
        count = count if all(map(is_index, expr.args[:count])) else 0
        return self.symbol(self.name(expr.func.__name__), expr.args[:count], expr.args[count:], exp)

    def _print_Pow(self, expr: sp.Pow) -> str:
        if isinstance(expr.base, sp.Indexed) and expr.exp.is_Integer and expr.exp > 0:
            return self.symbol(self._print(expr.base.base.label), expr.base.indices, exp=self._print(expr.exp))
        return super()._print_Pow(expr)
