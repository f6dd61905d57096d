"""The operations of the graph layer on a graph's edges."""

from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.graph import kernels, parts, rewire
from mpcsim.graph.expression import RowFunction, truth
from mpcsim.graph.rows import INTEGER, RowSet, counter_words, typed
from mpcsim.graph.store import check_names, farthest
from mpcsim.primitives.aggregate import total
from mpcsim.primitives.sample import check_draws


class Edges(RowSet):
    """A graph's edges. A row has its own columns, `id`, `random()`, and a vertex at each end."""

    def keep(self, f: RowFunction) -> None:
        """Drop the edges for which `f` is false. The vertices all stay."""
        kept = truth(self._store.expressions(self._part, f)[0])
        with self._store.working("keep"):
            self._store.send([kept.tree])
            self._job.compute(kernels.keep, self._name, kept.tree)
        self._part.count = None
        self._store.kept = farthest(self._store.kept, self._store.reach(self._part, [kept.tree]))

    def add(self, *, source: RowFunction, target: RowFunction, where: RowFunction = True) -> None:
        """For each edge for which `where` holds, add one from the vertex `source` to the vertex `target`.

        The new edge has a new `id`, and the columns of the edge that it was made from. An undirected edge has two rows:
        each adds an edge, which again has two. `contract("id")` merges those that are parallel.

        Raises
        ------
        BudgetExceeded
            If there is no room; it names the `room=` to make the graph with.
        """
        chosen, *ends = self._store.expressions(self._part, where, source, target)
        rewire.add(self._store, ends[0], ends[1], truth(chosen))

    def solve(
        self,
        name: str,
        function: parts.Solver,
        /,
        *,
        part: Any = 0,
        where: Any = True,
        default: Any = 0,
        **columns: Any,
    ) -> None:
        """Bring the edges with the same `part` to one machine, and set a column to what a sequential function gives.

        Parameters
        ----------
        function
            Takes a dict with an array for each of the `columns`, in order of the edges' `id`, and returns a number for
            each edge. It is a step: what it captures is metered.
        where, default
            Edges for which `where` is false take no part, and get the default. Its dtype is that of the column.

        Raises
        ------
        BudgetExceeded
            If a part does not fit an inbox. The job goes on.
        """
        store = self._store
        check_names([name])
        if not callable(function) or not columns or store.readers:
            raise InputError("`solve` takes a name, a function and the columns that it reads, outside balls")
        if "by" in columns and len(columns) > 1:
            raise InputError("`solve` has no option `by`; the parts are given by `part=`")
        chosen, fallback, *values = store.expressions(self._part, where, default, part, "id", *columns.values())
        keys = dict(zip(("~part", "~id", *columns), (value.tree for value in values), strict=True))
        parts.solve(store, name, function, keys, truth(chosen).tree, fallback.tree, fallback.dtype)

    def flip(self, name: str, chance: Any, draws: int = 1) -> None:
        """Set bit d of a column with this chance, independently for each edge and each of the draws."""
        check_names([name])
        check_draws(draws)
        keys, chance = self._store.expressions(self._part, "id", chance)
        self._part.reach[name] = self._store.reach(self._part, [chance.tree])
        with self._store.working("flip"):
            self._store.send([keys.tree, chance.tree])
            self._job.compute(kernels.flip, (self._name, name), keys.tree, chance.tree, self._store.next_seed(), draws)
            self._store.wrote(self._part, {name: INTEGER})

    def count_draws(self, drawn: RowFunction, draws: int) -> list[int]:
        """Return, for each of up to 32 draws, how many edges have that draw's bit set in `drawn`."""
        if self._store.readers:
            raise InputError("in balls an edge has copies, so `count_draws` would count it twice; count on the graph")
        width = counter_words(draws)
        (bits,) = self._store.expressions(self._part, drawn)
        with self._store.working("total"):
            self._store.send([bits.tree])
            words = total(self._job, kernels.count_draws, self._name, typed(bits, INTEGER), width, width=width)
        return list(np.array(words, np.int64).view(np.int32)[:draws].tolist())
