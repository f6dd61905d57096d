"""Solve a problem that the driver holds, from placing it to collecting its solution."""

import mpcsim
from mpcalloc.errors import Infeasible
from mpcalloc.model.options import Options
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Solution
from mpcalloc.solve.cardinality import auto
from mpcalloc.solve.conflicts import find_conflict
from mpcalloc.solve.direct import DirectPlacement
from mpcalloc.solve.placement import LogFolder, placed
from mpcalloc.solve.progress import Watch
from mpcalloc.solve.reduced import NetworkPlacement
from mpcalloc.solve.stages import Method, run_stages


def placement_of(problem: Problem) -> DirectPlacement:
    """Return the way to place a problem. Raises `Infeasible` if counting alone shows that its rules cannot hold."""
    if not problem.has_rules:
        return DirectPlacement(problem)
    placement = NetworkPlacement(problem.distinct())
    if placement.network.is_plainly_infeasible():
        raise find_conflict(placement.problem)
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
    with placed(placement, options, cluster, log, watch) as run:
        try:
            outcome = run_stages(run, method)
        except Infeasible:
            raise find_conflict(placement.problem) from None
        return placement.collect(run, outcome)


def solve_exactly(problem: Problem) -> Solution:
    """Find an optimal allocation in this process."""
    options = Options(epsilon=0, objective=problem.objective.name)
    return solve(placement_of(problem), options, mpcsim.Cluster(1, backend="inline"))
