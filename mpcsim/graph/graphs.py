"""The two kinds of graph in the graph layer: `Bipartite` and `Graph`."""

import weakref
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from typing import Any, Self

import numpy as np

from mpcsim.errors import Error, InputError
from mpcsim.graph import from_table, rewire
from mpcsim.graph.balls import Balls
from mpcsim.graph.edges import Edges
from mpcsim.graph.expression import RowFunction
from mpcsim.graph.sides import Side
from mpcsim.graph.store import Part, Store
from mpcsim.primitives.groups import Groups
from mpcsim.primitives.runs import Runs
from mpcsim.runtime.capture import DriversOwn
from mpcsim.runtime.job import Table


def _close_quietly(closing: ExitStack) -> None:
    with suppress(Error):  # the log has it, and nobody is left to tell
        closing.close()


class _Graph(DriversOwn):
    def __init__(self, store: Store) -> None:
        self._store = store
        self.job = store.job
        self.edges = Edges(store, store.edges)
        weakref.finalize(store, _close_quietly, store.closing)

    def __repr__(self) -> str:
        parts = (Side(self._store, part) for part in self._store.sides)
        shape = f"M = {self.job.machines:,}, S = {self.job.words:,}, {self.job.rounds:,} rounds so far"
        state = ", closed" if self._store.closed else ""
        return "\n  ".join([f"{type(self).__name__}: {shape}{state}", *map(repr, (*parts, self.edges))])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        job_goes_on = not (self._store.closed or exception[0] or self._store.owns_job)
        if job_goes_on:
            for side in self._store.sides:
                self._store.forget(side, *side.sent)
        self._store.closed = True
        self._store.closing.__exit__(*exception)

    def close(self) -> None:
        """End the job and its log. That also happens when nothing refers to the graph any more."""
        self.__exit__(None, None, None)

    def balls(
        self,
        radius: int,
        *columns: str,
        around: Side | None = None,
        where: RowFunction = True,
        reads: Mapping[str, RowFunction] | None = None,
        room: int = 0,
        isolated: bool = True,
        advise: bool = True,
    ) -> Balls:
        """Gather on one machine what each centre would read in `radius` sums, by graph exponentiation.

        Parameters
        ----------
        columns
            The columns to bring, of the edges and of either side.
        around, where
            The centres: the vertices of this side, by default the right, for which `where` holds.
        reads
            For an end, a function of the edge: whether the vertex at that end reads the other over it. By default
            both sides of a bipartite graph read all their edges, and a vertex of a `Graph` its incoming ones.
        room
            Further words that each vertex of the balls must find free, for the columns that you will make there.
        isolated
            Whether a vertex that reads no edge can be a centre. False saves the sum that finds such vertices.
        advise
            Whether, if the balls do not fit, the driver collects the edges to find a budget that would.

        Raises
        ------
        BallTooLarge
            If they do not fit. The job goes on, and the error names a radius, a budget and a number of machines to try.
        """
        store = self._store
        if around is not None and around._store is not store:
            raise InputError("`around` is a side of this graph")
        reads = reads or dict.fromkeys(list(store.ends)[-len(store.sides) :], True)
        side = around._part if around else store.sides[-1]
        return Balls(store, side, radius, columns, reads, where, room, isolated, advise)


class Bipartite(_Graph):
    """A graph with the sides `left` and `right`, its `edges`, and the `job` underneath."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.left = Side(store, store.ends["left"])
        self.right = Side(store, store.ends["right"])

    @classmethod
    def over(cls, left: Runs, right: Groups) -> Self:
        """Return the graph on plans that a job has already, with no columns until they are `adopt`ed.

        The plans and their keys are named `left` and `right`, and their table `edges` has each pair once.
        Closing the graph leaves the job, the plans and the columns.
        """
        if (left.name, right.name, left.table.name) != ("left", "right", "edges") or left.table != right.table:
            raise InputError("the plans must be named 'left' and 'right', and both be over the table 'edges'")
        ends = {plan.name: Part(plan.keys, None, plan.name, route=plan) for plan in (left, right)}
        pair = np.bitwise_or, (np.left_shift, "left.left", 32), "right.right"
        return cls(Store(left.job, Part(left.table, None, pair), ends, iter(range(left.job.rounds << 32, 2**63))))


class Graph(_Graph):
    """A graph with its `vertices`, its `edges` from `source` to `target`, and the `job` underneath."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.vertices = Side(store, store.ends["target"])

    @classmethod
    def from_table(
        cls, table: Table, source: str, target: str, n: int | None = None, *, directed: bool = False
    ) -> Self:
        """Turn a table into a graph of its own job, with an edge for each row. No row passes through the driver.

        The table is used up, and its other columns become those of the edges. The vertices count from 0 to n - 1, or
        up to the largest end. Closing the graph leaves the job running.
        """
        return cls(from_table.store_of(table, source, target, n, directed))

    def contract(self, /, by: RowFunction, **ops: str) -> None:
        """Move each edge's ends to the vertices that `by` names, drop loops, and merge parallel edges.

        All vertices stay, with their columns. `by` is followed once, and not to the end of a chain.

        Parameters
        ----------
        by
            A function of the vertex, or a column, that gives a vertex's id.
        ops
            For a column of the edges, "sum", "min" or "max". The `id` and the other columns are those of the edge that
            is best in the first column with "min" or "max"; on a tie or with no such column, of the one with least id.
            Replace NaN first: it is not ordered alike in that column and in the others.
        """
        store = self._store
        (target,) = store.expressions(store.sides[0], by)
        if target.dtype.kind not in "iu":
            raise InputError("`by` is a vertex's id, so it must be a whole number; convert it with .astype(int)")
        for name, op in ops.items():
            if name not in store.edges.columns:
                raise InputError(
                    f"the edges have no column {name!r}; they have {', '.join(store.edges.columns) or 'none'}"
                )
            if not isinstance(op, str) or op not in ("sum", "min", "max"):
                raise InputError(f"parallel edges merge by 'sum', 'min' or 'max', not {op!r}")
        rewire.contract(store, target, ops)
