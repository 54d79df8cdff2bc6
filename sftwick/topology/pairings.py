"""The ways to join free legs by C lines, as multigraphs on their slots.

The legs of the first slot are used up, in loops or in lines to the other slots. The rest is the same problem again.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from math import factorial

Degrees = tuple[int, ...]
"""A number of legs for each slot."""

LineCodes = tuple[int, ...]
"""The sorted codes i * n + j of lines between slots i <= j, out of n."""


def _distributions(count: int, room: Degrees) -> Iterator[Degrees]:
    """The ways to send ``count`` lines to slots that have that much room."""
    if count == 0:
        yield (0,) * len(room)
    elif count <= sum(room):
        for first in range(min(count, room[0]) + 1):
            for rest in _distributions(count - first, room[1:]):
                yield (first, *rest)


def _uses_of_first_slot(degrees: Degrees) -> Iterator[tuple[int, Degrees, Degrees]]:
    """(loops, lines to each other slot, legs left on those) for each way to use up the first slot."""
    own, others = degrees[0], degrees[1:]
    for loops in range(own // 2, -1, -1):
        for sent in _distributions(own - 2 * loops, others):
            left = tuple(legs - lines for legs, lines in zip(others, sent))
            yield loops, sent, left


@lru_cache(maxsize=64)
def pairings(degrees: Degrees) -> list[tuple[LineCodes, int]]:
    """Each multigraph with these degrees: its sorted line codes, and the symmetry of its lines.

    That symmetry is k! for k parallel lines, times 2 for each loop.
    """
    size = len(degrees)

    @cache
    def of_last_slots(left: Degrees) -> list[tuple[LineCodes, int]]:
        if not left:
            return [((), 1)]
        slot = size - len(left)
        loop_code = slot * size + slot
        found = []
        for loops, sent, rest in _uses_of_first_slot(left):
            codes = (loop_code,) * loops
            symmetry = 2**loops * factorial(loops)
            for code, lines in enumerate(sent, loop_code + 1):
                codes += (code,) * lines
                symmetry *= factorial(lines)
            found += [(codes + more, symmetry * factor) for more, factor in of_last_slots(rest)]
        return found

    return of_last_slots(degrees)


@lru_cache(maxsize=4096)
def count_pairings(degrees: Degrees, cap: int) -> int:
    """``len(pairings(degrees))`` without the list; a count that passes ``cap`` stops there."""
    if not degrees:
        return 1
    total = 0
    for _, _, rest in _uses_of_first_slot(degrees):
        # Neither empty slots nor the order matter to the count, and without them the cache is hit more often.
        total += count_pairings(tuple(sorted(filter(None, rest))), cap)
        if total > cap:
            break
    return total
