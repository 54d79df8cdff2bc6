"""Questions in frequency, as questions about integrals over time in the stationary state."""

from collections.abc import Sequence

import sympy as sp

from ..model.action import ModelAction
from ..solve.answer import Question, single
from ..space.plane_waves import Momenta
from ..space.sites import Site
from ..theory.times import is_time_invariant
from .observables import OperatorProduct, OperatorSum

_NOW = sp.S.Zero


def check_stationary(dynamics: ModelAction, what: str) -> None:
    system = dynamics.system
    if not system.stationary:
        raise ValueError(f"{what} belongs to the stationary state; make the model with start=-oo")
    for piece in (*dynamics.free, *(piece for pieces in dynamics.vertices for piece in pieces)):
        if not is_time_invariant(value := piece.coefficient * piece.kernel):
            raise ValueError(
                f"{what} needs equations and noise that do not change with time, and {system.shown(value)} does"
            )


def _earlier(observable: OperatorSum, moment: sp.Dummy, rate: sp.Expr) -> OperatorSum:
    """The integral of exp(rate * moment) times the observable, over the past."""
    return [
        OperatorProduct(term.coefficient * sp.exp(rate * moment), term.insertions, ((moment, -sp.oo, _NOW),))
        for term in observable
    ]


def two_sided(
    dynamics: ModelAction,
    components: Sequence[int],
    sites: Sequence[Site],
    omega: sp.Expr,
    window: Momenta,
    amputated: bool,
) -> Question:
    """The transform of the connected <first(t) second(0)>, in its two halves."""
    s = sp.Dummy("s", real=True)

    def field(which: int, instant: sp.Expr) -> OperatorSum:
        return single(dynamics, components[which], (*sites[which], instant))

    first_later = [field(0, _NOW), _earlier(field(1, s), s, -sp.I * omega)]
    second_later = [_earlier(field(0, s), s, sp.I * omega), field(1, _NOW)]
    return Question(dynamics, first_later, window, amputated, second_later)


def self_energy(
    dynamics: ModelAction, row: int, columns: Sequence[int], site: Site, rate: sp.Expr, window: Momenta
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
