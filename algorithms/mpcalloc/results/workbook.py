"""The answer as one workbook, in which ids stay text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter

SHEET_ROWS = 2**20 - 1  # below the header; a longer table goes on in a further sheet


def write_workbook(path: Path, lines: list[str], tables: Mapping[str, Mapping[str, Any]]) -> None:
    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False, "use_zip64": True}
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for name, columns in tables.items():
            for part, start in enumerate(range(0, max(1, len(next(iter(columns.values())))), SHEET_ROWS), 1):
                sheet = book.add_worksheet(f"{name} {part}" if start else name)
                sheet.set_column(0, len(columns) - 1, 24)
                sheet.freeze_panes(1, 0)
                sheet.write_row(0, 0, list(columns), bold)
                parts = (column[start : start + SHEET_ROWS] for column in columns.values())
                cells = (part.tolist() if isinstance(part, np.ndarray) else part.to_pylist() for part in parts)
                for number, row in enumerate(zip(*cells, strict=True), 1):
                    for place, cell in enumerate(row):
                        if isinstance(cell, str):
                            sheet.write_string(number, place, cell, text)
                        else:
                            sheet.write_number(number, place, cell)
        book.add_worksheet("summary").write_column(0, 0, lines)
