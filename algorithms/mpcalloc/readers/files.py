"""Read an instance from files, whatever their form."""

import os
from pathlib import Path

import numpy as np
import pyarrow as pa

from mpcalloc.problem import MAX_CAPACITY, Problem, Side
from mpcalloc.readers import matrices
from mpcalloc.readers.capacities import attach, read_capacities
from mpcalloc.readers.edges import read_edges
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import numpy
from mpcalloc.readers.source import Source, load
from mpcsim import InputError

_SHARD_ENDINGS = (".parquet", ".pq", ".csv", ".tsv", ".txt", ".edges", ".gz", ".bz2", ".xz", "")


def read_problem(edges: str | os.PathLike[str], flags: Flags) -> Problem:
    if edges == "-" == flags.capacities:
        raise InputError("only one of the two files can be standard input")
    problem = _read_folder(Path(edges), flags) if Path(edges).is_dir() else read_file(edges, flags)
    if flags.capacities is None:
        problem.capacities = 1 if flags.capacity is None else min(int(flags.capacity), MAX_CAPACITY)
    else:
        capacities = read_capacities(flags.capacities, flags)
        attach(problem, capacities, flags.capacity)
        problem.notes.append(describe(capacities.table.source))
    return problem


def read_file(path: str | os.PathLike[str], flags: Flags) -> Problem:
    source = load(path)
    if matrices.is_matrix_market(source):
        problem = matrices.read_matrix_market(source, flags)
    else:
        problem = matrices.read_matrix_table(source, flags) if flags.matrix else read_edges(source, flags)
    problem.notes.append(describe(source))
    return problem


def describe(source: Source) -> str:
    return f"{source.name}: {'; '.join(source.found)}"


def list_shards(folder: Path, flags: Flags) -> list[Path]:
    """Every file under a folder, in order, but for hidden ones, marks such as _SUCCESS, and the capacities."""
    if flags.matrix:
        raise InputError(f"{folder}: --matrix takes one file, not a folder")
    capacities = flags.capacities and Path(flags.capacities).resolve()
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.resolve() != capacities)
    shards = [path for path in files if not any(part[0] in "._" for part in path.relative_to(folder).parts)]
    for path in shards:
        if path.suffix.lower() not in _SHARD_ENDINGS or path.name in ("capacities.csv", "assignment.csv"):
            hint = "give it as --capacities" if path.name == "capacities.csv" else "move it out of the folder"
            raise InputError(f"{path}: this does not look like a shard of edges; {hint}")
    if not shards:
        raise InputError(f"{folder}: the folder holds no shards")
    return shards


def _read_folder(folder: Path, flags: Flags) -> Problem:
    """All the shards in this process. `shards.py` has the actors read them instead."""
    parts = [read_file(path, flags) for path in list_shards(folder, flags)]
    left, lefts = _renumbered([(part.left, part.lefts) for part in parts])
    right, rights = _renumbered([(part.right, part.rights) for part in parts])
    return Problem(left, right, lefts, rights, notes=[f"{len(parts)} shards; {parts[0].notes[0]}"])


def _renumbered(parts: list[tuple[np.ndarray, Side]]) -> tuple[np.ndarray, Side]:
    encoded = pa.concat_arrays([side.ids for _, side in parts]).dictionary_encode()
    new = np.split(numpy(encoded.indices), np.cumsum([side.count for _, side in parts])[:-1])
    numbers = np.concatenate([table[old] for table, (old, _) in zip(new, parts, strict=True)])
    return numbers, Side(len(encoded.dictionary), encoded.dictionary)
