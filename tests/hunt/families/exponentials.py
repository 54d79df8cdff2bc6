"""Exponentials and noises in the observable, against the backward equation."""

import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.oracles.hermite import Backward
from tests.symbols import Q, delta, eta, g, numbers, s, t, u


def sources_and_noises(random):
    """A noise or a kick, a wave, an exponential of an integral and a polynomial, at three times."""
    rate, strength = random.choice([1, Q(3, 2), Q(2, 3)]), random.choice([Q(1, 2), Q(4, 5)])
    force = [0, 0, random.choice([0, Q(1, 2), -1]), random.choice([-1, Q(-1, 3)])]
    start, x0 = random.choice([-sp.oo, Q(-1, 4)]), random.choice([0, Q(2, 5)])
    first, second, third = Q(1, 3), Q(3, 4), Q(3, 2)
    wave, k = random.choice([sp.cos, sp.sin, sp.exp]), random.choice([Q(2, 3), -1])
    source, power = random.choice([0, Q(-1, 2), sp.I / 3]), random.choice([0, 0, 1, 2])
    kind = random.choice(["moment", "noise", "response"])
    order = 1 if source or power or start.is_finite else 2
    drift = -rate * u(t) + g * sum(c * u(t) ** n for n, c in enumerate(force))
    initial = None if start is -sp.oo else {u: x0}
    model = sw.Langevin(
        u(t).diff(t) - drift - eta(t), {eta(t) * eta(s): strength * delta(t - s)}, initial=initial, start=start
    )
    observable = wave(k * u(second)) * sp.exp(source * sp.Integral(u(s), (s, second, third))) * u(third) ** power
    asked = random.choice([order, sp.O(g ** (order + 1))])

    def ask():
        if kind == "response":
            return numbers(model.response(observable, u(first), asked).removeO(), order)
        return numbers(model.moment(observable * (eta(first) if kind == "noise" else u(first)), asked).removeO(), order)

    def oracle():
        process = Backward(float(rate), float(strength), [float(c) for c in force], order)
        f = process.earlier(process.times(process.one(), power), third - second, complex(source))
        up, down = (process.times(f, 0, sign * 1j * float(k)) for sign in (1, -1))
        f = {sp.cos: (up + down) / 2, sp.sin: (up - down) / 2j, sp.exp: process.times(f, 0, float(k))}[wave]
        f = process.earlier(f, second - first)
        f = process.times(f, 1) if kind == "moment" else process.kicked(f) * (float(strength) if kind == "noise" else 1)
        return process.at(process.earlier(f, 60 if start is -sp.oo else first - start), x0)

    return Trial(f"{model}\n{kind} at {first} of {observable}, order {asked}", ask, oracle, 1e-8)
