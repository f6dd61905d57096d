"""The pipeline: a source is placed on the machines, an objective solves it, and the source takes the answer back."""

import dataclasses
import os
import time
from typing import TypeVar

import numpy as np

import mpcsim
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.report.answer import Answer
from mpcalloc.report.parts import Parts
from mpcalloc.solve.in_memory import InMemory
from mpcalloc.solve.objectives import OBJECTIVES
from mpcalloc.solve.ruled import Ruled
from mpcalloc.solve.source import Source, Watch, placed

Outcome = TypeVar("Outcome", bound=Answer | Parts)


def source_of(problem: Problem, options: Options) -> InMemory:
    if options.balancing:
        return InMemory(dataclasses.replace(problem, scores=None, score_name=""))
    return Ruled(problem) if problem.rules or options.objective == "worst" else InMemory(problem)


def solve(
    source: Source[Outcome],
    options: Options,
    cluster: mpcsim.Cluster,
    log: str | os.PathLike[str] | None = None,
    watch: Watch | None = None,
) -> Outcome:
    started = time.perf_counter()
    facts = source.facts
    options = options.settled(facts, cluster)
    objective = OBJECTIVES[options.goal]
    with placed(source, options, cluster, log, watch) as graph:
        if graph.edges:
            objective.solve(graph, source, options)
        else:
            objective.solve_empty(graph, facts)
        outcome = source.answer(graph, options, lambda: objective.summary(graph, facts, options, cluster.backend))
    outcome.summary["seconds"]["solve"] = time.perf_counter() - started
    return outcome


def optimum(problem: Problem, objective: str) -> np.ndarray:
    """A mask of the edges of an exact allocation, found in this process."""
    options = Options(epsilon=0, objective=objective)
    problem.ruled()
    answer = solve(source_of(problem, options), options, mpcsim.Cluster(1, backend="inline"))
    return answer.chosen()
