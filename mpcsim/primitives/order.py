"""Order rows within each machine. Nothing here sends."""

from collections.abc import Sequence

import numpy as np

from mpcsim.runtime.block import Rows
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.post import take

_LONG = 512  # rows a machine, from which a NumPy call for each machine pays


def key_matrix(rows: Rows, keys: Sequence[str]) -> np.ndarray:
    """Encode the keys as a matrix of signed integers that sorts as they do. NaN comes last, and -0.0 equals 0.0."""
    parts = []
    for key in keys:
        column = rows[key] if rows[key].ndim == 2 else rows[key][:, None]
        if column.dtype.kind == "f":
            bits = np.where(np.isnan(column), np.nan, column.astype(np.float64) + 0.0).view(np.int64)
            column = bits ^ (bits >> 63 & (2**63 - 1))
        elif column.dtype == np.uint64:
            column = (column ^ np.uint64(2**63)).view(np.int64)
        parts.append(column)
    if len(parts) == 1 and parts[0].dtype in (np.int32, np.int64):
        return np.ascontiguousarray(parts[0])
    return np.concatenate(parts, axis=1, dtype=np.int64)


@compiled
def _less(keys: np.ndarray, a: int, b: int) -> bool:
    for column in range(keys.shape[1] - 1):
        if keys[a, column] != keys[b, column]:
            return keys[a, column] < keys[b, column]
    return keys[a, keys.shape[1] - 1] < keys[b, keys.shape[1] - 1]


@compiled
def _narrow_range(keys: np.ndarray, lo: int, hi: int) -> tuple[int, int]:
    """Return the least key and the size of the keys' range, or a size of 0 if a table over that range would be too
    large.
    """
    if keys.shape[1] > 1 or hi - lo < 64:
        return 0, 0
    own = keys.ravel()[lo:hi]
    least = np.int64(keys[lo, 0])
    most = np.int64(keys[lo, 0])
    for i in range(len(own)):
        least = min(least, own[i])
        most = max(most, own[i])
    if (most >> 1) - (least >> 1) > hi - lo:  # halved, so that the difference cannot overflow
        return 0, 0
    return int(least), int(most - least + 1)


@compiled
def _merge_runs(keys: np.ndarray, order: np.ndarray, spare: np.ndarray, lo: int, hi: int) -> None:
    """Natural merge sort of `order[lo:hi]`: each pass merges pairs of the runs that are already there."""
    source = order
    target = spare
    swapped = False
    merges = 2
    while merges > 1:
        start = lo
        merges = 0
        while start < hi:
            middle = start + 1
            while middle < hi and not _less(keys, source[middle], source[middle - 1]):
                middle += 1
            stop = min(middle + 1, hi)
            while stop < hi and not _less(keys, source[stop], source[stop - 1]):
                stop += 1
            a = start
            b = middle
            for out in range(start, stop):
                second = a == middle or (b < stop and _less(keys, source[b], source[a]))
                target[out] = source[b] if second else source[a]
                a = a + 1 - second
                b = b + second
            start = stop
            merges += 1
        source, target, swapped = target, source, not swapped
    if swapped:
        for i in range(lo, hi):
            order[i] = spare[i]


@compiled
def stable_order(offsets: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the permutation that sorts each machine's rows, keeping equal keys in their order."""
    order = np.arange(len(keys), dtype=np.int32)
    spare = np.empty(len(keys), np.int32)
    for machine in range(len(offsets) - 1):
        lo = offsets[machine]
        hi = offsets[machine + 1]
        least, size = _narrow_range(keys, lo, hi)
        if not size:
            _merge_runs(keys, order, spare, lo, hi)
            continue
        cursor = np.zeros(size + 1, np.int32)
        for i in range(lo, hi):
            cursor[keys[i, 0] - least + 1] += 1
        for value in range(size):
            cursor[value + 1] += cursor[value]
        for i in range(lo, hi):
            order[lo + cursor[keys[i, 0] - least]] = i
            cursor[keys[i, 0] - least] += 1
    return order


def comes_before(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return whether each row of `a` comes lexicographically before the same row of `b`."""
    return np.asarray((a < b)[np.arange(len(a)), (a != b).argmax(axis=1)])


@compiled
def out_of_order(offsets: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return, for each machine, whether its rows are out of order."""
    result = np.zeros(len(offsets) - 1, np.bool_)
    for machine in range(len(result)):
        if keys.shape[1] == 1:
            own = keys.ravel()[offsets[machine] : offsets[machine + 1]]
            falls = False
            for i in range(len(own) - 1):
                falls |= own[i + 1] < own[i]
            result[machine] = falls
            continue
        for i in range(offsets[machine] + 1, offsets[machine + 1]):
            if _less(keys, i, i - 1):
                result[machine] = True
                break
    return result


def sort_rows(rows: Rows, keys: Sequence[str]) -> None:
    """Sort each machine's rows, stably."""
    matrix = key_matrix(rows, keys)
    if not out_of_order(rows.offsets, matrix).any():
        return
    column = rows[keys[0]]
    if rows.width == 1 and column.ndim == 1 and column.dtype.kind in "iu" and len(rows) > _LONG * len(rows.offsets):
        for lo, hi in zip(rows.offsets[:-1], rows.offsets[1:], strict=True):
            column[lo:hi].sort()
    else:
        permute(rows, stable_order(rows.offsets, matrix))


def permute(rows: Rows, order: np.ndarray) -> None:
    for name in list(rows):
        rows[name] = take(rows[name], order)


def run_starts(offsets: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return, for sorted rows, whether each is the first with its key on its machine."""
    starts = np.zeros(len(keys) + 1, bool)
    for column in keys.T:
        starts[1 : len(keys)] |= column[1:] != column[:-1]
    starts[offsets] = True
    return starts[:-1]


@compiled
def number_keys(offsets: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number each machine's distinct keys in order: their offsets, a row that has each, and each row's number."""
    cuts = np.zeros(len(offsets), np.int64)
    number = np.empty(len(keys), np.int32)
    count = 0
    example = np.empty(len(keys) + 1, np.int32)
    order = np.empty(len(keys), np.int32)
    spare = np.empty(len(keys), np.int32)
    for machine in range(len(offsets) - 1):
        lo = offsets[machine]
        hi = offsets[machine + 1]
        least, size = _narrow_range(keys, lo, hi)
        if size:
            table = np.full(size, -1, np.int32)
            own = keys.ravel()[lo:hi]
            numbers = number[lo:hi]
            for i in range(len(own)):
                table[np.uint64(own[i] - least)] = lo + i
            for value in range(size):
                example[count] = table[value]
                table[value] = count
                count += example[count] >= 0
            for i in range(len(own)):
                numbers[i] = table[np.uint64(own[i] - least)]
        else:
            for i in range(lo, hi):
                order[i] = i
            _merge_runs(keys, order, spare, lo, hi)
            for i in range(lo, hi):
                if i == lo or _less(keys, order[i - 1], order[i]):
                    example[count] = order[i]
                    count += 1
                number[order[i]] = count - 1
        cuts[machine + 1] = count
    return cuts, example[:count], number
