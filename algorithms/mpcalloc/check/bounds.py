"""The bound that prices prove, in integers.

Every allocation that keeps the rules weighs at most: its required pairs; plus, for each limit on the right, its price
times what it still allows, or for a price below 0 what it still asks for; plus, for each left vertex, its best set of
edges at their weights less all the prices that they pay. That set is greedy, as a demand with clashes is a matroid.
"""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mpcalloc.check.run import Fault
from mpcalloc.model.limits import Limit, Limits
from mpcalloc.model.scores import as_integers

_DECIMAL = re.compile(r"-?\d{1,2000}(\.\d{0,2000})?([eE][+-]?\d{1,3})?")


def exact(text: Any, what: str) -> Fraction:
    if not isinstance(text, str) or not _DECIMAL.fullmatch(text):
        raise Fault(f"{what} is {str(text)[:40]!r}, which is no number")
    return Fraction(text)


class Prices(NamedTuple):
    """By node, as numerators over one denominator."""

    right: np.ndarray
    kind: np.ndarray
    group: np.ndarray
    denominator: int = 1

    @classmethod
    def read(cls, counts: Iterable[int], listed: Iterable[tuple[np.ndarray, Any]], denominator: int) -> "Prices":
        """For each of the three limits: how many nodes it has; and some nodes with their prices, as text."""
        encoded = [(nodes, texts.combine_chunks().dictionary_encode()) for nodes, texts in listed]
        values = [[exact(text, "a price") for text in texts.dictionary.to_pylist()] for _, texts in encoded]
        denominator = math.lcm(denominator, *{value.denominator for own in values for value in own})
        columns = []
        for count, (nodes, texts), own in zip(counts, encoded, values, strict=True):
            if len(np.unique(nodes)) < len(nodes):
                raise Fault("a price is there twice")
            numerators = np.array([value.numerator * (denominator // value.denominator) for value in own], object)
            columns.append(np.zeros(count, object))
            columns[-1][nodes] = numerators[texts.indices.to_numpy()]
        right, kind, group = columns
        return cls(right, kind, group, denominator)

    @property
    def largest(self) -> int:
        return sum(int(abs(column).max(initial=0)) for column in self[:3])


def limits_worth(limit: Limit, price: np.ndarray) -> int:
    priced = np.flatnonzero(price != 0)
    amounts = np.where(price[priced] > 0, limit.most[priced], limit.least[priced])
    return int((amounts.astype(object) * price[priced]).sum())


def lefts_worth(limits: Limits, edges: np.ndarray, gain: np.ndarray, prices: Prices) -> int:
    """Of the best sets among these edges. `gain` is by edge, over the prices' denominator."""
    fits = max(prices.largest, int(abs(gain).max(initial=0))) < 2**61
    kind = np.int64 if fits else object
    value = (gain.astype(np.int64) if fits else as_integers(gain))[edges]
    for limit, price in zip((limits.right, limits.kind, limits.group), prices[:3], strict=True):
        if len(price):
            value = value - limit.on_edges(price.astype(kind), 0)[edges]
    edges = edges[value > 0]
    value = value[value > 0]
    order = np.argsort(-value, kind="stable")
    for limit in (limits.period, limits.left):
        order = order[_within_limit(limit, edges[order])]
    return int(sum(value[order].tolist()))


def _within_limit(limit: Limit, edges: np.ndarray) -> np.ndarray:
    """A mask of the first of these edges that each node allows."""
    node = limit.of_edge[edges]
    by_node = np.argsort(node, kind="stable")
    place = np.empty(len(edges), np.int64)
    place[by_node] = np.arange(len(edges)) - np.searchsorted(node[by_node], node[by_node])
    return np.asarray(place < np.append(limit.most, len(edges))[node])


def bound_with_rules(
    limits: Limits, required: np.ndarray, allowed: np.ndarray, gain: np.ndarray, prices: Prices
) -> int:
    """Over the prices' denominator. No node can take more than the edges that it has left."""
    limits = limits.after(required)
    edges = np.flatnonzero(allowed & ~required & limits.have_room())
    worth = sum(gain[required].tolist()) + lefts_worth(limits, edges, gain, prices)
    for limit, price in zip((limits.right, limits.kind, limits.group), prices[:3], strict=True):
        worth += limits_worth(limit._replace(most=np.minimum(limit.most, limit.counts(edges))), price)
    return int(worth)
