"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import python_calamine as calamine

from mpcalloc.readers import words
from mpcalloc.readers.grid import Grid, from_rows
from mpcalloc.readers.source import Source

MAX_CELLS = 2**28  # that a sheet may span
_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.S)


def read_sheet(source: Source, wanted: str | None) -> Grid:
    archive = zipfile.ZipFile(io.BytesIO(source.data)) if source.data.startswith(b"PK") else None
    try:
        _check_size(source, archive)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        names = [s.name for s in book.sheets_metadata if wanted or s.visible == calamine.SheetVisibleEnum.Visible]
        chosen = (
            ([name for name in names if name == wanted] or [n for n in names if n.casefold() == wanted.casefold()])
            if wanted
            else names
        )
        if not chosen and wanted:
            raise source.error(f"there is no sheet {wanted!r}; there are {names}")
        sheets = [sheet for name in chosen if (sheet := book.get_sheet_by_name(name)).height]
        sheets = [sheet for sheet in sheets if sheet.width > 1] or sheets
        rows = [list(map(_cell_text, row)) for row in sheets[0].to_python(skip_empty_area=False)] if sheets else []
        for row, column, text in _faulty_cells(source, archive, sheets[0].name) if sheets and archive else ():
            _put(rows, row, column, text)
    except (calamine.CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise source.error(f"this is not a workbook, or it is truncated or damaged ({error})") from None
    others = f" (not {', '.join(repr(s.name) for s in sheets[1:])}; --sheet chooses)" if len(sheets) > 1 else ""
    source.found.append(f"sheet {sheets[0].name!r}{others}" if sheets else "an empty workbook")
    if sheets:
        _fill_merged(rows, sheets[0].merged_cell_ranges or [])
    for other in sheets[1:]:
        first = list(map(_cell_text, next(iter(other.to_python(nrows=1)), [])))
        if any(map(words.CAPACITY.search, [other.name, *first])):
            source.doubts["capacities"] = (
                f"sheet {other.name!r} is not read, so every capacity is 1; give --capacities-sheet {other.name!r}"
            )
        elif first and first == rows[0][: len(first)]:
            source.doubts["sheet"] = f"sheet {other.name!r} has the same header, and is not read; give --sheet"
    return from_rows(source, rows, "row")


def _put(rows: list[list[str]], row: int, column: int, text: str) -> None:
    rows += [[] for _ in range(row + 1 - len(rows))]
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = text


def _fill_merged(rows: list[list[str]], ranges: list[Any]) -> None:
    """A merged cell's value stands in all its places, unless it is alone on its rows, as a title is."""
    for (top, first), (bottom, last) in ranges:
        held = rows[top : bottom + 1]
        if held and first < len(held[0]) and any(any(row[:first] + row[last + 1 :]) for row in held):
            for row in range(top, top + len(held)):
                for column in range(first, min(last + 1, len(held[0]))):
                    _put(rows, row, column, held[0][first])


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _faulty_cells(source: Source, archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """Errors, and formulas with no stored value. Calamine gives both as empty cells."""
    if "content.xml" in archive.namelist() and b'value-type="error"' in archive.read("content.xml"):
        source.warn("some cells hold errors, and are read as empty; mend them, or give --ignore for their column")
    if "xl/workbook.xml" not in archive.namelist():
        return
    sheet = next(
        s
        for s in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter()
        if s.get("name") == name and s.tag.endswith("sheet")
    )
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(
        r.attrib["Target"]
        for r in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        if r.get("Id") == link
    )
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    for cell in _CELL.finditer(xml) if re.search(rb't="e"|<(\w+:)?f\b', xml) else ():
        value, place = re.search(rb"v>([^<]+)<", cell[2]), re.search(rb'\br="([A-Z]+)(\d+)"', cell[1])
        unworked = not value and re.search(rb"<(\w+:)?f\b", cell[2]) and b't="str"' not in cell[1]
        if place and (unworked or b't="e"' in cell[1]):
            known = value and re.fullmatch(words.SHEET_ERRORS, value[1].decode())
            yield (
                int(place[2]) - 1,
                _column_number(place[1]) - 1,
                known[0] if known else "#FORMULA!" if unworked else "#VALUE!",
            )


def _check_size(source: Source, archive: zipfile.ZipFile | None) -> None:
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")) if archive else ():
        span = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096))  # type: ignore[union-attr]
        if span and _column_number(span[1]) * int(span[2]) > MAX_CELLS:
            raise source.error(f"a sheet spans more than the limit of {MAX_CELLS:,} cells")


def _cell_text(cell: Any) -> str:
    """A spreadsheet keeps every number as a float, so the id 7 arrives as 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
