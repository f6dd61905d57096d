"""The exact finish: solve the most promising edges on one machine, and check the others against its prices in rounds.

This is column generation. One machine gets all the vertices and the *candidate* edges: those of highest reduced weight,
and those of a feasible allocation. Its prices may undervalue an edge that it never saw. That edge then has a high
reduced weight, so it is a candidate in the next pass. A pass works on reduced weights that fit one word, so wider
weights take about one pass for each 30 bits.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns, RightColumns, SlotColumns, VertexColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.sizing import CANDIDATE_EDGES, FEW_EDGES, SHORT_PATHS_SUFFICE, WORDS_A_ROW, rows_that_fit
from mpcalloc.solve.transport import histogram, prices, push_relabel
from mpcalloc.solve.transport.program import Program, power_of_two
from mpcalloc.solve.transport.residual import FlowProblem
from mpcsim import Block, Rows, compiled, uniform

_PRECISION = 2**30  # steps in the largest error of a pass
_CLIP = 2**50  # steps, beyond which a weight or a price is out of a pass's reach
_MOST_PASSES = 40  # after these the auction goes on; each pass has 1.5 times the candidates of the one before
_FEW_SHARE = 1 / 3  # of one machine's edges; it finishes that many in the time that the sweeps would take
_SHARE_WITH_MINIMUMS = 2  # The auction is much slower then, since it cannot stop until every minimum is met.
# The finish takes a few hundred bytes of real memory for an edge, so a solve to within a gap limits its edges.
_MOST_FOR_SPEED = 2**23  # where the finish only saves time
_MOST_WHEN_STALLED = 2**25  # where short phases of the auction have failed
_NEARER = 32  # times, that the prices are to optimal after the first pass
_FIRST_BINS = 3  # of `_rank_bins`, which come before those by reduced weight
_NO_END = 2**31 - 1  # in place of a vertex row's other end


class Choice(NamedTuple):
    """The edges that are candidates for the finish: those in the bins before `last`, and a share of the bin `last`."""

    bins: histogram.Bins
    last: int
    share: float


def first_edges(graph: PlacedGraph) -> int:
    return min(graph.edges, CANDIDATE_EDGES * max(graph.most_flow, graph.lefts, graph.rights))


def is_quick(program: Program) -> bool:
    """Return whether the finish, starting from no prices, is faster than any rounds that would find some."""
    return first_edges(program.graph) <= FEW_EDGES and fits(program)


def needs_few_edges(program: Program) -> bool:
    """Return whether the finish, starting from rough prices, is faster than the rounds that would improve them."""
    graph = program.graph
    share = _SHARE_WITH_MINIMUMS if graph.has_minimums else _FEW_SHARE
    most = min(share * graph.edges / graph.job.machines, _MOST_FOR_SPEED)
    return first_edges(graph) <= max(FEW_EDGES, most) and fits(program)


def fits(program: Program) -> bool:
    """Return whether one machine has room for the vertices and for the edges of three allocations."""
    graph = program.graph
    if program.epsilon >= SHORT_PATHS_SUFFICE and first_edges(graph) > _MOST_WHEN_STALLED:
        return False
    vertices = graph.lefts + graph.rights
    if rows_that_fit(graph.job.words, graph.is_wide) < vertices + min(graph.edges, 3 * graph.most_flow):
        return False
    return mpcsim.total(graph.job, _words_while_listed, op="max") <= graph.job.words


def _words_while_listed(block: Block) -> np.ndarray:
    """Return each machine's words while its rows are listed, with an answer for each and two temporary columns."""
    rows = sum(block[table].counts for table in ("edges", "left", "right"))
    return block.stored() + (WORDS_A_ROW + 1 + EdgeColumns(block).limit.itemsize // 4) * rows


def run(program: Program, first_near: int) -> None:
    """Solve the program from prices that are off by about `first_near`, unless the candidates outgrow a machine."""
    graph = program.graph
    room = rows_that_fit(graph.job.words, graph.is_wide) - graph.lefts - graph.rights
    wanted = max(first_edges(graph), FEW_EDGES)
    error = program.scale.largest + program.bonus
    near = first_near
    with graph.job.stage("finish-on-one-machine"):
        for passes in range(1, _MOST_PASSES + 2 * program.scale.words):
            step = max(program.scale.grain, power_of_two(error / _PRECISION))
            sent = min(wanted, room, graph.edges)
            _one_pass(program, step, max(1, min(near, power_of_two(error)) // step), sent)
            program.report(prices.measure(program))
            if not program.is_solved() or program.gap():  # An earlier proof may already be tight.
                program.certify()
            if program.is_solved():
                text = f"{sent:,} of {graph.edges:,} edges were in doubt, and were finished on one machine"
                program.progress.note(text, "finish", edges=sent, of=graph.edges, passes=passes)
                break
            near = first_near // _NEARER
            error = int(mpcsim.total(graph.job, _largest_error, op="max"))
            if not program.is_feasible:
                error = min(max(error, step * _CLIP), program.scale.ample)
            if program.lacks_pairs():
                rise = prices.raise_bonus(program)
                error = max(error, rise)
                near = max(near, rise // 2)
            wanted += wanted // 2
            if wanted > room:  # This pass's candidates would leave no room for better ones.
                graph.table.drop(EdgeColumns.candidate.name)
        graph.table.drop(EdgeColumns.candidate.name)


def _one_pass(program: Program, step: int, error: int, edges: int) -> None:
    graph = program.graph
    job = graph.job
    prices.align(program, step)
    bins = histogram.Bins.fitting(step / 2, 4.0 * (program.scale.largest + program.bonus), job.words)
    choice = Choice(bins, bins.size + _FIRST_BINS, 1.0)
    if edges < graph.edges:
        edges -= 4 * int(edges**0.5)  # the share is drawn at random
        last, before, within = mpcsim.total(
            job, _count_by_rank, bins, width=bins.size + _FIRST_BINS, finish=partial(histogram.reaching, edges)
        )
        choice = Choice(bins, last, (edges - before) / max(within, 1) if last else 1.0)
    graph.by_right.spread_slots("right")
    job.compute(_list_rows, choice, float(step))
    penalty = None if program.penalty is None else program.penalty // step
    if mpcsim.on_one_machine(job.table("candidates"), partial(_solve, penalty, error), "answer"):
        job.compute(_take_answer)
        graph.by_right.merge_column("guess", "sum")
        job.compute(_move_prices, float(step))
    job.table("candidates").drop()


def _rank_bins(edges: EdgeColumns, bins: histogram.Bins) -> np.ndarray:
    """Return each edge's bin.

    It is 0 if an allocation uses the edge, 1 if it is undervalued, and 2 if it was a candidate in the last pass, since
    the prices would otherwise undervalue it again. The other bins are by falling reduced weight.
    """
    rank = bins.of(-edges.reduced)
    rank += _FIRST_BINS
    if edges.has(EdgeColumns.candidate):
        rank[edges.candidate] = 2
    rank[edges.reduced > bins.low] = 1
    rank[edges.fallback | (edges.flow > 0)] = 0
    return rank


def _count_by_rank(block: Block, bins: histogram.Bins) -> np.ndarray:
    edges = EdgeColumns(block)
    return bins._replace(size=bins.size + _FIRST_BINS).counts(edges.rows.offsets, _rank_bins(edges, bins))


def _in_steps(values: np.ndarray, step: float) -> np.ndarray:
    return np.rint(np.clip(values / step, -_CLIP, _CLIP)).astype(np.int64)


def _pair(high: np.ndarray | int, low: np.ndarray | int) -> np.ndarray:
    return np.asarray(high, np.int64) << 32 | low


def _unpair(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return words >> 32, words & 2**32 - 1


def _amounts(lower: np.ndarray, upper: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Pack two amounts into one word, or into two if they are of 64 bits."""
    return np.column_stack([lower, upper]).astype(dtype).view(np.int64)


def _vertex_rows(side: VertexColumns, step: float, dtype: np.dtype) -> Rows:
    rows = np.flatnonzero(side.owned)
    number = side.number[rows]
    columns = {
        "ends": _pair(number, _NO_END) if side.side == "left" else _pair(_NO_END, number),
        "value": _in_steps(limbs.to_floats(side.price[rows]), step),
        "amounts": _amounts(side.least[rows], side.most[rows], dtype),
    }
    return Rows(side.rows.offsets_among(rows), columns)


@compiled
def _chosen(graph: tuple[np.ndarray, ...], rank: np.ndarray, last: int, share: float, seed: int) -> np.ndarray:
    """Mark the edges in the bins before `last`, and a random share of those in that bin."""
    bounds, slot, limit, left_number, slot_number = graph
    chosen = np.empty(len(slot), np.bool_)
    for u in range(len(left_number)):
        for edge in range(bounds[u], bounds[u + 1]):
            chosen[edge] = (rank[edge] <= last) & (limit[edge] > 0)
            if rank[edge] == last:
                chosen[edge] &= uniform(seed, np.int64(left_number[u]) << 32 | slot_number[slot[edge]]) < share
    return chosen


def _list_rows(block: Block, choice: Choice, step: float) -> None:
    """Write the table `candidates`, and turn the edges' `reduced` into their flag `candidate`.

    An edge's row has its ends, its reduced weight, its flow and its limit. A vertex's has its price and its bounds.
    """
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    slots = SlotColumns(block)
    graph = lefts.bounds, edges.slot, edges.limit, lefts.number, slots.number
    edges.candidate = _chosen(graph, _rank_bins(edges, choice.bins), choice.last, choice.share, block.seed)
    rows = np.flatnonzero(edges.candidate)
    dtype = edges.limit.dtype
    columns = {
        "ends": _pair(lefts.number[lefts.of_edges(rows)], slots.number[edges.slot[rows]]),
        "value": _in_steps(edges.reduced[rows], step),
        "amounts": _amounts(edges.flow[rows], edges.limit[rows], dtype),
    }
    del edges.reduced
    del slots.number
    vertices = mpcsim.stacked(_vertex_rows(lefts, step, dtype), _vertex_rows(RightColumns(block), step, dtype))
    block["candidates"] = mpcsim.stacked(Rows(edges.rows.offsets_among(rows), columns), vertices)


def _places(numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the position of each wanted number in an ascending list."""
    if numbers[-1] > 4 * len(wanted):
        return np.searchsorted(numbers, wanted)
    place = np.empty(numbers[-1] + 1, np.int64)
    place[numbers] = np.arange(len(numbers))
    return place[wanted]


def _solve(penalty: int | None, error: int, rows: dict[str, np.ndarray]) -> np.ndarray:
    """Solve the candidates. Return the flow for each edge's row, and the rise of the price for each vertex's."""
    if not len(rows["ends"]):
        return np.empty(0, np.int64)
    left, right = _unpair(rows["ends"])
    lower, upper = np.ascontiguousarray(rows["amounts"]).view(f"i{4 * rows['amounts'].shape[1]}").T
    lefts = np.flatnonzero(right == _NO_END)
    rights = np.flatnonzero(left == _NO_END)
    edges = np.flatnonzero((left != _NO_END) & (right != _NO_END))
    vertices = np.concatenate([lefts, rights])
    problem = FlowProblem(
        lefts=len(lefts),
        left=_places(left[lefts], left[edges]),
        right=_places(right[rights], right[edges]) + len(lefts),
        reduced=rows["value"][edges],
        limit=upper[edges],
        flow=lower[edges],
        least=lower[vertices].astype(np.int64),
        most=upper[vertices].astype(np.int64),
        price=rows["value"][vertices],
        penalty=penalty,
    )
    push_relabel.solve(problem, error)
    answer = np.empty(len(left), np.int64)
    answer[edges] = problem.flow
    answer[vertices] = problem.price - rows["value"][vertices]
    return answer


def _take_answer(block: Block) -> None:
    """Write the edges' `flow`, and the rise of each right vertex's price to `guess` in one of its pieces."""
    edges = EdgeColumns(block)
    rights = RightColumns(block)
    left, right = _unpair(block["candidates"]["ends"])
    answer = block["candidates"]["answer"]
    edges.flow = np.zeros_like(edges.limit)
    edges.flow[edges.candidate] = answer[(left != _NO_END) & (right != _NO_END)]
    rights.guess = np.zeros(len(rights))
    rights.guess[rights.owned] = answer[left == _NO_END]


def _move_prices(block: Block, step: float) -> None:
    rights = RightColumns(block)
    rights.price = limbs.plus(rights.price, limbs.from_floats(rights.guess * step, rights.price.shape[1]))
    del rights.guess


def _largest_error(block: Block) -> np.ndarray:
    """Return, for each machine, the most by which the edges' `reduced` disagrees with their `flow`."""
    edges = EdgeColumns(block)
    wrong = np.flatnonzero(np.where(edges.reduced > 0, edges.flow < edges.limit, edges.flow > 0))
    errors = np.zeros(block.count)
    np.maximum.at(errors, edges.rows.owners_at(wrong), abs(edges.reduced[wrong]))
    return errors
