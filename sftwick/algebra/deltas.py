"""Diagonal and isotropic propagators, and the sums that their Kronecker deltas do."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from .fields import Field
from .notation import is_index
from .numbering import Product
from .propagators import Propagator, R

Deltas = frozenset[frozenset[sp.Expr]]


class Symmetries(NamedTuple):
    """diag: X_ab = delta_ab X_aa, and no line joins two species. iso: besides, X_aa is the same for all a."""

    diag_R: bool = False
    diag_C: bool = False
    iso_R: bool = False
    iso_C: bool = False

    def diagonal(self, response: bool) -> bool:
        return self.diag_R or self.iso_R if response else self.diag_C or self.iso_C

    def isotropic(self, response: bool) -> bool:
        return self.iso_R if response else self.iso_C

    def allows(self, first: Field, second: Field) -> bool:
        response = second.kind == "response"
        return not self.diagonal(response) or (second.partner or first if response else second) == first

    def _line(self, line: Propagator) -> tuple[sp.Expr, sp.Expr]:
        """The delta that a line leaves, and its reduced form."""
        if line.species and not self.allows(*line.species):
            return sp.S.Zero, line
        if not line.indices:
            return sp.S.One, line
        indices = () if self.isotropic(isinstance(line, R)) else (min(line.indices, key=_precedence),) * 2
        return sp.KroneckerDelta(*line.indices), line.func(*indices, *line.points)

    def reduce(self, factor: sp.Expr) -> sp.Expr:
        """A factor with each of its propagators in reduced form."""
        lines = {line: self._line(line) for line in factor.atoms(Propagator) if self.diagonal(isinstance(line, R))}
        if len(lines) == 1 and isinstance(factor, sp.Derivative | sp.Subs):
            ((line, (delta, reduced)),) = lines.items()
            return delta * factor.xreplace({line: reduced})
        return factor.xreplace({line: delta * reduced for line, (delta, reduced) in lines.items()})


def _precedence(index: sp.Expr) -> tuple:
    return is_index(index), sp.default_sort_key(index)


def _sizes(product: Product, complete: Container[sp.Expr] | None) -> dict[sp.Expr, sp.Expr]:
    """The indices that run over all components, with their number. A free index is taken to be one of those."""
    ranges = sp.Tuple(*(limit[1:] for limit in product.limits))
    sizes = {i: upper + 1 for i, lower, upper in product.limits if is_index(i) and lower == 0 and not ranges.has(i)}
    return {i: size for i, size in sizes.items() if complete is None or size in complete}


def _contract_single(product: Product, sizes: dict[sp.Expr, sp.Expr]) -> Product:
    """Use up each delta that is a factor on its own and has a summed index."""
    variables = set(product.variables)
    same: dict[sp.Expr, sp.Expr] = {}

    def find(index: sp.Expr) -> sp.Expr:
        return find(same[index]) if index in same else index

    kept = []
    for factor in sp.Mul.make_args(sp.Mul(*product.factors)):
        if isinstance(factor, sp.KroneckerDelta):
            stays, goes = sorted(map(find, factor.args), key=_precedence)
            if goes in sizes and (
                sizes.get(stays) == sizes[goes] or (stays not in variables and _in_range(stays, sizes[goes]))
            ):
                if stays != goes:
                    same[goes] = stays
                continue
        kept.append(factor)
    limits = tuple(limit for limit in product.limits if limit[0] not in same)
    return Product(tuple(kept), limits).renamed({index: find(index) for index in same})


def _in_range(index: sp.Expr, size: sp.Expr) -> bool:
    return (index.is_Symbol and not size.has(index)) or (
        index.is_Integer and index >= 0 and not (size - index).is_nonpositive
    )


def _as_deltas(factor: sp.Expr, summed: Iterable[sp.Expr]) -> dict[Deltas, sp.Expr] | None:
    """A factor as a polynomial in deltas, if the summed indices occur nowhere else in it."""
    polynomial: dict[Deltas, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(sp.expand(factor) if factor.is_Pow else factor):
        rest, deltas = term.as_independent(sp.KroneckerDelta, as_Add=False)
        pairs = [delta for delta in sp.Mul.make_args(deltas) if delta != 1]
        if rest.has(*summed) or not all(
            isinstance(d, sp.KroneckerDelta) and all(a.is_Atom for a in d.args) for d in pairs
        ):
            return None
        polynomial[frozenset(frozenset(delta.args) for delta in pairs)] += rest
    return polynomial


def _sum_out(deltas: Deltas, index: sp.Expr, size: sp.Expr) -> tuple[Deltas, sp.Expr]:
    partners = sorted({other for pair in deltas if index in pair for other in pair - {index}}, key=_precedence)
    joined = {frozenset((partners[0], other)) for other in partners[1:]}
    return frozenset({pair for pair in deltas if index not in pair} | joined), sp.S.One if partners else size


def _trace(factors: Sequence[dict[Deltas, sp.Expr]], sizes: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """The sum over all indices of a product of polynomials in deltas, one factor at a time."""
    last = {index: n for n, factor in enumerate(factors) for deltas in factor for pair in deltas for index in pair}
    total: dict[Deltas, sp.Expr] = {frozenset(): sp.S.One}
    for n, factor in enumerate(factors):
        terms = defaultdict(list)
        for left, a in total.items():
            for right, b in factor.items():
                deltas, weight = left | right, a * b
                for index in (i for i in sizes if last.get(i, 0) == n):
                    deltas, loop = _sum_out(deltas, index, sizes[index])
                    weight *= loop
                terms[deltas].append(weight)
        total = {deltas: sp.expand(sp.Add(*weights)) for deltas, weights in terms.items()}
    return sp.factor(
        sp.Add(*(w * sp.Mul(*(sp.KroneckerDelta(*pair) for pair in deltas)) for deltas, w in total.items()))
    )


def contract_deltas(product: Product, complete: Container[sp.Expr] | None = None) -> Product:
    """Do the index sums that deltas allow, without listing the routings through a tensor.

    ``complete`` holds the fields' numbers of components, if they are known; else any sum from 0 is over all.
    """
    product = (
        _contract_single(product, _sizes(product, complete))
        if sp.Tuple(*product.factors).has(sp.KroneckerDelta)
        else product
    )
    sizes = _sizes(product, complete)
    idle = {i: size for i, size in sizes.items() if not sp.Tuple(*product.factors).has(i)}
    indexed = [factor for factor in product.factors if factor.has(*sizes)]
    polynomials = [_as_deltas(factor, product.variables) for factor in indexed]
    free = {index for delta in sp.Tuple(*indexed).atoms(sp.KroneckerDelta) for index in delta.args} - {*sizes}
    inside = all(_in_range(index, size) for index in free for size in sizes.values())
    if (
        indexed
        and inside
        and None not in polynomials
        and len({sizes.get(v) for v in product.variables if is_index(v)}) == 1
    ):
        trace = _trace([polynomial for polynomial in polynomials if polynomial is not None], sizes)
        factors, idle = (trace, *(factor for factor in product.factors if factor not in indexed)), sizes
    else:
        factors = (*product.factors, *idle.values())
    return Product(factors, tuple(limit for limit in product.limits if limit[0] not in idle))
