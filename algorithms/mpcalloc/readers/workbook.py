"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa
import python_calamine as calamine

from mpcalloc.readers.grid import Grid
from mpcalloc.readers.source import Source

MAX_UNPACKED = 2**32  # bytes of XML in a workbook
MAX_CELLS = 2**28  # that a sheet may span


def read_sheet(source: Source, wanted: str | None) -> Grid:
    try:
        _check_workbook_size(source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        names = [s.name for s in book.sheets_metadata if wanted or s.visible == calamine.SheetVisibleEnum.Visible]
        if wanted and wanted not in names:
            raise source.error(f"there is no sheet {wanted!r}; there are {names}")
        sheets = [sheet for name in ([wanted] if wanted else names) if (sheet := book.get_sheet_by_name(name)).height]
        sheets = [sheet for sheet in sheets if sheet.width > 1] or sheets
        rows = sheets[0].to_python(skip_empty_area=False) if sheets else []
    except calamine.CalamineError as error:
        raise source.error(f"this is not a workbook, or it is truncated or damaged ({error})") from None
    others = f" (not {', '.join(repr(s.name) for s in sheets[1:])}; --sheet chooses)" if len(sheets) > 1 else ""
    source.found.append(f"sheet {sheets[0].name!r}{others}" if sheets else "an empty workbook")
    numbered = [(number, [_cell_text(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    kept = [(number, row) for number, row in numbered if any(row)]
    cells = pa.array([cell for _, row in kept for cell in row] + [""], pa.large_string())
    starts = np.cumsum([0] + [len(row) for _, row in kept])
    filled = np.array([max(i for i, cell in enumerate(row, 1) if cell) for _, row in kept], np.int32)
    return Grid(source, cells, starts, filled, np.array([number for number, _ in kept]), unit="row")


def _check_workbook_size(source: Source) -> None:
    if not source.data.startswith(b"PK"):
        return
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise source.error(f"the workbook unpacks to more than the limit of {MAX_UNPACKED >> 30} GB")
            for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
                if span := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', archive.open(name).read(4096)):
                    columns = sum((letter - 64) * 26**power for power, letter in enumerate(span[1][::-1]))
                    if columns * int(span[2]) > MAX_CELLS:
                        raise source.error(f"a sheet spans more than the limit of {MAX_CELLS:,} cells")
    except zipfile.BadZipFile as error:
        raise source.error(f"the workbook is truncated or damaged ({error})") from None


def _cell_text(cell: Any) -> str:
    """A spreadsheet keeps every number as a float, so the id 7 arrives as 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
