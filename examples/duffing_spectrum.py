"""The power spectrum of a Duffing oscillator in a heat bath, whose area is known from Boltzmann's weight."""

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy.integrate import quad

import sftwick as sw

t, s, g, omega = sp.symbols("t s g omega", real=True)
u, eta = sp.symbols("u eta", cls=sp.Function)
damping = sp.Rational(1, 2)
model = sw.Langevin(
    sp.Eq(u(t).diff(t, 2) + damping * u(t).diff(t) + u(t) + g * u(t) ** 3, eta(t)),
    {eta(t) * eta(s): 2 * damping * sp.DiracDelta(t - s)},
    start=-sp.oo,
)
sigma = model.self_energy(u, u, omega, order=2)
print("Sigma =", sigma)

spectrum = model.spectrum(u, u, omega, order=2)
areas = [quad(sw.lambdify(omega, spectrum.coeff(g, n)), 0, np.inf)[0] / np.pi for n in range(3)]
print("area under each order:", np.round(areas, 6), "against <u^2> = 1 - 3 g + 24 g^2")
assert np.allclose(areas, [1, -3, 24])

# Dyson's equation moves the peak, which a plain series can only imitate.
response = 1 / (1 - omega**2 - sp.I * damping * omega - sigma)
dressed = (2 * damping + model.self_energy(u, u, omega, order=2, noise_vertex=True)) * abs(response) ** 2
frequencies = np.linspace(0, 2.2, 300)
for expr, coupling, style, label in (
    (spectrum, 0, ":", "linear"),
    (spectrum, 0.05, "--", "order 2"),
    (dressed, 0.05, "-", "Dyson"),
):
    plt.plot(frequencies, sw.lambdify((g, omega), expr)(coupling, frequencies), style, label=label)
plt.gca().set(xlabel=r"$\omega$", ylabel=r"$S(\omega)$", title="$g = 0.05$")
plt.legend()
plt.savefig("duffing_spectrum.png", dpi=100)
