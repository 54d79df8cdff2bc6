"""Stationary models without space, against the resolvent of the moment equations and Dyson's equation."""

import sympy as sp

from tests.hunt.trial import Trial
from tests.oracles.spectra import Dyson
from tests.random_models import DECAYING, RATE, draw_model
from tests.symbols import Q, numbers, omega

FEATURES = ("exponential", "cosine", "mean", "skew", "multiplicative", "stratonovich")
FREQUENCIES = [0, 0, Q(2, 3), Q(-7, 5), 2, 9]
RTOL = 1e-10


def _trial(random, quantity, method, **options):
    case = draw_model(random, random.choice(DECAYING), FEATURES, start=-sp.oo)
    # An equation of second order has one field, and a force moves its velocity.
    variables = case.variables[0][:1] if case.second_order else case.variables[0]
    kicked = [case.names.index(case.variables[0][a]) for a in case.driven]
    a, b = random.randrange(len(variables)), random.randrange(len(variables))
    frequency = random.choice(FREQUENCIES)
    arguments = sp.Function(f"u{a}"), sp.Function(f"u{b}"), random.choice([omega, frequency]), case.order
    at = {**RATE, omega: frequency}

    def ask():
        return numbers(getattr(case.model, method)(*arguments, **options), case.order, at)

    def oracle():
        return quantity(Dyson(case.process, variables, kicked, float(frequency), case.order))[:, a, b]

    return Trial(f"{case}\nmodel.{method}(*{arguments}, **{options}) at {at}", ask, oracle, RTOL)


def spectra(random):
    """Spectra and cross-spectra without space."""
    return _trial(random, Dyson.spectrum, "spectrum")


def self_energies(random):
    """Self-energies without space."""
    return _trial(random, Dyson.self_energy, "self_energy")


def noise_vertices(random):
    """Noise vertices without space."""
    return _trial(random, Dyson.noise_vertex, "self_energy", noise_vertex=True)
