import sympy as sp

from sftwick.theory.times import is_time_invariant, time


def test_the_earliest_of_some_times_moves_with_them():
    t, s, p = map(time, range(3))
    assert is_time_invariant(sp.exp(3 * sp.Min(t, s, p) - t - s - p))
    assert is_time_invariant(sp.Max(t, s + 1) - sp.Min(t, s))
    assert not is_time_invariant(sp.exp(3 * sp.Min(t, s, p) - t - s))
    assert not is_time_invariant(sp.Min(t, 1) - t)
