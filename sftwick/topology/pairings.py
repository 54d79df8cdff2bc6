"""The ways to join free legs by C lines, as multigraphs on their slots."""

from collections.abc import Iterator
from functools import cache, lru_cache
from math import factorial

Degrees = tuple[int, ...]


def _shares(count: int, room: Degrees) -> Iterator[Degrees]:
    """The ways to send ``count`` lines to slots that have that much room."""
    if count == 0:
        yield (0,) * len(room)
    elif count <= sum(room):
        for first in range(min(count, room[0]) + 1):
            for rest in _shares(count - first, room[1:]):
                yield (first, *rest)


def _first_slot(degrees: Degrees) -> Iterator[tuple[int, Degrees, Degrees]]:
    """(loops, lines to each other slot, legs left on those) for each way to use up the first slot."""
    for loops in range(degrees[0] // 2, -1, -1):
        for share in _shares(degrees[0] - 2 * loops, degrees[1:]):
            yield loops, share, tuple(d - s for d, s in zip(degrees[1:], share))


@lru_cache(maxsize=64)
def pairings(degrees: Degrees) -> list[tuple[tuple[int, ...], int]]:
    """Each multigraph with these degrees: its sorted line codes, and the symmetry of its lines.

    That symmetry is k! for k parallel lines, times 2 for each loop.
    """
    size = len(degrees)

    @cache
    def complete(left: Degrees) -> list[tuple[tuple[int, ...], int]]:
        if not left:
            return [((), 1)]
        own = (size - len(left)) * (size + 1)
        found = []
        for loops, share, rest in _first_slot(left):
            codes, symmetry = (own,) * loops, 2**loops * factorial(loops)
            for code, lines in enumerate(share, own + 1):
                codes += (code,) * lines
                symmetry *= factorial(lines)
            found += [(codes + more, symmetry * factor) for more, factor in complete(rest)]
        return found

    return complete(degrees)


@lru_cache(maxsize=4096)
def count_pairings(degrees: Degrees, cap: int) -> int:
    """``len(pairings(degrees))`` without the list; a count that passes ``cap`` stops there."""
    if not degrees:
        return 1
    total = 0
    for _, _, rest in _first_slot(degrees):
        total += count_pairings(tuple(sorted(filter(None, rest))), cap)
        if total > cap:
            break
    return total
