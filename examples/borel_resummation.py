"""A series that diverges for every g, summed: the variance in a quartic well, against its exact value."""

import mpmath
import sympy as sp

import sftwick as sw

t, s, g = sp.symbols("t s g", real=True)
u, eta = sp.symbols("u eta", cls=sp.Function)
model = sw.Langevin(
    sp.Eq(u(t).diff(t), -u(t) - g * u(t) ** 3 + eta(t)), {eta(t) * eta(s): 2 * sp.DiracDelta(t - s)}, start=-sp.oo
)


def weighted(power):
    return mpmath.quad(lambda u: u**power * mpmath.exp(-(u**2) / 2 - u**4 / 4), [0, mpmath.inf])


exact = float(weighted(2) / weighted(0))
print(f"At g = 1 the exact variance is {exact:.9f}.\norder      series        Pade  Borel-Pade")
for order in 2, 6, 10, 20, 40:
    series = model.moment(u(t) ** 2, order)
    plain, pade, borel = (
        float(e.subs(g, 1)) for e in (series, sw.pade(series, g, order // 2, order // 2), sw.borel(series, g))
    )
    print(f"{order:5} {plain:11.2e} {pade:11.7f} {borel:11.7f}")
assert abs(borel - exact) < 1e-7
