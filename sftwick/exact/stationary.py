"""The stationary state at one time, without eigenvalues.

A line that crosses a cut is described by its component at the cut, and not by an eigenvector. The linear part then
moves each line between components, so the states with the same number of lines are coupled: their matrix is a
Kronecker sum of the drift matrix. One linear solve for each such block takes the place of a time integral.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import sympy as sp

from ..theory.observable import Observable
from ..theory.problem import LinearProblem, Theory
from ..theory.times import time
from .domains import Domain, NoClosedForm, Number
from .exppoly import ExpPoly, Ring
from .integrator import Integrator
from .markov import markov_form
from .modes import Modes
from .quotients import smallest_domain
from .reading import exponentials, read
from .recursion import DONE, Moves, Rule, apply_rule
from .steady import coupled_blocks, solve_block, steady_solution

_Pair = tuple[int, int]


class _BlockRecursion:
    """As ``Recursion``, for rules whose ``drift`` may lead in circles."""

    def __init__(self, ring: Ring, rule: Callable[[Any], Rule]) -> None:
        self._ring, self._rule = ring, rule
        self._rules: dict[Hashable, Rule] = {DONE: Rule(())}

    def __len__(self) -> int:
        return len(self._rules)

    def explore(self, moves: Moves) -> None:
        waiting = [state for _, state in moves]
        while waiting:
            if (state := waiting.pop()) not in self._rules:
                rule = self._rules[state] = self._rule(state)
                waiting += [earlier for _, earlier in (*rule.fixed, *rule.floating, *rule.drift)]

    def _block(self, states: Sequence[Hashable], values: dict[Hashable, ExpPoly]) -> list[ExpPoly]:
        ring, rules = self._ring, [self._rules[state] for state in states]
        if not rules[0].drift:
            return [apply_rule(ring, rules[0], values)]
        place = {state: i for i, state in enumerate(states)}
        matrix: list[dict[int, Number]] = [{} for _ in states]
        forces = []
        for row, rule in zip(matrix, rules):
            for weight, state in rule.drift:
                if state in place:
                    row[place[state]] = row[place[state]] + weight[0] if place[state] in row else weight[0]
            outside = (move for move in (*rule.floating, *rule.drift) if move[1] not in place)
            forces.append(ring.dot((weight, values[state]) for weight, state in outside))
        return solve_block(ring, matrix, forces)

    def values(self, wanted: Sequence[Moves], description: str | None = None) -> list[ExpPoly]:
        for moves in wanted:
            self.explore(moves)
        graph = nx.DiGraph()
        graph.add_nodes_from(self._rules)
        for state, rule in self._rules.items():
            graph.add_edges_from((state, earlier) for _, earlier in (*rule.fixed, *rule.floating, *rule.drift))
        values: dict[Hashable, ExpPoly] = defaultdict(dict, {DONE: self._ring.one})
        for states in coupled_blocks(graph.subgraph(nx.ancestors(graph, DONE)).copy()):
            values.update(zip(states, self._block(states, values)))
        return [self._ring.dot((weight, values[state]) for weight, state in moves) for moves in wanted]


class StationaryIntegrator(Integrator):
    """The linear part must be stable, which is not checked here.

    With ``real_denominators``, the imaginary unit and square roots are cleared from denominators.
    """

    recursion = _BlockRecursion

    def __init__(
        self, theory: Theory, observables: Sequence[Observable], times: Sequence[sp.Expr], *, real_denominators: bool
    ) -> None:
        if theory.free.start is not -sp.oo or len(times) > 1:
            raise NoClosedForm("the time between two instants needs the eigenvalues of the linear part")
        if theory.free.linear.has(time(0)):
            raise NoClosedForm("the linear part depends on time")
        self._markov, self._real_denominators = markov_form(theory.free), real_denominators
        size = self._markov.size
        if any(a == b >= size and sp.re(rate).is_positive for (a, b), rate in self._markov.drift.items()):
            raise NoClosedForm("the covariance of the noise grows with the delay")
        super().__init__(theory, observables, times)

    def _eigenvalues(self, free: LinearProblem) -> list[sp.Expr]:
        return []

    def _domain(self, exprs: Sequence[sp.Expr]) -> Domain:
        return smallest_domain(exprs, real_denominators=self._real_denominators)

    def _function_of_time(self, expr: sp.Expr) -> ExpPoly:
        return read(self.ring, exponentials(expr, (time(0),), -sp.oo))

    @cached_property
    def _drift(self) -> dict[int, dict[int, Number]]:
        rows: dict[int, dict[int, Number]] = defaultdict(dict)
        for (a, b), entry in sorted(self._markov.drift.items()):
            if value := self.ring.domain.convert(entry):
                rows[a][b] = value
        return rows

    @cached_property
    def _means(self) -> Sequence[ExpPoly]:
        size = self._markov.size
        sources = {a: self._function_of_time(value) for (a, _), value in self.theory.free.source.todok().items()}
        found = steady_solution(self.ring, {a: self._drift[a] for a in range(size)}, sources)
        return [found.get(a, {}) for a in range(size)]

    def _covariances(self) -> dict[_Pair, ExpPoly]:
        """<x_a phi_b> at equal times. Of a pair of fields, only the one with a <= b is an unknown."""
        size, drift = self._markov.size, self._drift

        def pair(a: int, b: int) -> _Pair:
            return (a, b) if a >= size or (b < size and a <= b) else (b, a)

        forces = {pair(a, b): self._function_of_time(value) for (a, b), value in self._markov.injection.items()}
        # Only the pairs that the noise reaches are written down.
        feeds = defaultdict(list)
        for a, row in list(drift.items()):
            for b in row:
                feeds[b].append(a)
        rows: dict[_Pair, dict[_Pair, Number]] = {}
        waiting = list(forces)
        while waiting:
            a, b = unknown = waiting.pop()
            if unknown in rows:
                continue
            own: dict[_Pair, Number] = rows.setdefault(unknown, {})
            for moving, other in (a, b), (b, a):
                for c, value in drift[moving].items():
                    if min(c, other) < size:
                        key = pair(c, other)
                        own[key] = own[key] + value if key in own else value
                waiting += [pair(c, other) for c in feeds[moving] if min(c, other) < size]
        return steady_solution(self.ring, rows, forces)

    @cached_property
    def _modes(self) -> Modes:
        size = self._markov.size
        own = defaultdict(dict, {a: {a: self.ring.one} for a in range(size)})
        correlation: dict[int, dict[int, ExpPoly]] = defaultdict(dict)
        for (a, b), value in self._covariances().items():
            correlation[b][a] = value
            if a < size:
                correlation[a][b] = value
        return Modes(own, own, correlation, self._drift)
