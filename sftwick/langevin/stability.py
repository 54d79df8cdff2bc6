"""Whether a linear part has a stationary state."""

from functools import lru_cache

import networkx as nx
import numpy as np
import sympy as sp

from ..algebra.theory import LinearProblem, time
from ..exact.domains import NoClosedForm
from ..exact.eigenvalues import MAX_COUPLED, coupling_graph, eigenvalues
from ..precision import evalf


@lru_cache(maxsize=64)
def growing_rate(linear: sp.ImmutableMatrix) -> str | None:
    """An eigenvalue that is known not to decay, in words. Symbols get the benefit of the doubt."""
    for members in map(sorted, nx.strongly_connected_components(coupling_graph(linear))):
        block = linear.extract(members, members)
        rounded = None
        if all(entry.is_number for entry in block):
            matrix = np.array(evalf(block), dtype=complex)
            rates = np.linalg.eigvals(matrix)
            rate, scale = rates[rates.real.argmax()], np.abs(matrix).max()
            if rate.real < -1e-7 * scale:
                continue
            rounded = f"{rate if rate.imag else rate.real:.6g}" if rate.real > -1e-13 * scale else None
        if len(members) > MAX_COUPLED:
            if rounded is not None:
                return rounded
            continue
        try:
            for exact in eigenvalues(block):
                if sp.re(exact).is_nonnegative:
                    return str(exact)
        except NoClosedForm:
            if rounded is not None:
                return rounded
        # Hurwitz: a stable real matrix has a characteristic polynomial with positive coefficients.
        coefficients = block.charpoly(sp.Dummy()).all_coeffs()
        if not block.has(sp.I) and any(sp.sympify(c).is_nonpositive for c in coefficients):
            return f"of {block.tolist()}"
    return None


def check_stable(problem: LinearProblem) -> None:
    if (
        problem.start is -sp.oo
        and not problem.linear.has(time(0))
        and (rate := growing_rate(problem.linear)) is not None
    ):
        raise ValueError(
            f"there is no stationary state: the linear part has an eigenvalue, {rate}, that does not decay; "
            "give a finite start, or expand about a stable fixed point with model.about"
        )
