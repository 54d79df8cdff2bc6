"""Networks of reactions."""

import numpy as np

import sftwick as sw
from tests.symbols import t, u, v


def dimerisation():
    """10,000 trajectories of 100 molecules, each of some 280 reactions, read at 101 times."""
    reactions = [({u(t): -2, v(t): 1}, u(t) * (u(t) - 1) / 200), ({u(t): 2, v(t): -1}, v(t) / 2)]
    run = sw.Langevin.from_reactions(reactions, initial={u(0): 100}).simulate(u(t), np.linspace(0, 10, 101))
    return f"{run.mean[-1]:.2f} ± {run.error[-1]:.2f}"
