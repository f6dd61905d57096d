"""Solve the stages of an objective one after another, each exactly.

After a stage, complementary slackness describes all of its optima. An edge with a positive reduced weight is full, and
one with a negative reduced weight is empty. A vertex with a positive price has its greatest load, and one with a
negative price its least. The graph is restricted in that way, and the next stage is the same problem with new weights.

The proof is one set of prices for all the stages together, in which each stage counts far more than the next.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.model import gains, limbs
from mpcalloc.model.limbs import Scale
from mpcalloc.model.objective import MostPairs, Stage
from mpcalloc.model.scores import WeightScale
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns, both_sides
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.listing import collect_prices, exact_totals
from mpcalloc.solve.outcome import Outcome, Storage, Totals, VertexPrices
from mpcalloc.solve.placement import Placed
from mpcalloc.solve.transport import prices, weighted
from mpcalloc.solve.transport.weighted import WeightProgram
from mpcsim import Block

_GOLDEN = 0.6180339887  # the fractional parts of its multiples are spread evenly
_MOST_ROUNDINGS = 10_000
_SPARE_BITS = 8  # beyond the largest price, for the sum of the few that one edge pays


def solve_in_order(run: Placed, earlier: Outcome) -> Outcome:
    """Start from a feasible `flow`. If the objective has a stage for the size, that must be solved already."""
    graph = run.graph
    weight_scale = run.placement.size.weight_scale
    stages = run.placement.objective.sums
    collected = {"size": collect_prices(graph, "size_price"), **earlier.collected}
    bits = gains.least_stage_bits(stages, weight_scale, graph.total_limit + graph.required)
    by_stage: list[VertexPrices] = []
    for number, stage in enumerate(stages, 1):
        scale = Scale.fitting(gains.most_gain(stage, weight_scale), graph.total_limit, graph.lefts + graph.rights)
        bits = max(bits, limbs.BITS * scale.words + _SPARE_BITS)
        with graph.job.stage(f"stage {number}"):
            by_stage.append(_solve_stage(run, graph, stage, scale))
        graph = replace(graph, has_minimums=True)
    graph.job.compute(_add_fixed_flow)
    size, grains = exact_totals(graph, weight_scale.precision)
    total = grains * weight_scale.precision.grain + graph.required_grains * weight_scale.grain
    left, right = (gains.combined(list(side), bits) for side in zip(*by_stage, strict=True))
    return replace(
        earlier,
        size=size + graph.required,
        storage=Storage.FLOW,
        totals=Totals(Fraction(total), Fraction(total)),
        collected=collected | {"stages": (left, right)},
        stage_bits=bits,
    )


def _solve_stage(run: Placed, graph: PlacedGraph, stage: Stage, scale: Scale) -> VertexPrices:
    """Solve one stage, restrict the graph to its optima, and return its prices in whole gains."""
    job = graph.job
    if not mpcsim.total(job, _give_weights, stage, run.placement.size.weight_scale, scale.grain, scale.weight_words):
        graph.table.drop(EdgeColumns.weight.name)
        return np.zeros(graph.priced[0], int), np.zeros(graph.priced[1], int)
    program = WeightProgram(graph, run.progress, scale, 0, graph.total_limit + graph.required)
    prices.start(program)
    if isinstance(stage, MostPairs):
        job.compute(_size_prices_as_proof, scale.grain)
        program.report(prices.measure(program))
    else:
        job.compute(_keep_as_fallback)
        weighted.solve(program, run.options)
    _find_whole_prices(program)
    left, right = collect_prices(graph, "price")
    _restrict(graph)
    prices.end(program)
    return left // scale.grain, right // scale.grain


def _find_whole_prices(program: WeightProgram) -> None:
    """Round the prices of the proof to whole grains, so that their bound is exactly the total.

    Rounding at a random threshold keeps the bound on average. The bound is less than a grain too high, so some
    threshold makes it exact.
    """
    grain = program.scale.grain
    for attempt in range(_MOST_ROUNDINGS):
        program.graph.job.compute(_round_proof, grain, int(grain * ((0.5 + attempt * _GOLDEN) % 1)))
        with program.graph.job.stage("certificate"):
            if prices.bound(program) == program.status.total:
                return
    raise AssertionError("internal error: no whole prices prove a stage optimal; please report this")


def _restrict(graph: PlacedGraph) -> None:
    graph.job.compute(_fix_edges)
    graph.by_right.reduce_slots("load", "sum", "load")
    graph.by_left.merge_column("load", "sum")
    graph.job.compute(_fix_vertices)


def _give_weights(block: Block, stage: Stage, weight_scale: WeightScale, grain: int, words: int) -> np.ndarray:
    """Write the edges' `weight`. Return how many of each machine's open edges have one."""
    edges = EdgeColumns(block)
    facts = gains.EdgeFacts(-edges.cost, edges.is_earlier, edges.tier, edges.ticket, edges.draw)
    gain = gains.gains(stage, facts, weight_scale) * edges.is_pair
    edges.weight = limbs.from_integers(gain * grain if words == 1 else gain.astype(object) * grain, words)
    return edges.rows.sums((gain != 0) & (edges.limit > 0))


def _size_prices_as_proof(block: Block, grain: int) -> None:
    rights = RightColumns(block)
    rights.proof = limbs.from_floats(rights.size_price * float(grain), rights.price.shape[1])


def _keep_as_fallback(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.fallback = edges.flow > 0
    del edges.flow


def _round_proof(block: Block, grain: int, offset: int) -> None:
    lefts, rights = both_sides(block)
    rights.price = limbs.rounded(rights.proof, grain, offset)
    lefts.price = np.zeros_like(lefts.price)


def _fix_edges(block: Block) -> None:
    """Close every edge whose reduced weight is not 0. Its flow becomes `fixed`, and is counted in `load`."""
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    slots = SlotColumns(block)
    is_open = edges.reduced == 0
    fixed = edges.flow * ~is_open
    edges.fixed = edges.fixed + fixed
    edges.flow = edges.flow - fixed
    edges.limit = edges.limit * is_open
    rows = np.flatnonzero(fixed)
    slots.load = np.bincount(edges.slot[rows], fixed[rows], len(slots)).astype(np.int64)
    lefts.load = np.bincount(lefts.of_edges(rows), fixed[rows], len(lefts)).astype(np.int64)


def _fix_vertices(block: Block) -> None:
    for side in both_sides(block):
        sign = np.sign(limbs.to_floats(side.price))
        least = np.where(sign > 0, side.most, side.least) - side.load
        most = np.where(sign < 0, side.least, side.most) - side.load
        side.least = np.maximum(least, 0).astype(side.most.dtype)
        side.most = most.astype(side.most.dtype)
        del side.load
        del side.proof


def _add_fixed_flow(block: Block) -> None:
    edges = EdgeColumns(block)
    edges.flow = edges.flow + edges.fixed
    del edges.fixed
