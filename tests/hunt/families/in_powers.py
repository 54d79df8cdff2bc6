"""order=O(...), and stationary formulas without eigenvalues."""

from math import factorial

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.families.in_frequency import FEATURES, FREQUENCIES
from tests.hunt.families.in_time import EXACT, QUADRATURE, expected_cumulant
from tests.hunt.trial import Trial
from tests.oracles.linear_noise import along_the_path
from tests.oracles.moments import Process
from tests.oracles.spectra import Dyson
from tests.random_models import DECAYING, FAR_PAST, LINEAR_PARTS, RATE, TIMES, draw_model
from tests.symbols import D, Q, delta, g, numbers, omega, s, t

V = sp.Symbol("V", positive=True)


def _question(random, case, times):
    """The name and the arguments of a question at some of the times, and its oracle."""
    kind = random.choice(["moment", "cumulant", "response"] if len(times) > 1 else ["moment", "cumulant"])
    fields, events = zip(*case.draw(random.choice([2, 2, 3]) if kind != "response" else 1, times))
    if kind == "moment":
        return kind, (sp.prod(fields),), lambda: case.expected(events)
    if kind == "cumulant":
        return kind, (list(fields),), lambda: expected_cumulant(case, events)
    kicked = random.choice(case.driven)
    site = case.sites[0]
    seen = random.randrange(case.size)
    arguments = case.field(seen, site, times[-1]), case.field(0 if case.second_order else kicked, site, times[0])
    events = [(times[-1], case.variables[0][seen]), (times[0], case.names.index(case.variables[0][kicked]))]
    return kind, arguments, lambda: case.expected(events)


def stationary_formulas(random):
    """Moments and cumulants at one time, for feedback among three or four fields: a formula, with no node."""
    linear = random.choice(["feedback", "feedback with a symbol", "four in a ring"])
    features = ("exponential", "mean", "skew", "multiplicative", "stratonovich", "forcing")
    case = draw_model(random, linear, features, most=2, start=-sp.oo, order=random.choice([1, 1, 2]))
    kind, arguments, oracle = _question(random, case, TIMES[:1])
    # The lines of one diagram are told apart, which makes its linear equations large.
    method = random.choice(["auto", "diagrams"]) if linear == "feedback" and case.order == 1 else "auto"

    def ask():
        answer = getattr(case.model, kind)(*arguments, case.order, method=method)
        assert not answer.has(sw.DiagramIntegral)
        return numbers(answer, case.order, RATE)

    return Trial(f"{case}\nmodel.{kind}(*{arguments}, {case.order}, {method=}) at {RATE}", ask, oracle, EXACT)


def powers_of_a_coupling(random):
    """Moments, cumulants, responses and tables to O(g**n), where g may be in the linear part too."""
    case = draw_model(random, random.choice([*LINEAR_PARTS, *["with the coupling"] * 5]), most=2)
    kind, arguments, oracle = _question(random, case, TIMES[:2])
    route = random.choice(["auto", "auto", "diagrams", "table"])
    order = sp.O(g ** (case.order + 1))

    def ask():
        if route != "table":
            return numbers(getattr(case.model, kind)(*arguments, order, method=route).removeO(), case.order, RATE)
        if kind == "moment":
            return numbers(case.model.expand(*arguments, order).value(), case.order, RATE)
        return numbers(getattr(case.model, kind)(*arguments, order, diagrams=True).value(), case.order, RATE)

    return Trial(f"{case}\nmodel.{kind}(*{arguments}, {order}) by {route} at {RATE}", ask, oracle, EXACT)


def powers_in_frequency(random):
    """Spectra, self-energies and noise vertices to O(g**n)."""
    case = draw_model(random, random.choice(DECAYING), FEATURES, most=2, start=-sp.oo)
    variables = case.variables[0][:1] if case.second_order else case.variables[0]
    kicked = [case.names.index(case.variables[0][a]) for a in case.driven]
    a, b = random.randrange(len(variables)), random.randrange(len(variables))
    frequency = random.choice(FREQUENCIES)
    # What is linear belongs to G0 whatever its power of g, and the oracle would count it as a correction.
    has_linear_corrections = case.features & {"mean", "stratonovich"} and case.features & {
        "multiplicative",
        "stratonovich",
    }
    quantity = "spectrum" if has_linear_corrections else random.choice(["spectrum", "self_energy", "noise_vertex"])
    arguments = sp.Function(f"u{a}"), sp.Function(f"u{b}"), omega, sp.O(g ** (case.order + 1))

    def ask():
        if quantity == "spectrum":
            answer = case.model.spectrum(*arguments)
        else:
            answer = case.model.self_energy(*arguments, noise_vertex=quantity == "noise_vertex")
        return numbers(answer.removeO(), case.order, {**RATE, omega: frequency})

    def oracle():
        return getattr(Dyson(case.process, variables, kicked, float(frequency), case.order), quantity)()[:, a, b]

    return Trial(f"{case}\n{quantity} of {arguments} at omega = {frequency}", ask, oracle, EXACT)


def _number(random):
    return Q(random.choice([-3, -2, -1, 1, 2, 3]), random.choice([3, 4, 5]))


def _smooth(random, state):
    z = random.choice(state) + _number(random) * random.choice(state)
    return random.choice(
        [sp.sin(z), sp.exp(z / 2), 1 / (1 + z**2), sp.sqrt(4 + z**2), sp.tanh(z), z**2, sp.log(3 + z**2)]
    )


def _taylor(expr, point, degree):
    """In g, with each variable as its value at the point plus g times itself."""
    moved = expr.xreplace({z: value + g * z for z, value in point.items()})
    terms = [moved.diff(g, n).subs(g, 0) * g**n / factorial(n) for n in range(degree + 1)]
    return sp.expand(sp.N(sp.Add(*terms), 20))


def _typed(random, state, drifts, amplitudes, initial, calculus):
    """The model with noise of size g, as g*eta, as sqrt(D)*eta, or as a number of particles in a volume V.

    With it come the fields in the oracle's units, and the function of n that stands for O(g**n).
    """
    spelling = random.choice(["g", "D", "covariance", "V"])
    fields = [sp.Function(f"u{a}")(t) for a in range(len(state))]
    noises = [sp.Function(f"eta{a}") for a in range(len(state))]
    volume = V if spelling == "V" else 1
    size = {"g": g, "D": sp.sqrt(D), "covariance": 1, "V": 1 / sp.sqrt(V)}[spelling]
    observed = [field / volume for field in fields]
    forces = sp.Matrix(drifts) + size * amplitudes * sp.Matrix([eta(t) for eta in noises])
    equations = [
        sp.Eq(field.diff(t), volume * f.xreplace(dict(zip(state, observed)))) for field, f in zip(fields, forces)
    ]
    white = {eta(t) * eta(s): (D if spelling == "covariance" else 1) * delta(t - s) for eta in noises}
    if initial is None:
        model = sw.Langevin(equations, white, start=-sp.oo, calculus=calculus)
    else:
        values = {field.subs(t, 0): volume * value for field, value in zip(fields, initial)}
        model = sw.Langevin(equations, white, initial=values, calculus=calculus)

    def order(n):
        return {"g": sp.O(g**n), "V": sp.O(V ** Q(-n, 2), (V, sp.oo))}.get(spelling, sp.O(D ** Q(n, 2)))

    return model, observed, order


def _in_g(expr):
    positive = sp.Dummy(positive=True)
    return sp.expand(expr.removeO().xreplace({D: positive**2, V: positive**-2}), deep=False).xreplace({positive: g})


def weak_noise(random):
    """Smooth drifts, amplitudes and observables about a fixed point, in powers of the noise or of 1/V."""
    size = random.choice([1, 1, 2])
    state = sp.symbols(f"z:{size}")
    point = {z: random.choice([0, 1, Q(-1, 2)]) for z in state}
    drifts = []
    for z in state:
        # So weak a bend leaves one fixed point, near enough to matter.
        bend = _number(random) * _smooth(random, state) / 3
        drifts.append(-2 * (z - point[z]) - (z - point[z]) ** 3 + bend - bend.xreplace(point))
    amplitudes = sp.Matrix(size, size, lambda a, b: _number(random) * random.choice([1, _smooth(random, state)]))
    stationary, calculus = random.random() < 0.6, random.choice(["ito", "stratonovich"])
    model, observed, order = _typed(random, state, drifts, amplitudes, None if stationary else point.values(), calculus)
    last = 4 if size == 1 else 2
    times = [Q(1)] * 2 if size == 2 and stationary else [Q(1), random.choice(TIMES)]
    factors = [_smooth(random, state) + random.choice(state) for _ in times]
    observable = sp.prod(f.xreplace(dict(zip(state, observed))).subs(t, time) for f, time in zip(factors, times))

    def oracle():
        scaled = [sp.expand((_taylor(drift, point, last + 1) - _taylor(drift, point, 0)) / g) for drift in drifts]
        columns = [[_taylor(entry, point, last) for entry in amplitudes[:, n]] for n in range(size)]
        white = {(n, n): 1 for n in range(size)}
        process = Process(g, last, state, scaled, columns, white, {}, calculus == "stratonovich")
        events = [(time, _taylor(factor, point, last)) for factor, time in zip(factors, times)]
        return process.series(events, FAR_PAST / 3 if stationary else 0)

    def ask():
        return numbers(_in_g(model.moment(observable, order(last + 1))), last)

    return Trial(f"{model}\nmoment({observable}, {order(last + 1)})", ask, oracle, QUADRATURE)


def weak_noise_on_a_path(random):
    """The same about a background that moves, against the linear-noise equations."""
    size = random.choice([1, 1, 2])
    state = sp.symbols(f"z:{size}")
    drifts = [_number(random) + _number(random) * _smooth(random, state) - z**3 / 4 for z in state]
    amplitudes = sp.Matrix(size, size, lambda a, b: _number(random))
    initial = [_number(random) for _ in state]
    model, observed, order = _typed(random, state, drifts, amplitudes, initial, "ito")
    function = _smooth(random, state) + random.choice(state)
    observable = function.xreplace(dict(zip(state, observed))).subs(t, Q(3, 4))

    def oracle():
        noise = np.array(amplitudes * amplitudes.T, dtype=float)
        path, covariance, shift = along_the_path(state, drifts, noise, np.array(initial, dtype=float), 0.75)
        at = dict(zip(state, path))
        slopes = np.array([function.diff(z).subs(at) for z in state], dtype=float)
        curvature = np.array(sp.hessian(function, state).subs(at), dtype=float)
        return [float(function.subs(at)), 0, slopes @ shift + np.sum(curvature * covariance) / 2]

    def ask():
        return numbers(_in_g(model.moment(observable, order(3))), 2)

    return Trial(f"{model}\nmoment({observable}, {order(3)})", ask, oracle, QUADRATURE)
