"""The exact integrator, set up for one theory and one order of the fixed times."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from ..precision import mp, to_mp
from ..theory.observable import Observable
from ..theory.problem import Interaction, LinearProblem, Theory
from ..theory.traversal import expressions
from ..topology.graph import Diagram
from .chains import Chain, Linker, OrderedTerm, observable_orders, ordered_terms, tensor_monomials, vertex_orders
from .domains import Domain, Floats
from .exppoly import ExpPoly, Ring
from .formula import at_infinity, formula
from .modes import Modes, separate
from .propagators import Propagators, driving_exponentials, spectrum
from .quotients import smallest_domain
from .reading import constant
from .recursion import Recursion
from .single import SingleRoute, VertexChains
from .summed import SummedRoute, VertexKind

Portable = list[tuple[int, list[tuple[sp.Expr, int]], sp.Expr]]


class Integrator:
    """Raises ``NoClosedForm`` where the answer is no exponential polynomial.

    ``times`` are the fixed times of the probes other than the start, earliest first. With ``rounded``,
    coefficients are floats at mpmath's working precision, and the eigenvalues may be any.
    """

    recursion: Callable[..., Any] = Recursion

    def __init__(
        self,
        theory: Theory,
        observables: Sequence[Observable] = (),
        times: Sequence[sp.Expr] = (),
        *,
        rounded: bool = False,
    ) -> None:
        self.theory, self._times, free = theory, tuple(times), theory.free
        self._start = free.start
        self._floats: dict[sp.Symbol, sp.Expr] | None = {} if rounded else None
        eigenvalues = self._eigenvalues(free)
        self._orders: dict[Interaction | Observable, list] = {v: vertex_orders(v.shape) for v in theory.interactions}
        self._orders.update(
            {observable: list(observable_orders(observable, times, free.start)) for observable in observables}
        )
        parts = [piece for source in self._orders for piece in self._pieces(source, tensor=False)]
        terms = [*driving_exponentials(free), *(wave for piece in parts for wave in piece.exponentials)]
        rates = eigenvalues + [rate for wave in terms for rate in wave.rates]
        rates = list(dict.fromkeys(rates))
        unit = [sp.I] if any(expr.has(sp.I) for expr in expressions((theory, *observables))) else []
        exprs = [*map(sp.expand, rates), *rates, *free.linear.values(), *unit]
        n_times = max(2, 1 + len(times), *(len(piece.events) for piece in parts))
        self.ring = Ring(self._domain(exprs), rates, n_times, stationary=free.start is -sp.oo)
        self._vertices: dict[int, VertexChains] = {}
        self._observables: dict[Observable, list[Chain]] = {}

    def _eigenvalues(self, free: LinearProblem) -> list[sp.Expr]:
        self._spectrum = spectrum(free, self._floats)
        return [rate for _, block in self._spectrum for rate in block]

    def _domain(self, exprs: Sequence[sp.Expr]) -> Domain:
        return smallest_domain(exprs) if self._floats is None else Floats(self._floats)

    @cached_property
    def _propagators(self) -> Propagators:
        return Propagators(self.ring, self.theory.free, self._spectrum)

    @cached_property
    def _means(self) -> Sequence[ExpPoly]:
        return self._propagators.means

    def _pieces(self, source: Interaction | Observable, *, tensor: bool) -> list[OrderedTerm]:
        monomials = [(term.points, term.coefficient) for term in source.terms]
        return ordered_terms(
            tensor_monomials(source.shape, source.tensor) if tensor else monomials, self._orders[source], self._start
        )

    @cached_property
    def _linker(self) -> Linker:
        return Linker(self.ring, self._means)

    @cached_property
    def _modes(self) -> Modes:
        return separate(self.ring, self._propagators.response, self._propagators.correlation)

    @cached_property
    def _single(self) -> SingleRoute:
        return SingleRoute(self.ring, self._modes, self.recursion)

    def _chains(self, source: Interaction | Observable, *, tensor: bool) -> list[Chain]:
        chains = self._linker.chains(self._pieces(source, tensor=tensor), anonymous=not tensor)
        strength = constant(self.ring, source.strength if isinstance(source, Interaction) else sp.S.One)
        return [(self.ring.product([weight, strength]), link) for weight, link in chains]

    def _summed(self, accounts: Sequence[int]) -> SummedRoute:
        kinds = [
            VertexKind(self._chains(v, tensor=False), a, v.initial) for v, a in zip(self.theory.interactions, accounts)
        ]
        return SummedRoute(self.ring, self._modes, kinds, self.recursion)

    def series(self, observables: Sequence[Observable], order: int, limit: int) -> list[list[ExpPoly]]:
        """For each probe, the sum of all its diagrams at each order."""
        route = self._summed([0] * len(self.theory.interactions))
        return route.series([self._chains(observable, tensor=False) for observable in observables], order, limit)

    def term(self, observable: Observable, counts: Sequence[int]) -> ExpPoly:
        """The sum of all diagrams with ``counts[k]`` vertices of interaction k."""
        return self._summed(range(len(counts))).term(self._chains(observable, tensor=False), tuple(counts))

    def diagram(self, observable: Observable, diagram: Diagram) -> ExpPoly:
        kinds = [vertex.kind for vertex in diagram.skeleton.vertices]
        for kind in kinds:
            if kind not in self._vertices:
                interaction = self.theory.interactions[kind]
                self._vertices[kind] = VertexChains(self._chains(interaction, tensor=True), initial=interaction.initial)
        if observable not in self._observables:
            self._observables[observable] = self._chains(observable, tensor=True)
        value = self._single.value(diagram, self._observables[observable], [self._vertices[kind] for kind in kinds])
        return self.ring.scale(value, self.ring.domain.inverse(self.ring.domain.one * diagram.symmetry))

    def formula(self, value: ExpPoly) -> sp.Expr:
        return formula(self.ring, value, dict(enumerate(self._times, 1)), self._start)

    def number(self, value: ExpPoly, times: Sequence[Any]) -> Any:
        """A polynomial with rounded coefficients, at mpmath numbers for the fixed times."""
        ring, origin = self.ring, 0 if self.ring.stationary else to_mp(self._start)
        if any(when == mp.inf for when in times):
            value, times = at_infinity(ring, value, len(times)), times[:-1]
        terms = []
        for key, coefficient in value.items():
            parts = [(ring.part(key, block), when - origin) for block, when in enumerate(times, 1)]
            waves = (t ** ring.power(part) * mp.exp(ring.rate(part).value * t) for part, t in parts)
            terms.append(coefficient.value * mp.fprod(waves))
        return mp.fsum(terms)

    def export(self, value: ExpPoly) -> Portable:
        """In a form that another integrator of the same problem, in another process, can ``absorb``."""
        ring, terms = self.ring, []
        for key, number in value.items():
            timed = sum(ring.place(ring.part(key, block), block) for block in range(ring.n_times))
            parameters = [(p, n) for p, n in zip(ring.parameters, ring.parameter_powers(key)) if n]
            terms.append((timed, parameters, ring.domain.to_sympy(number)))
        return terms

    def absorb(self, terms: Portable) -> ExpPoly:
        ring = self.ring
        return ring.sum(
            {timed + sum(ring.parameter(*power) for power in parameters): ring.domain.convert(number)}
            for timed, parameters, number in terms
        )
