"""Split the left vertices by period on the machines, so that none takes two right vertices of one period.

The edges of a left vertex that share a period form a *part*, which may take one pair. Its other edges form one more
part. Each part becomes a left vertex of the network. If a vertex's parts together could exceed its demand, their sum
is bounded as `network` describes: each part is made exactly full, and gets a slack edge to one new right vertex.

The table `edges` must have the columns `left`, `right`, `demand` and `period`, which is -1 for none. The result is the
network's `edges`, and tables `left.bounds` and `right.bounds` with each new vertex's `number`, `least` and `most`.
"""

import numpy as np

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.solve.columns import EdgeColumns
from mpcsim import Block, InputError


def split_left_vertices(job: mpcsim.Job, first_left: int, first_right: int, has_periods: bool) -> dict[str, int]:
    """Number the new vertices from `first_left` and `first_right`, and return where each side's numbers end."""
    edges = job.table("edges")
    if has_periods:
        by_period = mpcsim.Groups(edges, "left", "period", name="id")
        by_period.reduce(None, "count", "size")
        by_period.spread("size")
        by_period.drop()
        job.compute(_forget_periods_that_cannot_bind)

    by_part = mpcsim.Groups(edges, "left", "period", name="id")
    by_part.reduce(None, "count", "degree")
    by_part.reduce("demand", "max", "demand", 1)
    mpcsim.prefix_sum(by_part.keys, None, "number")
    job.compute(_list_parts, first_left)
    by_part.spread("number", "part")
    by_part.drop()
    job.compute(_attach_edges_to_parts)
    parts = mpcsim.balance(job.table("parts"))

    by_left = mpcsim.Groups(job.table("parts"), "left", name="id")
    by_left.reduce("most", "sum", "full", 1)
    by_left.reduce("demand", "max", "demand", 1)
    job.compute(_mark_split_vertices)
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
    edges = block["edges"]
    can_bind = (edges.pop("size") > 1) & (edges["demand"] > 1)
    edges["period"] = np.where(can_bind, edges["period"], -1)


def _list_parts(block: Block, first: int) -> None:
    keys = block["id"]
    keys["number"] = (keys["number"] + first).astype(np.int32)
    keys["most"] = np.where(keys["period"] >= 0, 1, np.minimum(keys["degree"], keys["demand"])).astype(np.int32)
    block["parts"] = keys.select(mpcsim.owned(block, "id"), "left", "number", "most", "demand")


def _attach_edges_to_parts(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows.drop("demand", "period")
    edges.rows["left"] = edges.rows.pop("part")
    edges.cost = edges.cost  # This stores the default of a problem that has no scores.
    edges.limit = np.ones(len(edges), np.int32)
    edges.flow = np.zeros(len(edges), np.int32)
    edges.is_pair = np.ones(len(edges), bool)


def _mark_split_vertices(block: Block) -> None:
    keys = block["id"]
    keys["is_split"] = keys["full"] > keys["demand"]


def _list_sums(block: Block, first: int) -> None:
    """List a right vertex for each split vertex. Its load is the room that the parts leave unused."""
    keys = block["id"]
    keys["number"] = (keys["number"] + first).astype(np.int32)
    keys["sum"] = np.where(keys["is_split"], keys["number"], -1)
    keys["most"] = keys["full"].astype(np.int32)
    keys["least"] = keys["most"] - keys["demand"]
    block["right.bounds"] = keys.select(mpcsim.owned(block, "id") & keys["is_split"], "number", "least", "most")


def _add_slack_edges(block: Block) -> None:
    parts = block.tables.pop("parts")
    is_split = parts["sum"] >= 0
    parts["least"] = np.where(is_split, parts["most"], 0)
    block["left.bounds"] = parts.select(np.ones(len(parts), bool), "number", "least", "most")
    slack = block["added"] = parts.select(is_split)
    slack["left"] = parts["number"][is_split]
    slack["right"] = parts["sum"][is_split]
    slack["limit"] = parts["most"][is_split]
    slack["flow"] = parts["most"][is_split]
    append_rows(block, "edges", "added")
