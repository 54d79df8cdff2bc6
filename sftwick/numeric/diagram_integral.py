"""The node that stands for diagrams without a closed form."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from ..algebra.notation import Notation
from ..algebra.theory import Probe, Theory, expressions, fixed_times, kick_times, map_expressions, probe_diagrams, time
from ..exact.domains import NoClosedForm
from ..exact.integrator import Integrator
from ..topology.graph import Diagram
from .accuracy import Estimate, refine
from .arithmetic import Arithmetic, Digits
from .from_theory import break_times, kernels, networks
from .nodes import Numerical, parameter
from .quadrature import GAUSS_DIMENSIONS, Options, integrate
from .records import decode, encode

_TIMES = [time(i) for i in range(64)]
_DOUBLINGS = 6


@lru_cache(maxsize=64)
def _diagrams(theory: Theory, probe: Probe, counts: tuple[int, ...], only: int | None, limit: int) -> list[Diagram]:
    table = probe_diagrams(theory, probe, counts, limit)
    return table if only is None else [table[only]]


@lru_cache(maxsize=64)
def _rounded(theory: Theory, probe: Probe, times: tuple, choice: tuple, digits: int) -> tuple[Integrator, dict]:
    """The exponential polynomial, with coefficients to that many digits."""
    integrator, (counts, only, _) = Integrator(theory, [probe], times, rounded=True), choice
    if only is None and probe.keep == "all":
        return integrator, integrator.term(probe, counts)
    return integrator, integrator.ring.sum(integrator.diagram(probe, d) for d in _diagrams(theory, probe, *choice))


def _by_exponentials(theory: Theory, probe: Probe, values: dict, choice: tuple, arithmetic: Arithmetic) -> Estimate:
    """Through the exact integrator, with rounded eigenvalues. The probe's times are still symbols."""
    kicks = kick_times(probe)
    times = tuple(sorted(fixed_times(probe, theory.free.start), key=lambda t: (t.xreplace(values), t in kicks, str(t))))

    def at(digits: int) -> Estimate:
        with mpmath.workdps(digits):
            integrator, poly = _rounded(theory, probe, times, choice, digits)
            value = integrator.number(poly, [Digits(digits).number(t.xreplace(values)) for t in times])
        return Estimate(value, abs(value) * arithmetic.eps)

    with mpmath.workdps(2 * arithmetic.digits):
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
        cls, theory: Theory, probe: Probe, counts: Sequence[int], only: int | None, limit: int, quadrature: bool
    ) -> sp.Expr:
        """The diagrams with ``counts[k]`` vertices of interaction k, or ``only`` one of their table."""
        used = [(replace(vertex, strength=sp.S.One), n) for vertex, n in zip(theory.interactions, counts) if n]
        tree = encode(
            (
                Theory(theory.free, tuple(v for v, _ in used)),
                probe,
                (tuple(n for _, n in used), only, limit),
                quadrature,
            )
        )
        return sp.Mul(*(vertex.strength**n for vertex, n in zip(theory.interactions, counts)), cls.of(tree, _TIMES))

    @classmethod
    def compute(cls, tree: Any, values: Sequence[sp.Expr], arithmetic: Arithmetic, rtol: Any, n_jobs: int) -> Estimate:
        given = {parameter(i): value for i, value in enumerate(values)}
        theory, symbolic, choice, quadrature = _decoded(tree)
        theory, probe = map_expressions((theory, symbolic), lambda expr: expr.xreplace(given))
        start, times = theory.free.start, fixed_times(probe, theory.free.start)
        if any(moment < start for moment in times):
            raise ValueError(f"the time {float(min(times)):g} is before the start, {float(start):g}")
        if not quadrature:
            try:
                return _by_exponentials(theory, replace(symbolic, terms=probe.terms), given, choice, arithmetic)
            except NoClosedForm:
                pass
        found = networks(theory, probe, _diagrams(theory, probe, *choice), arithmetic)
        qmc = not isinstance(arithmetic, Digits) and any(network.dimension > GAUSS_DIMENSIONS for network in found)
        breaks = frozenset(break_times(expressions((theory, probe))))
        return integrate(found, kernels(theory.free, breaks, arithmetic), Options(rtol, qmc, n_jobs=n_jobs))

    def _label(self) -> str:
        return f"order {sum(_decoded(self.args[0].tree)[2][0])}, {_fingerprint(self.args[0].tree)}"

    def _formula(self, printer: Any) -> str:
        tree = self.args[0].tree
        head = rf"\mathcal{{I}}^{{({sum(_decoded(tree)[2][0])})}}_{{\mathrm{{{_fingerprint(tree)}}}}}"
        return Notation.of(printer).symbol(head, (), self.args[1:])


_decoded = lru_cache(maxsize=64)(decode)


@lru_cache(maxsize=256)
def _fingerprint(tree: sp.Basic) -> str:
    """Tells nodes apart in print."""
    return f"{zlib.crc32(sp.srepr(tree).encode()) >> 16:04x}"
