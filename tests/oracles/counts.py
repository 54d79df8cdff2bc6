"""The master equation of some reactions, on the states that can be reached within a box."""

import numpy as np
from scipy.integrate import solve_ivp


def distribution(changes, rates, start, times, most=60):
    """The states, and their probabilities at the times from 0. ``rates(t, *counts)`` takes arrays of counts."""
    states, moves = [tuple(start)], []
    place = {states[0]: 0}
    for n, state in enumerate(states):
        for reaction, change in enumerate(changes):
            target = tuple(count + step for count, step in zip(state, change))
            if min(target) >= 0 and max(target) <= most:
                if target not in place:
                    place[target] = len(states)
                    states.append(target)
                moves.append((reaction, n, place[target]))
    counts, (reaction, source, target) = np.array(states, dtype=float).T, np.array(moves).T

    def slope(time, p):
        flow = np.array([rate + 0 * p for rate in rates(time, *counts)])[reaction, source] * p[source]
        return np.bincount(target, flow, len(p)) - np.bincount(source, flow, len(p))

    first = np.arange(len(states)) == 0
    return counts, solve_ivp(slope, (0, times[-1]), 1.0 * first, t_eval=times, rtol=1e-7, atol=1e-11).y
