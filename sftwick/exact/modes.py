"""R and C as short sums of f(later time) * g(earlier time).

For t > s, R_ab = sum_m opening[a][m](t) * response[b][m](s), and C_ab likewise with ``correlation``.
A line that a cut at one instant crosses is thus described by its mode m alone.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from .domains import Number
from .exppoly import RUNNING, ExpPoly, Ring
from .propagators import EARLIER, Matrix

_Row = dict[Hashable, Number]
Ends = dict[int, dict[int, ExpPoly]]


class Modes(NamedTuple):
    opening: Ends
    response: Ends
    correlation: Ends
    drift: dict[int, dict[int, Number]] | None = None
    """The rates at which a line changes its mode, where the modes are components and not eigenvectors."""

    def can_close(self, mode: int, response: bool) -> bool:
        ends = self.response if response else self.correlation
        return self.drift is not None or any(mode in row for row in ends.values())


class _Basis:
    """Keeps the rows that are independent of earlier ones, and writes the others in terms of those."""

    def __init__(self, ring: Ring) -> None:
        self._domain = ring.domain
        self._echelon: list[tuple[Hashable, _Row, _Row]] = []

    def _add(self, row: _Row, other: _Row, factor: Number) -> _Row:
        total = dict(row)
        for column, value in other.items():
            total[column] = total[column] + value * factor if column in total else value * factor
        return {column: value for column, value in total.items() if value}

    def coordinates(self, row: _Row, name: int) -> _Row:
        """The row as a combination of named rows; ``{name: 1}`` if it is a new one."""
        found: _Row = {}
        for pivot, reduced, recipe in self._echelon:
            if pivot in row:
                factor = row[pivot]
                row, found = self._add(row, reduced, -factor), self._add(found, recipe, factor)
        if not row:
            return found
        pivot = next(iter(row))
        scale = self._domain.inverse(row[pivot])
        recipe = self._add({name: scale}, found, -scale)
        self._echelon.append((pivot, self._add({}, row, scale), recipe))
        return {name: self._domain.one}


def separate(ring: Ring, response: Matrix, correlation: Matrix) -> Modes:
    """As few modes as can be, each with one exponential at its later end."""
    rows: dict[tuple[int, int], dict] = defaultdict(dict)
    for kind, matrix in enumerate((response, correlation)):
        for (a, b), value in matrix.items():
            for key, number in value.items():
                later = ring.part(key, RUNNING)
                rows[later, a][kind, b, key - later] = number
    modes = Modes(defaultdict(dict), defaultdict(dict), defaultdict(dict))
    bases: dict[int, _Basis] = defaultdict(lambda: _Basis(ring))
    for name, ((later, a), row) in enumerate(sorted(rows.items())):
        coordinates: dict = bases[later - ring.power(later)].coordinates(row, name)
        for mode, number in coordinates.items():
            modes.opening[a].setdefault(mode, {})[later] = number
        if name in coordinates:
            for (kind, b, key), number in row.items():
                earlier = ring.part(key, EARLIER)
                (modes.response, modes.correlation)[kind][b].setdefault(name, {})[
                    key - ring.place(earlier, EARLIER) + earlier
                ] = number
    return modes
