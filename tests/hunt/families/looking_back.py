"""Models with a delay."""

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.oracles.delays import delayed_mean
from tests.symbols import Q, delta, eta, g, numbers, s, t, u, v, xi


def delays(random):
    """The mean of two fields with a delay in their linear and quadratic terms, from a finite start."""

    def entry():
        return Q(random.randint(-6, 6), 5)

    now, then, mixing = (sp.Matrix(2, 2, lambda *_: entry()) for _ in range(3))
    noise, initial = mixing * mixing.T, [entry(), entry() + Q(1, 7)]
    lag, start, span = Q(random.randint(3, 9), 7), entry(), Q(random.randint(2, 24), 11)
    vertex, fields, force = np.zeros((2, 2, 2)), sp.Matrix([u(t), v(t)]), sp.zeros(2, 1)
    delayed = fields.subs(t, t - lag)
    for _ in range(2):
        (a, b, c), weight = (random.randrange(2) for _ in range(3)), entry()
        vertex[a, b, c] += float(weight)
        force[a] += g * weight * fields[b] * delayed[c]
    equations = fields.diff(t) - now * fields - then * delayed - force - sp.Matrix([eta(t), xi(t)])
    keys = {eta(t) * eta(s): noise[0, 0], eta(t) * xi(s): noise[0, 1], xi(t) * xi(s): noise[1, 1]}
    asked = random.randrange(2)

    def ask():
        white = {key: value * delta(t - s) for key, value in keys.items()}
        model = sw.Langevin(equations, white, initial=dict(zip((u, v), initial)), start=start)
        return numbers(model.moment(fields[asked].subs(t, start + span), 1), 1)

    def oracle():
        arrays = (np.array(matrix, float) for matrix in (now, then, noise, vertex, initial))
        return delayed_mean(*arrays, float(lag), float(span))[:, asked]

    description = f"{list(equations)}, {keys}, from {initial} at {start}: mean of field {asked} at {start + span}"
    return Trial(description, ask, oracle, 1e-7)
