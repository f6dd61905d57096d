"""Change a graph's edges: contract it, or add to them. Both plan the routes anew.

Meanwhile the edges have their ends as the columns `source` and `target`, and the vertices wait in `~waiting`, evenly
and in order. From the first change on, an edge's `~place` is its id, with the bit `_REVERSED` on the second of an
undirected edge's two rows.
"""

import bisect
from collections.abc import Mapping

import numpy as np

from mpcsim.errors import InputError
from mpcsim.graph import best, kernels
from mpcsim.graph.build import plan_vertices, words_needed
from mpcsim.graph.evaluate import Evaluator
from mpcsim.graph.expression import Expression, Tree
from mpcsim.graph.rows import summable
from mpcsim.graph.store import Part, Store
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, total
from mpcsim.primitives.balance import spread_evenly
from mpcsim.primitives.runs import Runs
from mpcsim.runtime.block import Block, Rows, once, stacked
from mpcsim.runtime.calls import Refusal
from mpcsim.runtime.job import exchange
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of

_WAITING = "~waiting"
_REVERSED = 2**62
_ID = (np.bitwise_and, "~place", _REVERSED - 1)
_SPARE_COLUMNS = 3  # that a graph must still have room for once it has grown
_WORDS_A_COLUMN = 16  # of S, for each column that the vertices fetch at once: a merge needs a fan-in above 1


def contract(store: Store, by: Expression, ops: Mapping[str, str]) -> None:
    """Merge the vertices for which the function `by` has the same value."""
    job = store.job
    vertices = _require_plain_graph(store, "contract")
    columns = store.edges.columns
    leader = next((name for name, op in ops.items() if op != "sum"), "")
    carried = tuple(name for name in columns if name not in ops or name == leader)
    dtypes = tuple(columns[name].str for name in carried)
    with store.working("contract"):
        job.compute(_name_targets, by.tree, vertices.count)
        store.send(["source.~by"])
        _number_by_id(store)
        job.compute(_rename_ends)
        store.forget(vertices, "~by")
        _set_vertices_aside(store, vertices)
        pairs = Runs(store.edges.table, "~pair", name="~pairs")
        job.compute(_offer_rows, leader, ops.get(leader) == "max", carried, dtypes)
        pairs.reduce("~row", best.lesser, "~row", 1 + bool(leader) + len(carried))
        for name in (name for name in ops if name != leader):
            columns[name] = summable(Expression(name, columns[name], None), ops[name])
            job.compute(_convert, name, columns[name].str)
            pairs.reduce(name, ops[name], name, 1)
        before_moving(pairs.keys, "contracted")
        job.compute(_take_pairs, carried, dtypes)
        _plan_again(store, vertices)
    store.edges.count = None


def add(store: Store, source: Expression, target: Expression, where: Expression) -> None:
    job = store.job
    vertices = _require_plain_graph(store, "add")
    if {source.dtype.kind, target.dtype.kind} - {"i", "u"}:
        raise InputError("an end is a vertex's id, so it must be a whole number; convert it with .astype(int)")
    with store.growing("add"):
        store.send([where.tree, source.tree, target.tree, "source.vertices"])
        old, new, strays = total(job, _count_edges, where.tree, source.tree, target.tree, vertices.count, width=3)
        if strays:
            raise InputError(f"{strays:,} new edges have an end that is no vertex; leave them out with `where=`")
        if not new:
            return
        rows = old + new * (2 if store.undirected else 1)
        _require_room_for(store, vertices, rows)
        job.compute(_count_chosen, where.tree)
        tree.scan_machines(job, "sum")
        job.compute(_list_new_edges, where.tree, source.tree, target.tree, store.ids)
        _number_by_id(store)
        store.ids += new
        _set_vertices_aside(store, vertices)
        job.compute(_join_new_edges, store.undirected)
        spread_evenly(store.edges.table)
        _plan_again(store, vertices)
    store.edges.count = rows


def _require_plain_graph(store: Store, operation: str) -> Part:
    if len(store.sides) != 1 or store.readers:
        raise InputError(f"`{operation}` works on what `cluster.graph` gives, and not on two sides or in balls")
    if store.has_balls:
        raise InputError(f"`{operation}` would leave the balls out of date; close them first")
    return store.sides[0]


def _require_room_for(store: Store, vertices: Part, rows: int) -> None:
    job = store.job
    columns = len(vertices.columns) + len(store.edges.columns) + _SPARE_COLUMNS
    need = words_needed(rows, {"vertices": vertices.count or 0}, columns, 0)
    machines = bisect.bisect_left(
        range(4 * rows + 2 * job.machines), True, 1, key=lambda m: need(m, job.words) <= job.words
    )
    store.require_room(f"{rows:,} rows of edges", need(job.machines, job.words), machines)


def _number_by_id(store: Store) -> None:
    if store.edges.key != _ID:
        store.job.compute(_mark_reversed, store.ids)
        store.edges.key = _ID


def _set_vertices_aside(store: Store, vertices: Part) -> None:
    assert vertices.route is not None
    exchange(store.job, "home", _send_vertices, tuple(vertices.columns), vertices.count)
    store.job.compute(_keep_vertices)
    vertices.route.drop()
    vertices.sent = []


def _plan_again(store: Store, vertices: Part) -> None:
    job = store.job
    count = vertices.count or 0
    vertices.route = plan_vertices(job, _WAITING)
    names = list(vertices.columns)
    at_once = job.words // _WORDS_A_COLUMN
    for batch in (names[start : start + at_once] for start in range(0, len(names), at_once)):
        dtypes = tuple(vertices.columns[name].str for name in batch)
        job.compute(_pack_waiting, tuple(batch), dtypes)
        vertices.route.fetch("vertices", job.table(_WAITING), kernels.TEMPORARY, count, len(batch))
        job.compute(kernels.unpack, ("vertices", *batch), dtypes)
    job.table(_WAITING).drop()


def _mark_reversed(block: Block, given: int) -> None:
    reverse, block["edges"]["~place"] = np.divmod(block["edges"]["~place"], max(given, 1))
    block["edges"]["~place"] |= reverse * _REVERSED


def _send_vertices(block: Block, names: tuple[str, ...], count: int) -> Outbox:
    rows = once(block, "vertices", "vertices", *names)
    return Outbox(rows.offsets, chunk_of(rows["vertices"], count, block.machines), dict(rows.items()))


def _keep_vertices(block: Block) -> None:
    waiting = block[_WAITING] = block.receive()
    waiting["id"] = waiting.pop("vertices")
    block.drop("vertices", "vertices.slots", "vertices.copies")


def _pack_waiting(block: Block, names: tuple[str, ...], dtypes: tuple[str, ...]) -> None:
    block[_WAITING][kernels.TEMPORARY] = kernels.packed(block[_WAITING], names, dtypes)


def _name_targets(block: Block, by: Tree, count: int) -> None:
    targets = Evaluator(block, "vertices")(by)
    if ((targets < 0) | (targets >= count)).any():
        raise Refusal(f"`contract` takes the id of a vertex, from 0 to {count - 1:,}; a vertex that stays has its own")
    block["vertices"]["~by"] = targets.astype(np.int64)


def _rename_ends(block: Block) -> None:
    evaluate = Evaluator(block, "edges")
    source = evaluate("source.~by")
    target = evaluate("target.~by")
    edges = block["edges"]
    edges.drop("source.slot", "target.slot")
    edges["~pair"] = source << 32 | target
    block["edges"] = edges.select(source != target, *edges)


def _offer_rows(block: Block, leader: str, descending: bool, carried: tuple[str, ...], dtypes: tuple[str, ...]) -> None:
    """Build the rows from which one of several parallel edges is chosen: the ordered leading column if there is one,
    the id and direction, and the carried columns.
    """
    edges = block["edges"]
    place = edges.pop("~place")
    order = [best.ordered(edges[leader], descending)] if leader else []
    order.append(place % _REVERSED * 2 + place // _REVERSED)
    edges["~row"] = np.column_stack([*order, kernels.packed(edges, carried, dtypes)])


def _convert(block: Block, name: str, dtype: str) -> None:
    block["edges"][name] = block["edges"][name].astype(dtype)


def _take_pairs(block: Block, carried: tuple[str, ...], dtypes: tuple[str, ...]) -> None:
    edges = block["edges"] = block.tables.pop("~pairs")
    block.drop("~pairs.split")
    edges.drop("stop")
    pair = edges.pop("~pair")
    edges["source"] = (pair >> 32).astype(np.int32)
    edges["target"] = (pair & tree.LOW).astype(np.int32)
    row = edges.pop("~row")
    first_carried = row.shape[1] - len(carried)
    own_id, reverse = np.divmod(row[:, first_carried - 1], 2)
    edges["~place"] = own_id | reverse * _REVERSED
    edges[kernels.TEMPORARY] = row[:, first_carried:]
    kernels.unpack(block, ("edges", *carried), dtypes)


def _count_edges(block: Block, where: Tree, source: Tree, target: Tree, vertices: int) -> np.ndarray:
    """Count on each machine its edges, the edges that they add, and the added edges with an end that is no vertex."""
    evaluate = Evaluator(block, "edges")
    rows = np.flatnonzero(evaluate(where))
    new = block["edges"].select(rows)
    ends = np.stack([evaluate(source, rows), evaluate(target, rows)])
    is_stray = (ends.min(axis=0) < 0) | (ends.max(axis=0) >= vertices)
    return np.column_stack([block["edges"].counts, new.counts, new.sums(is_stray)])


def _count_chosen(block: Block, where: Tree) -> None:
    tree.every_machine(block, block["edges"].sums(Evaluator(block, "edges")(where).astype(bool)))


def _list_new_edges(block: Block, where: Tree, source: Tree, target: Tree, first_id: int) -> None:
    """Store the ends and ids of the new edges beside the old ones, so that the routes can be freed first."""
    evaluate = Evaluator(block, "edges")
    edges = block["edges"]
    rows = np.flatnonzero(evaluate(where))
    new = block["~new"] = Rows(edges.offsets_among(rows))
    new["pair"] = evaluate(source, rows).astype(np.int64) << 32 | evaluate(target, rows).astype(np.int64)
    new["row"] = edges.places()[rows]
    new["id"] = first_id + tree.scanned(block)[0][new.owners()] + new.places()
    edges["source"] = evaluate("source.vertices").astype(np.int32)
    edges["target"] = evaluate("target.vertices").astype(np.int32)
    edges.drop("source.slot", "target.slot")


def _join_new_edges(block: Block, undirected: bool) -> None:
    edges = block["edges"]
    new = block.tables.pop("~new")
    copied = edges.select(edges.offsets[new.owners()] + new["row"], *edges)
    ends = (new["pair"] >> 32).astype(np.int32), (new["pair"] & tree.LOW).astype(np.int32)
    copied["source"], copied["target"] = ends
    copied["~place"] = new["id"]
    edges = stacked(edges, copied)
    if undirected:
        copied["target"], copied["source"] = ends
        copied["~place"] = new["id"] | _REVERSED
        edges = stacked(edges, copied)
    block["edges"] = edges
