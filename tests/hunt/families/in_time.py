"""Averages at given times, without derivatives in space, against the moment equations."""

from math import factorial

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.trial import Trial
from tests.random_models import LINEAR_PARTS, RATE, TIMES, draw_model
from tests.symbols import g, numbers, s, t

# The moment equations' own rounding, over the long past of a stationary state, is above the 1e-10 of closed forms.
EXACT, QUADRATURE = 2e-9, 1e-8


def _trial(case, question, arguments, oracle, at=(), rtol=EXACT, **options):
    """The last of the arguments is the order."""
    at = {**RATE, **dict(at)}

    def ask():
        return numbers(getattr(case.model, question)(*arguments, **options), arguments[-1], at)

    return Trial(f"{case}\nmodel.{question}(*{arguments}, **{options}) at {at}", ask, oracle, rtol)


def _product(left, right):
    return np.convolve(left, right)[: len(left)]


def expected_cumulant(case, events):
    """Of two or three fields."""
    means = [case.expected([event]) for event in events]
    total = case.expected(events)
    if len(events) == 2:
        return total - _product(*means)
    for n, mean in enumerate(means):
        total -= _product(mean, expected_cumulant(case, events[:n] + events[n + 1 :]))
    return total - _product(_product(means[0], means[1]), means[2])


def moments(random):
    """Moments of one to three fields, by either exact route."""
    case = draw_model(random)
    fields, events = zip(*case.draw(random.choice([1, 2, 2, 3]), TIMES[: random.choice([1, 2])]))
    method = random.choice(["auto", "diagrams"])
    return _trial(case, "moment", (sp.prod(fields), case.order), lambda: case.expected(events), method=method)


def cumulants(random):
    """Cumulants of two or three fields; of two, at symbolic times."""
    case = draw_model(random, most=2)
    if random.random() < 0.4:
        fields, events = zip(*case.draw(3, TIMES[:2]))
        return _trial(case, "cumulant", (list(fields), case.order), lambda: expected_cumulant(case, events))
    at = {t: random.choice(TIMES), s: random.choice(TIMES)}
    fields, symbolic = zip(*case.draw(1, [t]), *case.draw(1, [s]))
    events = [(at[time], variable) for time, variable in symbolic]
    return _trial(case, "cumulant", (list(fields), case.order), lambda: expected_cumulant(case, events), at)


def responses(random):
    """Responses of one or two fields, to a kick before, at or after their time."""
    case = draw_model(random, most=2)
    at = {t: random.choice(TIMES[1:]), s: random.choice(TIMES[:2] * 3 + TIMES)}
    kicked, site = random.choice(case.driven), case.sites[0]
    seen = [random.randrange(case.size) for _ in range(random.choice([1, 1, 2]))]
    observable = sp.prod(case.field(a, site, t) for a in seen)
    events = [(at[t], case.variables[0][a]) for a in seen]
    events.append((at[s], case.names.index(case.variables[0][kicked])))
    arguments = observable, case.field(0 if case.second_order else kicked, site, s), case.order
    return _trial(case, "response", arguments, lambda: case.expected(events), at)


def time_integrals(random):
    """A field times the integral of another over time."""
    case = draw_model(random, most=2, order=1)
    integral = sp.Integral(case.field(0, case.sites[0], t), (t, TIMES[0], TIMES[2]))
    ((field, event),) = case.draw(1, TIMES)

    def oracle():
        return case.expected([event, (TIMES[2], case.integral)]) - case.expected([event, (TIMES[0], case.integral)])

    return _trial(case, "moment", (integral * field, 1), oracle)


def quadrature(random):
    """Moments with method="numeric"."""
    linear = random.choice([name for name in LINEAR_PARTS if name != "symbolic"])
    case = draw_model(random, linear, most=2, order=1)
    fields, events = zip(*case.draw(random.choice([1, 2, 2]), TIMES[:2]))
    arguments = sp.prod(fields), 1
    return _trial(case, "moment", arguments, lambda: case.expected(events), rtol=QUADRATURE, method="numeric")


def _taylor(expr, order):
    """By derivatives, since a table may keep the coupling inside its integral nodes."""
    expr = expr.xreplace(RATE)
    return [sw.lambdify(g, expr.diff(g, n))(0) / factorial(n) for n in range(order + 1)]


def tables(random):
    """The value of a table of diagrams, whole or added up row by row."""
    case = draw_model(random, most=2)
    fields, events = zip(*case.draw(random.choice([1, 2]), TIMES[:2]))
    by_rows = random.random() < 0.5

    def ask():
        table = case.model.expand(sp.prod(fields), case.order)
        if not by_rows:
            return _taylor(table.value(), case.order)
        rows = []
        for order in range(case.order + 1):
            rows.extend(term.value for term in table.diagram_terms(order))
        return _taylor(sp.Add(*rows), case.order)

    description = f"{case}\nmodel.expand({sp.prod(fields)}, {case.order}), {by_rows=}, at {RATE}"
    return Trial(description, ask, lambda: case.expected(events), EXACT)
