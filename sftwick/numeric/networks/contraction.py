"""Products of labelled arrays, in an order chosen greedily by size."""

from collections.abc import Sequence
from itertools import combinations
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arithmetic import Arithmetic, Array
from .network import Epochs, Label


class Code(Protocol):
    """Where products that depend on time are written down, to be run later."""

    layout: Epochs
    width: int

    def emit(self, *instruction: Any) -> int: ...

    def constant(self, array: Array) -> int: ...


def contract(left: Array, right: Array, axes: tuple[tuple[int, ...], ...], arithmetic: Arithmetic) -> Array:
    """einsum of two arrays, with labels (left, right, result) for their last axes; the others broadcast."""
    a, b, result = axes
    batch = [i for i in result if i in a and i in b]
    summed = [i for i in a if i in b and i not in result]
    rows, columns = [i for i in result if i not in b], [i for i in result if i not in a]
    sizes = dict(zip(a[::-1], left.shape[::-1])) | dict(zip(b[::-1], right.shape[::-1]))

    def grouped(array: Array, own: tuple[int, ...], *groups: list[int]) -> Array:
        lead = array.ndim - len(own)
        wanted = [lead + own.index(i) for group in groups for i in group]
        idle = [axis for axis in range(lead, array.ndim) if axis not in wanted]
        array = array.transpose(*range(lead), *wanted, *idle)
        array = array.sum(axis=tuple(range(-len(idle), 0))) if idle else array
        return np.reshape(array, np.shape(array)[:lead] + tuple(prod(sizes[i] for i in group) for group in groups))

    left, right = grouped(left, a, batch, rows, summed), grouped(right, b, batch, summed, columns)
    product = left * right if left.shape[-1] == 1 else arithmetic.matmul(left, right)
    lead, order = product.ndim - 3, batch + rows + columns
    product = product.reshape(product.shape[:lead] + tuple(sizes[i] for i in order))
    return product.transpose((*range(lead), *(lead + order.index(i) for i in result)))


class Operand(NamedTuple):
    value: Any
    """An array if it is a constant, else the number of an instruction."""
    labels: tuple[Label, ...]
    depth: int = -1
    """How many of the integrated times it may depend on; -1 for a constant."""


class Contraction:
    """The order in which to multiply the operands of one network, chosen greedily by size."""

    def __init__(self, sizes: dict[Label, int], arithmetic: Arithmetic) -> None:
        self._sizes, self._arithmetic = sizes, arithmetic

    def _size(self, labels: Sequence[Label]) -> int:
        return prod(self._sizes[label] for label in labels)

    def _result(self, operands: Sequence[Operand], i: int, j: int) -> tuple[Label, ...]:
        others = {label for k, operand in enumerate(operands) if k not in (i, j) for label in operand.labels}
        return tuple(label for label in dict.fromkeys(operands[i].labels + operands[j].labels) if label in others)

    def _merge(self, operands: list[Operand], i: int, j: int, program: Code | None) -> None:
        left, right, labels = operands[i], operands[j], self._result(operands, i, j)
        number = {label: n for n, label in enumerate(dict.fromkeys(left.labels + right.labels))}
        axes = tuple(tuple(number[label] for label in group) for group in (left.labels, right.labels, labels))
        depth = max(left.depth, right.depth)
        if program is None or depth < 0:
            value = contract(left.value, right.value, axes, self._arithmetic)
        else:
            inputs = tuple(program.constant(x.value) if x.depth < 0 else x.value for x in (left, right))
            value = program.emit("contract", inputs, axes) if number else program.emit("times", tuple(sorted(inputs)))
            program.width = max(program.width, *(self._size(group) for group in (labels, left.labels, right.labels)))
        operands[:] = [Operand(value, labels, depth), *(x for k, x in enumerate(operands) if k not in (i, j))]

    def _growth(self, operands: Sequence[Operand], i: int, j: int) -> float:
        return self._size(self._result(operands, i, j)) / max(self._size(operands[k].labels) for k in (i, j))

    def fold(self, operands: list[Operand], *, wholly: bool) -> None:
        """Multiply the constants that share a label: all of them, or while that makes nothing larger."""
        while True:
            constants = [i for i, operand in enumerate(operands) if operand.depth < 0]
            pairs = [
                (self._size(self._result(operands, i, j)), i, j)
                for i, j in combinations(constants, 2)
                if not (
                    set(operands[i].labels).isdisjoint(operands[j].labels) and operands[i].labels and operands[j].labels
                )
                and (wholly or self._growth(operands, i, j) <= 1)
            ]
            if not pairs:
                return
            self._merge(operands, *min(pairs)[1:], None)

    def sweep(self, operands: list[Operand], program: Code) -> int:
        for depth in range(len(program.layout), -1, -1):
            if depth:
                operands.insert(0, Operand(program.emit("weight", (), depth), (), depth))
            while True:
                here = [i for i, operand in enumerate(operands) if operand.depth == depth]
                pairs = list(combinations(here, 2))
                if not any(operands[i].labels for i in here):
                    pairs = [(here[0], here[1])] if pairs else []
                for i in here:
                    near = (
                        j
                        for j, x in enumerate(operands)
                        if x.depth < 0 and not set(x.labels).isdisjoint(operands[i].labels)
                    )
                    pairs += [(i, j) for j in near if len(here) > 1 or not depth or self._growth(operands, i, j) <= 1]
                if not pairs:
                    break
                best = (
                    pairs[0]
                    if len(pairs) == 1
                    else min(pairs, key=lambda pair: self._size(self._result(operands, *pair)))
                )
                self._merge(operands, *best, program)
            if depth:
                last = operands[here[0]]
                operands[here[0]] = Operand(program.emit("sum", (last.value,), depth), last.labels, depth - 1)
        while len(operands) > 1:
            self._merge(operands, 0, 1, program)
        return program.constant(operands[0].value) if operands[0].depth < 0 else operands[0].value


def contract_constants(
    arrays: Sequence[tuple[Array, tuple[Label, ...]]], kept: tuple[Label, ...], arithmetic: Arithmetic
) -> Array:
    """The product of labelled arrays, summed over all labels but those kept."""
    contraction = Contraction(
        {label: n for array, labels in arrays for label, n in zip(labels, array.shape)}, arithmetic
    )
    operands = [Operand(arithmetic.array(1), ()), *(Operand(*pair) for pair in arrays), Operand(None, kept, 0)]
    contraction.fold(operands, wholly=True)
    while len(operands) > 2:
        contraction._merge(operands, 0, 1, None)
    return operands[0].value.transpose([operands[0].labels.index(label) for label in kept])
