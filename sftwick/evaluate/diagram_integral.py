"""The node that stands for diagrams without a closed form.

Its tree encodes (theory, observable, (counts, only), quadrature): which diagrams are meant, and whether the user
asked for quadrature. Unless they did, it tries the exact integrator first, with rounded eigenvalues.
"""

import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ..algebra.notation import Notation
from ..aliases import Scalar
from ..exact.domains import NoClosedForm
from ..exact.exppoly import ExpPoly
from ..exact.integrator import Integrator
from ..exact.propagators import driving_exponentials
from ..numeric.accuracy import Estimate, real_if_within, refine
from ..numeric.arithmetic import Arithmetic, Digits, Doubles
from ..numeric.networks.from_theory import break_times, kernels, networks
from ..numeric.networks.quadrature import GAUSS_DIMENSIONS, Options, integrate
from ..precision import mp
from ..theory.amputation import to_integrate
from ..theory.observable import Observable, diagrams_of, fixed_times, kick_times
from ..theory.problem import Theory
from ..theory.times import TIMES, is_time_invariant, mean_component, time, with_means_restored
from ..theory.traversal import expressions, map_expressions
from ..topology.graph import Diagram
from .nodes import Numerical
from .recipe import parameter_values
from .records import decode, encode

_PRECISIONS = 6
"""How many are tried for the rounded eigenvalues, each with half as many digits again."""


class _Diagrams(NamedTuple):
    """The diagrams with ``counts[k]`` vertices of interaction k, or ``only`` one of their table."""

    theory: Theory
    observable: Observable
    counts: tuple[int, ...]
    only: int | None


@lru_cache(maxsize=64)
def _read_tree(tree: sp.Basic) -> tuple[_Diagrams, bool]:
    """The diagrams, and whether quadrature was asked for."""
    theory, observable, (counts, only), quadrature = decode(tree)
    return _Diagrams(theory, observable, counts, only), quadrature


@lru_cache(maxsize=64)
def _listed(diagrams: _Diagrams) -> list[Diagram]:
    # The size of the table was checked when the node was made.
    table = diagrams_of(diagrams.theory, diagrams.observable, diagrams.counts, sys.maxsize)
    return table if diagrams.only is None else [table[diagrams.only]]


@lru_cache(maxsize=64)
def _rounded_sum(diagrams: _Diagrams, times: tuple[sp.Expr, ...], digits: int) -> tuple[Integrator, ExpPoly]:
    """The exponential polynomial at the working precision, whose ``digits`` are given for the sake of the cache."""
    theory, observable, counts, only = diagrams
    if only is None and observable.selection == "all":
        integrator = Integrator(theory, [observable], times, rounded=True)
        return integrator, integrator.term(observable, counts)
    groups = to_integrate(theory, observable, _listed(diagrams))
    integrator = Integrator(theory, list(groups), times, rounded=True)
    values = (integrator.diagram(observed, diagram) for observed, group in groups.items() for diagram in group)
    return integrator, integrator.ring.sum(values)


def _by_exponentials(diagrams: _Diagrams, values: Mapping[sp.Dummy, sp.Expr], arithmetic: Arithmetic) -> Estimate:
    """Through the exact integrator, with rounded eigenvalues.

    The observable's times are still symbols, so that one polynomial serves all ``values`` that order them alike.
    """
    kicks = kick_times(diagrams.observable)

    def place_in_order(instant: sp.Expr) -> tuple:
        # A response field comes last among equal times, since R vanishes between them.
        return instant.xreplace(values), instant in kicks, str(instant)

    times = tuple(sorted(fixed_times(diagrams.observable, diagrams.theory.free.start), key=place_in_order))

    def level(digits: int) -> Estimate:
        with mp.workdps(digits):
            integrator, polynomial = _rounded_sum(diagrams, times, digits)
            numbers = [Digits(digits).number(instant.xreplace(values)) for instant in times]
            value = integrator.number(polynomial, numbers)
        return Estimate(value, abs(value) * arithmetic.eps)

    precisions = [(arithmetic.digits + 15) * 3**n // 2**n for n in range(_PRECISIONS)]
    with mp.workdps(2 * arithmetic.digits):
        value, error = refine(map(level, precisions), 1e4 * arithmetic.eps)
    return Estimate(arithmetic.number(real_if_within(value, error)), arithmetic.number(error))


def _by_quadrature(diagrams: _Diagrams, arithmetic: Arithmetic, rtol: Scalar, n_jobs: int) -> Estimate:
    """With R and C on grids. In doubles, integrals over too many times for Gauss rules go to quasi-Monte Carlo."""
    theory, observable = diagrams.theory, diagrams.observable
    integrands = networks(theory, observable, _listed(diagrams), arithmetic)
    qmc = isinstance(arithmetic, Doubles) and any(network.dimension > GAUSS_DIMENSIONS for network in integrands)
    breaks = frozenset(break_times(expressions((theory, observable))))
    return integrate(integrands, kernels(theory.free, breaks, arithmetic), Options(rtol, qmc, n_jobs=n_jobs))


def _with_origin(observable: Observable, origin: sp.Expr) -> Observable:
    """The observable with all its times counted from ``origin``."""
    variables = [time(i) for i in range(len(observable.times))]

    def moved_limit(limit: sp.Expr | None) -> sp.Expr | None:
        if limit is None or limit in variables or limit.is_infinite:
            return limit
        return sp.expand(limit - origin)

    def moved_coefficient(coefficient: sp.Expr) -> sp.Expr:
        # The means do not change in time, so they keep their arguments.
        means = {call: call for call in coefficient.atoms(AppliedUndef) if mean_component(call) is not None}
        shifted = coefficient.xreplace(means | {variable: variable + origin for variable in variables})
        if shifted == coefficient:
            return shifted
        return sp.powsimp(shifted.replace(sp.exp, lambda exponent: sp.exp(sp.expand(exponent))))

    times = tuple(replace(at, upper=moved_limit(at.upper), lower=moved_limit(at.lower)) for at in observable.times)
    terms = tuple(replace(term, coefficient=moved_coefficient(term.coefficient)) for term in observable.terms)
    return replace(observable, times=times, terms=terms)


def _from_simplest_time(theory: Theory, observable: Observable) -> Observable:
    """In a state that does not change, only differences of times matter, and the simplest may be taken as zero."""
    times = fixed_times(observable, -sp.oo) - {sp.oo}
    if theory.free.start is not -sp.oo or not times or not all(map(is_time_invariant, expressions(theory))):
        return observable
    simplest = min(times, key=lambda instant: (sp.count_ops(instant), sp.default_sort_key(instant)))
    return _with_origin(observable, simplest)


def _is_exponential(theory: Theory) -> bool:
    """Whether the exact integrator could run on the linear problem, with rounded eigenvalues."""
    try:
        list(driving_exponentials(theory.free))
    except NoClosedForm:
        return False
    return not theory.free.linear.has(time(0))


def _check_after_start(diagrams: _Diagrams) -> None:
    start = diagrams.theory.free.start
    times = fixed_times(diagrams.observable, start)
    if any(instant < start for instant in times):
        raise ValueError(f"the time {float(min(times)):g} is before the start, {float(start):g}")


@lru_cache(maxsize=256)
def _fingerprint(tree: sp.Basic) -> str:
    """Tells nodes apart in print."""
    return f"{zlib.crc32(sp.srepr(tree).encode()) >> 16:04x}"


class DiagramIntegral(Numerical):
    """Diagrams of a ``Langevin`` model that have no closed form, summed and integrated over time.

    It is a function of the times, positions and parameters that it shows. ``evalf`` gives it to any precision,
    and ``lambdify`` on arrays to a relative 1e-8; each warns where it falls short.
    """

    rtol = 1e-8

    @classmethod
    def sum_of(
        cls, theory: Theory, observable: Observable, counts: Sequence[int], only: int | None, quadrature: bool
    ) -> sp.Expr:
        """The diagrams with ``counts[k]`` vertices of interaction k, or ``only`` one of their table.

        The strengths of the vertices stand in front of the node, which holds only the interactions that occur.
        """
        used = [(vertex, n) for vertex, n in zip(theory.interactions, counts) if n]
        bare = Theory(theory.free, tuple(replace(vertex, strength=sp.S.One) for vertex, _ in used))
        used_counts = tuple(n for _, n in used)
        # Where there is no other way, asking for quadrature must not make it another node.
        quadrature = quadrature and _is_exponential(bare)
        tree = encode((bare, _from_simplest_time(bare, observable), (used_counts, only), quadrature))
        strengths = [vertex.strength**n for vertex, n in used]
        return sp.Mul(*strengths, cls.of(tree, TIMES))

    @classmethod
    def _from_srepr(cls, tree: sp.Basic) -> sp.Basic:
        # Version 0.1 kept max_diagrams after the tag, the counts and the number of the diagram.
        tag, theory, observable, choice, quadrature = tree
        return with_means_restored(sp.Tuple(tag, theory, observable, choice[:3], quadrature))

    @classmethod
    def compute(
        cls, tree: sp.Basic, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Scalar, n_jobs: int
    ) -> Estimate:
        given = parameter_values(values)
        symbolic, quadrature = _read_tree(tree)
        diagrams = map_expressions(symbolic, lambda expr: expr.xreplace(given))
        _check_after_start(diagrams)
        if not quadrature:
            at_symbolic_times = replace(symbolic.observable, terms=diagrams.observable.terms)
            try:
                return _by_exponentials(diagrams._replace(observable=at_symbolic_times), given, arithmetic)
            except NoClosedForm:
                pass
        return _by_quadrature(diagrams, arithmetic, rtol, n_jobs)

    @property
    def _order(self) -> int:
        diagrams, _ = _read_tree(self.recipe.tree)
        return sum(diagrams.counts)

    def _label(self) -> str:
        return f"order {self._order}, {_fingerprint(self.recipe.tree)}"

    def _formula(self, printer: LatexPrinter) -> str:
        head = rf"\mathcal{{I}}^{{({self._order})}}_{{\mathrm{{{_fingerprint(self.recipe.tree)}}}}}"
        return Notation.of(printer).symbol(head, (), self.values)
