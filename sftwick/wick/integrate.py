"""The numerical value of a list of diagrams."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Literal

import numpy as np

from .. import limits
from ..algebra.names import as_count
from ..jobs import check_n_jobs
from ..numeric.accuracy import Estimate, check_tolerance, warn_unless_within
from ..numeric.arithmetic import Arithmetic, Digits, Doubles, magnitude
from ..numeric.grids.callables import OnlyDoubles
from ..numeric.grids.kernels import Kernels
from ..numeric.networks.network import Network
from ..numeric.networks.quadrature import GAUSS_DIMENSIONS, Options, integrate, rough_tables
from ..precision import for_user
from .integrand import DiagramIntegrand, check_one_field
from .places import Places
from .propagator_model import PropagatorCache
from .term import DiagramTerm

_DEFAULT_RTOL = {"gauss": 1e-8, "qmc": 1e-3, "mpmath": 1e-20}


def _check_symmetries(
    integrands: Sequence[DiagramIntegrand], networks: Sequence[Network], places: Places, kernels: Kernels
) -> None:
    """The flags that a table was made with must hold for the model.

    Where they have removed diagrams, that goes for every line that those may have had.
    """
    lines = {(edge.response, edge.sites) for network in networks for edge in network.edges}
    if any(integrand._values.flags_removed_diagrams for integrand in integrands):
        sites = set(places.sites.values()) or {0.0}
        lines |= set(product((True, False), product(sites, sites)))
    flagged = [
        (symmetries, response, pair)
        for symmetries in {integrand._family.flags.symmetries for integrand in integrands}
        for response, pair in lines
        if symmetries.diagonal(response)
    ]
    times = [time for network in networks for time in network.fixed_times] or list(places.times.values())
    if not flagged or not times or max(times) <= kernels.start:
        return
    tables = rough_tables(kernels, sorted(map(kernels.arithmetic.number, times)))
    for symmetries, response, pair in flagged:
        table = tables.response if response else tables.correlation(*pair)
        for values in table.full() if table.matrix is None else [table.matrix]:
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
    check_one_field(leg for integrand in integrands for leg in integrand._values.legs)
    places = Places((p for integrand in integrands for p in integrand._family.points(integrand._graph)), t_f, positions)
    with arithmetic.precision():
        kernels, tensors = cache._kernels(arithmetic), dict[Any, Any]()
        networks = list(filter(None, (one._network(places, kernels.size, arithmetic, tensors) for one in integrands)))
        value, error = integrate(networks, kernels, options)
        _check_symmetries(integrands, networks, places, kernels)
        value = value.real if abs(value.imag) <= 10 * arithmetic.eps * abs(value) else value
    return Estimate(for_user(value) if isinstance(arithmetic, Digits) else np.asarray(value).item(), float(error))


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
        at whatever precision ``rtol`` takes and calls your functions with mpmath numbers, if they keep them.
        "auto" is "gauss"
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
    tolerance, mend = rtol or _DEFAULT_RTOL[method], ""
    options = Options(tolerance, method == "qmc", seed=seed, n_jobs=n_jobs)
    try:
        estimate = _estimate(
            listed, t_f, positions, cache, Digits.reaching(tolerance) if method == "mpmath" else Doubles(), options
        )
    except OnlyDoubles as function:
        tolerance, mend = (
            rtol or _DEFAULT_RTOL["gauss"],
            f"; {function} works in doubles, so write it with mpmath's functions",
        )
        estimate = _estimate(listed, t_f, positions, cache, Doubles(), replace(options, rtol=max(tolerance, 1e-12)))
    warn_unless_within(estimate, tolerance, f"the {method} rule", mend)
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
    limits.SOBOL_POINTS.check(as_count(n_samples, "n_samples", 16))
    options = Options(1e-7, True, n_samples, seed)
    value, error = _estimate(_integrands(integrands), t_f, positions, cache, Doubles(), options)
    return value, error
