"""Close a gap that the prices leave, by an integer search on the edges that are in doubt.

An allocation falls short of the prices' bound by at least the magnitude of the reduced weight of any edge on which it
disagrees with them. So an edge whose reduced weight exceeds the open gap is full, or is empty, in every better
allocation. A search that fixes only those edges therefore bounds the whole problem.

The search runs on the driver, and only if its edges would fit one machine. Its answer is then loaded, so a recovery
replays that load and does not search again.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model import rules
from mpcalloc.model.integer_program import IntegerProgram, exact_sum
from mpcalloc.model.limits import Limit, Partition
from mpcalloc.model.scores import ScorePrecision, WeightScale
from mpcalloc.solve.budgets.bound import EDGE_ERROR
from mpcalloc.solve.budgets.state import BudgetGraph, weights_of
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.sizing import MOST_TO_SEARCH, SEARCH_WORDS
from mpcsim import Block


class Searched(NamedTuple):
    edges: int  # that were given to the search
    has_improved: bool = False  # the edges' `flow` is a better allocation now
    bound: int | None = None  # in grains, with the required pairs


def search(
    budgets: BudgetGraph, precision: ScorePrecision, total: int, gap: Fraction, epsilon: float, seconds: float
) -> Searched | None:
    """Return None if too many edges are in doubt. `total` is the current one in grains, and `gap` is in weight.

    The edges' `reduced` and the left vertices' `guess` must be those of the bound.
    """
    graph = budgets.graph
    job = graph.job
    with job.stage("search"):
        count = int(mpcsim.total(job, _mark_candidates, float(gap) * (1 + 1e-9)))
        if count > min(MOST_TO_SEARCH, job.words // SEARCH_WORDS):
            return None
        job.stop_checkpoints()  # A search with a time limit may give a resumed run another answer.
        job.compute(_list_candidates)
        rows = job.table("candidates").collect()
        job.table("candidates").drop()
        gain = WeightScale(precision).in_grains(rows["weight"], np.zeros(count, bool))
        found = _program(budgets, rows).maximise(gain, seconds, 0.99 * epsilon, graph.required_grains)
        bound = total if found.is_infeasible else None if found.bound is None else max(found.bound, total)
        if found.units is None or exact_sum(gain, found.units) + graph.required_grains <= total:
            return Searched(count, False, bound)
        chosen = np.flatnonzero(found.units)
        answer = job.load("answer", ends=rows["ends"][chosen], units=found.units[chosen])
        mpcsim.search(graph.table, "ends", answer, "ends", exact=True, units="units")
        answer.drop()
        job.compute(_take_answer)
    return Searched(count, True, bound)


def _program(budgets: BudgetGraph, rows: dict[str, np.ndarray]) -> IntegerProgram:
    lefts, first, left = np.unique(rows["ends"] >> 32, return_index=True, return_inverse=True)
    right = rows["ends"] & 2**32 - 1
    upper = abs(rows["limit"]).astype(np.int64)
    partitions = [Partition.of(Limit(rules.DEMAND, "left", most=rows["demand"][first]), left, right, len(lefts))]
    for priced in budgets.limits:
        limit = priced.partition.limit
        of_edge = Partition.of(limit, right, left, budgets.problem.rights.count).of_edge
        uses = budgets.use_scale.in_grains(rows["use"]) if limit.counts_use else None
        partitions.append(replace(priced.partition, of_edge=of_edge, most_units=None, uses=uses))
    return IntegerProgram(partitions, upper * (rows["limit"] < 0), upper)


def _mark_candidates(block: Block, gap: float) -> np.ndarray:
    """Subtract the left prices from `reduced`, and mark the edges that a better allocation could use.

    Of those, `fallback` marks the ones that it must fill.
    """
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    left_price = np.repeat(lefts.guess, lefts.degrees)
    error = 8 * EDGE_ERROR * (abs(weights_of(edges)) + abs(edges.reduced) + left_price)
    edges.candidate = (edges.reduced - left_price >= -gap - error) & (edges.limit > 0) & (weights_of(edges) > 0)
    edges.fallback = edges.reduced - left_price > gap + error
    return edges.rows.sums(edges.candidate)


def _list_candidates(block: Block) -> None:
    """Write the table `candidates`. An edge that must be full has its `limit` negated."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    rows = np.flatnonzero(edges.pop(EdgeColumns.candidate))
    candidates = edges.rows.select(rows, "ends", "use")
    candidates["weight"] = weights_of(edges)[rows]
    candidates["limit"] = np.where(edges.pop(EdgeColumns.fallback)[rows], -1, 1) * edges.limit[rows]
    candidates["demand"] = lefts.most[lefts.of_edges(rows)].astype(np.int64)
    block["candidates"] = candidates


def _take_answer(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.flow = edges.rows.pop("units").astype(edges.limit.dtype)
    edges.rows.drop("found")
