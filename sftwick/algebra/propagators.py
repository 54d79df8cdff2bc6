"""The free propagators, as symbols."""

from functools import cache
from typing import Any, ClassVar

import sympy as sp

from .fields import Field, as_index, as_point, spelling
from .notation import Notation

Species = tuple[Field, Field]


class Propagator(sp.Function):
    """The fields of a propagator are part of its class, so that its arguments are the same for all species."""

    is_number = False
    species: ClassVar[Species | None] = None
    letter: ClassVar[str]
    kinds: ClassVar[tuple[str, str]]
    print_rank: ClassVar[int]

    def __class_getitem__(cls, fields: Species) -> type["Propagator"]:
        if not isinstance(fields, tuple) or tuple(f.kind if isinstance(f, Field) else f for f in fields) != cls.kinds:
            raise TypeError(f"{cls.letter}[...] takes two Fields, of kinds {cls.kinds}; got {fields!r}")
        return _of_species(cls.letter, fields)

    def __new__(cls, *args: Any, **options: Any) -> "Propagator":
        if len(args) not in (2, 4):
            raise ValueError(
                f"{cls.letter} takes two indices and two points, or for scalar fields two points; "
                f"got {len(args)} argument(s)"
            )
        sizes = [sp.oo, sp.oo] if cls.species is None else [field.n_components for field in cls.species]
        indices = [as_index(index, size, cls.letter) for index, size in zip(args[:-2], sizes)]
        points = [as_point(point) for point in args[-2:]]
        if cls.letter == "C":
            names = ["", ""] if cls.species is None else [field.name for field in cls.species]
            keys = [(names[i], sp.default_sort_key(sp.Tuple(points[i], *indices[i : i + 1]))) for i in (0, 1)]
            if keys[1] < keys[0]:
                indices, points = indices[::-1], points[::-1]
                cls = cls if cls.species is None else _of_species("C", cls.species[::-1])
        return super().__new__(cls, *indices, *points, **options)

    @property
    def indices(self) -> tuple[sp.Expr, ...]:
        return self.args[:-2]

    @property
    def points(self) -> tuple[sp.Basic, ...]:
        return self.args[-2:]

    def _hashable_content(self) -> tuple:
        return self.args if self.species is None else (*self.args, *map(spelling, self.species))

    def __reduce_ex__(self, protocol: Any) -> tuple:
        return _rebuild, (self.letter, self.species, self.args)

    def _eval_derivative(self, symbol: sp.Symbol) -> None:
        return None

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympyrepr(self, printer: Any) -> str:
        fields = "" if self.species is None else f"[{', '.join(map(spelling, self.species))}]"
        return f"{self.letter}{fields}({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        notation = Notation.of(printer)
        head = notation.name(self.letter)
        if self.species is not None:
            head += "^{" + " ".join(notation.name(field.name) for field in self.species) + "}"
        return notation.symbol(head, self.indices, self.points, exp)


class C(Propagator):
    """``C(a, b, x, y)`` is <phi_a(x) phi_b(y)>, and equals ``C(b, a, y, x)``; for a scalar field, ``C(x, y)``.

    That is the propagator of a field named phi. Other fields have the subclass ``C[u, v]``, with the same
    arguments, so ``expr.replace(C, ...)`` reaches all species and ``expr.replace(C[u, v], ...)`` one pair.

    >>> import sftwick as sw
    >>> sw.C("b", "a", "y", "x")
    C(a, b, x, y)
    """

    letter = "C"
    kinds = ("physical", "physical")
    print_rank = 4


class R(Propagator):
    """<phi_a(x) psi_b(y)> is ``-I*R(a, b, x, y)``, which vanishes unless x is later than y; scalar: ``R(x, y)``.

    Fields not named phi and psi have the subclass ``R[u, u_tilde]``, as for :class:`C`.
    """

    letter = "R"
    kinds = ("physical", "response")
    print_rank = 3


@cache
def _of_species(letter: str, fields: Species) -> type[Propagator]:
    base: Any = C if letter == "C" else R
    if all(field.name == ("phi" if field.kind == "physical" else "psi") for field in fields):
        return base
    return type(base)(f"{letter}[{fields[0].name}, {fields[1].name}]", (base,), {"species": fields})


def _rebuild(letter: str, species: Species | None, args: tuple) -> Propagator:
    return ((C if letter == "C" else R) if species is None else _of_species(letter, species))(*args)
