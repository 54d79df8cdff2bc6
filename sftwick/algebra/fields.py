"""Fields, and fields at a point."""

import copyreg
from typing import Any, Literal

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from .names import as_argument, as_count
from .notation import Notation


def as_point(value: Any) -> sp.Basic:
    point = as_argument(value)
    if isinstance(point, sp.Tuple):
        # Users may group the position, as in ((x, y), t); and Sum.doit wraps a point in another tuple.
        point = as_argument(sp.flatten(point))
    coordinates = point if isinstance(point, sp.Tuple) else [point]
    if not coordinates or not all(isinstance(c, sp.Expr) for c in coordinates):
        raise TypeError(f"a point is a symbol, or a tuple of coordinates with time last; got {value!r}")
    return point[0] if isinstance(point, sp.Tuple) and len(point) == 1 else point


def as_index(value: Any, size: sp.Expr, owner: str) -> sp.Expr:
    index = as_argument(value)
    if not isinstance(index, sp.Expr) or (index.is_number and not index.is_Integer):
        raise TypeError(f"a component index of {owner} is an integer or a symbol; got {value!r}")
    if index.is_Integer and (index < 0 or (size - index).is_nonpositive):
        raise ValueError(f"{owner} has no component {index}: its indices run from 0 to {size - 1}")
    return index


def coordinates(point: sp.Basic) -> tuple[sp.Expr, ...]:
    return tuple(point) if isinstance(point, sp.Tuple) else (point,)


class FieldOperator(AppliedUndef):
    """A field at a point, made by calling the field: ``phi(a, x)``, or ``phi(x)`` if it has one component."""

    is_number = False

    def __new__(cls, *args: Any, **options: Any) -> "FieldOperator":
        if not isinstance(cls, Field):
            raise TypeError("make a FieldOperator by calling a Field, as in phi(a, x)")
        if len(args) != 1 + cls.has_index:
            wanted = (
                f"an index and a point, as in {cls}(a, x)" if cls.has_index else f"a point and no index, as in {cls}(x)"
            )
            raise ValueError(
                f"{cls} has {cls.n_components} component(s), so it takes {wanted}; got {len(args)} argument(s). "
                "Several coordinates go in one tuple."
            )
        indices = [as_index(index, cls.n_components, cls.name) for index in args[:-1]]
        return super().__new__(cls, *indices, as_point(args[-1]), **options)

    @property
    def field(self) -> "Field":
        return self.func

    @property
    def index(self) -> sp.Expr | None:
        """The component; None for a field that has only one."""
        return self.args[0] if len(self.args) == 2 else None

    @property
    def point(self) -> sp.Basic:
        return self.args[-1]

    @property
    def print_rank(self) -> int:
        return 1 if self.field.kind == "response" else 2

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        return None if isinstance(self.point, sp.Tuple) else super()._eval_derivative(symbol)

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympyrepr(self, printer: Any) -> str:
        return f"{spelling(self.field)}({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        notation = Notation.of(printer)
        return notation.symbol(notation.name(self.field.name), self.args[:-1], self.args[-1:], exp)


class Field(UndefinedFunction):
    """A physical field or a response field. Like ``sympy.Function("f")``, it is called to put it at a point.

    ``n_components`` may be a symbol. With several species, a response field names its physical ``partner``.

    >>> import sftwick as sw
    >>> phi = sw.Field("phi", "physical", n_components=3)
    >>> phi("a", "x") * phi(0, ("y", "t"))
    phi(a, x)*phi(0, (y, t))
    """

    def __new__(
        mcl,
        name: str,
        kind: Literal["physical", "response"] = "physical",
        n_components: int | sp.Expr = 1,
        *,
        partner: "Field | None" = None,
    ) -> "Field":
        if not isinstance(name, str) or not name:
            raise TypeError(f"the name of a field must be a string; got {name!r}")
        if kind not in ("physical", "response"):
            raise ValueError(f"the kind of {name} must be 'physical' or 'response'; got {kind!r}")
        size = n_components
        if not isinstance(size, sp.Expr) or size.is_number:
            size = as_count(size, f"n_components of {name}", 1)
        if partner is not None:
            if kind != "response" or not isinstance(partner, Field) or partner.kind != "physical":
                raise ValueError(
                    f"only a response field has a partner, which is a physical Field; {name} got {partner!r}"
                )
            if partner.n_components != size:
                raise ValueError(
                    f"{name} has {size} component(s), but its partner {partner} has {partner.n_components}"
                )
        return super().__new__(mcl, name, (FieldOperator,), _declaration=(name, kind, size, partner))

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        super().__init__(cls.name)

    @property
    def kind(cls) -> str:
        return cls._declaration[1]

    @property
    def n_components(cls) -> Any:
        return cls._declaration[2]

    @property
    def partner(cls) -> "Field | None":
        return cls._declaration[3]

    @property
    def has_index(cls) -> bool:
        return cls.n_components != 1


def spelling(field: Field) -> str:
    """The code that makes the field. SymPy's printers do not ask a class for its own."""
    name, kind, size, partner = field._declaration
    more = "" if partner is None else f", partner={spelling(partner)}"
    return f"Field({name!r}, {kind!r}, {sp.srepr(size)}{more})"


def _declare(name: str, kind: Any, n_components: Any, partner: Field | None) -> Field:
    return Field(name, kind, n_components, partner=partner)


copyreg.pickle(Field, lambda field: (_declare, field._declaration))
