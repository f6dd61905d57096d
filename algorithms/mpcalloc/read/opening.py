"""Open a file as a table: find its format, its header and its rows."""

import itertools
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from mpcalloc.read import headings, words
from mpcalloc.read.advice import advised, offer
from mpcalloc.read.flags import Flags
from mpcalloc.read.formats import columnar, graph_text
from mpcalloc.read.formats.delimited import read_grid, top_comments
from mpcalloc.read.grid import Grid, from_rows, split
from mpcalloc.read.header import QUALTRICS, Top, find_matrix_top, find_top, title_rows
from mpcalloc.read.source import Source, to_utf8
from mpcalloc.read.tables import InputTable, position, require_readable_width

_MOST_BEFORE_LISTS = 4  # columns, among which are the left ids
_POSITIONS = re.compile(r" *\d+(-\d+)? *")
_DELIMITERS = {",": ",", ";": ";", "\t": "tab"}


def open_edges(source: Source, flags: Flags) -> InputTable:
    """Open a file of edges as a table, whose columns do not have a meaning yet."""
    if columnar.is_columnar(source):
        table = columnar.read(source, flags.is_matrix)
        if not flags.transpose:
            require_readable_width(source, table.width)
            return table
        require_readable_width(source, table.rows)
        grid = from_rows(source, [[table.name(c), *columnar.texts_of(table, c)] for c in range(table.width)], "column")
    else:
        grid = _oriented(open_grid(source, flags, flags.sheet, edges=True), flags)
    if flags.transpose:
        source.found.append("transposed")
    top = _top(grid, flags)
    if top.header > 1 or (top.header and flags.header_rows):
        return columnar.with_partitions(_stacked(grid, top, is_asked=bool(flags.header_rows)))
    return columnar.with_partitions(_plain_table(grid, top, flags))


def _oriented(grid: Grid, flags: Flags) -> Grid:
    """Apply `--transpose`, or suggest it where the rows are labelled as choices."""
    width = int(grid.filled.max(initial=0))
    require_readable_width(grid.source, len(grid) if flags.transpose else width)
    if flags.transpose:
        return from_rows(grid.source, [grid.column(column, 0).to_pylist() for column in range(width)], "column")
    if _labels_rows_as_choices(grid):
        doubt = "the rows are labelled as choices, so each column may be someone's list"
        offer(grid.source, doubt, {"transpose": True})
    return grid


def _plain_table(grid: Grid, top: Top, flags: Flags) -> InputTable:
    """Return the table under a header of one row, or under none."""
    source = grid.source
    lacks_corner = bool(top.header) and not flags.adjacency and _lacks_corner(grid, top.titles, flags.is_matrix)
    is_ragged = not lacks_corner and not flags.is_matrix and _holds_lists(grid, top)
    if not flags.adjacency and not source.form and not is_ragged:
        refuse_extra_cells(grid, top.titles, int(lacks_corner))
    table = below(grid, top, commented=not flags.is_matrix)
    if lacks_corner and table.header:
        table.header = ["", *table.header]
    table.header = source.columns or table.header or None
    table.header_given = flags.header is not None
    table.is_ragged = is_ragged
    table.width = max(table.width, len(table.header or ()))
    return table


def _labels_rows_as_choices(grid: Grid) -> bool:
    """Return whether the first column says `Choice 1`, `Choice 2` and so on, each once."""
    places = [headings.place_in(row[0]).number for row in grid.head if headings.names_a_choice(row[0])]
    return len(places) > 1 and places == list(range(1, len(places) + 1)) and 2 * len(places) >= len(grid)


def _top(grid: Grid, flags: Flags) -> Top:
    if grid.source.columns or grid.source.form == "matrix":  # The format says what the columns are.
        return Top(0, 0)
    if flags.header_rows:
        return Top(title_rows(grid), flags.header_rows)
    if flags.is_matrix:
        return find_matrix_top(grid, flags.header)
    sides = [name for name in (flags.left, flags.right) if name is not None]
    names = _side_headings(grid, sides) + _score_and_choice_headings(flags)
    places = [place for name in sides if (place := position(name)) is not None]
    return find_top(grid, flags.header, names, places if len(places) == 2 else None)


def _side_headings(grid: Grid, sides: list[Any]) -> list[str]:
    """Return the headings that `--left` and `--right` name. A value that is no heading may list several."""
    names = [str(name).strip() for name in sides if position(name) is None]
    if any(name in row for name in names for row in grid.head[:10]):
        return names
    parts = (part for name in sides for part in (name if isinstance(name, list | tuple) else str(name).split(",")))
    return [str(part).strip() for part in parts if position(part) is None]


def _score_and_choice_headings(flags: Flags) -> list[str]:
    choices = flags.choices.split(",") if isinstance(flags.choices, str) else flags.choices or ()
    named = (flags.score_column, *choices)
    return [name.strip() for name in named if isinstance(name, str) and not _POSITIONS.fullmatch(name)]


def _stacked(grid: Grid, top: Top, is_asked: bool) -> InputTable:
    """Return the table under a header of several rows. A heading in an upper row spans the blanks after it."""
    if top.titles + top.header > len(grid):
        raise grid.source.error(f"it has fewer rows than --header-rows {top.header}")
    table = below(grid, top, commented=False)
    rows = [
        row for row in map(grid.row, range(top.titles, top.titles + top.header)) if not row[0].startswith(QUALTRICS)
    ]
    table.width = max(table.width, *map(len, rows))
    *upper, lowest = ([*row, *[""] * (table.width - len(row))] for row in rows)
    spans = list(map(_spanning, upper))
    if (_has_question_codes(rows) and not is_asked) or len(rows) < top.header:
        table.header = [cell or code for cell, code in zip(lowest, rows[0] + lowest, strict=False)]
    else:
        table.header = list(map(_joined, zip(*spans, lowest, strict=True)))
    if len(upper) == 1 and all(upper[0][:2]) and not any(lowest[:2]):  # a survey's questions, above their options
        table.questions = {column: asked for column, asked in enumerate(zip(spans[0], lowest, strict=True)) if asked[1]}
    table.header_given = True
    grid.source.found.append(f"{top.header} rows of header are joined")
    return table


def _has_question_codes(rows: list[list[str]]) -> bool:
    """Return whether a header is a survey's short names for its questions, above the questions' words."""
    return len(rows) == 2 and all(len(set(row) - {""}) == len(row) for row in rows)


def _joined(cells: tuple[str, ...]) -> str:
    """Join the cells of one column of a header. A cell that is merged down the header appears once."""
    is_merged = len(set(cells)) == 1 and not words.NUMBER.fullmatch(cells[0])
    return cells[0] if is_merged else " ".join(filter(None, cells))


def _spanning(row: list[str]) -> list[str]:
    """Return a row with each blank filled by the cell before it."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def _holds_lists(grid: Grid, top: Top) -> bool:
    """Return whether rows differ in length because each is a list, and not because an id contains the delimiter."""
    rows = grid.head[top.titles + top.header :]
    first = top.titles + top.header
    lengths = Counter(np.diff(grid.starts[first : first + len(rows) + 1]).tolist())
    columns = itertools.islice(zip(*rows, strict=False), _MOST_BEFORE_LISTS)
    has_ids = any(len(set(cells)) >= 0.9 * len(rows) for cells in columns)
    if not grid.delimiter or len(rows) < 3 or not (has_ids or _are_bare_lists(rows)):
        return False
    is_wider = bool(top.header) and min(lengths) > grid.starts[first] - grid.starts[first - 1]
    is_uneven = len(rows) - lengths.most_common(1)[0][1] >= max(2, len(rows) / 10)
    is_uneven |= grid.delimiter == " " and len(lengths) > 1 and lengths.most_common(1)[0][0] == max(lengths) > 3
    longer = [row for row in rows if len(row) > 2 and (is_wider or len(row) > min(lengths))]
    return (is_wider or is_uneven) and _end_in_shared_ids(longer, rows)


def _end_in_shared_ids(longer: list[list[str]], rows: list[list[str]]) -> bool:
    """Return whether the last cell but one of the longer rows often occurs in other columns too."""
    places = defaultdict(set)
    for row in rows:
        for place, cell in enumerate(row):
            places[cell].add(place)
    return 3 * sum(len(places[row[-2]]) > 1 for row in longer) >= len(longer) > 0


def _are_bare_lists(rows: list[list[str]]) -> bool:
    """Return whether the rows are lists with no left ids: the names that come first also come later."""
    later = {cell for row in rows for cell in row[1:]}
    are_long = 2 * sum(len(row) > 2 for row in rows) > len(rows)
    return are_long and 2 * sum(row[0] in later and not words.NUMBER.fullmatch(row[0]) for row in rows) > len(rows)


def _lacks_corner(grid: Grid, top: int, matrix: bool) -> bool:
    """Return whether the header has no cell above the row names, as R writes it."""
    if top + 1 >= len(grid) or not grid.head[top][0] or not (grid.filled[top + 1 :] == grid.filled[top] + 1).all():
        return False
    names = [row[0] for row in grid.head[top + 1 :]]
    is_table = grid.filled[top] > 3 and _all_numbers([cell for row in grid.head[top + 1 :] for cell in row[1:]])
    is_like_r = is_table or all(map(str.isdigit, names)) or grid.source.data.startswith(b'"')
    return matrix or (len(set(names)) == len(names) and is_like_r)


def open_grid(source: Source, flags: Flags, sheet: str | None, edges: bool) -> Grid:
    if source.is_workbook:
        from mpcalloc.read.formats.workbook import read_sheet

        return read_sheet(source, sheet)
    if sheet:
        raise source.error(f"{'--sheet' if edges else '--capacities-sheet'} is for a workbook, and this is not one")
    to_utf8(source, flags.encoding)
    source.is_delimited = True
    if edges and (grid := graph_text.read_known_text(source, flags)) is not None:
        return grid
    return read_grid(source, flags.delimiter, insist=edges)


def sheet_for(
    source: Source, name: re.Pattern[str], heading: re.Pattern[str] | None, *more: re.Pattern[str]
) -> str | None:
    """Choose a workbook's sheet: the only one with such a name, or with such a heading, or with a name in `more`."""
    if not source.is_workbook:
        return None
    from mpcalloc.read.formats.workbook import first_rows

    sheets = first_rows(source)
    named = [[sheet for sheet in sheets if pattern.search(sheet)] for pattern in (name, *more)]
    plain = [sheet for sheet in named[0] if not re.search("cap|limit|max", sheet, re.I)]
    headed = [sheet for sheet, row in sheets.items() if heading and any(map(heading.search, row))]
    for fitting in (list(sheets), named[0], plain, headed, *named[1:]):
        if len(fitting) == 1:
            return fitting[0]
    if sheets:
        raise source.error(f"say which of its sheets {list(sheets)} is meant, as in {source.name}#{list(sheets)[-1]}")
    return None


def below(grid: Grid, top: Top, commented: bool = True) -> InputTable:
    """Return the table under a grid's titles and header."""
    first = top.titles + top.header
    header = grid.row(first - 1) if top.header else _commented_header(grid) if commented else None
    grid.source.titles += [cell for row in grid.head[: top.titles] for cell in row if cell]
    found = grid.source.found
    title = f", below {top.titles} title row{'s' * (top.titles > 1)}" if top.titles else ""
    if top.header:
        found.append(f"header on {grid.unit} {grid.lines[top.titles]}{title}")
    elif not grid.source.columns:
        found.append("header in a comment" if header else f"no header{title}")
    if grid.comments:
        found.append(f"{grid.comments:,} comment line{'s' * (grid.comments > 1)}")
    width = max(int(grid.filled[first:].max(initial=0)), len(header or ()))
    return InputTable(
        grid.source,
        header,
        width,
        len(grid) - first,
        lambda column, rows: grid.column(column, first, rows),
        lambda row, cause: grid.error(first + row, cause),
        has_comments=grid.comments > 0,
    )


def refuse_extra_cells(grid: Grid, top: int, allowed: int = 0) -> None:
    """Raise an error for a row that is wider than the top row, unless it only adds an optional weight."""
    if top >= len(grid) or not grid.delimiter:
        return
    width = allowed + int(grid.filled[top] if grid.delimiter == " " else grid.starts[top + 1] - grid.starts[top])
    wide = top + np.flatnonzero(grid.filled[top:] > width)
    uneven = top + np.flatnonzero(grid.filled[top:] != width) if grid.delimiter == " " and not allowed else wide
    for row in uneven[:200]:
        cells = grid.row(row)
        if len(cells) > 1 and not (
            grid.delimiter == " " and _all_numbers(cells[2:] + grid.row(top)[2:] * (len(cells) < width))
        ):
            cause = f"{len(cells)} cells, where {grid.unit} {grid.lines[top]} has {width}"
            trouble = f"{cause}; quote an id that holds the delimiter"
            others = ({"delimiter": name} for mark, name in _DELIMITERS.items() if mark != grid.delimiter)
            raise grid.error(row, advised(grid.source, trouble, {"adjacency": True}, *others))


def _all_numbers(cells: list[str]) -> bool:
    return all(words.NUMBER.fullmatch(cell) for cell in cells)


def _commented_header(grid: Grid) -> list[str] | None:
    """Return the column names in the last comment at the top, where SNAP writes them."""
    comments = top_comments(grid.source) if grid.delimiter else []
    if not comments or not comments[-1].startswith("#") or not len(grid):
        return None
    names = split(grid.source, grid.delimiter, comments[-1].lstrip("#").encode()).head
    return names[0] if names and len(names[0]) == grid.filled[0] and len(names[0]) > 1 else None
