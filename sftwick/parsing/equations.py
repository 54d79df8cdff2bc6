"""Equations as people type them, solved for their highest time derivatives."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from .. import limits
from ..algebra.monomials import NotPolynomial, monomials
from ..model.system import Component, Variable, position, variables
from ..theory.times import time
from .inputs import each_component, plain_expression

MAX_DIMENSION = 3


class Equations(NamedTuple):
    coordinates: tuple[sp.Symbol, ...]
    components: tuple[Component, ...]
    drifts: tuple[sp.Expr, ...]
    noises: tuple[sp.Expr, ...]


def _residuals(equations: Any) -> Iterator[Any]:
    if isinstance(equations, sp.Equality):
        yield from _residuals(equations.lhs - equations.rhs)
    elif isinstance(equations, bool | sp.logic.boolalg.BooleanAtom):
        raise TypeError(f"an equation has become {equations}; write it as sympy.Eq(left, right), not with ==")
    elif isinstance(equations, sp.MatrixBase | sp.MatrixExpr):
        yield from sp.Matrix(equations.doit())
    elif isinstance(equations, Iterable) and not isinstance(equations, str | dict):
        for equation in equations:
            yield from _residuals(equation)
    else:
        yield equations


def residuals(equations: Any) -> list[sp.Expr]:
    """One expression that is zero for each equation, with derivatives of products worked out."""
    listed = [
        one for item in _residuals(equations) for one in (each_component(item) if isinstance(item, sp.Expr) else [item])
    ]
    exprs = [plain_expression(one, "an equation") for one in listed]
    return [expr.replace(lambda node: isinstance(node, sp.Derivative), lambda node: node.doit()) for expr in exprs]


def derivative_orders(expr: sp.Expr) -> tuple[sp.Expr, tuple[int, ...]] | None:
    """A function with the points it is taken at, and how often it is differentiated by each argument."""
    if isinstance(expr, AppliedUndef):
        return expr, (0,) * len(expr.args)
    if isinstance(expr, sp.Subs) and (inner := derivative_orders(expr.expr)):
        return inner[0].xreplace(dict(zip(expr.variables, expr.point))), inner[1]
    if isinstance(expr, sp.Derivative) and (inner := derivative_orders(expr.expr)):
        arguments, orders = inner[0].args, list(inner[1])
        for variable, count in expr.variable_count:
            if variable not in arguments or sum(a.has(variable) for a in arguments) > 1:
                return None
            orders[arguments.index(variable)] += int(count)
        return inner[0], tuple(orders)
    return None


def _evolving(expr: sp.Expr, noises: Sequence[Any]) -> list[tuple[sp.Expr, int]]:
    found = filter(None, map(derivative_orders, sorted(expr.atoms(sp.Derivative), key=sp.default_sort_key)))
    return [(f, orders[-1]) for f, orders in found if orders[-1] and f.func not in noises]


def _fields(exprs: Sequence[sp.Expr], noises: Sequence[Any]) -> dict[sp.Expr, int]:
    """Each field with its order in time, in the order of the equations."""
    found = [_evolving(expr, noises) for expr in exprs]
    widest = max((f for own in found for f, _ in own), key=lambda f: len(f.args), default=None)
    fields: dict[sp.Expr, int] = {}
    for expr, own in zip(exprs, found):
        own[:] = [(f, order) for f, order in own if widest is not None and f.args[-1] == widest.args[-1]]
        if not own:
            raise ValueError(f"the equation {expr} = 0 has no time derivative of a field; time is the last argument")
        for f, order in sorted(own, key=lambda pair: -pair[1]):
            if f not in fields:
                fields[f] = order
                break
    orders = {f: max(n for own in found for g, n in own if g == f) for own in found for f, _ in own}
    if len(orders) != len(exprs):
        raise ValueError(
            f"there are {len(exprs)} equation(s) for the {len(orders)} field(s) {', '.join(sorted(map(str, orders)))}. "
            "Every function that is differentiated in time is a field; name a given function's derivative instead"
        )
    return {f: orders[f] for f in (*fields, *orders)}


def _coordinates(fields: Iterable[sp.Expr]) -> tuple[sp.Symbol, ...]:
    first, *others = fields
    if not all(a.is_Symbol for a in first.args) or len(set(first.args)) < len(first.args):
        raise ValueError(f"the arguments of {first} must be different symbols, with time last")
    for field in others:
        if field.args != first.args:
            raise ValueError(f"{field} and {first} must have the same arguments")
    return first.args


def _solved(exprs: Sequence[sp.Expr], highest: Sequence[sp.Symbol], shown: dict) -> list[sp.Expr]:
    try:
        rows = [monomials(expr, highest) for expr in exprs]
    except NotPolynomial as error:
        raise ValueError(f"{error.args[0].xreplace(shown)} is not linear in the highest time derivative") from None
    for factors in (factors for row in rows for factors in row if len(factors) > 1):
        raise ValueError(
            f"{sp.Mul(*(highest[n] for n in factors)).xreplace(shown)} is not linear in the highest time derivatives"
        )
    mass = sp.SparseMatrix(
        len(rows), len(rows), {(i, f[0]): c for i, row in enumerate(rows) for f, c in row.items() if f}
    )
    forces = sp.Matrix([-row.get((), sp.S.Zero) for row in rows])
    if mass.is_diagonal() and all(mass.diagonal()):
        return [force / m for force, m in zip(forces, mass.diagonal())]
    if sp.simplify(sp.Matrix(mass).det()) == 0:
        raise ValueError(f"the equations cannot be solved for {', '.join(str(h.xreplace(shown)) for h in highest)}")
    return list(sp.Matrix(mass).inv().applyfunc(sp.cancel) * forces)


def read_equations(exprs: Sequence[sp.Expr], noises: Sequence[Any]) -> Equations:
    """``noises`` are the functions that ``noise`` lists."""
    if not exprs:
        raise ValueError("there must be at least one equation")
    fields = _fields(exprs, noises)
    coordinates = _coordinates(fields)
    space, t = coordinates[:-1], coordinates[-1]
    limits.COMPONENTS.check(sum(fields.values()))
    components = tuple(Component(f.func, n) for f, order in fields.items() for n in range(order))
    highest = {f.func: sp.Dummy() for f in fields}
    names: dict[sp.Basic, sp.Basic] = {}
    applied: dict[Any, sp.Expr] = {}
    for atom in (a for expr in exprs for a in expr.atoms(AppliedUndef, sp.Derivative, sp.Subs)):
        f, orders = derivative_orders(atom) or (None, ())
        if f is None or (f.func not in noises and f.func not in highest):
            continue
        if (f.args != coordinates and (f.func in highest or f.args != (t,))) or applied.setdefault(f.func, f) != f:
            raise ValueError(
                f"{f} must be taken at {coordinates}, as the equation is; delays and shifts are not covered"
            )
        jet = orders[:-1] or (0,) * len(space)
        if f.func in noises and orders[-1]:
            raise ValueError(f"{atom} is a time derivative of a noise; list that derivative as a noise of its own")
        if f.func in noises:
            names[atom] = Variable(noises.index(f.func), jet, True).symbol
        elif Component(f.func, orders[-1]) in components:
            names[atom] = Variable(components.index(Component(f.func, orders[-1])), jet).symbol
        elif any(jet):
            raise ValueError(
                f"{atom} mixes the highest time derivative with derivatives in space, which is not covered"
            )
        else:
            names[atom] = highest[f.func]
    for integral in (node for expr in exprs for node in expr.atoms(sp.Integral) if node.has(*names)):
        raise ValueError(f"{integral} makes the equation non-local; an exponential memory can be a field of its own")
    for kick in (node for expr in exprs for node in expr.atoms(sp.DiracDelta) if node.has(t)):
        raise ValueError(f"{kick} is a kick; start the model there with other initial values, or ask for a response")
    for endless in (node for expr in exprs for node in expr.atoms(sp.Sum) if node.has(*names)):
        raise ValueError(f"{endless} sums over fields or noises, so its limits must be numbers")
    names |= {t: time(0), **{x: position(0, axis) for axis, x in enumerate(space)}}
    own = [expr.xreplace(names) for expr in exprs]
    if len(space) > MAX_DIMENSION and any(any(v.jet) for v in variables(sp.Tuple(*own))):
        raise ValueError(
            f"derivatives in space are covered in up to {MAX_DIMENSION} coordinates; there are {len(space)}"
        )
    solved = dict(zip(highest, _solved(own, list(highest.values()), {new: old for old, new in names.items()})))
    drifts = tuple(
        Variable(n + 1, (0,) * len(space)).symbol if Component(field, order + 1) in components else solved[field]
        for n, (field, order) in enumerate(components)
    )
    given = {f.func for f in sp.Tuple(*drifts).atoms(AppliedUndef) if not hasattr(f, "_imp_")}
    if given and (unused := [noise for noise in noises if noise not in applied]):
        raise ValueError(
            f"the noise {unused[0]} is in no equation, while {min(map(str, given))} is in one but not in `noise`"
        )
    return Equations(
        coordinates, components, drifts, tuple(applied.get(noise, noise(*coordinates)) for noise in noises)
    )
