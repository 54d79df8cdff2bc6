"""The index sums that Kronecker deltas do. For an index i that runs over all N components:

    Sum_i delta_ij f(i) = f(j)          Sum_i 1 = N

Where the summed indices stand in deltas alone, as in the O(N) model, the whole sum is a polynomial in N.
"""

from collections import defaultdict
from collections.abc import Container, Sequence

import sympy as sp

from .contents import holds
from .deltas import index_precedence
from .notation import is_index
from .numbering import Product

_Deltas = frozenset[frozenset[sp.Expr]]
"""A product of deltas, as the pairs of indices that they join."""
_DeltaPolynomial = dict[_Deltas, sp.Expr]
"""The coefficient of each product of deltas."""
_IndexSizes = dict[sp.Expr, sp.Expr]
"""The summed indices that run over all components, each with the number of those."""


def _complete_sums(product: Product, component_counts: Container[sp.Expr] | None) -> _IndexSizes:
    ends = {end for _, *own in product.limits for end in own}
    sizes = {}
    for index, lower, upper in product.limits:
        from_zero = is_index(index) and lower == 0 and not any(holds(end, index) for end in ends)
        if from_zero and (component_counts is None or upper + 1 in component_counts):
            sizes[index] = upper + 1
    return sizes


def _in_range(index: sp.Expr, size: sp.Expr) -> bool:
    """Whether an index that is not summed is one of ``size`` components. A symbol is taken to be."""
    if index.is_Symbol:
        return not size.has(index)
    return bool(index.is_Integer and index >= 0 and not (size - index).is_nonpositive)


def _use_up_lone_deltas(product: Product, sizes: _IndexSizes) -> Product:
    """Use up each delta that is a factor on its own and has a summed index."""
    variables = set(product.variables)
    replaced: dict[sp.Expr, sp.Expr] = {}

    def current(index: sp.Expr) -> sp.Expr:
        while index in replaced:
            index = replaced[index]
        return index

    def covers(summed: sp.Expr, other: sp.Expr) -> bool:
        """Whether the first index is summed over every value that the other can take."""
        if summed not in sizes:
            return False
        if other in variables:
            return sizes.get(other) == sizes[summed]
        return _in_range(other, sizes[summed])

    kept = []
    for factor in sp.Mul.make_args(sp.Mul(*product.factors)):
        if not isinstance(factor, sp.KroneckerDelta):
            kept.append(factor)
            continue
        stays, goes = sorted(map(current, factor.args), key=index_precedence)
        if not covers(goes, stays):
            kept.append(factor)
        elif stays != goes:
            replaced[goes] = stays
    limits = tuple(limit for limit in product.limits if limit[0] not in replaced)
    return Product(tuple(kept), limits).renamed({index: current(index) for index in replaced})


def _is_plain_delta(factor: sp.Expr) -> bool:
    return isinstance(factor, sp.KroneckerDelta) and all(index.is_Atom for index in factor.args)


def _as_deltas(factor: sp.Expr, variables: Sequence[sp.Expr]) -> _DeltaPolynomial | None:
    """A factor as a polynomial in deltas, if the bound variables occur nowhere else in it."""
    polynomial: _DeltaPolynomial = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(sp.expand(factor) if factor.is_Pow else factor):
        coefficient, rest = term.as_independent(sp.KroneckerDelta, as_Add=False)
        deltas = [delta for delta in sp.Mul.make_args(rest) if delta != 1]
        if coefficient.has(*variables) or not all(map(_is_plain_delta, deltas)):
            return None
        polynomial[frozenset(frozenset(delta.args) for delta in deltas)] += coefficient
    return polynomial


def _sum_out(deltas: _Deltas, index: sp.Expr, size: sp.Expr) -> tuple[_Deltas, sp.Expr]:
    """Sum_i delta_ia delta_ib ... = delta_ab ..., and Sum_i 1 = size: the deltas that remain, and their factor."""
    touching = {pair for pair in deltas if index in pair}
    if not touching:
        return deltas, size
    first, *others = sorted(frozenset().union(*touching) - {index}, key=index_precedence)
    joined = {frozenset((first, other)) for other in others}
    return (deltas - touching) | joined, sp.S.One


def _trace(factors: Sequence[_DeltaPolynomial], sizes: _IndexSizes) -> sp.Expr:
    """The sum over all indices of a product of polynomials in deltas.

    The factors are multiplied in one at a time, and an index is summed as soon as no later factor holds it.
    """
    last_factor: dict[sp.Expr, int] = {}
    for n, factor in enumerate(factors):
        for deltas in factor:
            last_factor.update((index, n) for pair in deltas for index in pair)

    total: _DeltaPolynomial = {frozenset(): sp.S.One}
    for n, factor in enumerate(factors):
        finished = {index: size for index, size in sizes.items() if last_factor.get(index, 0) == n}
        total = _multiply_and_sum(total, factor, finished)

    terms = []
    for deltas, coefficient in total.items():
        terms.append(coefficient * sp.Mul(*(sp.KroneckerDelta(*pair) for pair in deltas)))
    return sp.factor(sp.Add(*terms))


def _multiply_and_sum(left: _DeltaPolynomial, right: _DeltaPolynomial, summed: _IndexSizes) -> _DeltaPolynomial:
    terms = defaultdict(list)
    for left_deltas, a in left.items():
        for right_deltas, b in right.items():
            deltas = left_deltas | right_deltas
            coefficient = a * b
            for index, size in summed.items():
                deltas, count = _sum_out(deltas, index, size)
                coefficient *= count
            terms[deltas].append(coefficient)
    return {deltas: sp.expand(sp.Add(*coefficients)) for deltas, coefficients in terms.items()}


def _traced_factors(product: Product, sizes: _IndexSizes) -> tuple[sp.Expr, ...] | None:
    """The factors with all sums done, if the summed indices have one size and stand in deltas alone."""
    if not any(factor.has(sp.KroneckerDelta) for factor in product.factors):
        return None
    indexed = [factor for factor in product.factors if factor.has(*sizes)]
    distinct_sizes = {sizes.get(variable) for variable in product.variables if is_index(variable)}
    if not indexed or len(distinct_sizes) != 1:
        return None
    (size,) = distinct_sizes

    polynomials = []
    for factor in indexed:
        polynomial = _as_deltas(factor, product.variables)
        if polynomial is None:
            return None
        polynomials.append(polynomial)

    in_deltas = {index for delta in sp.Tuple(*indexed).atoms(sp.KroneckerDelta) for index in delta.args}
    if not all(_in_range(index, size) for index in in_deltas - sizes.keys()):
        return None
    others = [factor for factor in product.factors if factor not in indexed]
    return _trace(polynomials, sizes), *others


def contract_deltas(product: Product, component_counts: Container[sp.Expr] | None = None) -> Product:
    """Do the index sums that deltas allow, without listing the routings through a tensor.

    ``component_counts`` holds the fields' numbers of components, if they are known; else any sum from 0 is over all.
    """
    if any(factor.has(sp.KroneckerDelta) for factor in product.factors):
        product = _use_up_lone_deltas(product, _complete_sums(product, component_counts))
    sizes = _complete_sums(product, component_counts)
    factors = _traced_factors(product, sizes)
    if factors is not None:
        done = sizes
    else:
        # A sum over an index that no factor holds just counts the components.
        unheld = (index for index in sizes if not any(holds(factor, index) for factor in product.factors))
        done = {index: sizes[index] for index in unheld}
        factors = (*product.factors, *done.values())
    return Product(factors, tuple(limit for limit in product.limits if limit[0] not in done))
