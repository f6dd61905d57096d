"""Find the rows that point to marked rows of another table. As bits, the marks stay in the cache meanwhile."""

import numpy as np

from mpcsim import compiled


def as_bits(marked: np.ndarray) -> np.ndarray:
    packed = np.packbits(marked, bitorder="little")
    return np.append(packed, np.zeros(4 - len(packed) % 4, np.uint8)).view("<u4")


@compiled
def _ones(word: int) -> int:
    word = word - (word >> 1 & 0x55555555)
    word = (word & 0x33333333) + (word >> 2 & 0x33333333)
    return ((word + (word >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24 & 0xFF


@compiled
def marked_rows(bits: np.ndarray) -> np.ndarray:
    count = 0
    for word in bits:
        count += _ones(np.int64(word))  # type: ignore[arg-type]
    rows = np.empty(count, np.uint32)
    count = 0
    for at in range(len(bits)):
        word = np.int64(bits[at])
        while word:
            rows[np.uint64(count)] = 32 * at + _ones(~word & word - 1)  # type: ignore[arg-type]
            count += 1
            word &= word - 1
    return rows


@compiled
def pointing(index: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions where `index` names a marked row, and that row's place among the marked.

    A negative entry names no row.
    """
    before = np.empty(len(bits), np.uint32)
    marked = 0
    for at in range(len(bits)):
        before[at] = marked
        marked += _ones(np.int64(bits[at]))  # type: ignore[arg-type]
    found = np.empty(len(index) + 1, np.uint32)
    count = np.uint64(0)
    last = np.uint32(32 * len(bits) - 1)
    for i in range(len(index) if marked else 0):
        row = min(np.uint32(index[i]), last)  # the last bit is padding
        found[count] = i
        count += np.uint64(bits[row >> np.uint32(5)] >> (row & np.uint32(31)) & np.uint32(1))
    places = np.empty(count, np.uint32)
    for i in range(len(places)):
        row = np.uint32(index[found[i]])
        word = row >> np.uint32(5)
        places[i] = before[word] + _ones(np.int64(bits[word]) & (1 << (np.int64(row) & 31)) - 1)  # type: ignore[arg-type]
    return found[:count], places
