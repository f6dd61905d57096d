"""What it means for rules to conflict.

A conflict is a set of *members*. A vertex stands for its lower bounds, and a left vertex also for its required pairs. A
group stands for both of its bounds. The forbidden pairs and all other upper bounds always apply. The members conflict
if no allocation satisfies them together, which a maximum flow decides.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpcalloc.model.flow import FlowNetwork
from mpcalloc.model.limits import MAX_COUNT, Partition, Scope
from mpcalloc.model.problem import Problem

Members = dict[str, np.ndarray]  # a mask of the vertices or the groups, for each `Limit.owner_kind`


class Shortfall(NamedTuple):
    """How many places the lower bounds lack, and for each partition a mask of the parts that compete for them."""

    places: int
    competing: list[np.ndarray]


def restricted(problem: Problem, partitions: list[Partition], members: Members) -> tuple[list[Partition], np.ndarray]:
    """Keep only the members' rules. Return the bounds that remain after their required pairs, and the open edges."""
    required = problem.mask(problem.required) & members["left"][problem.left]
    remaining = []
    for partition in partitions:
        is_member = members[partition.limit.owner_kind][partition.owner]
        most = partition.most
        if partition.limit.scope is Scope.GROUP:
            most = np.where(is_member, most, MAX_COUNT)
        remaining.append(replace(partition, least=partition.least * is_member, most=most).after(required))
    return remaining, ~required & ~problem.mask(problem.forbidden)


def find_shortfall(partitions: list[Partition], is_open: np.ndarray) -> Shortfall:
    """Meet as much of the lower bounds as the open edges allow. No upper bound may be negative."""
    network = FlowNetwork.of(partitions)
    degree = np.concatenate([*(partition.loads(is_open) for partition in partitions), is_open])
    wanted = np.concatenate([*(partition.least for partition in partitions), np.zeros(len(is_open), int)])
    least = np.minimum(wanted, degree)
    most = np.minimum(np.concatenate([*(partition.most for partition in partitions), is_open]), degree)
    missing, competing = _unmet_flow(network, least, most)
    if (wanted > degree).any():  # such a part is a conflict by itself
        competing = np.arange(len(wanted)) == np.argmax(wanted > degree)
    masks = [competing[network.arcs_of(partition)] for partition in partitions]
    return Shortfall(missing + int((wanted - least).sum()), masks)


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
    room = np.concatenate([most - least, [len(most)], excess.clip(0), (-excess).clip(0)]).astype(np.int32)
    graph = csr_array((room[room > 0], (tail[room > 0], head[room > 0])), shape=(count + 2, count + 2))
    result = csgraph.maximum_flow(graph, supplier, consumer)
    missing = int(excess.clip(0).sum() - result.flow_value)
    if not missing:
        return 0, np.zeros(len(least), bool)

    residual = ((graph - result.flow) > 0).tocsr()
    inner = residual[:count, :count]
    with_supply = int(residual[[supplier], :count].indices.min())
    with_demand = int(residual[:count, [consumer]].nonzero()[0].min())
    downstream = np.isin(nodes, csgraph.breadth_first_order(inner, with_supply, return_predecessors=False))
    upstream = np.isin(nodes, csgraph.breadth_first_order(inner.T, with_demand, return_predecessors=False))
    entering = (least > 0) & downstream[network.head] & ~downstream[network.tail]
    leaving = (least > 0) & upstream[network.tail] & ~upstream[network.head]
    return missing, min(entering, leaving, key=np.count_nonzero)
