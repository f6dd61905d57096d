"""Join the edges of a folder of shards with their rules, on the machines.

The driver reads the rules into an excerpt, which `read.excerpt` describes: it holds the right vertices and whatever the
files of rules name, and no other edge or left vertex. It loads those as small tables, and metered rounds join them with
the edges. The actors read large files of pairs themselves, and `pair_files` joins those. `sharded_network` and
`budgets.sharded` go on from the result.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import overload

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.model import gains
from mpcalloc.model.limits import MAX_UNITS, Limit, Scope
from mpcalloc.model.objective import MOST_STAGES, PROFILES, KeepEarlierPairs
from mpcalloc.model.options import Options
from mpcalloc.model.problem import InstanceSize, Problem, pair_keys
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.model.solution import RulePrices
from mpcalloc.model.uses import UseScale
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, shards
from mpcalloc.read.excerpt import FoundEdges, named_in_rules, read_excerpt
from mpcalloc.read.flags import DEMAND, MINIMUM_DEMAND, PRIORITY, Flags
from mpcalloc.read.id_words import hashed, to_ids
from mpcalloc.read.pair_files import PairPiece, large_pieces, with_unmatched_rows
from mpcalloc.read.pieces import Piece
from mpcalloc.read.rules import require_countable
from mpcalloc.solve import naming, pair_files
from mpcalloc.solve.columns import EARLIER, FORBIDDEN, REQUIRED, EdgeColumns, LeftColumns, SlotColumns
from mpcalloc.solve.conflicts import Conflict, RulesConflict, no_members
from mpcalloc.solve.direct import give_values
from mpcalloc.solve.graph import PlacedGraph, Route, build
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import Placed, Started
from mpcalloc.solve.sharded import ShardPlacement
from mpcalloc.solve.stages import Method
from mpcsim import Block, InputError

_WORDS_FOR_EACH_RULE = 3  # for each edge, while its columns are joined


class NeedsAllEdges(Exception):
    """The rules turn out to be of a kind that only the driver can solve."""


class DistinctCosts(Sequence[float]):
    """The distinct costs of the edges in ascending order. They stay on the machines, so each lookup takes rounds."""

    def __init__(self, job: mpcsim.Job, least: float = -np.inf) -> None:
        """List the distinct costs, where those below `least` count as `least`."""
        job.compute(_list_costs, least)
        self.table = job.table("costs")
        self._count = mpcsim.distinct(self.table, "cost")
        mpcsim.prefix_sum(self.table, None, "position")

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, position: int) -> float: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[float]: ...
    def __getitem__(self, position: int | slice) -> float | Sequence[float]:
        if isinstance(position, slice):
            return [self[each] for each in range(self._count)[position]]
        return float(mpcsim.total(self.table.job, _cost_at, range(self._count)[position]))


class RuledShardPlacement(ShardPlacement):
    """An `InputIndex` over the machines. Once it is placed, `problem` is the excerpt."""

    amounts_on_machines = (DEMAND,)
    problem: Problem

    def __init__(self, pieces: Sequence[Piece], flags: Flags, objective: str, cluster: mpcsim.Cluster) -> None:
        super().__init__(pieces, flags, objective, cluster)
        if flags.gives(MINIMUM_DEMAND) and self._rows("left.lone"):
            raise NeedsAllEdges("--minimum-demand beside left ids that have no edge")
        self.examples = [name for survey in self.surveys[:2] for name in survey.examples[0]]
        self.pair_pieces = self._survey_pair_files(cluster)
        self.earlier_pairs = 0
        self._leave_to_the_driver({})
        self.score_name = self.size.score_name
        self.words_for_rules = _WORDS_FOR_EACH_RULE * len(flags.rules) + (6 if flags.lottery else 0)
        is_staged = objective in PROFILES or bool(flags.lottery) or flags.gives(PRIORITY)
        self.size = self.size._replace(has_rules=True, is_staged=is_staged)
        if flags.previous is not None:  # This is an upper bound, until the earlier pairs are matched with the edges.
            self._keep_earlier_pairs(self.named.rows + self._rows("previous"))

    def _survey_pair_files(self, cluster: mpcsim.Cluster) -> list[PairPiece]:
        """Return the pieces of the large files of pairs that the actors can read."""
        files = [shards.ListedPairs(piece) for piece in large_pieces(self.flags)]
        surveys = cluster.map(partial(shards.survey, self.flags), files) if files else []
        plain = [(file, survey) for file, survey in zip(files, surveys, strict=True) if survey.rows]
        for file, survey in plain:
            self.files.append(file)
            self.surveys.append(survey)
            self.widths = {side: max(self.widths[side], survey.widths[end]) for end, side in enumerate(SIDES)}
        return [file.piece for file, _ in plain]

    def _leave_to_the_driver(self, unmatched: dict[str, pa.Table]) -> None:
        """Set what the excerpt is read from: these rows of the large files of pairs, and all the other files."""
        self.excerpt_flags = with_unmatched_rows(self.flags, self.pair_pieces, unmatched)
        self.named = named_in_rules(self.excerpt_flags, self.examples)

    def _keep_earlier_pairs(self, count: int) -> None:
        precision = ScorePrecision.of_all(survey.precision for survey in self.surveys)
        scale = WeightScale.with_earlier_pairs(precision, count, self.flags.move_cost or 0.0)
        self.size = self.size._replace(weight_scale=scale)

    def loaded_size(self) -> InstanceSize:
        size = super().loaded_size()
        return size._replace(edges=max(size.edges, len(self.named.candidates), self.named.rows))

    @abstractmethod
    def solve(self, started: Started, method: Method) -> tuple[Placed, Outcome, Problem, RulePrices]:
        """Leave a `flow` on the edges, and free the routes. Also return the problem whose limits the prices are for."""

    @property
    def dtype(self) -> np.dtype:
        """The type of flows and of their bounds."""
        return np.dtype(np.int64 if self.size.has_supplies else np.int32)

    def limit(self, side: str, scope: Scope) -> Limit | None:
        return next((each for each in self.problem.limits if each.side == side and each.scope is scope), None)

    def join_rules(self, job: mpcsim.Job, options: Options) -> None:
        """Leave a table `edges` with no routes. Raises `RulesConflict` if required pairs exceed an upper bound.

        Each edge has its `left`, `right`, `ends`, `role` and `limit`, which is 0 unless it is left to choose, and its
        left vertex's `demand` and `least` after the required pairs. Some rules add a `period`, a `kind`, a `supply`,
        a `tier`, a `ticket` or a `draw`.
        """
        self.plain = super().place(job, options)
        self.rights = pa.concat_arrays(
            [to_ids(job.table(name).collect("name")["name"]) for name in self._tables_of_names("right")]
        )
        with job.stage("rules"):
            self.plain.by_right.spread_slots("right", "id")
            job.compute(_list_ends)
            self._match_pair_files(job)
            self.problem = self.excerpt()
            self._adopt_excerpt()
            self._join_left_vertices(options.seed)
            self._join_right_vertices()
            self.plain.by_left.drop()
            self.plain.by_right.drop()
            job.compute(unpack_ends)
            self._join_pairs(job)

    def excerpt(self, more_edges: tuple[pa.Array, np.ndarray] | None = None) -> Problem:
        return read_excerpt(self, self.named, self.excerpt_flags, self.objective.name, more_edges)

    def _match_pair_files(self, job: mpcsim.Job) -> None:
        listed = sorted({piece.flag for piece in self.pair_pieces})
        unmatched = {flag: pair_files.match(self._load(job, flag, self.widths), self.plain.table) for flag in listed}
        if unmatched:
            self.earlier_pairs = pair_files.count_earlier(job)
            self._leave_to_the_driver(unmatched)

    def _tables_of_names(self, side: str) -> list[str]:
        return [f"{side}.names", *([f"{side}.lone"] if self.lone[side] else [])]

    # As an `InputIndex`:

    def left_vertices(self, candidates: pa.Array) -> tuple[pa.Array, np.ndarray]:
        """Return the candidates that are left ids of the input, and their demands.

        A vertex with no edge gets the number -1.
        """
        job = self.plain.job
        width = self.widths["left"]
        table = naming.load_known(job, "left", candidates, width, place=np.arange(len(candidates)))
        found = table.collect()
        table.drop()
        lone = to_ids(job.table("left.lone").collect("name")["name"]) if self.lone["left"] else candidates[:0]
        lone = ids.take(lone, np.flatnonzero(ids.positions(lone, candidates) >= 0))
        self.left_numbers = np.pad(found["number"], (0, len(lone)), constant_values=-1)
        demands = np.pad(found["given"], (0, len(lone)), constant_values=self.default_of(DEMAND))
        return pa.concat_arrays([ids.take(candidates, found["place"]), lone]), demands

    def edges(self, lefts: pa.Array, left: np.ndarray, right: np.ndarray) -> FoundEdges:
        if not len(left):
            return FoundEdges.none(0)
        table = self.plain.job.load("listed", ends=pair_keys(self.left_numbers[left], right))
        wanted = {name: name for name in ("cost", "use", "matched") if name in self.plain.table.widths()}
        mpcsim.search(table, "ends", self.plain.table, "ends", exact=True, **wanted)
        found = table.collect()
        table.drop()
        zeros = np.zeros(len(left))
        scores = found.get("cost", zeros) * (1 if self.score_name == "cost" else -1) + 0.0
        role = found.get("matched", np.zeros(len(left), np.int8))
        return FoundEdges(found["found"], scores, found.get("use", zeros), role & FORBIDDEN != 0, role & EARLIER != 0)

    def ranks(self) -> Sequence[float]:
        if self.objective.name not in PROFILES:
            return []
        costs = DistinctCosts(self.plain.job)
        weights = (-costs.table.collect("cost")["cost"]).tolist() if len(costs) <= MOST_STAGES else range(len(costs))
        costs.table.drop()
        return sorted(weights)

    # The joins:

    def _adopt_excerpt(self) -> None:
        problem = self.problem
        self.objective = problem.objective
        if earlier := self.objective.stage(KeepEarlierPairs):
            self._keep_earlier_pairs(earlier.count)
        unnamed = self.counts["left"] - int((self.left_numbers >= 0).sum())
        if self.flags.supplies is not None and self.flags.supply is None and unnamed:
            raise InputError(f"--supplies gives no supply for {unnamed:,} left vertices; add them, or give --supply N")
        largest_supply = max(int(problem.clients.max(initial=1)), self.flags.supply or 1)
        precision = ScorePrecision.of_all(survey.use_precision for survey in self.surveys)
        self.use_scale = UseScale(precision, self._rows("edges") * largest_supply)
        if any((each.after(problem.required).most < 0).any() for each in problem.partitions(self.use_scale)):
            raise RulesConflict(Conflict(problem, no_members(problem)))

    def _join_left_vertices(self, seed: int) -> None:
        problem = self.problem
        flags = self.flags
        job = self.plain.job
        by_left = self.plain.by_left
        named = {"least": (problem.vertex_limit("left").least, flags.minimum_demand or 0)}
        named["required"] = np.bincount(problem.left[problem.required], minlength=problem.lefts.count), 0
        if problem.supplies is not None:
            named["supply"] = problem.supplies, 1 if flags.supply is None else flags.supply
        if problem.tiers is not None:
            named["tier"] = problem.tiers, self.objective.last_tier
        if (kinds := self.limit("right", Scope.WITHIN_VERTEX)) and kinds.split_by:
            named["kind"] = kinds.split_by.of, -1
        has_edges = self.left_numbers >= 0
        columns = {name: np.broadcast_to(values, len(has_edges))[has_edges] for name, (values, _) in named.items()}
        table = job.load("listed", number=self.left_numbers[has_edges], **columns)
        mpcsim.search(by_left.keys, "left", table, "number", exact=True, **{name: name for name in named})
        table.drop()
        by_left.reduce(None, "count", "degree")
        if problem.id_hashes is not None:
            job.compute(_draw_tickets, seed)
            by_left.fetch("left", job.table("left.names"), "ticket", self.counts["left"])
            job.table("left.names").drop("ticket")
        defaults = {name: min(default, 2**62) for name, (_, default) in named.items()}
        require_countable(mpcsim.total(job, _copy_left_vertices_to_edges, defaults, self.dtype.name))

    def _join_right_vertices(self) -> None:
        by_right = self.plain.by_right
        columns = {}
        if (clashes := self.limit("left", Scope.WITHIN_VERTEX)) and clashes.split_by:
            columns["period"] = clashes.split_by.of.astype(np.int32)
        if self.problem.id_hashes is not None:
            columns["draw"] = self.problem.id_hashes[1].view(np.int64)
        for name, values in columns.items():
            give_values(by_right, name, values, "listed")
            by_right.spread(name)
        if "draw" in columns:
            by_right.job.compute(_draw_pairs)

    def _join_pairs(self, job: mpcsim.Job) -> None:
        """Give the edges their `role`. Close those that are decided, and those in the period of a required pair."""
        problem = self.problem
        edges = job.table("edges")
        left = self.left_numbers[problem.left]
        role = REQUIRED * problem.mask(problem.required) + FORBIDDEN * problem.mask(problem.forbidden)
        role += EARLIER * problem.is_earlier()
        if role.any() or self.pair_pieces:
            table = job.load("listed", ends=pair_keys(left, problem.right), role=role.astype(np.int8))
            mpcsim.search(edges, "ends", table, "ends", exact=True, role="role")
            job.compute(_close_decided_edges)
            table.drop()
        clashes = self.limit("left", Scope.WITHIN_VERTEX)
        if clashes and clashes.split_by and len(problem.required):
            period = clashes.split_by.of[problem.right[problem.required]]
            table = job.load("listed", key=pair_keys(left[problem.required][period >= 0], period[period >= 0]))
            job.compute(_key_by_period)
            mpcsim.search(edges, "key", table, "key", exact=True)
            job.compute(_close_found_edges)
            table.drop()

    # After the solve:

    def restore(self, job: mpcsim.Job, cut: np.ndarray) -> PlacedGraph:
        """Return the input's own graph, with the flow that was found and the required pairs."""
        problem = self.problem
        job.compute(_keep_pairs)

        def give(route: Route, column: str) -> None:
            if route.name == "left":
                naming.fetch_amounts(self.counts, route, column)
            else:
                give_values(route, column, np.minimum(problem.capacities, MAX_UNITS).astype(np.int64))

        graph = build(job.table("edges"), give, general=True)
        with job.stage("answer"):
            give_values(graph.by_right, "cut", np.bincount(cut, minlength=problem.rights.count) > 0, "listed")
            if self.size.has_supplies:
                graph.by_left.reduce("supply", "max", "supply", 1)
        return replace(graph, rescored_edges=self.plain.rescored_edges, has_units=self.size.has_supplies)

    def loads(self, graph: PlacedGraph) -> np.ndarray:
        """Return the load of each right vertex of a restored graph."""
        graph.by_right.reduce("flow", "sum", "load", 1)
        found = graph.by_right.collect("right", "load")
        loads = np.zeros(self.problem.rights.count, np.int64)
        loads[found["right"]] = found["load"]
        return loads


# The rest runs on the machines.


def _list_costs(block: Block, least: float) -> None:
    edges = EdgeColumns(block)
    block["costs"] = mpcsim.Rows(edges.rows.offsets, {"cost": np.maximum(edges.cost, least) + 0.0})


def _cost_at(block: Block, position: int) -> np.ndarray:
    costs = block["costs"]
    return costs.sums(np.where(costs["position"] == position, costs["cost"], 0))


def _list_ends(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    edges.ends = pair_keys(np.repeat(lefts.number, lefts.degrees), SlotColumns(block).rows.pop("id")[edges.slot])


def unpack_ends(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.rows["left"] = (edges.ends >> 32).astype(np.int32)
    edges.rows["right"] = edges.ends.astype(np.int32)


def _draw_tickets(block: Block, seed: int) -> None:
    names = block["left.names"]
    names["ticket"] = gains.tickets(hashed(names["name"]), seed)


def _copy_left_vertices_to_edges(block: Block, defaults: dict[str, int], dtype: str) -> np.ndarray:
    """Return the units that each machine's edges can carry. No bound is kept above what the degree can reach."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    is_named = lefts.rows.pop("found")
    own = {name: np.where(is_named, lefts.rows.pop(name), default) for name, default in defaults.items()}
    degree = lefts.rows.pop("degree")
    required = own.pop("required")
    supply = own.get("supply", np.ones(len(lefts), np.int64))
    own["limit"] = supply
    own["demand"] = (np.minimum(lefts.most, degree) - required) * supply
    own["least"] = np.maximum(np.minimum(own["least"], degree + 1) - required, 0) * supply
    for name, values in own.items():
        edges.rows[name] = np.repeat(values.astype(np.int32 if name in ("kind", "tier") else dtype), lefts.degrees)
    if lefts.has(EdgeColumns.ticket):
        edges.ticket = np.repeat(lefts.rows["ticket"], lefts.degrees)
    units = edges.rows.sums(edges.limit.astype(float))
    edges.limit = edges.limit * (edges.rows["demand"] > 0)
    return units


def _draw_pairs(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.draw = gains.draws(edges.ticket, edges.draw)


def _close_decided_edges(block: Block) -> None:
    """Complete the edges' `role`, which the excerpt decides for its own edges, and close those that it settles."""
    edges = EdgeColumns(block)
    edges.role = np.where(edges.rows.pop("found"), edges.role, edges.matched)
    edges.limit = edges.limit * (edges.role & (REQUIRED | FORBIDDEN) == 0)
    if not edges.has(EdgeColumns.use):
        edges.is_earlier = edges.role & EARLIER != 0


def _key_by_period(block: Block) -> None:
    edges = block["edges"]
    edges["key"] = pair_keys(edges["left"], edges["period"])


def _close_found_edges(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.limit = edges.limit * ~edges.rows.pop("found")
    edges.rows.drop("key")


def _keep_pairs(block: Block) -> None:
    edges = EdgeColumns(block)
    supply = edges.rows["supply"] if "supply" in edges.rows else np.int32(1)
    edges.flow = edges.flow + supply * (edges.role & REQUIRED != 0)
    kept = [name for name in ("ends", "cost", "use", "flow", "role", "supply") if name in edges.rows]
    block["edges"] = edges.rows.select(edges.is_pair, *kept)
    unpack_ends(block)
    del EdgeColumns(block).ends
