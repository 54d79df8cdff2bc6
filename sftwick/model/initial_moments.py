"""Moments at the start, from the initial cumulants: derivatives of <exp(J . state)> = exp(K(J))."""

from collections import Counter
from math import factorial, prod

import sympy as sp

from .system import System


def initial_moment(system: System, function: sp.Expr) -> sp.Expr:
    """Of a monomial in the state, times the exponential of something linear in it."""
    sources = [sp.Dummy() for _ in system.state]
    terms = [
        sp.Mul(part.value, *(sources[a] for a in part.members)) / prod(map(factorial, Counter(part.members).values()))
        for part in system.initial
    ]
    exponent = sp.Add(*(factor.exp for factor in sp.Mul.make_args(function) if isinstance(factor, sp.exp)))
    powers = sp.Mul(
        *(factor for factor in sp.Mul.make_args(function) if not isinstance(factor, sp.exp))
    ).as_powers_dict()
    moment = sp.exp(sp.Add(*terms))
    for symbol, source in zip(system.state, sources):
        moment = moment.diff(source, powers[symbol]) if symbol in powers else moment
    return moment.xreplace({source: exponent.diff(symbol) for symbol, source in zip(system.state, sources)})
