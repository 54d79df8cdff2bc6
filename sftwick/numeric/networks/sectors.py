"""The orders in time that a network's points can have. In each, a sector, the integrand is smooth."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple, TypeAlias

from ...aliases import Scalar
from .network import Network, TimeOf

Epochs: TypeAlias = tuple[int, ...]
"""For each integrated time, from latest to earliest, its epoch: the number of the fixed time just before it."""

_FIXED_RANK = -1e9
"""A fixed time comes before the integrated times of its epoch. Only the start itself, at -inf, comes before that."""


class Instant(NamedTuple):
    """Where a point is in a sector. Later instants compare as greater."""

    epoch: int
    rank: float
    """Its order within the epoch."""
    depth: int
    """0 for the fixed time that begins the epoch; else 1 for the latest integrated time, 2 for the next, and so on."""


class Sector(NamedTuple):
    epochs: Epochs
    instants: list[Instant]
    """One for each point."""


_Bound: TypeAlias = int | Instant
"""An integrated point, by its number, or a fixed time."""


def _fixed_instant(time: Scalar, fixed_times: Sequence[Scalar]) -> Instant:
    if time == -inf:
        return Instant(0, -inf, 0)
    return Instant(fixed_times.index(time), _FIXED_RANK, 0)


def _required_orders(
    network: Network, fixed_points: dict[int, Instant], fixed_times: Sequence[Scalar]
) -> list[tuple[_Bound, _Bound]]:
    """(later, earlier) for each R line and each limit of integration."""

    def of_point(point: int) -> _Bound:
        return fixed_points.get(point, point)

    def of_limit(limit: Scalar | TimeOf) -> _Bound:
        return of_point(limit.point) if isinstance(limit, TimeOf) else _fixed_instant(limit, fixed_times)

    responses = [edge.points for edge in network.edges if edge.response]
    orders = [(of_point(later), of_point(earlier)) for later, earlier in responses]
    for point, time_range in enumerate(network.time_ranges):
        if time_range.integrated:
            if time_range.upper != inf:
                orders.append((of_limit(time_range.upper), point))
            orders.append((point, of_limit(time_range.lower)))
    return orders


def sectors(network: Network, fixed_times: Sequence[Scalar]) -> Iterator[Sector]:
    """Each causal order of the points among the fixed times, which rise from the start."""
    points = range(len(network.time_ranges))
    placed = {
        point: _fixed_instant(time_range.upper, fixed_times)
        for point, time_range in enumerate(network.time_ranges)
        if not time_range.integrated
    }
    later_points: dict[int, list[int]] = defaultdict(list)
    first_epoch = dict.fromkeys(points, 0)
    last_epoch = dict.fromkeys(points, len(fixed_times) - 2)
    for later, earlier in _required_orders(network, placed, fixed_times):
        if isinstance(later, Instant):
            if not isinstance(earlier, Instant):
                last_epoch[earlier] = min(last_epoch[earlier], later.epoch - 1)
            elif later <= earlier:
                return
        elif isinstance(earlier, Instant):
            first_epoch[later] = max(first_epoch[later], earlier.epoch)
        else:
            later_points[earlier].append(later)

    def completions(epochs: Epochs, latest: int) -> Iterator[Sector]:
        """The ways to place the remaining points, each before all that are placed, in epochs up to ``latest``."""
        if len(placed) == len(points):
            yield Sector(epochs, [placed[point] for point in points])
        for point in points:
            if point in placed or any(other not in placed for other in later_points[point]):
                continue
            for epoch in range(min(latest, last_epoch[point]), first_epoch[point] - 1, -1):
                placed[point] = Instant(epoch, -len(epochs), len(epochs) + 1)
                yield from completions((*epochs, epoch), epoch)
                del placed[point]

    yield from completions((), len(fixed_times) - 2)
