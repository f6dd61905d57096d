"""List and read the shards of a folder in this process."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mpcalloc.model.problem import CopiedColumn
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read import ids
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import AmountKind, Flags
from mpcalloc.read.grid import numpy
from mpcalloc.read.reading import read_source, unify
from mpcalloc.read.source import Source, load
from mpcsim import InputError
from mpcsim.storage import AnyPath, files_under

_SHARD_ENDINGS = (
    ".parquet",
    ".pq",
    ".feather",
    ".arrow",
    ".csv",
    ".tsv",
    ".txt",
    ".edges",
    ".gz",
    ".bz2",
    ".xz",
    ".zip",
    ".xlsx",
    ".ods",
    "",
)


def read_shard(path: AnyPath, flags: Flags, folder: AnyPath, alone: bool = False) -> Draft:
    """Read the edges of one file of a folder. A file that is `alone` there is read like any single file."""
    source = load(path)
    source.is_shard = not alone
    source.partitions = partitions_of(path, folder)
    return read_source(source, flags)


def partitions_of(path: AnyPath, folder: AnyPath) -> dict[str, str]:
    """Return the columns that a file's path holds as `name=value`, as in Hive's layout."""
    parts = (part.partition("=") for part in path.parts[len(folder.parts) : -1] if "=" in part)
    return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in parts}


def list_shards(folder: AnyPath, flags: Flags) -> list[AnyPath]:
    """Return the files under a folder in order, without hidden files, markers such as _SUCCESS, and other inputs."""
    others = [path.resolve() for path in flags.files]
    files = (path for path in files_under(folder) if path.resolve() not in others)
    shards = [path for path in files if not any(part[0] in "._" for part in path.parts[len(folder.parts) :])]
    for path in shards:
        if path.suffix.lower() not in _SHARD_ENDINGS or path.name in ("capacities.csv", "assignment.csv"):
            hint = "give it as --capacities" if path.name == "capacities.csv" else "move it out of the folder"
            raise InputError(f"{path}: this does not look like a shard of edges; {hint}")
    if not shards:
        raise InputError(f"{folder}: the folder holds no shards")
    return shards


def read_folder(folder: AnyPath, flags: Flags) -> Draft:
    """Read and join all the shards in this process. `shards.py` has the actors read them instead."""
    paths = list_shards(folder, flags)
    if len(paths) == 1:
        return read_shard(paths[0], flags, folder, alone=True)
    parts = [read_shard(path, flags, folder) for path in paths]
    left, lefts = _renumbered([(part.left, part.lefts) for part in parts])
    right, rights = _renumbered([(part.right, part.rights) for part in parts])
    problem = Draft(left, right, lefts, rights, notes=[f"{len(parts)} shards; {parts[0].notes[0]}"])
    _join_scores(problem, parts, folder)
    if flags.use is not None:
        problem.uses = np.concatenate([part.uses for part in parts])
    unify(problem, whole := Source(str(folder), b""), flags)
    problem.warnings = one_of_each([warning for part in parts for warning in part.warnings] + whole.warnings)
    problem.levels = parts[0].levels
    problem.id_types = shared_id_types([part.id_types for part in parts if len(part.left)])
    problem.reading = parts[0].reading
    for kind in flags.columns_beside_edges:
        _join_amounts(problem, parts, kind, whole)
    for columns in zip(*(part.copied for part in parts), strict=False):
        problem.copied.append(_join_copies(problem, parts, columns, flags.ignore_case))
    return problem


def _join_scores(problem: Draft, parts: list[Draft], folder: AnyPath) -> None:
    if scores := [part.scores for part in parts if part.scores is not None]:
        problem.scores = np.concatenate(scores)
        problem.score_name = max(part.score_name for part in parts)
        if len(problem.scores) != len(problem.left):
            raise InputError(f"{folder}: some shards have columns of choices, and others do not")


def _join_copies(
    problem: Draft, parts: list[Draft], columns: Sequence[CopiedColumn], ignore_case: bool
) -> CopiedColumn:
    by_edge = [
        ids.take(column.by_left, part.left) if column.by_edge is None else column.by_edge
        for part, column in zip(parts, columns, strict=True)
    ]
    first = ids.positions(problem.lefts.ids, pa.concat_arrays([part.lefts.ids for part in parts]), ignore_case)
    by_left = ids.take(pa.concat_arrays([column.by_left for column in columns]), first)
    joined = pa.concat_arrays(by_edge)
    return CopiedColumn(columns[0].name, None if joined.equals(ids.take(by_left, problem.left)) else joined, by_left)


def _join_amounts(problem: Draft, parts: list[Draft], kind: AmountKind, source: Source) -> None:
    side, ends = problem.side(kind.side)
    given = np.concatenate([part.beside[kind][part.side(kind.side)[1]] for part in parts])
    values = np.zeros(side.count, given.dtype)
    values[ends] = given
    for edge in np.flatnonzero(values[ends] != given)[:1]:
        name = side.named(ends[edge : edge + 1])[0]
        raise source.error(f"conflicting {kind.plural} for {name!r}: {given[edge]} and {values[ends[edge]]}")
    problem.beside[kind] = values


def one_of_each(warnings: list[str]) -> list[str]:
    """Return the warnings without those that differ from an earlier one only in the shard's name or an example."""
    return list({re.sub(r"^.*?: |'[^']*'|\d+", "", warning): warning for warning in warnings[::-1]}.values())[::-1]


def _renumbered(parts: list[tuple[np.ndarray, VertexSet]]) -> tuple[np.ndarray, VertexSet]:
    encoded = pa.concat_arrays([side.ids for _, side in parts]).dictionary_encode()
    new = np.split(numpy(encoded.indices), np.cumsum([side.count for _, side in parts])[:-1])
    numbers = np.concatenate([table[old] for table, (old, _) in zip(new, parts, strict=True)])
    return numbers, VertexSet(len(encoded.dictionary), encoded.dictionary)


def shared_id_types(of_shards: list[dict[str, str]]) -> dict[str, str]:
    """Return each side's integer type, if all shards have one. Different widths are widened to 64 bits."""
    shared: dict[str, str] = {}
    for side in SIDES:
        found = {types.get(side, "") for types in of_shards}
        if found and "" not in found and (len(found) == 1 or "uint64" not in found):
            shared[side] = found.pop() if len(found) == 1 else "int64"
    return shared
