"""One row of the diagram table."""

from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import sympy as sp

from ..algebra.deltas import contract_deltas
from ..algebra.notation import is_index
from ..algebra.numbering import Product, assemble, canonical_order, numbered, split
from ..algebra.propagators import Propagator, R
from ..render.feynman import FeynmanDiagram, feynman_diagram
from ..render.formatter import LaTeXFormatter
from ..topology.graph import Diagram
from .couplings import CouplingValues
from .family import Family, propagator
from .integrand import DiagramIntegrand
from .notebook import markdown


class _Written(NamedTuple):
    constant: sp.Expr
    parts: list[Product]
    """The integrals and sums that share no variable, each numbered from 0."""
    whole: Product
    """All of them under one numbering."""
    names: dict[sp.Symbol, sp.Dummy]


class DiagramTerm:
    """One diagram. It is worth ``rational_prefactor * (-I)**n_response`` times the integral and sum of
    ``coupling_sum`` and the ``propagators``; that is ``expr``.

    It holds a graph of integers, and builds SymPy objects only when they are asked for.
    """

    def __init__(self, family: Family, graph: Diagram, number: int, given: CouplingValues | None = None) -> None:
        self._family, self._graph, self._number, self._given = family, graph, number, given

    @property
    def multiplicity(self) -> int:
        """The Wick pairings, of the observable with one product of vertices, that this term stands for."""
        return self._graph.multiplicity

    @property
    def n_response(self) -> int:
        """The number of R lines."""
        return len(self._graph.r_lines)

    @property
    def _weight(self) -> tuple[sp.Rational, sp.Expr]:
        family = self._family
        images = prod(len(junction.images) for junction in family.junctions(self._graph))
        weight = sp.Mul(family.weight, *(kind.strength**kind.count for kind in family.kinds))
        rational, rest = weight.as_coeff_Mul(rational=True)
        return rational * sp.Rational(self._graph.multiplicity, images), rest

    @property
    def rational_prefactor(self) -> sp.Rational:
        """(-1)**n/n!, the vertices' own prefactors, and the pairings for each term of ``coupling_sum``."""
        return self._weight[0]

    @property
    def _coefficient(self) -> sp.Expr:
        return self.rational_prefactor * (-sp.I) ** (self.n_response * self._family.flags.response_phase)

    @cached_property
    def _written(self) -> _Written:
        family, symmetries = self._family, self._family.flags.symmetries
        copies = family.copies(self._graph)
        factors = [self._weight[1], *(copy.coupling for copy in copies)]
        factors += [symmetries.reduce(propagator(*legs)) for legs in family.lines(self._graph)]
        sizes = {leg.field.n_components for copy in copies for leg in copy.legs}
        raw = contract_deltas(Product(tuple(factors), tuple(limit for copy in copies for limit in copy.limits)), sizes)
        if not family.flags.collect_topology:
            whole, names = numbered(raw, raw.variables)
            constant, inside = (
                sp.Mul(*whole.factors).as_independent(*whole.variables, as_Add=False)
                if names
                else (sp.Mul(*whole.factors), 1)
            )
            return _Written(constant, [whole._replace(factors=(inside,))], whole, names)
        constant, parts = split(raw)
        orders = [canonical_order(part) for part in parts]
        whole, names = numbered(raw, [variable for order in orders for variable in order])
        return _Written(constant, [numbered(part, order)[0] for part, order in zip(parts, orders)], whole, names)

    @cached_property
    def expr(self) -> sp.Expr:
        """The term as an expression. Equal diagrams give equal expressions, whichever call made them."""
        return assemble(self._coefficient * self._written.constant, self._written.parts)

    @cached_property
    def _factors(self) -> tuple[sp.Expr, sp.Expr]:
        return sp.Mul(*self._written.whole.factors).as_independent(Propagator, as_Add=False)

    @property
    def propagators(self) -> list[sp.Expr]:
        """The R lines, then the C lines; parallel lines are repeated."""
        powers = (factor.as_base_exp() for factor in self._factors[1].as_ordered_factors() if factor != 1)
        return sorted((line for line, power in powers for _ in range(power)), key=lambda line: not line.has(R))

    @property
    def coupling_sum(self) -> sp.Expr:
        """The product over the vertices of each coupling, summed over the permutations of its like legs."""
        return self._factors[0]

    @property
    def integration_vars(self) -> list[sp.Symbol]:
        return [variable for variable in self._written.names.values() if not is_index(variable)]

    @property
    def summation_indices(self) -> list[sp.Symbol]:
        return [variable for variable in self._written.names.values() if is_index(variable)]

    @cached_property
    def diagram(self) -> FeynmanDiagram:
        return feynman_diagram(self._graph, self._points())

    def _points(self) -> list[sp.Basic]:
        return [point.xreplace(self._written.names) for point in self._family.points(self._graph)]

    @property
    def value(self) -> sp.Expr:
        """The term with its integrals done. Only the terms of a ``Langevin`` model have one."""
        if self._family.values is None:
            raise AttributeError("only the terms of a Langevin model have a value; see build_integrand for others")
        return self._family.values([self._number])[0]

    @property
    def _integral(self) -> sp.Expr:
        """Without the coefficient, and with its variables named as in the picture."""
        whole = self._written.whole
        constant, inside = sp.Mul(*whole.factors).as_independent(Propagator, *whole.variables, as_Add=False)
        return assemble(constant, [whole._replace(factors=(inside,))])

    def to_latex(self, *, formatter: LaTeXFormatter | None = None) -> str:
        """The term, for math mode."""
        return (formatter or LaTeXFormatter()).format(self._coefficient * self._integral)

    def to_tikz(self, *, scale: float = 1.0, names: dict[str, str] | None = None) -> str:
        """The diagram as a ``tikzpicture``."""
        return self.diagram.to_tikz(scale=scale, names=names)

    def _values(self, coupling_values: Mapping | None, fixed_indices: Mapping | None) -> CouplingValues:
        if self._given is not None:
            coupling_values = self._given.couplings if coupling_values is None else coupling_values
            fixed_indices = self._given.indices if fixed_indices is None else fixed_indices
        values = CouplingValues(self._family, coupling_values or {}, fixed_indices or {})
        values.flags_removed_diagrams = self._given is not None and self._given.flags_removed_diagrams
        return values

    def evaluate_coupling(self, coupling_values: Mapping | None = None, fixed_indices: Mapping | None = None) -> Any:
        """The prefactor, the phase and ``coupling_sum`` as numbers, for constant couplings.

        The array has an axis for each of the ``summation_indices`` that a propagator holds, in their order.
        The other indices are summed.
        """
        kept = [index for index in self.summation_indices if self._factors[1].has(index)]
        limits = [limit for limit in self._written.whole.limits if is_index(limit[0])]
        return self._values(coupling_values, fixed_indices).summed(self._coefficient * self.coupling_sum, limits, kept)

    def build_integrand(
        self, coupling_values: Mapping | None = None, fixed_indices: Mapping | None = None
    ) -> DiagramIntegrand:
        """The term with numbers put in, for ``integrate_diagrams``.

        :param coupling_values: for each coupling's name, a number or array; or a function that gives one, as
            ``F(x, t)`` for a local vertex and ``K(x1, t1, x2, t2, ...)`` for a non-local one.
        :param fixed_indices: the component for each index of the observable, as in ``{"a": 0, "b": 1}``.
        """
        return DiagramIntegrand(self._family, self._graph, self._values(coupling_values, fixed_indices), self._points)

    def __repr__(self) -> str:
        return f"DiagramTerm({self.expr})"

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"

    def _repr_markdown_(self) -> str:
        return markdown(self._repr_latex_(), self.diagram._repr_png_())
