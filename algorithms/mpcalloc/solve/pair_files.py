"""Match the rows of large files of pairs with the edges, on the machines. `read.pair_files` describes those files."""

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.model.problem import pair_keys
from mpcalloc.model.vertices import SIDES
from mpcalloc.read.id_words import to_ids
from mpcalloc.solve.columns import EARLIER, FORBIDDEN, EdgeColumns
from mpcsim import Block

_ROLES = {"forbid": FORBIDDEN, "previous": EARLIER}
_UNKNOWN = -1  # in place of the `ends` of a row with an id that no edge has


def match(listed: mpcsim.Table, edges: mpcsim.Table) -> pa.Table:
    """Record in the edges' `matched` which of them a table lists. Free the table, and return its unmatched rows.

    The table is named after its flag, and has the ids `left` and `right`. The edges must have their `ends`.
    """
    job = listed.job
    for side in SIDES:
        names = job.table(f"{side}.names")
        mpcsim.prefix_sum(names, None, "number")
        mpcsim.search(listed, side, names, "name", exact=True, number="number")
        names.drop("number")
        job.compute(_keep_number, listed.name, side)
    job.compute(_join_numbers, listed.name)
    mpcsim.search(edges, "ends", listed, "ends", exact=True)
    job.compute(_mark_found_edges, _ROLES[listed.name])
    if listed.name == "previous":  # An earlier pair that is no edge has to be reported, but a forbidden one need not.
        mpcsim.search(listed, "ends", edges, "ends", exact=True)
    job.compute(_keep_unmatched, listed.name)
    unmatched = listed.collect()
    listed.drop()
    return pa.table({side: to_ids(unmatched[side]) for side in SIDES})


def count_earlier(job: mpcsim.Job) -> int:
    """Return how many edges were matched with an earlier pair."""
    return int(mpcsim.total(job, _count_earlier))


def _keep_number(block: Block, table: str, side: str) -> None:
    rows = block[table]
    rows[f"{side}.number"] = np.where(rows.pop("found"), rows.pop("number"), _UNKNOWN)


def _join_numbers(block: Block, table: str) -> None:
    rows = block[table]
    left = rows.pop("left.number")
    right = rows.pop("right.number")
    rows["found"] = (left != _UNKNOWN) & (right != _UNKNOWN)
    rows["ends"] = np.where(rows["found"], pair_keys(left, right), _UNKNOWN)


def _mark_found_edges(block: Block, role: int) -> None:
    edges = EdgeColumns(block)
    edges.matched = edges.matched | edges.rows.pop("found") * np.int8(role)


def _keep_unmatched(block: Block, table: str) -> None:
    rows = block[table]
    block[table] = rows.select(~rows["found"], *SIDES)


def _count_earlier(block: Block) -> np.ndarray:
    edges = EdgeColumns(block)
    return edges.rows.sums(edges.matched & EARLIER != 0)
