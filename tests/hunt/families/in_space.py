"""Fields in one to three dimensions, through one loop, against the moment equations of their Fourier modes."""

import numpy as np
import sympy as sp

from tests.hunt.random_fields import RandomFields
from tests.hunt.trial import NotConverged, Trial, within
from tests.oracles.evolution import Forever, Frequency, Instant, Interval
from tests.oracles.modes import Modes
from tests.symbols import Q, k, numbers, omega, r, t

RTOL = 1e-7
NODES = (12, 18, 27, 40, 60, 90, 135, 200, 300)
# The oracle gives up after a level that took this many numbers.
WORK = 20_000_000
ORDER_OF_ONE_LOOP = {1: 0, 2: 2, 3: 1}
STARTS = [Q(0), Q(-1, 2), Q(3, 4)]
FREQUENCIES = [0, 0, Q(3, 10), Q(-7, 5), 4]
# How often each (dimension, number of fields, coloured noise) is drawn. With a bubble the last ones take minutes.
LAYOUTS = {
    (1, 1, False): 40,
    (1, 2, False): 22,
    (2, 1, False): 16,
    (1, 1, True): 8,
    (3, 1, False): 6,
    (1, 3, False): 2,
    (2, 2, False): 2,
    (1, 2, True): 1.5,
    (2, 1, True): 1.5,
    (3, 2, False): 0.5,
    (3, 1, True): 0.5,
}


def _stretch(duration, nodes):
    if duration == sp.oo:
        return Forever()
    return Interval(float(duration), round(1.7 * nodes**0.5)) if duration else Instant()


def converged(read, equations, cutoff, age=sp.oo, lag=0, frequency=None):
    """``read(modes)`` on finer and finer rules, until two agree. ``age`` is the time since the start."""
    values = []
    for nodes in NODES:
        later = _stretch(lag, nodes) if frequency is None else Frequency(float(frequency))
        modes = Modes(equations, _stretch(age, nodes), later, float(cutoff or np.inf), nodes)
        try:
            with np.errstate(divide="raise", invalid="raise"):
                values.append(read(modes))
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise NotConverged("met a mode that does not decay") from error
        if len(values) > 1 and within(values[-2], values[-1], RTOL):
            return values[-1]
        if modes.work > WORK:
            break
    raise NotConverged(" then ".join(str(value.tolist()) for value in values[-2:]))


class Setting:
    """Random fields, a cutoff, and two of the fields to ask about. What is not given is drawn."""

    def __init__(self, random, start=-sp.oo, **given):
        self.random = random
        degree = given.get("degree") or random.choice([1, 2, 2, 2, 3])
        weights = [weight if degree == 2 else weight**0.5 for weight in LAYOUTS.values()]
        ((dimension, size, coloured),) = random.choices(list(LAYOUTS), weights)
        kind = random.choice(["massive", "massive", "massless", "conserved"])
        choices = {"degree": degree, "dimension": dimension, "size": size, "coloured": coloured, "kind": kind, **given}
        on_a_line = choices["dimension"] == 1
        # Without a cutoff, white noise makes most loops diverge; above one dimension it is drawn seldom.
        self.cutoff = random.choice([None, None, Q(5, 2), Q(4)])
        rough = self.cutoff or degree == 1 or random.random() < (0.6 if on_a_line else 0.15)
        self.case = RandomFields(random, start=start, smooth=not rough, **choices)
        self.order = ORDER_OF_ONE_LOOP[self.case.degree]
        self.pair = random.randrange(self.case.size), random.randrange(self.case.size)
        if self.case.nonlinear and random.random() < 0.8:
            term = random.choice(self.case.nonlinear)
            self.pair = term.field, random.choice([term.field, term.factors[0].field])
        self.u, self.v = (self.case.fields[field] for field in self.pair)

    def vector(self, may_vanish):
        """A momentum or a separation, shorter than any cutoff."""
        if may_vanish and self.random.random() < 0.3:
            return (Q(0),) * self.case.dimension
        parts = [Q(self.random.randint(-6, 6), 5) for _ in range(self.case.dimension)]
        return tuple(parts) if any(parts) else self.vector(may_vanish)

    def maybe_symbolic(self, symbol, value, at):
        """Half of the time a number is put in afterwards, through ``at``."""
        if self.random.random() < 0.5:
            return value
        at[symbol] = value
        return symbol

    def series(self, free_and_loop):
        """The orders of the two fields' entry."""
        free, loop = free_and_loop[:, self.pair[0], self.pair[1]]
        return np.array([[free], [free, loop], [free, 0, loop]][self.order])

    def trial(self, method, arguments, at, read, options=(), **times):
        options = {"cutoff": self.cutoff, **dict(options)}

        def ask():
            return numbers(getattr(self.case.model(), method)(*arguments, **options), self.order, at)

        def oracle():
            return converged(read, self.case.modes(), self.cutoff, **times)

        return Trial(f"{self.case}\nmodel.{method}(*{arguments}, **{options}) at {at}", ask, oracle, RTOL)


def _floats(vector):
    return np.array(vector, dtype=float)


def _structure_factor(setting):
    start, at = setting.case.start, {}
    momentum = setting.vector(may_vanish=setting.case.kind == "massive" or start != -sp.oo)
    # A symbol stands for a generic number, and the limit of zero need not be the value there.
    first = setting.maybe_symbolic(k, momentum[0], at) if any(momentum) else 0
    age = sp.oo
    if start != -sp.oo:
        age = setting.random.choice([Q(1, 5), Q(1), Q(5, 2)])
        at[t] = start + age

    def read(modes):
        return setting.series(modes.structure_factor(_floats(momentum)))

    arguments = setting.u, setting.v, (first, *momentum[1:]), setting.order
    return setting.trial("structure_factor", arguments, at, read, age=age)


def _at_a_frequency(setting, quantity):
    """``quantity`` is "spectrum", "self_energy" or "noise_vertex"."""
    momentum = setting.vector(may_vanish=setting.case.kind == "massive" or quantity != "spectrum")
    frequency, at = setting.random.choice(FREQUENCIES), {}
    first = setting.maybe_symbolic(k, momentum[0], at) if any(momentum) else 0
    typed_frequency = setting.maybe_symbolic(omega, frequency, at) if frequency or any(momentum) else 0

    def read(modes):
        return setting.series(getattr(modes, quantity)(_floats(momentum)))

    arguments = setting.u, setting.v, typed_frequency, setting.order, (first, *momentum[1:])
    if quantity == "noise_vertex":
        return setting.trial("self_energy", arguments, at, read, {"noise_vertex": True}, frequency=frequency)
    return setting.trial(quantity, arguments, at, read, frequency=frequency)


def _in_real_space(setting, method, lag):
    """``method`` is "moment", "cumulant" or "response"."""
    case, at = setting.case, {}
    age = sp.oo if case.start == -sp.oo else setting.random.choice([Q(1, 2), Q(3, 2)])
    earlier = Q(1, 3) if case.start == -sp.oo else case.start + age
    place, separation = setting.vector(may_vanish=True), setting.vector(may_vanish=True)
    typed_separation = (setting.maybe_symbolic(r, separation[0], at), *separation[1:])
    seen = setting.u(*(a + b for a, b in zip(place, typed_separation)), earlier + lag)
    other = setting.v(*place, earlier)

    def read(modes):
        free_and_loop = modes.in_real_space(_floats(separation), kicked=method == "response")
        if method == "moment":
            free_and_loop[1] += np.outer(modes.mean[-1], modes.mean[modes.before][-1])
        return setting.series(free_and_loop)

    observables = {"moment": [seen * other], "cumulant": [[seen, other]], "response": [seen, other]}[method]
    return setting.trial(method, (*observables, setting.order), at, read, age=age, lag=lag)


def _real_space_setting(random, start, at_two_times):
    """A bubble in real space is a double integral, which the oracle affords only on a line and for few fields."""
    if random.random() < 0.85:
        return Setting(random, start, degree=random.choice([1, 1, 3]))
    size = 1 if at_two_times or start != -sp.oo else random.choice([1, 2])
    return Setting(random, start, degree=2, dimension=1, size=size, coloured=False)


def structure_factors(random):
    """Stationary structure factors."""
    return _structure_factor(Setting(random))


def quenches(random):
    """Structure factors a finite time after a flat start."""
    return _structure_factor(Setting(random, random.choice(STARTS)))


def field_spectra(random):
    """Spectra in k and omega."""
    return _at_a_frequency(Setting(random), "spectrum")


def field_self_energies(random):
    """Self-energies in k and omega, zero included."""
    return _at_a_frequency(Setting(random, degree=random.choice([2, 2, 2, 3])), "self_energy")


def field_noise_vertices(random):
    """Noise vertices in k and omega, zero included."""
    return _at_a_frequency(Setting(random, degree=2), "noise_vertex")


def field_means(random):
    """The uniform mean that quadratic terms drive."""
    start = random.choice([-sp.oo, *STARTS])
    kinds = ["massive"] if start == -sp.oo else ["massive", "massless"]
    setting = Setting(random, start, degree=2, kind=random.choice(kinds))
    setting.order, now = 1, Q(3, 2)

    def read(modes):
        return np.array([0, modes.mean[-1, setting.pair[0]]])

    return setting.trial("moment", (setting.u(*setting.vector(True), now), 1), {}, read, age=now - start)


def field_correlations(random):
    """Moments and cumulants of two fields in real space."""
    start, lag = random.choice([-sp.oo, -sp.oo, -sp.oo, *STARTS[1:]]), random.choice([0, 0, Q(2, 5)])
    setting = _real_space_setting(random, start, at_two_times=bool(lag))
    has_mean = setting.case.kind != "massless" or start != -sp.oo
    return _in_real_space(setting, random.choice(["moment", "cumulant"]) if has_mean else "cumulant", lag)


def field_responses(random):
    """Responses in real space."""
    setting = _real_space_setting(random, random.choice([-sp.oo, -sp.oo, *STARTS[1:]]), at_two_times=True)
    return _in_real_space(setting, "response", random.choice([Q(2, 5), Q(3, 2)]))


def mutual_fields(random):
    """Two fields that drive each other, so that their rates are square roots."""
    setting = Setting(random, size=2, mutual=True, coloured=False, dimension=random.choice([1, 1, 1, 2]))
    question = random.choice(["structure_factor", "spectrum", "self_energy", "noise_vertex"])
    if setting.case.degree != 2 and question in ("self_energy", "noise_vertex"):
        return _in_real_space(setting, "cumulant", random.choice([0, Q(2, 5)]))
    return _structure_factor(setting) if question == "structure_factor" else _at_a_frequency(setting, question)
