"""The product of two arrays, summed over some axes, as one matrix product at any precision."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from ...aliases import Array


class Subscripts(NamedTuple):
    """As for ``numpy.einsum``, with numbers for letters. They name the last axes; the others broadcast."""

    left: tuple[int, ...]
    right: tuple[int, ...]
    result: tuple[int, ...]


def _grouped(array: Array, own: tuple[int, ...], sizes: dict[int, int], *groups: list[int]) -> Array:
    """The array with one axis for each group of its own subscripts, and summed over those in no group."""
    leading = array.ndim - len(own)
    wanted = [leading + own.index(i) for group in groups for i in group]
    unwanted = [axis for axis in range(leading, array.ndim) if axis not in wanted]
    array = array.transpose(*range(leading), *wanted, *unwanted)
    if unwanted:
        array = array.sum(axis=tuple(range(-len(unwanted), 0)))
    group_sizes = tuple(prod(sizes[i] for i in group) for group in groups)
    return np.reshape(array, np.shape(array)[:leading] + group_sizes)


def einsum(left: Array, right: Array, subscripts: Subscripts, matmul: Callable[[Array, Array], Array]) -> Array:
    """result[batch, rows, columns] = sum over ``summed`` of left[batch, rows, summed] right[batch, summed, columns]."""
    of_left, of_right, of_result = subscripts
    batch = [i for i in of_result if i in of_left and i in of_right]
    summed = [i for i in of_left if i in of_right and i not in of_result]
    rows = [i for i in of_result if i not in of_right]
    columns = [i for i in of_result if i not in of_left]
    sizes = dict(zip(of_left[::-1], left.shape[::-1])) | dict(zip(of_right[::-1], right.shape[::-1]))

    left = _grouped(left, of_left, sizes, batch, rows, summed)
    right = _grouped(right, of_right, sizes, batch, summed, columns)
    product = left * right if left.shape[-1] == 1 else matmul(left, right)

    leading = product.ndim - 3
    order = batch + rows + columns
    product = product.reshape(product.shape[:leading] + tuple(sizes[i] for i in order))
    return product.transpose((*range(leading), *(leading + order.index(i) for i in of_result)))
