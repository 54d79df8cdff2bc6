"""Two fields driven by coloured noise (Z. Zhang, arXiv:2606.19480), from their equations to numbers.

With --validate, which needs matplotlib, it also draws the series against 100,000 simulated realisations.
"""

import sys

import numpy as np
import sympy as sp

import sftwick as sw

x, y, r, t, s = sp.symbols("x y r t s", real=True)
u, v, eta, xi = sp.symbols("u v eta xi", cls=sp.Function)
K = 0.05 * sp.exp(-abs(t - s) / 0.3 - abs(x - y))
model = sw.Langevin(
    [
        sp.Eq(u(x, t).diff(t), -u(x, t) + v(x, t) ** 2 + eta(x, t)),
        sp.Eq(v(x, t).diff(t), -v(x, t) + u(x, t) * v(x, t) + xi(x, t)),
    ],
    noise={eta(x, t) * eta(y, s): K, xi(x, t) * xi(y, s): K},
)
ORDERS = (0, 2, 4)
tables = {field: model.expand(field(0, t) * field(r, t), order=4) for field in (u, v)}
terms = {field: sw.lambdify((r, t), [table.value(n) for n in ORDERS]) for field, table in tables.items()}

print(model)
print("\nDiagrams at orders 0, 2, 4:", *(len(tables[u].diagram_terms(n)) for n in ORDERS))
print("\nOrder 0 of <u(0, t) u(r, t)>:\n ", tables[u].value(0))
print("\nAt r = 0.4, t = 3:\n  order          <u u>          <v v>")
values = np.array([terms[field](0.4, 3) for field in (u, v)]).T
for label, row in zip((*ORDERS, "sum"), (*values, values.sum(axis=0))):
    print(f"  {label:>5}", *(f"{value:14.8e}" for value in row))


def validate():
    import matplotlib.pyplot as plt

    times, places = np.linspace(0.4, 4, 10), np.array([0, 0.5, 1, 1.5, 2])
    observables = [field(0, t) * field(place, t) for field in (u, v) for place in places]
    mean, error = (a.reshape(2, 5, 10) for a in model.simulate(observables, times, samples=100_000, dt=0.02))
    figure, axes = plt.subplots(2, 3, figsize=(11, 5), height_ratios=(2, 1), layout="constrained")
    fine_t, fine_r = np.linspace(0, 4, 100), np.linspace(0, 2, 100)
    cuts = [
        ("$t$", "$r = 0.5$", times, (0.5, times), fine_t, (0.5, fine_t), np.s_[1]),
        ("$r$", "$t = 4$", places, (places, 4), fine_r, (fine_r, 4), np.s_[:, -1]),
    ]
    for (top, bottom), (label, title, grid, at, fine, along, cut) in zip(axes.T, cuts):
        for n, style in enumerate((":", "--", "-")):
            top.plot(
                fine, 1e3 * terms[u](*along)[: n + 1].sum(axis=0), "k" + style, lw=1, label=f"through order {2 * n}"
            )
        top.errorbar(grid, 1e3 * mean[0][cut], 1e3 * error[0][cut], fmt="o", ms=3, label="simulation")
        for i, field in enumerate((u, v)):
            residual = (terms[field](*at).sum(axis=0) - mean[i][cut]) / error[i][cut]
            assert np.abs(residual).max() < 4
            bottom.plot(grid, residual, "os"[i], ms=3, label=rf"$\langle {field}{field}\rangle$")
        bottom.axhspan(-1, 1, color="0.9")
        top.set(title=title, ylabel=r"$10^3\,\langle u(0, t)\,u(r, t)\rangle$")
        bottom.set(xlabel=label, ylabel="(order 4 - sim.) / error", ylim=(-4, 4), xlim=top.get_xlim())
    axes[0, 0].legend(), axes[1, 0].legend(ncols=2, loc="lower left", fontsize="small")
    axes[1, 2].remove(), axes[0, 2].remove()
    sizes = figure.add_subplot(axes[0, 0].get_gridspec()[:, 2])
    for i, field in enumerate((u, v)):
        sizes.bar(np.array(ORDERS) + 0.7 * i - 0.35, values[:, i], 0.7, label=rf"$\langle {field}{field}\rangle$")
    sizes.set(yscale="log", xticks=ORDERS, xlabel="order", title="size of each order at $r = 0.4$, $t = 3$")
    sizes.legend()
    figure.savefig("validation.png", dpi=100)
    print("\nWrote validation.png")


if "--validate" in sys.argv:
    validate()
