"""Serve a whole batch of clients in one compiled loop."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas

from mpcalloc.model.scores import ScorePrecision
from mpcalloc.model.uses import UseScale
from mpcalloc.read import ids
from mpcalloc.read.flags import is_path
from mpcalloc.read.formats import frames
from mpcalloc.serve.server import Terms
from mpcsim import InputError, compiled, uniform
from mpcsim.storage import path_of


class Batch(NamedTuple):
    left: np.ndarray  # ids, by edge
    right: np.ndarray
    score: np.ndarray | None
    use: np.ndarray | None


def read_batch(edges: Any, left: Hashable, right: Hashable, score: Any, use: Any) -> Batch:
    frame = _as_frame(edges)
    values = [given for given in (score, use) if isinstance(given, str)]
    free = [name for name in frame.columns if name not in (*values, left, right)]
    names: list[Hashable] = []
    for side, given in (("left", left), ("right", right)):
        others = [name for name in free if name not in (*names, "left", "right")]
        names.append(given if given is not None else side if side in free else next(iter(others), side))
    return Batch(
        _column(frame, names[0]),
        _column(frame, names[1]),
        _numbers(frame, score, "weight"),
        _numbers(frame, use, "use"),
    )


def _as_frame(edges: Any) -> pandas.DataFrame:
    if is_path(edges):
        with path_of(edges).open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
            file.seek(0)
            return pandas.read_parquet(file) if is_parquet else pandas.read_csv(file, dtype=str, keep_default_na=False)
    edges = frames.collected(edges)
    if frames.is_frame(edges):
        return edges if isinstance(edges, pandas.DataFrame) else edges.to_pandas()
    if isinstance(edges, tuple) and len(edges) == 2:
        columns = {side: frames.as_column(ends, side) for side, ends in zip(("left", "right"), edges, strict=True)}
        if len(columns["left"]) != len(columns["right"]):
            raise InputError("the edges have another number of left ends than of right ends")
        return pandas.DataFrame(columns, copy=False)
    try:
        return pandas.DataFrame(edges, columns=None if isinstance(edges, dict) else ["left", "right"])
    except (TypeError, ValueError):
        raise InputError("the edges are a data frame, a pair of arrays, a list of pairs, or a file") from None


def _column(frame: pandas.DataFrame, name: Hashable) -> np.ndarray:
    if name not in frame.columns:
        raise InputError(f"the edges have no column {name!r}; they have {list(frame.columns)[:20]}")
    return np.asarray(frame[name].to_numpy())


def _numbers(frame: pandas.DataFrame, given: Any, what: str) -> np.ndarray | None:
    if given is None:
        return None
    try:
        values = np.asarray(_column(frame, given) if isinstance(given, str) else given).astype(float, copy=False)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the {what} of some edge is not a number") from None
    if values.shape != (len(frame),):
        raise InputError(f"`{what}` is a column, or an array with a value for each of the {len(frame):,} edges")
    is_bad = ~np.isfinite(values) | ((values < 0) & (what == "use"))
    if is_bad.any():
        raise InputError(f"edge {int(is_bad.argmax())}: the {what} cannot be {values[is_bad.argmax()]}")
    return values


def _numbered(names: np.ndarray, side: str) -> tuple[np.ndarray, np.ndarray]:
    numbers, distinct = pandas.factorize(names)
    if len(numbers) and numbers.min() < 0:
        raise InputError(f"edge {int(numbers.argmin())}: the {side} id is missing")
    return numbers, np.asarray(distinct)


def serve(terms: Terms, batch: Batch, seed: int) -> pandas.DataFrame:
    left, lefts = _numbered(batch.left, "left")
    right, rights = _numbered(batch.right, "right")
    names = ids.as_text(rights).to_pylist()
    right = pandas.factorize(np.array(names, object))[0][right] if len(set(names)) < len(names) else right
    names = list(dict.fromkeys(names))
    ones = np.ones(len(left))
    use = ones if batch.use is None else batch.use
    gain = terms.sign * (ones if batch.score is None else batch.score) + terms.bonus
    scale = UseScale(ScorePrecision.of(use), len(lefts))
    capacities = np.array([terms.capacities.get(name, terms.default_capacity) for name in names])
    room = scale.budgets_in_steps(scale.budgets_in_grains(capacities))
    prices = np.array([terms.prices.get(name, 0.0) for name in names], float)
    order = np.argsort(left, kind="stable") if (left[1:] < left[:-1]).any() else np.arange(len(left))
    edges = left, right, gain, use, scale.in_steps(use)
    chosen = _serve_in_order(order, edges, prices, room, terms.temperature, seed % 2**63)
    return pandas.DataFrame({"left": batch.left[chosen], "right": batch.right[chosen]})


@compiled
def _serve_in_order(
    order: np.ndarray,
    edges: tuple[np.ndarray, ...],
    prices: np.ndarray,
    room: np.ndarray,
    temperature: float,
    seed: int,
) -> np.ndarray:
    """Return the chosen edges. With Gumbel noise, the highest key is drawn in proportion to exp(value / η)."""
    left, right, gain, use, charge = edges
    chosen = np.empty(len(order), np.int64)
    count = 0
    best = -1
    best_key = 0.0
    for place, edge in enumerate(order):
        if gain[edge] > 0 and charge[edge] <= room[right[edge]]:
            key = gain[edge] - use[edge] * prices[right[edge]]
            if key + 20 * temperature > best_key:  # otherwise the noise would lift it once in half a billion draws
                key -= temperature * np.log(-np.log(max(uniform(seed, place), 1e-300)))
            if key > best_key:
                best = edge
                best_key = key
        if place + 1 == len(order) or left[order[place + 1]] != left[edge]:
            if best >= 0:
                room[right[best]] -= charge[best]
                chosen[count] = best
                count += 1
            best = -1
            best_key = 0.0
    return chosen[:count]
