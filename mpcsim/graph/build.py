"""Check a graph's arrays, size its job, and put it on the machines.

While the routes are planned, each vertex has an edge of its own, so that one with no real edge gets a row too.
"""

import numbers
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpcsim.errors import InputError
from mpcsim.graph import kernels
from mpcsim.graph.store import KEPT_COPIES, Part, Store, check_names
from mpcsim.primitives.groups import Groups
from mpcsim.primitives.keyed import Keyed, watch
from mpcsim.primitives.runs import Runs
from mpcsim.runtime.block import Block, Rows, stacked
from mpcsim.runtime.job import Job
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.words import is_word

Need = Callable[[int, int], int]
Columns = Mapping[str, Any] | None
COLUMNS = 12  # that a graph has room for, beyond those that it starts with
_FIXED_WORDS = 18  # a machine's pieces of split vertices, and its node of a tree
_MOST_VERTICES = 2**31 - 1


def words_needed(edges: int, counts: Mapping[str, int], columns: int, room: int) -> Need:
    """Return the function `need(M, S)` of the words that a machine needs, assuming that each of its edges may bring its
    own vertices, slots and copies.
    """
    one_sided = len(counts) == 1
    rows = edges + max(counts.values())

    def need(machines: int, words: int) -> int:
        share = -(-rows // machines)
        slots = 2 * share if one_sided else share
        vertices = min(-(-(2 * edges + counts["vertices"]) // machines) if one_sided else share, slots)
        held = 3 * share + (2 + KEPT_COPIES) * slots + (4 + columns) * max(share, vertices)
        asked = room * share if machines <= rows else -(-room * rows // machines)
        return held + held // 8 + asked + _FIXED_WORDS + words // 8

    return need


def plan_vertices(job: Job, more: str = "") -> Groups:
    """Build the routes between a `Graph`'s edges and its vertices, including any vertices in the table `more`."""
    job.compute(_list_ends, more)
    route = Groups(job.table("~ends"), "vertices", name="vertices")
    job.compute(_point_at_slots)
    watch(route, *(Watched("edges", f"{end}.slot", points_to=route.slots.name) for end in ("source", "target")))
    return route


@dataclass
class Layout:
    ends: dict[str, np.ndarray]
    counts: dict[str, int]  # by side
    columns: dict[str, dict[str, np.ndarray]]  # by side, and of `edges`
    given: int  # edges; an undirected one stands twice
    undirected: bool = False

    @property
    def edges(self) -> int:
        return len(next(iter(self.ends.values())))

    def need(self, room: int) -> Need:
        return words_needed(self.edges, self.counts, COLUMNS + sum(map(len, self.columns.values())), room)

    def start(self, starting: AbstractContextManager[Job]) -> Store:
        with ExitStack() as stack:
            job = stack.enter_context(starting)
            with job.stage("plan"), job.pipelined():
                store = self._place(job)
            store.closing = stack.pop_all()
            store.owns_job = True
        return store

    def _place(self, job: Job) -> Store:
        extra = np.arange(max(self.counts.values()) if all(self.counts.values()) else 0, dtype=np.int32)
        sides = dict(zip(self.ends, [*self.counts] * 2, strict=False))
        ends = {end: np.append(ids, extra % max(self.counts[sides[end]], 1)) for end, ids in self.ends.items()}
        own = {name: np.pad(column, (0, len(extra))) for name, column in self.columns["edges"].items()}
        table = job.load("edges", **ends, **own, **{"~place": np.arange(self.edges + len(extra))})
        routes: dict[str, Keyed]
        if "vertices" in self.counts:
            routes = {"vertices": plan_vertices(job)}
        else:
            routes = {"left": Runs(table, "left", name="left"), "right": Groups(table, "right", name="right")}
            table.drop("left", "right")
        job.compute(kernels.keep, "edges", (np.less, "~place", self.edges))
        parts = {side: Part(route.keys, self.counts[side], side, route=route) for side, route in routes.items()}
        for side, part in parts.items():
            for name, column in self.columns[side].items():
                routes[side].fetch(side, job.load("~given", **{name: column}), name, len(column))
                job.table("~given").drop()
                part.columns[name] = column.dtype
        key = "~place" if self.given == self.edges else (np.remainder, "~place", self.given)
        edges = Part(table, self.edges, key, {name: column.dtype for name, column in own.items()}, parallel=True)
        store = Store(job, edges, {end: parts[side] for end, side in sides.items()})
        store.undirected = self.undirected
        store.ids = self.given
        store.first_rows = self.edges + len(extra)
        return store


def _list_ends(block: Block, more: str) -> None:
    edges = block["edges"]
    block["~ends"] = stacked(*(Rows(edges.offsets, {"vertices": edges.pop(end)}) for end in ("source", "target")))
    if more:
        block["~ends"] = stacked(block["~ends"], Rows(block[more].offsets, {"vertices": block[more].pop("id")}))


def _point_at_slots(block: Block) -> None:
    edges = block["edges"]
    ends = block.tables.pop("~ends")
    slot = ends["vertices.slot"]
    first = edges.places() + np.repeat(ends.offsets[:-1], edges.counts)
    edges["source.slot"] = slot[first]
    edges["target.slot"] = slot[first + np.repeat(edges.counts, edges.counts)]


def _ids(values: object, name: str) -> np.ndarray:
    ids = np.asarray(values)
    if ids.ndim != 1 or np.ma.is_masked(values) or (len(ids) and ids.dtype.kind not in "iu"):
        raise InputError(f"`{name}` must be one array of whole numbers; np.unique(ids, return_inverse=True) gives some")
    if len(ids) and not 0 <= ids.min() <= ids.max() < _MOST_VERTICES:
        raise InputError(f"vertices count from 0 to {_MOST_VERTICES - 1:,}; `{name}` has {ids.min()} to {ids.max()}")
    return ids.astype(np.int32)


def _columns(given: Columns, name: str, count: int | None) -> dict[str, np.ndarray]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"`{name}` is a dict of arrays, by the name of the column")
    columns = {column: np.array(values) for column, values in ({} if given is None else given).items()}
    check_names(columns)
    for column, values in columns.items():
        if values.ndim != 1 or not is_word(values.dtype) or np.ma.is_masked(given[column]):  # type: ignore[index]
            raise InputError(f"column {column!r} of `{name}` must be one array of numbers of at most 64 bits")
        if len(values) != (count := len(values) if count is None else count):
            raise InputError(f"column {column!r} of `{name}` has {len(values):,} entries, and needs {count:,}")
    return {column: values.astype(values.dtype.newbyteorder("=")) for column, values in columns.items()}


def _count(ids: np.ndarray, columns: dict[str, np.ndarray], given: int | None, name: str) -> int:
    least = int(ids.max(initial=-1)) + 1
    count = next(map(len, columns.values()), least if given is None else given)
    if count < least:
        raise InputError(f"an edge has the vertex {least - 1:,}, but `{name}` is for {count:,} vertices")
    return count


def _ends(u: ArrayLike, v: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    u = _ids(u, "u")
    v = _ids(v, "v")
    if len(u) != len(v):
        raise InputError(f"`u` has {len(u):,} ends and `v` has {len(v):,}; each has one for every edge")
    return u, v


def bipartite(u: ArrayLike, v: ArrayLike, left: Columns, right: Columns, edges: Columns) -> Layout:
    ends = dict(zip(("left", "right"), _ends(u, v), strict=True))
    columns = {"left": _columns(left, "left", None), "right": _columns(right, "right", None)}
    counts = {side: _count(ids, columns[side], None, side) for side, ids in ends.items()}
    if any(counts.values()) and not all(counts.values()):
        raise InputError("one side has no vertices; give it a column, whose length says how many it has")
    return Layout(ends, counts, columns | {"edges": _columns(edges, "edges", len(ends["left"]))}, len(ends["left"]))


def graph(u: ArrayLike, v: ArrayLike, n: int | None, directed: bool, vertices: Columns, edges: Columns) -> Layout:
    u, v = _ends(u, v)
    if n is not None and (not isinstance(n, numbers.Integral) or not 0 <= n <= _MOST_VERTICES):
        raise InputError(f"`n` is the number of vertices, from 0 to {_MOST_VERTICES:,}; not {n!r}")
    own = _columns(edges, "edges", len(u))
    given = len(u)
    of_vertices = _columns(vertices, "vertices", n)
    count = _count(np.append(u, v), of_vertices, n, "vertices" if of_vertices else "n")
    if not directed:
        u, v = np.append(u, v), np.append(v, u)
        own = {name: np.tile(column, 2) for name, column in own.items()}
    columns = {"vertices": of_vertices, "edges": own}
    return Layout({"source": u, "target": v}, {"vertices": int(count)}, columns, given, not directed)
