"""Go on from the pairs in a checkpoint that another release wrote.

The driver reads them out of its tables, and they are loaded like any input. A pair counts only if it is an edge.
"""

import numpy as np

import mpcsim
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, SlotColumns
from mpcalloc.solve.mates import mates_from_flags
from mpcsim import Block, Rows


def held_pairs(tables: dict[str, list[Rows]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the left and the right vertex of each pair, in order of left."""
    lefts = [np.empty(0, np.int32)]
    peers = [np.empty(0, np.int64)]
    for left, edges, slots in zip(*(tables.get(name, ()) for name in ("left", "edges", "right.slots")), strict=False):
        if "mate" in left:
            rows = np.flatnonzero(left["mate"] >= 0)
            held = left["mate"][rows]
        elif "held" in edges:  # in the midst of boosting
            rows = np.searchsorted(left["stop"], np.flatnonzero(edges["held"]), "right")
            held = edges["right.slot"][edges["held"]]
        else:
            continue
        lefts.append(left["left"][rows])
        peers.append(slots["~peer"][held])
    left_ends = np.concatenate(lefts)
    peer = np.concatenate(peers)
    if not len(peer):
        return left_ends, left_ends
    copies = tables["right.copies"]
    right_of_copy = np.concatenate(
        [right["right"][own["key"]] for right, own in zip(tables["right"], copies, strict=True)]
    )
    first_copy = np.cumsum(np.concatenate([[0], *(own.counts for own in copies)]))
    return left_ends, right_of_copy[first_copy[peer >> 32] + (peer & 2**32 - 1)]


def take_over(matching: Matching) -> bool:
    """Give the left vertices their inherited `mate`, which may overfill a right vertex. False if there is none."""
    job = matching.job
    tables = matching.job.inherited or {}
    left, right = held_pairs(tables)
    if not len(left):
        return False
    with job.stage("inherit"):
        if "left.names" in tables:  # shards, whose ids this run has numbered anew
            sides = {"left": left, "right": right}
            ids = {
                side: np.concatenate([own["name"] for own in tables[f"{side}.names"]])[sides[side]] for side in sides
            }
            pairs = job.load("held", **ids)
            for side in sides:
                mpcsim.prefix_sum(names := job.table(f"{side}.names"), None, "number")
                mpcsim.search(pairs, side, names, "name", exact=True, **{side: "number"})
                names.drop("number")
        else:
            pairs = job.load("held", left=left, right=right)
        mpcsim.search(matching.graph.by_left.keys, "left", pairs, "left", exact=True, held="right")
        pairs.drop()
        matching.graph.by_right.spread_slots("right")
        job.compute(_flag_held)
        job.compute(mates_from_flags, "held")
    matching.progress.note(
        f"the checkpoint is from a release with other steps; going on from the {len(left):,} pairs that it holds"
    )
    return True


def _flag_held(block: Block) -> None:
    """Mark the edge that leads to each left vertex's inherited right vertex, if there is such an edge."""
    lefts = LeftColumns(block)
    edges = EdgeColumns(block)
    wanted = np.repeat(np.where(lefts.rows.pop("found"), lefts.rows.pop("held"), -1), lefts.degrees)
    edges.rows["held"] = SlotColumns(block).pop(SlotColumns.number)[edges.slot] == wanted
