"""Warn of the input flags that the format of the edges has no use for, so that none is ignored in silence."""

from mpcalloc.model.keywords import spelt
from mpcalloc.model.problem import Problem
from mpcalloc.read.flags import Flags, Given, each_of, is_path
from mpcalloc.read.source import Source
from mpcalloc.read.tables import Table


def warn_of_unused_flags(source: Source, flags: Flags, problem: Problem, table: Table | None) -> None:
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
    for name, given in (("capacity", flags.capacities), ("demand", flags.demands), ("minimum", flags.minimums)):
        has_columns = any(is_path(each) or hasattr(each, "columns") for each in each_of(given))
        if getattr(flags, f"{name}_column") is not None and given is not None and not has_columns:
            warnings.append(f"--{name}-column has no effect, since the numbers are not given as a table")
    return warnings
