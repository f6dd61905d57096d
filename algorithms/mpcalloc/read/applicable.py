"""Warn of the input flags that the format of the edges has no use for, so that none is ignored in silence."""

from mpcalloc.model.keywords import spelt
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import VERTEX_AMOUNTS, Flags, Given, each_of, is_path
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable


def warn_of_unused_flags(source: Source, flags: Flags, problem: Draft, table: InputTable | None) -> None:
    """Warn of each flag that had no effect. `table` is None for a format without columns, such as a sparse matrix."""
    for flag in _flags_without_effect(source, flags, table):
        source.warn(f"{flag} has no effect on this kind of input")
    if flags.score_name and problem.reading and problem.reading.layout == "choices":
        source.warn(f"--{flags.score_name} replaces the order of the choices, so their ranks are not used")


def _flags_without_effect(source: Source, flags: Flags, table: InputTable | None) -> list[str]:
    has_other_files = bool(flags.files)  # --delimiter and --encoding also apply to those
    has_header_row = table is not None and not table.typed and not source.columns
    applies = {
        "header": has_header_row,
        "header_rows": has_header_row,
        "sheet": bool(source.sheets),
        "delimiter": source.is_delimited or has_other_files,
        "encoding": source.is_text or has_other_files,
    }
    names = [name for name, has_effect in applies.items() if getattr(flags, name) is not None and not has_effect]
    if flags.matrix and table is None and not source.is_matrix:
        names.append("matrix")
    return ["--no-header" if name == "header" and not flags.header else spelt(name) for name in names]


def warnings_of_unused_places(flags: Flags, capacities: Given) -> list[str]:
    """Return a warning for each sheet or column that was named in something that has none, such as a mapping."""
    warnings = []
    if flags.capacities_sheet is not None and not any(map(is_path, each_of(capacities))):
        warnings.append("--capacities-sheet has no effect, since the capacities are not in a workbook")
    for kind in VERTEX_AMOUNTS:
        if flags.column_of(kind) is not None and flags.table_of(kind) is not None and not flags.has_columns_for(kind):
            flag = spelt(f"{kind.keyword}_column")
            warnings.append(f"{flag} has no effect, since the {kind.plural} are not given as a table")
    return warnings
