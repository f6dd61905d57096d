"""Warn of the input flags that the format of the edges has no use for, so that none is ignored in silence."""

from mpcalloc.model.keywords import spelt
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import VERTEX_AMOUNTS, Flags, Given, each_of, is_path
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable


def warn_of_unused_flags(source: Source, flags: Flags, problem: Draft, table: InputTable | None) -> None:
    """`table` is None for a format that has no columns, such as a sparse matrix."""
    has_other_files = bool(flags.files)  # --delimiter and --encoding also apply to those
    has_own_header = table is None or table.typed or bool(source.columns)
    unused = {
        "header": flags.header is not None and has_own_header,
        "header_rows": flags.header_rows is not None and has_own_header,
        "sheet": flags.sheet is not None and not source.sheets,
        "delimiter": flags.delimiter is not None and not source.is_delimited and not has_other_files,
        "encoding": flags.encoding is not None and not source.is_text and not has_other_files,
        "matrix": flags.matrix and table is None and not source.is_matrix,
    }
    for name, is_unused in unused.items():
        if is_unused:
            flag = "--no-header" if name == "header" and not flags.header else spelt(name)
            source.warn(f"{flag} has no effect on this kind of input")
    if flags.score_name and problem.reading and problem.reading.layout == "choices":
        source.warn(f"--{flags.score_name} replaces the order of the choices, so their ranks are not used")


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
