"""Cut text into cells.

PyArrow's CSV reader has no comments, runs of spaces, padding around quotes, ragged rows or line numbers,
and real files need all five. So one pass of our own does it, and writes PyArrow's layout.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import mpcsim
from mpcalloc.read.source import MAX_LINE

_SMALL_FILE = 2**15  # bytes, which Python cuts several times over before Numba would be imported
_TAB, _FEED, _RETURN, _SPACE, _QUOTE, _HASH, _PERCENT = b'\t\n\r "#%'
_OPEN_QUOTE, _AFTER_QUOTE, _LONG_LINE = 1, 2, 3
CAUSES = {
    _OPEN_QUOTE: "a quote is never closed; the file may be truncated",
    _AFTER_QUOTE: 'text follows a closing quote; write a quote inside quotes as "", or check --delimiter',
    _LONG_LINE: f"a line is longer than the limit of {MAX_LINE >> 20} MB",
}


def cells(text: bytes, delimiter: str, file_bytes: int) -> tuple[Any, ...]:
    """Return the cells' bytes and offsets, each row's start, width and line, the count of comments, and any fault with
    its line.
    """
    if file_bytes <= _SMALL_FILE:
        return _split(bytes(text), ord(delimiter))
    return _compiled_split()(np.frombuffer(text, np.uint8), ord(delimiter))


@cache
def _compiled_split() -> Callable[..., tuple[Any, ...]]:
    from numba.extending import register_jitable

    register_jitable(_is_padding)
    register_jitable(_trim)
    return mpcsim.compiled(_split)


def _is_padding(byte: int, delimiter: int) -> bool:
    return byte == _SPACE or (byte == _TAB and delimiter != _TAB)


def _trim(out: np.ndarray, begin: int, end: int) -> int:
    """Trim spaces, tabs and no-break spaces off `out[begin:end]`, in place; returns the new end."""
    while end > begin:
        no_break = end - begin > 1 and out[end - 2] == 0xC2 and out[end - 1] == 0xA0
        if not (no_break or out[end - 1] == _SPACE or out[end - 1] == _TAB):
            break
        end -= 1 + no_break
    first = begin
    while first < end:
        no_break = out[first] == 0xC2 and out[first + 1] == 0xA0
        if not (no_break or out[first] == _SPACE or out[first] == _TAB):
            break
        first += 1 + no_break
    for i in range(end - first):
        out[begin + i] = out[first + i]
    return begin + end - first


def _split(text: Any, delimiter: int) -> tuple[Any, ...]:  # noqa: C901
    """Split the text in one pass, and return what `cells` does."""
    size = len(text)
    breaks = 1
    gaps = 2
    ends = np.zeros(256, np.bool_)
    ends[_FEED] = True
    ends[_RETURN] = True
    ends[_TAB] = delimiter == _SPACE
    ends[delimiter] = True
    for byte in text:
        breaks = breaks + ((byte == _FEED) | (byte == _RETURN))
        gaps = gaps + ((byte == delimiter) | (byte == _TAB))
    out = np.empty(size + 1, np.uint8)
    offsets = np.empty(breaks + gaps + 1, np.int64)
    starts = np.empty(breaks + 1, np.int64)
    filled = np.empty(breaks, np.int32)
    lines = np.empty(breaks, np.int64)
    at = written = cells = rows = comments = fault = offsets[0] = starts[0] = 0
    line = 1
    while at < size and not fault:
        row_start = at
        lines[rows] = line
        filled[rows] = 0
        while at < size and _is_padding(text[at], delimiter):
            at += 1
        more = not (at < size and (text[at] == _HASH or text[at] == _PERCENT))
        comments += not more
        while more and not fault:
            begin = written
            if at < size and text[at] == _QUOTE:
                at += 1
                fault = _OPEN_QUOTE
                while at < size and fault:
                    if text[at] == _QUOTE and not (at + 1 < size and text[at + 1] == _QUOTE):
                        fault = 0
                    else:
                        line += text[at] == _FEED or (text[at] == _RETURN and text[min(at + 1, size - 1)] != _FEED)
                        out[written] = text[at]
                        written += 1
                        at = at + (text[at] == _QUOTE)
                    at += 1
                while at < size and not ends[text[at]] and not fault:
                    fault = 0 if _is_padding(text[at], delimiter) else _AFTER_QUOTE
                    at += 1
            else:
                while at < size and not ends[text[np.uint64(at)]]:
                    out[np.uint64(written)] = text[np.uint64(at)]
                    written += 1
                    at += 1
            if written > begin and not (_SPACE < out[begin] < 0x80 and _SPACE < out[written - 1] < 0x80):
                written = _trim(out, begin, written)
            cells += 1
            offsets[cells] = written
            if written > begin:
                filled[rows] = cells - starts[rows]
            more = at < size and text[at] != _FEED and text[at] != _RETURN
            at += more
            while at < size and _is_padding(text[at], delimiter):
                at += 1
        while at < size and text[at] != _FEED and text[at] != _RETURN:
            at += 1
        fault = fault or (_LONG_LINE if at - row_start > MAX_LINE else 0)
        at += 1 + (at + 1 < size and text[at] == _RETURN and text[at + 1] == _FEED)
        line = lines[rows] if fault else line + 1
        if filled[rows] and not fault:
            rows += 1
            starts[rows] = cells
        else:
            cells = starts[rows]
            written = offsets[starts[rows]]
    offsets[cells + 1] = written
    return out[:written], offsets[: cells + 2], starts[: rows + 1], filled[:rows], lines[:rows], comments, fault, line
