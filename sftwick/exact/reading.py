"""SymPy expressions read as exponential polynomials.

Reading takes two steps, since a ring must know every rate before it makes its first key.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from ..theory.times import mean_component
from .domains import NoClosedForm
from .exppoly import ExpPoly, Ring

_KINKED = (sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max, sp.Lt, sp.Le, sp.Gt, sp.Ge)


class Exponential(NamedTuple):
    """constant * prod(t_i**powers[i] * exp(rates[i]*t_i)) * prod(mean(a)(t_i) for (a, i) in means)"""

    constant: sp.Expr
    powers: tuple[int, ...]
    rates: tuple[sp.Expr, ...]
    means: tuple[tuple[int, int], ...] = ()

    def times(self, other: "Exponential") -> "Exponential":
        return Exponential(
            self.constant * other.constant,
            tuple(a + b for a, b in zip(self.powers, other.powers)),
            tuple(a + b for a, b in zip(self.rates, other.rates)),
            tuple(sorted(self.means + other.means)),
        )


def in_sector(expr: sp.Expr, times: Sequence[sp.Symbol], start: sp.Expr) -> sp.Expr:
    """The branch of a kinked expression where ``times`` run from latest to earliest, all after the start."""
    gaps = [sp.Dummy(positive=True) for _ in times]
    origin = start if start is not -sp.oo else sp.Dummy(real=True)
    placed = {t: origin + sp.Add(*gaps[i:]) for i, t in enumerate(times)}

    def sign(difference: sp.Expr) -> sp.Expr:
        found = sp.sign(sp.factor_terms(sp.expand(difference.xreplace(placed))))
        if found.has(*gaps):
            raise NoClosedForm(f"the sign of {difference} changes with time")
        return found

    def branch(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Min | sp.Max):
            chosen = node.args[0]
            for other in node.args[1:]:
                larger = (1 + sign(other - chosen)) / 2
                chosen += (other - chosen) * (larger if isinstance(node, sp.Max) else 1 - larger)
            return chosen
        if node.is_Relational:
            return node.func(sign(node.lhs - node.rhs), 0)
        argument = node.args[0]
        return argument * sign(argument) if isinstance(node, sp.Abs) else node.func(sign(argument), *node.args[1:])

    return expr.replace(lambda node: isinstance(node, _KINKED) and node.has(*times), branch)


def _linear(expr: sp.Expr, times: Sequence[sp.Symbol], whole: sp.Expr) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    slopes = tuple(sp.expand(expr.diff(t)) for t in times)
    if any(slope.has(*times) for slope in slopes):
        raise NoClosedForm(f"{whole} is no exponential polynomial in time")
    return expr.xreplace(dict.fromkeys(times, sp.S.Zero)), slopes


def _merged(found: Iterator[Exponential]) -> list[Exponential]:
    groups: dict[tuple, list[sp.Expr]] = {}
    for wave in found:
        groups.setdefault(wave[1:], []).append(wave.constant)
    return [Exponential(total, *shape) for shape, constants in groups.items() if (total := sp.Add(*constants)) != 0]


def _exponentials(expr: sp.Expr, times: Sequence[sp.Symbol], start: sp.Expr) -> list[Exponential]:
    unit = Exponential(sp.S.One, (0,) * len(times), (sp.S.Zero,) * len(times))
    if not expr.has(*times):
        return [unit._replace(constant=expr)] if expr != 0 else []
    if expr in times:
        return [unit._replace(powers=tuple(int(t == expr) for t in times))]
    if (component := mean_component(expr)) is not None:
        return [unit._replace(means=((component, times.index(expr.args[0] - start)),))]
    if expr.is_Add:
        return _merged(wave for term in expr.args for wave in _exponentials(term, times, start))
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
        found = [unit]
        for factor in expr.args if expr.is_Mul else [expr.base] * int(expr.exp):
            found = _merged(a.times(b) for a, b in product(found, _exponentials(factor, times, start)))
        return found
    if isinstance(expr, sp.exp) or (expr.is_Pow and not expr.base.has(*times)):
        base, exponent = expr.as_base_exp()
        offset, slopes = _linear(exponent * sp.log(base), times, expr)
        return [unit._replace(constant=sp.exp(offset), rates=slopes)]
    if expr.is_Pow and not expr.exp.has(*times) and isinstance(expr.base, sp.exp):
        return _exponentials(sp.exp(expr.base.args[0] * expr.exp), times, start)
    if isinstance(expr, sp.sinh | sp.cosh):
        return _exponentials(expr.rewrite(sp.exp), times, start)
    if isinstance(expr, sp.sin | sp.cos):
        # The phase stays in a real cosine and sine, so that a real problem keeps real parameters.
        offset, slopes = _linear(expr.args[0], times, expr)
        even, odd = expr.func(offset), expr.func(offset + sp.pi / 2)
        return [Exponential((even - i * odd) / 2, unit.powers, tuple(i * a for a in slopes)) for i in (sp.I, -sp.I)]
    raise NoClosedForm(f"{expr} is no exponential polynomial in time")


@lru_cache(maxsize=4096)
def exponentials(expr: sp.Expr, times: tuple[sp.Symbol, ...], start: sp.Expr) -> list[Exponential]:
    """The terms of an expression where ``times`` run from latest to earliest, with times counted from the start."""
    smooth = in_sector(expr, times, start) if expr.has(*_KINKED) else expr
    origin = sp.S.Zero if start is -sp.oo else start
    return _exponentials(smooth.xreplace({t: t + origin for t in times}), times, origin)


def constant(ring: Ring, expr: sp.Expr) -> ExpPoly:
    """A constant as a polynomial in the parameters: those factors that the ring's domain does not hold."""
    number = ring.domain.one if expr == 1 else ring.domain.convert(expr)
    if number is not None:
        return {0: number} if number else {}
    if expr.is_Add:
        return ring.sum(constant(ring, term) for term in expr.args)
    if expr.is_Mul:
        return ring.product(constant(ring, factor) for factor in expr.args)
    if expr.is_Pow and expr.exp.is_Integer:
        if expr.exp > 0:
            return ring.product([constant(ring, expr.base)] * int(expr.exp))
        return {ring.parameter(expr.base, int(expr.exp)): ring.domain.one}
    return {ring.parameter(expr, 1): ring.domain.one}


def read(ring: Ring, terms: Sequence[Exponential], means: Sequence[ExpPoly] = ()) -> ExpPoly:
    """The sum of the waves, with time i in block i."""
    return ring.sum(
        ring.product(
            [
                constant(ring, wave.constant),
                {sum(map(ring.monomial, wave.powers, wave.rates, range(len(wave.rates)))): ring.domain.one},
                *(ring.at(means[component], block) for component, block in wave.means),
            ]
        )
        for wave in terms
    )
