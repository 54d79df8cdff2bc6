"""The free theory given by Python functions."""

import inspect
from dataclasses import KW_ONLY, dataclass
from math import inf, isnan
from numbers import Real
from typing import Any

import numpy as np

from .. import limits
from ..algebra.names import as_count
from ..numeric.accuracy import Estimate, warn_unless_within
from ..numeric.arithmetic import Arithmetic, Array, Doubles, magnitude
from ..numeric.grids.callables import UserFunction
from ..numeric.grids.kernels import Kernels, SiteKey
from ..numeric.networks.network import Edge, Factor, Network, TimeRange
from ..numeric.networks.quadrature import Options, integrate

_CACHE_RTOL = 1e-10


def as_site(position: Any, name: str) -> SiteKey:
    """A position as something hashable."""
    array = np.asarray(position)
    if array.dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
        raise ValueError(f"the position of {name} must be a number or a vector of numbers; got {position!r}")
    return tuple(array.astype(float).tolist()) if array.ndim else float(array)


def as_position(site: Any, arithmetic: Arithmetic) -> Any:
    return arithmetic.array(site)[()]


@dataclass(frozen=True, eq=False)
class PropagatorModel:
    """The linear problem, from ``t_min`` on, which may be ``-inf``.

    Each function gives a number, which stands for a multiple of the identity, or an N by N matrix. It may be
    vectorised or not, and a constant may stand in its place.

    :param R_time: ``R_time(t, s)``, the response for t >= s, without the step function.
    :param kappa2: ``kappa2(x, t, y, s)``, the covariance of the noise, apart from any white part.
    :param sigma2: the white part, ``sigma2(x, t, y) * delta(t - s)``; a function of ``t`` alone will also do.
    :param A: ``A(t)``, the linear part, in place of ``R_time``.
    :param C: ``C(x, t, y, s)``, the free correlation, in place of ``kappa2`` and ``sigma2``.
    """

    R_time: Any = None
    kappa2: Any = None
    n_components: int = 1
    _: KW_ONLY
    t_min: float = 0
    sigma2: Any = None
    A: Any = None
    C: Any = None

    def __post_init__(self) -> None:
        limits.COMPONENTS.check(as_count(self.n_components, "n_components", 1))
        if not isinstance(self.t_min, Real) or isnan(self.t_min) or self.t_min == inf:
            raise ValueError(f"t_min must be a number or -inf; got {self.t_min!r}")
        if (self.R_time is None) == (self.A is None):
            raise ValueError("give either R_time or A")
        if (self.C is None) == (self.kappa2 is None and self.sigma2 is None):
            raise ValueError("give either C, or the noise as kappa2, sigma2 or both")


def _white(function: Any) -> Any:
    """sigma2 as a function of (x, t, y), whichever arguments it takes."""
    if not callable(function):
        return function
    try:
        parameters = inspect.signature(function).parameters.values()
        required = sum(
            p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters
        )
    except ValueError:
        required = 0
    if required not in (0, 1, 3, 4):
        raise TypeError(f"sigma2 must take (x, t, y), or t alone; it takes {required} arguments")
    return {3: function, 4: lambda x, t, y: function(x, t, y, t)}.get(required, lambda x, t, y: function(t))


def _check_symmetric(name: str, forward: Array, backward: Array) -> None:
    if magnitude(forward - backward.swapaxes(1, 2)).max() > 1e-9 * magnitude(forward).max():
        raise ValueError(f"{name} is asymmetric: exchanging its two points must transpose it")


class PropagatorCache:
    """Tables of R and C for a model. They are built, refined and extended as the integrals need them."""

    def __init__(self, model: PropagatorModel) -> None:
        if not isinstance(model, PropagatorModel):
            raise TypeError(f"expected a PropagatorModel; got {model!r}")
        self.model = model
        self._built: dict[Arithmetic, Kernels] = {}

    def __getstate__(self) -> dict:
        """The tables are built again where they are needed."""
        return {"model": self.model, "_built": {}}

    def _kernels(self, arithmetic: Arithmetic) -> Kernels:
        if arithmetic not in self._built:
            model, size = self.model, self.model.n_components
            given = {name: getattr(model, name) for name in ("R_time", "A", "kappa2", "C")} | {
                "sigma2": _white(model.sigma2)
            }
            user = {
                n: UserFunction(n, f, (size, size), arithmetic, scalar_too=True)
                for n, f in given.items()
                if f is not None
            }

            def covariance(name: str) -> Any:
                def call(x: SiteKey, y: SiteKey, *times: Array) -> Array:
                    here, there = as_position(x, arithmetic), as_position(y, arithmetic)
                    return user[name]([here, times[0], there, *times[1:]], [1, 3][: len(times)])

                def checked(x: SiteKey, y: SiteKey, *times: Array) -> Array:
                    values, some = call(x, y, *times), slice(None, None, max(1, len(times[0]) // 3))
                    _check_symmetric(name, values[some], call(y, x, *(t[some] for t in times[::-1])))
                    if name == "sigma2" and x == y and values.dtype == float and (values.diagonal(0, 1, 2) < 0).any():
                        raise ValueError("sigma2 has a negative variance")
                    return values

                return checked if name in user else None

            kernels = Kernels(
                size,
                arithmetic.number(model.t_min),
                arithmetic,
                response=(lambda t, s: user["R_time"]([t, s], [0, 1])) if "R_time" in user else None,
                linear=(lambda t: user["A"]([t], [0])) if "A" in user else None,
                noise=covariance("kappa2"),
                white=covariance("sigma2"),
                correlation=covariance("C"),
            )
            self._built[arithmetic] = kernels
        return self._built[arithmetic]

    def _line(self, response: bool, times: tuple[float, float], sites: tuple[SiteKey, SiteKey]) -> Array:
        size, kernels = self.model.n_components, self._kernels(Doubles())
        windows, edge = tuple(TimeRange(float(t), None) for t in times), Edge(response, (0, 1), sites, (0, 1))

        def entry(a: int, b: int) -> Estimate:
            picks = tuple(Factor((leg,), np.eye(size)[component]) for leg, component in enumerate((a, b)))
            return integrate([Network(windows, (edge,), picks)], kernels, Options(_CACHE_RTOL))

        values, errors = np.moveaxis(np.array([[entry(a, b) for b in range(size)] for a in range(size)]), -1, 0)
        warn_unless_within(Estimate(abs(values).max(), abs(errors).max()), _CACHE_RTOL, "the propagator")
        return values

    def R(self, t: float, s: float) -> Array:
        """The matrix R(t, s), which is zero unless t > s."""
        return self._line(True, (t, s), (0.0, 0.0))

    def C(self, x: Any, t: float, y: Any, s: float) -> Array:
        """The matrix C(x, t; y, s)."""
        return self._line(False, (t, s), (as_site(x, "x"), as_site(y, "y")))
