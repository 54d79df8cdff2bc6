"""The numerical value of a list of diagrams."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil
from numbers import Real
from typing import Any, Literal

import mpmath
import numpy as np
import sympy as sp

from ..algebra.fields import coordinates
from ..algebra.names import as_count
from ..jobs import check_n_jobs
from ..numeric.accuracy import Estimate, check_tolerance, warn_unless_within
from ..numeric.arithmetic import Arithmetic, Digits, Doubles, magnitude
from ..numeric.model import PropagatorCache, as_site
from ..numeric.network import Network
from ..numeric.propagators import Kernels
from ..numeric.quadrature import GAUSS_DIMENSIONS, Options, integrate
from .integrand import DiagramIntegrand, Place
from .term import DiagramTerm

_DEFAULT_RTOL = {"gauss": 1e-8, "qmc": 1e-3, "mpmath": 1e-20}
_GUARD_DIGITS = 6


def _by_name(given: Mapping, known: set[str], what: str) -> dict[str, Any]:
    named = {str(getattr(key, "name", key)): value for key, value in given.items()}
    if unknown := sorted(set(named) - known):
        raise ValueError(f"unknown point {unknown[0]!r} in {what}; the names here are {', '.join(sorted(known))}")
    return named


def _places(points: Sequence[sp.Basic], t_f: Any, positions: Mapping | None) -> dict[sp.Basic, Place]:
    """The position and time of each fixed point. A symbol is looked up by its name, and a number is itself."""
    if positions is not None and not isinstance(positions, Mapping):
        raise TypeError(
            f"positions must be a dict from the names of points, or None where there is no space; got {positions!r}"
        )
    spaces = {p: coordinates(p)[:-1] or ([p] if p.is_Symbol else []) for p in points}
    where = _by_name(
        positions or {}, {s.name for space in spaces.values() for c in space for s in c.free_symbols}, "positions"
    )
    instants = {s.name for point in points for s in coordinates(point)[-1].free_symbols}
    when = _by_name(t_f, instants, "t_f") if isinstance(t_f, Mapping) else dict.fromkeys(instants, t_f)

    def value(expr: sp.Expr, table: dict[str, Any], what: str) -> Any:
        if missing := sorted(s.name for s in expr.free_symbols if s.name not in table):
            raise ValueError(f"the point {missing[0]!r} has no entry in {what}")
        return table[expr.name] if expr.is_Symbol else float(expr.subs({s: table[s.name] for s in expr.free_symbols}))

    places = {}
    for point, space in spaces.items():
        time = value(coordinates(point)[-1], when, "t_f")
        if not isinstance(time, Real | mpmath.mpf) or not mpmath.isfinite(float(time)):
            raise ValueError(f"the time of {point} must be a finite number; got {time!r}")
        position = [value(c, where, "positions") for c in space] if positions is not None and space else [0.0]
        places[point] = as_site(position[0] if len(position) == 1 else position, str(point)), time
    if len({np.shape(site) for site, _ in places.values()}) > 1:  # type: ignore[arg-type]
        raise ValueError(f"the positions must have one dimension; got {positions}")
    return places


def _check_symmetries(integrands: Sequence[DiagramIntegrand], networks: Sequence[Network], kernels: Kernels) -> None:
    """The flags that a table was made with must hold for the model, as its latest tables show it."""
    tables = kernels.latest
    for symmetries in {integrand._family.flags.symmetries for integrand in integrands}:
        for response, sites in {
            (e.response, e.sites) for n in networks for e in n.edges if symmetries.diagonal(e.response)
        }:
            table = tables.response if response else tables.correlation(*sites)
            values = table.corners if table.matrix is None else table.matrix
            kept = values[..., :1, :1] if symmetries.isotropic(response) else values
            if magnitude(values - kept * np.eye(kernels.size)).max() > 1e-10 * magnitude(values).max():
                letter, word = "R" if response else "C", "iso" if symmetries.isotropic(response) else "diag"
                raise ValueError(
                    f"the diagrams were made with {word}_{letter}=True, which does not hold for this model's {letter}"
                )


def _integrands(items: Iterable[Any]) -> list[DiagramIntegrand]:
    listed = [items] if isinstance(items, DiagramIntegrand | DiagramTerm) else list(items)
    for item in listed:
        if not isinstance(item, DiagramIntegrand | DiagramTerm):
            raise TypeError(f"expected DiagramIntegrand objects, from term.build_integrand(...); got {item!r}")
    return [item.build_integrand() if isinstance(item, DiagramTerm) else item for item in listed]


def _estimate(
    integrands: Sequence[DiagramIntegrand],
    t_f: Any,
    positions: Mapping | None,
    cache: PropagatorCache,
    arithmetic: Arithmetic,
    options: Options,
) -> Estimate:
    if not isinstance(cache, PropagatorCache):
        raise TypeError(f"expected a PropagatorCache; got {cache!r}")
    check_n_jobs(options.n_jobs)
    if not integrands:
        return Estimate(0.0, 0.0)
    places = _places(
        list(dict.fromkeys(p for integrand in integrands for p in integrand._fixed_points())), t_f, positions
    )
    with arithmetic.precision():
        kernels, functions = cache._kernels(arithmetic)
        tensors: dict = {}
        networks = [
            n for one in integrands if (n := one._network(places, kernels.size, arithmetic, tensors)) is not None
        ]
        value, error = integrate(networks, kernels, options)
        _check_symmetries(integrands, networks, kernels)
        if isinstance(arithmetic, Digits):
            functions = [*functions, *(f for tensor in tensors.values() for f in tensor.functions.values())]
            error += 10 * Doubles().eps * abs(value) * any(function.gave_doubles for function in functions)
        value = value.real if abs(value.imag) <= 10 * arithmetic.eps * abs(value) else value
    return Estimate(value if isinstance(arithmetic, Digits) else np.asarray(value).item(), float(error))


def integrate_diagrams(
    integrands: Iterable[DiagramIntegrand | DiagramTerm],
    t_f: float | Mapping,
    positions: Mapping | None,
    cache: PropagatorCache,
    *,
    method: Literal["auto", "gauss", "qmc", "mpmath"] = "auto",
    rtol: float | None = None,
    seed: int | None = 0,
    n_jobs: int = 1,
) -> tuple[Any, float]:
    """``(value, error)`` for the sum of the diagrams. An ``AccuracyWarning`` says if ``rtol`` was not reached.

    :param t_f: the time of all external points, or a dict with the time of each.
    :param positions: a number or vector for each external point, by name; None where there is no space.
    :param method: "gauss" on causally ordered sectors; "qmc", scrambled Sobol points; or "mpmath", which is Gauss
        at whatever precision ``rtol`` takes and calls your functions with mpmath numbers. "auto" is "gauss"
        up to five integrated times, "qmc" above, and "mpmath" for a tolerance below 1e-13.
    :param rtol: by default 1e-8, 1e-3 and 1e-20 for the three rules.
    """
    listed = _integrands(integrands)
    if rtol is not None:
        check_tolerance(rtol)
    if method == "auto":
        high = any(integrand.dimension > GAUSS_DIMENSIONS for integrand in listed)
        method = "qmc" if high else "mpmath" if rtol is not None and rtol < 1e-13 else "gauss"
    if method not in _DEFAULT_RTOL:
        raise ValueError(f"method must be 'auto', 'gauss', 'qmc' or 'mpmath'; got {method!r}")
    rtol = rtol or _DEFAULT_RTOL[method]
    arithmetic = Digits(max(16, ceil(-mpmath.log10(rtol)) + _GUARD_DIGITS)) if method == "mpmath" else Doubles()
    estimate = _estimate(
        listed, t_f, positions, cache, arithmetic, Options(rtol, method == "qmc", seed=seed, n_jobs=n_jobs)
    )
    warn_unless_within(estimate, rtol, f"the {method} rule")
    return estimate.value, estimate.error


def integrate_two_point_qmc(
    integrands: Iterable[DiagramIntegrand | DiagramTerm],
    t_f: float | Mapping,
    positions: Mapping | None,
    cache: PropagatorCache,
    n_samples: int = 2**14,
    seed: int | None = None,
) -> tuple[Any, float]:
    """``(value, standard error)`` from ``n_samples`` Sobol points in each sector, with no refinement."""
    options = Options(1e-7, True, as_count(n_samples, "n_samples", 16), seed)
    value, error = _estimate(_integrands(integrands), t_f, positions, cache, Doubles(), options)
    return value, error
