"""Run the stages of an objective in order. Each takes the outcome of the stages before it, and returns a new one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpcalloc.errors import Infeasible
from mpcalloc.model.gains import least_stage_bits
from mpcalloc.model.objective import BestTotal, BestWorstPair, KeepEarlierPairs, LeastHighestLoad, MostPairs, Stage
from mpcalloc.solve.cardinality import auto, balancing
from mpcalloc.solve.cardinality.matching import Matching
from mpcalloc.solve.columns import EdgeColumns, RightColumns
from mpcalloc.solve.mates import flags_from_mates
from mpcalloc.solve.outcome import HighestLoad, Outcome, Storage, Totals
from mpcalloc.solve.placement import Placed
from mpcalloc.solve.transport import counting, in_order, weighted, worst
from mpcsim import Block

Method = Callable[[Placed], Outcome]  # finds the most pairs in a problem with no scores, demands or rules

_SIZE_SHARE = 0.5  # of the gap, to which the size is proven if a total is to be optimised afterwards


def run_stages(run: Placed, method: Method) -> Outcome:
    """Solve a placed problem. Raises `Infeasible`, without a witness, if its lower bounds cannot be met."""
    graph = run.graph
    if not graph.edges:
        return only_required_pairs(run)
    if not graph.starts_feasible and not counting.meet_minimums(graph, run.progress, graph.lefts):
        raise Infeasible("the rules cannot hold together")
    outcome = Outcome(size=0, upper_bound=graph.lefts)
    for stage in _stages_to_run(run):
        match stage:
            case MostPairs() if run.options.general:
                outcome = _most_pairs(run, stage)
            case MostPairs():
                outcome = method(run)
            case BestWorstPair():
                outcome = worst.best_worst_pair(graph, run.progress, outcome, run.placement.thresholds)
            case BestTotal():
                outcome = _best_total(run, outcome)
            case LeastHighestLoad():
                outcome = balancing.balance(Matching(graph, run.progress), run.options.epsilon)
    return _stages_in_order(run, outcome) if run.placement.objective.is_staged else outcome


def _stages_in_order(run: Placed, outcome: Outcome) -> Outcome:
    if not run.placement.objective.has(MostPairs):
        outcome = replace(outcome, upper_bound=counting.bound_by_demands(run.graph, run.progress))
    return in_order.solve_in_order(run, outcome)


def _stages_to_run(run: Placed) -> list[Stage]:
    """Return the objective's stages, with a single `BestTotal` for all that add up weights.

    The weight scale gives earlier pairs their premium, so one total serves both stages. The sweeps run only as part of
    a total, so one is also added if the options ask for the sweeps or their fractions. If the objective is staged,
    `in_order` takes everything after the size and the worst pair.
    """
    stages = run.placement.objective.stages
    if run.placement.objective.is_staged:
        return [stage for stage in stages if isinstance(stage, MostPairs | BestWorstPair)]
    others = [stage for stage in stages if not isinstance(stage, BestTotal | KeepEarlierPairs)]
    wants_sweeps = run.options.general and (run.options.fractional or run.options.method == "proportional")
    return [*others, BestTotal()] if len(others) < len(stages) or wants_sweeps else [*others]


def only_required_pairs(run: Placed) -> Outcome:
    graph = run.graph
    outcome = Outcome(
        size=graph.required, upper_bound=graph.required, storage=Storage.FLOW if graph.is_network else Storage.MATES
    )
    if run.placement.objective.has(LeastHighestLoad) and not graph.is_network:
        return replace(outcome, highest=HighestLoad(0, 0))
    weight_scale = run.placement.size.weight_scale
    if run.placement.objective.is_staged:
        outcome = replace(
            outcome, stage_bits=least_stage_bits(run.placement.objective.sums, weight_scale, graph.required)
        )
    if run.placement.size.has_weights:
        total = graph.required_grains * weight_scale.grain
        return replace(outcome, totals=Totals(total, total))
    return outcome


def _most_pairs(run: Placed, stage: MostPairs) -> Outcome:
    """Leave the allocation as the edges' `flow`, and its proof as the vertices' `size_price`."""
    graph = run.graph
    size = run.placement.size
    gap = 0 if stage.exact else run.options.epsilon
    if BestTotal() in _stages_to_run(run):
        gap *= _SIZE_SHARE
    if size.has_demands or size.has_rules:
        return counting.most_pairs(graph, run.progress, gap)
    matching = Matching(graph, run.progress)
    with graph.job.stage("size"):
        auto.solve(matching, gap)
    graph.job.compute(_flow_from_mates)
    return replace(matching.outcome(), storage=Storage.FLOW)


def _best_total(run: Placed, outcome: Outcome) -> Outcome:
    graph = run.graph
    size = run.placement.size
    most_pairs = run.placement.objective.stage(MostPairs)
    if most_pairs is None and (size.has_demands or size.has_rules):
        outcome = replace(outcome, upper_bound=counting.bound_by_demands(graph, run.progress))
    if not size.has_weights:
        graph.job.compute(_give_equal_weights)
    return weighted.best_total(run, outcome, most_pairs)


def _flow_from_mates(block: Block) -> None:
    flags_from_mates(block, EdgeColumns.flow.name)
    edges = EdgeColumns(block)
    rights = RightColumns(block)
    edges.flow = edges.flow.astype(np.int32)
    rights.size_price = rights.cut.astype(np.int32)


def _give_equal_weights(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.cost = np.where(edges.is_pair, -1.0, 0.0)
