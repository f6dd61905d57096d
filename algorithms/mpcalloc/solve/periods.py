"""Split the left vertices by period on the machines, so that none takes two right vertices of one period.

The edges of a left vertex that share a period form a *part*, which may take one pair for each client. Its other edges
form one more part. Each part becomes a left vertex of the network. If the vertex's own bounds could bind, the sum of
its parts is bounded as `network` describes: each part is made exactly full, and gets a slack edge to one new right
vertex.

The table `edges` must have the columns `left`, `right`, `limit`, `demand` and `least`. It may have `period`, which is
-1 for none, and `supply`. The result is the network's `edges`, and tables `left.bounds` and `right.bounds` with each
new vertex's `number`, `least` and `most`.
"""

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.solve.columns import EdgeColumns
from mpcsim import Block, InputError


class MinimumOutOfReach(Exception):
    """A left vertex has too few edges for its minimum. The argument is its number."""


def split_left_vertices(job: mpcsim.Job, first_left: int, first_right: int, has_periods: bool) -> dict[str, int]:
    """Number the new vertices from `first_left` and `first_right`, and return where each side's numbers end.

    Raises `MinimumOutOfReach` if the parts of some vertex cannot meet its minimum.
    """
    edges = job.table("edges")
    if has_periods:
        by_period = mpcsim.Groups(edges, "left", "period", name="id")
        by_period.reduce("limit", "sum", "offered", 1)
        by_period.spread("offered")
        by_period.drop()
    job.compute(_forget_periods_that_cannot_bind)

    by_part = mpcsim.Groups(edges, "left", "period", name="id")
    by_part.reduce("limit", "sum", "offered", 1)
    by_part.reduce("own bounds", "max", "own bounds", 3)
    mpcsim.prefix_sum(by_part.keys, None, "number")
    job.compute(_list_parts, first_left)
    by_part.spread("number", "part")
    by_part.drop()
    job.compute(_attach_edges_to_parts)
    parts = mpcsim.balance(job.table("parts"))

    by_left = mpcsim.Groups(job.table("parts"), "left", name="id")
    by_left.reduce("most", "sum", "full", 1)
    by_left.reduce(None, "count", "parts")
    by_left.reduce("own bounds", "max", "own bounds", 2)
    if (short := mpcsim.total(job, _mark_split_vertices, op="max")) >= 0:
        raise MinimumOutOfReach(short)
    mpcsim.prefix_sum(by_left.keys, "is_split", "number")
    job.compute(_list_sums, first_right)
    by_left.spread("sum")
    by_left.drop()
    job.compute(_add_slack_edges)
    sums = int(mpcsim.aggregate(job.table("right.bounds"), op="count"))
    counts = {"left": first_left + parts, "right": first_right + sums}
    if max(counts.values()) > MAX_COUNT:
        raise InputError(f"with its rules, this problem has more than the limit of {MAX_COUNT:,} vertices on a side")
    return counts


def append_rows(block: Block, table: str, source: str) -> None:
    """Move the rows of the table `source` to another. They get 0 in the columns that they lack."""
    rows = block[table]
    added = block.tables.pop(source)
    for name, column in rows.items():
        if name not in added:
            added[name] = np.zeros(len(added), column.dtype)
    block[table] = mpcsim.stacked(rows, added)


def _forget_periods_that_cannot_bind(block: Block) -> None:
    """Set `period` to -1 on the edges where a clash cannot restrict the left vertex.

    This also gathers that vertex's least load, demand and supply in the column `own bounds`.
    """
    edges = block["edges"]
    supply = edges["supply"] if "supply" in edges else np.ones_like(edges["limit"])
    if "period" in edges:
        can_bind = (edges.pop("offered") > supply) & (edges["demand"] > supply)
        edges["period"] = np.where(can_bind, edges["period"], -1)
    else:
        edges["period"] = np.full(len(edges), -1, np.int32)
    edges["own bounds"] = np.column_stack([edges.pop("least"), edges.pop("demand"), supply])


def _list_parts(block: Block, first: int) -> None:
    keys = block["id"]
    least, demand, supply = keys["own bounds"].T
    keys["number"] = (keys["number"] + first).astype(np.int32)
    keys["most"] = np.minimum(keys["offered"], np.where(keys["period"] >= 0, supply, demand)).astype(demand.dtype)
    keys["own bounds"] = np.column_stack([least, demand])
    block["parts"] = keys.select(mpcsim.owned(block, "id"), "left", "number", "most", "own bounds")


def _attach_edges_to_parts(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows.drop("own bounds", "period")
    edges.rows["left"] = edges.rows.pop("part")
    edges.cost = edges.cost  # This stores the default of a problem that has no scores.
    edges.flow = np.zeros_like(edges.limit)
    edges.is_pair = np.ones(len(edges), bool)


def _mark_split_vertices(block: Block) -> np.ndarray:
    """Return, for each machine, a vertex that cannot meet its minimum, or -1."""
    keys = block["id"]
    least, demand = keys["own bounds"].T
    keys["is_split"] = (keys["parts"] > 1) & ((keys["full"] > demand) | (least > 0))
    short = np.full(block.count, -1)
    rows = np.flatnonzero(least > np.minimum(keys["full"], demand))
    short[keys.owners_at(rows)] = keys["left"][rows]
    return short


def _list_sums(block: Block, first: int) -> None:
    """List a right vertex for each split vertex. Its load is the room that the parts leave unused."""
    keys = block["id"]
    least, demand = keys["own bounds"].T
    keys["number"] = (keys["number"] + first).astype(np.int32)
    keys["sum"] = np.where(keys["is_split"], keys["number"], -1)
    keys["most"] = (keys["full"] - least).astype(demand.dtype)
    keys["least"] = np.maximum(keys["full"] - demand, 0).astype(demand.dtype)
    block["right.bounds"] = keys.select(mpcsim.owned(block, "id") & keys["is_split"], "number", "least", "most")


def _add_slack_edges(block: Block) -> None:
    parts = block.tables.pop("parts")
    is_split = parts["sum"] >= 0
    parts["least"] = np.where(is_split, parts["most"], parts["own bounds"][:, 0])
    block["left.bounds"] = parts.select(np.ones(len(parts), bool), "number", "least", "most")
    slack = block["added"] = parts.select(is_split)
    slack["left"] = parts["number"][is_split]
    slack["right"] = parts["sum"][is_split]
    slack["limit"] = parts["most"][is_split]
    slack["flow"] = parts["most"][is_split]
    append_rows(block, "edges", "added")
