"""Numbers for a diagram's couplings and free indices."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from functools import reduce
from math import prod
from numbers import Integral
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.composite import CompositeOperator
from ..algebra.coupling import Coupling
from ..algebra.fields import FieldOperator, coordinates
from ..algebra.notation import is_index
from ..algebra.numbering import Limit
from ..numeric.arithmetic import Arithmetic, Array, Doubles
from ..numeric.networks.contraction import contract_constants
from .family import Family

_MAX_ENTRIES = 2**27


def value_name(item: Any) -> str:
    item = item.base if isinstance(item, sp.Indexed) else item.func if isinstance(item, AppliedUndef) else item
    return str(getattr(item, "name", item))


def _named_atoms(expr: sp.Basic) -> set[sp.Basic]:
    functions = {f for f in expr.atoms(AppliedUndef) if not isinstance(f, FieldOperator) and not hasattr(f, "_imp_")}
    return expr.atoms(sp.Indexed) | functions


def value_names(exprs: Iterable[sp.Expr]) -> frozenset[str]:
    """The names that numbers may be given for."""
    return frozenset(value_name(item) for expr in exprs for item in expr.free_symbols | _named_atoms(expr))


class CouplingValues:
    """The user's values, checked against the vertices of one family."""

    def __init__(self, family: Family, couplings: Mapping, indices: Mapping) -> None:
        if not isinstance(couplings, Mapping) or not isinstance(indices, Mapping):
            raise TypeError("coupling_values and fixed_indices must be dicts, keyed by name")
        self.couplings = {
            value_name(key): deepcopy(value) if isinstance(value, np.ndarray | list) else value
            for key, value in couplings.items()
        }
        self.indices = {value_name(key): value for key, value in indices.items()}
        self._family = family
        self.flags_removed_diagrams = False
        """Diagrams of the same order are gone that only the diag and iso flags make zero."""
        self.constants: dict[tuple[CompositeOperator, sp.Expr], Array | None] = {}
        self._junctions = [family.external, *(kind.junction for kind in family.kinds)]
        self.legs = [leg for junction in self._junctions for leg in junction.legs]
        for what, given in ("coupling", self.couplings), ("index", self.indices):
            if unknown := sorted(set(given) - family.names):
                raise ValueError(f"unknown {what} {unknown[0]!r}; the names here are {', '.join(sorted(family.names))}")
        free = {value_name(leg.operator.index) for leg in self.legs}
        used = value_names([family.weight, *(j.coupling for j in self._junctions), *(k.strength for k in family.kinds)])
        if swapped := sorted(free & {*self.couplings} | (used - free) & {*self.indices}):
            raise ValueError(
                f"{swapped[0]} is in the wrong dict: couplings go in coupling_values, and indices in fixed_indices"
            )
        for junction in self._junctions:
            self._check_shapes(junction)
        for leg in self.legs:
            if (name := value_name(leg.operator.index)) in self.indices:
                value, size = self.indices[name], self.size(leg.field.n_components)
                if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < (size or np.inf):
                    raise ValueError(f"the index {name} must be from 0 to {leg.field.n_components - 1}; got {value!r}")
        for kind in family.kinds:
            self._check_phase(kind.junction, kind.strength)

    @property
    def fingerprint(self) -> tuple:
        """Equal for equal values."""
        content = (
            id(x) if callable(x) else repr(x) if np.ndim(x) == 0 else np.asarray(x).astype(complex).tobytes()
            for x in self.couplings.values()
        )
        return (*zip(self.couplings, content), *self.indices.items())

    def size(self, expr: Any) -> int | None:
        """A number of components, if it is known by now."""
        value = sp.sympify(expr, strict=True)
        value = value.xreplace(
            {s: sp.Integer(self.couplings[s.name]) for s in value.free_symbols if s.name in self.couplings}
        )
        return int(value) if value.is_Integer else None

    def learn_size(self, expr: Any, size: int) -> None:
        if isinstance(expr, sp.Symbol):
            self.couplings.setdefault(expr.name, size)

    def shape(self, atom: sp.Expr, junction: CompositeOperator) -> list[Any]:
        """The number of components on each axis of a tensor or kernel."""
        sizes = {index: upper + 1 for index, _, upper in junction.limits if is_index(index)}
        axes = atom.indices if isinstance(atom, sp.Indexed) else [a for a in atom.args if is_index(a)]
        return [sizes.get(index, junction.legs[0].field.n_components) for index in axes]

    def _check_shapes(self, junction: CompositeOperator) -> None:
        for atom in _named_atoms(junction.coupling):
            value, wanted = self.lookup(atom), self.shape(atom, junction)
            if not callable(value):
                for expr, size in zip(wanted, np.shape(value)):
                    self.learn_size(expr, size)
                if np.shape(value) != (shape := tuple(self.size(n) or n for n in wanted)):
                    raise ValueError(
                        f"the coupling {value_name(atom)} must have shape {shape}, but has shape {np.shape(value)}"
                    )

    def _check_phase(self, junction: CompositeOperator, strength: sp.Expr) -> None:
        try:
            tensor = self.array(
                strength * junction.coupling, [limit for limit in junction.limits if is_index(limit[0])], Doubles()
            )
        except NotConstant:
            return
        self.check_phase(junction, strength, tensor)

    def check_phase(self, junction: CompositeOperator, strength: sp.Expr, tensor: Array) -> None:
        """Each psi leg brings a -I, and the product must be real."""
        turned = np.asarray(tensor).astype(complex) * (-1j) ** sum(leg.response for leg in junction.legs)
        if self._family.flags.response_phase and np.abs(turned.imag).max() > 1e-12 * np.abs(turned).max():
            names = ", ".join(
                sorted(value_names([strength, *(sp.Symbol(value_name(a)) for a in _named_atoms(junction.coupling))]))
            )
            warnings.warn(
                f"the coupling {names or strength} has a phase that no real equation gives: a drift F enters the "
                "action as -1j*F, and a cumulant K of rank m as -(1j**m)/m! * K",
                stacklevel=5,
            )

    def lookup(self, atom: sp.Expr) -> Any:
        name = value_name(atom)
        if name in self.indices:
            return self.indices[name]
        if name not in self.couplings:
            if any(leg.operator.index == atom for leg in self.legs):
                raise ValueError(f"the index {name} has no value; give it in fixed_indices")
            if any(atom in coordinates(leg.operator.point) or atom == leg.field.n_components for leg in self.legs):
                raise NotConstant(f"{name} has no value; give it in coupling_values")
            raise ValueError(f"the coupling {name} has no value; give it in coupling_values")
        value = self.couplings[name]
        if callable(value) and not isinstance(value, sp.Basic):
            return value
        try:
            finite = np.isfinite(np.asarray(value).astype(complex)).all() and np.asarray(value).dtype.kind not in "US"
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise ValueError(
                f"the coupling {name} must be finite numbers, or a function that gives them; got {value!r}"
            )
        return value

    def ranges(self, limits: Sequence[Limit]) -> list[range]:
        ends = [(self.size(lower), self.size(upper + 1)) for _, lower, upper in limits]
        for (_, _, upper), end in zip(limits, ends):
            if None in end:
                raise NotConstant(f"the number of components, {upper + 1}, has no value; give it in coupling_values")
        return [range(lower or 0, upper or 0) for lower, upper in ends]

    def array(
        self,
        expr: sp.Expr,
        limits: Sequence[Limit],
        arithmetic: Arithmetic,
        varying: Callable[[sp.Expr], Array | None] = lambda _: None,
    ) -> Array:
        """The expression with a last axis for each summed index. ``varying`` gives what depends on the points."""
        ranges = self.ranges(limits)
        shape = tuple(map(len, ranges))
        if prod(shape) > _MAX_ENTRIES:
            raise ValueError(
                f"the couplings would fill an array of shape {shape}; use iso_R and iso_C, or build_integrand"
            )
        grids = dict(zip((limit[0] for limit in limits), np.ix_(*ranges)))

        def index(item: sp.Expr) -> Array:
            return (
                np.broadcast_to(grids[item], shape)
                if item in grids
                else np.full(shape, int(item if item.is_Integer else self.lookup(item)))
            )

        def value(item: sp.Expr) -> Array:
            if item.is_number or item in grids:
                return arithmetic.array(grids.get(item, item))
            if item.is_Add or item.is_Mul:
                return reduce(add if item.is_Add else mul, map(value, item.args))
            if isinstance(item, sp.KroneckerDelta):
                return (index(item.args[0]) == index(item.args[1])) * 1
            if isinstance(item, Coupling):
                hits = (
                    reduce(mul, (index(i) == n for i, n in zip(item.indices, at))) * value(x)
                    for at, x in item.entries.items()
                )
                return reduce(add, hits, arithmetic.array(0))
            if isinstance(item, sp.Symbol | sp.Indexed) or item in _named_atoms(item):
                found = varying(item)
                if found is None and callable(found := self.lookup(item)):
                    raise NotConstant(
                        f"the coupling {value_name(item)} is a function, which only a vertex's integral can take"
                    )
                axes = (
                    item.indices
                    if isinstance(item, sp.Indexed)
                    else [a for a in item.args if is_index(a) or a.is_Integer]
                )
                found = np.asarray(arithmetic.array(found))
                if not axes and found.ndim and varying(item) is None:
                    raise ValueError(f"the coupling {value_name(item)} must be a number, but has shape {found.shape}")
                return found[(..., *map(index, axes))] if axes else found[(..., *[None] * len(shape))]
            inner = sorted(
                _named_atoms(item)
                | {s for s in item.free_symbols if value_name(s) not in map(value_name, _named_atoms(item))},
                key=str,
            )
            stand_ins = [sp.Dummy() for _ in inner]
            return arithmetic.function(stand_ins, [item.xreplace(dict(zip(inner, stand_ins)))])(*map(value, inner))[0]

        result = np.asarray(arithmetic.array(value(expr)))
        return np.broadcast_to(result, np.broadcast_shapes(result.shape, shape))

    def summed(self, expr: sp.Expr, limits: Sequence[Limit], kept: Sequence[sp.Symbol]) -> Any:
        """A product, summed over all indices but those kept."""
        ranges = dict(zip((limit[0] for limit in limits), self.ranges(limits)))
        if prod(len(ranges[index]) for index in kept) > _MAX_ENTRIES:
            raise ValueError(f"the array would have {len(kept)} axes; use iso_R and iso_C, or build_integrand")
        operands = [(np.ones(len(values)), (index,)) for index, values in ranges.items()]
        for factor in sp.Mul.make_args(expr):
            own = [limit for limit in limits if factor.has(limit[0])]
            operands.append((self.array(factor, own, Doubles()), tuple(limit[0] for limit in own)))
        result = contract_constants(operands, tuple(kept), Doubles())
        return (result if np.iscomplexobj(result) and result.imag.any() else result.real)[()]


class NotConstant(ValueError):
    pass
