"""Ids as machine words, which are their UTF-8 bytes padded with zeros, and hashes of those."""

import numpy as np
import pyarrow as pa

from mpcalloc.read.ids import composed


def to_words(ids: pa.Array, width: int | None = None) -> np.ndarray:
    ids = composed(ids)
    offsets = np.frombuffer(ids.buffers()[1], np.int64)[: len(ids) + 1] if len(ids) else np.zeros(1, np.int64)
    lengths = np.diff(offsets)
    padded = np.zeros((len(ids), 8 * (width or -(-int(lengths.max(initial=1)) // 8))), np.uint8)
    if len(ids):
        padded[np.arange(padded.shape[1]) < lengths[:, None]] = np.frombuffer(ids.buffers()[2], np.uint8)[: offsets[-1]]
    return padded.view(">i8").astype(np.int64)


def to_ids(words: np.ndarray) -> pa.Array:
    padded = words.astype(">i8").view(np.uint8)
    offsets = np.append(0, np.cumsum(np.count_nonzero(padded, axis=1)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(padded[padded != 0])]
    return pa.Array.from_buffers(pa.large_string(), len(words), buffers)


def hashes(ids: pa.Array) -> np.ndarray:
    return hashed(to_words(ids))


def hashed(words: np.ndarray) -> np.ndarray:
    """Hash each id. A zero word leaves the hash unchanged, so that shards of different widths agree."""
    hashes = np.zeros(len(words), np.uint64)
    for word in words.view(np.uint64).T:
        mixed = hashes ^ word
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD1342543DE82EF95):
            mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(multiplier)
        hashes = np.where(word != 0, mixed, hashes)
    return hashes >> np.uint64(32) | hashes << np.uint64(32)
