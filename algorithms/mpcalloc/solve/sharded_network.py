"""Reduce a folder of shards with rules to a network, as `network` does for a problem that the driver holds.

The machines split the left vertices by period, in `periods`. The driver reduces the right side. For that it needs only
a *contracted* problem, in which all the left vertices of one kind are one vertex, and an edge can carry as many units
as the edges that it stands for. The network's first vertices on each side are those of the contracted problem.
"""

from dataclasses import replace
from functools import partial

import numpy as np

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model.limits import MAX_UNITS, Limit, Partition, Scope
from mpcalloc.model.objective import BestWorstPair
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize, Problem
from mpcalloc.model.solution import RulePrices
from mpcalloc.model.vertices import Labels, VertexSet
from mpcalloc.solve import periods, sharded_conflicts
from mpcalloc.solve.columns import EdgeColumns
from mpcalloc.solve.conflicts import RulesConflict
from mpcalloc.solve.direct import give_values
from mpcalloc.solve.graph import PlacedGraph, Route, build
from mpcalloc.solve.network import Network
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Placed, Started
from mpcalloc.solve.reduced import required_with_units, with_required_pairs
from mpcalloc.solve.sharded_rules import DistinctCosts, NeedsAllEdges, RuledShardPlacement
from mpcalloc.solve.stages import Method, run_stages
from mpcsim import Block


class NetworkShardPlacement(RuledShardPlacement):
    def loaded_size(self) -> InstanceSize:
        """Allow for the network's slack edges. A left vertex is split only if two of its edges share a period."""
        size = super().loaded_size()
        flags = self.flags
        slack_edges = 0 if flags.clashes is None else -(-2 * size.edges // 3)
        slack_edges += 0 if flags.kinds is None else size.edges
        slack_edges += 0 if flags.groups is None else min(size.vertices, size.edges)
        return size._replace(edges=size.edges + slack_edges, vertices=size.vertices + 2 * slack_edges)

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        """Join the edges with the rules, and build the network on the machines.

        Raises `RulesConflict` if counting alone shows that the rules cannot hold.
        """
        self.join_rules(job, options)
        problem = self.problem
        if not problem.is_flow:
            raise NeedsAllEdges("overlapping groups, periods or kinds")
        with job.stage("rules"):
            if self.objective.has(BestWorstPair):
                worst_required = (-problem.weights())[required_with_units(problem)].max(initial=-np.inf)
                self.thresholds = DistinctCosts(job, float(worst_required))
            self.has_left_minimums = bool(mpcsim.aggregate(job.table("edges"), "least", "max"))
            self.network = self._reduce_right_side(job)
            counts = self._reduce_left_side(job)
            self._add_right_side(job)
            for side in counts:
                mpcsim.sort(job.table(f"{side}.bounds"), "number")
        graph = build(job.table("edges"), partial(_fetch_bounds, counts), general=True)
        has_minimums = any(mpcsim.aggregate(job.table(f"{side}.bounds"), "least", "max") for side in counts)
        for side in counts:
            job.table(f"{side}.bounds").drop()
        has_right_minimums = any(each.least.any() for each in self.network.partitions)
        return replace(
            with_required_pairs(graph, problem, self.size.weight_scale),
            is_network=True,
            has_minimums=has_minimums,
            starts_feasible=not self.has_left_minimums and not has_right_minimums,
            total_limit=int(mpcsim.aggregate(graph.table, "limit")),
            priced=self.network.vertex_counts,
            is_wide=self.size.has_supplies,
        )

    def solve(self, started: Started, method: Method) -> tuple[Placed, Outcome, Problem, RulePrices]:
        run = started.place()
        try:
            outcome = run_stages(run, method)
        except Infeasible:
            suspects = sharded_conflicts.by_prices(self.network, run.graph, self.has_left_minimums)
            raise self._conflict(suspects) from None
        prices = self.network.rule_prices(outcome, run.graph)
        run.graph.by_left.drop()
        run.graph.by_right.drop()
        if isinstance(self.thresholds, DistinctCosts):
            self.thresholds.table.drop()
        return run, outcome, self.network.problem, prices

    def _conflict(self, suspects: sharded_conflicts.Suspects) -> RulesConflict:
        return RulesConflict(sharded_conflicts.conflict_of(self, suspects))

    def _reduce_left_side(self, job: mpcsim.Job) -> dict[str, int]:
        has_periods = self.limit("left", Scope.WITHIN_VERTEX) is not None
        try:
            return periods.split_left_vertices(job, *self.network.vertex_counts, has_periods)
        except periods.MinimumOutOfReach as error:
            raise self._conflict(sharded_conflicts.one_left_vertex(self.network, *error.args)) from None

    def _reduce_right_side(self, job: mpcsim.Job) -> Network:
        """Build the contracted problem's network, and attach the edges to its right vertices."""
        keys = ("right", "kind") if self.limit("right", Scope.WITHIN_VERTEX) else ("right",)
        by_part = mpcsim.Groups(job.table("edges"), *keys, name="id")
        by_part.reduce("limit", "sum", "units", 1)
        parts = by_part.collect(*keys, "units")
        network = _contracted(
            self.problem, parts["right"], parts.get("kind", -np.ones_like(parts["right"])), parts["units"]
        )
        if network.is_plainly_infeasible():
            raise self._conflict(sharded_conflicts.by_counting(network))
        vertex = ~parts["right"]  # A negative number closes the edges, which stay at their own right vertex.
        vertex[network.open_edges] = network.ends[1][: len(network.open_edges)]
        mpcsim.prefix_sum(by_part.keys, None, "id")
        give_values(by_part, "vertex", vertex.astype(np.int32), "listed")
        by_part.spread("vertex")
        by_part.drop()
        job.compute(_attach_edges)
        return network

    def _add_right_side(self, job: mpcsim.Job) -> None:
        """Add the bounds of the contracted network's vertices, and its slack edges."""
        network = self.network
        slack = slice(len(network.open_edges), None)
        for name, side in zip(("left.bounds", "right.bounds"), network.sides, strict=True):
            bounds = {"least": side.least.clip(0).astype(self.dtype), "most": side.most.astype(self.dtype)}
            job.load("added", number=np.arange(len(side.most), dtype=np.int32), **bounds)
            job.compute(periods.append_rows, name, "added")
        job.load(
            "added",
            left=network.ends[0][slack].astype(np.int32),
            right=network.ends[1][slack].astype(np.int32),
            limit=network.limit[slack].astype(self.dtype),
            flow=network.flow[slack].clip(0, network.limit[slack]).astype(self.dtype),
        )
        job.compute(periods.append_rows, "edges", "added")


def _contracted(excerpt: Problem, right: np.ndarray, kind: np.ndarray, units: np.ndarray) -> Network:
    """Left vertex 0 stands for those with no kind. The required pairs follow the other edges."""
    kinds = next((limit.split_by for limit in excerpt.limits if limit.side == "right" and limit.split_by), None)
    names = () if kinds is None else kinds.names
    required = excerpt.required
    required_kind = np.full(len(required), -1) if kinds is None else kinds.of[excerpt.left[required]]
    own_kinds = Labels(np.arange(len(names) + 1) - 1, names)
    limits = [replace(excerpt.vertex_limit("left"), least=0, most=MAX_UNITS)]
    limits += [replace(each, split_by=each.split_by and own_kinds) for each in excerpt.limits if each.side == "right"]
    problem = Problem(
        left=np.append(kind, required_kind) + 1,
        right=np.append(right, excerpt.right[required]),
        lefts=VertexSet(len(names) + 1),
        rights=excerpt.rights,
        limits=tuple(limits),
        objective=excerpt.objective,
        score_name=excerpt.score_name,
        required=len(right) + np.arange(len(required)),
    )
    most_units = np.append(units, excerpt.most_units()[required])
    return Network(problem, [_partition(problem, limit, most_units) for limit in limits], most_units)


def _partition(problem: Problem, limit: Limit, most_units: np.ndarray) -> Partition:
    vertices, ends = problem.side(limit.side)
    partition = Partition.of(limit, ends, problem.left, vertices.count)
    least, most = (np.minimum(bound, MAX_UNITS + 1) for bound in (partition.least, partition.most))
    return replace(partition, least=least, most=most, most_units=most_units)


def _fetch_bounds(counts: dict[str, int], route: Route, column: str) -> None:
    """Bring each vertex its `least`, and its upper bound as this column."""
    bounds = route.job.table(f"{route.name}.bounds")
    for name in ("least", "most"):
        route.fetch(route.name, bounds, name, counts[route.name])
    route.job.compute(_rename_most, route.name, column)


def _attach_edges(block: Block) -> None:
    edges = EdgeColumns(block)
    vertex = edges.rows.pop("vertex")
    edges.limit = edges.limit * (vertex >= 0)
    edges.rows["right"] = np.maximum(vertex, ~vertex)
    edges.rows.drop("kind")


def _rename_most(block: Block, side: str, column: str) -> None:
    block[side][column] = block[side].pop("most")
