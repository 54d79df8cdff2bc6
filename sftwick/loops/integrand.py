"""What a loop integral is made of. With loop momenta q_1 ... q_L in d dimensions, it is

    integral of prod_n d^dq_n/(2 pi)^d  sum over terms of  amplitude(q) exp(i sum_n q_n . r_n)

over the region where the momentum of every line is within the cutoff. Each r_n is a separation in space.
"""

from typing import NamedTuple

import sympy as sp

from ..algebra.names import bound

LineMomentum = tuple[int, ...]
"""A line's momentum: its multiple of each loop momentum, and last of the external one."""
Vector = tuple[sp.Expr, ...]
"""A momentum or a separation, with one entry for each dimension."""


def loop_momentum(loop: int, dimension: int) -> tuple[sp.Dummy, ...]:
    """The components of one loop's momentum: q_1 in one dimension, and q_1x, q_1y, ... in more."""
    axes = ["xyz"[axis] for axis in range(dimension)] if dimension != 1 else [""]
    return tuple(bound(f"q_{loop + 1}{axis}", real=True) for axis in axes)


def vector_length(vector: Vector) -> sp.Expr:
    return sp.sqrt(sum(x**2 for x in vector))


class FourierTerm(NamedTuple):
    """amplitude * exp(I * sum of each loop momentum dotted with its separation)"""

    amplitude: sp.Expr
    separations: tuple[Vector, ...]


class LoopIntegrand(NamedTuple):
    """A sum of Fourier terms, integrated over d^dq/(2 pi)^d for each loop, where every line is within the cutoff."""

    terms: tuple[FourierTerm, ...]
    """The terms."""
    lines: tuple[LineMomentum, ...]
    k: Vector
    """The external momentum."""
    cutoff: sp.Expr
    linear: sp.ImmutableMatrix | None
    """For a stationary state, the linear part at the first loop momentum, which must be stable."""
    origin: str
    """The diagrams that it comes from, for messages. A node leaves this out, so that equal integrals are equal."""

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of loops."""
        return len(self.terms[0].separations)

    @property
    def dimension(self) -> int:
        return len(self.k)

    @property
    def momenta(self) -> list[tuple[sp.Dummy, ...]]:
        return [loop_momentum(loop, self.dimension) for loop in range(self.count)]

    @property
    def variables(self) -> list[sp.Dummy]:
        """The components of all loop momenta, in one list."""
        return [component for momentum in self.momenta for component in momentum]

    def phase(self, term: FourierTerm) -> sp.Expr:
        """The sum of q_n . r_n."""
        components = [component for separation in term.separations for component in separation]
        return sp.Add(*(q * r for q, r in zip(self.variables, components)))

    def _is_even(self, amplitude: sp.Expr) -> bool:
        """Whether reversing all loop momenta plainly keeps both the amplitude and the region."""
        if any(self.k):
            return False
        mirrored = amplitude.xreplace({q: -q for q in self.variables})
        return sp.signsimp(mirrored) == sp.signsimp(amplitude)

    def _phase_factor(self, term: FourierTerm) -> sp.Expr:
        phase = self.phase(term)
        return sp.cos(phase) if phase == 0 or self._is_even(term.amplitude) else sp.exp(sp.I * phase)

    @property
    def integrand(self) -> sp.Expr:
        """With a cosine for the phase of an even amplitude."""
        return sp.Add(*(term.amplitude * self._phase_factor(term) for term in self.terms))
