"""The moment equations of a Markov process with polynomial coefficients, order by order in a coupling.

The generator maps polynomials to polynomials. With the coupling as one more variable, whose high powers are
dropped, it closes on finitely many monomials, and its exponential is a matrix.
"""

from collections import defaultdict
from itertools import combinations, product
from math import prod

import numpy as np
import sympy as sp
from scipy.sparse import csc_array
from scipy.sparse.linalg import expm_multiply


class Process:
    """d(state) = drifts dt + sum of columns[k] dW_k, where the W have these white cumulants.

    ``white`` and ``initial`` map sorted tuples, of noises and of variables, to joint cumulants.
    """

    def __init__(self, coupling, order, state, drifts, columns, white, initial, stratonovich=False):
        self._symbols, self._order, self._initial = (coupling, *state), order, initial
        self._drifts = [self.polynomial(drift) for drift in drifts]
        self._columns = [[self.polynomial(entry) for entry in column] for column in columns]
        self._white = {members: self.polynomial(value) for members, value in white.items()}
        self._stratonovich = stratonovich

    def polynomial(self, expr):
        return {powers: complex(value) for powers, value in sp.Poly(expr, *self._symbols).terms() if value != 0}

    def times(self, left, right):
        total = defaultdict(complex)
        for (m, a), (n, b) in product(left.items(), right.items()):
            if m[0] + n[0] <= self._order:
                total[tuple(i + j for i, j in zip(m, n))] += a * b
        return total

    @staticmethod
    def derivative(polynomial, variable):
        i = variable + 1
        return {(*m[:i], m[i] - 1, *m[i + 1 :]): value * m[i] for m, value in polynomial.items() if m[i]}

    @staticmethod
    def _sum(terms):
        total = defaultdict(complex)
        for term in terms:
            for monomial, value in term.items():
                total[monomial] += value
        return total

    def _along(self, field, polynomial):
        return self._sum(self.times(entry, self.derivative(polynomial, i)) for i, entry in enumerate(field) if entry)

    def _kicked(self, members, polynomial):
        if not members:
            return polynomial
        column = self._columns[members[0]]
        if self._stratonovich:
            return self._along(column, self._kicked(members[1:], polynomial))
        return self._sum(
            self.times(entry, self._kicked(members[1:], self.derivative(polynomial, i)))
            for i, entry in enumerate(column)
            if entry
        )

    def _generator(self, monomial):
        terms = [self._along(self._drifts, {monomial: 1})]
        for members, cumulant in self._white.items():
            for order in {o for o in product(members, repeat=len(members)) if tuple(sorted(o)) == members}:
                weight = 1 / prod(range(1, len(members) + 1))
                terms.append(self.times(cumulant, self._kicked(order, {monomial: weight})))
        return self._sum(terms)

    def back(self, polynomial, duration):
        """The average of the polynomial a time later, as a polynomial in the state now."""
        monomials, entries = list(polynomial), []
        number = {monomial: n for n, monomial in enumerate(monomials)}
        for column, monomial in enumerate(monomials):
            for image, value in self._generator(monomial).items():
                if image not in number:
                    number[image] = len(monomials)
                    monomials.append(image)
                entries.append((value, number[image], column))
        if not entries or not duration:
            return polynomial
        values, rows, columns = zip(*entries)
        matrix = csc_array((values, (rows, columns)), shape=(len(monomials),) * 2)
        vector = np.array([polynomial.get(monomial, 0) for monomial in monomials], dtype=complex)
        return dict(zip(monomials, expm_multiply(matrix * float(duration), vector)))

    def _initial_moment(self, variables, known):
        if variables not in known:
            total, rest = 0, range(1, len(variables))
            for others in (c for size in range(3) for c in combinations(rest, size)):
                if cumulant := self._initial.get((variables[0], *(variables[i] for i in others))):
                    total += float(cumulant) * self._initial_moment(
                        tuple(variables[i] for i in rest if i not in others), known
                    )
            known[variables] = total
        return known[variables]

    def series(self, events, start):
        """The orders of the average of a product. An event is (time, expression), or (time, variable) for a kick."""
        events = sorted(events, key=lambda event: (event[0], isinstance(event[1], int)), reverse=True)
        polynomial, now = self.polynomial(1), events[0][0]
        for moment, what in events:
            polynomial, now = self.back(polynomial, now - moment), moment
            polynomial = (
                self.derivative(polynomial, what)
                if isinstance(what, int)
                else self.times(polynomial, self.polynomial(what))
            )
        orders, known = np.zeros(self._order + 1, dtype=complex), {(): 1}
        for (power, *powers), value in self.back(polynomial, now - start).items():
            orders[power] += value * self._initial_moment(
                tuple(i for i, n in enumerate(powers) for _ in range(n)), known
            )
        return orders
