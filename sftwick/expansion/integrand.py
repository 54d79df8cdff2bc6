"""A diagram with numbers for its couplings, as a network for the quadrature rules."""

from collections.abc import Hashable, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np
import sympy as sp

from ..algebra.fields import coordinates
from ..algebra.junction import Junction
from ..algebra.notation import is_index
from ..algebra.polynomial import Leg
from ..numeric.arithmetic import Arithmetic, Array, Doubles
from ..numeric.callables import UserFunction
from ..numeric.contraction import contract_constants
from ..numeric.model import as_position
from ..numeric.network import Edge, Factor, Network, Node, Window
from ..numeric.propagators import Site, Tables
from ..topology.classify import point_lines
from ..topology.graph import Diagram
from .couplings import CouplingValues, NotConstant
from .family import Family
from .spatial import position_groups

Place = tuple[Site, float]


def _sums(junction: Junction) -> list:
    return [limit for limit in junction.limits if is_index(limit[0])]


class _VertexTensor:
    """A vertex summed over its images, as an array with an axis for each summed index, at given times."""

    def __init__(
        self,
        junction: Junction,
        strength: sp.Expr,
        sites: Sequence[Site],
        values: CouplingValues,
        arithmetic: Arithmetic,
    ) -> None:
        self._junction, self._strength, self._sites, self._values, self._arithmetic = (
            junction,
            strength,
            sites,
            values,
            arithmetic,
        )
        self._points = junction.places
        self.functions: dict[Hashable, UserFunction] = {}
        self._expr, self._phase_checked = strength * sp.Add(*junction.images), False
        try:
            self.constant = values.array(self._expr, _sums(junction), arithmetic)
        except NotConstant:
            self.constant = None

    def _varying(self, item: sp.Expr, times: Sequence[Array]) -> Array | None:
        for point, site, time in zip(self._points, self._sites, times):
            *space, instant = coordinates(point)
            if item == instant or item in space:
                return (
                    time if item == instant else np.atleast_1d(as_position(site, self._arithmetic))[space.index(item)]
                )
        function = self._values.lookup(item)
        if not callable(function):
            return None
        named = [self._points.index(a) for a in item.args if a in self._points and not isinstance(item, sp.Indexed)]
        at, shape = (
            named or list(range(len(times))),
            tuple(map(self._values.size, self._values.shape(item, self._junction))),
        )
        if id(function) not in self.functions:
            name = f"the coupling {getattr(item, 'base', getattr(item, 'name', item))}"
            self.functions[id(function)] = UserFunction(name, function, shape, self._arithmetic, scalar_too=False)  # type: ignore[arg-type]
        grids = np.broadcast_arrays(*(times[p] for p in at))
        arguments = [
            x for p, grid in zip(at, grids) for x in (as_position(self._sites[p], self._arithmetic), grid.ravel())
        ]
        return self.functions[id(function)](arguments, list(range(1, len(arguments), 2))).reshape(
            grids[0].shape + shape
        )

    def __call__(self, tables: Tables, times: Sequence[Array]) -> Array:
        known: dict[sp.Expr, Array | None] = {}

        def varying(item: sp.Expr) -> Array | None:
            if item not in known:
                known[item] = self._varying(item, times)
            return known[item]

        tensor = self._values.array(self._expr, _sums(self._junction), self._arithmetic, varying)
        if not self._phase_checked and not self._junction.external:
            self._phase_checked = True
            self._values.check_phase(self._junction, self._strength, tensor)
        return tensor.reshape((1,) * (times[0].ndim + len(_sums(self._junction)) - tensor.ndim) + tensor.shape)


class DiagramIntegrand:
    """A diagram with numbers for its couplings and free indices. ``DiagramTerm.build_integrand`` makes one."""

    def __init__(self, family: Family, graph: Diagram, values: CouplingValues) -> None:
        self._family, self._graph, self._values = family, graph, values
        if any(a == b for a, b in point_lines(graph)[: len(graph.r_lines)]):
            raise ValueError(
                "this diagram has an equal-point line R(z, z), whose value is a convention and cannot be integrated; "
                'expand with ito=True, or type the equation into Langevin with calculus="stratonovich"'
            )
        if any(leg.derivative for leg in values.legs):
            raise ValueError("derivatives of fields cannot be integrated here; type the equation into Langevin")
        if (
            len({leg.field for leg in values.legs if not leg.response}) > 1
            or len({leg.field for leg in values.legs if leg.response}) > 1
        ):
            raise ValueError("a PropagatorModel describes one field: make the species its components")
        for leg in values.legs:
            if isinstance(leg.operator.index, sp.Symbol) and not is_index(leg.operator.index):
                values.lookup(leg.operator.index)
        self._scalar(Doubles())

    @property
    def dimension(self) -> int:
        """The number of times that are integrated over."""
        return sum(not is_index(v) for junction in self._family.junctions(self._graph) for v, _, _ in junction.limits)

    def _scalar(self, arithmetic: Arithmetic) -> Array:
        family, graph = self._family, self._graph
        images = sp.Mul(*(len(junction.images) for junction in family.junctions(graph)))
        phase = (-sp.I) ** (len(graph.r_lines) * family.flags.response_phase)
        return self._values.array(family.weight * phase * graph.multiplicity / images, [], arithmetic)

    def _places(self, places: Mapping[sp.Basic, Place]) -> tuple[list[Site], list[Window]] | None:
        """The position and window of each point; None if R would have to join two positions."""
        points, roots = self._family.points(self._graph), position_groups(self._graph)
        limits = {v: ends for copy in self._family.copies(self._graph) for v, *ends in copy.limits}
        instants = [coordinates(point)[-1] for point in points]
        held: dict[int, Site] = {}
        for point, root in zip(points, roots):
            if point in places and held.setdefault(root, places[point][0]) != places[point][0]:
                return None
        everywhere = {site for site, _ in places.values()} or {0.0}
        if len(everywhere) > 1 and set(roots) - set(held):
            raise ValueError(
                "a vertex is tied to no external point by R, so its position would need an integral over space"
            )

        def limit(end: sp.Expr) -> Any:
            if end in instants and end in limits:
                return Node(instants.index(end))
            fixed = {coordinates(point)[-1]: time for point, (_, time) in places.items()}
            return fixed[end] if end in fixed else float(self._values.array(end, [], Doubles()))

        windows = []
        for point, instant in zip(points, instants):
            if point not in places and (instant not in limits or instants.count(instant) > 1):
                raise ValueError(f"the point {point} is neither fixed nor integrated over a time of its own")
            windows.append(
                Window(places[point][1], None) if point in places else Window(*map(limit, limits[instant][::-1]))
            )
        return [held.get(root, min(everywhere)) for root in roots], windows  # type: ignore[type-var]

    def _fixed_points(self) -> list[sp.Basic]:
        variables = [v for copy in self._family.copies(self._graph) for v, _, _ in copy.limits]
        return [point for point in self._family.points(self._graph) if not point.has(*variables)]

    def _network(
        self, places: Mapping[sp.Basic, Place], size: int, arithmetic: Arithmetic, tensors: dict
    ) -> Network | None:
        family, graph, values = self._family, self._graph, self._values
        for leg in values.legs:
            values.learn_size(leg.field.n_components, size)
            if values.size(leg.field.n_components) != size:
                raise ValueError(
                    f"{leg.field} has {values.size(leg.field.n_components)} component(s), but the model has {size}"
                )
        if (found := self._places(places)) is None:
            return None
        sites, windows = found
        labels, factors = _leg_labels(family, graph, values, size, arithmetic)
        edges = [
            Edge(n < len(graph.r_lines), (a, b), (sites[a], sites[b]), ends)
            for n, ((a, b), ends) in enumerate(zip(point_lines(graph), labels))
        ]
        owners = [(tuple(range(graph.skeleton.n_external)), sp.S.One)]
        owners += [(vertex.points, family.kinds[vertex.kind].strength) for vertex in graph.skeleton.vertices]
        for junction, copy, (nodes, strength) in zip(family.junctions(graph), family.copies(graph), owners):
            own = tuple(sites[node] for node in nodes)
            key = (
                junction,
                strength,
                own,
                *((name, id(value)) for name, value in values.couplings.items()),
                *values.indices.items(),
            )
            if key not in tensors:
                tensors[key] = _VertexTensor(junction, strength, own, values, arithmetic)
            axes, tensor = tuple(limit[0] for limit in _sums(copy)), tensors[key]
            shape = tuple(map(len, values.ranges(_sums(copy))))
            factors.append(
                Factor(axes, tensor, nodes, shape) if tensor.constant is None else Factor(axes, tensor.constant)
            )
        windows = [
            Window(*(t if t is None or isinstance(t, Node) or abs(t) == inf else arithmetic.number(t) for t in w))
            for w in windows
        ]
        return Network(tuple(windows), tuple(edges), (Factor((), self._scalar(arithmetic)), *factors))

    def __repr__(self) -> str:
        return f"<DiagramIntegrand over {self.dimension} times>"


def _leg_labels(
    family: Family, graph: Diagram, values: CouplingValues, size: int, arithmetic: Arithmetic
) -> tuple[list[tuple[Hashable, Hashable]], list[Factor]]:
    """A label for each end of each line, and the factors that tie those with no index of their own."""
    factors: list[Factor] = []
    limits = {limit[0]: limit for copy in family.copies(graph) for limit in _sums(copy)}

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


def vanishes(family: Family, graph: Diagram, values: CouplingValues) -> bool:
    """Whether the couplings make a diagram zero for all propagators that the flags allow. Random ones tell."""
    sizes = {values.size(leg.field.n_components) for leg in values.legs}
    if len(sizes) != 1 or None in sizes:
        return False
    size, generator, symmetries = sizes.pop() or 1, np.random.default_rng(0), family.flags.symmetries
    free = {leg.operator.index for leg in family.external.legs if isinstance(leg.operator.index, sp.Symbol)}
    if any(index.name not in values.indices for index in free):
        raise ValueError(
            f"the index {min(i.name for i in free if i.name not in values.indices)} has no value; give it in fixed_indices"
        )
    labels, factors = _leg_labels(family, graph, values, size, Doubles())
    operands = [(factor.value, factor.labels) for factor in factors]
    for n, ends in enumerate(labels):
        response, matrix = n < len(graph.r_lines), generator.uniform(1, 2, (size, size))
        diagonal = np.eye(size) * (1 if symmetries.isotropic(response) else matrix)
        operands.append((diagonal if symmetries.diagonal(response) else matrix, ends))
    strengths = [sp.S.One, *(family.kinds[vertex.kind].strength for vertex in graph.skeleton.vertices)]
    for junction, copy, strength in zip(family.junctions(graph), family.copies(graph), strengths):
        if (junction, strength) not in values.constants:
            values.constants[junction, strength] = _VertexTensor(junction, strength, (), values, Doubles()).constant
        tensor = values.constants[junction, strength]
        shape = tuple(map(len, values.ranges(_sums(copy))))
        operands.append(
            (generator.uniform(1, 2, shape) if tensor is None else tensor, tuple(limit[0] for limit in _sums(copy)))
        )
    value, scale = (
        contract_constants([(f(array), axes) for array, axes in operands], (), Doubles()) for f in (np.asarray, np.abs)
    )
    return bool(abs(value) <= 1e-15 * abs(scale))
