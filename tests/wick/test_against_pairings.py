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
"""The fields at each point of a vertex."""

# Some of these names are those of the bound variables.
KNOWN = dict(zip(sp.symbols("a b i_0 x z_0 z1"), [0, 1, 1, 2, 1, 0]))


def summed_value(expr, lattice, known, tensors):
    """A sum or an integral. Each of its variables gets a new last axis, which is then summed."""
    sizes = [POINTS if isinstance(expr, sp.Integral) else int(upper) + 1 for _, _, upper in expr.limits]
    new_axes = tuple(range(-len(sizes), 0))
    outer = {name: np.expand_dims(x, new_axes) for name, x in known.items()}
    own = dict(zip(expr.variables, np.ix_(*map(range, sizes))))
    inner = value(expr.function, lattice, outer | own, tensors)
    return (inner * np.ones(sizes)).sum(axis=new_axes)


def value(expr, lattice, known, tensors):
    """An expression on the lattice, with values for its symbols and for its couplings."""
    if isinstance(expr, sp.Integral | sp.Sum):
        return summed_value(expr, lattice, known, tensors)
    if expr.is_Symbol:
        return known[expr] if expr in known else known[sp.Symbol(expr.name)]
    if expr.is_number:
        return int(expr) if expr.is_Integer else complex(expr)
    arguments = expr.indices if isinstance(expr, sp.Indexed) else expr.args
    parts = tuple(value(part, lattice, known, tensors) for part in arguments)
    if isinstance(expr, sw.C | sw.R):
        table = lattice.C if isinstance(expr, sw.C) else lattice.R
        # An isotropic line has lost its indices.
        return table[parts] if expr.indices else table[0, 0][parts]
    if isinstance(expr, sp.KroneckerDelta):
        return np.equal(*parts).astype(int)
    if expr.is_Add:
        return sum(parts)
    if expr.is_Mul:
        return prod(parts)
    if expr.is_Pow:
        return pow(*parts)
    name = expr.base.name if isinstance(expr, sp.Indexed) else expr.name
    return tensors[name][parts]


class RandomProblem:
    """An action of one or two vertices and a product of operators, both for sftwick and for the lattice."""

    def __init__(self, seed):
        generator = random.Random(seed)
        self.lattice = Lattice(SIZE, POINTS, seed)
        self._tensors = {}
        self._lattice_action = []
        shapes = generator.sample(VERTICES, generator.choice([1, 2]))
        self.action = sw.Action([self._add_vertex(name, points) for name, points in zip("FK", shapes)])

        picks = []
        for n in range(4):
            field = psi if n == 2 and seed % 3 == 0 else phi
            picks.append(field(generator.choice(["a", "b", "i_0", 0]), generator.choice(["x", "x", "z_0", "z1"])))
        self.operators = picks[: generator.choice([1, 2, 2, 3, 3, 4])]

    def _add_vertex(self, name, points):
        local = len(points) == 1
        is_psi = [field is psi for point in points for field in point]
        point_of = [p for p, point in enumerate(points) for _ in point]
        point_axes = () if local else (POINTS,) * len(points)
        tensor = self.lattice.generator.normal(size=(SIZE,) * len(is_psi) + point_axes)
        self._tensors[name] = tensor
        self._lattice_action += self.lattice.vertex(is_psi, point_of, tensor * 2 / 3).items()
        return sw.Vertex(points[0] if local else points, name, local, sp.Rational(2, 3))

    def impose(self, flag):
        """Make a flag such as "diag_R" true on the lattice."""
        symmetry, line = flag.split("_")
        table = getattr(self.lattice, line)
        if symmetry == "iso":
            table = table[:1, :1]
        setattr(self.lattice, line, table * np.eye(SIZE)[:, :, None, None])

    def value(self, expr):
        return value(expr, self.lattice, KNOWN, self._tensors)

    def expected(self, order):
        legs = [(one.field == psi, self.value(one.index), self.value(one.point)) for one in self.operators]
        return self.lattice.term(legs, self._lattice_action, order)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["", "diag_R", "diag_C", "iso_R", "iso_C", "iso_R iso_C", "diag_R iso_C"]),
    st.booleans(),
)
def test_random_actions(seed, flags, collect):
    problem = RandomProblem(seed)
    switches = dict.fromkeys(flags.split(), True)
    for flag in switches:
        problem.impose(flag)
    result = sw.compute_moment(problem.operators, problem.action, 2, collect_topology=collect, **switches)
    for n in range(3):
        if len(result.diagram_terms(n)) < 150:
            assert problem.value(result.order(n)) == pytest.approx(problem.expected(n), rel=1e-9, abs=1e-8)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_operator_and_the_passes(seed):
    problem = RandomProblem(seed)
    average = -sw.Wick(sp.prod(problem.operators) * problem.action.expr).doit()
    assert average == sw.compute_moment(problem.operators, sw.Action.from_expr(problem.action.expr), 1).order(1)
    first_order = pytest.approx(problem.expected(1), rel=1e-9, abs=1e-8)
    for expr in average, sw.simplify(average), sw.collect_by_diagram(average):
        assert problem.value(expr) == first_order
    pairings = sp.Add(*sw.wick_contract(problem.operators))
    assert problem.value(pairings) == pytest.approx(problem.expected(0), abs=1e-9)


def test_sums_at_a_free_point_and_repeated_indices():
    i, j, w, x, y, z = sp.symbols("i j w x y z")
    square = sp.Sum(phi(i, x) ** 2, (i, 0, 1))
    vertex = sp.Integral(sp.Sum(psi(i, z) * phi(i, z) * phi(j, z) ** 2, (i, 0, 1), (j, 0, 1)), z)
    average = sw.Wick(square**2 * phi(1, y) * psi(0, w) * vertex).doit()

    lattice = Lattice(SIZE, POINTS, 3)
    at = {x: 2, y: 1, w: 0}
    two_deltas = np.einsum("ab,cd->abcd", np.eye(2), np.eye(2))
    action = lattice.vertex([True, False, False, False], [0] * 4, two_deltas).items()
    expected = 0
    for a, b in np.ndindex(SIZE, SIZE):
        squares = [(False, index, at[x]) for index in (a, a, b, b)]
        expected -= lattice.term([*squares, (False, 1, at[y]), (True, 0, at[w])], action, 1)
    assert value(average, lattice, at, {}) == pytest.approx(expected)
