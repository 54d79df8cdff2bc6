"""Questions in frequency, as questions about integrals over time in the stationary state."""

from collections.abc import Sequence

import sympy as sp

from ..algebra.theory import is_time_invariant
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
    for piece in (*dynamics.free, *(piece for pieces in dynamics.vertices for piece in pieces)):
        if not is_time_invariant(value := piece.coefficient * piece.kernel):
            raise ValueError(
                f"{what} needs equations and noise that do not change with time, and {system.shown(value)} does"
            )


def _earlier(observable: Observable, moment: sp.Dummy, rate: sp.Expr) -> Observable:
    """The integral of exp(rate * moment) times the observable, over the past."""
    return [
        Monomial(term.coefficient * sp.exp(rate * moment), term.insertions, ((moment, -sp.oo, _NOW),))
        for term in observable
    ]


def two_sided(
    dynamics: Dynamics,
    components: Sequence[int],
    sites: Sequence[Site],
    omega: sp.Expr,
    window: Window,
    amputated: bool,
) -> Question:
    """The transform of the connected <first(t) second(0)>, in its two halves."""
    s = sp.Dummy("s", real=True)

    def field(which: int, instant: sp.Expr) -> Observable:
        return single(dynamics, components[which], (*sites[which], instant))

    first_later = [field(0, _NOW), _earlier(field(1, s), s, -sp.I * omega)]
    second_later = [_earlier(field(0, s), s, sp.I * omega), field(1, _NOW)]
    return Question(dynamics, first_later, window, amputated, second_later)


def self_energy(
    dynamics: Dynamics, row: int, columns: Sequence[int], site: Site, rate: sp.Expr, window: Window
) -> Question:
    """The amputated diagrams of the response to a kick that goes as exp(rate*t).

    ``columns`` are a field and its time derivatives, each of which is ``rate`` times the one before.
    """
    s = sp.Dummy("s", real=True)
    kicks = [
        single(dynamics, column, (*site, s), response=True)[0]._replace(coefficient=rate**n)
        for n, column in enumerate(columns)
    ]
    return Question(dynamics, [single(dynamics, row, (*site, _NOW)), _earlier(kicks, s, rate)], window, True)
