"""For input that no one process holds: number the ids in rounds, and put them back on the answer.

left.names, right.names   name    each side's distinct ids, balanced; a vertex's number is its position
"""

from typing import Any

import numpy as np

import mpcsim
from mpcalloc.read.shards import SPELT
from mpcalloc.solve.columns import Edges
from mpcalloc.solve.graph import MAX_COUNT, Graph, count_holders, degrees
from mpcsim import Block, InputError


def number_ids(edges: mpcsim.Table, side: str, has_spellings: bool) -> int:
    """Replace a column of ids by their numbers. Returns how many there are. An id is spelt as it is first."""
    job = edges.job
    groups = mpcsim.Groups(edges, side, name="id")
    if has_spellings:
        groups.reduce(side + SPELT, _first, "name" + SPELT)
        edges.drop(side + SPELT)
    mpcsim.prefix_sum(groups.keys, None, "number")
    job.compute(_list_names, side)
    groups.spread("number", side)
    groups.drop()
    count = mpcsim.balance(job.table(f"{side}.names"))
    if count > MAX_COUNT:
        raise InputError(f"there are {count:,} {side} vertices, past the limit of {MAX_COUNT:,} on a side")
    return count


def _first(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a


def keep_unknown(table: mpcsim.Table, names: mpcsim.Table) -> None:
    """Keep the rows whose `name` is none of these."""
    mpcsim.search(table, "name", names, "name", exact=True)
    table.job.compute(_drop_found, table.name)


def _drop_found(block: Block, name: str) -> None:
    rows = block[name]
    block[name] = rows.select(~rows.pop("found"), *rows)


def _list_names(block: Block, side: str) -> None:
    ids = block["id"]
    ids["number"] = ids["number"].astype(np.int32)
    names = block[f"{side}.names"] = ids.select(mpcsim.owned(block, "id"), side, *{"name" + SPELT}.intersection(ids))
    names["name"] = names.pop(side)


def look_up(job: mpcsim.Job, side: str, capacities: mpcsim.Table) -> tuple[int, int]:
    """Give a side's names the amount `given`. Returns how many are found, and the number of one that is not."""
    names = job.table(f"{side}.names")
    mpcsim.search(names, "name", capacities, "name", exact=True, given="given")
    mpcsim.prefix_sum(names, None, "number")
    return mpcsim.aggregate(names, "found"), mpcsim.total(job, _first_missing, names.name, op="min")


def _first_missing(block: Block, table: str) -> np.ndarray:
    names = block[table]
    first = np.full(block.count, MAX_COUNT)
    np.minimum.at(first, names.owners(), np.where(names["found"], MAX_COUNT, names["number"]))
    return first


def settle_amounts(block: Block, side: str, default: int) -> None:
    names = block[f"{side}.names"]
    names.drop("number")
    given = np.where(names.pop("found"), names.pop("given"), default) if "given" in names else default
    names["given"] = np.full(len(names), given, np.int64)


def fetch_amounts(counts: dict[str, int], plan: Any, column: str) -> None:
    plan.fetch(plan.name, plan.job.table(f"{plan.name}.names"), "given", counts[plan.name])
    plan.job.compute(_clamp, plan.name, column)


def _clamp(block: Block, side: str, column: str) -> None:
    block[side][column] = np.minimum(block[side].pop("given"), MAX_COUNT).astype(np.int32)


def name_vertices(graph: Graph, widths: dict[str, int], has_spellings: bool) -> None:
    """Give the vertices their `name`, and list `loads` and `unassigned`."""
    job = graph.job
    with job.stage("answer"):
        graph.by_right.fetch("right", job.table("right.names"), "given", graph.rights)
        for side, count in ((graph.by_left, graph.lefts), (graph.by_right, graph.rights)):
            if has_spellings:
                job.compute(_use_spellings, f"{side.name}.names")
            side.fetch(side.name, job.table(f"{side.name}.names"), "name", count, widths[side.name])
            job.table(f"{side.name}.names").drop()
        job.compute(_count_use, graph.fractional)
        graph.by_right.reduce_slots("holders", "sum", "load")
        graph.by_left.merge_column("used", "max")
        job.compute(_list_use)


def _use_spellings(block: Block, names: str) -> None:
    block[names]["name"] = block[names].pop("name" + SPELT)


def _count_use(block: Block, fractional: bool) -> None:
    left = block["left"]
    edges = block["edges"]
    slots = block["right.slots"]
    if fractional or "mate" not in left:
        share = edges["x"] if fractional else Edges(block).flow
        slots["holders"] = np.bincount(edges["right.slot"], share, len(slots)).astype(float if fractional else int)
        left["used"] = np.bincount(np.repeat(np.arange(len(left)), degrees(block)), share, len(left)) > 0
    else:
        count_holders(block)
        left["used"] = left["mate"] >= 0


def _list_use(block: Block) -> None:
    left = block["left"]
    right = block["right"]
    block["unassigned"] = left.select(~left.pop("used") & mpcsim.owned(block, "left"), "name")
    block["loads"] = right.select(mpcsim.owned(block, "right"), "name", "load", "given")
    if "proof" in right:
        block["prices"] = right.select(mpcsim.owned(block, "right"), "name", "proof", "given")
    right.drop("load", "given")
