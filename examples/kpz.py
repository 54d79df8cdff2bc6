"""The Kardar-Parisi-Zhang equation in one dimension, at one loop."""

import sympy as sp

import sftwick as sw

x, y, t, s, r = sp.symbols("x y t s r", real=True)
nu, lam, D, k = sp.symbols("nu lambda D k", positive=True)
h, eta = sp.symbols("h eta", cls=sp.Function)
height = h(x, t)
model = sw.Langevin(
    sp.Eq(height.diff(t), nu * height.diff(x, 2) + lam / 2 * height.diff(x) ** 2 + eta(x, t)),
    {eta(x, t) * eta(y, s): 2 * D * sp.DiracDelta(x - y) * sp.DiracDelta(t - s)},
    start=-sp.oo,
)
values = {nu: 2, lam: 3, D: 5, k: 0.7, r: 4}

sigma = model.self_energy(h, h, 0, order=2, k=k)
known = -(lam**2) * D * k / (4 * nu**2)
print("Sigma(k, 0) =", sigma)
print(f"  which is {float(sigma.subs(values)):.9f}, as is {known}: {float(known.subs(values)):.9f}")
assert abs(sigma.subs(values).evalf() / known.subs(values) - 1) < 1e-12

# The noise is renormalised just as the viscosity is, so their ratio, the structure factor, is not.
print("correction to 2 D:", model.self_energy(h, h, 0, order=2, k=k, noise_vertex=True))
print("S(k) through order 2:", model.structure_factor(h, h, k, order=2))
assert model.structure_factor(h, h, k, order=2) == D / (nu * k**2)

roughness = model.moment((h(r, t) - h(0, t)) ** 2, order=0)
print(f"<(h(r) - h(0))^2> = {sw.lambdify((), roughness.subs(values))():.6f}, and D r/nu = {(D * r / nu).subs(values)}")
