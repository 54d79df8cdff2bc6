"""The master equation of some reactions, on a box of states that holds all but a negligible probability."""

from itertools import product

import numpy as np
from scipy.sparse import lil_array
from scipy.sparse.linalg import expm_multiply, spsolve


class MasterEquation:
    """A reaction is a tuple of changes, and a function of the numbers for its propensity."""

    def __init__(self, reactions, largest):
        self.states = list(product(*(range(n + 1) for n in largest)))
        place = {state: n for n, state in enumerate(self.states)}
        rates = lil_array((len(place), len(place)))
        for state, (changes, propensity) in product(self.states, reactions):
            after = tuple(n + change for n, change in zip(state, changes))
            if after in place:
                rates[place[after], place[state]] += propensity(*state)
                rates[place[state], place[state]] -= propensity(*state)
        self._rates = rates.tocsc()
        self.numbers = np.array(self.states, float).T

    def certain(self, state):
        return np.array([float(state == other) for other in self.states])

    def stationary(self):
        equations = self._rates.tolil()
        equations[0] = 1
        return spsolve(equations.tocsc(), self.certain(self.states[0]))

    def average(self, weights, events):
        """Of a product. An event is a time since the weights, and an array of values on the states."""
        now = 0
        for time, values in sorted(events, key=lambda event: event[0]):
            weights = values * expm_multiply(self._rates * float(time - now), weights)
            now = time
        return weights.sum()
