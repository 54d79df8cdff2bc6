"""Wick's theorem by brute force: every pairing of every leg."""

from collections import Counter
from functools import cache
from itertools import permutations, product

import numpy as np


def all_pairings(legs):
    if not legs:
        yield []
    for n in range(1, len(legs)):
        for rest in all_pairings(legs[1:n] + legs[n + 1 :]):
            yield [(legs[0], legs[n]), *rest]


def _acyclic(arrows):
    while arrows:
        left = {(a, b) for a, b in arrows if any(b == start for start, _ in arrows)}
        if left == arrows:
            return False
        arrows = left
    return True


def _relabellings(vertices):
    """The maps of points that only exchange equal vertices, and equal points within one."""
    for order in permutations(range(len(vertices))):
        if all(vertices[i][0] == vertex[0] for i, vertex in zip(order, vertices)):
            inner = [
                [o for o in permutations(range(len(points))) if [points[i] for i in o] == list(points)]
                for _, points in vertices
            ]
            for choice in product(*inner):
                yield {
                    (v, p): (order[v], choice[v][p])
                    for v, (_, points) in enumerate(vertices)
                    for p in range(len(points))
                }


def multiplicities(externals, vertices, equal_point=False):
    """The sorted numbers of pairings that draw each diagram.

    A point is a tuple of leg names, where those of psi legs start with "psi". A vertex is (kind, points).
    """
    legs = [((-1, p), name) for p, point in enumerate(externals) for name in point]
    legs += [
        ((v, p), name) for v, (_, points) in enumerate(vertices) for p, point in enumerate(points) for name in point
    ]
    labelled = Counter()
    for pairs in all_pairings(legs):
        pairs = [sorted(pair, key=lambda leg: leg[1].startswith("psi")) for pair in pairs]
        arrows = {(a[0], b[0]) for a, b in pairs if b[1].startswith("psi") and not (equal_point and a[0] == b[0])}
        if not any(a[1].startswith("psi") for a, _ in pairs) and _acyclic(arrows):
            labelled[tuple(sorted(tuple(sorted(pair)) for pair in pairs))] += 1
    maps, classes = list(_relabellings(vertices)), Counter()
    for graph, count in labelled.items():
        images = (sorted(tuple(sorted((m.get(at, at), name) for at, name in line)) for line in graph) for m in maps)
        classes[tuple(min(images))] += count
    return sorted(classes.values())


class Lattice:
    """A Gaussian theory on a few points in time, with random propagators that have no symmetry to hide a fault.

    A variable is (is psi, component, point), and a polynomial maps sorted tuples of them to coefficients.
    """

    def __init__(self, size, points, seed):
        generator = np.random.default_rng(seed)
        root = generator.normal(size=(size, points, 5))
        self.size, self.points, self.generator = size, points, generator
        self.C = np.einsum("axk,byk->abxy", root, root)
        self.R = generator.normal(size=(size, size, points, points)) * np.tri(points, k=-1)

    def _pair(self, first, second):
        (psi_a, a, x), (psi_b, b, y) = first, second
        return 0 if psi_a and psi_b else -1j * self.R[a, b, x, y] if psi_b else self.C[a, b, x, y]

    def average(self, polynomial):
        @cache
        def isserlis(legs):
            terms = (self._pair(legs[0], legs[n]) * isserlis(legs[1:n] + legs[n + 1 :]) for n in range(1, len(legs)))
            return sum(terms) if legs else 1

        return sum(value * isserlis(legs) for legs, value in polynomial.items() if len(legs) % 2 == 0)

    def vertex(self, kinds, points, tensor):
        """``kinds[i]`` says if leg i is a psi, and ``points[i]`` at which of the vertex's points it is."""
        polynomial = Counter()
        for index in np.ndindex(*[self.size] * len(kinds), *[self.points] * (1 + max(points))):
            legs = tuple(sorted((kind, index[i], index[len(kinds) + points[i]]) for i, kind in enumerate(kinds)))
            polynomial[legs] += tensor[index[: tensor.ndim]]
        return polynomial

    def term(self, observable, action, order):
        """(-1)**n/n! <O S**n>"""
        polynomial = {tuple(sorted(observable)): 1}
        for n in range(1, order + 1):
            grown = Counter()
            for (left, a), (right, b) in product(polynomial.items(), action):
                grown[tuple(sorted(left + right))] -= a * b / n
            polynomial = grown
        return self.average(polynomial)
