"""Networks compiled to one program for each ``Epochs``, so that all diagrams share nodes, propagators and products."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ...aliases import Array, Scalar
from ..grids.kernels import PropagatorTables, SitePair
from .contraction import CONSTANT_DEPTH, Contraction, Operand
from .network import Edge, Label, Network
from .program import LoadCoupling, LoadPropagator, Program, WhichTime
from .sectors import Epochs, Instant, sectors


def lines_needed(networks: Sequence[Network]) -> list[SitePair | None]:
    """The arguments of ``PropagatorTables.line`` that the networks use. Either end of a C may be the later one."""
    lines: list[SitePair | None] = []
    for network in networks:
        for edge in network.edges:
            lines += [None] if edge.response else [edge.sites, edge.sites[::-1]]
    return list(dict.fromkeys(lines))


def _constant_matrix(edge: Edge, tables: PropagatorTables) -> Array | None:
    """The matrix that the propagator is a multiple of, whichever end is later; None if there is none."""
    if edge.response:
        return tables.line(None).matrix
    x, y = edge.sites
    forward = tables.line((x, y)).matrix
    if forward is None:
        return None
    backward = tables.line((y, x)).matrix
    return forward if backward is not None and np.array_equal(backward.T, forward) else None


def _label_sizes(network: Network, components: int) -> dict[Label, int]:
    sizes = {label: components for edge in network.edges for label in edge.labels}
    for factor in network.factors:
        sizes.update(zip(factor.labels, factor.array.shape))
    for varying in network.varying_factors:
        sizes.update(zip(varying.labels, varying.shape))
    return sizes


def _constant_operands(
    network: Network, matrices: dict[Edge, Array | None], contraction: Contraction, one: Operand
) -> list[Operand]:
    """What is the same in all sectors, multiplied as far as it pays: the constant factors and the edges' matrices."""
    operands = [one, *(Operand(factor.array, factor.labels) for factor in network.factors)]
    awaited: list[tuple[Label, ...]] = []
    for edge in network.edges:
        if matrices[edge] is None:
            awaited.append(edge.labels)
        else:
            operands.append(Operand(matrices[edge], edge.labels))
    awaited += [varying.labels for varying in network.varying_factors]
    operands += map(Operand.awaited, awaited)
    contraction.fold_constants(operands, may_enlarge=not any(awaited))
    return [operand for operand in operands if operand.depth == CONSTANT_DEPTH]


def _sector_operands(
    network: Network,
    instants: Sequence[Instant],
    matrices: dict[Edge, Array | None],
    tables: PropagatorTables,
    program: Program,
) -> list[Operand]:
    """The propagators and varying factors of one sector, loaded by the program."""
    times = [WhichTime(instant.epoch, instant.depth) for instant in instants]
    constants, loaded = [], []
    for edge in network.edges:
        (later, earlier), sites, labels = edge.points, edge.sites, edge.labels
        if instants[later] < instants[earlier]:
            # A table holds only t >= s, and C_ab(x, t; y, s) = C_ba(y, s; x, t).
            later, earlier = earlier, later
            sites, labels = sites[::-1], labels[::-1]
        line = None if edge.response else sites
        matrix = tables.line(line).matrix
        number = program.emit(LoadPropagator(line, times[later], times[earlier]))
        depth = max(times[later].depth, times[earlier].depth)
        loaded.append(Operand(number, labels if matrix is None else (), depth))
        if matrix is not None and matrices[edge] is None:
            constants.append(Operand(matrix, labels))
    for varying in network.varying_factors:
        own_times = tuple(times[point] for point in varying.points)
        number = program.emit(LoadCoupling(varying.function, own_times))
        loaded.append(Operand(number, varying.labels, max(time.depth for time in own_times)))
    # In the order of their instructions, so that different diagrams come to the same products.
    return constants + sorted(loaded, key=lambda operand: operand.value)


def compile_networks(
    networks: Sequence[Network], fixed_times: Sequence[Scalar], tables: PropagatorTables
) -> list[Program]:
    """The sum of the networks over all their sectors. The fixed times rise from the start."""
    arithmetic = tables.kernels.arithmetic
    one = Operand(arithmetic.array(1), ())
    programs: dict[Epochs, Program] = {}
    for network in networks:
        contraction = Contraction(_label_sizes(network, tables.kernels.size), arithmetic)
        matrices = {edge: _constant_matrix(edge, tables) for edge in network.edges}
        constants = _constant_operands(network, matrices, contraction, one)
        if not all(operand.value.any() for operand in constants):
            continue
        coefficient = prod(operand.value[()] for operand in constants if not operand.labels)
        tensors = [operand for operand in constants if operand.labels]
        for epochs, instants in sectors(network, fixed_times):
            if epochs not in programs:
                programs[epochs] = Program(epochs)
            program = programs[epochs]
            operands = tensors + _sector_operands(network, instants, matrices, tables, program)
            program.terms[contraction.integrate(operands or [one], program)] += coefficient
    return list(programs.values())
