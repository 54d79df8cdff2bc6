"""Canonical names for bound variables, so that equal integrals are equal expressions."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import sympy as sp

from ..topology.canonical import Graph, canonical_places
from ..topology.classify import components
from .integrals import IndexSum, PointIntegral, free_symbols
from .names import bound, is_plain
from .notation import is_index
from .propagators import C

Limit = tuple[sp.Symbol, sp.Expr, sp.Expr]

_LETTERS = {"index": "ijkl", "point": "zwvu", "time": ("t", "s", "tau", "sigma"), "position": ("y", "x", "r", "rho")}


class Product(NamedTuple):
    """The factors, summed over the integer variables and integrated over the others. Inner limits come first."""

    factors: tuple[sp.Expr, ...]
    limits: tuple[Limit, ...]

    @property
    def variables(self) -> list[sp.Symbol]:
        return [limit[0] for limit in self.limits]

    @property
    def expr(self) -> sp.Expr:
        summed = IndexSum(sp.Mul(*self.factors), *(limit for limit in self.limits if is_index(limit[0])))
        return PointIntegral(summed, *(limit for limit in self.limits if not is_index(limit[0])))

    def renamed(self, names: dict) -> "Product":
        def rename(expr: sp.Expr) -> sp.Expr:
            expr = expr.xreplace(names)
            return (
                expr.replace(sp.Derivative, lambda *args: sp.Derivative(*args).canonical)
                if expr.has(sp.Derivative)
                else expr
            )

        return Product(tuple(map(rename, self.factors)), tuple(tuple(map(rename, limit)) for limit in self.limits))


@lru_cache(maxsize=4096)
def _spelling(expr: sp.Basic) -> str:
    return sp.srepr(expr)


class _Tree:
    """An expression as a graph in which the bound variables have no names."""

    def __init__(self, product: Product) -> None:
        self.colours: list[tuple[int, str]] = [(0, "index" if is_index(v) else "point") for v in product.variables]
        self.edges: list[tuple[int, int, int]] = []
        self._variables = set(product.variables)
        self._nodes: dict[sp.Basic, int] = {v: i for i, v in enumerate(product.variables)}
        self.factors = [self._node(factor) for factor in product.factors]
        limits = [self._add((3, "limit"), enumerate(map(self._node, limit))) for limit in product.limits]
        self.root = self._add((3, "product"), [(0, node) for node in self.factors] + [(1, node) for node in limits])

    def _add(self, colour: tuple[int, str], children: Iterable[tuple[int, int]]) -> int:
        listed = list(children)
        self.edges += [(len(self.colours), child, label) for label, child in listed]
        self.colours.append(colour)
        return len(self.colours) - 1

    def _node(self, expr: sp.Basic) -> int:
        if expr not in self._nodes:
            head = (1 if type(expr).__name__.startswith("R") else 2, type(expr).__name__)
            if self._variables.isdisjoint(expr.free_symbols):
                node = self._add((-1, _spelling(expr)), ())
            elif isinstance(expr, C) and (expr.species is None or expr.species[0] == expr.species[1]):
                ends = [self._add((3, "end"), enumerate(map(self._node, expr.args[i::2]))) for i in (0, 1)]
                node = self._add(head, [(0, end) for end in ends])
            else:
                last = 0 if isinstance(expr, sp.Add | sp.Mul | sp.KroneckerDelta | sp.Dict) else len(expr.args)
                last = 1 if isinstance(expr, sp.Derivative) else last
                node = self._add(head, [(min(i, last), self._node(part)) for i, part in enumerate(expr.args)])
            self._nodes[expr] = node
        return self._nodes[expr]


def canonical_order(product: Product) -> list[sp.Symbol]:
    """The bound variables in an order that their names have no part in: much as a reader meets them."""
    tree = _Tree(product)
    places = canonical_places(Graph(tree.colours, tree.edges))
    children: dict[int, list[tuple[int, int, int]]] = {}
    for parent, child, label in tree.edges:
        children.setdefault(parent, []).append((label, places[child], child))
    met: dict[int, None] = {}

    def visit(node: int) -> None:
        if node not in met:
            met[node] = None
            for _, _, child in sorted(children.get(node, ())):
                visit(child)

    visit(tree.root)
    return [product.variables[node] for node in met if node < len(product.limits)]


def _role(variable: sp.Symbol, points: set[sp.Tuple]) -> str:
    if is_index(variable):
        return "index"
    if any(point[-1] == variable for point in points):
        return "time"
    return "position" if any(variable in point for point in points) else "point"


def fresh_names(product: Product, order: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Dummy]:
    """z_0, z_1, ... and i_0, i_1, ... for the variables, in letters that the free symbols do not use."""
    whole = sp.Tuple(*product.factors, *product.limits)
    taken = {s.name.replace("_", "") for s in free_symbols(whole, order) if isinstance(s, sp.Symbol)}
    points = {a for f in whole.atoms(sp.Function) for a in f.args if isinstance(a, sp.Tuple)}
    names = {}
    for role, letters in _LETTERS.items():
        variables = [v for v in order if _role(v, points) == role]
        free = (x for x in letters if not any(name.rstrip("0123456789") == x != name for name in taken))
        letter = next(free, letters[0])
        numbers: Iterator[int] = (n for n in count() if f"{letter}{n}" not in taken)
        kind = {"integer": True} if role == "index" else {"real": True}
        names.update({v: bound(f"{letter}_{n}", **kind) for v, n in zip(variables, numbers)})
    return {variable: names[variable] for variable in order}


def _inner_first(limits: Sequence[Limit]) -> tuple[Limit, ...]:
    """Sums as listed and integrals the other way round, except that a variable lies outside the limits it is in."""
    left = [limit for limit in limits if is_index(limit[0])] + [
        limit for limit in limits[::-1] if not is_index(limit[0])
    ]
    ordered: list[Limit] = []
    while left:
        ordered.append(next(one for one in left if not any(sp.Tuple(*other[1:]).has(one[0]) for other in left)))
        left.remove(ordered[-1])
    return tuple(ordered)


def numbered(product: Product, order: Sequence[sp.Symbol]) -> tuple[Product, dict[sp.Symbol, sp.Dummy]]:
    """The product with its variables named in that order, and the new name of each."""
    names = fresh_names(product, order)
    limits = _inner_first(sorted(product.limits, key=lambda limit: order.index(limit[0])))
    return Product(product.factors, limits).renamed(names), names


def canonical(product: Product) -> Product:
    return numbered(product, canonical_order(product))[0]


def split(product: Product) -> tuple[sp.Expr, list[Product]]:
    """The constant factor, and the parts that share no variable."""
    variables = product.variables
    number = {v: i for i, v in enumerate(variables)}
    factors = sp.Mul.make_args(sp.Mul(*product.factors))
    held = [
        sorted(number[s] for s in item.free_symbols if s in number)
        for item in (*factors, *(sp.Tuple(*limit) for limit in product.limits))
    ]
    root = components(len(variables), [(group[0], other) for group in held for other in group[1:]])
    parts = [
        Product(
            tuple(factor for factor, group in zip(factors, held) if group and root[group[0]] == part),
            tuple(limit for limit, own in zip(product.limits, root) if own == part),
        )
        for part in sorted(set(root))
    ]
    return sp.Mul(*(factor for factor, group in zip(factors, held) if not group)), parts


def assemble(constant: sp.Expr, parts: Sequence[Product]) -> sp.Expr:
    """The product of the parts' integrals and the constant."""
    # Outside our own nodes SymPy would copy a name such as g% into LaTeX as it stands.
    odd = [s for s in constant.free_symbols if isinstance(s, sp.Symbol) and not is_plain(s.name)]
    if odd and parts:
        constant, inside = constant.as_independent(*odd, as_Add=False)
        first, *rest = sorted(parts, key=sp.default_sort_key)
        parts = [first._replace(factors=(inside, *first.factors)), *rest]
    return sp.Mul(constant, *(part.expr for part in parts))


def canonical_expr(product: Product) -> sp.Expr:
    constant, parts = split(product)
    return assemble(constant, [canonical(part) for part in parts])
