"""A derivative from central differences, extrapolated to a step of zero by Richardson's method.

D_0(h) = (f(x + h) - f(x - h)) / (2 h),    D_n(h) = D_{n-1}(h) + (D_{n-1}(h) - D_{n-1}(2 h)) / (4**n - 1)
"""

from collections.abc import Callable
from math import inf

import sympy as sp

from ..aliases import Scalar
from ..numeric.accuracy import Estimate
from ..numeric.arithmetic import Arithmetic
from ..precision import mp

_MIN_STEPS = 6


def numerical_derivative(
    function: Callable[[sp.Expr], Estimate], x: sp.Expr, arithmetic: Arithmetic, rtol: Scalar
) -> Estimate:
    """The slope at an exact number x. The step is halved until ``rtol`` is met; failing that, the best one counts."""
    best = Estimate(mp.nan, inf)
    step = (abs(x) or sp.S.One) / 8
    coarser: list[Scalar] = []
    for _ in range(max(_MIN_STEPS, arithmetic.digits // 3)):
        above, below = function(x + step), function(x - step)
        width = arithmetic.number(2 * step)
        slopes = [(above.value - below.value) / width]
        for n, coarse in enumerate(coarser, 1):
            slopes.append(slopes[-1] + (slopes[-1] - coarse) / (4**n - 1))
        inherited = 2 * (above.error + below.error) / width
        error = abs(slopes[-1] - coarser[-1]) + inherited if coarser else inf
        if error <= best.error:
            best = Estimate(slopes[-1], error)
        if best.error <= rtol * abs(best.value):
            break
        coarser = slopes
        step /= 2
    return best
