"""The eigenvalues of the linear part, block by block."""

from collections.abc import Sequence
from functools import lru_cache

import networkx as nx
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ..precision import mp, to_mp
from .domains import NoClosedForm
from .quotients import sample_points

MAX_COUPLED = 8
"""More linearly coupled components than this are left to quadrature: their formulas are of no use."""

_RATE = sp.Dummy("rate")


def coupling_graph(*matrices: sp.Matrix) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(range(matrices[0].rows))
    graph.add_edges_from(entry for matrix in matrices for entry in matrix.todok())
    return graph


def has_feedback(matrix: sp.Matrix) -> bool:
    """Whether some components drive each other, so that no order of them makes the matrix triangular."""
    return nx.number_strongly_connected_components(coupling_graph(matrix)) < matrix.rows


def blocks(*matrices: sp.Matrix) -> list[list[int]]:
    """The sets of components that the matrices couple."""
    return sorted(sorted(block) for block in nx.weakly_connected_components(coupling_graph(*matrices)))


def _square_root(discriminant: sp.Expr) -> sp.Expr:
    """A square root, of either sign, whose radicand is a square-free polynomial that is not negative if we can tell."""
    numerator, denominator = sp.fraction(sp.together(discriminant))
    if discriminant.is_number:
        return sp.sqrt(discriminant)
    content, factors = sp.sqf_list(sp.expand(numerator * denominator), *sp.Poly(numerator * denominator).gens)
    radicand = sp.expand(sp.sign(content) * sp.Mul(*(f for f, n in factors if n % 2)))
    outside = sp.sqrt(abs(content)) * sp.Mul(*(f ** (n // 2) for f, n in factors)) / denominator
    values = [radicand.xreplace(point) for point in sample_points(radicand.free_symbols, 40)]
    # Where either sign may occur, cosines are the usual way to write the formula; they hold for both.
    oscillates = any(value.is_negative for value in values)
    return outside * (sp.I * sp.sqrt(-radicand) if oscillates else sp.sqrt(radicand))


@lru_cache(maxsize=256)
def _characteristic_factors(matrix: sp.ImmutableMatrix) -> list[tuple[list[sp.Expr], int]]:
    """The coefficients and multiplicity of each irreducible factor."""
    if matrix.rows == 1:
        return [([sp.S.One, -matrix[0]], 1)]
    entries = DomainMatrix.from_Matrix(matrix)
    polynomial = sp.Add(*(entries.domain.to_sympy(c) * _RATE**i for i, c in enumerate(reversed(entries.charpoly()))))
    factors = (f.as_base_exp() for f in sp.Mul.make_args(sp.factor(sp.numer(sp.together(polynomial)))) if f.has(_RATE))
    return [(sp.Poly(base, _RATE).all_coeffs(), int(power)) for base, power in factors]


def _roots(coefficients: Sequence[sp.Expr], floats: dict[sp.Symbol, sp.Expr] | None) -> list[sp.Expr]:
    if len(coefficients) == 2:
        return [-coefficients[1] / coefficients[0]]
    if floats is not None:
        with mp.workprec(3 * mp.prec):
            numbers = [to_mp(c) for c in coefficients]
            roots = mp.polyroots(numbers, maxsteps=20 * mp.dps, extraprec=len(numbers) * mp.prec)
            names = {sp.Dummy("rate"): sp.Expr._from_mpmath(root, mp.prec) for root in roots}
        floats.update(names)
        return list(names)
    if len(coefficients) > 3:
        raise NoClosedForm(f"the eigenvalues of the linear part solve an equation of degree {len(coefficients) - 1}")
    a, b, c = coefficients
    root = _square_root(sp.expand(b**2 - 4 * a * c))
    return [(-b + root) / (2 * a), (-b - root) / (2 * a)]


def eigenvalues(matrix: sp.ImmutableMatrix, floats: dict[sp.Symbol, sp.Expr] | None = None) -> list[sp.Expr]:
    """All of them, repeated by multiplicity.

    With ``floats``, irrational ones are new symbols, whose values at the working precision are put in it.
    """
    found: list[sp.Expr] = []
    known: dict[tuple[sp.Expr, ...], list[sp.Expr]] = {}
    for members in sorted(map(sorted, nx.strongly_connected_components(coupling_graph(matrix)))):
        if len(members) > MAX_COUPLED:
            raise NoClosedForm(f"the linear part couples {len(members)} components")
        for coefficients, multiplicity in _characteristic_factors(matrix.extract(members, members)):
            if tuple(coefficients) not in known:
                known[tuple(coefficients)] = _roots(coefficients, floats)
            found += known[tuple(coefficients)] * multiplicity
    return found
