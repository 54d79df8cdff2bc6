"""Complex fields, and variables of sympy.stats."""

import numpy as np
import sympy as sp
from sympy import stats

import sftwick as sw
from tests.hunt.families.in_time import EXACT
from tests.hunt.trial import Trial
from tests.oracles.moments import Process
from tests.symbols import Q, delta, eta, g, numbers, s, t, u, v

_ORDER = 1


def disordered_amplitudes(random):
    """A complex and a real field with a random parameter, against real moment equations for each of its values."""

    def real():
        return Q(random.choice([-3, -2, -1, 1, 2, 3]), random.choice([2, 3, 4]))

    def number():
        return real() + sp.I * real()

    z, bar, r, drawn = sp.symbols("z bar r drawn")
    force = (-1 + 2 * sp.I * real()) * z + g * (number() + drawn) * random.choice([z**2 * bar, bar**2, r * bar, z * r])
    real_force = -2 * r + g * real() * random.choice([z * bar, (z + bar) * r, sp.I * (z - bar) * drawn])
    first, start = number() + random.choice([0, sp.I, 1]) * drawn, random.choice([0, Q(1, 4)])
    # The noise is p*W1 + q*W2, with real unit noises W.
    p, q, amplitude = number(), number(), random.choice([1, 1 + drawn])
    stratonovich = random.random() < 0.5
    early, late = random.choice([z, bar, r, drawn * z]), random.choice([z, z * bar, bar + r])
    times, kind = (Q(1, 2), Q(5, 4)), random.choice(["moment", "cumulant", "response"])
    kicked = random.randrange(2)

    def typed(expr, at=t):
        values = {z: u(at), bar: sp.conjugate(u(at)), r: v(at), drawn: stats.Uniform("X", -Q(1, 2), 1)}
        return sp.sympify(expr).xreplace(values)

    equations = [u(t).diff(t) - typed(force) - typed(amplitude) * eta(t), v(t).diff(t) - typed(real_force)]
    noise = {
        eta(t) * sp.conjugate(eta(s)): (abs(p) ** 2 + abs(q) ** 2) * delta(t - s),
        eta(t) * eta(s): sp.expand(p**2 + q**2) * delta(t - s),
    }
    options = {"initial": {u: typed(first), v: 1}, "start": start, "calculus": ["ito", "stratonovich"][stratonovich]}
    pair, kick = [typed(early, times[0]), typed(late, times[1])], (sp.re, sp.im)[kicked](u(times[0]))
    arguments = {"moment": [sp.prod(pair)], "cumulant": [pair], "response": [pair[1], kick]}[kind]

    def ask():
        return numbers(getattr(sw.Langevin(equations, noise, **options), kind)(*arguments, _ORDER), _ORDER)

    def averages(value):
        state = a, b, c = sp.symbols("a b c", real=True)

        def in_reals(expr):
            return sp.expand(sp.sympify(expr).xreplace({z: a + sp.I * b, bar: a - sp.I * b, r: c, drawn: value}))

        drifts = [*in_reals(force).as_real_imag(), in_reals(real_force)]
        columns = [[*in_reals(amplitude * weight).as_real_imag(), 0] for weight in (p, q)]
        initial = dict(zip([(0,), (1,), (2,)], [*in_reals(first).as_real_imag(), 1]))
        process = Process(g, _ORDER, state, drifts, columns, {(0, 0): 1, (1, 1): 1}, initial, stratonovich)
        events = [(times[0], kicked if kind == "response" else in_reals(early)), (times[1], in_reals(late))]
        chosen = [events, events[:1], events[1:]] if kind == "cumulant" else [events]
        return np.array([process.series(own, start) for own in chosen])

    def oracle():
        nodes, weights = np.polynomial.legendre.leggauss(4)
        whole, *means = sum(w / 2 * averages(Q(1, 4) + Q(3, 4) * Q(node)) for node, w in zip(nodes, weights))
        return whole - np.convolve(*means)[: _ORDER + 1] if means else whole

    description = f"X = Uniform(-1/2, 1); sw.Langevin({equations}, {noise}, **{options}).{kind}(*{arguments}, {_ORDER})"
    return Trial(description, ask, oracle, EXACT)
