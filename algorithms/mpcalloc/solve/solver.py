"""Solve a problem that the driver holds, from placing it to collecting its solution."""

from dataclasses import replace

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model.objective import LeastHighestLoad
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.solve.balanced import BalancedPlacement
from mpcalloc.solve.budgets.placement import BudgetPlacement, suits_the_sweeps
from mpcalloc.solve.cardinality import auto
from mpcalloc.solve.conflicts import find_conflict
from mpcalloc.solve.direct import DirectPlacement
from mpcalloc.solve.placement import LogFolder, started
from mpcalloc.solve.progress import Watch
from mpcalloc.solve.reduced import NetworkPlacement
from mpcalloc.solve.search import SearchPlacement
from mpcalloc.solve.stages import Method


def placement_of(problem: Problem) -> DirectPlacement:
    """Return the way to solve a problem. Raises `Infeasible` if counting alone shows that its rules cannot hold."""
    if not problem.has_rules:
        return DirectPlacement(problem)
    problem = problem.distinct()
    if not problem.is_flow:
        if any((partition.after(problem.required).most < 0).any() for partition in problem.partitions()):
            raise find_conflict(problem)
        return BudgetPlacement(problem) if suits_the_sweeps(problem) else SearchPlacement(problem)
    placement = BalancedPlacement(problem) if problem.objective.has(LeastHighestLoad) else NetworkPlacement(problem)
    if placement.network.is_plainly_infeasible():
        raise find_conflict(problem)
    return placement


def solve(
    placement: DirectPlacement,
    options: Options,
    cluster: mpcsim.Cluster,
    method: Method = auto.run,
    log: LogFolder = None,
    watch: Watch | None = None,
) -> Solution:
    """Run the objective's stages in a new job. Raises `Infeasible`, with a witness, if the rules cannot hold."""
    try:
        with started(placement, options, cluster, log, watch) as run:
            solution = placement.solve(run, method)
    except Infeasible:  # The witness is found outside the job, so that its ids stay out of the log.
        raise find_conflict(placement.problem) from None
    # Listing the answer takes steps after the summary was made.
    return replace(solution, summary=replace(solution.summary, broadcast_rounds=run.job.broadcast_rounds))


def solve_exactly(problem: Problem, seed: int = 0) -> Solution:
    """Find an optimal allocation in this process, unless that takes a search that runs out of time."""
    options = Options(epsilon=0, objective=problem.objective.name, seed=seed)
    return solve(placement_of(problem), options, mpcsim.Cluster(1, backend="inline"))
