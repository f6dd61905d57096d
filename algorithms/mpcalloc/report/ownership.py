"""Distinguish the files that a run of any release wrote from the user's own files.

A name is not enough, since people keep a `prices.csv` too. A file belongs to a run if the summary beside it says
that such a run writes it, and if it begins as a run's file does.
"""

import json
import re
import zipfile
from typing import cast

from mpcalloc.model.tables import HEADERS, TABLE_FORMATS
from mpcalloc.serve.plan import FILE_NAME as PLAN
from mpcalloc.serve.plan import is_plan
from mpcsim.files import AUDIT_FILES, is_audit_file
from mpcsim.storage import AnyPath

SUMMARY = "summary.json"
WORKBOOK = "allocation.xlsx"
CONFLICT = "conflict.csv"
COMMAND = "command.json"
NAMES = (
    SUMMARY,
    *AUDIT_FILES,
    WORKBOOK,
    PLAN,
    COMMAND,
    *HEADERS,
    *(f"{table}.{suffix}" for table in HEADERS for suffix in TABLE_FORMATS),
)
# The key that the summary has if its run may have written the table.
_NEEDS_KEY = {"prices": "total", "rule_prices": "rules", "dropped": "kept", "changes": "kept", "short": "short"}
_COMMAND_OPENING = b'{\n  "kind": "mpcalloc command"'
_SUMMARY_KEYS = {"format", "size", "upper_bound", "proven", "rounds", "peak_words"}
_MOST_SUMMARY_BYTES = 2**24
_PART = re.compile(r"(part|rest|spare|left|right)-\d{8}\.(csv|parquet)")


def read_summary(folder: AnyPath) -> dict[str, object] | None:
    """Return the summary of the finished run in a folder, if it holds one."""
    path = folder / SUMMARY
    if path.is_symlink() or not path.is_file() or path.stat().st_size > _MOST_SUMMARY_BYTES:
        return None
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    return summary if isinstance(summary, dict) and summary.keys() >= _SUMMARY_KEYS else None


def written_by_run(folder: AnyPath, summary: dict[str, object] | None) -> list[str]:
    """Return the names in a folder that a run wrote. With no summary, only a log, a report or a conflict."""
    names = [name for name in AUDIT_FILES if is_audit_file(folder / name)]
    if _is_conflict(folder / CONFLICT):
        names.append(CONFLICT)
    if _starts_with(folder / COMMAND, _COMMAND_OPENING, whole=True):
        names.append(COMMAND)
    if summary is None:
        return names
    if "use" in cast(list[str], summary.get("rules", [])) and is_plan(folder / PLAN):
        names.append(PLAN)
    if read_summary(folder):
        names.append(SUMMARY)
    if _is_workbook(folder / WORKBOOK):
        names.append(WORKBOOK)
    return [*names, *_tables_of_run(folder, summary)]


def _tables_of_run(folder: AnyPath, summary: dict[str, object]) -> list[str]:
    names = []
    suffix = "parquet" if summary.get("table_format") == "parquet" else "csv"
    for table in HEADERS:
        if table == "conflict" or _NEEDS_KEY.get(table, "format") not in summary:
            continue
        if _opens_as(folder / f"{table}.{suffix}", table, has_copied_columns="copied_columns" in summary):
            names.append(f"{table}.{suffix}")
        elif any(_is_part(path, table) for path in _entries(folder / table)):
            names.append(table)
    return names


def strays_among_parts(folder: AnyPath) -> list[AnyPath]:
    """Return the files in a table's folder of parts that no run wrote."""
    return [path for path in _entries(folder) if not _is_part(path, folder.name)]


def strays_in_scratch(folder: AnyPath) -> list[AnyPath]:
    """Return the files in `.partial` or `.previous` that no run wrote. A run's own files there may be cut short."""
    if folder.is_symlink() or folder.is_file():
        return [folder]
    strays = []
    for path in _entries(folder):
        if path.name in HEADERS and path.is_dir() and not path.is_symlink():
            strays += [part for part in _entries(path) if not _is_part(part, path.name, whole=False)]
        elif not _was_begun(path):
            strays.append(path)
    return strays


def _was_begun(path: AnyPath) -> bool:
    if path.name == SUMMARY:
        return _starts_with(path, b'{\n  "format": ', whole=False) or read_summary(path.parent) is not None
    if path.name in (PLAN, COMMAND):
        return is_plan(path, whole=False) or _starts_with(path, _COMMAND_OPENING, whole=False)
    if path.name == WORKBOOK:
        has_tables = any(_opens_as(path.with_name(f"loads.{suffix}"), "loads") for suffix in TABLE_FORMATS)
        return _is_workbook(path) or (has_tables and not zipfile.is_zipfile(path))
    if path.suffix[1:] in TABLE_FORMATS and path.stem in HEADERS:
        return _opens_as(path, path.stem, whole=False, has_copied_columns=True)
    return is_audit_file(path)


def _entries(folder: AnyPath) -> list[AnyPath]:
    return sorted(folder.iterdir(), key=lambda path: path.name) if folder.is_dir() and not folder.is_symlink() else []


def _is_part(path: AnyPath, table: str, whole: bool = True) -> bool:
    return _PART.fullmatch(path.name) is not None and _opens_as(path, table, whole)


def _opens_as(path: AnyPath, table: str, whole: bool = True, has_copied_columns: bool = False) -> bool:
    """Return whether a file is this table of a run. Unless it has to be `whole`, it may have been cut short."""
    if path.suffix == ".parquet":
        if not _starts_with(path, b"PAR1", whole):
            return False
        from mpcalloc.report.table_files import parquet_table_name

        found = parquet_table_name(path)
        return found == table or (found is None and not whole)
    header = ",".join(HEADERS[table]).encode()
    endings: tuple[bytes, ...] = b"\n", b"\r", b",fraction", b",weight", b",cost", b",units", b",use"
    if has_copied_columns and table in ("assignment", "unassigned"):
        endings += (b",",)
    return any(_starts_with(path, header + end, whole) for end in endings)


def _starts_with(path: AnyPath, opening: bytes, whole: bool) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        found = file.read(len(opening))
    return found == opening if whole else opening.startswith(found)


def _is_conflict(path: AnyPath) -> bool:
    """Recognise `conflict.csv` by its header and its first row, since there may be no summary or log beside it."""
    return any(_starts_with(path, b"side,id\n" + side, whole=True) for side in (b"left,", b"right,", b"group,"))


def _is_workbook(path: AnyPath) -> bool:
    """Recognise a run's workbook as XlsxWriter left it. Once someone has saved it again, it is theirs."""
    if path.is_symlink() or not path.is_file():
        return False
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as book, book.open("docProps/app.xml") as part:
            properties = part.read(2**16)
    except (zipfile.BadZipFile, KeyError):
        return False
    marks = b">assignment<", b">bottlenecks<", b">summary<", b"<AppVersion>12.0000<"
    return all(mark in properties for mark in marks)
