"""A diagram as a network of tensors in time: the one form that every quadrature rule integrates."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ..arithmetic import Array
from ..grids.kernels import SiteKey

Label = Hashable


class TimeOf(NamedTuple):
    """A limit of integration that is the time of another node."""

    number: int


class TimeRange(NamedTuple):
    """When a node is: integrated between the limits, or without ``lower``, fixed at ``upper``. -inf is the start."""

    upper: Array | TimeOf = inf
    lower: Array | TimeOf | None = -inf


class Edge(NamedTuple):
    """A propagator. Each pair is in the order of its arguments, so for R the later end comes first."""

    response: bool
    nodes: tuple[int, int]
    sites: tuple[SiteKey, SiteKey]
    labels: tuple[Label, Label]


class Factor(NamedTuple):
    """A constant array; or a function of the tables and the nodes' times, with these axes after theirs.

    Called without tables, it may give anything that has the same features in time.
    """

    labels: tuple[Label, ...]
    value: Array
    nodes: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()


@dataclass(frozen=True)
class Network:
    """The product of edges and factors, summed over all labels and integrated over the windows."""

    windows: tuple[TimeRange, ...]
    edges: tuple[Edge, ...]
    factors: tuple[Factor, ...]

    @property
    def fixed_times(self) -> set[Array]:
        return {
            t
            for window in self.windows
            for t in window
            if t is not None and not isinstance(t, TimeOf) and abs(t) != inf
        }

    @property
    def dimension(self) -> int:
        return sum(window.lower is not None for window in self.windows)


Epochs = tuple[int, ...]
"""For each integrated time, from latest to earliest, the fixed time just before it."""


class Instant(NamedTuple):
    """A fixed time, or the integrated time ``depth - 1`` of a layout. Later moments compare as greater."""

    epoch: int
    rank: float
    depth: int


def sectors(network: Network, times: Sequence[Array]) -> Iterator[tuple[Epochs, list[Instant]]]:
    """Each causal order of the nodes among the fixed ``times``, which rise from the start."""
    windows = network.windows

    def fixed(time: Array) -> Instant:
        return Instant(0, -inf, 0) if time == -inf else Instant(times.index(time), -1e9, 0)

    # (later, earlier), each a node or a fixed moment
    ordered: list[tuple] = [edge.nodes for edge in network.edges if edge.response]
    placed: dict[int, Instant] = {}
    for node, (upper, lower) in enumerate(windows):
        if lower is None:
            placed[node] = fixed(upper)
            continue
        ordered += [] if upper == inf else [(upper.number if isinstance(upper, TimeOf) else fixed(upper), node)]
        ordered.append((node, lower.number if isinstance(lower, TimeOf) else fixed(lower)))
    above, below = defaultdict(list), defaultdict(list)
    for later, earlier in ordered:
        later, earlier = placed.get(later, later), placed.get(earlier, earlier)
        if isinstance(later, Instant) and isinstance(earlier, Instant) and later <= earlier:
            return
        above[earlier].append(later)
        below[later].append(earlier)

    def extend(layout: Epochs, latest: int) -> Iterator[tuple[Epochs, list[Instant]]]:
        if len(placed) == len(windows):
            yield layout, [placed[node] for node in range(len(windows))]
        for node in range(len(windows)):
            if node in placed or any(not isinstance(other, Instant) and other not in placed for other in above[node]):
                continue
            high = min([latest, *(other.epoch - 1 for other in above[node] if isinstance(other, Instant))])
            low = max([0, *(other.epoch for other in below[node] if isinstance(other, Instant))])
            for epoch in range(high, low - 1, -1):
                placed[node] = Instant(epoch, -len(layout), len(layout) + 1)
                yield from extend((*layout, epoch), epoch)
                del placed[node]

    yield from extend((), len(times) - 2)
