"""Simulated jumps."""

import numpy as np
import sympy as sp

import sftwick as sw
from tests.hunt.trial import MARGIN, Trial
from tests.oracles.counts import distribution
from tests.symbols import Q, t, u, v, w

_STANDARD_ERRORS = 4.5


def simulated_reactions(random):
    """Gillespie's method and thinning against the master equation, in units of the standard error."""
    species, times, samples = [u(t), v(t), w(t)], [0.4, 1.3], 4000
    drives = [1, 1, 1 + sp.sin(5 * t), sp.exp(-t), 2 * sp.Heaviside(t - Q(1, 2)), 1 / (1 + t * v(t))]
    # No reaction adds to u + v + 2*w, so the master equation is finite.
    kinds = [
        ((-1, 1, 0), u(t)),
        ((1, -1, 0), v(t) / (1 + w(t))),
        ((-2, 0, 1), u(t) * (u(t) - 1) / 6),
        ((-1, -1, 1), u(t) * v(t) / 4),
        ((0, 2, -1), w(t)),
        ((0, -1, 0), v(t) ** 2 / (4 + v(t) ** 2)),
    ]
    chosen = [kinds[0], random.choice(kinds[2:4]), *random.sample(kinds[1:], 2)]
    changes = [change for change, _ in chosen]
    rates = [Q(random.randint(2, 9), 6) * random.choice(drives) * rate for _, rate in chosen]
    start = [random.randint(4, 9), random.randint(1, 4), random.randint(0, 3)]
    observables = [*species, u(t) * v(t), w(t) ** 2]
    counts, p = distribution(changes, sp.lambdify([t, *species], rates), start, times)
    values = np.array(sp.lambdify(species, observables)(*counts))
    mean = values @ p
    error = np.sqrt(np.maximum(values**2 @ p - mean**2, 0) / samples) + 1e-6
    reactions = [(dict(zip(species, change)), rate) for change, rate in zip(changes, rates)]

    def ask():
        model = sw.Langevin.from_reactions(reactions, initial={one.func: n for one, n in zip(species, start)})
        run = model.simulate(observables, times, samples=samples, seed=random.randrange(1000))
        return 1 + (run.mean - mean) / error

    return Trial(f"{reactions} from {start}", ask, lambda: np.ones(mean.shape), _STANDARD_ERRORS / MARGIN)
