"""For each left vertex, the reduced weight of the last edge that it would take: a weighted selection.

It is a bisection whose bracket snaps to the values at hand, so ties and outliers cost nothing. A vertex on one machine
runs it there, or keeps its best values in order if it takes only a few. The pieces of a split vertex take one merge for
each halving, and none if it takes a single edge.
"""

import numpy as np

import mpcsim
from mpcalloc.model import limbs
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcsim import Block, compiled

Count = tuple[float, float, float]  # (flow that the edges above a pivot take, a least value, a greatest one)
Supply = tuple[float, float, float, float]  # a `Count` for a pivot at the price 0, and the flow that all edges take
Bracket = tuple[float, float, float]  # (rank, low, high): the value of that rank lies between

_LOW_RANK = 16  # up to which keeping the best values in order is faster than the bisection


def find_marginal_values(graph: PlacedGraph) -> None:
    """Find from the edges' `reduced` the best change of each left vertex's price, and write it to `guess`."""
    job = graph.job
    job.compute(_select_on_one_machine)
    if graph.by_left.longest == 1:
        return
    job.compute(_survey_pieces)
    graph.by_left.merge(_both_counts, width=4)
    job.compute(_open_brackets)
    while graph.largest_demand > 1 and mpcsim.total(job, _unsettled, op="max"):
        job.compute(_count_pieces)
        graph.by_left.merge(_both_counts, width=3)
        job.compute(_narrow_brackets)
    job.compute(_close_brackets)


@compiled
def _survey(reduced: np.ndarray, limit: np.ndarray, start: int, stop: int, price: float) -> Supply:
    """Return the flow of the edges that are worth having at a price of 0, the range of all edges, and their flow."""
    amount = 0.0
    low = np.inf
    high = -np.inf
    available = 0.0
    for edge in range(start, stop):
        if limit[edge]:
            amount += limit[edge] if reduced[edge] > -price else 0
            low = min(low, reduced[edge])
            high = max(high, reduced[edge])
            available += limit[edge]
    return amount, low, high, available


@compiled
def _count(reduced: np.ndarray, limit: np.ndarray, start: int, stop: int, bracket: Bracket) -> Count:
    """Return the flow above the bracket's middle, the least value above it, and the greatest that is not."""
    _, low, high = bracket
    pivot = (low + high) / 2
    pivot = low if pivot >= high else pivot
    amount = 0.0
    above = np.inf
    below = -np.inf
    for edge in range(start, stop):
        if limit[edge] and reduced[edge] > pivot:
            amount += limit[edge]
            above = min(above, reduced[edge])
        elif limit[edge]:
            below = max(below, reduced[edge])
    return amount, above, below


@compiled
def _opened(survey: Supply, least: int, most: int, price: float) -> Bracket:
    """Return the first bracket. A vertex is priced by its upper bound, by its lower bound, or at 0, as its wishes need.

    The price of a vertex whose edges cannot meet its lower bound falls without end, and the penalty then stops it.
    """
    wanted, low, high, available = survey
    if available < least:
        return float(least), -np.inf, -np.inf
    if wanted >= max(most, 1):
        rank = float(max(most, 1))
    elif wanted < least:
        rank = float(least)
    else:
        return 0.0, -price, -price
    if rank == 1 or high < low:
        return rank, high, high
    return rank, low, high


@compiled
def _narrowed(bracket: Bracket, count: Count) -> Bracket:
    rank, low, high = bracket
    amount, above, below = count
    if low >= high:
        return bracket
    return (rank, above, high) if amount >= rank else (rank, low, below)


@compiled
def _value_of_rank(reduced: np.ndarray, limit: np.ndarray, start: int, stop: int, best: np.ndarray, rank: int) -> float:
    """Return the value of this rank, where an edge counts as often as its limit. `best` is overwritten."""
    for place in range(rank):
        best[place] = -np.inf
    for edge in range(start, stop):
        if reduced[edge] > best[rank - 1]:
            for _ in range(min(limit[edge], rank)):
                value = reduced[edge]
                for place in range(rank):
                    best[place], value = max(best[place], value), min(best[place], value)
    return float(best[rank - 1])


@compiled
def _marginal_values(
    bounds: np.ndarray, reduced: np.ndarray, limit: np.ndarray, lefts: tuple[np.ndarray, ...]
) -> np.ndarray:
    least, most, price = lefts
    values = np.empty(len(price))
    best = np.empty(_LOW_RANK)
    for u in range(len(price)):
        start = bounds[u]
        stop = bounds[u + 1]
        bracket = _opened(_survey(reduced, limit, start, stop, price[u]), least[u], most[u], price[u])
        if bracket[1] < bracket[2] and bracket[0] <= _LOW_RANK:
            values[u] = _value_of_rank(reduced, limit, start, stop, best, int(bracket[0]))
            continue
        while bracket[1] < bracket[2]:
            bracket = _narrowed(bracket, _count(reduced, limit, start, stop, bracket))
        values[u] = bracket[1]
    return values


def _select_on_one_machine(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    own = lefts.least, lefts.most, limbs.to_floats(lefts.price)
    lefts.guess = _marginal_values(lefts.bounds, edges.reduced, edges.limit, own)


@compiled
def _surveys(
    bounds: np.ndarray, reduced: np.ndarray, limit: np.ndarray, key: np.ndarray, price: np.ndarray
) -> np.ndarray:
    counts = np.empty((len(key), 4))
    for piece, u in enumerate(key):
        counts[piece] = _survey(reduced, limit, bounds[u], bounds[u + 1], price[piece])
    return counts


def _survey_pieces(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    key = lefts.pieces.key
    lefts.pieces.value = _surveys(lefts.bounds, edges.reduced, edges.limit, key, limbs.to_floats(lefts.price[key]))


def _both_counts(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack(
        [a[:, 0] + b[:, 0], np.minimum(a[:, 1], b[:, 1]), np.maximum(a[:, 2], b[:, 2]), a[:, 3:] + b[:, 3:]]
    )


@compiled
def _row(table: np.ndarray, row: int) -> tuple[float, float, float]:
    return table[row, 0], table[row, 1], table[row, 2]


@compiled
def _brackets(surveys: np.ndarray, least: np.ndarray, most: np.ndarray, price: np.ndarray) -> np.ndarray:
    brackets = np.empty((len(surveys), 3))
    for piece in range(len(surveys)):
        survey = surveys[piece, 0], surveys[piece, 1], surveys[piece, 2], surveys[piece, 3]
        brackets[piece] = _opened(survey, least[piece], most[piece], price[piece])
    return brackets


def _open_brackets(block: Block) -> None:
    lefts = LeftColumns(block)
    pieces = lefts.pieces
    key = pieces.key
    pieces.bracket = _brackets(pieces.value, lefts.least[key], lefts.most[key], limbs.to_floats(lefts.price[key]))
    del pieces.value


def _unsettled(block: Block) -> np.ndarray:
    pieces = LeftColumns(block).pieces
    return pieces.rows.sums(pieces.bracket[:, 1] < pieces.bracket[:, 2])


@compiled
def _counts(
    bounds: np.ndarray, reduced: np.ndarray, limit: np.ndarray, key: np.ndarray, brackets: np.ndarray
) -> np.ndarray:
    counts = np.empty_like(brackets)
    for piece, u in enumerate(key):
        counts[piece] = _count(reduced, limit, bounds[u], bounds[u + 1], _row(brackets, piece))
    return counts


def _count_pieces(block: Block) -> None:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    lefts.pieces.value = _counts(lefts.bounds, edges.reduced, edges.limit, lefts.pieces.key, lefts.pieces.bracket)


@compiled
def _narrow(brackets: np.ndarray, counts: np.ndarray) -> None:
    for piece in range(len(brackets)):
        brackets[piece] = _narrowed(_row(brackets, piece), _row(counts, piece))


def _narrow_brackets(block: Block) -> None:
    pieces = LeftColumns(block).pieces
    _narrow(pieces.bracket, pieces.value)
    del pieces.value


def _close_brackets(block: Block) -> None:
    lefts = LeftColumns(block)
    lefts.guess[lefts.pieces.key] = lefts.pieces.bracket[:, 1]
    del lefts.pieces.bracket
