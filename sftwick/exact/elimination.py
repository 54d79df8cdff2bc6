"""Linear equations over polynomials, by Bareiss's elimination, in which every division is exact."""

from collections.abc import Sequence

from .polynomials import Polynomial

Equation = dict[int, Polynomial]
"""The entries that are not zero. Columns from the number of rows on are right sides."""


def _pivot(rows: dict[int, Equation], size: int) -> tuple[int, int] | None:
    """The entry that makes the least work: Markowitz's count of the entries that it fills, times its length."""
    in_column = [0] * size
    for column in (column for row in rows.values() for column in row if column < size):
        in_column[column] += 1
    costs = [
        (len(row) * in_column[column] * len(entry), i, column)
        for i, row in rows.items()
        for column, entry in row.items()
        if column < size
    ]
    return min(costs)[1:] if costs else None


def _combined(row: Equation, pivot_row: Equation, column: int, divisor: Polynomial) -> Equation:
    pivot, factor = pivot_row[column], row[column]
    total = {j: entry * pivot for j, entry in row.items()}
    for j, entry in pivot_row.items():
        total[j] = total[j] - entry * factor if j in total else -entry * factor
    return {j: entry // divisor for j, entry in total.items() if entry}


def solve_fraction_free(equations: Sequence[Equation], one: Polynomial) -> tuple[Polynomial, list[Equation]] | None:
    """The determinant, up to its sign, and each unknown times it for each right side. None if it is zero."""
    size, rows = len(equations), dict(enumerate(equations))
    # A row that a step does not touch would only be rescaled. That is put off, by noting the pivot of its last step.
    scaled_to = dict.fromkeys(rows, one)
    determinant, triangle = one, []
    while rows:
        if (place := _pivot(rows, size)) is None:
            return None
        i, column = place
        pivot_row = rows.pop(i)
        if scaled_to[i] is not determinant:
            pivot_row = {j: entry * determinant // scaled_to[i] for j, entry in pivot_row.items()}
        determinant = pivot_row[column]
        for k in [k for k, row in rows.items() if column in row]:
            rows[k], scaled_to[k] = _combined(rows[k], pivot_row, column, scaled_to[k]), determinant
        triangle.append((column, pivot_row))
    unknowns: list[Equation] = [{} for _ in range(size)]
    for column, row in reversed(triangle):
        total = {j: entry * determinant for j, entry in row.items() if j >= size}
        for other in (j for j in row if j < size and j != column):
            for j, value in unknowns[other].items():
                total[j] = total[j] - row[other] * value if j in total else -row[other] * value
        unknowns[column] = {j: value // row[column] for j, value in total.items() if value}
    return determinant, unknowns
