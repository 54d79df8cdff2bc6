"""A diagram with numbers for its couplings, as a network for the quadrature rules."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.deltas import Symmetries
from ..algebra.fields import coordinates
from ..algebra.notation import is_index
from ..algebra.polynomial import Leg
from ..numeric.accuracy import warn_unless_within
from ..numeric.arithmetic import Arithmetic, Array, Doubles
from ..numeric.networks.contraction import contract_constants
from ..numeric.networks.network import Edge, Factor, Network, TimeRange
from ..numeric.networks.quadrature import Options, integrate
from ..topology.classify import point_lines
from ..topology.graph import Diagram
from .couplings import CouplingValues, value_name
from .family import Family
from .places import Places, sites_of, windows_of
from .propagator_model import PropagatorCache
from .vertex_tensor import VertexTensor, index_limits

_POINT_RTOL = 1e-8


def check_one_field(legs: Iterable[Leg]) -> None:
    fields = {leg.field for leg in legs}
    physical = {field.partner or field for field in fields if field.partner or field.kind == "physical"}
    if len(physical) > 1 or sum(field.kind == "response" for field in fields) > 1:
        raise ValueError("a PropagatorModel describes one field: make the species its components")


class DiagramIntegrand:
    """A diagram with numbers for its couplings and free indices. ``DiagramTerm.build_integrand`` makes one."""

    def __init__(
        self, family: Family, graph: Diagram, values: CouplingValues, points: Callable[[], list[sp.Basic]]
    ) -> None:
        self._family, self._graph, self._values, self._named_points = family, graph, values, points
        if any(a == b for a, b in point_lines(graph)[: len(graph.r_lines)]):
            raise ValueError(
                "this diagram has an equal-point line R(z, z), whose value is a convention and cannot be integrated; "
                'expand with ito=True, or type the equation into Langevin with calculus="stratonovich"'
            )
        if any(leg.derivative for leg in values.legs):
            raise ValueError("derivatives of fields cannot be integrated here; type the equation into Langevin")
        for leg in values.legs:
            if isinstance(leg.operator.index, sp.Symbol) and not is_index(leg.operator.index):
                values.lookup(leg.operator.index)
        check_one_field(values.legs)
        for symbol in family.weight.free_symbols - sp.Tuple(*family.points(graph)).free_symbols:
            values.lookup(symbol)

    @property
    def dimension(self) -> int:
        """The number of times that are integrated over."""
        return sum(not is_index(v) for junction in self._family.junctions(self._graph) for v, _, _ in junction.limits)

    def _scalar(self, sign: int, places: Places, arithmetic: Arithmetic) -> Array:
        family, graph = self._family, self._graph
        images = sp.Mul(*(len(junction.images) for junction in family.junctions(graph)))
        phase = (-sp.I) ** (len(graph.r_lines) * family.flags.response_phase)
        weight = family.weight.subs(
            {s: places.times[s.name] for s in family.weight.free_symbols if s.name in places.times}
        )
        return self._values.array(sign * weight * phase * graph.multiplicity / images, [], arithmetic)

    def _network(self, places: Places, size: int, arithmetic: Arithmetic, tensors: dict) -> Network | None:
        """None if it vanishes. ``tensors`` holds those that other diagrams of the same sum have made."""
        family, graph, values = self._family, self._graph, self._values
        for leg in values.legs:
            values.learn_size(leg.field.n_components, size)
            if (own := values.size(leg.field.n_components)) != size:
                raise ValueError(f"{leg.field} has {own} component(s), but the model has {size}")
        if (sites := sites_of(family, graph, places)) is None:
            return None
        windows, sign = windows_of(family, graph, places, lambda end: values.array(end, [], arithmetic), arithmetic)
        labels, factors = _leg_labels(family, graph, values, size, arithmetic)
        edges = [
            Edge(n < len(graph.r_lines), (a, b), (sites[a], sites[b]), ends)
            for n, ((a, b), ends) in enumerate(zip(point_lines(graph), labels))
        ]
        owners = [(tuple(range(graph.skeleton.n_external)), sp.S.One)]
        owners += [(vertex.points, family.kinds[vertex.kind].strength) for vertex in graph.skeleton.vertices]
        known = tensors.setdefault(values.fingerprint, {})
        for junction, copy, (nodes, strength) in zip(family.junctions(graph), family.copies(graph), owners):
            key = (junction, strength, tuple(sites[node] for node in nodes))
            tensor = known[key] = known.get(key) or VertexTensor(*key, values, arithmetic)
            axes, shape = (
                tuple(limit[0] for limit in index_limits(copy)),
                tuple(map(len, values.ranges(index_limits(copy)))),
            )
            factors.append(
                Factor(axes, tensor, nodes, shape) if tensor.constant is None else Factor(axes, tensor.constant)
            )
        return Network(tuple(windows), tuple(edges), (Factor((), self._scalar(sign, places, arithmetic)), *factors))

    def __call__(self, times: Mapping, t_f: float | Mapping, positions: Mapping | None, cache: PropagatorCache) -> Any:
        """The integrand where each of the term's ``integration_vars`` has its entry in ``times``.

        The other arguments are those of ``integrate_diagrams``.
        """
        kernels, given = cache._kernels(Doubles()), {value_name(key): float(time) for key, time in times.items()}
        network = self._network(Places(self._family.points(self._graph), t_f, positions), kernels.size, Doubles(), {})
        if network is None:
            return 0.0
        names = [value_name(coordinates(point)[-1]) for point in self._named_points()]
        integrated = [name for name, window in zip(names, network.windows) if window.lower is not None]
        if sorted(given) != sorted(integrated):
            raise ValueError(f"times must have an entry for each of {integrated}; got {sorted(given)}")
        windows = tuple(
            w if w.lower is None else TimeRange(given[name], None) for name, w in zip(names, network.windows)
        )
        estimate = integrate([replace(network, windows=windows)], kernels, Options(_POINT_RTOL))
        warn_unless_within(estimate, _POINT_RTOL, "the integrand")
        return complex(estimate.value) if abs(estimate.value.imag) > estimate.error else float(estimate.value.real)

    def __repr__(self) -> str:
        return f"<DiagramIntegrand over {self.dimension} times>"


def _leg_labels(
    family: Family, graph: Diagram, values: CouplingValues, size: int, arithmetic: Arithmetic
) -> tuple[list[tuple[Hashable, Hashable]], list[Factor]]:
    """A label for each end of each line, and the factors that tie those with no index of their own."""
    factors: list[Factor] = []
    limits = {limit[0]: limit for copy in family.copies(graph) for limit in index_limits(copy)}

    def label(leg: Leg) -> Hashable:
        index = sp.S.Zero if leg.operator.index is None else leg.operator.index
        if index in limits and values.ranges([limits[index]]) == [range(size)]:
            return index
        own = [limit for variable, limit in limits.items() if index.has(variable)]
        component = values.array(index, own, Doubles()).astype(int)
        if component.min() < 0 or component.max() >= size:
            raise ValueError(f"the index {index} is no component of {leg.field}")
        factors.append(
            Factor((*(limit[0] for limit in own), ("leg", len(factors))), arithmetic.array(np.eye(size)[component]))
        )
        return factors[-1].labels[-1]

    return [(label(a), label(b)) for a, b in family.lines(graph)], factors


def vanishes(family: Family, graph: Diagram, values: CouplingValues, symmetries: Symmetries) -> bool:
    """Whether the couplings make a diagram zero for all propagators with those symmetries. Random ones tell."""
    sizes = {values.size(leg.field.n_components) for leg in values.legs}
    if len(sizes) != 1 or None in sizes:
        return False
    size, generator = sizes.pop() or 1, np.random.default_rng(0)
    labels, factors = _leg_labels(family, graph, values, size, Doubles())
    operands = [(factor.value, factor.labels) for factor in factors]
    for n, ends in enumerate(labels):
        response, matrix = n < len(graph.r_lines), generator.uniform(1, 2, (size, size))
        diagonal = np.eye(size) * (1 if symmetries.isotropic(response) else matrix)
        operands.append((diagonal if symmetries.diagonal(response) else matrix, ends))
    strengths = [sp.S.One, *(family.kinds[vertex.kind].strength for vertex in graph.skeleton.vertices)]
    for junction, copy, strength in zip(family.junctions(graph), family.copies(graph), strengths):
        if (junction, strength) not in values.constants:
            values.constants[junction, strength] = VertexTensor(junction, strength, (), values, Doubles()).constant
        tensor = values.constants[junction, strength]
        shape = tuple(map(len, values.ranges(index_limits(copy))))
        operands.append(
            (
                generator.uniform(1, 2, shape) if tensor is None else tensor,
                tuple(limit[0] for limit in index_limits(copy)),
            )
        )
    value, scale = (
        contract_constants([(f(array), axes) for array, axes in operands], (), Doubles()) for f in (np.asarray, np.abs)
    )
    return bool(abs(value) <= 1e-15 * abs(scale))
