"""Expressions are evaluated on a lattice of a few times, where brute force gives the same average."""

import random
from math import prod

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import sftwick as sw
from tests.oracles.pairings import Lattice

SIZE, POINTS = 2, 3
phi, psi = sw.Field("phi", "physical", SIZE), sw.Field("psi", "response", SIZE)
VERTICES = [
    [[psi, phi, phi]],
    [[phi, psi, phi, phi]],
    [[psi, phi, psi]],
    [[psi], [psi], [psi]],
    [[psi, phi], [phi, psi]],
    [[phi], [psi], [phi]],
    [[phi, psi]],
]


def value(expr, lattice, known, tensors):
    """Each bound variable gets an axis."""
    if isinstance(expr, sp.Integral | sp.Sum):
        sizes = [POINTS if isinstance(expr, sp.Integral) else int(upper) + 1 for _, _, upper in expr.limits]
        outer = {name: np.asarray(x)[(..., *[None] * len(sizes))] for name, x in known.items()}
        inner = value(expr.function, lattice, outer | dict(zip(expr.variables, np.ix_(*map(range, sizes)))), tensors)
        return (inner * np.ones(sizes)).sum(axis=tuple(range(-len(sizes), 0)))
    if expr.is_Symbol:
        return known[expr] if expr in known else known[sp.Symbol(expr.name)]
    if expr.is_number:
        return int(expr) if expr.is_Integer else complex(expr)
    parts = [
        value(part, lattice, known, tensors) for part in (expr.indices if isinstance(expr, sp.Indexed) else expr.args)
    ]
    if isinstance(expr, sw.C | sw.R):
        return (lattice.C if isinstance(expr, sw.C) else lattice.R)[(0, 0, *parts)[-4:]]
    if isinstance(expr, sp.KroneckerDelta):
        return 1 * (parts[0] == parts[1])
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        return sum(parts) if expr.is_Add else prod(parts) if expr.is_Mul else parts[0] ** parts[1]
    return tensors[expr.base.name if isinstance(expr, sp.Indexed) else expr.name][tuple(parts)]


def problem(seed):
    generator, lattice = random.Random(seed), Lattice(SIZE, POINTS, seed)
    vertices, action, tensors = [], [], {}
    for name, points in zip("FK", generator.sample(VERTICES, generator.choice([1, 2]))):
        legs = [(field is psi, p) for p, point in enumerate(points) for field in point]
        tensors[name] = lattice.generator.normal(size=(SIZE,) * len(legs) + (POINTS,) * len(points) * (len(points) > 1))
        vertices.append(sw.Vertex(points if points[1:] else points[0], name, not points[1:], sp.Rational(2, 3)))
        action += lattice.vertex(*zip(*legs), tensors[name] * 2 / 3).items()
    # Some of these names are those of the bound variables.
    known = dict(zip(sp.symbols("a b i_0 x z_0 z1"), [0, 1, 1, 2, 1, 0]))
    picks = [
        (n == 2 and seed % 3 == 0, generator.choice(["a", "b", "i_0", 0]), generator.choice(["x", "x", "z_0", "z1"]))
        for n in range(4)
    ]
    picks = picks[: generator.choice([1, 2, 2, 3, 3, 4])]
    operators = [(psi if kick else phi)(index, point) for kick, index, point in picks]
    legs = [(kick, known[sp.Symbol(index)] if index else 0, known[sp.Symbol(point)]) for kick, index, point in picks]
    return lattice, operators, sw.Action(vertices), lambda n: lattice.term(legs, action, n), known, tensors


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "diag_R", "diag_C", "iso_R", "iso_C", "iso_R iso_C", "diag_R iso_C"]),
    st.booleans(),
)
def test_random_actions(seed, flags, collect):
    lattice, operators, action, expected, known, tensors = problem(seed)
    for flag in flags.split():
        lines = getattr(lattice, flag[-1])
        setattr(
            lattice, flag[-1], (lines[:1, :1] if flag.startswith("iso") else lines) * np.eye(SIZE)[:, :, None, None]
        )
    result = sw.compute_moment(operators, action, 2, collect_topology=collect, **dict.fromkeys(flags.split(), True))
    for n in range(3):
        if len(result.diagram_terms(n)) < 150:
            assert value(result.order(n), lattice, known, tensors) == pytest.approx(expected(n), rel=1e-9, abs=1e-8)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_operator_and_the_passes(seed):
    lattice, operators, action, expected, known, tensors = problem(seed)
    average = -sw.Wick(sp.prod(operators) * action.expr).doit()
    assert average == sw.compute_moment(operators, sw.Action.from_expr(action.expr), 1).order(1)
    for expr in average, sw.simplify(average), sw.collect_by_diagram(average):
        assert value(expr, lattice, known, tensors) == pytest.approx(expected(1), rel=1e-9, abs=1e-8)
    assert value(sp.Add(*sw.wick_contract(operators)), lattice, known, tensors) == pytest.approx(expected(0), abs=1e-9)


def test_sums_at_a_free_point_and_repeated_indices():
    i, j, x, y, z = sp.symbols("i j x y z")
    square = sp.Sum(phi(i, x) ** 2, (i, 0, 1))
    vertex = sp.Integral(sp.Sum(psi(i, z) * phi(i, z) * phi(j, z) ** 2, (i, 0, 1), (j, 0, 1)), z)
    lattice = Lattice(SIZE, POINTS, 3)
    action = lattice.vertex(
        [True, False, False, False], [0] * 4, np.einsum("ab,cd->abcd", np.eye(2), np.eye(2))
    ).items()
    legs = [[(False, a, 2)] * 2 + [(False, b, 2)] * 2 + [(False, 1, 1), (True, 0, 0)] for a in (0, 1) for b in (0, 1)]
    average = sw.Wick(square**2 * phi(1, y) * psi(0, "w") * vertex).doit()
    expected = -sum(lattice.term(one, action, 1) for one in legs)
    assert value(average, lattice, {x: 2, y: 1, sp.Symbol("w"): 0}, {}) == pytest.approx(expected)
