"""A linear problem with exponential noise as a Markov process, with a few more variables z for the noise's memory.

For t > s, the correlation of the state x = (phi, z) with phi obeys

    d/dt <x(t) phi(s)> = drift <x(t) phi(s)>,

and at equal times G = <x(t) phi(t)> obeys

    dG/dt = drift G + G linear^T + injection(t) + the transpose of what z adds to the rows of phi.

A term p(t) exp(rate*t) g(s) of the kernel takes one z for each derivative of the polynomial p.
"""

from collections import defaultdict
from typing import NamedTuple

import sympy as sp

from ..theory.problem import LinearProblem
from ..theory.times import time
from .reading import exponentials

Entries = dict[tuple[int, int], sp.Expr]


class MarkovForm(NamedTuple):
    size: int
    """The number of fields, which come first in the state."""
    drift: Entries
    injection: Entries
    """The white noise in the rows of the fields, and the kernel at equal times in those of z."""


def markov_form(problem: LinearProblem) -> MarkovForm:
    """Raises ``NoClosedForm`` unless the coloured noise is an exponential polynomial."""
    size, now = problem.linear.rows, time(0)
    elapsed = now - (0 if problem.start is -sp.oo else problem.start)
    drift, injected = dict(problem.linear.todok()), defaultdict(list)
    memories: dict[tuple[int, sp.Expr, int], int] = {}
    for (a, b), kernel in sorted(problem.coloured.todok().items()):
        for constant, (power, earlier_power), (rate, earlier_rate), _ in exponentials(
            kernel, (now, time(1)), problem.start
        ):
            fed = a
            for derivative in range(power + 1):
                z = memories.setdefault((a, rate, derivative), size + len(memories))
                drift[fed, z], drift[z, z], fed = sp.S.One, rate, z
                polynomial = sp.ff(power, derivative) * elapsed ** (power - derivative + earlier_power)
                injected[z, b].append(constant * polynomial * sp.exp(sp.expand(rate + earlier_rate) * elapsed))
    injection = dict(problem.white.todok()) | {entry: sp.Add(*terms) for entry, terms in injected.items()}
    return MarkovForm(size, {entry: value for entry, value in drift.items() if value != 0}, injection)
