"""Cells of a rule's table that can change what its rows mean: a column of yes and no, or a list in one label."""

import re

import numpy as np

from mpcalloc.read import headings, ids, side_tables, words
from mpcalloc.read.grid import numpy
from mpcalloc.read.tables import InputTable

_SIGNS = {"-1": -1, "−1": -1, "0": 0, "1": 1, "+1": 1}
_ALLOWS = re.compile(r"(is[ _])?(allow(ed)?|ok|permit(ted)?|available|eligible|possible)\??", re.I)
_DESCRIBES = re.compile(r"name|title|mail", re.I)
OF_A_RUN = ("fraction", "weight", "cost", "units", "use", "unlisted")  # the further columns of assignment.csv
_SEPARATOR = re.compile(r"\s*(?:[,;|/&+]|\band\b)\s*")
_DAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?", re.I)


def _sign(cell: str) -> int | None:
    """Return 1 for a cell that says yes, 0 for one that says no or is blank, -1 for -1, and otherwise None."""
    word = re.sub(r"[.,]0+$", "", cell.strip().casefold())
    if word in words.YES:
        return 1
    return 0 if word in words.NO - {"conflict"} else _SIGNS.get(word)


def _signs(table: InputTable, column: int) -> np.ndarray | None:
    """Return each row's sign, if the column holds nothing but signs, and is not empty."""
    if any(_sign(cell) is None for cell in set(table.sample(column))):
        return None
    encoded = ids.as_text(table.column(column)).dictionary_encode()
    cells = encoded.dictionary.to_pylist()
    signs = list(map(_sign, cells))
    if None in signs or not any(cells):
        return None
    return np.asarray(np.array(signs)[numpy(encoded.indices)])


def _other_columns(table: InputTable, used: tuple[int, int]) -> list[int]:
    return [column for column in side_tables.filled_columns(table) if column not in used]


def rows_that_apply(table: InputTable, flag: str, used: tuple[int, int]) -> InputTable:
    """Return the rows of a table of pairs that a further column does not switch off, and warn of the others.

    In a column of -1, 0 and 1, as reviewing systems write it, -1 marks a forbidden pair and 1 a required one.
    """
    for column in _other_columns(table, used):
        name = table.name(column)
        if flag == "previous" and name in OF_A_RUN:
            continue
        signs = _signs(table, column)
        if signs is None:
            is_remark = headings.REMARK.fullmatch(name) or _DESCRIBES.search(name)
            if not is_remark and any(table.sample(column)):
                table.source.warn(f"column {table.title(column)} is not used, so every row counts for --{flag}")
            continue
        if flag == "forbid" and (signs < 0).any():
            wanted = -1
        else:
            wanted = 0 if flag == "forbid" and _ALLOWS.fullmatch(name) else 1
        kept = np.flatnonzero(signs == wanted)
        if len(kept) < table.rows:
            said = {-1: "-1", 0: "no or 0", 1: "yes or 1"}[wanted]
            table.source.warn(
                f"only the {len(kept):,} of {table.rows:,} rows with {said} in column {table.title(column)} count for "
                f"--{flag}; delete that column to use every row"
            )
            table = table.only(kept)
    return table


def warn_of_unused_marks(table: InputTable, used: tuple[int, int]) -> None:
    """Warn of a column of yes and no beside the labels, since it may be meant to switch rows off."""
    for column in _other_columns(table, used):
        if headings.CAPACITY.search(table.name(column)) or headings.MINIMUM.search(table.name(column)):
            continue
        signs = _signs(table, column)
        if signs is not None and (signs != 1).any():
            table.source.warn(f"column {table.title(column)} is not used; delete any rows that should not count")


def label_that_lists_several(labels: list[str]) -> int | None:
    """Return the position of a label, such as `1,2`, that seems to be a list of labels."""
    split = [list(filter(None, _SEPARATOR.split(label))) for label in labels]
    alone = set(labels)
    firsts = {parts[0] for parts in split if len(parts) > 1}
    for position, (label, parts) in enumerate(zip(labels, split, strict=True)):
        if len(parts) < 2 or words.DATE.fullmatch(label):
            continue
        if _are_alike(parts) or alone.intersection(parts) or firsts.intersection(parts[1:]) or re.search("[;|]", label):
            return position
    return None


def _are_alike(parts: list[str]) -> bool:
    return all(part.isdecimal() or len(part) == 1 for part in parts) or all(map(_DAY.fullmatch, parts))
