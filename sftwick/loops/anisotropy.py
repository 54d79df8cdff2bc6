"""Loop momenta rescaled, q = M p, so that an anisotropic integrand is as round as it can be made.

The rules work in polar coordinates and damp a Fourier integral with a round window. With diffusion constants
D_x and D_y that window must reach sqrt(D_x/D_y) times as far along y, or it smears the result.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from .integrand import FourierTerm, LoopIntegrand, Vector

_MAX_DEGREE = 8


def _slow_parts(amplitude: sp.Expr) -> set[sp.Expr]:
    """The denominators, radicands and exponents, which set the momenta at which the amplitude changes."""
    bases = {power.base for power in amplitude.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)}
    return bases | {exponential.args[0] for exponential in amplitude.atoms(sp.exp)}


def _quadratic_factors(polynomial: sp.Expr, momentum: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    """Those of each homogeneous part of its real terms."""
    terms = [(powers, sp.re(value)) for powers, value in sp.Poly(polynomial, *momentum).terms()]
    for degree in range(2, _MAX_DEGREE + 1, 2):
        part = {powers: sp.Rational(c if c.is_Rational else float(c)) for powers, c in terms if sum(powers) == degree}
        for factor, _ in sp.Poly.from_dict(part, *momentum).factor_list()[1] if any(part.values()) else ():
            if factor.total_degree() == 2:
                yield factor.as_expr()


def _diffusion_tensors(loops: LoopIntegrand) -> list[sp.ImmutableMatrix]:
    """The positive quadratic forms in the integrand, each with its first entry 1."""
    first, *others = loops.momenta
    at_rest = {component: sp.S.Zero for momentum in others for component in momentum}
    parts = {part.xreplace(at_rest) for wave in loops.waves for part in _slow_parts(wave.amplitude)}
    polynomials = [part for part in parts if part.has(*first) and part.is_polynomial(*first)]
    forms = {sp.hessian(form, first).as_immutable() for one in polynomials for form in _quadratic_factors(one, first)}
    tensors = {form / form[0] for form in forms if form[0] != 0}
    return sorted((tensor for tensor in tensors if tensor.is_positive_definite), key=sp.default_sort_key)


def _compromise(tensors: Sequence[sp.ImmutableMatrix], separations: Sequence[Vector]) -> sp.Matrix:
    """The M whose image of the unit ball holds the unit ellipsoid of each tensor, scaled to the nearest separation."""
    dimension, ellipsoids = tensors[0].rows, []
    vectors = np.array(separations, dtype=float).reshape(-1, dimension)
    for tensor in tensors:
        inverse = np.linalg.inv(np.array(tensor, dtype=float))
        size = min((r @ inverse @ r for r in vectors), default=np.linalg.det(inverse) ** (1 / dimension))
        ellipsoids.append(inverse / size)
    total = np.sum(ellipsoids, axis=0)
    stretch = np.linalg.cholesky(total / total[0, 0])
    return sp.Matrix(stretch).applyfunc(lambda entry: sp.Rational(f"{entry:.6g}"))


def rounded_out(loops: LoopIntegrand) -> tuple[LoopIntegrand, sp.Expr]:
    """An integral with numbers for its parameters, in the new momenta, and the Jacobian.

    A cutoff is round in the old momenta, so those stay; it needs no window.
    """
    dimension = len(loops.k)
    tensors = _diffusion_tensors(loops) if dimension > 1 and loops.cutoff is sp.oo else []
    if all(tensor == sp.eye(dimension) for tensor in tensors):
        return loops, sp.S.One
    separations = [r for wave in loops.waves for r in wave.separations if any(r)]
    if len(tensors) == 1:
        stretch = sp.Matrix(tensors[0]).cholesky(hermitian=False).T.inv()
    else:
        stretch = _compromise(tensors, separations)
    old_in_new = {q: p for momentum in loops.momenta for q, p in zip(momentum, stretch * sp.Matrix(momentum))}
    waves = tuple(
        FourierTerm(
            wave.amplitude.xreplace(old_in_new), tuple(tuple(stretch.T * sp.Matrix(r)) for r in wave.separations)
        )
        for wave in loops.waves
    )
    k = tuple(stretch.inv() * sp.Matrix(loops.k))
    return loops._replace(waves=waves, k=k), abs(stretch.det()) ** loops.count
