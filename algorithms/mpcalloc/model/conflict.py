"""What it means for rules to conflict.

A conflict is a set of *members*. A vertex stands for its lower bounds, and a left vertex also for its required pairs. A
group stands for both of its bounds. The forbidden pairs and all other upper bounds always apply. The members conflict
if no allocation satisfies them together. A maximum flow decides that, or else an integer program.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpcalloc.model.flow import FlowNetwork
from mpcalloc.model.integer_program import IntegerProgram
from mpcalloc.model.limits import MAX_UNITS, Partition, Scope
from mpcalloc.model.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FLOW_BITS = 30

Members = dict[str, np.ndarray]  # a mask of the vertices or the groups, for each `Limit.owner_kind`


class Shortfall(NamedTuple):
    """How many places the lower bounds lack, and for each partition a mask of the parts that compete for them."""

    places: int
    competing: list[np.ndarray]


def restricted(problem: Problem, partitions: list[Partition], members: Members) -> IntegerProgram:
    """Return the program that has only the members' rules."""
    required = problem.mask(problem.required) & members["left"][problem.left]
    own = []
    for partition in partitions:
        is_member = members[partition.limit.owner_kind][partition.owner]
        most = partition.most
        if partition.limit.scope is Scope.GROUP:
            most = np.where(is_member, most, MAX_UNITS)
        own.append(replace(partition, least=partition.least * is_member, most=most))
    units = problem.most_units()
    return IntegerProgram(own, units * required, units * ~problem.mask(problem.forbidden))


def cannot_hold(program: IntegerProgram, seconds: float) -> bool:
    """Return whether a program is proven to have no allocation, within this time if it takes a search."""
    required = program.lower > 0
    if any((partition.after(required).most < 0).any() for partition in program.partitions):
        return True
    if find_shortfall(program).places:
        return True
    if all(partition.limit.keeps_a_flow for partition in program.partitions):
        return False
    return program.maximise(np.zeros(len(required), int), seconds).is_infeasible


def find_shortfall(program: IntegerProgram) -> Shortfall:
    """Meet as much of the lower bounds as a flow can, with no regard for what a flow cannot express.

    The required pairs must exceed no upper bound.
    """
    required = program.lower > 0
    relaxed = [_as_flow(partition).after(required) for partition in program.partitions]
    partitions = [partition for partition in relaxed if not partition.limit.crosses]
    network = FlowNetwork.of(partitions)
    room = program.upper - program.lower
    degree = np.concatenate([*(partition.loads_with(room) for partition in partitions), room])
    wanted = np.concatenate([*(partition.least for partition in partitions), np.zeros(len(room), int)])
    least = np.minimum(wanted, degree)
    most = np.minimum(np.concatenate([*(partition.most for partition in partitions), room]), degree)
    missing, competing = _unmet_flow(network, least, most)
    if (wanted > degree).any():  # such a part is a conflict by itself
        competing = np.arange(len(wanted)) == np.argmax(wanted > degree)
    masks = [np.zeros(len(p), bool) if p.limit.crosses else competing[network.arcs_of(p)] for p in relaxed]
    return Shortfall(missing + int((wanted - least).sum()), masks)


def _as_flow(partition: Partition) -> Partition:
    if partition.uses is not None:
        return replace(partition, uses=None, most=np.full(len(partition), MAX_UNITS))
    return replace(partition, least=partition.certain_least)


def _maximum_flow(graph: "csr_array", source: int, sink: int) -> "csr_array":
    """Return the residual capacities after a maximum flow.

    SciPy counts in 32 bits, so larger capacities are taken in steps, with their leading bits first.
    """
    from scipy.sparse import csgraph

    most_flow = int(graph[[source], :].sum())
    while True:
        shift = max(0, most_flow.bit_length() - _FLOW_BITS)
        coarse = graph.copy()
        coarse.data = np.minimum(graph.data >> shift, 2**_FLOW_BITS - 1)
        flow = csgraph.maximum_flow(coarse.astype(np.int32), source, sink).flow
        graph = (graph - flow.astype(np.int64) * 2**shift).tocsr()
        if not shift:
            return graph
        most_flow = min(most_flow // 2, (graph.nnz + 1) << shift)


def _unmet_flow(network: FlowNetwork, least: np.ndarray, most: np.ndarray) -> tuple[int, np.ndarray]:
    """Seek a circulation within these bounds. Return what it lacks, and the arcs whose lower bounds cross a small cut.

    This is the usual reduction: an arc's lower bound becomes a supply at its head and a demand at its tail.
    """
    from scipy.sparse import csgraph, csr_array

    count = network.sink + 1
    nodes = np.arange(count)
    excess = (np.bincount(network.head, least, count) - np.bincount(network.tail, least, count)).astype(np.int64)
    supplier, consumer = count, count + 1
    tail = np.concatenate([network.tail, [network.sink], np.full(count, supplier), nodes])
    head = np.concatenate([network.head, [network.source], nodes, np.full(count, consumer)])
    room = np.concatenate([most - least, [MAX_UNITS], excess.clip(0), (-excess).clip(0)]).astype(np.int64)
    graph = csr_array((room[room > 0], (tail[room > 0], head[room > 0])), shape=(count + 2, count + 2))
    remaining = _maximum_flow(graph, supplier, consumer)
    missing = int(remaining[[supplier], :].sum())
    if not missing:
        return 0, np.zeros(len(least), bool)

    residual = (remaining > 0).tocsr()
    inner = residual[:count, :count]
    with_supply = int(residual[[supplier], :count].indices.min())
    with_demand = int(residual[:count, [consumer]].nonzero()[0].min())
    downstream = np.isin(nodes, csgraph.breadth_first_order(inner, with_supply, return_predecessors=False))
    upstream = np.isin(nodes, csgraph.breadth_first_order(inner.T, with_demand, return_predecessors=False))
    entering = (least > 0) & downstream[network.head] & ~downstream[network.tail]
    leaving = (least > 0) & upstream[network.tail] & ~upstream[network.head]
    return missing, min(entering, leaving, key=np.count_nonzero)
