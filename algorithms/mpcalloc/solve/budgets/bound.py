"""The upper bound that the prices prove, by Lagrangian duality.

It is the sum of each limit's price times its capacity, and of each left vertex's best set of edges, where an edge is
worth its weight less what it pays. The sums are taken in floating point, with a margin for every rounding error.
"""

from fractions import Fraction

import numpy as np

import mpcsim
from mpcalloc.solve.budgets.state import GROUPS, BudgetGraph, LimitColumns, payments, weights_of
from mpcalloc.solve.columns import EdgeColumns, LeftColumns
from mpcalloc.solve.graph import PlacedGraph
from mpcalloc.solve.transport import selection
from mpcsim import Block

EDGE_ERROR = 2.0**-48  # of a reduced weight, as a share of the weight and the payment


def evaluate(budgets: BudgetGraph) -> Fraction:
    """Return a bound on the weight of the open edges. Leave their `reduced`, and the left prices in `guess`."""
    graph = budgets.graph
    with graph.job.stage("certificate"):
        for limit in budgets.limits:
            limit.route.spread_slots("guess")
        graph.job.compute(_reduce_weights, budgets.routes)
        find_left_prices(graph)
        lost_step = not budgets.use_scale.fits_a_word  # A budget was rounded down to a whole step.
        value = mpcsim.total(graph.job, _dual_value, budgets.routes, float(budgets.use_scale.step), lost_step)
    terms = graph.edges + graph.lefts + 2 * graph.rights + 64
    return Fraction(value) * (1 + Fraction(terms, 2**52))


def find_left_prices(graph: PlacedGraph) -> None:
    """Write to each left vertex's `guess` the `reduced` of the last edge that it would take, or 0 if it has room."""
    graph.job.compute(_zero_left_prices)
    selection.find_marginal_values(graph)
    graph.by_left.keys.drop("price")


def keep_as_proof(block: Block, routes: tuple[str, ...]) -> None:
    for route in routes:
        limits = LimitColumns(block, route)
        limits.proof = limits.price.copy()


def return_to_proof(block: Block, routes: tuple[str, ...]) -> None:
    for route in routes:
        limits = LimitColumns(block, route)
        limits.price = limits.proof.copy()


def _zero_left_prices(block: Block) -> None:
    lefts = LeftColumns(block)
    lefts.price = np.zeros((len(lefts), 1), np.int64)


def _reduce_weights(block: Block, routes: tuple[str, ...]) -> None:
    """Write `reduced`, rounded up."""
    edges = EdgeColumns(block)
    weight = weights_of(edges)
    paid = payments(block, routes)
    edges.reduced = weight - paid + EDGE_ERROR * (abs(weight) + paid)
    for route in routes:
        del LimitColumns.slots(block, route).price


def _dual_value(block: Block, routes: tuple[str, ...], step: float, lost_step: bool) -> np.ndarray:
    edges = EdgeColumns(block)
    lefts = LeftColumns(block)
    surplus = np.maximum(edges.reduced - np.repeat(lefts.guess, lefts.degrees), 0)
    value = edges.rows.sums(surplus * edges.limit) + lefts.sums(lefts.guess * lefts.most)
    for route in routes:
        limits = LimitColumns(block, route)
        capacity = limits.capacity if route == GROUPS else (limits.capacity + lost_step) * step
        value += limits.rows.sums(limits.price * capacity * mpcsim.owned(block, route))
    return value
