"""Non-Gaussian driving: a quadratic leak under Poisson kicks, against Campbell's theorem and a simulation."""

import numpy as np
import sympy as sp

import sftwick as sw

t, s, p, q, g = sp.symbols("t s p q g", real=True)
rate, size = sp.symbols("nu a", positive=True)
u, eta = sp.symbols("u eta", cls=sp.Function)

# Kicks of size a at the rate nu, less their mean, have white cumulants nu a^m of every rank m.
kicks = {
    sp.prod(map(eta, times)): rate * size ** len(times) * sp.prod(sp.DiracDelta(t - other) for other in times[1:])
    for times in ((t, s), (t, s, p), (t, s, p, q))
}
model = sw.Langevin(sp.Eq(u(t).diff(t), -u(t) - g * u(t) ** 2 + eta(t)), kicks, start=-sp.oo)

# A cumulant beyond the second is a vertex, so it first shows at order 1.
for rank in 2, 3, 4:
    linear = model.cumulant([u(t)] * rank, order=1).subs(g, 0)
    print(f"cumulant {rank} of the linear problem:", linear)
    assert linear == rate * size**rank / rank

third = sp.series(model.cumulant([u(t)] * 3, order=2), g, 0, 2)
print("third cumulant with the leak:", third)


def poisson(rng, edges, positions, samples):
    steps = np.diff(edges)[:, None, None, None]
    return 0.5 * (rng.poisson(steps, (len(steps), 1, 1, samples)) / steps - 1)


numeric = model.subs({g: 0.1, rate: 1, size: 0.5})
theory, run = (
    float(numeric.moment(u(0) ** 3, order=4)),
    numeric.simulate(u(t) ** 3, 0, samples=100_000, dt=0.02, sampler=poisson),
)
print(f"<u^3> at g = 0.1, nu = 1, a = 0.5: {theory:.4f}, simulated {run.mean:.4f} +- {run.error:.4f}")
assert abs(theory - run.mean) < 4 * run.error
