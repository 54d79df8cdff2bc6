"""An integral of a noise over time is simulated as one more field."""

import sympy as sp

from ..model.system import System
from ..parsing.noise_integrals import NoiseIntegrals
from ..parsing.observables import holds_noises


def with_noise_integrals(system: System, observables: list[sp.Expr]) -> tuple[System, list[sp.Expr]]:
    integrals = NoiseIntegrals(system, with_fields=True)
    written = [integrals(observable) for observable in observables]
    for typed, own in zip(observables, written):
        if holds_noises(system, own) or (holds_noises(system, typed) and own.has(sp.Integral)):
            raise ValueError(
                f"{typed} holds a noise, which can be simulated only under an integral over time without a weight, "
                "from a finite start and without space; make it a field with an equation of its own"
            )
    return integrals.system, written
