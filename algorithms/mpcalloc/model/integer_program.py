"""Any list of limits as an integer program, for the problems that are not flows. HiGHS solves it, through SciPy.

There is a variable for the units on each edge, and one for each part that may close, which is 1 if the part is open.
HiGHS works in floating point, so every answer is checked in exact arithmetic before it is returned.
"""

import math
import time
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpcalloc.model.limits import Partition
from mpcalloc.model.scores import as_fractions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WIDEST = 2**30  # larger coefficients are scaled down to this
_MARGINS = 0, 1e-9, 1e-7, 1e-5  # shares by which bounds are tightened in turn, if an answer passes them by a tolerance
_TOLERANCE = 1e-6  # of HiGHS
_OPTIMAL, _INFEASIBLE = 0, 2  # SciPy's codes


class Found(NamedTuple):
    units: np.ndarray | None  # on each edge, in the best allocation that was found
    bound: int | None  # no allocation has a greater sum; None if the search proved no bound
    is_infeasible: bool = False


class Relaxation(NamedTuple):
    """A bound on a sum, and the prices that prove it, as numerators over one denominator."""

    bound: int
    prices: list[np.ndarray]  # for each partition
    bonuses: list[int]  # for each floor: what the proof adds for each unit of its gain
    denominator: int


class _Rows(NamedTuple):
    matrix: "csr_array"
    least: np.ndarray
    most: np.ndarray
    is_inexact: np.ndarray  # a mask of the rows whose coefficients are not all 0 or 1


def exact_sum(gain: np.ndarray, units: np.ndarray) -> int:
    edges = np.flatnonzero(units)
    return int((gain[edges].astype(object) * units[edges].astype(object)).sum())


def _divisor(coefficients: np.ndarray) -> int:
    """Return the power of two that brings the largest coefficient down to a size that HiGHS handles well."""
    return 2 ** (int(abs(coefficients).max(initial=0)) // _WIDEST).bit_length()


def _scaled(numbers: np.ndarray, divisor: int) -> np.ndarray:
    return np.asarray(numbers / divisor, float)


@dataclass
class IntegerProgram:
    """Choose between `lower` and `upper` units on each edge, within the partitions' bounds."""

    partitions: list[Partition]
    lower: np.ndarray
    upper: np.ndarray
    floors: list[tuple[np.ndarray, int]] = field(default_factory=list)  # gains, each with the least sum that it needs

    def is_feasible(self, units: np.ndarray) -> bool:
        for partition in self.partitions:
            loads = partition.loads_with(units)
            is_short = loads < partition.least
            if partition.limit.closable:
                is_short &= loads > 0
            if is_short.any() or (loads > partition.most).any():
                return False
        is_within = bool(((self.lower <= units) & (units <= self.upper)).all())
        return is_within and all(exact_sum(gain, units) >= least for gain, least in self.floors)

    def maximise(self, gain: np.ndarray, seconds: float, gap: float = 0.0, constant: int = 0) -> Found:
        """Seek the greatest sum of gains, plus a constant, to within a relative gap."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        deadline = time.monotonic() + seconds
        rows = self._rows()
        switches = rows.matrix.shape[1] - len(gain) - 1
        divisor = _divisor(gain)
        cost = -np.concatenate([_scaled(gain, divisor), np.zeros(switches), [constant / divisor]])
        bounds = Bounds(
            np.concatenate([self.lower, np.zeros(switches), [1]]), np.append(self.upper, [1] * (switches + 1))
        )
        bound = None
        for margin in _MARGINS:
            least, most = _tightened(rows, margin)
            options = {"time_limit": max(deadline - time.monotonic(), 0), "mip_rel_gap": gap}
            constraints = LinearConstraint(rows.matrix, least, most)
            result = milp(cost, constraints=constraints, integrality=1, bounds=bounds, options=options)
            if result.x is None:
                return Found(None, bound, result.status == _INFEASIBLE and not margin)
            units = np.rint(result.x[: len(gain)]).astype(np.int64)
            if not margin and math.isfinite(result.mip_dual_bound):
                is_optimal = result.status == _OPTIMAL and result.fun - result.mip_dual_bound <= _TOLERANCE
                value = exact_sum(gain, units) + constant
                bound = value if is_optimal else max(value, _bound_above(-result.mip_dual_bound, divisor))
            if self.is_feasible(units):
                return Found(units, bound)
        return Found(None, bound)

    def relaxed(self, gain: np.ndarray, seconds: float) -> Relaxation:
        """Solve the linear relaxation, in which no closable part has a minimum, and bound the sum by its prices.

        The prices are all 0 if it is not solved in time, since any prices prove some bound.
        """
        from scipy.optimize import linprog
        from scipy.sparse import csr_array, vstack

        blocks = [self._counts(partition) for partition in self.partitions]
        blocks += [(csr_array(_scaled(own, _divisor(own))[None, :]), _divisor(own)) for own, _ in self.floors]
        matrix = vstack([block for block, _ in blocks]).tocsr()
        divisors = np.concatenate([np.full(block.shape[0], float(divisor)) for block, divisor in blocks])
        no_most = np.full(len(self.floors), np.inf)
        most = np.concatenate([*(partition.most.astype(float) for partition in self.partitions), no_most]) / divisors
        floors = [least for _, least in self.floors]
        least = np.concatenate([*(partition.certain_least for partition in self.partitions), floors]) / divisors
        capped = np.flatnonzero(most < matrix @ self.upper)
        needy = np.flatnonzero(least)
        prices = np.zeros(len(most))
        if len(capped) + len(needy):
            result = linprog(
                -_scaled(gain, _divisor(gain)),
                vstack([matrix[capped], -matrix[needy]]),
                np.append(most[capped], -least[needy]),
                bounds=np.column_stack([self.lower, self.upper]),
                options={"time_limit": seconds},
            )
            if result.status == _OPTIMAL:
                prices[capped] -= result.ineqlin.marginals[: len(capped)]
                prices[needy] += result.ineqlin.marginals[len(capped) :]
        return self._bounded_by(gain, prices * float(_divisor(gain)) / divisors)

    def _bounded_by(self, gain: np.ndarray, prices: np.ndarray) -> Relaxation:
        """Evaluate the Lagrangian bound exactly. `prices` has those of all the parts, followed by the floors'."""
        numerators, denominator = as_fractions(prices)
        *of_parts, of_floors = np.split(numerators, np.cumsum([len(partition) for partition in self.partitions]))
        reduced = gain.astype(object) * denominator
        value = 0
        for partition, price in zip(self.partitions, of_parts, strict=True):
            paid = partition.on_edges(price, 0)
            reduced = reduced - (paid if partition.uses is None else paid * partition.uses.astype(object))
            value += int((np.where(price > 0, partition.most, partition.certain_least).astype(object) * price).sum())
        for (own, least), price in zip(self.floors, of_floors, strict=True):
            reduced = reduced - own.astype(object) * price
            value += least * price
        value += int((reduced * np.where(reduced > 0, self.upper, self.lower).astype(object)).sum())
        return Relaxation(value // denominator, of_parts, [-price for price in of_floors], denominator)

    def _counts(self, partition: Partition) -> "tuple[csr_array, int]":
        """Return the matrix that gives a partition's loads, and the number by which it was divided."""
        from scipy.sparse import csr_array

        edges = np.flatnonzero((partition.of_edge >= 0) & (self.upper > 0))
        uses = np.ones(len(edges), int) if partition.uses is None else partition.uses[edges]
        divisor = _divisor(uses)
        entries = _scaled(uses, divisor), (partition.of_edge[edges], edges)
        return csr_array(entries, shape=(len(partition), len(self.upper))), divisor

    def _rows(self) -> _Rows:
        """Return the constraints. The columns are the edges, the parts that may close, and a constant."""
        from scipy.sparse import csr_array, hstack, vstack

        closable = [np.flatnonzero(p.least * p.limit.closable) for p in self.partitions]
        columns = sum(map(len, closable)) + 1
        blocks = []

        def add(
            counts: csr_array, least: object, most: object, is_inexact: bool, more: csr_array | None = None
        ) -> None:
            count = counts.shape[0]
            matrix = hstack([counts, csr_array((count, columns)) if more is None else more])
            blocks.append(_Rows(matrix, *(np.full(count, each) for each in (least, most, is_inexact))))

        first = 0
        for partition, parts in zip(self.partitions, closable, strict=True):
            counts, divisor = self._counts(partition)
            reach = partition.loads_with(self.upper)
            least = partition.certain_least
            binding = np.flatnonzero((reach > partition.most) | (least > 0))
            add(counts[binding], least[binding], _scaled(partition.most[binding], divisor), partition.uses is not None)
            if len(parts):
                places = np.arange(len(parts)), first + np.arange(len(parts))
                most = np.minimum(partition.most, reach)
                for amounts, low, high in ((partition.least, 0, np.inf), (most, -np.inf, 0)):
                    switch = csr_array((-amounts[parts].astype(float), places), shape=(len(parts), columns))
                    add(counts[parts], low, high, False, switch)
                first += len(parts)
        for gain, least_sum in self.floors:
            divisor = _divisor(gain)
            add(csr_array(_scaled(gain, divisor)[None, :]), (least_sum - 0.5) / divisor, np.inf, False)
        matrices, *bounds = zip(*blocks, strict=True)
        return _Rows(vstack(matrices).tocsr(), *map(np.concatenate, bounds))


def _tightened(rows: _Rows, margin: float) -> tuple[np.ndarray, np.ndarray]:
    if not margin:
        return rows.least, rows.most
    return rows.least, np.where(rows.is_inexact, rows.most * (1 - margin), rows.most)


def _bound_above(scaled_bound: float, divisor: int) -> int:
    """Round a bound from HiGHS to a whole sum, allowing for its tolerance."""
    return math.floor(Fraction(scaled_bound + _TOLERANCE * (1 + abs(scaled_bound) / 1000)) * divisor)
