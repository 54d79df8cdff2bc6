"""Fluctuations about a background."""

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.families.in_time import EXACT, QUADRATURE
from tests.hunt.trial import Trial
from tests.oracles.linear_noise import along_the_path
from tests.random_models import RATE, TIMES, draw_model
from tests.symbols import Q, delta, numbers, s, t


def backgrounds(random):
    """A model typed in shifted fields, and shifted back by about()."""
    case = draw_model(random, most=2)
    shapes = [1] if case.start == -sp.oo else [1, 1, t, sp.cos(t), sp.exp(-t / 2)]
    background = [Q(random.randint(-4, 4), 3) * random.choice(shapes) for _ in range(case.size)]
    if case.second_order:
        background[1] = background[0].diff(t)
    given = {sp.Function(f"u{a}"): background[a] for a in range(1 if case.second_order else case.size)}
    fields, events = zip(*case.draw(random.choice([1, 2]), TIMES[:2]))

    def ask():
        fluctuations = case.shifted(background).about(given)
        return numbers(fluctuations.moment(sp.prod(fields), case.order), case.order, RATE)

    question = f"shifted by {background}: model.about({given}).moment({sp.prod(fields)}, {case.order}) at {RATE}"
    return Trial(f"{case}\n{question}", ask, lambda: case.expected(events), EXACT)


def paths(random):
    """about() along a path that is followed numerically, for drifts that need not be polynomials."""

    def number():
        return Q(random.choice([-3, -2, -1, 1, 2, 3]), random.choice([3, 4, 5]))

    size = random.choice([1, 2, 2])
    state = sp.symbols(f"z:{size}")
    fields = [sp.Function(f"u{a}")(t) for a in range(size)]
    noises = [sp.Function(f"eta{a}") for a in range(size)]
    # The cubic term keeps the path bounded.
    drifts = []
    for z in state:
        first, second = random.choice(state), random.choice(state)
        bend = random.choice([first * second, first * second, sp.sin(first), first / (1 + second**2)])
        drifts.append(number() + number() * random.choice(state) + number() * bend - z**3 / 4)
    amplitudes = sp.Matrix(size, size, lambda a, b: number())
    initial = [number() for _ in state]
    start, duration = random.choice([0, Q(3, 4)]), random.choice([Q(1, 2), 2])
    a, b = random.randrange(size), random.randrange(size)

    forces = sp.Matrix(drifts).subs(dict(zip(state, fields))) + amplitudes * sp.Matrix([eta(t) for eta in noises])
    equations = [sp.Eq(field.diff(t), force) for field, force in zip(fields, forces)]
    white = {eta(t) * eta(s): delta(t - s) for eta in noises}
    values = {field.subs(t, start): value for field, value in zip(fields, initial)}

    def ask():
        model = sw.Langevin(equations, white, initial=values, start=start).about(degree=2)
        answers = [model.background[fields[a]], model.moment(fields[a] * fields[b], 0), model.moment(fields[a], 1)]
        return sw.lambdify(t, answers)(float(start + duration))

    def oracle():
        noise = np.array(amplitudes * amplitudes.T, dtype=float)
        path, covariance, shift = along_the_path(state, drifts, noise, np.array(initial, dtype=float), float(duration))
        return [path[a], covariance[a, b], shift[a]]

    model = f"model = sw.Langevin({equations}, {white}, initial={values}, start={start}).about(degree=2)"
    question = f"the path of u{a}, <u{a} u{b}> at order 0 and <u{a}> at order 1, at t = {start + duration}"
    return Trial(f"{model}\n{question}", ask, oracle, QUADRATURE)
