"""A diagram as a network of tensors in time: the one form that every quadrature rule integrates.

    value = int prod_p dt_p  sum_labels  prod_edges (R or C)_ab(t_p, t_q)  prod_factors T_ab...(t_p, ...)

The points p are numbered as in the diagram. A label names an index: axes with one label are summed together.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias

from ...aliases import Array, Scalar
from ..grids.kernels import PropagatorTables, SitePair

Label: TypeAlias = Hashable

TensorFunction: TypeAlias = Callable[[PropagatorTables | None, Sequence[Array]], Array]
"""Takes the tables, and an array of times for each point, to an array with the tensor's axes after those of the times.

Called without tables, it may give anything that has the same features in time.
"""


class TimeOf(NamedTuple):
    """A limit of integration that is the time of another point."""

    point: int


class TimeRange(NamedTuple):
    """When a point is: integrated between the limits, or without ``lower``, fixed at ``upper``. -inf is the start."""

    upper: Scalar | TimeOf = inf
    lower: Scalar | TimeOf | None = -inf

    @classmethod
    def fixed_at(cls, time: Scalar) -> "TimeRange":
        return cls(time, None)

    @property
    def integrated(self) -> bool:
        return self.lower is not None


class Edge(NamedTuple):
    """A propagator. Each pair is in the order of its arguments, so for R the later end comes first."""

    response: bool
    points: tuple[int, int]
    sites: SitePair
    labels: tuple[Label, Label]


class Factor(NamedTuple):
    """A constant tensor, with a label for each axis."""

    labels: tuple[Label, ...]
    array: Array


class VaryingFactor(NamedTuple):
    """A tensor of this ``shape`` that depends on the times of some points."""

    labels: tuple[Label, ...]
    function: TensorFunction
    points: tuple[int, ...]
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Network:
    """The product of edges and factors, summed over all labels and integrated over the time range of each point."""

    time_ranges: tuple[TimeRange, ...]
    edges: tuple[Edge, ...]
    factors: tuple[Factor, ...]
    varying_factors: tuple[VaryingFactor, ...] = ()

    @property
    def fixed_times(self) -> set[Scalar]:
        """The finite times that points are fixed at or integrated between."""
        limits = [limit for time_range in self.time_ranges for limit in time_range]
        numbers = [limit for limit in limits if limit is not None and not isinstance(limit, TimeOf)]
        return {time for time in numbers if abs(time) != inf}

    @property
    def dimension(self) -> int:
        """The number of times that are integrated over."""
        return sum(time_range.integrated for time_range in self.time_ranges)
