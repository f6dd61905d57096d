"""The upper bound that a set of prices proves, computed in integers.

An edge *pays* the price of each priced part that it belongs to. By Lagrangian duality, every allocation that keeps the
rules weighs at most the sum of:

- the weights of the required pairs;
- for each priced part, its price times its upper bound, or times its lower bound if the price is negative;
- for each left vertex, the value of its best set of edges, where an edge is worth its weight less what it pays.

That best set must keep the left vertex's own limits. Since those nest, a greedy choice finds it.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
import pyarrow as pa

from mpcalloc.check.stored_run import Fault
from mpcalloc.model.limits import Partition, have_room
from mpcalloc.model.scores import as_integers

_DECIMAL = re.compile(r"-?\d{1,2000}(\.\d{0,2000})?([eE][+-]?\d{1,3})?")

Listed = tuple[int, np.ndarray, pa.ChunkedArray]  # a limit's number of parts, some of them, and their prices as text


def exact(text: object, what: str) -> Fraction:
    if not isinstance(text, str) or not _DECIMAL.fullmatch(text):
        raise Fault(f"{what} is {str(text)[:40]!r}, which is no number")
    return Fraction(text)


@dataclass(frozen=True)
class StoredPrices:
    """A price for every part of each priced limit, by the rule's name, as Python integers over one denominator."""

    numerators: dict[str, np.ndarray]
    denominator: int

    @classmethod
    def parse(cls, listed: Mapping[str, Listed], denominator: int) -> Self:
        """A part that is not listed has the price 0. The result's denominator is a multiple of the given one."""
        encoded = {rule: texts.combine_chunks().dictionary_encode() for rule, (_, _, texts) in listed.items()}
        values = {rule: [exact(text, "a price") for text in encoded[rule].dictionary.to_pylist()] for rule in listed}
        denominator = math.lcm(denominator, *{value.denominator for own in values.values() for value in own})
        numerators = {}
        for rule, (count, parts, _) in listed.items():
            if len(np.unique(parts)) < len(parts):
                raise Fault("a price is there twice")
            distinct = [value.numerator * (denominator // value.denominator) for value in values[rule]]
            numerators[rule] = np.zeros(count, object)
            numerators[rule][parts] = np.array(distinct, object)[encoded[rule].indices.to_numpy()]
        return cls(numerators, denominator)

    def of(self, partition: Partition) -> np.ndarray:
        return self.numerators[partition.limit.rule.name]

    @property
    def most_paid(self) -> int:
        """An upper bound on the magnitude of what one edge pays."""
        return sum(int(abs(prices).max(initial=0)) for prices in self.numerators.values())


class DualBound:
    """Adds up the bound over the parts of an input. Each part has all the edges of its left vertices."""

    def __init__(self, prices: StoredPrices) -> None:
        self.prices = prices
        self._value: int | None = 0  # of the required pairs and the best sets
        self._priced: dict[str, Partition] = {}  # by rule, with the bounds that remain after the required pairs
        self._reachable: dict[str, np.ndarray] = {}  # by rule, the open edges of each part

    def add(self, partitions: list[Partition], required: np.ndarray, allowed: np.ndarray, gain: np.ndarray) -> None:
        """`required` and `allowed` are masks of the edges, and `gain` is their weights over the prices' denominator.

        An input that has required pairs must be added as one part.
        """
        partitions = [partition.after(required) for partition in partitions]
        edges = np.flatnonzero(allowed & ~required & have_room(partitions))
        best_sets = value_of_best_sets(partitions, edges, gain, self.prices)
        if best_sets is None or self._value is None:
            self._value = None
            return
        self._value += sum(gain[required].tolist()) + best_sets
        for partition in partitions:
            if partition.limit.is_priced:
                rule = partition.limit.rule.name
                self._priced[rule] = partition
                self._reachable[rule] = self._reachable.get(rule, 0) + partition.loads(edges)

    @property
    def value(self) -> int | None:
        """The bound over the prices' denominator, or None if the allowed edges cannot meet a lower bound."""
        if self._value is None:
            return None
        bound = self._value
        for rule, partition in self._priced.items():
            reachable = replace(partition, most=np.minimum(partition.most, self._reachable[rule]))
            bound += _value_of_bounds(reachable, self.prices.of(partition))
        return int(bound)


def _value_of_bounds(partition: Partition, price: np.ndarray) -> int:
    priced = np.flatnonzero(price != 0)
    amounts = np.where(price[priced] > 0, partition.most[priced], partition.least[priced])
    return int((amounts.astype(object) * price[priced]).sum())


def value_of_best_sets(
    partitions: list[Partition], edges: np.ndarray, gain: np.ndarray, prices: StoredPrices
) -> int | None:
    """Return the total value of each left vertex's best set among these edges, or None if some vertex has no set."""
    fits_64_bits = max(prices.most_paid, int(abs(gain).max(initial=0))) < 2**61
    value = (gain.astype(np.int64) if fits_64_bits else as_integers(gain))[edges]
    for partition in partitions:
        if partition.limit.is_priced:
            value = value - partition.on_edges(prices.of(partition).astype(value.dtype), 0)[edges]
    own_limits = sorted((p for p in partitions if not p.limit.is_priced), key=lambda p: p.limit.scope.value)
    if not any(partition.least.any() for partition in own_limits):  # then no edge of negative value is ever needed
        edges = edges[value > 0]
        value = value[value > 0]
    order = np.argsort(-value, kind="stable")
    is_needed = np.zeros(len(edges), bool)  # to meet a lower bound
    for partition in own_limits:
        order = order[np.argsort(~is_needed[order], kind="stable")]
        part = partition.of_edge[edges[order]]
        place = _places_within_parts(part)
        is_needed[order[place < np.append(partition.least, 0)[part]]] = True
        order = order[place < np.append(partition.most, len(edges))[part]]
    taken = order[is_needed[order] | (value[order] > 0)]
    if any((partition.loads(edges[taken]) < partition.least).any() for partition in own_limits):
        return None
    return int(sum(value[taken].tolist()))


def _places_within_parts(part: np.ndarray) -> np.ndarray:
    """Return, for each entry, how many earlier entries have the same part."""
    by_part = np.argsort(part, kind="stable")
    place = np.empty(len(part), np.int64)
    place[by_part] = np.arange(len(part)) - np.searchsorted(part[by_part], part[by_part])
    return place
