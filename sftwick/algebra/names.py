"""Users' names: made into symbols without being evaluated, and kept as text in LaTeX."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import translate

# Fixed indices make a dummy equal to itself in every process; SymPy draws its own from 10**6 upward.
_BOUND_INDEX = 400_000

_MATHEMATICAL = re.compile(r"([A-Za-z]+)(?:_?([0-9]+[xyz]?)|_([A-Za-z]))?('*)")
_ESCAPES = {c: "\\" + c for c in "_%&#${} "} | {"\\": r"\backslash{}", "^": r"\hat{}", "~": r"\sim{}"}


def bound(name: str, **assumptions: bool) -> sp.Dummy:
    """A variable that no symbol of the user's equals, whatever its name."""
    return sp.Dummy(name, dummy_index=_BOUND_INDEX, **assumptions)


def as_argument(value: Any) -> sp.Basic:
    """A string as the symbol of that name, a sequence as a tuple, and anything else as SymPy reads it."""
    if isinstance(value, str):
        if not value:
            raise ValueError("a name must not be empty")
        return sp.Symbol(value)
    if isinstance(value, tuple | list):
        return sp.Tuple(*map(as_argument, value))
    # SymPy would run the strings inside these as code.
    if isinstance(value, Mapping):
        return sp.Dict({as_argument(key): as_argument(entry) for key, entry in value.items()})
    if isinstance(value, Set):
        return sp.FiniteSet(*map(as_argument, value))
    if isinstance(value, np.ndarray) and value.dtype.kind not in "biufc":
        return as_argument(value.tolist())
    try:
        return sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise TypeError(f"expected a SymPy expression, a number or a name; got {value!r}") from None


def as_expression(value: Any, what: str) -> sp.Expr:
    """A SymPy expression or a number. A string is refused, since reading it would run it."""
    expr = None if isinstance(value, str | bool) else as_argument(value)
    if not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise TypeError(f"{what} must be a SymPy expression; got {value!r}")
    return expr


def as_count(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{what} must be an integer; got {value!r}")
    if int(value) < least:
        raise ValueError(f"{what} must {'not be negative' if least == 0 else f'be at least {least}'}; got {value}")
    return int(value)


def check_switches(**switches: bool) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be True or False; got {value!r}")


def check_distinct_names(exprs: Iterable[sp.Basic]) -> None:
    """Refuse two symbols, or two functions, that print alike and differ."""
    seen: dict[tuple[bool, str], Any] = {}
    for expr in exprs:
        symbols = [s for s in expr.free_symbols if type(s) is sp.Symbol]
        for item in (*symbols, *(f.func for f in expr.atoms(AppliedUndef))):
            other = seen.setdefault((isinstance(item, sp.Symbol), item.name), item)
            if other != item:
                first, second = sorted(str(getattr(one, "_declaration", "")) or sp.srepr(one) for one in (other, item))
                raise ValueError(
                    f"two different {'symbols' if isinstance(item, sp.Symbol) else 'functions'} are named "
                    f"{item.name}: {first} and {second}; use one of them throughout"
                )


def is_plain(name: str) -> bool:
    """Whether SymPy's own LaTeX for a symbol of this name is harmless."""
    return re.fullmatch(r"[\w']+", name, re.ASCII) is not None


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii() and character.isprintable():
        return character
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(words) == 4 and words[0] == "GREEK":
        return "{" + translate(words[3].title() if words[1] == "CAPITAL" else words[3].lower()) + "}"
    return f"[U{ord(character):04X}]"


def name_latex(name: str) -> str:
    """phi_1 and x2 as mathematics; any other name as upright text."""
    match = _MATHEMATICAL.fullmatch(name)
    if match is None:
        text = "".join(map(_character, name))
        return text if len(name) == 1 else rf"\mathrm{{{text}}}"
    word, number, letter, primes = match.groups()
    base = translate(word)
    if base == word and len(word) > 1:
        base = rf"\mathrm{{{word}}}"
    return base + (f"_{{{number or letter}}}" if number or letter else "") + primes
