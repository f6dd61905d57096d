"""Shards that the actors read for themselves. An id becomes its UTF-8 bytes, padded with zeros to whole words."""

import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.readers.amounts import Kind, read_amounts
from mpcalloc.readers.files import read_file
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import texts
from mpcalloc.readers.ids import composed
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
    warnings: list[str]
    examples: list[list[str]]  # of each column's ids
    score_name: str = ""


def to_words(ids: Any, width: int | None = None) -> np.ndarray:
    ids = composed(ids)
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


def hashes(ids: Any) -> np.ndarray:
    return _hashed(to_words(ids))


def _sketch(words: np.ndarray) -> np.ndarray:
    return np.sort(_hashed(words))[:_SKETCH].copy()


def _hashed(words: np.ndarray) -> np.ndarray:
    """A zero word leaves the hash as it is, so that shards of different widths agree."""
    hashes = np.zeros(len(words), np.uint64)
    for word in words.view(np.uint64).T:
        mixed = hashes ^ word
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD1342543DE82EF95):
            mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(multiplier)
        hashes = np.where(word != 0, mixed, hashes)
    return hashes >> np.uint64(32) | hashes << np.uint64(32)


def count_distinct(sketches: list[np.ndarray]) -> int:
    """Exact up to 2,048 ids, and otherwise within about 2%."""
    least = np.unique(np.concatenate(sketches))[:_SKETCH]
    return len(least) if len(least) < _SKETCH else round((_SKETCH - 1) * 2.0**64 / float(least[-1]))


def _survey(path: Path, ids: list[Any], arrays: list[np.ndarray], note: str, warnings: list[str]) -> Survey:
    import pyarrow.compute as pc

    for each in ids:
        if len(each) and (
            pc.max(pc.binary_length(each)).as_py() > MAX_ID_BYTES or pc.any(pc.match_substring(each, "\0")).as_py()
        ):
            raise InputError(f"{path}: with shards, an id has at most {MAX_ID_BYTES} bytes, and no zero byte")
    words, digest = [to_words(each) for each in ids], 0
    for array in (*words, *arrays):
        digest = zlib.crc32(array.tobytes(), digest)
    return Survey(
        len(arrays[0]),
        [each.shape[1] for each in words],
        list(map(_sketch, words)),
        digest,
        note,
        warnings,
        [each[:100].to_pylist() for each in ids],
    )


def survey_edges(flags: Flags, folder: Path, path: Path) -> Survey:
    part = read_file(path, flags, folder)
    arrays = [part.left, part.right, *([] if part.scores is None else [part.scores])]
    return _survey(path, [part.lefts.ids, part.rights.ids], arrays, part.notes[0], part.warnings)._replace(
        score_name=part.score_name
    )


class Listed(NamedTuple):
    """A file of capacities or demands, with some ids that it should name."""

    path: Path
    kind: Kind
    known: list[str]


def survey_amounts(flags: Flags, listed: Listed) -> Survey:
    given = read_amounts(listed.path, listed.kind, flags, texts(listed.known))
    source = given.table.source
    return _survey(
        listed.path, [given.ids], [given.values], f"{source.name}: {'; '.join(source.found)}", source.warnings
    )


def read_edge_rows(
    flags: Flags, folder: Path, shards: list[tuple[Path, int]], widths: list[int], scored: bool, start: int, stop: int
) -> dict[str, np.ndarray]:
    """Rows `start` up to `stop` of the shards laid end to end. Only the shards that hold some are opened."""
    left, right = (np.empty((stop - start, width), np.int64) for width in widths)
    first, cost = 0, np.empty((stop - start) * scored)
    for path, rows in shards:
        begin, end = max(start, first), min(stop, first + rows)
        if begin < end:
            part, there, here = (
                read_file(path, flags, folder),
                slice(begin - first, end - first),
                slice(begin - start, end - start),
            )
            if len(part.left) != rows:
                raise InputError(f"{path} changed while it was being read")
            left[here] = to_words(part.lefts.ids, widths[0])[part.left[there]]
            right[here] = to_words(part.rights.ids, widths[1])[part.right[there]]
            if scored and part.scores is not None:
                cost[here] = -part.sign * part.scores[there]
        first += rows
    return {"left": left, "right": right, **({"cost": cost} if scored else {})}


def read_amount_rows(flags: Flags, listed: Listed, width: int, start: int, stop: int) -> dict[str, np.ndarray]:
    given = read_amounts(listed.path, listed.kind, flags, texts(listed.known))
    return {"name": to_words(given.ids, width)[start:stop], "given": given.values[start:stop]}
