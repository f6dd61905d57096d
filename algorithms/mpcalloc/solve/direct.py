"""Place a problem that the driver holds and that has no rules, and collect its solution."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.model.limits import MAX_COUNT, Bound
from mpcalloc.model.options import EXACT_UP_TO, Options
from mpcalloc.model.problem import InstanceSize, Problem
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids
from mpcalloc.read.earlier_prices import EarlierPrices
from mpcalloc.solve.columns import EdgeColumns
from mpcalloc.solve.graph import PlacedGraph, Route, build, same_amount
from mpcalloc.solve.listing import list_answer
from mpcalloc.solve.outcome import Outcome
from mpcalloc.solve.placement import JobPlan, Placed, Placement, Started
from mpcalloc.solve.sizing import words_needed
from mpcalloc.solve.stages import Method, run_stages
from mpcalloc.solve.summary import added_columns, score_warnings, summarise

_MOST_REPEATS = 8  # an input with this many times the rows of a small one may still be small without its repeats


class DirectPlacement(Placement):
    """The machines get the problem's own edges."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective = problem.objective
        self.size = _size_of(problem)
        self.rows = len(problem.left)  # that are loaded
        self.amounts = {
            "capacity": _one_if_same(problem.vertex_limit("right").most),
            "demand": _one_if_same(problem.vertex_limit("left").most),
        }

    def plan(self, options: Options, cluster: mpcsim.Cluster) -> JobPlan:
        problem = self.problem
        vertices = problem.lefts.count + problem.rights.count
        if cluster.alpha:
            vertices = sum(map(problem.vertex_count, SIDES))
        longest_list = max(len(amount) if isinstance(amount, np.ndarray) else 0 for amount in self.amounts.values())
        placed_vertices = max(vertices, self.size.vertices) if self.size.has_rules else vertices
        loaded = self.size._replace(edges=self.rows, vertices=placed_vertices)
        settings = {name: None if isinstance(amount, np.ndarray) else amount for name, amount in self.amounts.items()}
        return JobPlan(vertices, words_needed(options, cluster, loaded, longest_list, problem=problem), settings)

    def place(self, job: mpcsim.Job, options: Options) -> PlacedGraph:
        """Load the edges, and plan their routes.

        A released checkpoint recognises its input by this first load, so the load's columns must not change.
        """
        problem = self.problem
        scores = {} if problem.scores is None else {"cost": problem.scores}
        edges = job.load("edges", left=problem.left, right=problem.right, **scores)
        if scores and problem.sign > 0:
            job.compute(_costs_from_weights)
        return build(edges, self.give_amount, options.general)

    def start_table(self, job: mpcsim.Job, start: EarlierPrices) -> mpcsim.Table:
        return load_start(job, start, ids.text_of(self.problem.rights))

    def solve(self, started: Started, method: Method) -> Solution:
        """Place the problem, solve it and collect its solution.

        Raises `Infeasible`, without a witness, if the rules cannot hold.
        """
        run = started.place()
        return self.collect(run, run_stages(run, method))

    def give_amount(self, route: Route, column: str) -> None:
        give(route, column, self.amounts[column])

    def collect(self, run: Placed, outcome: Outcome) -> Solution:
        """Bring the allocation and its proof to the driver."""
        problem = self.problem
        pairs, cut = list_answer(run.graph, outcome.storage)
        columns = pairs.collect()
        certificate = cut.collect()["right"]
        pairs.drop()
        cut.drop()
        solution = Solution(
            problem=problem if outcome.highest is None else problem.with_capacities(outcome.highest.load),
            left=columns["left"],
            right=columns["right"],
            cut=certificate,
            summary=summarise(run, outcome),
            audit=run.graph.job.audit,
            fraction=columns.get("fraction"),
            scores=-problem.sign * columns.get("cost", np.empty(0)) + 0.0 if problem.score_name else None,
            units=columns.get("units"),
        )
        solution = self.with_proof(solution, run.graph, outcome)
        if run.options.fractional and solution.fraction is None:
            solution = replace(solution, fraction=np.ones(len(solution.left)))
        return self.with_remarks(solution)

    def with_proof(self, solution: Solution, graph: PlacedGraph, outcome: Outcome) -> Solution:
        """Add the prices that prove the total."""
        if not self.problem.score_name:
            return solution
        if outcome.totals is None or not graph.edges:
            return replace(solution, prices=Prices.none())
        rights = graph.by_right.collect("right", "proof")
        return replace(
            solution, prices=Prices(rights["right"], limbs.to_integers(rights["proof"]), outcome.totals.unit)
        )

    def with_remarks(self, solution: Solution) -> Solution:
        """Add to the summary what only the driver knows: the vertices with no edge, and how the input was read."""
        problem = self.problem
        warnings = list(problem.warnings)
        if solution.scores is not None:
            costs = -problem.sign * solution.scores
            warnings += score_warnings(self.size, costs[costs >= self.size.weight_scale.precision.forbidding])
        summary = replace(
            solution.summary,
            left=problem.lefts.count if problem.lefts.complete else solution.summary.left,
            right=problem.rights.count if problem.rights.complete else solution.summary.right,
            warnings=tuple(warnings),
            reading=problem.reading,
            short=len(solution.short) if self.size.has_demands or self.size.has_supplies else 0,
            added_columns=added_columns(self.size, problem.unlisted is not None),
            copied_columns=tuple(column.name for column in problem.copied) or None,
        )
        return replace(solution, summary=summary)


def _size_of(problem: Problem) -> InstanceSize:
    edges = len(problem.left)
    if EXACT_UP_TO < edges <= _MOST_REPEATS * EXACT_UP_TO:
        edges = len(problem.distinct().left)
    has_demands = bool(np.any(problem.vertex_limit("left").most != 1))
    places = int(np.minimum(problem.demands, edges).sum()) if has_demands else problem.lefts.count
    vertices = problem.lefts.count + problem.rights.count
    return InstanceSize(
        edges,
        vertices,
        places,
        problem.score_name,
        problem.weight_scale,
        has_demands,
        has_supplies=problem.supplies is not None,
        has_uses=problem.uses is not None,
        is_staged=problem.objective.is_staged,
    )


def load_start(job: mpcsim.Job, start: EarlierPrices, right_ids: pa.Array) -> mpcsim.Table:
    earlier = ids.loose_positions(right_ids, start.ids, ignore_case=False)
    known = np.flatnonzero(earlier >= 0)
    return job.load("start", number=known.astype(np.int32), price=start.prices[earlier[known]])


def give(route: Route, column: str, amount: Bound, table: str = "capacities") -> None:
    """Write an int32 column for one side's vertices, from a number or from an array."""
    if isinstance(amount, np.ndarray):
        give_values(route, column, np.minimum(amount, MAX_COUNT).astype(np.int32), table)
    else:
        route.job.compute(same_amount, column, min(amount, MAX_COUNT))


def give_values(route: Route, column: str, values: np.ndarray, table: str = "capacities") -> None:
    """Write a column for a route's keys, which are positions in an array. That is briefly loaded as `table`."""
    source = route.job.load(table, **{column: values})
    route.fetch(route.name, source, column, len(values))
    source.drop()


def _costs_from_weights(block: mpcsim.Block) -> None:
    EdgeColumns(block).cost *= -1


def _one_if_same(amounts: Bound) -> Bound:
    """Replace an array of equal amounts by one number, which takes no round to hand out."""
    if not isinstance(amounts, np.ndarray):
        return amounts
    if not len(amounts):
        return 1
    return int(amounts[0]) if amounts.min() == amounts.max() else amounts
