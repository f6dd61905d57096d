"""Delimited text: find the delimiter, and read what the comments at the top declare."""

import itertools
import re
from collections import Counter

from mpcalloc.read.advice import advised
from mpcalloc.read.grid import Grid, split
from mpcalloc.read.lists import separator_of
from mpcalloc.read.source import Source, line_after
from mpcalloc.read.words import NUMBER, SHEET_ERRORS

NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}  # the likeliest first
_SAMPLE = 2**16


def read_grid(source: Source, delimiter: str | None, insist: bool = True) -> Grid:
    """Split text at its delimiter. Unless `insist` is true, a given delimiter is only the first to be tried."""
    if declared := re.match(rb'"?sep=([^\r\n])"?[,;\t ]*(?=[\r\n]|$)', source.data, re.IGNORECASE):
        source.data = source.data[declared.end() :]
        delimiter, insist = (delimiter, True) if delimiter and insist else (declared[1].decode(), True)
    if (top := re.match(rb"#([,;])([^\r\n]*)[\r\n]+(\d+[^\r\n]*)", source.data)) and top[1] in top[3]:
        source.data = b'"#"' + source.data[1:]  # it heads the rows' numbers, and is no comment
    sample = source.data[:_SAMPLE]
    if len(source.data) > _SAMPLE:
        sample = source.data[: _sample_end(source.data)]
    if delimiter is None or not (insist or delimiter.encode() in sample):
        delimiter = _detect(source, sample)
    grid = split(source, delimiter)
    source.found.append(NAMES.get(delimiter, f"the delimiter {delimiter!r}"))
    _check_whole(grid)
    if grid.comments:
        _check_comments(grid)
    return grid


def _sample_end(data: bytes) -> int:
    """Return the end of a line that lies some way past the comments and the first row, however long those are."""
    top = re.match(rb"(?:[ \t]*+(?:[#%][^\r\n]*+)?[\r\n])*+[^\r\n]*", data)
    assert top is not None
    end = re.compile(rb"[\r\n]").search(data, top.end() + _SAMPLE)
    return end.start() if end else len(data)


def _detect(source: Source, sample: bytes) -> str:
    """Return the delimiter that splits the most lines."""
    grids = {delimiter: split(source, delimiter, sample) for delimiter in NAMES if delimiter.encode() in sample}
    shares = {name: sum(len(row) > 1 for row in grid.head) / max(1, len(grid.head)) for name, grid in grids.items()}
    best = max(shares.values(), default=0)
    tied = [delimiter for delimiter, share in shares.items() if share == best > 0]
    if tied == [" "]:  # A title or a bad line may split at spaces and not at the true delimiter.
        tied = [delimiter for delimiter, share in shares.items() if share > 0.5 or delimiter == " "]
    if len(tied) < 2:
        return tied[0] if tied else ","
    return _better_delimiter(source, grids, *tied[:2])


def _better_delimiter(source: Source, grids: dict[str, Grid], first: str, second: str) -> str:
    """Choose between two that split equally many lines. The first is the more usual."""
    if (first, second) == (";", ","):
        return _semicolon_or_comma(source, grids[";"], grids[","])
    if first == "\t" and second != " " and all(_beside(second, row) for row in grids[first].head if len(row) > 1):
        return second  # The tabs are padding.
    if (first, second) == (",", " ") and all(map(_numbers_with_decimal_comma, grids[" "].head)):
        return " "
    return first


def _semicolon_or_comma(source: Source, by_semicolons: Grid, by_commas: Grid) -> str:
    if not _regular(by_commas):
        return ";"
    if not _regular(by_semicolons) or separator_of([row[-1] for row in by_commas.head]) == ";":
        return ","
    cells = [cell for row in by_semicolons.head for cell in row if "," in cell]
    if not all(NUMBER.fullmatch(cell) or ", " in cell for cell in cells):
        cause = "both semicolons and commas split every line"
        raise source.error(advised(source, cause, {"delimiter": ";"}, {"delimiter": ","}))
    return ";"


def _beside(delimiter: str, row: list[str]) -> bool:
    return row[0].endswith(delimiter) or row[1].startswith(delimiter)


def _numbers_with_decimal_comma(row: list[str]) -> bool:
    return len(row) > 2 and all(NUMBER.fullmatch(cell) for cell in row) and "," not in row[0] + row[1]


def _regular(grid: Grid) -> bool:
    return len(Counter(map(len, grid.head))) == 1


def top_comments(source: Source) -> list[str]:
    lines = []
    for line in source.data[:_SAMPLE].decode(errors="ignore").splitlines():
        if line.strip() and not line.lstrip().startswith(("#", "%")):
            break
        lines += [line.strip()] if line.strip() else []
    return lines


def _check_comments(grid: Grid) -> None:
    """Refuse rows that only look like comments: a spreadsheet's error, or a column of ids such as #1001."""
    data = grid.source.data
    delimiter = re.escape(grid.delimiter.encode())
    found = re.search(SHEET_ERRORS.encode() + delimiter, data)
    cause = "the id is a spreadsheet's error"
    if found and data[: found.start()][-1:] not in (b"", b"\n", b"\r"):
        found = None
    if not found and grid.comments > max(1, len(grid)) and grid.delimiter != " ":
        rows = list(itertools.islice(re.finditer(rb"(?<![^\r\n])[#%]\w*" + delimiter, data), 2))
        found = rows[0] if rows[1:] else None
        cause = "most lines are comments that look like rows; quote such ids"
    if found:
        raise grid.source.error(cause, line_after(data[: found.start()].decode()))


def _check_whole(grid: Grid) -> None:
    """Refuse a file that has fewer edges than its KONECT or SNAP comment declares, or that stops within a row."""
    comments = "\n".join(top_comments(grid.source))
    konect = re.match(r"%\s*(?:bip|sym|asym)\b.*\n%\s*(\d{1,18})\s+\d+\s+\d+", comments)
    declared = konect or re.search(r"^#\s*Nodes:\s*\d+\s+Edges:\s*(\d{1,18})", comments, re.MULTILINE)
    if declared and len(grid) < int(declared[1]):
        cause = f"the file is truncated: its comment declares {int(declared[1]):,} edges, and it has {len(grid):,}"
        raise grid.source.error(cause, grid.lines[-1] if len(grid) else 1)
    if len(grid) > 2 and not grid.source.form and not grid.source.data[-64:].rstrip(b" \t").endswith((b"\n", b"\r")):
        cells = grid.starts[-1] - grid.starts[-2]
        if grid.filled[-200:-1].min() > cells:
            raise grid.error(len(grid) - 1, "the file is truncated: its last line stops short")
