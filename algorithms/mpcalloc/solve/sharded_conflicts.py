"""Find the part of a sharded input in which its rules conflict, so that the driver needs only those edges.

The machines prove that the rules cannot hold, and their proof names the lower bounds that it relies on. The owners of
those bounds are the *suspects*. An edge that touches no suspect cannot help to meet their bounds, so it is left out.
`conflicts` then shrinks the suspects to a witness, on the driver.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.model.conflict import Members, find_shortfall
from mpcalloc.model.integer_program import IntegerProgram
from mpcalloc.model.limits import Scope
from mpcalloc.model.problem import Problem
from mpcalloc.read import ids
from mpcalloc.read.id_words import to_ids
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns
from mpcalloc.solve.conflicts import Conflict, members_among, no_members
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import collect_prices
from mpcalloc.solve.network import Network
from mpcalloc.solve.sharded_rules import RuledShardPlacement, unpack_ends
from mpcsim import Block

MOST_EDGES = 5 * 10**6  # that the driver collects; it could not shrink a witness with more in reasonable time


class Suspects(NamedTuple):
    lefts: np.ndarray  # the numbers of left vertices in the input
    others: Members  # masks of the right vertices and of the groups


def by_counting(network: Network) -> Suspects:
    """Return the suspects of a right side that fails even if the left vertices have no limits."""
    upper = np.zeros(len(network.problem.left), np.int64)
    upper[network.open_edges] = network.limit[: len(network.open_edges)]
    competing = find_shortfall(IntegerProgram(network.partitions, np.zeros_like(upper), upper)).competing
    return Suspects(np.empty(0, np.int64), members_among(network.problem, network.partitions, competing))


def one_left_vertex(network: Network, number: int) -> Suspects:
    return Suspects(np.array([number]), no_members(network.problem))


def by_prices(network: Network, graph: PlacedGraph, has_left_minimums: bool) -> Suspects:
    """Return the suspects in the proof that `meet_minimums` left. It gives the lower bounds a negative price."""
    prices = network.translated(collect_prices(graph, "size_price"))
    masks = []
    for place, partition in enumerate(network.partitions):
        price = prices[place].numerators if place in prices else np.zeros(len(partition))
        masks.append(price != 0 if partition.limit.scope is Scope.GROUP else price < 0)
    lefts = _left_suspects(graph) if has_left_minimums else np.empty(0, np.int64)
    return Suspects(lefts, members_among(network.problem, network.partitions, masks))


def _left_suspects(graph: PlacedGraph) -> np.ndarray:
    job = graph.job
    graph.by_right.spread_slots("size_price")
    job.compute(_mark_edges_of_priced_minimums)
    graph.by_left.reduce("marked", "max", "marked", 1)
    job.compute(_list_marked_lefts)
    mpcsim.distinct(job.table("listed"), "left")
    return job.table("listed").collect("left")["left"]


def conflict_of(shards: RuledShardPlacement, suspects: Suspects) -> Conflict:
    """Collect the suspects' edges, and return them as an excerpt that has the same conflict."""
    job = shards.plain.job
    others = _with_related_groups(shards.problem, suspects.others)
    rights = np.flatnonzero(_rights_that_need_edges(shards.problem, others))
    with job.stage("conflict"):
        job.compute(_keep_pairs)
        for side, numbers in (("left", suspects.lefts), ("right", rights)):
            listed = job.load("listed", number=numbers.astype(np.int32))
            mpcsim.search(job.table("edges"), side, listed, "number", exact=True)
            job.compute(_mark_found_edges)
        left_ids = _left_ids(shards, suspects.lefts)
        if mpcsim.aggregate(job.table("edges"), "marked") > MOST_EDGES:
            return Conflict(shards.problem, others, left_ids, is_complete=False)
        job.compute(_list_marked_edges)
        ends = job.table("listed").collect("ends")["ends"]
        numbers, left = np.unique(ends >> 32, return_inverse=True)
        pairs = ids.take(_left_ids(shards, numbers), left), ends & 2**32 - 1
        return Conflict(shards.excerpt(pairs), others, left_ids)


def _with_related_groups(problem: Problem, members: Members) -> Members:
    """Add the groups that have no minimum, and those that contain a suspect. Their upper bounds may take part."""
    members = dict(members)
    for limit in problem.limits:
        if limit.groups is not None:
            is_related = np.isin(np.arange(len(limit.groups.names)), limit.groups.of[members["right"]])
            members[limit.owner_kind] = members[limit.owner_kind] | is_related | (limit.least == 0)
    return members


def _rights_that_need_edges(problem: Problem, members: Members) -> np.ndarray:
    needed = members["right"].copy()
    for limit in problem.limits:
        if limit.groups is not None:
            needed |= np.append(members[limit.owner_kind] & (limit.least > 0), False)[limit.groups.of]
    return needed


def _left_ids(shards: RuledShardPlacement, numbers: np.ndarray) -> pa.Array:
    job = shards.plain.job
    if not len(numbers):
        return shards.rights[:0]
    names = job.table("left.names")
    listed = job.load("listed", number=numbers.astype(np.int64))
    mpcsim.prefix_sum(names, None, "number")
    mpcsim.search(listed, "number", names, "number", exact=True, name="name")
    names.drop("number")
    return to_ids(listed.collect("name")["name"])


# The rest runs on the machines.


def _mark_edges_of_priced_minimums(block: Block) -> None:
    """Mark the edges of the left vertices whose minimums take part in the conflict.

    A left vertex that is split by period has its minimum at the far end of its slack edges, negated.
    """
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    is_priced_slack = ~edges.is_pair & (SlotColumns(block).rows.pop("size_price")[edges.slot] > 0)
    edges.rows["marked"] = (np.repeat(lefts.size_price < 0, lefts.degrees) | is_priced_slack).astype(np.int8)


def _list_marked_lefts(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.rows.drop("marked")
    is_marked = np.repeat(lefts.rows.pop("marked") > 0, lefts.degrees)
    listed = block["listed"] = edges.rows.select(is_marked & edges.is_pair, "ends")
    listed["left"] = listed.pop("ends") >> 32


def _keep_pairs(block: Block) -> None:
    """Reduce the table `edges` to the input's own edges, and free every table but that and the left ids."""
    edges = EdgeColumns(block)
    pairs = edges.rows.select(edges.is_pair, *(name for name in ("ends", "cost", "matched") if name in edges.rows))
    block.drop(*(name for name in block.tables if name not in ("left.names", "left.lone")))
    pairs["marked"] = np.zeros(len(pairs), bool)
    block["edges"] = pairs
    unpack_ends(block)


def _mark_found_edges(block: Block) -> None:
    edges = block["edges"]
    edges["marked"] = edges["marked"] | edges.pop("found")


def _list_marked_edges(block: Block) -> None:
    edges = block["edges"]
    block["listed"] = edges.select(edges.pop("marked"), "ends")
