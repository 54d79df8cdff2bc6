"""Nodes that the moment hierarchy evaluates."""

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.families.in_time import QUADRATURE, expected_cumulant
from tests.hunt.trial import Trial
from tests.oracles.spectra import Dyson
from tests.random_models import LINEAR_PARTS, RATE, TIMES, draw_model
from tests.symbols import Q, numbers, omega, orders, s, t


def breathing(random):
    """A model typed in fields that are multiplied by a function of time, at several pairs of times in one call."""
    case = draw_model(random, random.choice([name for name in LINEAR_PARTS if name != "second order"]))
    scale = random.choice([2 + sp.sin(t), 1 / (3 + sp.cos(2 * t))])
    model, kind = case.shifted([0] * case.size, scale), random.choice(["moment", "cumulant", "response", "integral"])
    (first, (_, early)), (second, (_, late)) = *case.draw(1, [s]), *case.draw(1, [t])
    first, second = first / scale.subs(t, s), second / scale
    pairs = [(random.choice(TIMES), random.choice(TIMES)) for _ in range(3)]
    site, kicked = case.sites[0], random.choice(case.driven)

    def question():
        if kind == "moment":
            return model.moment(first * second, case.order)
        if kind == "cumulant":
            return model.cumulant([first, second, second], case.order)
        if kind == "integral":
            return model.moment(first * sp.Integral(case.field(0, site, t) / scale, (t, TIMES[0], t)), case.order)
        return model.response(case.field(0, site, t) / scale, case.field(kicked, site, s), case.order) * scale.subs(
            t, s
        )

    def expected(when_early, when_late):
        if kind == "moment":
            return case.expected([(when_early, early), (when_late, late)])
        if kind == "cumulant":
            return expected_cumulant(case, [(when_early, early), (when_late, late), (when_late, late)])
        if kind == "integral":
            ends = [case.expected([(when_early, early), (end, case.integral)]) for end in (TIMES[0], when_late)]
            return ends[1] - ends[0]
        kick = when_early, case.names.index(case.variables[0][kicked])
        return case.expected([(when_late, case.variables[0][0]), kick])

    def ask():
        return sw.lambdify((s, t), orders(question().xreplace(RATE), case.order))(*np.array(pairs, float).T).T

    description = f"{case}\nin fields times {scale}: {kind} of {first} and {second} at (s, t) = {pairs}"
    return Trial(description, ask, lambda: [expected(*pair) for pair in pairs], QUADRATURE)


def among_many(random):
    """Stationary spectra of a model that stands beside so many idle fields that it is solved numerically."""
    features = ("exponential", "cosine", "mean", "skew", "multiplicative", "stratonovich")
    case = draw_model(random, random.choice(["defective", "complex", "cubic"]), features, most=2, start=-sp.oo, order=1)
    model = case.shifted([0] * case.size, idle=16)
    a, b = random.randrange(case.size), random.randrange(case.size)
    frequency = random.choice([0, Q(2, 3), Q(-7, 5)])
    kicked = [case.names.index(variable) for variable in case.variables[0]]

    def ask():
        spectrum = model.spectrum(sp.Function(f"u{a}"), sp.Function(f"u{b}"), omega, 1, method="numeric")
        return numbers(spectrum, 1, {omega: frequency})

    def oracle():
        return Dyson(case.process, case.variables[0], kicked, float(frequency), 1).spectrum()[:, a, b]

    return Trial(f"{case}\nwith 16 idle fields: spectrum of u{a}, u{b} at {frequency}", ask, oracle, QUADRATURE)
