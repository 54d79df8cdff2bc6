"""The value of an expression with nested ``Integral``s, by a product of Gauss rules on arrays."""

import math

import numpy as np
import sympy as sp


def nested_value(expr, values, nodes=14):
    """Each integral adds a leading axis. An infinite lower limit is reached through a logarithm."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    x, w = (x + 1) / 2, w / 2

    def integral(function, limits, known, depth):
        if not limits:
            return value(function, known, depth)
        *inner, (variable, lower, upper) = limits
        shape = (-1,) + (1,) * depth
        points, weights = x.reshape(shape), w.reshape(shape)
        high = value(upper, known, depth)
        if lower == -sp.oo:
            times, weights = high + 3 * np.log(points), 3 * weights / points
        else:
            low = value(lower, known, depth)
            times, weights = low + (high - low) * points, (high - low) * weights
        return (weights * integral(function, inner, {**known, variable: times}, depth + 1)).sum(axis=0)

    def value(part, known, depth):
        if isinstance(part, sp.Integral):
            return integral(part.function, part.limits, known, depth)
        if isinstance(part, sp.Piecewise):
            return value(next(case for case, condition in part.args if condition.subs(values)), known, depth)
        if isinstance(part, sp.Heaviside):
            return float(part.subs(values))
        if part.is_Symbol:
            return known[part]
        if part.is_number:
            return complex(part) if part.has(sp.I) else float(part)
        operands = [value(argument, known, depth) for argument in part.args]
        if part.is_Add:
            return sum(operands)
        if part.is_Mul:
            return math.prod(operands)
        if part.is_Pow:
            return operands[0] ** operands[1]
        return getattr(np, type(part).__name__.lower())(*operands)

    return value(expr, {symbol: float(number) for symbol, number in values.items()}, 0)
