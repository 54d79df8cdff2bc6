"""Reactions against their master equation, and square-root noise and jumps against moment equations."""

import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.oracles.master_equation import MasterEquation
from tests.oracles.moments import Process
from tests.random_models import TIMES
from tests.symbols import Q, delta, eta, g, numbers, s, t, u, v, xi

V, n, m = sp.Symbol("V", positive=True), *sp.symbols("n m")


def _rate(random):
    return Q(random.randint(1, 5), 4)


def _master_equation(reactions, state, largest):
    return MasterEquation([(changes, sp.lambdify(state, rate)) for changes, rate in reactions], largest)


def _model(reactions, state, **options):
    species = [u(t), v(t)][: len(state)]
    typed = [
        (dict(zip(species, changes)), sp.S(rate).xreplace(dict(zip(state, species)))) for changes, rate in reactions
    ]
    return sw.Langevin.from_reactions(typed, **options), typed


def linear_reactions(random):
    """All orders of moments and cumulants at several times, where each propensity is linear."""
    possible = [
        ((2, 0), 1),
        ((1, 1), 1),
        ((-1, 1), n),
        ((0, 1), n / 2),
        ((1, -1), m),
        ((-1, 2), n / 3),
        ((1, 0), n / 4),
    ]
    chosen = [((1, 0), 1), *random.sample(possible, 2)]
    reactions = [((-1, 0), 2 * n), ((0, -1), Q(5, 2) * m), *((change, _rate(random) * rate) for change, rate in chosen)]
    first = None if random.random() < 0.4 else (random.randint(0, 3), random.randint(0, 2))
    options = {"start": -sp.oo} if first is None else {"initial": {u(0): first[0], v(0): first[1]}}
    model, typed = _model(reactions, (n, m), **options)
    events = [(random.choice(TIMES[:2]), random.randrange(2)) for _ in range(random.choice([2, 3]))]
    fields = [(u, v)[a](time) for time, a in events]

    def oracle():
        equation = _master_equation(reactions, (n, m), (30, 30))
        weights = equation.stationary() if first is None else equation.certain(first)
        return [equation.average(weights, [(time, equation.numbers[a]) for time, a in events])]

    description = f"from_reactions({typed}, **{options}).moment({sp.prod(fields)}, oo)"
    return Trial(description, lambda: numbers(model.moment(sp.prod(fields), sp.oo), 0), oracle, 1e-8)


def system_size(random):
    """The stationary mean or variance of one species through 1/V**2, with a Hill function, at V = 60."""
    loss, burst = random.choice([1, 2]), random.choice([1, 2])
    births = V * random.choice([1, 2 * V / (V + n), 2 * V**2 / (V**2 + n**2), (V + 3 * n) / (2 * V + 2 * n)])
    deaths = random.choice([n * (n - 1) / V, n * (n - 1) * (n + V) / (2 * V**2)]) if loss == 2 else n
    reactions = [((burst,), loss * births), ((-loss,), burst * deaths), ((1,), V / 3), ((-1,), n / 3)]
    model, typed = _model(reactions, (n,), start=-sp.oo)
    rank = random.choice([1, 2])

    def ask():
        return numbers(model.cumulant([u(t)] * rank, sp.O(V**-3, (V, sp.oo))).removeO(), 0, {V: 60})

    def oracle():
        equation = _master_equation([(change, rate.subs(V, 60)) for change, rate in reactions], (n,), (220,))
        weights, (counts,) = equation.stationary(), equation.numbers
        mean = weights @ counts
        return [mean if rank == 1 else weights @ (counts - mean) ** 2]

    # The first term that is left out is 1e-7 of the result, times its coefficient.
    return Trial(f"from_reactions({typed}, start=-oo), cumulant of rank {rank}", ask, oracle, 5e-7)


def closing_moments(random):
    """order=oo for correlated square roots, a noise that multiplies a field, and jumps at a rate that holds one."""
    correlation, size, start = Q(random.randint(-2, 2), 3), Q(random.randint(-2, 3), 4), _rate(random)
    drifts = [1 - 2 * n, _rate(random) * n - 3 * m]
    root, factor, rate = _rate(random), _rate(random) / 2, _rate(random) * (1 + n)
    counted, scaled = sp.symbols("counted scaled", cls=sp.Function)
    names = {n: u(t), m: v(t)}
    equations = [
        u(t).diff(t) - drifts[0].xreplace(names) - root * sp.sqrt(u(t)) * eta(t),
        v(t).diff(t) - drifts[1].xreplace(names) - sp.sqrt(u(t)) * xi(t) - factor * v(t) * scaled(t) - counted(t),
    ]
    white = {noise(t) * noise(s): delta(t - s) for noise in (eta, xi, scaled)}
    noise = {**white, eta(t) * xi(s): correlation * delta(t - s), counted(t): sw.Jumps(rate.xreplace(names), size)}
    model = sw.Langevin(equations, noise, initial={u(0): start, v(0): 1, v(0) ** 2: Q(1, 3)})
    events = [(random.choice(TIMES), random.choice([n, m, m])) for _ in range(random.choice([2, 3]))]
    fields = [names[symbol].subs(t, time) for time, symbol in events]
    area = sp.Symbol("area")
    with_integral = random.random() < 0.3
    observable = sp.prod(fields[1:]) * sp.Integral(v(t), (t, 0, events[0][0])) if with_integral else sp.prod(fields)

    def oracle():
        cumulants = {(0, 0): root**2 * n, (0, 1): root * correlation * n, (1, 1): n, (2, 2): 1}
        cumulants |= {(3,) * rank: rate * size**rank for rank in (1, 2, 3)}
        columns = [[1, 0, 0], [0, 1, 0], [0, factor * m, 0], [0, 1, 0]]
        process = Process(g, 0, [n, m, area], [*drifts, m], columns, cumulants, {(0,): start, (1,): 1, (1, 1): Q(1, 3)})
        return process.series([(events[0][0], area), *events[1:]] if with_integral else events, 0)

    return Trial(
        f"{model}\nmoment({observable}, oo)", lambda: numbers(model.moment(observable, sp.oo), 0), oracle, 1e-8
    )
