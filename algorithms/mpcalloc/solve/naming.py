"""Number the ids of a sharded input in rounds, and put them back on the vertices at the end.

The tables `left.names` and `right.names` hold each side's distinct ids in the column `name`, spread evenly over the
machines. A vertex's number is its position in that table.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import mpcsim
from mpcalloc.model.limits import MAX_COUNT
from mpcalloc.read.grid import numpy
from mpcalloc.read.id_words import to_words
from mpcalloc.read.ids import composed, take
from mpcalloc.read.shards import SPELT
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.graph import PlacedGraph, Route
from mpcalloc.solve.mates import count_holders
from mpcsim import Block, InputError


def number_ids(edges: mpcsim.Table, side: str, has_spellings: bool) -> int:
    """Replace a column of ids by their numbers, and return how many there are. An id keeps its first spelling."""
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


def load_known(job: mpcsim.Job, side: str, names: pa.Array, width: int, **columns: np.ndarray) -> mpcsim.Table:
    """Load a row for each of these ids that has an edge, with its `number` and its amount `given`."""
    names = composed(names)
    fitting = np.flatnonzero(numpy(pc.binary_length(names)) <= 8 * width)
    words = to_words(take(names, fitting), width)
    table = job.load("known", name=words, **{name: values[fitting] for name, values in columns.items()})
    known = job.table(f"{side}.names")
    mpcsim.prefix_sum(known, None, "number")
    mpcsim.search(table, "name", known, "name", exact=True, number="number", given="given")
    known.drop("number")
    job.compute(_keep_found, table.name)
    return table


def _keep_found(block: Block, name: str) -> None:
    rows = block[name]
    rows.drop("name")
    rows["number"] = rows["number"].astype(np.int32)
    block[name] = rows.select(rows.pop("found"), *rows)


def keep_unknown(table: mpcsim.Table, names: mpcsim.Table) -> None:
    """Keep only the rows of a table whose `name` is not among `names`."""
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
    """Copy the amount `given` to a side's names. Return how many were found, and the number of one that was not."""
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
    """Give the default amount to the names for which `look_up` found none."""
    names = block[f"{side}.names"]
    names.drop("number")
    given = np.where(names.pop("found"), names.pop("given"), default) if "given" in names else default
    names["given"] = np.full(len(names), given, np.int64)


def fetch_amounts(counts: dict[str, int], plan: Route, column: str) -> None:
    """Bring the names' amounts to their vertices, as this column."""
    plan.fetch(plan.name, plan.job.table(f"{plan.name}.names"), "given", counts[plan.name])
    plan.job.compute(_clamp, plan.name, column)


def _clamp(block: Block, side: str, column: str) -> None:
    block[side][column] = np.minimum(block[side].pop("given"), MAX_COUNT).astype(np.int32)


def name_vertices(graph: PlacedGraph, widths: dict[str, int], has_spellings: bool, fractional: bool) -> None:
    """Give the vertices their `name`, and write the tables `loads`, `unassigned`, `short` and any `prices`."""
    job = graph.job
    with job.stage("answer"):
        graph.by_right.fetch("right", job.table("right.names"), "given", graph.rights)
        for side, count in ((graph.by_left, graph.lefts), (graph.by_right, graph.rights)):
            if has_spellings:
                job.compute(_use_spellings, f"{side.name}.names")
            side.fetch(side.name, job.table(f"{side.name}.names"), "name", count, widths[side.name])
            job.table(f"{side.name}.names").drop()
        job.compute(_count_use, fractional)
        graph.by_right.reduce_slots("holders", "sum", "load")
        graph.by_left.merge_column("received", "sum")
        job.compute(_list_use, fractional)


def _use_spellings(block: Block, names: str) -> None:
    block[names]["name"] = block[names].pop("name" + SPELT)


def _count_use(block: Block, fractional: bool) -> None:
    """Write each slot's `holders`, and what each left vertex has `received` on this machine."""
    lefts = LeftColumns(block)
    edges = EdgeColumns(block)
    slots = SlotColumns(block)
    if fractional or not lefts.has(LeftColumns.mate):
        share = edges.fraction if fractional else edges.flow
        slots.holders = np.bincount(edges.slot, share, len(slots)).astype(float if fractional else int)
        owner = np.repeat(np.arange(len(lefts)), lefts.degrees)
        lefts.rows["received"] = np.bincount(owner, share, len(lefts)).astype(float)
    else:
        count_holders(block)
        lefts.rows["received"] = (lefts.mate >= 0).astype(float)


def _list_use(block: Block, fractional: bool) -> None:
    lefts = LeftColumns(block)
    rights = RightColumns(block)
    received = lefts.rows.pop("received")
    block["unassigned"] = lefts.rows.select((received == 0) & lefts.owned, "name")
    if lefts.has(LeftColumns.most):
        wanted = lefts.most * (lefts.rows["supply"].astype(float) if "supply" in lefts.rows else 1.0)
        rows = np.flatnonzero((received > 0) & (received < wanted * (1 - 1e-9 * fractional)) & lefts.owned)
        block["short"] = lefts.rows.select(rows, "name")
        block["short"]["received"] = received[rows]
        block["short"]["demand"] = wanted[rows]
    block["loads"] = rights.rows.select(rights.owned, "name", "load", "given")
    if rights.has(RightColumns.proof):
        block["prices"] = rights.rows.select(rights.owned, "name", "proof", "given")
    rights.rows.drop("load", "given")
