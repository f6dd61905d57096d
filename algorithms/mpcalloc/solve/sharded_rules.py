"""Place a folder of shards with rules about the right vertices: minimums, groups and clashes.

The driver holds the right vertices and their rules, and no edge or left vertex. The machines get the same kind of
network as `network` builds, whose module defines its two constructions. The driver bounds the groups, for which it
needs only each right vertex's degree. The machines split the left vertices by period, in `periods`.

The network's left vertices are the groups, followed by the parts of the input's left vertices. Its right vertices are
the input's own, followed by one for each left vertex that was split.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model import limbs
from mpcalloc.model.limits import Limit, Partition, Scope
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize, Problem
from mpcalloc.model.solution import Prices
from mpcalloc.read.files import read_right_side
from mpcalloc.read.flags import Flags
from mpcalloc.read.shards import to_ids
from mpcalloc.solve import naming, periods
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns
from mpcalloc.solve.direct import give
from mpcalloc.solve.graph import PlacedGraph, Route, build
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.sharded import ShardPlacement
from mpcsim import Block
from mpcsim.storage import AnyPath

RulePrices = dict[str, dict[str, Prices]]  # by proof and by rule


class _BoundGroups(NamedTuple):
    """The groups whose capacity can bind. Group `groups[i]` is the network's left vertex i."""

    groups: np.ndarray
    members: np.ndarray  # their right vertices
    group_of: np.ndarray  # for each member, a position in `groups`
    least: np.ndarray  # the bounds on each group's vertex, whose load is the room that its members leave unused
    most: np.ndarray


class RuledShardPlacement(ShardPlacement):
    """Once it is placed, `problem` has the right vertices and the limits, and no edges."""

    problem: Problem

    def __init__(self, folder: AnyPath, flags: Flags, objective: str, cluster: mpcsim.Cluster) -> None:
        super().__init__(folder, flags, objective, cluster)
        self.size = self.size._replace(has_rules=True)

    def loaded_size(self) -> InstanceSize:
        """Allow for the network's slack edges. A left vertex is split only if two of its edges share a period."""
        size = super().loaded_size()
        parts = 0 if self.flags.clashes is None else -(-2 * size.edges // 3)
        slack_edges = parts + (0 if self.flags.groups is None else min(size.vertices, size.edges))
        return size._replace(edges=size.edges + slack_edges, vertices=size.vertices + slack_edges)

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        """Raises `Infeasible`, without a witness, if counting alone shows that the rules cannot hold."""
        self.plain = super().place(job, options)
        self.problem = read_right_side(self._right_ids(job), self.flags, self.objective.name, self.size.score_name)
        with job.stage("rules"):
            rights = self._right_bounds()
            self.bound_groups = _bound_groups(self._partition(Scope.GROUP), rights, self.counts["right"])
            self._list_ends()
            counts = periods.split_left_vertices(job, len(self.bound_groups.groups), len(rights), self._has_periods)
            _add_groups(job, self.bound_groups, rights)
            for side in counts:
                mpcsim.sort(job.table(f"{side}.bounds"), "number")
        graph = build(job.table("edges"), partial(_fetch_bounds, counts), general=True)
        has_minimums = any(mpcsim.aggregate(job.table(f"{side}.bounds"), "least") for side in counts)
        for side in counts:
            job.table(f"{side}.bounds").drop()
        total_limit = int(mpcsim.aggregate(graph.table, "limit"))
        starts_feasible = not rights.least.any()
        return replace(
            graph, is_network=True, has_minimums=has_minimums, starts_feasible=starts_feasible, total_limit=total_limit
        )

    def restore(self, network: PlacedGraph, outcome: Outcome) -> tuple[PlacedGraph, RulePrices]:
        """Replace a solved network by the input's own graph, with the same flow. Return it, and the rules' prices."""
        job = network.job
        prices = {"size": self._prices(network, "size_price", Fraction(1))}
        if outcome.totals is not None:
            prices["total"] = self._prices(network, "proof", outcome.totals.unit)
        network.by_left.drop()
        network.by_right.drop()
        job.compute(_keep_pairs)
        graph = build(job.table("edges"), partial(naming.fetch_amounts, self.counts), general=True)
        size_prices = prices["size"][self.problem.vertex_limit("right").rule.name]
        with job.stage("answer"):
            give(graph.by_right, "cut", (size_prices.numerators > 0).astype(np.int32), "added")
        job.compute(_cut_as_flags)
        return replace(graph, rescored_edges=self.plain.rescored_edges), prices

    def _right_ids(self, job: mpcsim.Job) -> pa.Array:
        """Return the right ids by number, followed by those that have no edge."""
        tables = ["right.names", *(["right.lone"] if self.lone["right"] else [])]
        return pa.concat_arrays([to_ids(job.table(name).collect("name")["name"]) for name in tables])

    def _limit(self, side: str, scope: Scope) -> Limit | None:
        return next((each for each in self.problem.limits if each.side == side and each.scope is scope), None)

    def _partition(self, scope: Scope) -> Partition | None:
        """Apply a limit of the right side to one edge for each right vertex, so that `of_edge` is by vertex."""
        limit = self._limit("right", scope)
        vertices = np.arange(self.problem.rights.count)
        return None if limit is None else Partition.of(limit, vertices, vertices, len(vertices))

    @property
    def _has_periods(self) -> bool:
        return self._limit("left", Scope.WITHIN_VERTEX) is not None

    def _right_bounds(self) -> Partition:
        """Return the right vertices' bounds, with no capacity above the vertex's degree."""
        self.plain.by_right.reduce(None, "count", "degree")
        counted = self.plain.by_right.collect("right", "degree")
        degree = np.zeros(self.problem.rights.count, np.int64)
        degree[counted["right"]] = counted["degree"]
        rights = self._partition(Scope.VERTEX)
        assert rights is not None
        if (rights.least > degree).any():
            raise Infeasible("the rules cannot hold together")
        return replace(rights, most=np.minimum(rights.most, degree))

    def _list_ends(self) -> None:
        """Give each edge its ends, its left end's demand and its right end's period, and free the routes."""
        graph = self.plain
        clashes = self._limit("left", Scope.WITHIN_VERTEX)
        if clashes is not None and clashes.split_by is not None:
            give(graph.by_right, "period", clashes.split_by.of, "added")
            graph.by_right.spread_slots("period")
        graph.by_right.spread_slots("right", "id")
        graph.job.compute(_copy_to_edges)
        graph.by_left.drop()
        graph.by_right.drop()
        graph.job.compute(_unpack_ends)

    def _prices(self, network: PlacedGraph, column: str, unit: Fraction) -> dict[str, Prices]:
        """Translate the network's prices. A member's price there includes its group's, so that is subtracted."""
        bound = self.bound_groups
        rights = _first_prices(network.by_right, column, self.problem.rights.count)
        of_groups = np.maximum(-_first_prices(network.by_left, column, len(bound.groups)), 0)
        rights[bound.members] -= of_groups[bound.group_of]
        prices = {self.problem.vertex_limit("right").rule.name: Prices(np.arange(len(rights)), rights, unit)}
        if (groups := self._limit("right", Scope.GROUP)) is not None:
            prices[groups.rule.name] = Prices(bound.groups, of_groups, unit)
        return prices


def _bound_groups(groups: Partition | None, rights: Partition, with_edges: int) -> _BoundGroups:
    """Only the first `with_edges` right vertices have an edge. The others must get no price, and so are no members."""
    if groups is None:
        return _BoundGroups(*np.empty((5, 0), np.int64))
    full, needed = (
        np.bincount(groups.of_edge + 1, bound, len(groups) + 1)[1:].astype(np.int64)
        for bound in (rights.most, rights.least)
    )
    if (needed > groups.most).any():
        raise Infeasible("the rules cannot hold together")
    binds = full > groups.most
    members = np.flatnonzero(groups.on_edges(binds, False)[:with_edges])
    binding, group_of = np.unique(groups.of_edge[members], return_inverse=True)
    return _BoundGroups(binding, members, group_of, (full - groups.most)[binding], full[binding])


def _add_groups(job: mpcsim.Job, bound: _BoundGroups, rights: Partition) -> None:
    """Add the bounds of the groups and the input's right vertices, and a slack edge from each member to its group."""
    least = rights.least.copy()
    least[bound.members] = rights.most[bound.members]
    room = (rights.most - rights.least)[bound.members]
    additions = {
        "left.bounds": {"number": np.arange(len(bound.groups)), "least": bound.least, "most": bound.most},
        "right.bounds": {"number": np.arange(len(rights)), "least": least, "most": rights.most},
        "edges": {"left": bound.group_of, "right": bound.members, "limit": room, "flow": room},
    }
    for table, columns in additions.items():
        job.load("added", **{name: values.astype(np.int32) for name, values in columns.items()})
        job.compute(periods.append_rows, table, "added")


def _fetch_bounds(counts: dict[str, int], route: Route, column: str) -> None:
    """Bring each vertex its `least`, and its upper bound as this column."""
    bounds = route.job.table(f"{route.name}.bounds")
    for name in ("least", "most"):
        route.fetch(route.name, bounds, name, counts[route.name])
    route.job.compute(_rename_most, route.name, column)


def _first_prices(route: Route, column: str, count: int) -> np.ndarray:
    """Bring the prices of a side's first vertices to the driver, as Python integers. One with no edge has 0."""
    prices = np.zeros(count, object)
    select: Callable[..., tuple[np.ndarray, np.ndarray]] = partial(_prices_below, route.name, column, count)
    for vertices, found in route.keys.collect_with(select):
        prices[vertices] = (limbs.to_integers(found) if found.ndim == 2 else found).tolist()
    return prices


# The rest runs on the machines.


def _prices_below(
    side: str, column: str, count: int, machine: int, rows: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    is_wanted = rows[side] < count
    return rows[side][is_wanted], rows[column][is_wanted]


def _copy_to_edges(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    slots = SlotColumns(block).rows
    edges.ends = np.repeat(lefts.number.astype(np.int64), lefts.degrees) << 32 | slots["id"][edges.slot]
    edges.rows["demand"] = np.repeat(lefts.most, lefts.degrees)
    edges.rows["period"] = slots["period"][edges.slot] if "period" in slots else np.full(len(edges), -1, np.int32)


def _unpack_ends(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows["left"] = (edges.ends >> 32).astype(np.int32)
    edges.rows["right"] = edges.ends.astype(np.int32)


def _rename_most(block: Block, side: str, column: str) -> None:
    block[side][column] = block[side].pop("most")


def _keep_pairs(block: Block) -> None:
    edges = EdgeColumns(block)
    block["edges"] = edges.rows.select(edges.is_pair, "ends", "cost", "flow")
    _unpack_ends(block)
    del EdgeColumns(block).ends


def _cut_as_flags(block: Block) -> None:
    rights = RightColumns(block)
    rights.cut = rights.cut > 0
