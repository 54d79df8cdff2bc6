"""Random fields in space, each written twice: as a user would type them, and as equations of modes for the oracle.

du_a/dt = (1 or -laplacian) (-mass + D_ij d_i d_j - ...) u_a - velocity . grad u_a + other fields + g (...) + noise
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.kernels import draw_kernel
from tests.oracles.modes import Equations, Factor, Term, gradient
from tests.symbols import Q, delta, g, s, t


class Noise(NamedTuple):
    """``amplitudes`` maps fields to numbers. ``rate`` is that of exp(-rate |t - s|), or None for white noise."""

    amplitudes: dict
    kernel: tuple
    conserved: bool
    rate: object


class RandomFields:
    """``degree`` is that of the nonlinear terms, or 1 for none. ``mutual`` lets two fields drive each other.

    ``kind`` is "massive", "massless", or "conserved" as in model B. ``smooth`` noise needs no cutoff.
    """

    def __init__(self, random, *, size, dimension, degree, kind, start, smooth=False, coloured=False, mutual=False):
        self.random, self.size, self.dimension = random, size, dimension
        self.degree, self.kind, self.start = degree, kind, start
        self.axes = range(dimension)
        self.here = sp.symbols(f"x:{dimension}", real=True)
        self.there = sp.symbols(f"y:{dimension}", real=True)
        self.fields = sp.symbols(f"u:{size}", cls=sp.Function)
        self.linear = self._mixing(mutual)
        for field in range(size):
            self.linear += self._relaxation(field) + self._advection(field)
        self.nonlinear = self._interactions() if degree > 1 else []
        self.noises = [self._noise(field, smooth, coloured and field == size - 1) for field in range(size)]

    def _number(self):
        return self.random.choice([-1, 1]) * self._positive()

    def _positive(self):
        return Q(self.random.randint(1, 5), self.random.randint(2, 4))

    def _axis(self):
        return self.random.choice(self.axes)

    def _conserving(self, terms):
        """The terms under minus a Laplacian, if the fields are conserved."""
        if self.kind != "conserved":
            return terms
        pairs = product(terms, self.axes)
        return [term._replace(coefficient=-term.coefficient, axes=(*term.axes, i, i)) for term, i in pairs]

    def _diffusion(self):
        """A positive matrix. Its diagonal entries are up to 100 times apart."""
        scales = [1] * self.dimension
        if self.dimension > 1 and self.random.random() < 0.6:
            scales[self._axis()] = self.random.choice([Q(1, 10), Q(1, 3), Q(1, 2), Q(3, 2), 2, 3, 10])
        shape = sp.eye(self.dimension)
        if self.dimension > 1 and self.random.random() < 0.3:
            i, j = self.random.sample(self.axes, 2)
            shape[i, j] = shape[j, i] = self.random.choice([Q(-1, 2), Q(1, 3), Q(3, 4)])
        return self._positive() * sp.diag(*scales) * shape * sp.diag(*scales)

    def _relaxation(self, field):
        diffusion, terms = self._diffusion(), []
        for i, j in product(self.axes, repeat=2):
            if diffusion[i, j]:
                terms.append(Term(field, diffusion[i, j], (Factor(field, (i, j)),)))
        if self.kind != "massless":
            terms.append(Term(field, -self._positive(), (Factor(field),)))
        return self._conserving(terms)

    def _advection(self, field):
        terms = []
        if self.random.random() < 0.3:
            terms.append(Term(field, self._number(), (Factor(field, (self._axis(),)),)))
        if self.dimension == 1 and self.start == -sp.oo and self.kind == "conserved" and self.random.random() < 0.2:
            terms.append(Term(field, self._number() / 2, (Factor(field, (0, 0, 0)),)))
        return terms

    def _mixing(self, mutual):
        """Each field is driven by the next. The way back makes a rotation or a wave, so that all modes decay."""
        terms = []
        for field in range(self.size - 1):
            axes = (self._axis(),) if self.kind == "massless" or self.random.random() < 0.3 else ()
            forward = self._number()
            if mutual or self.random.random() < 0.7:
                terms.append(Term(field, forward, (Factor(field + 1, axes),)))
            if mutual:
                back = sp.sign(forward) * self._positive() * (1 if axes else -1)
                terms.append(Term(field + 1, back, (Factor(field, axes),)))
        return self._conserving(terms)

    def _interactions(self):
        """Massless fields take only couplings that leave them massless."""
        shapes = {
            "massive": ["plain", "plain", "kpz", "burgers", "carried"],
            "massless": [self.random.choice(["kpz", "burgers"])],
            "conserved": ["model b", "model b", "burgers"],
        }[self.kind]
        terms = []
        for _ in range(self.random.randint(1, self.size + 1)):
            terms += self._interaction(self.random.choice(shapes))
        return terms

    def _interaction(self, shape):
        field, coefficient = self.random.randrange(self.size), self._number()
        factors = [Factor(self.random.randrange(self.size)) for _ in range(self.degree)]
        plain = Term(field, coefficient, tuple(factors))
        if shape == "plain":
            return [plain]
        if shape == "model b":
            return self._conserving([plain])
        if shape == "burgers":
            return [plain._replace(axes=(self._axis(),))]
        if shape == "carried":
            factors[0] = factors[0]._replace(axes=(self._axis(),))
            return [plain._replace(factors=tuple(factors))]
        terms = []
        factors[2:] = [factor._replace(axes=(self._axis(),)) for factor in factors[2:]]
        for axis in self.axes:
            factors[:2] = [factor._replace(axes=(axis,)) for factor in factors[:2]]
            terms.append(plain._replace(factors=tuple(factors)))
        return terms

    def _noise(self, field, smooth, coloured):
        amplitudes = {field: self._positive()}
        if field and self.random.random() < 0.4:
            amplitudes[field - 1] = self._number()
        burgers = self.kind == "massless" and any(term.axes for term in self.nonlinear)
        gradient_flow = self.kind == "massless" and not self.nonlinear and self.dimension < 3
        conserved = self.kind == "conserved" or self.random.random() < (0.8 if burgers or gradient_flow else 0.1)
        kernel = draw_kernel(self.random, self.dimension, smooth)
        return Noise(amplitudes, kernel, conserved, 2 * self._positive() if coloured else None)

    def _derivative(self, expr, axes):
        for axis in axes:
            expr = expr.diff(self.here[axis])
        return expr

    def _typed_term(self, term):
        factors = [self._derivative(self.fields[field](*self.here, t), axes) for field, axes in term.factors]
        return term.coefficient * self._derivative(sp.prod(factors), term.axes)

    def typed(self):
        """The equations and the noise, as ``Langevin`` takes them."""
        sides, cumulants = [0] * self.size, {}
        for term in self.linear:
            sides[term.field] += self._typed_term(term)
        for term in self.nonlinear:
            sides[term.field] += g * self._typed_term(term)
        for n, noise in enumerate(self.noises):
            in_space = noise.kernel.profile([a - b for a, b in zip(self.here, self.there)])
            in_time = sp.exp(-noise.rate * abs(t - s)) if noise.rate else delta(t - s)
            # A conserved noise is the divergence of a current, which has a component along each axis.
            for axes in self._currents(noise):
                eta = sp.Function("eta" + "".join(map(str, (n, *axes))))
                cumulants[eta(*self.here, t) * eta(*self.there, s)] = in_space * in_time
                for field, amplitude in noise.amplitudes.items():
                    sides[field] += amplitude * self._derivative(eta(*self.here, t), axes)
        return [sp.Eq(field(*self.here, t).diff(t), side) for field, side in zip(self.fields, sides)], cumulants

    def _currents(self, noise):
        return [(axis,) for axis in self.axes] if noise.conserved else [()]

    def model(self):
        return sw.Langevin(*self.typed(), start=self.start)

    def __str__(self):
        equations, noise = self.typed()
        return f"model = sw.Langevin({equations}, {noise}, start={self.start})"

    def _spectrum(self, noise, q):
        gradients = sum(abs(gradient(axes, q)) ** 2 for axes in self._currents(noise))
        return gradients * noise.kernel.spectrum(q)

    def modes(self):
        """A coloured noise, of which there is at most one, is one more field: an Ornstein-Uhlenbeck process."""
        coloured = [noise for noise in self.noises if noise.rate]
        size, extra, linear = self.size + len(coloured), self.size, list(self.linear)
        for noise in coloured:
            linear.append(Term(extra, -noise.rate, (Factor(extra),)))
            linear.extend(Term(field, amplitude, (Factor(extra),)) for field, amplitude in noise.amplitudes.items())

        def covariance(q, noises, amplitudes):
            total = np.zeros((len(q), size, size), dtype=complex)
            for noise in noises:
                column = np.array([float(amplitudes(noise).get(field, 0)) for field in range(size)])
                total += self._spectrum(noise, q)[:, None, None] * np.outer(column, column)
            return total

        def white(noise):
            return {extra: float(2 * noise.rate) ** 0.5} if noise.rate else noise.amplitudes

        return Equations(
            size,
            self.dimension,
            linear,
            self.nonlinear,
            noise=lambda q: covariance(q, self.noises, white),
            initial=lambda q: covariance(q, coloured, lambda noise: {extra: 1}),
        )
