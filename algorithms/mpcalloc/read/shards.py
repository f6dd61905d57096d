"""Shards that the actors read for themselves, with their ids as `id_words` encodes them."""

import zlib
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.scores import ScorePrecision
from mpcalloc.read.amounts import Amounts, read_amounts
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import AmountKind, Flags, Given, is_path
from mpcalloc.read.grid import numpy, texts
from mpcalloc.read.id_words import hashed, to_ids, to_words
from mpcalloc.read.ids import are_integers, keys_of
from mpcalloc.read.pair_files import PairPiece
from mpcalloc.read.pieces import Piece
from mpcsim import InputError

MAX_ID_BYTES = 1024
SPELT = ".spelt"
_SKETCH = 2048


class ShardSurvey(NamedTuple):
    """What the driver learns of a file. Its size does not depend on the file's."""

    rows: dict[str, int]  # for each table that it gives rows to
    widths: list[int]  # words of an id, on each side
    sketches: list[np.ndarray]  # the least hashes of each side's distinct ids
    digest: int
    note: str
    warnings: list[str]
    examples: list[list[str]]  # of each side's ids
    score_name: str = ""
    precision: ScorePrecision = ScorePrecision()
    use_precision: ScorePrecision = ScorePrecision()
    levels: list[str] | None = None
    id_types: dict[str, str] | None = None  # for each side whose ids here are all integers, their Arrow type


class Shard(NamedTuple):
    """Its tables are `edges`, each side's `lone` vertices that have no edge here, and any amounts beside the edges."""

    piece: Piece

    def __str__(self) -> str:
        return str(self.piece)

    def read(self, flags: Flags) -> tuple[Draft, dict[str, "ShardRows"]]:
        part = self.piece.read(flags)
        scores = {} if part.scores is None else {"cost": -part.finished().weights()}
        if part.uses is not None:
            scores["use"] = part.uses
        tables = {
            "edges": ShardRows({"left": (part.lefts.ids, part.left), "right": (part.rights.ids, part.right)}, scores)
        }
        for name in ("left", "right"):
            side, ends = part.side(name)
            degree = np.bincount(ends, minlength=side.count)
            tables[f"{name}.lone"] = ShardRows({"name": (side.ids, np.flatnonzero(degree == 0))}, {})
        for kind in flags.columns_beside_edges:
            side, ends = part.side(kind.side)
            named = np.flatnonzero(np.bincount(ends, minlength=side.count))
            tables[kind.plural] = ShardRows({"name": (side.ids, named)}, {"given": part.beside[kind][named]})
        return part, tables

    def survey(self, flags: Flags) -> ShardSurvey:
        part, tables = self.read(flags)
        arrays = [part.left, part.right, *(values for values in (part.scores, part.uses) if values is not None)]
        found = _survey(self, flags, [part.lefts.ids, part.rights.ids], arrays, tables)
        found = found._replace(note=part.notes[0], warnings=part.warnings, levels=part.levels)
        fitting = {side: name for side, name in part.id_types.items() if are_integers(part.side(side)[0].ids, name)}
        found = found._replace(id_types=fitting, use_precision=part.finished().use_scale.precision)
        return found._replace(score_name=part.score_name, precision=part.finished().weight_scale.precision)


class Listed(NamedTuple):
    """A file of capacities or demands, with some ids that it should name, and their integer type if they have one."""

    given: Given
    kind: AmountKind
    known: list[str]
    id_type: str | None

    def __str__(self) -> str:
        return str(self.given) if is_path(self.given) else f"the {self.kind.plural}"

    def read(self, flags: Flags) -> tuple[Amounts, dict[str, "ShardRows"]]:
        given = read_amounts(self.given, self.kind, flags, texts(self.known))
        return given, {
            self.kind.plural: ShardRows({"name": (given.ids, np.arange(len(given.ids)))}, {"given": given.values})
        }

    def survey(self, flags: Flags) -> ShardSurvey:
        given, tables = self.read(flags)
        source = given.table.source
        found = _survey(self, flags, [given.ids], [given.values], tables)
        if self.id_type and are_integers(given.ids, self.id_type):
            found = found._replace(id_types={self.kind.side: self.id_type})
        return found._replace(note=f"{source.name}: {'; '.join(source.found)}", warnings=source.warnings)


class ListedPairs(NamedTuple):
    """A piece of a large file of pairs. It has one table, named after its flag, or none if its layout is not plain."""

    piece: PairPiece

    def __str__(self) -> str:
        return str(self.piece)

    def read(self, flags: Flags) -> tuple[None, dict[str, "ShardRows"]]:
        rows = self.piece.rows(flags)
        if rows is None:
            return None, {}
        encoded = {side: rows[side].combine_chunks().dictionary_encode() for side in rows.column_names}
        ends = {side: (column.dictionary, numpy(column.indices)) for side, column in encoded.items()}
        return None, {self.piece.flag: ShardRows(ends, {})}

    def survey(self, flags: Flags) -> ShardSurvey:
        _, tables = self.read(flags)
        ends = [end for rows in tables.values() for end in rows.ids.values()]
        return _survey(self, flags, [names for names, _ in ends], [which for _, which in ends], tables)


File = Shard | Listed | ListedPairs


class ShardRows(NamedTuple):
    ids: dict[str, tuple[Any, np.ndarray]]  # for each column of them: the distinct ids, and each row's
    numbers: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        return len(next(iter(self.ids.values()))[1])


def ids_in(rows: dict[str, np.ndarray], column: str) -> pa.Array:
    """Decode a column of ids from the machines, in their original spelling if that was kept."""
    return to_ids(rows.get(column + SPELT, rows[column]))


def _sketch(words: np.ndarray) -> np.ndarray:
    return np.sort(hashed(words))[:_SKETCH].copy()


def count_distinct(sketches: list[np.ndarray]) -> int:
    """Count the distinct ids of some sketches: exactly up to 2,048, and otherwise to within about 2%."""
    least = np.unique(np.concatenate(sketches))[:_SKETCH]
    return len(least) if len(least) < _SKETCH else round((_SKETCH - 1) * 2.0**64 / float(least[-1]))


def _spellings(ids: pa.Array, ignore_case: bool) -> dict[str, Any]:
    """Return the ids' keys for comparison, and their text if it differs, each under its column's name ending."""
    return {"": keys_of(ids, ignore_case=True), SPELT: ids} if ignore_case else {"": ids}


def _survey(
    file: File, flags: Flags, ids: list[Any], arrays: list[np.ndarray], tables: dict[str, ShardRows]
) -> ShardSurvey:
    for each in filter(len, ids):
        if pc.max(pc.binary_length(each)).as_py() > MAX_ID_BYTES or pc.any(pc.match_substring(each, "\0")).as_py():
            raise InputError(f"{file}: with shards, an id has at most {MAX_ID_BYTES} bytes, and no zero byte")
    words = [list(map(to_words, _spellings(each, flags.ignore_case).values())) for each in ids]
    digest = 0
    for array in (*(spellings[0] for spellings in words), *arrays):
        digest = zlib.crc32(array.tobytes(), digest)
    return ShardSurvey(
        rows={name: rows.size for name, rows in tables.items()},
        widths=[max(spelling.shape[1] for spelling in spellings) for spellings in words],
        sketches=[_sketch(spellings[0]) for spellings in words],
        digest=digest,
        note="",
        warnings=[],
        examples=[each[:100].to_pylist() for each in ids],
    )


def survey(flags: Flags, file: File) -> ShardSurvey:
    return file.survey(flags)


class ShardReader(NamedTuple):
    """A reader of one table, whose rows are those of several files in turn."""

    flags: Flags
    table: str
    files: list[tuple[File, int]]  # each with its rows
    widths: dict[str, int]  # of the columns of ids
    numbers: dict[str, type]  # the other columns

    @property
    def rows(self) -> int:
        return sum(rows for _, rows in self.files)

    def read(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Read a range of rows, opening only the files that hold some of them."""
        endings = list(_spellings(texts([]), self.flags.ignore_case))
        columns: dict[str, np.ndarray] = {
            name + ending: np.empty((stop - start, width), np.int64)
            for name, width in self.widths.items()
            for ending in endings
        }
        columns |= {name: np.empty(stop - start, kind) for name, kind in self.numbers.items()}
        first = 0
        for file, count in self.files:
            begin = max(start, first)
            end = min(stop, first + count)
            if begin < end:
                rows = file.read(self.flags)[1][self.table]
                if rows.size != count:
                    raise InputError(f"{file} changed while it was being read")
                here = slice(begin - start, end - start)
                there = slice(begin - first, end - first)
                for name, (ids, which) in rows.ids.items():
                    for ending, spelling in _spellings(ids, self.flags.ignore_case).items():
                        columns[name + ending][here] = to_words(spelling, self.widths[name])[which[there]]
                for name in self.numbers:
                    columns[name][here] = rows.numbers[name][there]
            first += count
        return columns
