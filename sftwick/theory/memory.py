"""Components that obey no differential equation, but look back."""

from typing import NamedTuple

import sympy as sp


class Memory(NamedTuple):
    """What would else be the component's time derivative is its source. The component is

        source(t - lag),   or   the integral of kernel(t - s) * source(s) from the start to t.

    The source of a delay is one other component, which before the start holds its initial value.
    """

    component: int
    lag: sp.Expr | None = None
    kernel: sp.Expr | None = None
    """A function of ``time(0)``, which stands for t - s."""
