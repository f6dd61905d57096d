"""Shards that the actors read for themselves. An id becomes its UTF-8 bytes, padded with zeros to whole words."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.readers.capacities import read_capacities
from mpcalloc.readers.files import describe, read_file
from mpcalloc.readers.flags import Flags
from mpcsim import InputError

MAX_ID_BYTES = 1024
_SKETCH = 2048


class Survey(NamedTuple):
    """What the driver learns of a shard. Its size does not depend on the shard's."""

    rows: int
    widths: list[int]  # words, for each column of ids
    sketches: list[np.ndarray]  # the least hashes of each column's distinct ids
    digest: int
    note: str


def to_words(ids: Any, width: int | None = None) -> np.ndarray:
    offsets = np.frombuffer(ids.buffers()[1], np.int64)[: len(ids) + 1] if len(ids) else np.zeros(1, np.int64)
    lengths = np.diff(offsets)
    padded = np.zeros((len(ids), 8 * (width or -(-int(lengths.max(initial=1)) // 8))), np.uint8)
    if len(ids):
        padded[np.arange(padded.shape[1]) < lengths[:, None]] = np.frombuffer(ids.buffers()[2], np.uint8)[: offsets[-1]]
    return padded.view(">i8").astype(np.int64)


def to_ids(words: np.ndarray) -> Any:
    padded = words.astype(">i8").view(np.uint8)
    offsets = np.append(0, np.cumsum(np.count_nonzero(padded, axis=1)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(padded[padded != 0])]
    return pa.Array.from_buffers(pa.large_string(), len(words), buffers)


def _sketch(words: np.ndarray) -> np.ndarray:
    """A zero word leaves the hash as it is, so that shards of different widths agree."""
    hashes = np.zeros(len(words), np.uint64)
    for word in words.view(np.uint64).T:
        mixed = hashes ^ word
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD1342543DE82EF95):
            mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(multiplier)
        hashes = np.where(word != 0, mixed, hashes)
    return np.sort(hashes)[:_SKETCH].copy()


def count_distinct(sketches: list[np.ndarray]) -> int:
    """Exact up to 2,048 ids, and otherwise within about 2%."""
    least = np.unique(np.concatenate(sketches))[:_SKETCH]
    return len(least) if len(least) < _SKETCH else round((_SKETCH - 1) * 2.0**64 / float(least[-1]))


def _survey(path: Path, ids: list[Any], arrays: list[np.ndarray], note: str) -> Survey:
    import pyarrow.compute as pc

    for each in ids:
        if len(each) and (
            pc.max(pc.binary_length(each)).as_py() > MAX_ID_BYTES or pc.any(pc.match_substring(each, "\0")).as_py()
        ):
            raise InputError(f"{path}: with shards, an id has at most {MAX_ID_BYTES} bytes, and no zero byte")
    words, digest = [to_words(each) for each in ids], 0
    for array in (*words, *arrays):
        digest = zlib.crc32(array.tobytes(), digest)
    return Survey(len(arrays[0]), [each.shape[1] for each in words], list(map(_sketch, words)), digest, note)


def survey_edges(flags: Flags, path: Path) -> Survey:
    part = read_file(path, flags)
    return _survey(path, [part.lefts.ids, part.rights.ids], [part.left, part.right], part.notes[0])


def survey_capacities(flags: Flags, path: Path) -> Survey:
    given = read_capacities(path, flags)
    return _survey(path, [given.ids], [given.values], describe(given.table.source))


def read_edge_rows(
    flags: Flags, shards: list[tuple[Path, int]], widths: list[int], start: int, stop: int
) -> dict[str, np.ndarray]:
    """Rows `start` up to `stop` of the shards laid end to end. Only the shards that hold some are opened."""
    left, right = (np.empty((stop - start, width), np.int64) for width in widths)
    first = 0
    for path, rows in shards:
        begin, end = max(start, first), min(stop, first + rows)
        if begin < end:
            part, there, here = (
                read_file(path, flags),
                slice(begin - first, end - first),
                slice(begin - start, end - start),
            )
            if len(part.left) != rows:
                raise InputError(f"{path} changed while it was being read")
            left[here] = to_words(part.lefts.ids, widths[0])[part.left[there]]
            right[here] = to_words(part.rights.ids, widths[1])[part.right[there]]
        first += rows
    return {"left": left, "right": right}


def read_capacity_rows(flags: Flags, path: Path, width: int, start: int, stop: int) -> dict[str, np.ndarray]:
    given = read_capacities(path, flags)
    return {"name": to_words(given.ids, width)[start:stop], "given": given.values[start:stop]}
