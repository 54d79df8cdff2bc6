"""Exponential polynomials: sums of c * t**k * exp(a*t), in several times.

One is a dict from keys to coefficients. A key packs signed digits into one integer, so that multiplying
monomials is adding keys. Each time has a block of digits: its power, then the coordinates of its rate in a
lattice. Above the blocks, one digit for each parameter holds its power. Times count from the start.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from math import lcm

import sympy as sp

from .domains import Domain, Number

ExpPoly = dict[int, Number]

RUNNING = 0
"""The block of the time that is integrated over."""
START = -1
"""Stands for the start where a block is asked for."""

_HEADROOM_BITS = 20


class NoStationaryState(ValueError):
    pass


def _coordinates(rate: sp.Expr) -> dict[sp.Expr, sp.Rational]:
    return {direction: n for direction, n in sp.expand(rate).as_coefficients_dict().items() if n}


class Ring:
    def __init__(self, domain: Domain, rates: Iterable[sp.Expr], n_times: int, *, stationary: bool) -> None:
        self.domain, self.n_times, self.stationary = domain, n_times, stationary
        self.one: ExpPoly = {0: domain.one}
        self.parameters: list[sp.Expr] = []
        vectors = [_coordinates(rate) for rate in rates]
        directions = sorted({d for vector in vectors for d in vector}, key=sp.default_sort_key)
        self._steps = {d: lcm(*(int(v[d].q) for v in vectors if d in v)) for d in directions}
        largest = max((abs(n * self._steps[d]) for vector in vectors for d, n in vector.items()), default=1)
        self._width = int(largest).bit_length() + _HEADROOM_BITS
        self._block = self._width * (1 + len(directions))
        self._half = 1 << (self._block - 1)
        self._mask = (1 << self._block) - 1
        self._bias = sum(self._half << (self._block * b) for b in range(n_times))
        self._units: list[Number] = [domain.convert(d / step) for d, step in self._steps.items()]
        self._rates: dict[int, Number] = {}
        self._antiderivatives: dict[int, list[tuple[int, Number]]] = {}
        self._vanishing: set[int] = set()

    def monomial(self, power: int, rate: sp.Expr, block: int = RUNNING) -> int:
        """The key of t**power * exp(rate*t)."""
        vector = _coordinates(rate)
        digits = (
            int(vector.get(d, 0) * step) << (self._width * i) for i, (d, step) in enumerate(self._steps.items(), 1)
        )
        return self.place(power + sum(digits), block)

    def parameter(self, expr: sp.Expr, power: int) -> int:
        """The key of a power of a constant that is not in the domain."""
        if expr not in self.parameters:
            self.parameters.append(expr)
        return power << (self._block * self.n_times + self._width * self.parameters.index(expr))

    def part(self, key: int, block: int) -> int:
        """What a key holds of one time, as a key of the running time."""
        return (((key + self._bias) >> (self._block * block)) & self._mask) - self._half

    def place(self, part: int, block: int) -> int:
        return part << (self._block * block)

    def _digits(self, packed: int, count: int) -> Iterator[int]:
        half = 1 << (self._width - 1)
        for _ in range(count):
            digit = ((packed + half) & (2 * half - 1)) - half
            packed = (packed - digit) >> self._width
            yield digit

    def power(self, part: int) -> int:
        return part & ((1 << self._width) - 1)

    def rate(self, part: int) -> Number:
        if part not in self._rates:
            digits = self._digits(part >> self._width, len(self._units))
            self._rates[part] = sum((unit * n for unit, n in zip(self._units, digits) if n), self.domain.one * 0)
        return self._rates[part]

    def parameter_powers(self, key: int) -> tuple[int, ...]:
        return tuple(self._digits((key + self._bias) >> (self._block * self.n_times), len(self.parameters)))

    def dot(self, pairs: Iterable[tuple[ExpPoly, ExpPoly]]) -> ExpPoly:
        """The sum of products. The first of each pair should be the shorter."""
        total: ExpPoly = {}
        get, one = total.get, self.domain.one
        for short, long in pairs:
            for shift, factor in short.items():
                for key, value in long.items():
                    key += shift
                    if factor is not one:
                        value = value * factor
                    old = get(key)
                    total[key] = value if old is None else old + value
        return {key: value for key, value in total.items() if value}

    def sum(self, terms: Iterable[ExpPoly]) -> ExpPoly:
        return self.dot((self.one, term) for term in terms)

    def product(self, factors: Iterable[ExpPoly]) -> ExpPoly:
        return reduce(lambda a, b: self.dot([(b, a)]), factors, self.one)

    def scale(self, poly: ExpPoly, factor: Number) -> ExpPoly:
        return {key: value * factor for key, value in poly.items()}

    def _collect(self, terms: Iterable[tuple[int, Number]]) -> ExpPoly:
        total: ExpPoly = {}
        for key, value in terms:
            old = total.get(key)
            total[key] = value if old is None else old + value
        return {key: value for key, value in total.items() if value}

    def _parts(self, poly: ExpPoly, block: int) -> Iterator[tuple[int, int, Number]]:
        bias, shift, mask, half = self._bias, self._block * block, self._mask, self._half
        return ((key, (((key + bias) >> shift) & mask) - half, value) for key, value in poly.items())

    def at(self, poly: ExpPoly, target: int, block: int = RUNNING) -> ExpPoly:
        """The polynomial with one time set equal to another, or to the start."""
        if target == START:
            return self._in_the_past(poly, block) if self.stationary else self.at_zero(poly, block)
        step = self.place(1, target) - self.place(1, block)
        return self._collect((key + part * step, value) for key, part, value in self._parts(poly, block))

    def at_zero(self, poly: ExpPoly, block: int) -> ExpPoly:
        shift, powers = self._block * block, (1 << self._width) - 1
        parts = self._parts(poly, block)
        return self._collect((key - (part << shift), value) for key, part, value in parts if not part & powers)

    def decays(self, rate: Number) -> bool:
        """Whether exp(-rate*t) may vanish at large t. Symbols get the benefit of the doubt."""
        return not self.domain.real_imag(rate)[0].is_nonpositive

    def check_decays(self, rate: Number, power: int = 0) -> None:
        if not self.decays(rate):
            t = sp.Symbol("t")
            raise NoStationaryState(
                f"there is no stationary state: a contribution that goes as "
                f"{t**power * sp.exp(self.domain.to_sympy(rate) * t)} does not vanish in the far past; "
                "give a finite start"
            )

    def _in_the_past(self, poly: ExpPoly, block: int) -> ExpPoly:
        for _, part, _ in self._parts(poly, block):
            if part not in self._vanishing:
                self.check_decays(self.rate(part), self.power(part))
                self._vanishing.add(part)
        return {}

    def _antiderivative(self, part: int) -> list[tuple[int, Number]]:
        """(change of power, coefficient) for the terms of the integral of t**k * exp(a*t)."""
        power, rate = self.power(part), self.rate(part)
        if not rate:
            terms = [(1, self.domain.inverse(self.domain.one * (power + 1)))]
        else:
            inverse = self.domain.inverse(rate)
            terms = [(0, inverse)]
            for lost in range(power):
                terms.append((-lost - 1, terms[-1][1] * inverse * (lost - power)))
        self._antiderivatives[part] = terms
        return terms

    def _indefinite(self, poly: ExpPoly, block: int) -> ExpPoly:
        known, shift = self._antiderivatives, self._block * block
        return self._collect(
            (key + (change << shift), value * factor)
            for key, part, value in self._parts(poly, block)
            for change, factor in known.get(part) or self._antiderivative(part)
        )

    def _minus(self, left: ExpPoly, right: ExpPoly) -> ExpPoly:
        return self.domain.cancel(self._collect([*left.items(), *((key, -value) for key, value in right.items())]))

    def integral(self, poly: ExpPoly, lower: int, block: int = RUNNING) -> ExpPoly:
        """The integral over one time, from the time ``lower`` up to that time itself."""
        upper = self._indefinite(poly, block)
        return self._minus(upper, self.at(upper, lower, block))

    def integral_from_zero(self, poly: ExpPoly) -> ExpPoly:
        upper = self._indefinite(poly, RUNNING)
        return self._minus(upper, self.at_zero(upper, RUNNING))

    def derivative(self, poly: ExpPoly, block: int) -> ExpPoly:
        terms = []
        for key, part, value in self._parts(poly, block):
            terms.append((key, value * self.rate(part)))
            if self.power(part):
                terms.append((key - self.place(1, block), value * self.power(part)))
        return self._collect(terms)
