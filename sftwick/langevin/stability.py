"""Whether a linear part has a stationary state."""

from functools import lru_cache

import networkx as nx
import numpy as np
import sympy as sp

from ..algebra.theory import LinearProblem, time
from ..exact.domains import NoClosedForm
from ..exact.eigenvalues import MAX_COUPLED, coupling_graph, eigenvalues


@lru_cache(maxsize=64)
def growing_rate(linear: sp.ImmutableMatrix) -> sp.Expr | None:
    """An eigenvalue that is known not to decay. Symbols are taken to have values that make the rest decay."""
    for members in map(sorted, nx.strongly_connected_components(coupling_graph(linear))):
        block = linear.extract(members, members)
        if all(entry.is_number for entry in block):
            matrix = np.array(block.evalf(), dtype=complex)
            rates = np.linalg.eigvals(matrix)
            rate, rounding = rates[rates.real.argmax()], 1e-7 * np.abs(matrix).max()
            if rate.real < -rounding:
                continue
            if rate.real > rounding and len(members) > 1:
                return sp.N(rate if rate.imag else rate.real, 6)
        try:
            for exact in eigenvalues(block):
                if sp.re(exact).is_nonnegative:
                    return exact
        except NoClosedForm:
            if block.trace().is_nonnegative or (block.rows <= MAX_COUPLED and block.det() == 0):
                return sp.S.Zero
    return None


def check_stable(problem: LinearProblem) -> None:
    if (
        problem.start is -sp.oo
        and not problem.linear.has(time(0))
        and (rate := growing_rate(problem.linear)) is not None
    ):
        raise ValueError(
            f"there is no stationary state: the linear part has the eigenvalue {rate}, which does not decay; "
            "give a finite start, or expand about a stable fixed point with model.about"
        )
