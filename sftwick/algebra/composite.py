"""A vertex or an observable as the topology engine sees it: points, slots of like legs, and one coupling."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise

import sympy as sp

from ..topology.graph import Shape, Slot
from .fields import coordinates
from .names import bound
from .notation import is_index
from .numbering import Limit, Product
from .polynomial import Leg, as_leg, has_fields

Slots = tuple[tuple[Leg, ...], ...]


def _swap(left: Iterable[Leg], right: Iterable[Leg]) -> dict[sp.Expr, sp.Expr]:
    """The exchange of variables that turns one list of legs into the other."""
    pairs = [
        pair
        for a, b in zip(left, right)
        for pair in zip(*((*leg.operator.args[:-1], *coordinates(leg.operator.point)) for leg in (a, b)))
        if pair[0] != pair[1]
    ]
    return dict(pairs) | {b: a for a, b in pairs}


@dataclass(frozen=True)
class CompositeOperator:
    """``coupling`` times the legs, summed and integrated over ``limits``.

    The legs of a slot differ only in variables of their own. Two points of one ``shape`` do so too.
    """

    points: tuple[Slots, ...]
    shape: Shape
    places: tuple[sp.Basic, ...]
    """Where each point is."""
    coupling: sp.Expr = sp.S.One
    limits: tuple[Limit, ...] = ()
    external: bool = False

    @property
    def legs(self) -> list[Leg]:
        return [leg for point in self.points for slot in point for leg in slot]

    def _exchanges(self) -> Iterator[dict[sp.Expr, sp.Expr]]:
        for point in self.points:
            for slot in point:
                yield from (_swap([a], [b]) for a, b in pairwise(slot) if a != b)
        for p, q in combinations(range(0 if self.external else len(self.points)), 2):
            if self.shape[p] == self.shape[q]:
                yield _swap(*([leg for slot in self.points[i] for leg in slot] for i in (p, q)))

    @cached_property
    def images(self) -> list[sp.Expr]:
        """The different forms that the coupling takes as like legs and like points are permuted."""
        exchanges, found = list(self._exchanges()), {self.coupling: None}
        frontier = [self.coupling]
        for image in frontier:
            for moved in (image.xreplace(exchange) for exchange in exchanges):
                if moved not in found:
                    found[moved] = None
                    frontier.append(moved)
        return frontier


def _points(legs: Iterable[Leg], axes: Sequence[sp.Symbol]) -> tuple[Slots, ...]:
    at: dict[sp.Basic, dict[tuple, list[Leg]]] = defaultdict(lambda: defaultdict(list))
    for leg in sorted(legs, key=Leg.sort_key):
        index = leg.operator.index
        at[leg.operator.point][leg.field, leg.derivative, None if index in axes else index].append(leg)
    return tuple(tuple(map(tuple, at[point].values())) for point in sorted(at, key=sp.default_sort_key))


def _places(points: Iterable[Slots]) -> tuple[sp.Basic, ...]:
    return tuple(point[0][0].operator.point for point in points)


def external_operator(legs: Iterable[Leg]) -> CompositeOperator:
    """Free legs, grouped by point."""
    points = _points(legs, ())
    shape = tuple(tuple(Slot(slot[0].response, i, len(slot)) for i, slot in enumerate(point)) for point in points)
    return CompositeOperator(points, shape, _places(points), external=True)


def legs_and_coupling(product: Product) -> tuple[list[Leg], sp.Expr]:
    powers = [factor.as_base_exp() for factor in product.factors if has_fields(factor)]
    legs = [leg for base, power in powers for leg in [as_leg(base)] * int(power) if leg]
    return legs, sp.Mul(*(factor for factor in product.factors if not has_fields(factor)))


@lru_cache(maxsize=1024)
def vertex_operator(product: Product) -> CompositeOperator:
    """A connected sum and integral of legs. Each summed leg gets an index of its own, tied by a delta if need be."""
    legs, coupling = legs_and_coupling(product)
    limits, axes = list(product.limits), list[sp.Symbol]()
    ranges = sp.Tuple(*(limit[1:] for limit in limits))
    for n, leg in enumerate(legs):
        index, whole = leg.operator.index, (sp.S.Zero, sp.sympify(leg.field.n_components - 1))
        for _, lower, upper in (limit for limit in product.limits if limit[0] == index):
            if lower.is_negative or (upper - whole[1]).is_positive:
                raise ValueError(
                    f"a sum runs from {lower} to {upper}, but {leg.field} has the components 0 to {whole[1]}"
                )
        if (index, *whole) in product.limits and not ranges.has(index):
            if index in axes:
                own = bound(f"copy_{n}", integer=True)
                legs[n], coupling = leg.renamed({index: own}), coupling * sp.KroneckerDelta(own, index)
                limits.insert(0, (own, *whole))
            axes.append(legs[n].operator.index)
    points = _points(legs, axes)
    uses = Counter(s for place in _places(points) for c in coordinates(place) for s in c.free_symbols)
    own_range = {v: ends for v, *ends in limits if not is_index(v) and uses[v] == 1 and not ranges.has(v)}

    def flavour(slot: tuple[Leg, ...]) -> tuple:
        # Points are alike if their variables are theirs alone and have the same ranges.
        operator = slot[0].operator
        place = tuple((*own_range[c],) if c in own_range else c for c in coordinates(operator.point))
        return slot[0].field, slot[0].derivative, None if operator.index in axes else operator.index, place

    flavours = list(dict.fromkeys(flavour(slot) for point in points for slot in point))
    shape = tuple(tuple(Slot(s[0].response, flavours.index(flavour(s)), len(s)) for s in point) for point in points)
    return CompositeOperator(points, shape, _places(points), coupling, tuple(limits))
