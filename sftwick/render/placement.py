"""Where the nodes of a diagram go: on a grid, with every R line running to the right."""

import random
from collections.abc import Sequence
from itertools import combinations

_Pair = tuple[int, int]

_COLUMN, _ROW = 1.25, 0.55
_RESTARTS = 4


def cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


def _distance(point: complex, a: complex, b: complex) -> float:
    along = min(1.0, max(0.0, ((point - a) / (b - a)).real))
    return abs(point - a - along * (b - a))


def _ugliness(at: Sequence[complex], pairs: Sequence[_Pair], arrows: Sequence[_Pair]) -> float:
    """Crossings, lines near nodes, sharp angles and length, for straight lines."""
    if any(abs(a - b) < 1.0 for a, b in combinations(at, 2)):
        return float("inf")
    cost = 0.15 * sum(abs(at[b].imag - at[a].imag) ** 2 for a, b in arrows)
    for a, b in pairs:
        cost += 0.3 * abs(at[a] - at[b])
        cost += sum(8 * max(0.0, 0.5 - _distance(z, at[a], at[b])) for n, z in enumerate(at) if n not in (a, b))
    for (a, b), (c, d) in combinations(pairs, 2):
        p, q, r, s = at[a], at[b], at[c], at[d]
        if len({a, b, c, d}) == 4 and cross(q - p, r - p) * cross(q - p, s - p) < 0 > cross(s - r, p - r) * cross(
            s - r, q - r
        ):
            cost += 2.5
    return cost + 0.3 * (max(z.imag for z in at) - min(z.imag for z in at))


def _columns(size: int, arrows: Sequence[_Pair], kernels: Sequence[_Pair]) -> list[int]:
    """How many R lines, at most, lead from each node to the latest; a kernel goes behind its points."""
    depth = [0] * size
    for _ in range(size):
        for earlier, later in (*arrows, *kernels):
            depth[earlier] = max(depth[earlier], depth[later] + 1)
    return depth


def positions(kinds: Sequence[str], edges: Sequence[tuple[str, int, int]]) -> list[complex]:
    """A local search from a few seeded starts, so the same diagram always comes out the same."""
    size = len(kinds)
    pairs = sorted({(min(a, b), max(a, b)) for _, a, b in edges if a != b})
    arrows = sorted({(a, b) for kind, a, b in edges if kind == "R" and a != b})
    kernels = [(max(a, b), min(a, b)) for kind, a, b in edges if kind == "kernel"]
    depth = _columns(size, arrows, kernels)
    latest = [n for n in range(size) if kinds[n] == "external" and not depth[n]]
    generator, found = random.Random(0), []

    def cost(cells: list[_Pair]) -> float:
        causal = all(cells[a][0] > cells[b][0] for a, b in arrows)
        if not causal or any(cells[n][0] for n in latest) or any(column < 0 for column, _ in cells):
            return float("inf")
        at = [complex(-column * _COLUMN, -row * _ROW) for column, row in cells]
        disorder = sum(cells[a][1] > cells[b][1] for a, b in combinations(latest, 2))
        beside = sum(kind != "external" and not column for kind, (column, _) in zip(kinds, cells))
        return _ugliness(at, pairs, arrows) + 0.2 * disorder + beside

    for restart in range(_RESTARTS if size < 12 else 1):
        order = sorted(range(size), key=lambda n: generator.random() if restart else n)
        cells = [(depth[n], 2 * [m for m in order if depth[m] == depth[n]].index(n)) for n in range(size)]
        best, improved = cost(cells), True
        while improved:
            improved = False
            for n in range(size):
                column, row = cells[n]
                moves = [{n: (column + dx, row + dy)} for dx in (0, 1, -1) for dy in (0, 1, -1, 2, -2, 3, -3, 4, -4)]
                moves += [{n: cells[m], m: cells[n]} for m in range(n) if cells[m][0] == column]
                moves += [
                    {m: (c, r + dy) for m, (c, r) in enumerate(cells) if c == column and r >= row} for dy in (1, -1, 2)
                ]
                moves += [{m: (c, r + dy) for m, (c, r) in enumerate(cells) if c >= column} for dy in (1, -1)]
                for trial in [[move.get(m, cell) for m, cell in enumerate(cells)] for move in moves]:
                    if (score := cost(trial)) < best - 1e-9:
                        cells, best, improved = trial, score, True
        found.append((round(best, 6), cells))
    return [complex(-column * _COLUMN, -row * _ROW) for column, row in min(found)[1]]
