"""A theory whose parameters are numbers, as kernels and networks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import shortest_path
from sympy.core.function import AppliedUndef

from ...theory.amputation import to_integrate
from ...theory.observable import Observable, ObservationTime
from ...theory.problem import Interaction, LinearProblem, Theory
from ...theory.times import mean_component, time
from ...topology.classify import point_lines
from ...topology.graph import Diagram
from ..arithmetic import Arithmetic, Array, Doubles, magnitude
from ..grids.kernels import Kernels, Tables
from .contraction import contract_constants
from .network import Edge, Factor, Label, Network, TimeOf, TimeRange

_DENSE_ENTRIES = 1024


def _array_function(
    entries: dict, shape: tuple[int, ...], arguments: Sequence[sp.Symbol], arithmetic: Arithmetic
) -> Callable[..., Array]:
    distinct = list(dict.fromkeys(entries.values()))
    function = arithmetic.function(arguments, distinct)

    def evaluate(*values: Array) -> Array:
        results = dict(zip(distinct, function(*values)))
        for expr, result in results.items():
            if not np.isfinite(magnitude(result)).all():
                raise ValueError(f"{expr} is infinite or NaN at some of the times that are integrated over")
        array: Array = np.zeros(
            np.broadcast_shapes(*map(np.shape, values)) + shape, dtype=np.result_type(float, *results.values())
        )
        for index, expr in entries.items():
            array[(..., *index)] = results[expr]
        return array

    return evaluate


def matrix_function(matrix: sp.Matrix, n_times: int, arithmetic: Arithmetic) -> Callable[..., Array]:
    scalar = matrix.is_square and matrix == matrix[0] * sp.eye(matrix.rows)
    entries, shape = ({(0, 0): matrix[0]}, (1, 1)) if scalar else (matrix.todok() or {(0, 0): sp.S.Zero}, matrix.shape)
    return _array_function(entries, shape, [time(i) for i in range(n_times)], arithmetic)


def break_times(exprs: Sequence[sp.Basic]) -> set[sp.Expr]:
    """The fixed times at which a step, a kink or a piecewise function switches."""
    edges = set()
    for expr in exprs:
        edges |= {node.args[0] for node in expr.atoms(sp.Heaviside, sp.Abs, sp.sign)}
        edges |= {node.args[0] - node.args[-1] for node in expr.atoms(sp.Min, sp.Max, sp.Rel)}
    for kink in {kink for edge in edges for kink in edge.atoms(sp.Abs)}:
        edges |= {edge.xreplace({kink: sign * kink.args[0]}) for edge in edges for sign in (1, -1)}
    linear = [
        (e, t)
        for e in edges
        for t in e.free_symbols
        if len(e.free_symbols) == 1 and e.diff(t).is_number and e.diff(t) != 0
    ]
    return {-edge.subs(t, 0) / edge.diff(t) for edge, t in linear}


@lru_cache(maxsize=2)
def kernels(problem: LinearProblem, breaks: frozenset[sp.Expr], arithmetic: Arithmetic) -> Kernels:
    noise, white = matrix_function(problem.coloured, 2, arithmetic), matrix_function(problem.white, 1, arithmetic)
    return Kernels(
        problem.linear.rows,
        arithmetic.number(problem.start),
        arithmetic,
        linear=matrix_function(problem.linear, 1, arithmetic),
        noise=(lambda x, y, t, s: noise(t, s)) if problem.coloured.todok() else None,
        white=(lambda x, y, t: white(t)) if problem.white.todok() else None,
        source=matrix_function(problem.source, 1, arithmetic),
        initial_mean=arithmetic.array(problem.initial_mean.tolist()),
        initial_covariance=arithmetic.array(problem.initial_covariance.tolist())
        if problem.initial_covariance.todok()
        else None,
        breaks=[arithmetic.number(when) for when in breaks],
    )


class _Coupling:
    """A tensor as factors. A large one is a list of its entries, with a matrix that picks each leg's component."""

    def __init__(self, source: Interaction | Observable, size: int, arithmetic: Arithmetic) -> None:
        tensor, self._points = source.tensor, len(source.shape)
        rank = sum(slot.legs for point in source.shape for slot in point)
        self._picks: list[Array] | None = None
        self._shape = (size,) * rank
        if size**rank > max(_DENSE_ENTRIES, 8 * len(tensor)) or rank > 16 or (len(tensor) == 1 and rank > 0):
            self._picks = [arithmetic.array(np.eye(size)[[index[leg] for index in tensor]]) for leg in range(rank)]
            tensor, self._shape = {(n,): value for n, value in enumerate(tensor.values())}, (len(tensor),)
        means = sorted(
            {f for value in tensor.values() for f in value.atoms(AppliedUndef) if mean_component(f) is not None},
            key=str,
        )
        times, stand_ins = [time(i) for i in range(self._points)], [sp.Dummy() for _ in means]
        self._means = [(mean_component(f), times.index(f.args[0])) for f in means]
        tensor = {index: value.xreplace(dict(zip(means, stand_ins))) for index, value in tensor.items()}
        self._function = _array_function(
            tensor or {(0,) * len(self._shape): sp.S.Zero}, self._shape, times + stand_ins, arithmetic
        )
        constant = not any(value.free_symbols for value in tensor.values())
        self._value = self._function(*[arithmetic.array(0)] * self._points) if constant else None

    def __call__(self, tables: Tables | None, times: Sequence[Array]) -> Array:
        if tables is None:
            return self._function(*times, *(times[0] * 0 + 1 for _ in self._means))
        means = {point: tables.mean(times[point]) for point in {point for _, point in self._means}}
        if means and tables.kernels.start != -inf:
            initial = np.asarray(tables.kernels.initial_mean).ravel()
            means = {p: np.where((times[p] == tables.kernels.start)[..., None], initial, m) for p, m in means.items()}
        return self._function(*times, *(means[point][..., component] for component, point in self._means))

    def factors(self, nodes: tuple[int, ...], legs: Sequence[Label]) -> list[Factor]:
        labels = tuple(legs) if self._picks is None else (("entry", nodes),)
        main = Factor(labels, self, nodes, self._shape) if self._value is None else Factor(labels, self._value)
        return [main, *(Factor((*labels, leg), pick) for leg, pick in zip(legs, self._picks or ()))]


def _reach(problem: LinearProblem) -> tuple[Array, Array]:
    """Where R and C may be other than zero."""

    def pattern(*matrices: sp.Matrix) -> Array:
        found = np.zeros(problem.linear.shape)
        for entry in (entry for matrix in matrices for entry in matrix.todok()):
            found[entry] = 1
        return found

    response = np.isfinite(shortest_path(pattern(problem.linear), unweighted=True)) * 1.0
    return response, np.sign(
        response @ pattern(problem.white, problem.coloured, problem.initial_covariance) @ response.T
    )


def all_vanish(theory: Theory, observable: Observable, diagrams: Sequence[Diagram]) -> bool:
    """Whether no routing of components through any of the diagrams is open."""

    def pattern(source: Any) -> Any:
        return replace(
            source, terms=tuple(replace(term, coefficient=sp.S(int(term.coefficient != 0))) for term in source.terms)
        )

    (response, correlation), timeless = (
        _reach(theory.free),
        replace(pattern(observable), times=(ObservationTime(sp.S.Zero),) * len(observable.times)),
    )
    for network in networks(
        Theory(theory.free, tuple(map(pattern, theory.interactions))), timeless, diagrams, Doubles()
    ):
        lines = [(response if edge.response else correlation, edge.labels) for edge in network.edges]
        if contract_constants([*lines, *((factor.value, factor.labels) for factor in network.factors)], (), Doubles()):
            return False
    return True


def networks(
    theory: Theory, observable: Observable, diagrams: Sequence[Diagram], arithmetic: Arithmetic
) -> list[Network]:
    """The diagrams without the strengths of their vertices."""
    bare = Theory(theory.free, tuple(replace(vertex, strength=sp.S.One) for vertex in theory.interactions))
    groups = to_integrate(bare, observable, diagrams).items()
    return [network for own, listed in groups for network in _networks(bare, own, listed, arithmetic)]


def _networks(
    theory: Theory, observable: Observable, diagrams: Sequence[Diagram], arithmetic: Arithmetic
) -> list[Network]:
    size, integrated = theory.free.linear.rows, [time(i) for i in range(len(observable.times))]

    def limit(when: sp.Expr) -> Array | TimeOf:
        if when is sp.oo:
            raise ValueError("an integral up to oo needs a closed form; give it a finite upper limit")
        return TimeOf(integrated.index(when)) if when in integrated else arithmetic.number(when)

    observed = [
        TimeRange(limit(clock.upper), None if clock.lower is None else limit(clock.lower)) for clock in observable.times
    ]
    outer, inner = (
        _Coupling(observable, size, arithmetic),
        [_Coupling(v, size, arithmetic) for v in theory.interactions],
    )
    found = []
    for diagram in diagrams:
        skeleton, slots = diagram.skeleton, diagram.leg_lines()
        edges = [
            Edge(n < len(diagram.r_lines), ends, (0, 0), ((n, 0), (n, 1)))
            for n, ends in enumerate(point_lines(diagram))
        ]
        windows, factors = list(observed), [Factor((), arithmetic.array(sp.Rational(1, diagram.symmetry)))]
        for kind, points in [(None, tuple(range(skeleton.n_external))), *skeleton.vertices]:
            legs = [leg for slot, own in zip(slots, skeleton.point_of) if own in points for leg in slot]
            factors += (outer if kind is None else inner[kind]).factors(points, legs)
            if kind is not None:
                windows += [TimeRange(-inf, None) if theory.interactions[kind].initial else TimeRange()] * len(points)
        found.append(Network(tuple(windows), tuple(edges), tuple(factors)))
    return found
