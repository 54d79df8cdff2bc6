"""Correlations of a noise in space, each with its Fourier transform."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

from tests.symbols import Q, delta


class Kernel(NamedTuple):
    """``profile`` takes the components of a separation, in SymPy; ``spectrum`` takes an array of momenta."""

    profile: Callable
    spectrum: Callable


def white(length):
    return Kernel(lambda r: sp.prod(delta(part) for part in r), lambda q: np.ones(len(q)))


def gaussian(length):
    width = float(length)
    return Kernel(
        lambda r: sp.exp(-sum(part**2 for part in r) / (2 * length**2)),
        lambda q: np.prod(np.sqrt(2 * np.pi) * width * np.exp(-((width * q) ** 2) / 2), axis=1),
    )


def exponential(length):
    width = float(length)
    return Kernel(lambda r: sp.exp(-abs(r[0]) / length), lambda q: 2 * width / (1 + (width * q[:, 0]) ** 2))


def lorentzian(length):
    width = float(length)
    return Kernel(lambda r: 1 / (1 + (r[0] / length) ** 2), lambda q: np.pi * width * np.exp(-width * abs(q[:, 0])))


def sech(length):
    def spectrum(q):
        decay = np.exp(-np.pi * float(length) * abs(q[:, 0]) / 2)
        return 2 * np.pi * float(length) * decay / (1 + decay**2)

    return Kernel(lambda r: 1 / sp.cosh(r[0] / length), spectrum)


def striped(length):
    """A Gaussian times cos(2 x)."""
    envelope = gaussian(length)

    def spectrum(q):
        shift = 2 * np.eye(q.shape[1])[0]
        return (envelope.spectrum(q - shift) + envelope.spectrum(q + shift)) / 2

    return Kernel(lambda r: envelope.profile(r) * sp.cos(2 * r[0]), spectrum)


def draw_kernel(random, dimension, smooth):
    """A ``smooth`` one has a spectrum that falls faster than any power."""
    shapes = [gaussian, gaussian, gaussian, striped]
    if dimension == 1:
        shapes += [lorentzian, sech] + [exponential] * (0 if smooth else 3)
    if not smooth:
        shapes += [white] * (2 * len(shapes))
    return random.choice(shapes)(random.choice([Q(1, 2), Q(3, 4), Q(3, 2)]))
