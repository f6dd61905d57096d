"""Find the bottlenecks of a sharded run on the machines, as connected components. `bottlenecks` defines them.

In each iteration, every component takes the least label that it sees through a trapped left vertex. The labels then
take one step of pointer jumping.
"""

from typing import Any

import numpy as np

import mpcsim
from mpcalloc.solve.graph import PlacedGraph
from mpcsim import Block
from mpcsim.graph import Bipartite


def list_bottlenecks(graph: PlacedGraph) -> None:
    """Write the tables `bottlenecks`, largest shortfall first, and `left.members` and `right.members`, by `name`."""
    job = graph.job
    with job.stage("bottlenecks"), Bipartite.over(graph.by_left, graph.by_right) as g:
        g.right.adopt("capacity")
        g.right.adopt("cut")
        g.left.sum(need=lambda e: ~e.right.cut)
        has_demands = "demand" in graph.by_left.keys.widths()
        if has_demands:
            g.left.adopt("demand")
            g.left.sum(degree=1)
            g.left.assign(need=lambda u: np.maximum(np.minimum(u.demand, u.degree) - u.need, 0))
            g.left.drop("degree")
            if graph.has_units:
                g.left.adopt("supply")
                g.left.assign(need=lambda u: u.need * u.supply)
        else:
            g.left.assign(need=lambda u: np.maximum(1 - u.need, 0))
        _label(g)
        g.left.min(group=lambda e: e.right.label, where=_inside, default=-1)
        g.left.table("left.members", "need", group="group", need="need", id="id")
        g.right.table("right.members", "cut", group="label", capacity="capacity", id="id")
        g.left.drop("need", "group")
        g.right.drop("label")
    with job.stage("bottlenecks"):
        job.compute(_list_members)
        groups = mpcsim.Runs(job.table("members"), "group", name="groups")
        groups.reduce("counts", "sum", "counts")
        job.compute(_list_groups)
        groups.drop()
        groups.table.drop()
        mpcsim.sort(table := job.table("bottlenecks"), "negated", "label")
        mpcsim.prefix_sum(table, None, "group")
        for side in ("left", "right"):
            mpcsim.search(job.table(f"{side}.members"), "group", table, "label", exact=True, group="group")


def _inside(e: Any) -> Any:
    return e.right.cut & (e.left.need > 0)


def _label(g: Bipartite) -> None:
    g.right.assign(label="id")
    while True:
        g.left.min(least=lambda e: e.right.label, where=_inside)
        g.right.min(least=lambda e: e.left.least, where=_inside)
        g.left.drop("least")
        if not g.right.total(lambda v: v.least < v.label):
            return g.right.drop("least")
        g.right.share(by="label", op="min", label=lambda v: np.minimum(v.label, v.least))
        g.right.drop("least")
        g.right.lookup(label=("label", "label"), default=0)


def _list_members(block: Block) -> None:
    """Write the table `members`, with what each adds to its group's two counts, capacity and need."""
    parts = []
    for side, ones, amount, place in (("left", 0, "need", 3), ("right", 1, "capacity", 2)):
        keys = block[side]
        rows = block[f"{side}.members"]
        listed = np.searchsorted(
            keys.owners().astype(np.int64) << 32 | keys[side], rows.owners().astype(np.int64) << 32 | rows.pop("id")
        )
        rows["name"] = keys["name"][listed]
        rows = block[f"{side}.members"] = rows.select(mpcsim.owned(block, side)[listed], *rows)
        counts = np.zeros((len(rows), 4), np.int64)
        counts[:, ones] = 1
        counts[:, place] = rows.pop(amount)
        parts.append(mpcsim.Rows(rows.offsets, {"group": rows["group"], "counts": counts}))
    block["members"] = mpcsim.stacked(*parts)


def _list_groups(block: Block) -> None:
    keys = block["groups"]
    keys["negated"] = keys["counts"][:, 2] - keys["counts"][:, 3]
    groups = block["bottlenecks"] = keys.select(
        (keys["negated"] < 0) & mpcsim.owned(block, "groups"), "group", "counts", "negated"
    )
    groups["label"] = groups.pop("group")
