"""A problem that the driver holds, from a file or an object: hand it out, and bring the answer back."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.model.options import EXACT_UP_TO, Options
from mpcalloc.model.problem import Facts, Problem
from mpcalloc.report.answer import Answer, Prices
from mpcalloc.report.cautions import score_warnings
from mpcalloc.solve.answer import list_answer
from mpcalloc.solve.graph import MAX_COUNT, Graph, build, same_amount
from mpcalloc.solve.sizing import words_needed
from mpcalloc.solve.source import Source

_MOST_REPEATS = 8  # of each edge, that are looked for before an input counts as large


class InMemory(Source[Answer]):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.notes = problem.notes
        edges = len(problem.left)
        if problem.scores is None and EXACT_UP_TO < edges <= _MOST_REPEATS * EXACT_UP_TO:
            edges = problem.distinct_edges()
        has_demands = bool(np.any(problem.demands != 1))
        places = int(np.minimum(problem.demand_array(), edges).sum()) if has_demands else problem.lefts.count
        vertices = problem.lefts.count + problem.rights.count
        self.facts = Facts(edges, vertices, places, problem.score_name, problem.weighing(), has_demands)
        self.amounts = {"capacity": _one_if_same(problem.capacities), "demand": _one_if_same(problem.demands)}

    def job_keywords(self, options: Options, cluster: mpcsim.Cluster) -> dict[str, Any]:
        problem = self.problem
        vertices = problem.lefts.count + problem.rights.count
        if cluster.alpha:
            vertices = sum(int(side.present(ends).sum()) for side, ends in map(problem.side, ("left", "right")))
        arrays = {name: amount for name, amount in self.amounts.items() if isinstance(amount, np.ndarray)}
        listed = max(map(len, arrays.values()), default=0)
        facts = self.facts._replace(
            edges=self.rows(), vertices=max(vertices, self.facts.vertices * self.facts.has_rules)
        )
        return {
            "n": vertices,
            "need": words_needed(options, cluster, facts, listed, problem=problem),
            "settings": {name: None if name in arrays else amount for name, amount in self.amounts.items()},
        }

    def rows(self) -> int:
        return len(self.problem.left)

    def place(self, job: mpcsim.Job, options: Options) -> Graph:
        """A checkpoint knows its input by this first load, so its columns stay as they were released."""
        problem = self.problem
        scores = {} if problem.scores is None else {"cost": problem.scores}
        edges = job.load("edges", left=problem.left, right=problem.right, **scores)
        if scores and problem.sign > 0:
            job.compute(_costs_from_weights)
        return build(edges, lambda plan, column: give(plan, column, self.amounts[column]), options.general)

    def answer(self, graph: Graph, options: Options, summarise: Callable[[], dict[str, Any]]) -> Answer:
        pairs, cut = list_answer(graph)
        columns = pairs.collect()
        certificate = cut.collect()["right"]
        pairs.drop()
        cut.drop()
        answer = Answer(self.problem, columns["left"], columns["right"], certificate, summarise(), graph.job.audit)
        answer.fraction = columns.get("fraction")
        if self.problem.score_name:
            answer.scores = -self.problem.sign * columns.get("cost", np.empty(0)) + 0.0
        self.add_proof(answer, graph)
        return self._completed(answer, graph, options)

    def add_proof(self, answer: Answer, graph: Graph) -> None:
        if self.problem.score_name and graph.totals and graph.edges:
            rights = graph.by_right.collect("right", "proof")
            answer.prices = Prices(rights["right"], limbs.to_integers(rights["proof"]), graph.totals.unit)
        elif self.problem.score_name:
            answer.prices = Prices(np.empty(0, np.int32), np.empty(0, np.int64))

    def _completed(self, answer: Answer, graph: Graph, options: Options) -> Answer:
        problem = self.problem
        for name, side in (("left", problem.lefts), ("right", problem.rights)):
            answer.summary[name] = side.count if side.complete else answer.summary[name]
        answer.summary["warnings"] += problem.warnings
        if problem.reading:
            answer.summary["reading"] = problem.reading._asdict()
        if answer.scores is not None:
            costs = -problem.sign * answer.scores
            forbidding = costs[costs >= self.facts.weighing.spread.forbidding]
            answer.summary["warnings"] += score_warnings(self.facts, forbidding)
        if options.fractional and answer.fraction is None:
            answer.fraction = np.ones(len(answer.left))
        if graph.loads:
            answer.problem = dataclasses.replace(problem, capacities=graph.loads[0])
        return answer


def give(plan: Any, column: str, amount: int | np.ndarray) -> None:
    """A column of one side's vertices, from one number or an array by vertex."""
    if isinstance(amount, np.ndarray):
        source = plan.job.load("capacities", **{column: np.minimum(amount, MAX_COUNT).astype(np.int32)})
        plan.fetch(plan.name, source, column, len(amount))
        source.drop()
    else:
        plan.job.compute(same_amount, column, min(amount, MAX_COUNT))


def _costs_from_weights(block: mpcsim.Block) -> None:
    block["edges"]["cost"] *= -1


def _one_if_same(amounts: int | np.ndarray) -> int | np.ndarray:
    if isinstance(amounts, np.ndarray) and (not len(amounts) or amounts.min() == amounts.max()):
        return int(amounts[0]) if len(amounts) else 1
    return amounts
