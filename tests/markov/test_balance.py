from functools import reduce

import numpy as np
import pytest

from sftwick.markov.balance import balanced
from sftwick.markov.symmetric import Monomials


@pytest.mark.parametrize(("rank", "rate"), [(1, 0.0), (2, 0.3 - 2j), (4, 0.0)])
def test_against_the_kronecker_sum(rank, rate):
    """The drift is stiff and defective."""
    drift = np.array([[-1e-3, 5, 0], [0, -1e-3, 2], [0, 0, -400]])
    monomials = Monomials(3)
    force = np.random.default_rng(rank).normal(size=monomials.count(rank))
    full = [force[monomials.all(rank).tolist().index(sorted(index))] for index in np.ndindex((3,) * rank)]
    terms = (reduce(np.kron, [drift if n == axis else np.eye(3) for n in range(rank)]) for axis in range(rank))
    wanted = np.linalg.solve(rate * np.eye(3**rank) - sum(terms), full).reshape((3,) * rank)
    got = balanced(drift, rate, force, rank, monomials)
    assert got == pytest.approx(wanted[tuple(monomials.all(rank).T)], rel=1e-8)
