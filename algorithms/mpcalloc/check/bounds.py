"""The upper bound that a set of prices proves, computed in integers.

An edge *pays* the price of each priced part that it belongs to. By Lagrangian duality, every allocation that keeps the
rules weighs at most the sum of:

- the weights of the required pairs;
- for each priced part, its price times its upper bound, or times its lower bound if the price is negative;
- for each left vertex, the value of its best set of edges, where an edge is worth its weight less what it pays.

That best set must keep those of the left vertex's own limits that have no prices. Since they nest, a greedy choice
finds it. With a supply, it is the same for each client. An edge pays the price of a budget for each unit of its use. A
part that may close has no lower bound.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from mpcalloc.check.stored_run import Fault
from mpcalloc.model.limits import Partition, have_room
from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import as_integers
from mpcalloc.model.uses import UseScale

_DECIMAL = re.compile(r"-?\d{1,100000}(\.\d{0,4000})?([eE][+-]?\d{1,3})?")


class Listed(NamedTuple):
    """The prices that a run gives for one limit."""

    size: int  # how many parts the limit has
    parts: np.ndarray
    prices: pa.ChunkedArray  # of those parts, as text
    factor: Fraction = Fraction(1)  # for a budget, the grain of use


def exact(text: object, what: str) -> Fraction:
    if not isinstance(text, str) or not _DECIMAL.fullmatch(text):
        raise Fault(f"{what} is {str(text)[:40]!r}, which is no number")
    return Fraction(Decimal(text))


@dataclass(frozen=True)
class StoredPrices:
    """A price for every part of each priced limit, as Python integers over one denominator.

    A limit is known by its position in the problem's list.
    """

    numerators: dict[int, np.ndarray]
    denominator: int

    @classmethod
    def parse(cls, listed: Mapping[int, Listed], denominator: int) -> Self:
        """Read the listed prices exactly.

        A part that is not listed has the price 0. The result's denominator is a multiple of the given one.
        """
        encoded = {place: own.prices.combine_chunks().dictionary_encode() for place, own in listed.items()}
        values = {
            place: [exact(text, "a price") * own.factor for text in encoded[place].dictionary.to_pylist()]
            for place, own in listed.items()
        }
        denominator = math.lcm(denominator, *{value.denominator for own in values.values() for value in own})
        numerators = {}
        for place, own in listed.items():
            if len(np.unique(own.parts)) < len(own.parts):
                raise Fault("a price is there twice")
            distinct = [value.numerator * (denominator // value.denominator) for value in values[place]]
            numerators[place] = np.zeros(own.size, object)
            numerators[place][own.parts] = np.array(distinct, object)[encoded[place].indices.to_numpy()]
        return cls(numerators, denominator)


class Part(NamedTuple):
    """A part of the input, with all the edges of its left vertices, and the bounds that its required pairs leave."""

    problem: Problem
    priced: dict[int, Partition]  # with the parts of the whole input
    own: list[Partition]  # the other limits, for one client of each left vertex, from the narrowest to the widest

    @classmethod
    def of(cls, problem: Problem, priced: Mapping[int, Partition], use_scale: UseScale) -> Self:
        """Return a part of the input with its limits.

        `priced` are the priced limits of the whole input, after all its required pairs.
        """
        here = {
            place: whole.applied_to(problem.partition(problem.limits[place], use_scale))
            for place, whole in priced.items()
        }
        one_client = replace(problem, supplies=None)
        own = [one_client.partition(limit).after(problem.required) for limit in problem.limits if not limit.is_priced]
        own = [replace(each, least=each.least * (problem.clients[each.owner] > 0)) for each in own]
        return cls(problem, here, sorted(own, key=lambda partition: partition.limit.scope.value))


class DualBound:
    """Adds up the bound over the parts of an input."""

    def __init__(self, prices: StoredPrices) -> None:
        self.prices = prices
        self._value: int | None = 0  # of the required pairs and the best sets
        self._priced: dict[int, Partition] = {}
        self._reachable: dict[int, np.ndarray] = {}  # the load that each part's open edges could give it

    def add(self, part: Part, gain: np.ndarray, allowed: np.ndarray | bool = True) -> None:
        """Add a part of the input to the bound.

        `gain` is the edges' weights over the prices' denominator, and `allowed` is a mask of them.
        """
        problem = part.problem
        is_decided = problem.mask(problem.required) | problem.mask(problem.forbidden)
        edges = np.flatnonzero(allowed & ~is_decided & have_room([*part.priced.values(), *part.own]))
        best_sets = value_of_best_sets(part, edges, gain, self.prices)
        if best_sets is None or self._value is None:
            self._value = None
            return
        self._value += _sum_of_units(gain[problem.required], problem, problem.required) + best_sets
        self._priced = part.priced
        for place, partition in part.priced.items():
            self._reachable[place] = self._reachable.get(place, 0) + partition.loads(edges)

    def add_equal_weights(self, part: Part, weight: int = 1, allowed: np.ndarray | bool = True) -> None:
        denominator = self.prices.denominator
        gain = np.full(len(part.problem.left), weight * denominator, object if denominator > 2**32 else np.int64)
        self.add(part, gain, allowed)

    @property
    def value(self) -> int | None:
        """The bound over the prices' denominator, or None if the allowed edges cannot meet a lower bound."""
        if self._value is None:
            return None
        bound = self._value
        for place, partition in self._priced.items():
            price = self.prices.numerators[place]
            priced = np.flatnonzero(price != 0)
            most = np.minimum(partition.most, self._reachable[place])
            amounts = np.where(price[priced] > 0, most[priced], partition.certain_least[priced])
            bound += int((amounts.astype(object) * price[priced]).sum())
        return int(bound)

    @property
    def fraction(self) -> Fraction | float:
        """The bound itself, which is minus infinity if no allocation exists."""
        return -math.inf if self.value is None else Fraction(self.value, self.prices.denominator)


def _sum_of_units(values: np.ndarray, problem: Problem, edges: np.ndarray) -> int:
    """Add up a value for each of these edges, once for each client of its left vertex."""
    if problem.supplies is None:
        return int(sum(values.tolist()))
    return int((values.astype(object) * problem.supplies[problem.left[edges]].astype(object)).sum())


def value_of_best_sets(part: Part, edges: np.ndarray, gain: np.ndarray, prices: StoredPrices) -> int | None:
    """Return the total value of each left vertex's best set among these edges, or None if some vertex has no set."""
    most_paid = sum(
        int(abs(prices.numerators[place]).max(initial=0)) * (1 if p.uses is None else int(p.uses.max(initial=1)))
        for place, p in part.priced.items()
    )
    fits_64_bits = max(most_paid, int(abs(gain).max(initial=0))) < 2**61
    value = (gain.astype(np.int64) if fits_64_bits else as_integers(gain))[edges]
    for place, partition in part.priced.items():
        if prices.numerators[place].any():
            price = partition.on_edges(prices.numerators[place].astype(value.dtype), 0)[edges]
            value = value - (price if partition.uses is None else price * partition.uses[edges].astype(value.dtype))
    if not any(partition.least.any() for partition in part.own):  # then no edge of negative value is ever needed
        edges = edges[value > 0]
        value = value[value > 0]
    order = np.argsort(-value, kind="stable")
    is_needed = np.zeros(len(edges), bool)  # to meet a lower bound
    for partition in part.own:
        order = order[np.argsort(~is_needed[order], kind="stable")]
        of_edge = partition.of_edge[edges[order]]
        place_in_part = _places_within_parts(of_edge)
        is_needed[order[place_in_part < np.append(partition.least, 0)[of_edge]]] = True
        order = order[place_in_part < np.append(partition.most, len(edges))[of_edge]]
    taken = order[is_needed[order] | (value[order] > 0)]
    if any((partition.loads(edges[taken]) < partition.least).any() for partition in part.own):
        return None
    return _sum_of_units(value[taken], part.problem, edges[taken])


def _places_within_parts(part: np.ndarray) -> np.ndarray:
    """Return, for each entry, how many earlier entries have the same part."""
    by_part = np.argsort(part, kind="stable")
    place = np.empty(len(part), np.int64)
    place[by_part] = np.arange(len(part)) - np.searchsorted(part[by_part], part[by_part])
    return place
