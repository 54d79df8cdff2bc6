"""Questions in frequency, as questions about integrals over time in the stationary state."""

from collections.abc import Sequence

import sympy as sp

from ..algebra.theory import time
from .dynamics import Dynamics
from .momentum import Window
from .observables import Monomial, Observable
from .questions import Question, single
from .sites import Site

_NOW = sp.S.Zero


def check_stationary(dynamics: Dynamics, what: str) -> None:
    system = dynamics.system
    if not system.stationary:
        raise ValueError(f"{what} belongs to the stationary state; make the model with start=-oo")
    shift = sp.Dummy(real=True)
    for piece in (*dynamics.free, *(piece for pieces in dynamics.vertices for piece in pieces)):
        value = piece.coefficient * piece.kernel
        moved = value.xreplace({time(p): time(p) + shift for p in range(len(piece.shape))})
        if moved.has(shift) and sp.simplify(moved - value) != 0:
            raise ValueError(
                f"{what} needs equations and noise that do not change with time, and {system.shown(value)} does"
            )


def _earlier(observable: Observable, moment: sp.Dummy, rate: sp.Expr) -> Observable:
    """The integral of exp(rate * moment) times the observable, over the past."""
    return [
        Monomial(term.coefficient * sp.exp(rate * moment), term.insertions, ((moment, -sp.oo, _NOW),))
        for term in observable
    ]


def _linear_part(dynamics: Dynamics, k: Sequence[sp.Expr] | None) -> sp.Matrix:
    matrix = sp.zeros(dynamics.system.size)
    for piece in dynamics.free:
        for leg in piece.arms[0].phi:
            matrix[piece.arms[0].psi, leg.number] += piece.value * sp.Mul(
                *((sp.I * p) ** n for p, n in zip(k or (), leg.jet))
            )
    return matrix


def _combination(dynamics: Dynamics, weights: Sequence[sp.Expr], point: tuple, *, response: bool = False) -> Observable:
    terms = ((weight, single(dynamics, a, point, response=response)[0]) for a, weight in enumerate(weights))
    return [term._replace(coefficient=sp.expand(weight)) for weight, term in terms if weight != 0]


def two_sided(
    dynamics: Dynamics,
    left: Sequence[sp.Expr],
    right: Sequence[sp.Expr],
    sites: Sequence[Site],
    omega: sp.Expr,
    window: Window,
    proper: bool,
) -> Question:
    """The transform of the connected <left(t) right(0)>, in its two halves. Each is a combination of components."""
    s, halves = sp.Dummy("s", real=True), []
    for sign, moments in (-1, (_NOW, s)), (1, (s, _NOW)):
        groups = [_combination(dynamics, w, (*site, moment)) for w, site, moment in zip((left, right), sites, moments)]
        halves.append(
            [
                _earlier(group, s, sign * sp.I * omega) if moment == s else group
                for group, moment in zip(groups, moments)
            ]
        )
    return Question(dynamics, halves[0], window, proper, halves[1])


def _inverse_response(dynamics: Dynamics, rate: sp.Expr, k: Sequence[sp.Expr] | None) -> sp.Matrix:
    """1/G0 for a time dependence exp(rate*t)."""
    return rate * sp.eye(dynamics.system.size) - _linear_part(dynamics, k)


def self_energy(
    dynamics: Dynamics, row: int, columns: Sequence[int], site: Site, rate: sp.Expr, window: Window
) -> Question:
    """The proper diagrams of the response, with 1/G0 on either side to take off their legs.

    ``columns`` are a field and its time derivatives, each of which is ``rate`` times the one before.
    """
    inverse, s = _inverse_response(dynamics, rate, window.k), sp.Dummy("s", real=True)
    inverse = inverse.xreplace(dict(zip(dynamics.system.positions(0), site)))
    kicks = sum((inverse[:, column] * rate**n for n, column in enumerate(columns)), sp.zeros(inverse.rows, 1))
    kicked = _earlier(_combination(dynamics, list(kicks), (*site, s), response=True), s, rate)
    return Question(dynamics, [_combination(dynamics, list(inverse[row, :]), (*site, _NOW)), kicked], window, True)


def noise_vertex(
    dynamics: Dynamics, rows: Sequence[int], sites: Sequence[Site], omega: sp.Expr, window: Window
) -> Question:
    sides = []
    for row, site, sign in zip(rows, sites, (1, -1)):
        inverse = _inverse_response(dynamics, -sign * sp.I * omega, window.k and [sign * p for p in window.k])
        sides.append(list(inverse[row, :].xreplace(dict(zip(dynamics.system.positions(0), site)))))
    return two_sided(dynamics, sides[0], sides[1], sites, omega, window, True)
