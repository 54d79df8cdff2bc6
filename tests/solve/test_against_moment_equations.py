"""Fixed models for each kind of check and of linear part. The breadth is in ``tests/hunt``."""

import random

import numpy as np
import pytest
import sympy as sp

from tests.random_models import FEATURES, LINEAR_PARTS, RATE, TIMES, RandomModel, draw_model
from tests.symbols import Q, g, numbers, s, t


def agree(expr, order, expected, at=()):
    got = numbers(expr, order, {**RATE, **dict(at)})
    np.testing.assert_allclose(got, expected, rtol=2e-8, atol=1e-10 * np.abs(expected).max() + 1e-13)


@pytest.mark.parametrize("linear", LINEAR_PARTS)
@pytest.mark.parametrize("method", ["auto", "diagrams"])
def test_moments(linear, method):
    case = draw_model(random.Random(f"{linear} {method}"), linear)
    fields, events = zip(*case.draw(case.random.choice([1, 2, 2, 3]), TIMES[: case.random.choice([1, 2])]))
    result = case.model.moment(sp.prod(fields), case.order, method=method)
    assert linear == "cubic" or not result.has(sp.I)
    agree(result, case.order, case.expected(events))


@pytest.mark.parametrize("linear", LINEAR_PARTS)
def test_responses_and_covariances_at_symbolic_times(linear):
    has_square_roots = linear in ("irrational", "complex")
    case = draw_model(random.Random(f"{linear} times"), linear, most=2, order=1 if has_square_roots else None)
    site, last, order = case.sites[0], case.size - 1, case.order
    response = case.model.response(case.field(0, site, t), case.field(0 if case.second_order else last, site, s), order)
    covariance = case.model.cumulant([case.field(0, site, t), case.field(last, site, s)], order)
    for first, second in (TIMES[1], TIMES[0]), (TIMES[0], TIMES[1]), (TIMES[0], TIMES[0]):
        seen, other = (first, case.variables[0][0]), (second, case.variables[0][last])
        agree(response, order, case.expected([seen, (second, case.names.index(other[1]))]), {t: first, s: second})
        means = np.convolve(case.expected([seen]), case.expected([other]))[: order + 1]
        agree(covariance, order, case.expected([seen, other]) - means, {t: first, s: second})


@pytest.mark.parametrize(
    ("linear", "features", "start"),
    [
        ("diagonal", set(), -sp.oo),
        ("defective", {"space", "skew"}, 0),
        ("complex", {"exponential", "multiplicative"}, Q(3, 4)),
        ("unstable", {"initial", "forcing"}, Q(3, 4)),
    ],
)
def test_quadrature(linear, features, start):
    case = RandomModel(1, linear, features, start, 1)
    fields, events = zip(*case.draw(2, TIMES[:2]))
    agree(case.model.moment(sp.prod(fields), 1, method="numeric"), 1, case.expected(events))


@pytest.mark.parametrize("linear", ["triangular", "symbolic", "zero", "second order"])
def test_time_integrals(linear):
    case = draw_model(random.Random(f"{linear} integral"), linear, most=2, order=1)
    integral = sp.Integral(case.field(0, case.sites[0], t), (t, TIMES[0], TIMES[2]))
    ((field, event),) = case.draw(1, TIMES)
    upper, lower = (case.expected([event, (moment, case.integral)]) for moment in (TIMES[2], TIMES[0]))
    agree(case.model.moment(integral * field, 1), 1, upper - lower)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_exact_routes_agree_exactly(feature):
    case = RandomModel(5, "triangular", {feature}, Q(3, 4), 0)
    observable = case.field(0, case.sites[0], t) * case.field(1, case.sites[-1], t)
    summed = case.model.moment(observable, 2, method="summed")
    assert summed.has(g)
    assert sp.expand(summed - case.model.moment(observable, 2, method="diagrams")) == 0
    table = case.model.expand(observable, 1)
    assert sp.expand(table.value() - case.model.moment(observable, 1)) == 0
    assert sp.expand(sum(term.value for term in table.diagram_terms(1)) - table.value(1)) == 0
    assert table.total.free_symbols <= {t, g}
