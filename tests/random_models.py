"""Random asymmetric models, each written twice: as a user would type it, and as a Markov process for the oracle."""

import random
from itertools import combinations_with_replacement

import sympy as sp

import sftwick as sw
from tests.oracles.moments import Process
from tests.symbols import Q, delta, g, gamma, p, s, t, x, y

LINEAR_PARTS = {
    "diagonal": [[-1, 0], [0, Q(-5, 2)]],
    "triangular": [[-1, 3], [0, Q(-3, 2)]],
    "symbolic": [[-gamma, 3], [0, Q(-5, 2)]],
    "defective": [[-1, 2], [0, -1]],
    "irrational": [[-2, 1], [Q(1, 2), -1]],
    "complex": [[-1, -2], [Q(3, 2), Q(-3, 2)]],
    "second order": [[0, 1], [-2, Q(-3, 2)]],
    "zero": [[0, 0], [1, -1]],
    "unstable": [[Q(1, 3), 1], [0, -2]],
    "cubic": [[-1, 2, 0], [0, -2, 1], [Q(-1, 2), 0, Q(-3, 2)]],
}
ON_REQUEST = {
    "feedback": [[-1, 0, Q(-3, 2)], [1, -2, Q(1, 4)], [Q(1, 3), 1, Q(-3, 2)]],
    "feedback with a symbol": [[-gamma, 0, -2], [1, -2, 0], [0, 1, Q(-3, 2)]],
    "four in a ring": [[-1, 0, 0, -1], [2, -2, 0, 0], [0, 1, Q(-3, 2), Q(1, 3)], [0, 0, 1, -3]],
    "with the coupling": [[-1 - g, 2 + g**2], [g / 2, Q(-5, 2)]],
}
"""Linear parts that are drawn only by name."""
FEATURES = ("exponential", "cosine", "mean", "skew", "multiplicative", "stratonovich", "initial", "forcing", "space")
DECAYING = [name for name in LINEAR_PARTS if name not in ("zero", "unstable")]
TIMES = [Q(1), Q(3, 2), Q(9, 4)]
FAR_PAST = -70
RATE = {gamma: Q(131, 101)}


class RandomModel:
    """``start`` may be -oo. With "space" the fields are looked at in two places, ``sites``."""

    def __init__(self, seed, linear, features, start, order):
        self.random, self.features, self.start = random.Random(seed), set(features), start
        self.seed, self.linear, self.order = seed, linear, order
        self.matrix, self.second_order = sp.Matrix((LINEAR_PARTS | ON_REQUEST)[linear]), linear == "second order"
        self.size, self.spatial = self.matrix.rows, "space" in features
        self.sites = [(Q(0),), (Q(3, 4),)] if self.spatial else [()]
        self.state = sp.symbols(f"z:{self.size}")
        self.driven = [1] if self.second_order else range(self.size)
        self.drift = [g * self._polynomial((2, 2, 3)) if a in self.driven else 0 for a in range(self.size)]
        multiplicative = self.features & {"multiplicative", "stratonovich"}
        factor = (lambda: g * self._polynomial((1,))) if multiplicative else lambda: 0
        self.coupling = sp.Matrix(self.size, 2, lambda a, n: self._number() + factor() if a in self.driven else 0)
        self.coupling[self.driven[0], 1] = (
            0 if self.size == 2 and not self.second_order else self.coupling[self.driven[0], 1]
        )
        self.mean = self._number() if "mean" in features else 0
        self.skew = g * self._number() if "skew" in features and "stratonovich" not in features else 0
        self.force = self._number() if "forcing" in features else 0
        self.initial = {}
        if "initial" in features and start != -sp.oo:
            self.initial = {
                (0,): self._number(),
                (1,): self._number(),
                (0, 0): Q(1, 2),
                (0, 1): Q(1, 5),
                (1, 1): Q(1, 3),
            }
        self.model, self.process = self.shifted([0] * self.size), self._markov(order)

    def __str__(self):
        arguments = f"{self.seed}, {self.linear!r}, {sorted(self.features)}, {self.start}, {self.order}"
        return f"model = RandomModel({arguments}).model, with {self.model.equations}"

    def _number(self):
        return Q(self.random.choice([-3, -2, -1, 1, 2, 3]), self.random.choice([2, 3, 4]))

    def _polynomial(self, degrees):
        return sum(
            self._number() * sp.prod(self.random.choices(self.state, k=self.random.choice(degrees))) for _ in range(2)
        )

    @staticmethod
    def _overlap(*places):
        """How alike the noise is at some places: symmetric in them, but not invariant under translation."""
        return sp.prod(1 + a / 2 for a in places) * sp.exp(
            -sum(abs(a - b) for a, b in combinations_with_replacement(places, 2))
        )

    def field(self, component, site, moment):
        if self.second_order:
            return sp.Function("u0")(*site, t).diff(t, component).subs(t, moment)
        return sp.Function(f"u{component}")(*site, moment)

    def shifted(self, background, scale=sp.S.One, idle=0):
        """The model as a user would type it, in the fields ``scale * state + background`` and some idle ones."""
        here, there, third = ((x,), (y,), (sp.Symbol("z", real=True),)) if self.spatial else ((), (), ())
        eta, xi = sp.symbols("eta xi", cls=sp.Function)
        fields = {z: (self.field(a, here, t) - background[a]) / scale for a, z in enumerate(self.state)}
        right = (
            self.matrix * sp.Matrix(self.state)
            + sp.Matrix(self.drift)
            + self.coupling * sp.Matrix([eta(*here, t), xi(*here, t)])
        )
        equations = []
        for a in self.driven:
            force = self.force * sp.cos(2 * t) if a == self.driven[-1] else 0
            left, side = fields[self.state[a]].diff(t), right[a].xreplace(fields) + force
            equations.append(self.random.choice([sp.Eq(left, side), sp.Eq(3 * side, 3 * left), sp.expand(side - left)]))
        equations += [
            field(*here, t).diff(t) + field(*here, t) for field in sp.symbols(f"idle:{idle + 1}", cls=sp.Function)[1:]
        ]
        near = self._overlap(*here, *there)
        smooth = sp.exp(-abs(t - s) * Q(7, 3)) / 2 if "exponential" in self.features else 0
        ringing = sp.exp(-abs(t - s)) * sp.cos(2 * (t - s)) / 3 if "cosine" in self.features else 0
        noise = {
            eta(*here, t) * eta(*there, s): near * (2 * delta(t - s) + smooth),
            xi(*here, t) * xi(*there, s): near * (2 * delta(2 * s - 2 * t) + ringing),
            eta(*here, t) * xi(*there, s): near * delta(t - s) / 3,
            eta(*here, t): self.mean,
            eta(*here, t) * eta(*there, s) * xi(*third, p): self.skew
            * self._overlap(*here, *there, *third)
            * delta(t - s)
            * delta(s - p),
        }
        initial = {
            sp.prod(self.field(a, site, self.start) for a, site in zip(members, (here, there))): value
            * (near if members[1:] else 1)
            * scale.subs(t, self.start) ** len(members)
            for members, value in self.initial.items()
        }
        for a, shift in enumerate(background):
            if shift != 0 and self.start != -sp.oo:
                key = self.field(a, here, self.start)
                initial[key] = initial.get(key, 0) + shift.subs(t, self.start)
        calculus = "stratonovich" if "stratonovich" in self.features else "ito"
        return sw.Langevin(equations, noise, initial=initial, start=self.start, calculus=calculus)

    def _markov(self, order):
        """Coloured noises are Ornstein-Uhlenbeck processes of their own, and the forcing is an oscillator."""
        self.origin = FAR_PAST if self.start == -sp.oo else self.start
        sites, drifts, columns = range(len(self.sites)), {}, {}
        self.variables = [[sp.Symbol(f"z{a}_{n}") for a in range(self.size)] for n in sites]
        cos, sin = sp.symbols("cos sin")
        initial = {(cos,): sp.cos(2 * self.origin), (sin,): sp.sin(2 * self.origin)} if self.force else {}
        drifts.update({cos: -2 * sin, sin: 2 * cos} if self.force else {})
        for n in sites:
            at = dict(zip(self.state, self.variables[n]))
            smooth, ring, other = sp.symbols(f"smooth{n} ring{n} other{n}")
            extra = {smooth: -Q(7, 3) * smooth} if "exponential" in self.features else {}
            extra.update({ring: -ring - 2 * other, other: -other + 2 * ring} if "cosine" in self.features else {})
            noises = sp.Matrix([self.mean + (smooth if smooth in extra else 0), ring if ring in extra else 0])
            right = (self.matrix * sp.Matrix(self.state) + sp.Matrix(self.drift) + self.coupling * noises).xreplace(at)
            right[self.driven[-1]] += self.force * cos
            drifts.update({**dict(zip(self.variables[n], right)), **extra})
            columns.update(
                {
                    (name, n): dict(zip(self.variables[n], self.coupling[:, i].xreplace(at)))
                    for i, name in enumerate(["eta", "xi"])
                }
            )
            columns.update({(variable.name[:-1], n): {variable: 1} for variable in extra})
            initial.update(
                {(self.variables[n][members[0]],): value for members, value in self.initial.items() if not members[1:]}
            )
        self.integral = sp.Symbol("integral")
        drifts[self.integral] = self.variables[0][0]
        white = {}
        for n, m in ((n, m) for n in sites for m in sites):
            near = self._overlap(*self.sites[n], *self.sites[m])
            pairs = {("eta", "eta"): 2, ("xi", "xi"): 1, ("eta", "xi"): Q(1, 3)}
            for name, variance, rate in ("smooth", Q(1, 2), Q(7, 3)), ("ring", Q(1, 3), 1), ("other", Q(1, 3), 1):
                if (name, n) in columns:
                    pairs[name, name] = 2 * rate * variance
                    initial[sp.Symbol(f"{name}{n}"), sp.Symbol(f"{name}{m}")] = variance * near
            white.update({((a, n), (b, m)): value * near for (a, b), value in pairs.items()})
            for j in sites if self.skew else ():
                white[("eta", n), ("eta", m), ("xi", j)] = self.skew * self._overlap(
                    *self.sites[n], *self.sites[m], *self.sites[j]
                )
            initial.update(
                {(self.variables[n][c[0]], self.variables[m][c[1]]): v * near for c, v in self.initial.items() if c[1:]}
            )
        self.names, noises = list(drifts), list(columns)
        return Process(
            g,
            order,
            self.names,
            [sp.sympify(drift).subs(RATE) for drift in drifts.values()],
            [[column.get(name, 0) for name in self.names] for column in columns.values()],
            {tuple(sorted(map(noises.index, key))): value for key, value in white.items()},
            {tuple(sorted(map(self.names.index, key))): value for key, value in initial.items()},
            "stratonovich" in self.features,
        )

    def draw(self, count, times):
        """Some fields, each as the user's expression and as an event for the oracle."""
        found = []
        for _ in range(count):
            a, n, moment = (
                self.random.randrange(self.size),
                self.random.randrange(len(self.sites)),
                self.random.choice(times),
            )
            found.append((self.field(a, self.sites[n], moment), (moment, self.variables[n][a])))
        return found

    def expected(self, events):
        return self.process.series(events, self.origin)


def draw_model(random, linear=None, features=FEATURES, most=3, start=None, order=None):
    """A model with up to ``most`` of the features. What is not given is drawn, and the order is one that is cheap."""
    linear = linear or random.choice(list(LINEAR_PARTS))
    chosen = set(random.sample(features, random.randint(1, most)))
    if start is None:
        start = random.choice([Q(3, 4), 0, -sp.oo] if linear in (*DECAYING, *ON_REQUEST) else [Q(3, 4), 0])
    if order is None:
        many_modes = chosen & {"space", "cosine", "forcing"} or linear == "cubic"
        hard_rates = linear in ("irrational", "complex", "second order", "symbolic")
        order = 1 if many_modes or (hard_rates and chosen & {"exponential", "initial", "mean"}) else 2
    return RandomModel(random.randrange(10**6), linear, chosen, start, order)
