"""Formulas broken into lines that fit a page."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from ..algebra.names import as_count, as_expression
from ..algebra.notation import Notation

_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|\S")
_WIDTHS = {
    "+": 2.5,
    "-": 2.5,
    "=": 2.7,
    "(": 0.8,
    ")": 0.8,
    ",": 0.9,
    r"\,": 0.35,
    r"\int": 2.4,
    r"\sum": 3.2,
    "i": 0.7,
}
_WIDTHS |= dict.fromkeys([r"\left", r"\right", r"\mathrm", r"\mathcal", r"\operatorname", r"\Bigl", r"\Bigr"], 0.15)
_WIDTHS |= dict.fromkeys([r"\cos", r"\sin", r"\log", r"\ldots", r"\cosh", r"\sinh", r"\times", r"\sqrt"], 3.0)


def width_of(latex: str) -> float:
    """Roughly how many digits wide a formula is."""
    tokens = iter(_TOKEN.findall(latex))

    def unit(token: str, script: bool) -> float:
        if token == "{":
            return group(script)
        if token == r"\frac":
            return 0.5 + max(unit(next(tokens), script), unit(next(tokens), script))
        if token in "_^":
            return 0.1 + 0.8 * unit(next(tokens), True)
        if script and token in "+-":
            return 1.6
        return _WIDTHS.get(token, 1.0 if token.isdigit() else 1.6 if token.isupper() else 1.15)

    def group(script: bool) -> float:
        total = 0.0
        for token in tokens:
            if token == "}":
                break
            total += unit(token, script)
        return total

    return group(False)


class _Piece(NamedTuple):
    """Something not to be broken, and what joins it to the piece before: a sign, "*" or a line break."""

    joint: str
    text: str


class LaTeXFormatter:
    """LaTeX with the symbols of your paper, in lines that fit its page. The output needs amsmath.

    :param names: LaTeX for symbols, fields, couplings, ``"C"`` and ``"R"``, by name or by object. It is used as given.
    :param width: the length of a line, in digits. The default fits the ``article`` class.

    >>> import sftwick as sw
    >>> print(sw.LaTeXFormatter({"C": r"\\Delta", "x": "x_1"}).format(sw.C("x", "y")))
    \\Delta(x_1, y)
    """

    def __init__(self, names: Mapping[Any, str] | None = None, *, width: int = 64) -> None:
        self.names = {
            str(getattr(key, "name", getattr(key, "__name__", key))): text for key, text in (names or {}).items()
        }
        if not all(isinstance(text, str) for text in self.names.values()):
            raise TypeError(f"names must map to strings of LaTeX; got {names!r}")
        self.width = as_count(width, "width", 20)
        self._notation = Notation(names=self.names)

    def _bracketed(self, expr: sp.Expr, room: float, exponent: str = "") -> list[_Piece]:
        pieces = list(self._pieces(expr, room - 3))
        first = pieces[0]
        pieces[0] = _Piece("*", r"\Bigl( " + ("- " if first.joint == "-" else "") + first.text)
        return [*pieces[:-1], pieces[-1]._replace(text=pieces[-1].text + r" \Bigr)" + exponent)]

    def _factor(self, factor: sp.Expr, room: float) -> list[_Piece]:
        notation, (base, power) = self._notation, factor.as_base_exp()
        if hasattr(factor, "latex_measure") and not any(getattr(factor.args[0], "orders", ())):
            pieces = [piece for inner in notation.factors(factor.integrand) for piece in self._factor(inner, room)]
            signs = re.split(r"(?<=\\, )(?=\\int|\\mathrm\{d\})", factor.latex_measure(notation))
            return [*(_Piece("*", sign.strip().removesuffix(r"\,")) for sign in signs), *pieces]
        text = notation.factor(factor)
        if width_of(text) > room and (base.is_Add or base.is_Mul or isinstance(base, sp.Piecewise)):
            return self._bracketed(base, room, "" if power == 1 else f"^{{{notation.doprint(power)}}}")
        return [_Piece("*", text)]

    def _product(self, term: sp.Expr, room: float) -> list[_Piece]:
        notation = self._notation
        text = notation.doprint(term)
        if width_of(text) <= room and not term.has(sp.Integral):
            return [_Piece("*", text)]
        factors = notation.factors(term)
        short = [
            f
            for f in factors
            if not getattr(f.as_base_exp()[0], "print_rank", 0) and width_of(notation.doprint(f)) <= room / 2
        ]
        head = sp.Mul(*short)
        if width_of(notation.doprint(head)) > room - 3:
            short = [factor for factor in factors if factor.is_Rational]
            head = sp.Mul(*short)
        pieces = [] if head == 1 else self._factor(head, 1e9)
        return pieces + [piece for factor in factors if factor not in short for piece in self._factor(factor, room)]

    def _pieces(self, expr: sp.Expr, room: float) -> Iterator[_Piece]:
        if isinstance(expr, sp.Piecewise) and width_of(self._notation.doprint(expr)) > room:
            for n, (value, condition) in enumerate(expr.args):
                first, *rest = self._pieces(value, room)
                yield first if not n else _Piece("\n", "- " * (first.joint == "-") + first.text)
                yield from rest
                yield _Piece(
                    " ",
                    r"\quad \text{otherwise}"
                    if condition == sp.true
                    else rf"\quad \text{{if }} {self._notation.doprint(condition)},",
                )
            return
        for term in expr.as_ordered_terms() if expr.is_Add else [expr]:
            negative = term.as_coeff_Mul()[0].is_negative
            first, *rest = self._product(-term if negative else term, room)
            yield _Piece("-" if negative else "+", first.text)
            yield from rest

    def _lines(self, exprs: Iterable[sp.Expr], room: float) -> list[str]:
        pieces = [piece for expr in exprs for piece in self._pieces(as_expression(expr, "a formula"), room - 5)]
        lines, used, broken = list[str](), 0.0, False
        for n, (joint, text) in enumerate(pieces or [_Piece("+", "0")]):
            size = width_of(text) + (2.5 if joint in "+-" else 0.4)
            # A term of several pieces gets a line of its own, and so does the term after it.
            several = n + 1 < len(pieces) and pieces[n + 1].joint == "*"
            if not lines:
                lines, used = ["- " * (joint == "-") + text], size
            elif used + size > room or joint == "\n" or (joint in "+-" and (several or broken)):
                lines.append({"*": r"\quad \times ", "\n": "", " ": ""}.get(joint, f"{{}} {joint} ") + text)
                used = size + (4.5 if joint == "*" else 0)
            else:
                lines[-1] += {"*": r"\, ", " ": " "}.get(joint, f" {joint} ") + text
                used += size
            broken = joint == "*"
        return lines

    def _aligned(self, exprs: Iterable[sp.Expr], room: float) -> str:
        lines = self._lines(exprs, room)
        return lines[0] if len(lines) == 1 else "\\begin{aligned}\n& " + " \\\\\n& ".join(lines) + "\n\\end{aligned}"

    def format(self, expr: sp.Expr) -> str:
        """For math mode: one line, or an ``aligned`` block if that would be too long."""
        return self._aligned([expr], self.width)

    def _display(self, equations: Iterable[tuple[str, Iterable[sp.Expr]]]) -> str:
        rows = []
        for left, exprs in equations:
            rows.append(f"& {left} = {{}}")
            first, *rest = self._lines(exprs, self.width - 2)
            if not rest and width_of(f"{left} = {first}") <= self.width:
                rows[-1] = f"& {left} = {first}"
            else:
                rows += [rf"& \quad {line}" for line in (first, *rest)]
        return " \\\\\n".join(rows)

    def _page(self, equations: Iterable[tuple[str, Iterable[sp.Expr]]]) -> str:
        opening, closing = r"\begingroup\allowdisplaybreaks\begin{align*}", r"\end{align*}\endgroup"
        return "\n".join([opening, self._display(equations), closing])

    def equation(self, left: sp.Expr | str, right: sp.Expr) -> str:
        """For text mode: a displayed equation, which may run over several pages. ``left`` may be LaTeX."""
        text = left if isinstance(left, str) else self._notation.doprint(as_expression(left, "a formula"))
        return self._page([(text, [right])])
