"""A program that reads one sheet: from a workbook on standard input to a pickled `SheetContents` on standard output.

It runs in a process of its own, since calamine lays a sheet out in full, copies a shared text into each of its
cells, and aborts where it fails. It imports nothing of ours, so that it starts at once.
"""

import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any, TypedDict
from xml.etree import ElementTree

import python_calamine as calamine

_CELL = re.compile(rb"<(?:\w++:)?c\b([^<>]*+)(?<!/)>((?:[^<]++|<(?!/?(?:\w++:)?c\b))*+)</")
_FORMULA = re.compile(rb"<(?:\w++:)?f\b")
Rows = dict[int, list[str]]  # by their number from 0; an empty one is left out


class SheetContents(TypedDict, total=False):
    failure: str
    names: list[str]  # of the sheets that could be chosen
    name: str  # of the one that was
    rows: Rows
    has_hidden_errors: bool
    first_rows: dict[str, list[str]]  # of the other sheets with data


def read(data: bytes, wanted: str | None) -> SheetContents:
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [s.name for s in book.sheets_metadata if wanted or s.visible == calamine.SheetVisibleEnum.Visible]
    chosen = _matching(names, wanted) if wanted else names
    if wanted and not chosen:
        return SheetContents(names=names)
    sheets = _with_data(book, chosen)
    if not sheets:
        return SheetContents(rows={}, first_rows={})
    result = SheetContents(name=sheets[0].name, rows=_rows(sheets[0]))
    result["first_rows"] = {s.name: list(map(_text, s.to_python(nrows=1)[0])) for s in sheets[1:]}
    if data.startswith(b"PK"):
        _add_errors(result, zipfile.ZipFile(io.BytesIO(data)))
    _fill_merged(result["rows"], sheets[0].merged_cell_ranges or [], sheets[0].end)
    return result


def _matching(names: list[str], wanted: str) -> list[str]:
    return [wanted] if wanted in names else [name for name in names if name.casefold() == wanted.casefold()]


def _with_data(book: calamine.CalamineWorkbook, names: list[str]) -> list[calamine.CalamineSheet]:
    """Return the sheets that have several columns, or if there are none, those that have any cells."""
    sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    return [sheet for sheet in sheets if sheet.width > 1] or sheets


def _add_errors(sheet: SheetContents, archive: zipfile.ZipFile) -> None:
    if "content.xml" in archive.namelist():
        sheet["has_hidden_errors"] = b'value-type="error"' in archive.read("content.xml")
    for row, column, text in _faulty_cells(archive, sheet["name"]):
        _put(sheet["rows"], row, column, text)


def _rows(sheet: Any) -> Rows:
    top, left = sheet.start
    margin = [""] * left
    rows = enumerate(sheet.to_python(skip_empty_area=True), top)
    return {number: margin + list(map(_text, row)) for number, row in rows if row.count("") < len(row)}


def _text(cell: object) -> str:
    """Return a cell as text. A spreadsheet stores every number as a float, so the id 7 arrives as 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _put(rows: Rows, row: int, column: int, text: str) -> None:
    cells = rows.setdefault(row, [])
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text


def _fill_merged(rows: Rows, ranges: list[Any], end: Any) -> None:
    """Copy a merged cell's value to all its positions, unless it is alone on its rows, as a title is."""
    for (top, first), (bottom, last) in ranges:
        numbers = range(top, min(bottom, end[0]) + 1)
        held = (rows.get(number, []) for number in numbers)
        if first < len(rows.get(top, [])) and any(any(row[:first] + row[last + 1 :]) for row in held):
            for number in numbers:
                for column in range(first, min(last, end[1]) + 1):
                    _put(rows, number, column, rows[top][first])


def _faulty_cells(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int, str]]:
    """Yield the errors and the formulas with no stored value in an Excel sheet, which calamine reads as empty."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    xml = archive.read(_path_of(archive, name))
    if b't="e"' not in xml and not _FORMULA.search(xml):
        return
    for attributes, content in _CELL.findall(xml):
        place = re.search(rb'\br="([A-Z]{1,3})(\d{1,9})"', attributes)
        value = re.search(rb"<(?:\w++:)?v>([^<]++)", content)
        unworked = not value and _FORMULA.search(content) and b't="str"' not in attributes
        if place and (unworked or b't="e"' in attributes):
            column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(place[1][::-1]))
            named = value and re.fullmatch(rb"#(?:N/A|DIV/0!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!)", value[1])
            error = named[0].decode() if named else "#VALUE!"
            yield int(place[2]) - 1, column - 1, "#FORMULA!" if unworked else error


def _path_of(archive: zipfile.ZipFile, name: str) -> str:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iter()
    sheet = next(each for each in listed if each.get("name") == name and each.tag.endswith("sheet"))
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


if __name__ == "__main__":
    try:
        found = read(*pickle.load(sys.stdin.buffer))
    except BaseException as failure:  # damage can fail in any way, and Rust's panic is no Exception
        found = SheetContents(failure=str(failure)[:200] or type(failure).__name__)
    pickle.dump(found, sys.stdout.buffer)
