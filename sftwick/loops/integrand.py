"""What a loop integral is made of."""

from typing import NamedTuple

import sympy as sp

from ..algebra.names import bound

LineMomentum = tuple[int, ...]
"""A line's momentum: its multiple of each loop momentum, and last of the external one."""
Vector = tuple[sp.Expr, ...]


def loop_momentum(loop: int, dimension: int) -> tuple[sp.Dummy, ...]:
    return tuple(bound(f"q_{loop + 1}{'xyz'[axis] * (dimension > 1)}", real=True) for axis in range(dimension))


class FourierTerm(NamedTuple):
    """amplitude * exp(I * sum of each loop momentum dotted with its separation)"""

    amplitude: sp.Expr
    separations: tuple[Vector, ...]


class LoopIntegrand(NamedTuple):
    """The sum of the waves, integrated over d^dq/(2 pi)^d for each loop, where every line is within the cutoff."""

    waves: tuple[FourierTerm, ...]
    lines: tuple[LineMomentum, ...]
    k: Vector
    cutoff: sp.Expr
    linear: sp.ImmutableMatrix | None
    """For a stationary state, the linear part at the first loop momentum, which must be stable."""
    origin: str
    """The diagrams that it comes from, for messages. A node leaves this out, so that equal integrals are equal."""

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.waves[0].separations)

    @property
    def momenta(self) -> list[tuple[sp.Dummy, ...]]:
        return [loop_momentum(loop, len(self.k)) for loop in range(self.count)]

    @property
    def variables(self) -> list[sp.Dummy]:
        return [component for momentum in self.momenta for component in momentum]

    def phase(self, wave: FourierTerm) -> sp.Expr:
        return sp.Add(*(q * r for q, r in zip(self.variables, sum(wave.separations, ()))))

    @property
    def integrand(self) -> sp.Expr:
        """With a cosine for the phase of an even amplitude."""
        mirror, terms = {q: -q for q in self.variables}, []
        for wave in self.waves:
            amplitude, phase = wave.amplitude, self.phase(wave)
            even = phase == 0 or (not any(self.k) and sp.signsimp(amplitude.xreplace(mirror)) == sp.signsimp(amplitude))
            terms.append(amplitude * (sp.cos(phase) if even else sp.exp(sp.I * phase)))
        return sp.Add(*terms)
