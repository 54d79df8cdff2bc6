"""The interaction: vertices, and their sum."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from math import factorial, prod
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE

from ..topology.generate import vertex_counts
from .composite import legs_and_coupling
from .coupling import Coupling
from .fields import Field, FieldOperator
from .integrals import Sealed
from .names import as_argument, as_count, as_expression, bound
from .notation import Notation, is_index
from .numbering import Product, canonical_expr
from .polynomial import Leg, as_leg, as_polynomial, check_size_of_polynomial, has_fields, with_fresh_variables


def _by_point(fields: Any, local: bool) -> list[list[Field]]:
    if not isinstance(local, bool):
        raise TypeError(f"local must be True or False; got {local!r}")
    if not isinstance(fields, list | tuple) or not fields:
        raise TypeError(f"the fields of a vertex must be a non-empty list of Fields; got {fields!r}")
    points = [list(fields)] if local else [list(f) if isinstance(f, list | tuple) else [f] for f in fields]
    for point in points:
        for field in point or [point]:
            if not isinstance(field, Field):
                raise TypeError(f"the fields of a vertex must be Fields, such as phi and not phi(x); got {field!r}")
    return points


def _coupling_at(
    coupling: Any, sizes: Sequence[sp.Expr], indices: Sequence[sp.Expr], points: Sequence[sp.Expr]
) -> sp.Expr:
    """The coupling with its indices and, where it depends on them, its points."""
    if isinstance(coupling, np.ndarray | list | tuple | sp.NDimArray | sp.MatrixBase):
        values = np.array(coupling.tolist() if hasattr(coupling, "tolist") else coupling, dtype=object)
        if values.shape != tuple(sizes):
            raise ValueError(f"the coupling has shape {values.shape}, but the vertex's fields need {tuple(sizes)}")
        entries = {index: as_expression(value, "an entry of a coupling") for index, value in np.ndenumerate(values)}
        return Coupling("F", {index: value for index, value in entries.items() if not value.is_zero}, *indices)
    if isinstance(coupling, sp.Lambda):
        arguments = [*indices, *points]
        if len(coupling.variables) not in (len(indices), len(arguments)):
            raise ValueError(f"the coupling must take {len(indices)} indices, then {len(points)} point(s) or none")
        return coupling(*arguments[: len(coupling.variables)])
    name = as_argument(coupling.label if isinstance(coupling, sp.IndexedBase) else coupling)
    if isinstance(name, sp.Symbol) and len(points) > 1:
        return sp.Function(name.name)(*indices, *points)
    if isinstance(name, sp.Symbol) and indices:
        return sp.IndexedBase(name)[tuple(indices)]
    if indices:
        raise TypeError(
            f"a vertex with {len(indices)} indices needs a name, an array or a Lambda as coupling; got {name}"
        )
    return as_expression(name, "a coupling")


class _Term(Sealed):
    """A part of the action. In an expression it stands for its ``expr``."""

    is_action = True
    is_commutative = True
    precedence = PRECEDENCE["Add"]

    def doit(self, **hints: Any) -> sp.Expr:
        return self

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.expr.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.expr)

    def _pretty(self, printer: Any) -> Any:
        return printer._print(self.expr)

    def _latex(self, printer: Any) -> str:
        text = Notation.of(printer)._print(self.expr)
        return rf"\left({text}\right)" if printer._print_level > 1 else text


class Vertex(_Term):
    """The term ``rational_prefactor * coupling * fields`` of S_int, summed over components and integrated.

    A drift F enters as ``-I*F``, and a cumulant K of rank m as ``-I**m/m! * K``; nothing puts in those phases
    for you. ``coupling`` is a name, an array, a ``Lambda`` of the indices and points, or for scalar fields any
    expression. Its axes follow the fields that have components. With ``local=False`` each field has a point of
    its own, and a nested list puts several at one point.

    >>> import sftwick as sw
    >>> phi, psi = sw.Field("phi", "physical"), sw.Field("psi", "response")
    >>> sw.Vertex([psi, phi, phi], "g")
    g*Integral(phi(_z_0)**2*psi(_z_0), (_z_0, -oo, oo))
    """

    def __new__(cls, fields: Any, coupling: Any, local: Any = True, rational_prefactor: Any = Fraction(1)) -> "Vertex":
        # The arguments of the node are the operators, the coupling at their variables, the limits and the prefactor.
        if isinstance(fields, sp.Tuple) and isinstance(local, sp.Tuple):
            return super().__new__(cls, fields, coupling, local, rational_prefactor)
        prefactor = as_expression(rational_prefactor, "rational_prefactor")
        operators, sums, points = [], list[tuple](), list[sp.Expr]()
        for group in _by_point(fields, local):
            points.append(bound(f"z_{len(points)}", real=True))
            for field in group:
                own = [bound(f"i_{len(sums)}", integer=True)] * field.has_index
                sums += [(index, 0, field.n_components - 1) for index in own]
                operators.append(field(*own, points[-1]))
        value = _coupling_at(coupling, [last + 1 for _, _, last in sums], [limit[0] for limit in sums], points)
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ValueError(f"a coupling must be finite; got {coupling!r}")
        if has_fields(value * prefactor):
            raise ValueError(f"the coupling {value * prefactor} holds a field; list it among the vertex's fields")
        limits = sp.Tuple(*sums, *((point, -sp.oo, sp.oo) for point in points))
        return super().__new__(cls, sp.Tuple(*operators), value, limits, prefactor)

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [limit[0] for limit in self.args[2]]

    @property
    def _legs(self) -> list[Leg]:
        return [leg for leg in map(as_leg, self.args[0]) if leg]

    @property
    def _product(self) -> Product:
        return Product((self.args[1], *self.args[0]), tuple(map(tuple, self.args[2])))

    @property
    def fields(self) -> list[Field]:
        return [leg.field for leg in self._legs]

    @property
    def coupling(self) -> sp.Expr:
        """Its name as a symbol, if it has one; else its value."""
        value = self.args[1]
        if isinstance(value, AppliedUndef) and value.has(*self.bound_symbols):
            return sp.Symbol(value.func.__name__)
        return value.base.label if isinstance(value, sp.Indexed) else value

    @property
    def local(self) -> bool:
        return len({leg.operator.point for leg in self._legs}) == 1

    @property
    def rational_prefactor(self) -> sp.Expr:
        return self.args[3]

    @property
    def expr(self) -> sp.Expr:
        """The term as an integral of field operators."""
        return self.rational_prefactor * canonical_expr(self._product)


class VertexInstance:
    """A copy of a vertex whose indices and points are new, so that they meet no others."""

    def __init__(self, vertex: Vertex) -> None:
        if not isinstance(vertex, Vertex):
            raise TypeError(f"expected a Vertex; got {vertex!r}")
        copy = with_fresh_variables(vertex._product)
        self.vertex = vertex
        self.coupling: sp.Expr = copy.factors[0]
        self.operators: list[FieldOperator] = list(copy.factors[1:])
        self.summation_indices: list[sp.Symbol] = [v for v in copy.variables if is_index(v)]
        self.integration_vars: list[sp.Symbol] = [v for v in copy.variables if not is_index(v)]
        self.expr: sp.Expr = vertex.rational_prefactor * copy.expr

    def __repr__(self) -> str:
        return f"VertexInstance({self.expr})"


def vertex_from(
    legs: Sequence[Leg], coupling: sp.Expr, limits: Iterable[tuple], prefactor: sp.Expr = sp.S.One
) -> Vertex:
    return Vertex(sp.Tuple(*(leg.expr for leg in legs)), coupling, sp.Tuple(*limits), prefactor)


def _arrays_apart(vertices: Sequence[Vertex]) -> Iterator[Vertex]:
    """Each array is born with the name F, so several are numbered."""
    arrays = [vertex for vertex in vertices if isinstance(vertex.coupling, Coupling) and vertex.coupling.name == "F"]
    for vertex in vertices:
        if len(arrays) > 1 and vertex in arrays:
            array = vertex.coupling
            vertex = vertex.xreplace({array: Coupling(f"F{arrays.index(vertex) + 1}", *array.args[1:])})
        yield vertex


class Action(_Term):
    """S_int, as a list of vertices. The weight of a configuration is exp(-S_0 - S_int)."""

    def __new__(cls, *vertices: Any) -> "Action":
        listed = len(vertices) == 1 and isinstance(vertices[0], Iterable)
        vertices = tuple(vertices[0]) if listed else vertices
        for vertex in vertices:
            if not isinstance(vertex, Vertex):
                raise TypeError(
                    f"an Action is a list of Vertex objects; got {vertex!r}. For an expression use Action.from_expr"
                )
        names = [vertex.coupling.name for vertex in vertices if listed and isinstance(vertex.coupling, sp.Symbol)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two vertices have a coupling named {name}; give each its own name")
        return super().__new__(cls, *(_arrays_apart(vertices) if listed else vertices))

    @classmethod
    def from_expr(cls, expr: sp.Expr) -> "Action":
        """The action whose ``expr`` is this sum of integrals of monomials in the fields."""
        vertices = []
        expr = as_expression(expr, "an action")
        check_size_of_polynomial(expr)
        for monomial, coefficient in as_polynomial(expr).items():
            parts: list[Any] = [item for item, power in monomial for _ in range(power)]
            if not parts or any(isinstance(part, Leg) or all(map(is_index, part.variables)) for part in parts):
                term = coefficient * sp.Mul(*(part.expr for part in parts))
                raise ValueError(
                    f"{term} is no vertex: each term must hold fields, all inside an Integral over their points"
                )
            copies = (
                parts if len(parts) == 1 else list(map(with_fresh_variables, sorted(parts, key=sp.default_sort_key)))
            )
            product = Product(sum((c.factors for c in copies), ()), sum((c.limits for c in copies), ()))
            legs, coupling = legs_and_coupling(product)
            axes = coupling.indices if isinstance(coupling, sp.Indexed | Coupling) else coupling.args
            place = {variable: i for i, variable in enumerate(axes)}
            legs.sort(key=lambda leg: (*(place.get(a, -1) for a in leg.operator.args[::-1]), leg.sort_key()))
            prefactor, constant = coefficient.as_coeff_Mul(rational=True)
            vertices.append(vertex_from(legs, constant * coupling, product.limits, prefactor))
        return cls(*vertices)

    @property
    def vertices(self) -> list[Vertex]:
        return list(self.args)

    @property
    def expr(self) -> sp.Expr:
        return sp.Add(*(vertex.expr for vertex in self.args))

    def multinomial(self, order: int) -> list[tuple[int, tuple[Vertex, ...]]]:
        """The terms of S_int**order: each multinomial coefficient, with the vertices that it multiplies."""
        return [
            (
                factorial(order) // prod(map(factorial, counts)),
                tuple(v for v, n in zip(self.args, counts) for _ in range(n)),
            )
            for counts in vertex_counts(len(self.args), as_count(order, "order"))
        ]
