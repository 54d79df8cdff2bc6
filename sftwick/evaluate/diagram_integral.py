"""The node that stands for diagrams without a closed form."""

import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.notation import Notation
from ..exact.domains import NoClosedForm
from ..exact.integrator import Integrator
from ..exact.propagators import driving_exponentials
from ..numeric.accuracy import Estimate, refine
from ..numeric.arithmetic import Arithmetic, Digits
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
from .recipe import parameter
from .records import decode, encode

_DOUBLINGS = 6


@lru_cache(maxsize=64)
def _diagrams(theory: Theory, observable: Observable, counts: tuple[int, ...], only: int | None) -> list[Diagram]:
    # The size of the table was checked when the node was made.
    table = diagrams_of(theory, observable, counts, sys.maxsize)
    return table if only is None else [table[only]]


@lru_cache(maxsize=64)
def _rounded(
    theory: Theory, observable: Observable, times: tuple, choice: tuple, digits: int
) -> tuple[Integrator, dict]:
    """The exponential polynomial, with coefficients to that many digits."""
    counts, only = choice
    if only is None and observable.selection == "all":
        integrator = Integrator(theory, [observable], times, rounded=True)
        return integrator, integrator.term(observable, counts)
    groups = to_integrate(theory, observable, _diagrams(theory, observable, *choice))
    integrator = Integrator(theory, list(groups), times, rounded=True)
    return integrator, integrator.ring.sum(integrator.diagram(own, d) for own in groups for d in groups[own])


def _from_first_time(theory: Theory, observable: Observable) -> Observable:
    """In a state that does not change, only differences of times matter, and the first may be taken as zero."""
    times = sorted(fixed_times(observable, -sp.oo) - {sp.oo}, key=lambda t: (sp.count_ops(t), sp.default_sort_key(t)))
    if theory.free.start is not -sp.oo or not times or not all(map(is_time_invariant, expressions(theory))):
        return observable
    origin, own_times = times[0], [time(i) for i in range(len(observable.times))]

    def moved(limit: sp.Expr | None) -> sp.Expr | None:
        return limit if limit is None or limit in own_times or limit.is_infinite else sp.expand(limit - origin)

    def weight(coefficient: sp.Expr) -> sp.Expr:
        means = {f: f for f in coefficient.atoms(AppliedUndef) if mean_component(f) is not None}
        shifted = coefficient.xreplace(means | {instant: instant + origin for instant in own_times})
        return (
            shifted if shifted == coefficient else sp.powsimp(shifted.replace(sp.exp, lambda x: sp.exp(sp.expand(x))))
        )

    clocks = tuple(replace(clock, upper=moved(clock.upper), lower=moved(clock.lower)) for clock in observable.times)
    terms = tuple(replace(term, coefficient=weight(term.coefficient)) for term in observable.terms)
    return replace(observable, times=clocks, terms=terms)


def _is_exponential(theory: Theory) -> bool:
    """Whether the exact integrator could run on the linear problem, with rounded eigenvalues."""
    try:
        list(driving_exponentials(theory.free))
    except NoClosedForm:
        return False
    return not theory.free.linear.has(time(0))


def _by_exponentials(
    theory: Theory, observable: Observable, values: dict, choice: tuple, arithmetic: Arithmetic
) -> Estimate:
    """Through the exact integrator, with rounded eigenvalues. The probe's times are still symbols."""
    kicks = kick_times(observable)
    times = tuple(
        sorted(fixed_times(observable, theory.free.start), key=lambda t: (t.xreplace(values), t in kicks, str(t)))
    )

    def at(digits: int) -> Estimate:
        with mp.workdps(digits):
            integrator, poly = _rounded(theory, observable, times, choice, digits)
            value = integrator.number(poly, [Digits(digits).number(t.xreplace(values)) for t in times])
        return Estimate(value, abs(value) * arithmetic.eps)

    with mp.workdps(2 * arithmetic.digits):
        value, error = refine(
            (at((arithmetic.digits + 15) * 3**n // 2**n) for n in range(_DOUBLINGS)), 1e4 * arithmetic.eps
        )
    return Estimate(arithmetic.number(value.real if abs(value.imag) <= error else value), arithmetic.number(error))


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
        """The diagrams with ``counts[k]`` vertices of interaction k, or ``only`` one of their table."""
        used = [(replace(vertex, strength=sp.S.One), n) for vertex, n in zip(theory.interactions, counts) if n]
        bare, choice = Theory(theory.free, tuple(vertex for vertex, _ in used)), (tuple(n for _, n in used), only)
        # Where there is no other way, asking for quadrature must not make it another node.
        tree = encode((bare, _from_first_time(bare, observable), choice, quadrature and _is_exponential(bare)))
        strengths = (vertex.strength**n for vertex, n in zip(theory.interactions, counts))
        return sp.Mul(*strengths, cls.of(tree, TIMES))

    @classmethod
    def _from_srepr(cls, tree: sp.Basic) -> sp.Basic:
        # Version 0.1 kept max_diagrams after the counts and the number of the diagram.
        kind, theory, observable, choice, quadrature = tree
        return with_means_restored(sp.Tuple(kind, theory, observable, choice[:3], quadrature))

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        given = {parameter(i): value for i, value in enumerate(values)}
        theory, symbolic, choice, quadrature = _decoded(tree)
        theory, observable = map_expressions((theory, symbolic), lambda expr: expr.xreplace(given))
        start, times = theory.free.start, fixed_times(observable, theory.free.start)
        if any(when < start for when in times):
            raise ValueError(f"the time {float(min(times)):g} is before the start, {float(start):g}")
        if not quadrature:
            try:
                return _by_exponentials(theory, replace(symbolic, terms=observable.terms), given, choice, arithmetic)
            except NoClosedForm:
                pass
        found = networks(theory, observable, _diagrams(theory, observable, *choice), arithmetic)
        qmc = not isinstance(arithmetic, Digits) and any(network.dimension > GAUSS_DIMENSIONS for network in found)
        breaks = frozenset(break_times(expressions((theory, observable))))
        return integrate(found, kernels(theory.free, breaks, arithmetic), Options(rtol, qmc, n_jobs=n_jobs))

    def _label(self) -> str:
        return f"order {sum(_decoded(self.recipe.tree)[2][0])}, {_fingerprint(self.recipe.tree)}"

    def _formula(self, printer: Any) -> str:
        tree = self.recipe.tree
        head = rf"\mathcal{{I}}^{{({sum(_decoded(tree)[2][0])})}}_{{\mathrm{{{_fingerprint(tree)}}}}}"
        return Notation.of(printer).symbol(head, (), self.values)


_decoded = lru_cache(maxsize=64)(decode)


@lru_cache(maxsize=256)
def _fingerprint(tree: sp.Basic) -> str:
    """Tells nodes apart in print."""
    return f"{zlib.crc32(sp.srepr(tree).encode()) >> 16:04x}"
