"""Text that other tools write: DIMACS, Pajek, NetworkX's edge lists, and lists of the form `id: id, id`."""

import re

import numpy as np
import pyarrow as pa

from mpcalloc.read import ids
from mpcalloc.read.flags import Flags
from mpcalloc.read.grid import Grid, from_columns, numpy, split
from mpcalloc.read.source import Source, line_after

_LOOKED_AT = 2**16
_DIMACS_COMMENT = rb"c(?=[\s=*_#~+-]|$)"
_LEAST_UNASKED = 4  # rows of a declared table; with fewer, a count of edges above their list looks the same
_ENDS = rb"(?<![^\r\n])(?>([^\r\n]*?)([ \t,;]) ?\"?\{(?=['}]))"  # a line's two ids, up to its first brace
_ATTRIBUTES = _ENDS + rb"(?:'[^\r\n]*)?\}\"?[ \t]*+(?![^\r\n])"
_WEIGHT = _ENDS + rb"[^\r\n]*?'weight': (?:np\.\w++\()?([^,})\r\n]++)[^\r\n]*+"


def read_known_text(source: Source, flags: Flags) -> Grid | None:
    """Return the grid of a file in one of these formats, or None if it is to be read as delimited text.

    A NetworkX edge list is rewritten in `source.data` as delimited text.
    """
    lines = _first_lines(source.data)
    if not lines:
        return None
    first = next((line for line in lines if not re.match(_DIMACS_COMMENT, line)), b"")
    if declared := re.fullmatch(rb"p\s+(asn|min|max|edge|col|sp)\s+(\d{1,18})\s+(\d{1,18})\s*", first):
        return _dimacs(source, declared[1].decode(), int(declared[3]))
    if re.match(rb"\*(vertices|network)\b", first, re.I):
        return _pajek(source)
    if (table := _declared_table(source, lines[0], flags)) is not None:
        return table
    if all(re.match(_ATTRIBUTES, line) for line in lines[:200]):
        source.form = "networkx"
        source.columns = ["left", "right", "weight"]
        source.found.append("a NetworkX edge list")
        weighted = re.sub(_WEIGHT, rb"\1\2\3", source.data)
        source.data = re.sub(_ATTRIBUTES, rb"\1", weighted)
    elif not flags.is_matrix and flags.left is None and flags.right is None and flags.delimiter != ":":
        return _colon_lists(source, lines[:200], flags)
    return None


def _first_lines(data: bytes) -> list[bytes]:
    """Return the whole lines at the start of a file that are neither blank nor comments."""
    lines = [line for line in data[:_LOOKED_AT].splitlines() if line.strip() and line.lstrip()[:1] not in b"#%"]
    return lines[:-1] if len(data) > _LOOKED_AT and len(lines) > 1 else lines


def _declared_table(source: Source, first: bytes, flags: Flags) -> Grid | None:
    """Read a line with a table's size, and then exactly so many numbers, however they are wrapped over lines.

    OR-Library's assignment problems have this form.
    """
    declared = re.fullmatch(rb"\s*([1-9]\d{0,5})(?:[ \t]+([1-9]\d{0,5}))?\s*", first)
    has_other_layout = flags.adjacency or any(each is not None for each in (flags.left, flags.right, flags.choices))
    if not declared or has_other_layout or flags.header or flags.score_column is not None:
        return None
    rows = int(declared[1])
    columns = int(declared[2] or rows)
    is_square = declared[2] is None
    if not (flags.is_matrix or (is_square and rows >= _LEAST_UNASKED)) or (columns == 2 and not is_square):
        return None
    grid = split(source, " ")
    start = grid.starts[1]
    cells = grid.cells[start : grid.starts[-1]]
    if len(cells) != rows * columns or not ids.matching(cells, r"^([+-]?\.?\d[\d.e+-]*|inf)$").all():
        return None
    source.form = "matrix"
    source.found.append(f"a size of {rows:,} by {columns:,}, and then the cells")
    starts = np.arange(rows + 1) * columns
    lines = grid.lines[np.searchsorted(grid.starts, start + starts[:-1], "right") - 1]
    return Grid(source, grid.cells[start:], starts, np.full(rows, columns, np.int32), lines)


def _colon_lists(source: Source, lines: list[bytes], flags: Flags) -> Grid | None:
    head = rb'[ \t]*+((?![#%])(?: *+[^ :,;\t"\r\n]++)++)[ \t]*+:' + (b"" if flags.adjacency else rb"(?=\s|$)")
    found = [re.match(head, line) for line in lines]
    if not all(found) or not (flags.adjacency or len({each[1] for each in found if each}) == len(lines) > 1):
        return None
    rest = b"".join(line.partition(b":")[2].strip() for line in lines)
    delimiter = flags.delimiter or next((each for each in ",;\t|" if each.encode() in rest), " ")
    source.data = re.sub(rb"(?<![^\r\n])" + head, rb'"\1"' + delimiter.encode(), source.data)
    source.form = "adjacency"
    source.columns = ["left"]
    source.found.append("lists after a colon")
    return split(source, delimiter)


def _dimacs(source: Source, kind: str, arcs: int) -> Grid:
    if kind != "asn":
        raise source.error(
            f"this is a DIMACS file of the kind {kind!r}; only assignment files, `p asn`, have two sides"
        )
    source.data = re.sub(rb"(?<![^\r\n])" + _DIMACS_COMMENT, b"#", source.data)
    grid = split(source, " ")
    kinds = grid.column(0, 0)
    rows, nodes = (np.flatnonzero(ids.matching(kinds, f"^{letter}$")) for letter in "an")
    if len(rows) != arcs or len(rows) + len(nodes) + 1 != len(grid):
        raise source.error(
            f"the file is truncated or damaged: it declares {arcs:,} arcs, and has {len(rows):,} in {len(grid):,} lines"
        )
    columns = [ids.take(grid.column(c, 0), rows) for c in (1, 2, 3)]
    lefts = ids.take(grid.column(1, 0), nodes)
    if len(nodes) and (wrong := (ids.positions(columns[0], lefts) < 0) | (ids.positions(columns[1], lefts) >= 0)).any():
        raise grid.error(rows[wrong.argmax()], "an arc must lead from a node that an `n` line names to another")
    source.form = "dimacs"
    source.is_delimited = False
    source.columns = ["left", "right", "cost"]
    source.found.append("a DIMACS assignment file")
    return from_columns(source, columns, grid.lines[rows])


def _pajek(source: Source) -> Grid:
    for other in re.finditer(rb"(?<![^\r\n])\*(?!(?:vertices|network|edges|arcs)\b)\w+", source.data, re.I):
        line = line_after(source.data[: other.start()].decode())
        raise source.error(f"of Pajek's sections only *Edges and *Arcs are read, not {other[0].decode()}", line)
    declared = re.search(rb"\*vertices[ \t]+(\d{1,18})[ \t]+(\d{1,18})", source.data, re.I)
    if not declared:
        raise source.error("this Pajek file has one mode; a two-mode one says `*Vertices ALL LEFT`")
    count = int(declared[1])
    lefts = int(declared[2])
    grid = split(source, " ")
    first = grid.column(0, 0)
    second = grid.column(1, 0)
    heading = ids.matching(first, r"^\*")
    in_edges = np.cumsum(ids.matching(first, r"^\*(edges|arcs)$")) > 0
    named = np.flatnonzero(~heading & ~in_edges)
    rows = np.flatnonzero(~heading & in_edges)
    pair = [ids.take(column, rows) for column in (first, second)]
    if (wrong := ~(ids.matching(pair[0], r"^\d{1,18}$") & ids.matching(pair[1], r"^\d{1,18}$"))).any():
        raise grid.error(rows[wrong.argmax()], "an edge is two numbers of vertices")
    low, high = np.sort([numpy(end.cast(pa.int64())) for end in pair], axis=0)
    if (wrong := (low < 1) | (low > lefts) | (high <= lefts) | (high > count)).any():
        raise grid.error(
            rows[wrong.argmax()], f"an edge must join one of the first {lefts:,} vertices to one of the rest"
        )
    columns = []
    for end in map(ids.as_text, (low, high)):
        label = ids.positions(end, ids.take(first, named))
        both = pa.concat_arrays([ids.take(second, named), end])
        columns.append(ids.take(both, np.where(label >= 0, label, len(named) + np.arange(len(end)))))
        if len(columns[-1].unique()) < len(end.unique()) or not numpy(pa.compute.binary_length(columns[-1])).all():
            columns[-1] = end
            source.found.append("labels are missing or shared, so a side's ids are its numbers")
    source.form = "pajek"
    source.is_delimited = False
    source.columns = ["left", "right", "weight"]
    source.found.append("a two-mode Pajek file")
    return from_columns(source, [*columns, ids.take(grid.column(2, 0), rows)], grid.lines[rows])
