"""A vertex with the user's values in it, as an array at given positions and times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..algebra.composite import CompositeOperator
from ..algebra.fields import coordinates
from ..algebra.notation import is_index
from ..algebra.numbering import Limit
from ..numeric.arithmetic import Arithmetic, Array
from ..numeric.grids.callables import UserFunction
from ..numeric.grids.kernels import SiteKey, Tables
from .couplings import CouplingValues, NotConstant, value_name
from .propagator_model import as_position


def index_limits(junction: CompositeOperator) -> list[Limit]:
    return [limit for limit in junction.limits if is_index(limit[0])]


class VertexTensor:
    """It is summed over the vertex's images, and has an axis for each summed index."""

    def __init__(
        self,
        junction: CompositeOperator,
        strength: sp.Expr,
        sites: Sequence[SiteKey],
        values: CouplingValues,
        arithmetic: Arithmetic,
    ) -> None:
        self._junction, self._strength, self._sites = junction, strength, sites
        self._values, self._arithmetic = values, arithmetic
        self._functions: dict[str, UserFunction] = {}
        self._expr, self._phase_checked = strength * sp.Add(*junction.images), junction.external
        try:
            self.constant = values.array(self._expr, index_limits(junction), arithmetic)
        except NotConstant:
            self.constant = None

    def _arguments(self, item: sp.Expr, times: Sequence[Array]) -> tuple[list[Any], list[int]]:
        """What a callable gets, and which of those are arrays. A symbol for a whole point is a position and a time."""
        places = self._junction.places
        own = [a for a in item.args if not is_index(a)] if isinstance(item, AppliedUndef) else places
        if all(a in places for a in own):
            at = [places.index(a) for a in own]
            pairs = [(as_position(self._sites[p], self._arithmetic), times[p]) for p in at]
            return [x for pair in pairs for x in pair], list(range(1, 2 * len(at), 2))
        arrays = [self._values.array(a, [], self._arithmetic, lambda part: self._varying(part, times)) for a in own]
        return [array + 0 * times[0] for array in arrays], list(range(len(own)))

    def _varying(self, item: sp.Expr, times: Sequence[Array]) -> Array | None:
        for point, site, time in zip(self._junction.places, self._sites, times):
            *space, instant = coordinates(point)
            if item == instant:
                return time
            if item in space:
                return np.atleast_1d(as_position(site, self._arithmetic))[space.index(item)]
        function, name = self._values.lookup(item), value_name(item)
        if not callable(function):
            return None
        shape = tuple(self._values.size(size) or 1 for size in self._values.shape(item, self._junction))
        if name not in self._functions:
            self._functions[name] = UserFunction(
                f"the coupling {name}", function, shape, self._arithmetic, scalar_too=False
            )
        arguments, timed = self._arguments(item, times)
        grids = np.broadcast_arrays(*(arguments[i] for i in timed))
        for i, grid in zip(timed, grids):
            arguments[i] = grid.ravel()
        return self._functions[name](arguments, timed).reshape(grids[0].shape + shape)

    def __call__(self, tables: Tables | None, times: Sequence[Array]) -> Array:
        known: dict[sp.Expr, Array | None] = {}
        limits = index_limits(self._junction)

        def varying(item: sp.Expr) -> Array | None:
            if item not in known:
                known[item] = self._varying(item, times)
            return known[item]

        tensor = self._values.array(self._expr, limits, self._arithmetic, varying)
        if not self._phase_checked and tensor.any():
            self._phase_checked = True
            self._values.check_phase(self._junction, self._strength, tensor)
        return tensor.reshape((1,) * (times[0].ndim + len(limits) - tensor.ndim) + tensor.shape)
