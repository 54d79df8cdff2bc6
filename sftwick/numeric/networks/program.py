"""Networks compiled to one program for each layout, so that all diagrams share nodes, propagators and products.

An array has one axis for samples, one for each integrated time, and then its labelled axes. The earliest
time is summed first, as soon as everything that depends on it is multiplied.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from math import prod
from typing import Any

import numpy as np

from ..arithmetic import Arithmetic, Array, magnitude
from ..grids.kernels import Tables
from ..grids.tables import Table
from .contraction import Contraction, Operand, contract
from .network import Edge, Epochs, Instant, Network, sectors


class Program:
    """Straight-line code. An instruction that is asked for twice is made once."""

    def __init__(self, layout: Epochs, arithmetic: Arithmetic) -> None:
        self.layout, self._arithmetic = layout, arithmetic
        self.terms: dict[int, Any] = defaultdict(int)
        self.width = 1
        """The most entries that any array holds for one point in time."""
        self._numbers: dict[Hashable, int] = {}
        self._code: list[tuple] = []

    def __len__(self) -> int:
        return len(self._code)

    def emit(self, *instruction: Any, key: Hashable | None = None) -> int:
        number = self._numbers.setdefault(instruction if key is None else key, len(self._code))
        if number == len(self._code):
            self._code.append(instruction)
        return number

    def constant(self, array: Array) -> int:
        content = tuple(array.flat) if array.dtype == object else array.tobytes()
        return self.emit("constant", (), array, key=(array.shape, array.dtype.kind, content))

    def run(
        self, tables: Tables, fixed: Sequence[Array], times: Sequence[Array], weights: Sequence[Array]
    ) -> tuple[Array, Array]:
        """The integral for each sample, and the same with each term's absolute value."""
        point = (1,) * (1 + len(self.layout))
        uses = Counter(number for _, inputs, *_ in self._code for number in inputs)
        values: dict[int, Array] = {}
        total = size = np.zeros(1, dtype=int)

        def at(when: tuple[int, int]) -> Array:
            epoch, depth = when
            return times[depth - 1] if depth else np.reshape(fixed[epoch], point)

        for number, (operation, inputs, *details) in enumerate(self._code):
            arrays = [values[n] for n in inputs]
            if operation == "times":
                value = arrays[0] * arrays[1]
            elif operation == "contract":
                value = contract(arrays[0], arrays[1], details[0], self._arithmetic)
            elif operation == "sum":
                value = arrays[0].sum(axis=details[0], keepdims=True)
            elif operation == "weight":
                value = weights[details[0] - 1]
            elif operation == "constant":
                value = details[0].reshape(point + details[0].shape)
            elif operation == "function":
                value = details[0](tables, [at(when) for when in details[1]])
            else:
                table, (later, earlier) = line_table(tables, details[0]), details[1]
                value = table.equal_time(at(later)) if later == earlier else table(at(later), at(earlier))
                value = value if table.matrix is None else value[..., 0, 0]
            if number in self.terms:
                term = value.reshape(-1) * self.terms[number]
                total, size = total + term, size + magnitude(term)
            if uses[number]:
                values[number] = value
            for n in inputs:
                uses[n] -= 1
                if not uses[n]:
                    del values[n]
        return total, size


def line_table(tables: Tables, sites: tuple | None) -> Table:
    return tables.response if sites is None else tables.correlation(*sites)


def _orientations(edge: Edge) -> list[tuple | None]:
    return [None] if edge.response else [edge.sites, edge.sites[::-1]]


def table_keys(networks: Sequence[Network]) -> list[tuple | None]:
    return list(dict.fromkeys(key for network in networks for edge in network.edges for key in _orientations(edge)))


def _constant_parts(network: Network, tables: Tables) -> tuple[list[Operand], set[Edge]]:
    """The constant operands, with the matrices of the edges whose matrix does not depend on which end is later."""
    operands = [Operand(factor.value, factor.labels) for factor in network.factors if not factor.nodes]
    folded = set()
    for edge in network.edges:
        first, *other = (line_table(tables, key).matrix for key in _orientations(edge))
        if first is not None and all(m is not None and np.array_equal(m.T, first) for m in other):
            operands.append(Operand(first, edge.labels))
            folded.add(edge)
    return operands, folded


def _varying_parts(
    network: Network, instants: Sequence[Instant], tables: Tables, folded: set[Edge], program: Program
) -> list[Operand]:
    operands = []
    for edge in network.edges:
        flip = instants[edge.nodes[0]] < instants[edge.nodes[1]]
        later, earlier = sorted((instants[node] for node in edge.nodes), reverse=True)
        key, labels = _orientations(edge)[-1 if flip else 0], edge.labels[:: -1 if flip else 1]
        matrix = line_table(tables, key).matrix
        number = program.emit("line", (), key, tuple((m.epoch, m.depth) for m in (later, earlier)))
        operands.append(Operand(number, labels if matrix is None else (), max(later.depth, earlier.depth)))
        if matrix is not None and edge not in folded:
            operands.append(Operand(matrix, labels))
    for factor in network.factors:
        if factor.nodes:
            at = tuple((instants[node].epoch, instants[node].depth) for node in factor.nodes)
            operands.append(
                Operand(program.emit("function", (), factor.value, at), factor.labels, max(d for _, d in at))
            )
    return sorted(operands, key=lambda operand: operand.value if operand.depth >= 0 else -1)


def compile_networks(networks: Sequence[Network], times: Sequence[Array], tables: Tables) -> list[Program]:
    """The sum of the networks over all their sectors. ``times`` are the fixed times, rising from the start."""
    arithmetic, programs = tables.kernels.arithmetic, dict[Epochs, Program]()
    for network in networks:
        sizes = {label: tables.kernels.size for edge in network.edges for label in edge.labels}
        for factor in network.factors:
            sizes.update(zip(factor.labels, factor.shape if factor.nodes else factor.value.shape))
        contraction = Contraction(sizes, arithmetic)
        constants, folded = _constant_parts(network, tables)
        waiting: list[tuple] = [edge.labels for edge in network.edges if edge not in folded]
        waiting += [factor.labels for factor in network.factors if factor.nodes]
        operands = [Operand(arithmetic.array(1), ()), *constants, *(Operand(None, labels, 0) for labels in waiting)]
        contraction.fold(operands, wholly=not any(waiting))
        constants = [operand for operand in operands if operand.depth < 0]
        if not all(operand.value.any() for operand in constants):
            continue
        scalar = prod(operand.value[()] for operand in constants if not operand.labels)
        for layout, instants in sectors(network, times):
            program = programs.setdefault(layout, Program(layout, arithmetic))
            operands = [x for x in constants if x.labels] + _varying_parts(network, instants, tables, folded, program)
            program.terms[contraction.sweep(operands or [Operand(arithmetic.array(1), ())], program)] += scalar
    return list(programs.values())
