"""Read large files of forbidden or earlier pairs a piece at a time, so that no process holds all their rows.

Whoever holds the edges matches those rows with them, by the exact ids. A row that needs more attention is *unmatched*:
one with an id that is unknown or is spelt differently, or an earlier pair that is no longer an edge. Only the unmatched
rows go to `rules`, which reads them as it reads any small file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from mpcalloc.read import ids, rule_columns, side_tables
from mpcalloc.read.flags import Flags, Given, Several, is_path, revision_of
from mpcalloc.read.formats import columnar
from mpcalloc.read.pieces import FilePiece, RowGroups, pieces_of_file
from mpcalloc.read.rules import WORDS, files_of_pairs, is_assignment
from mpcalloc.read.source import Source
from mpcalloc.read.tables import InputTable
from mpcsim.storage import path_of

LEAST_BYTES = 2**18  # A smaller file is read whole, so its warnings can name their rows.
_FLAGS = "forbid", "previous"


class PairPiece(NamedTuple):
    flag: str
    piece: FilePiece

    def __str__(self) -> str:
        return str(self.piece)

    def rows(self, flags: Flags) -> pa.Table | None:
        """Return the columns `left` and `right` as text, or None if the file's layout has to be worked out."""
        if isinstance(self.piece, RowGroups):
            table = columnar.read(self.piece.source())
        else:
            table = side_tables.open_table(self.piece.path, self.flag, flags, WORDS[self.flag], ())
        if not self._is_plain(table):
            return None
        return pa.table({"left": ids.as_text(table.column(0)), "right": ids.as_text(table.column(1))})

    def _is_plain(self, table: InputTable) -> bool:
        """Return whether the first columns are headed `left` and `right`, and no other one can switch a row off."""
        names = [table.name(column) for column in range(table.width)]
        if names[:2] != ["left", "right"] or table.source.warnings:
            return False
        if self.flag == "forbid":
            return len(names) == 2
        return is_assignment(str(self), table) or set(names[2:]) <= set(rule_columns.OF_A_RUN)


def large_pieces(flags: Flags) -> list[PairPiece]:
    """Return the pieces of the large files. A file that `--like` added may override others, so it is read whole."""
    pieces = []
    for flag in _FLAGS:
        for given in files_of_pairs(flags)[flag]:
            if _is_large(given) and not revision_of(given):
                pieces += [PairPiece(flag, piece) for piece in pieces_of_file(path_of(given).absolute())]
    return pieces


def _is_large(given: Given) -> bool:
    return is_path(given) and path_of(given).is_file() and path_of(given).stat().st_size >= LEAST_BYTES


def with_unmatched_rows(flags: Flags, pieces: Sequence[PairPiece], unmatched: Mapping[str, pa.Table]) -> Flags:
    """Replace the pieces' files by one table for each flag, which has its unmatched rows, or none if none are given."""
    changes: dict[str, Any] = {}
    for flag in {piece.flag for piece in pieces}:
        paths = list(dict.fromkeys(str(piece) for piece in pieces if piece.flag == flag))
        others = [given for given in files_of_pairs(flags)[flag] if not _is_among(given, paths)]
        changes[flag] = Several([*others, _as_input(paths, unmatched.get(flag))])
    return replace(flags, **changes)


def _is_among(given: Given, paths: list[str]) -> bool:
    return is_path(given) and not revision_of(given) and str(path_of(given).absolute()) in paths


def _as_input(paths: list[str], rows: pa.Table | None) -> InputTable:
    if rows is None:
        rows = pa.table({"left": ids.texts([]), "right": ids.texts([])})
    more = f" and {len(paths) - 1:,} more" if len(paths) > 1 else ""
    source = Source(f"{paths[0]}{more}, among the rows that match no edge exactly", b"", table=rows)
    return replace(columnar.read(source), error=lambda row, cause: source.error(cause))
