"""The operations of the graph layer on the vertices of one side."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.graph import best, kernels, pointers
from mpcsim.graph.expression import Expression, RowFunction, Tree, apply, truth
from mpcsim.graph.pairs import list_pairs
from mpcsim.graph.rows import (
    FLOAT,
    INTEGER,
    RowSet,
    check_table,
    counter_words,
    plain_default,
    refuse_options,
    summable,
    typed,
)
from mpcsim.graph.store import check_names, farthest
from mpcsim.primitives.groups import Groups, rank_slots
from mpcsim.primitives.runs import Runs
from mpcsim.primitives.sample import check_draws, sample_in_place
from mpcsim.runtime.job import Table


class Side(RowSet):
    """Vertices. A row has its columns, `id` and `random()`; a vertex is one row, however many machines hold it.

    In a `Graph`, the edges of a vertex are its incoming ones, or with `at="source"` its outgoing ones.
    """

    def _end(self, at: str | None) -> str:
        ends = [end for end, part in self._store.ends.items() if part is self._part]
        if at is not None and at not in ends:
            raise InputError(f"`at` is {' or '.join(map(repr, ends))} here, not {at!r}")
        return at or ends[-1]

    def sum(self, /, *, where: RowFunction = True, at: str | None = None, **columns: RowFunction) -> None:
        """Set each column to the sum of its function over a vertex's edges; over none it is 0."""
        self._combine("sum", columns, where, at, None)

    def min(
        self,
        /,
        *,
        where: RowFunction = True,
        default: RowFunction | None = None,
        at: str | None = None,
        **columns: RowFunction,
    ) -> None:
        """Like `sum`. Over no edges it is `default`, a function of the vertex, or else the dtype's greatest value."""
        self._combine("min", columns, where, at, default)

    def max(
        self,
        /,
        *,
        where: RowFunction = True,
        default: RowFunction | None = None,
        at: str | None = None,
        **columns: RowFunction,
    ) -> None:
        """Like `sum`. Over no edges it is `default`, a function of the vertex, or else the dtype's least value."""
        self._combine("max", columns, where, at, default)

    def _combine(
        self, op: str, columns: dict[str, RowFunction], where: RowFunction, at: str | None, default: RowFunction | None
    ) -> None:
        store = self._store
        end = self._end(at)
        check_names(columns)
        refuse_options(op, columns, "default", "by", "op")
        chosen, *values = store.expressions(store.edges, where, *columns.values())
        truth(chosen)
        store.require_reads(end)
        fallback = None if default is None else store.expressions(self._part, default)[0]
        by_dtype: dict[np.dtype, dict[str, Any]] = {}
        for name, value in zip(columns, values, strict=True):
            dtype = summable(value, op)
            by_dtype.setdefault(dtype, {})[name] = typed(value, dtype)
        staged = len(by_dtype) > 1 or fallback is not None  # so that every function sees the columns as they were
        if fallback is not None and by_dtype:
            last = list(by_dtype)[-1]  # The last group also carries a marker, which shows whether any edge was chosen.
            by_dtype[last]["any~"] = last.type(op == "max")
        prefix = "~" if staged else ""
        self._part.reach |= {
            prefix + name: {"": store.hops_over_edges(end, [chosen.tree, value.tree])}
            for name, value in zip(columns, values, strict=True)
        }
        with store.working(op):
            store.send([chosen.tree, *(value.tree for value in values)])
            for group in by_dtype.values():
                self._job.compute(kernels.fold, (store.edges.table.name, end, op), chosen.tree, *group.values())
                store.combine(self._part, op, len(group))
                self._job.compute(kernels.unstack, (self._name, *(prefix + name for name in group)))
            found = {name: kind for kind, group in by_dtype.items() for name in group if name in columns}
            if staged:
                self._assign_staged(op, found, fallback)
            else:
                store.wrote(self._part, found)

    def _assign_staged(self, op: str, found: dict[str, np.dtype], fallback: Expression | None) -> None:
        """Move results from their temporary columns to their own. A vertex with no chosen edge gets `fallback`."""
        scope = fallback.scope if fallback is not None else None
        results = {name: Expression(f"~{name}", kind, scope) for name, kind in found.items()}
        if fallback is not None and results:
            marker = Expression("~any~", list(found.values())[-1], scope)
            has_edges = apply(np.equal, marker, op == "max")
            results = {
                name: apply(np.where, has_edges, value, plain_default(fallback, value))
                for name, value in results.items()
            }
        self._assign(results)
        self._part.table.drop("~any~", *(f"~{name}" for name in found))

    def argmin(self, /, *, where: Any = True, default: Any = None, at: str | None = None, **columns: Any) -> None:
        """For each `name=(key, value)`, take `value` from the edge with the least `key`; on a tie, the least value.

        Both are functions of the edge, and a key of NaN loses to any other. The keywords are as for `min`.
        """
        self._choose("min", columns, where, at, default)

    def argmax(
        self,
        /,
        *,
        where: RowFunction = True,
        default: RowFunction | None = None,
        at: str | None = None,
        **columns: RowFunction,
    ) -> None:
        """Like `argmin`, for the greatest `key`. A tie still goes to the least value."""
        self._choose("max", columns, where, at, default)

    def _choose(self, op: str, columns: dict[str, Any], where: Any, at: str | None, default: Any) -> None:
        store = self._store
        end = self._end(at)
        check_names(columns)
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in columns.values()):
            raise InputError(f"`arg{op}` takes name=(key, value), two functions of the edge")
        chosen, *parts = store.expressions(store.edges, where, *(f for pair in columns.values() for f in pair))
        truth(chosen)
        store.require_reads(end)
        (fallback,) = store.expressions(self._part, 0 if default is None else default)
        dtypes = {}
        with store.working(f"arg{op}"):
            store.send([chosen.tree, *(part.tree for part in parts)])
            for name, key, value in zip(columns, parts[::2], parts[1::2], strict=True):
                trees = chosen.tree, key.tree, value.tree
                self._job.compute(best.offer, (store.edges.table.name, end, op), *trees)
                store.combine(self._part, best.lesser, best.WIDTH)
                self._job.compute(best.accept, (self._name, name, op, value.dtype.str))
                self._part.reach[f"~{name}"] = {"": store.hops_over_edges(end, trees)}
                dtypes[name] = value.dtype
            self._take_found(dtypes, None if default is None else fallback)

    def _take_found(self, dtypes: dict[str, np.dtype], default: Expression | None) -> None:
        """Set each column to `~name`, or to the default where `~~name` is false."""
        scope = None if default is None else default.scope
        results = {name: Expression(f"~{name}", dtype, scope) for name, dtype in dtypes.items()}
        if default is not None:
            for name, value in results.items():
                found = Expression(f"~~{name}", np.dtype(bool), scope)
                results[name] = apply(np.where, found, value, plain_default(default, value))
        self._assign(results)
        self._drop_staged(results)

    def _drop_staged(self, names: Iterable[str]) -> None:
        self._part.table.drop("~", *(f"{mark}{name}" for name in names for mark in ("~", "~~")))

    def lookup(self, /, *, of: "Side | None" = None, default: Any = None, **columns: tuple[Any, str]) -> None:
        """For each `name=(pointer, column)`, fetch `column` from the vertex whose id is `pointer`.

        That vertex is on this side, or on the side `of`. A pointer that names none gives `default`, or is refused.
        """
        source = of or self
        check_names(columns)
        self._check_lookup(source, default is not None, columns)
        fallback, *targets = self._store.expressions(self._part, default or 0, *(p for p, _ in columns.values()))
        wanted = self._store.expressions(source._part, *(column for _, column in columns.values()))
        if any(pointer.dtype.kind not in "iu" for pointer in targets):
            raise InputError("a pointer is a vertex's id, so it must be a whole number; convert it with .astype(int)")
        trips: dict[Any, tuple[Expression, dict[str, Expression]]] = {}  # columns by one pointer travel together
        for name, pointer, value in zip(columns, targets, wanted, strict=True):
            trips.setdefault(pointer.tree, (pointer, {}))[1][name] = value
        with self._store.working("lookup"):
            for pointer, values in trips.values():
                if count := pointers.look_up(
                    self._store, self._part, source._part, pointer, values, default is not None
                ):
                    self._drop_staged(columns)
                    raise InputError(
                        f"{count:,} pointers name no vertex of {source._name!r}; give `default=` for those"
                    )
            dtypes = {name: value.dtype for name, value in zip(columns, wanted, strict=True)}
            self._take_found(dtypes, None if default is None else fallback)

    def _check_lookup(self, source: "Side", has_default: bool, columns: dict[str, tuple[object, str]]) -> None:
        is_routable = source._store is self._store and source._part.route is not None
        if not is_routable or (source._part.count is None and not has_default):
            raise InputError("a lookup reads a side of the same graph, outside balls; over plans it needs a `default`")
        for pair in columns.values():
            if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], str)):
                raise InputError("a lookup takes name=(pointer, column), where column is the name of one")

    def share(self, /, *, by: RowFunction, op: str = "sum", **columns: RowFunction) -> None:
        """Set each column to the "sum", "min" or "max" of its function over all vertices with the same `by`."""
        check_names(columns)
        refuse_options("share", columns, "where", "default", "at")
        if op not in ("sum", "min", "max") or self._part.route is None:
            raise InputError(f"`share` takes the op 'sum', 'min' or 'max', outside balls; got {op!r}")
        key, *values = self._store.expressions(self._part, by, *columns.values())
        summed = {name: value.astype(summable(value, op)) for name, value in zip(columns, values, strict=True)}
        if summed:
            with self._store.working("share"):
                pointers.share(self._store, self._part, key, summed, op)
                self._take_found({name: value.dtype for name, value in summed.items()}, None)

    def pairs(self, name: str, /, *, where: RowFunction = True, at: str | None = None, **columns: RowFunction) -> Table:
        """Write a plain table with a row for each pair of a vertex's edges for which `where` holds.

        A column is a function of two edges, of which the first has the lower `id`. The rows are spread evenly, however
        many a vertex has.

        Raises
        ------
        BudgetExceeded
            If there is no room; it names the `room=` to make the graph with.
        """
        check_table(name, columns)
        if self._store.readers:
            raise InputError("`pairs` works outside balls")
        return list_pairs(self._store, self._end(at), name, where, columns)

    def _record_edge_reach(self, end: str, trees: list[Tree], *names: str) -> None:
        """Record that these columns of an edge depend on all the edges of the vertex at this end."""
        self._store.require_reads(end)
        reach = {end: self._store.hops_over_edges(end, trees)}
        self._store.edges.reach |= dict.fromkeys(names, reach)

    def rank(self, name: str, where: RowFunction = True, *, at: str | None = None) -> None:
        """Set a column of the edges to the number of earlier edges of the same vertex for which `where` holds."""
        store = self._store
        route = self._part.route
        names = self._store.edges.table.name, self._end(at)
        check_names([name])
        flag = typed(truth(store.expressions(store.edges, where)[0]), np.dtype(bool))
        self._record_edge_reach(self._end(at), [flag], name)
        with store.working("rank"):
            store.send([flag])
            if route:
                self._job.compute(kernels.fold, (*names, "sum"), flag, 1)
            if isinstance(route, Groups):
                rank_slots(route, kernels.TEMPORARY)
            elif route:
                self._job.compute(kernels.count_pieces, self._name)
                route.merge("sum", scan=True)
            self._job.compute(kernels.rank, (*names, name), flag)
            store.wrote(store.edges, {name: INTEGER})

    def sample(
        self,
        name: str,
        size: int,
        *,
        by: RowFunction = 0,
        draws: int = 1,
        where: RowFunction = True,
        weight: str | None = None,
        at: str | None = None,
    ) -> None:
        """Each vertex draws up to `size` of its edges, uniformly and without replacement.

        Parameters
        ----------
        name
            The column of the edges whose bit d says that an edge is in draw d, of up to 63 independent `draws`.
        by
            A function of the edge. The vertex draws `size` from each group of edges with the same value.
        weight
            A column for the group's size over the sample's, which makes a sum over the sample unbiased.
        """
        store = self._store
        end = self._end(at)
        check_names([name, weight or name])
        check_draws(draws, size)
        chosen, vertex, group = store.expressions(store.edges, where, lambda e: e[end].id, by)
        self._record_edge_reach(end, [chosen.tree, group.tree], name, weight or name)
        with store.working("sample"):
            listed = store.listed(
                store.edges, "~listed", truth(chosen).tree, {"vertex": vertex.tree, "group": group.tree}
            )
            local = isinstance(self._part.route, Runs) and self._part.route.longest == 1
            sample_in_place(listed, "vertex", "group", size=size, draws=draws, local=local)
            names = store.edges.table.name, listed.name, name, weight or ""
            self._job.compute(kernels.take_sample, names, chosen.tree, min(size, 2**62))
            store.wrote(store.edges, {name: INTEGER} | ({weight: FLOAT} if weight else {}))

    def crowded(self, name: str, drawn: RowFunction, limit: RowFunction, draws: int, *, at: str | None = None) -> None:
        """Set bit d of a column where more than `limit` of the vertex's edges have bit d in `drawn`; up to 32 draws."""
        store = self._store
        width = counter_words(draws)
        check_names([name])
        (bits,) = store.expressions(store.edges, drawn)
        (most,) = store.expressions(self._part, limit)
        store.require_reads(self._end(at))
        over_edges = {"": store.hops_over_edges(self._end(at), [bits.tree])}
        self._part.reach[name] = farthest(over_edges, store.reach(self._part, [most.tree]))
        with store.working("crowded"):
            store.send([bits.tree])
            names = store.edges.table.name, self._end(at)
            self._job.compute(kernels.count_draws_near, names, typed(bits, INTEGER), width)
            store.combine(self._part, "sum", width)
            self._job.compute(kernels.find_crowded, (self._name, name), most.tree)
            store.wrote(self._part, {name: INTEGER})
