"""Passes over any expression in C and R, such as one typed by hand."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product

import sympy as sp

from ..algebra.deltas import Symmetries, contract_deltas
from ..algebra.names import as_expression, check_switches
from ..algebra.notation import is_index
from ..algebra.numbering import Product, canonical_expr, canonical_order, numbered
from ..algebra.polynomial import innermost_first
from ..algebra.propagators import Propagator
from .average import Wick


def _products(expr: sp.Expr) -> list[Product]:
    """The terms, each with all its sums and integrals in front. Sums without propagators are not multiplied out."""
    if isinstance(expr, sp.Sum | sp.Integral) and expr.has(Propagator, sp.Indexed, sp.KroneckerDelta):
        body, limits = innermost_first(expr)
        return [Product(term.factors, (*term.limits, *limits)) for term in _products(body)]
    if expr.is_Add and expr.has(Propagator, sp.Sum):
        return [term for argument in expr.args for term in _products(argument)]
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0 and expr.has(Propagator, sp.Sum)):
        choices = product(*map(_products, expr.args if expr.is_Mul else [expr.base] * int(expr.exp)))
        return [Product(sum((p.factors for p in parts), ()), sum((p.limits for p in parts), ())) for parts in choices]
    return [Product((expr,), ())]


def _terms(expr: sp.Expr) -> list[Product]:
    expr = as_expression(expr, "what is rewritten")
    return _products(expr.xreplace({average: average.doit() for average in expr.atoms(Wick)}))


def _tidy(terms: Iterable[Product]) -> sp.Expr:
    return sp.Add(*(canonical_expr(contract_deltas(term)) for term in terms))


def simplify(expr: sp.Expr) -> sp.Expr:
    """Do the averages, use up Kronecker deltas, and name bound variables canonically, so that equal terms merge."""
    return _tidy(_terms(expr))


def diagonal_propagators(
    expr: sp.Expr, *, diag_R: bool = True, diag_C: bool = True, iso_R: bool = False, iso_C: bool = False
) -> sp.Expr:
    """The expression for diagonal or isotropic propagators, as these flags of ``compute_moment`` give it."""
    check_switches(diag_R=diag_R, diag_C=diag_C, iso_R=iso_R, iso_C=iso_C)
    reduce = Symmetries(diag_R, diag_C, iso_R, iso_C).reduce
    return _tidy(term._replace(factors=tuple(map(reduce, term.factors))) for term in _terms(expr))


def collect_by_diagram(expr: sp.Expr) -> sp.Expr:
    """One term for each diagram: terms whose propagators differ only in bound names have their couplings added."""
    groups: dict[tuple, list[sp.Expr]] = defaultdict(list)
    for term in map(contract_deltas, _terms(expr)):
        coupling, lines = sp.Mul(*term.factors).as_independent(Propagator, as_Add=False)
        inner = tuple(limit for limit in term.limits if is_index(limit[0]) and not lines.has(limit[0]))
        skeleton = Product(sp.Mul.make_args(lines), tuple(limit for limit in term.limits if limit not in inner))
        order = canonical_order(skeleton)
        # Indices that only the coupling holds are numbered after the others, as its own form decides.
        held = {variable: sp.Symbol(f"#{n}") for n, variable in enumerate(order)}
        order += canonical_order(Product((coupling.xreplace(held),), inner))
        (coupling, lines), limits = numbered(Product((coupling, lines), term.limits), order)[0]
        groups[lines, limits].append(coupling)
    return sp.Add(
        *(
            canonical_expr(Product((sp.factor_terms(sp.Add(*sums)), lines), limits))
            for (lines, limits), sums in groups.items()
        )
    )
