"""The driver's account of a graph on the machines: its columns, its routes, and what the edges were last told.

    edges                the columns, and `END.slot` for each end that is not reached by runs
    SIDE                 the columns; a vertex that spans machines has the same row on each
    SIDE.slots           beside the edges: copies of the columns that were last sent

A side's route is `Runs`, `Groups`, or none where every vertex lies with all its edges, as in balls.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import numpy as np

from mpcsim.errors import BudgetExceeded, InputError
from mpcsim.graph import kernels
from mpcsim.graph.expression import Expression, Row, RowFunction, Tree, columns_of, expression_of, renamed
from mpcsim.primitives.combine import Op
from mpcsim.primitives.groups import Groups, spread_columns
from mpcsim.primitives.keyed import Keyed, require_fresh
from mpcsim.runtime.compiled import mix
from mpcsim.runtime.job import Job, Table

RESERVED = ("id", "random", "left", "right", "source", "target", "stop")
KEPT_COPIES = 3  # columns of a side that stay beside the edges, beyond those that an expression needs
_INTEGER = np.dtype(np.int64)

# How far away the inputs of a value lie, in hops. An edge's value has a count for each end, and a vertex's for "".
Reach = dict[str, int]


def farthest(*reaches: Reach) -> Reach:
    """Return the reach of a value that is computed from values with these reaches."""
    return {end: max(reach.get(end, 0) for reach in reaches) for end in set[str]().union(*reaches)}


def check_names(names: Iterable[object]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_") or name in RESERVED:
            raise InputError(f"a column's name is a plain identifier other than {', '.join(RESERVED)}; not {name!r}")


@dataclass
class Part:
    """One table of a graph: the edges, or one side's vertices."""

    table: Table
    count: int | None
    key: Tree  # gives `id`; of vertices, it is a column
    columns: dict[str, np.dtype] = field(default_factory=dict)
    route: Keyed | None = None
    sent: list[str] = field(default_factory=list)  # the copies beside the edges, the least recently used first
    parallel: bool = False  # two edges may have the same ends, and the column `~place` tells them apart
    reach: dict[str, Reach] = field(default_factory=dict)  # of each column


@dataclass
class Store:
    job: Job
    edges: Part
    ends: dict[str, Part]
    draws: Iterator[int] = field(default_factory=itertools.count)
    closing: ExitStack = field(default_factory=ExitStack)
    closed: bool = False
    owns_job: bool = False
    has_balls: bool = False
    readers: tuple[str, ...] = ()  # of balls: the ends whose vertices have their edges
    radius: int = 0  # of balls
    kept: Reach = field(default_factory=dict)  # of the conditions by which `keep` has dropped edges
    undirected: bool = False
    ids: int = 0  # that edges have had
    first_rows: int = 0  # for which the job was sized

    @property
    def sides(self) -> list[Part]:
        return list({part.table.name: part for part in self.ends.values()}.values())

    def next_seed(self) -> int:
        return int(mix(self.job.seed, next(self.draws)))

    def require_open(self) -> None:
        if self.closed:
            raise InputError("this graph is closed, and its columns are gone; collect them before that")
        for side in self.sides:
            if side.route:
                require_fresh(side.route)

    def require_reads(self, end: str) -> None:
        if self.readers and end not in self.readers:
            raise InputError(f"in these balls a {end} lacks its edges; gather them with reads={{{end!r}: True}}")

    def reach(self, part: Part, trees: Iterable[Tree]) -> Reach:
        """Return the reach of a value that these expressions compute from one row of a part."""
        reaches = []
        for name in columns_of(trees):
            end, _, column = name.rpartition(".")
            if end:
                reaches.append({end: self.ends[end].reach.get(column, {}).get("", 0)})
            else:
                reaches.append(part.reach.get(column, {}))
        return farthest(*reaches)

    def hops_over_edges(self, end: str, trees: Iterable[Tree]) -> int:
        """Return how far a vertex looks when it combines these expressions over the edges that it is this end of."""
        reach = farthest(self.reach(self.edges, trees), self.kept)
        return max([1, *(hops if at == end else hops + 1 for at, hops in reach.items())])

    def require_within_radius(self, part: Part, trees: Iterable[Tree], what: str) -> None:
        """In balls, refuse a value that depends on vertices outside a centre's ball."""
        hops = max(self.reach(part, trees).values(), default=0)
        if self.readers and hops > self.radius:
            raise InputError(
                f"{what} rests on {hops} sums in a row, and balls of radius {self.radius} allow no more than "
                "that; gather larger ones, or `share` the column between the sums"
            )

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        with self.job.stage(label), self.job.pipelined():
            yield

    def expressions(self, part: Part, *functions: RowFunction) -> list[Expression]:
        """Call the user's functions on a row. Nothing has reached the machines if this raises."""
        self.require_open()
        scope = object()
        row = self.row(part, scope)
        return [expression_of(function, row, scope) for function in functions]

    def row(self, part: Part, scope: object, rename: Callable[[str], str] = str) -> Row:
        """Return the symbolic row of a table. `rename` gives the names under which its expressions read the columns."""

        def row_of(of: Part, what: str, prefix: str = "") -> Row:
            columns = {name: (rename(prefix + name), dtype) for name, dtype in of.columns.items()}
            key = renamed(of.key, lambda name: rename(prefix + name))
            return Row(what, {"id": (key, _INTEGER), **columns}, self.next_seed, scope)

        row = row_of(part, "an edge" if part is self.edges else f"a vertex of {part.table.name!r}")
        if part is self.edges:
            vars(row).update({end: row_of(side, f"an edge's {end}", f"{end}.") for end, side in self.ends.items()})
        return row

    def require_room(self, what: str, words: int, machines: int = 0) -> None:
        """Refuse, before it starts, what needs so many words on each machine, or else so many machines."""
        job = self.job
        if words > job.words:
            room = -(-max(words * job.machines, machines * job.words) // max(self.first_rows, 1))
            raise BudgetExceeded(
                f"round {job.rounds}: {what} would need {words:,} words on a machine, over the budget of "
                f"{job.words:,}; make the graph with room={room}",
                words=words,
                budget=job.words,
                meter="stored",
            )

    @contextmanager
    def growing(self, label: str) -> Iterator[None]:
        """Like `working`, for an operation that needs more memory than a graph starts with."""
        try:
            with self.working(label):
                yield
        except BudgetExceeded as error:
            if "room=" not in error.args[0]:
                error.args = (f"{error.args[0]}; or make the graph with a larger room=",)
            raise

    def send(self, trees: Iterable[Tree]) -> None:
        """Bring the vertex columns that these trees read to the edges, unless they are there already."""
        read = sorted(name.split(".") for name in columns_of(trees) if "." in name)
        for side in self.sides:
            needed = list(dict.fromkeys(column for end, column in read if self.ends[end] is side))
            if needed and isinstance(side.route, Groups):
                self.forget(side, *[name for name in side.sent if name not in needed][:-KEPT_COPIES])
                if missing := [name for name in needed if name not in side.sent]:
                    spread_columns(side.route, *missing)
                side.sent = [name for name in side.sent if name not in needed] + needed

    def forget(self, side: Part, *names: str) -> None:
        if isinstance(side.route, Groups) and (stale := [name for name in names if name in side.sent]):
            side.route.slots.drop(*stale)
            side.sent = [name for name in side.sent if name not in stale]

    def wrote(self, part: Part, columns: dict[str, np.dtype]) -> None:
        self.forget(part, *columns)
        part.columns |= columns

    def combine(self, side: Part, op: Op, width: int) -> None:
        """Combine the near table's temporary column into that of the vertices."""
        if isinstance(side.route, Groups):
            side.route.reduce_slots(kernels.TEMPORARY, op, kernels.TEMPORARY, width)
        elif side.route:
            side.route.merge_column(kernels.TEMPORARY, op, width)

    def listed(self, part: Part, name: str, where: Tree, trees: dict[str, Tree], once: bool = False) -> Table:
        """Copy some rows' values to a plain table.

        A vertex that spans machines is listed on each of them, unless `once` is set.
        """
        self.send([where, *trees.values()])
        self.job.compute(
            kernels.list_once if once else kernels.list_rows, (part.table.name, name, *trees), where, *trees.values()
        )
        return self.job.table(name)
