"""Write the tables of a run as one Excel workbook, in which ids stay text."""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter

from mpcalloc.report.tables import Columns
from mpcsim.files import writing

SHEET_ROWS = 2**20 - 1  # below the header; a longer table goes on in a further sheet
CELL_CHARACTERS = 32_767  # Excel's limit

Tables = Mapping[str, Columns]


def _cut_ids(tables: Tables) -> list[str]:
    """Return a warning if some id is too long for a cell."""
    texts = [column for table in tables.values() for column in table.values() if not isinstance(column, np.ndarray)]
    longest = max((pc.max(pc.utf8_length(column)).as_py() for column in texts if len(column)), default=0)
    if longest <= CELL_CHARACTERS:
        return []
    return [f"an id of {longest:,} characters is cut to {CELL_CHARACTERS:,} in the workbook; the CSV files have it all"]


def write_workbook(path: Path, lines: list[str], tables: Tables) -> list[str]:
    """Write a sheet for each table and one with these lines, and return any warnings. No temporary file is left."""
    warnings = _cut_ids(tables)
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False, "use_zip64": True}
    with writing(path), tempfile.TemporaryDirectory(prefix="mpcalloc-") as scratch, path.open("wb") as file:
        book = xlsxwriter.Workbook(file, {**options, "tmpdir": scratch})
        try:
            for name, columns in tables.items():
                _write_table(book, name, columns)
            book.add_worksheet("summary").write_column(0, 0, [*lines, *warnings])
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
        finally:
            for sheet in book.worksheets():
                with suppress(OSError):
                    sheet.row_data_fh.close()
    return warnings


def _write_table(book: xlsxwriter.Workbook, name: str, columns: Columns) -> None:
    bold = book.add_format({"bold": True})
    text = book.add_format({"num_format": "@"})
    if isinstance(prices := columns.get("price"), pa.Array):
        columns = {**columns, "price": np.array(prices.to_pylist(), float)}
    rows = len(next(iter(columns.values())))
    for part, start in enumerate(range(0, max(1, rows), SHEET_ROWS), 1):
        sheet = book.add_worksheet(f"{name} {part}" if start else name)
        sheet.set_column(0, len(columns) - 1, 24)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, list(columns), bold)
        parts = (column[start : start + SHEET_ROWS] for column in columns.values())
        cells = (part.tolist() if isinstance(part, np.ndarray) else part.to_pylist() for part in parts)
        for number, row in enumerate(zip(*cells, strict=True), 1):
            for place, cell in enumerate(row):
                if isinstance(cell, str):
                    sheet.write_string(number, place, cell[:CELL_CHARACTERS], text)
                else:
                    sheet.write_number(number, place, cell)
