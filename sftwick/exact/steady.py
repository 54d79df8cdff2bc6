"""The solution of x' = M x + f(t) that has forgotten its start, without the eigenvalues of M.

For f = exp(rate*t) it is the resolvent, x = (rate - M)**-1 f, which is rational in the entries of M.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TypeVar

import networkx as nx

from .domains import NoClosedForm, Number
from .exppoly import RUNNING, ExpPoly, Ring

Unknown = TypeVar("Unknown", bound=Hashable)


def coupled_blocks(graph: nx.DiGraph) -> Iterator[list]:
    """The strongly connected sets of unknowns, each after those that it has edges to."""
    order = {node: n for n, node in enumerate(graph)}
    condensed = nx.condensation(graph)
    for block in reversed(list(nx.topological_sort(condensed))):
        yield sorted(condensed.nodes[block]["members"], key=order.__getitem__)


def _check_converges(ring: Ring, rate: Number, matrix: Sequence[Mapping[int, Number]]) -> None:
    """The integral over the past converges if rate - M has only eigenvalues with a positive real part.

    The caller knows that M is stable. So only a rate that is negative needs its eigenvalues.
    """
    if len(matrix) == 1:
        ring.check_decays(rate + -matrix[0][0] if matrix[0] else rate)
    elif ring.domain.real_imag(rate)[0].is_negative:
        raise NoClosedForm("a weight grows toward the past")


def solve_block(ring: Ring, matrix: Sequence[Mapping[int, Number]], forces: Sequence[ExpPoly]) -> list[ExpPoly]:
    """x for one coupled block, whose unknowns are numbered from 0."""
    zero = ring.domain.one * 0
    # For each exponential and power of t, the force on each unknown, as a polynomial in all else.
    pending: dict[int, dict[int, list[ExpPoly]]] = defaultdict(lambda: defaultdict(lambda: [{} for _ in matrix]))
    for i, force in enumerate(forces):
        for key, value in force.items():
            part = ring.part(key, RUNNING)
            pending[part - ring.power(part)][ring.power(part)][i][key - part] = value
    solution: list[ExpPoly] = [{} for _ in matrix]
    for wave, by_power in pending.items():
        rate = ring.rate(wave)
        _check_converges(ring, rate, matrix)
        shifted = [{j: -value for j, value in row.items()} for row in matrix]
        for i, row in enumerate(shifted):
            row[i] = row.get(i, zero) + rate
        # (rate - M) x_k = f_k - (k + 1) x_(k + 1), for the coefficients of t**k.
        above: list[ExpPoly] = [{} for _ in matrix]
        for power in range(max(by_power), -1, -1):
            right = [ring.sum([f, ring.scale(x, -power - 1)]) for f, x in zip(by_power[power], above)]
            above = ring.domain.solve(shifted, right)
            for total, x in zip(solution, above):
                total.update({key + wave + power: value for key, value in x.items()})
    return solution


def steady_solution(
    ring: Ring, rows: Mapping[Unknown, Mapping[Unknown, Number]], forces: Mapping[Unknown, ExpPoly]
) -> dict[Unknown, ExpPoly]:
    """The unknowns that are not zero. ``rows`` are the entries of M."""
    graph = nx.DiGraph()
    graph.add_nodes_from([*rows, *forces])
    graph.add_edges_from((unknown, other) for unknown, row in rows.items() for other in row)
    found: dict[Unknown, ExpPoly] = {}
    for block in coupled_blocks(graph):
        place = {unknown: i for i, unknown in enumerate(block)}
        own_rows = [rows.get(unknown, {}) for unknown in block]
        known = [[({0: value}, found[other]) for other, value in row.items() if other in found] for row in own_rows]
        right = [ring.dot([(ring.one, forces.get(unknown, {})), *pairs]) for unknown, pairs in zip(block, known)]
        if any(right):
            matrix = [{place[other]: value for other, value in row.items() if other in place} for row in own_rows]
            found.update((unknown, x) for unknown, x in zip(block, solve_block(ring, matrix, right)) if x)
    return found
