"""Excel and OpenDocument workbooks, read by `sheet_reader` within a limit on its memory."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from mpcalloc.read import headings
from mpcalloc.read.formats import sheet_reader
from mpcalloc.read.grid import Grid, from_rows
from mpcalloc.read.source import Source

FREE_MEMORY = 400 * 2**20  # bytes that any workbook may take: enough for a stray cell in the last row
MEMORY_A_BYTE = 200  # and so many more for each of its own; a table of short ids takes about 40
_LOOK_SECONDS = 0.005  # in which a process can fill about 15 MB


def read_sheet(source: Source, wanted: str | None) -> Grid:
    sheet = _sheet(source, wanted)
    if "failure" in sheet:
        raise source.error(f"this is not a workbook, or it is truncated or damaged ({sheet['failure']})")
    if "rows" not in sheet:
        raise source.error(f"there is no sheet {wanted!r}; there are {sheet['names']}")
    rows = sheet["rows"]
    others = sheet["first_rows"]
    passed_over = f" (not {', '.join(map(repr, others))}; --sheet chooses)" if others else ""
    source.found.append(f"sheet {sheet['name']!r}{passed_over}" if "name" in sheet else "an empty workbook")
    source.titles.append(sheet.get("name", ""))
    if others:
        source.hints.append(f"{source.name}: this is sheet {sheet['name']!r}, and --sheet chooses among {list(others)}")
    if sheet.get("has_hidden_errors"):
        source.warn("some cells hold errors, and are read as empty; mend them, or give --ignore for their column")
    for name, first in others.items():
        if any(map(headings.CAPACITY.search, [name, *first])) and "capacities" not in source.doubts:
            source.doubts["capacities"] = (
                f"sheet {name!r} is not read, so every capacity is 1; give --capacities-sheet {name!r}"
            )
        elif first and first == rows.get(0, [])[: len(first)]:
            source.doubts["sheet"] = f"sheet {name!r} has the same header, and is not read; give --sheet"
    numbers = sorted(rows)
    return from_rows(source, [rows[number] for number in numbers], "row", numbers)


def first_rows(source: Source) -> dict[str, list[str]]:
    """Return the first row of each sheet that has data."""
    sheet = _sheet(source, None)
    rows = sheet.get("rows")
    return {sheet["name"]: rows[min(rows)], **sheet["first_rows"]} if rows else {}


def _sheet(source: Source, wanted: str | None) -> sheet_reader.SheetContents:
    """Return a sheet's contents, which are read only once however many flags are tried on them."""
    if wanted not in source.sheets:
        source.sheets[wanted] = read = _read_apart(source, wanted)
        source.sheets.setdefault(read.get("name"), read)
    sheet: sheet_reader.SheetContents = source.sheets[wanted]
    return sheet


def _read_apart(source: Source, wanted: str | None) -> sheet_reader.SheetContents:
    """Read a sheet in a process of its own. The bytes travel through pipes, so no disk space is needed."""
    limit = FREE_MEMORY + MEMORY_A_BYTE * len(source.data)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    program = [sys.executable, "-P", sheet_reader.__file__]
    pipe = subprocess.PIPE
    reader = subprocess.Popen(program, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
    with reader, ThreadPoolExecutor(1) as pool:
        try:
            answer = pool.submit(reader.communicate, pickle.dumps((source.data, wanted)))
            fitted = _ends_within(reader, limit)
        finally:
            reader.kill()
    if not fitted:
        raise source.error(
            f"reading it takes more than the limit of {limit >> 20:,} MB; delete any stray cell far from the "
            "table and any long text that fills many cells, or save the sheet as CSV"
        )
    if reader.returncode:
        return sheet_reader.SheetContents(failure="its reader gave up; a stray cell far from the table can cause that")
    sheet: sheet_reader.SheetContents = pickle.loads(answer.result()[0])
    return sheet


def _ends_within(reader: "subprocess.Popen[bytes]", limit: int) -> bool:
    """Wait for a process to end. False as soon as it holds more than so many bytes."""
    while True:
        with suppress(subprocess.TimeoutExpired):
            reader.wait(_LOOK_SECONDS)
            return True
        with suppress(psutil.Error):
            process = psutil.Process(reader.pid)
            family = [process, *process.children()] if sys.platform == "win32" else [process]  # a venv's launcher
            if sum(member.memory_info().rss for member in family) > limit:
                return False
