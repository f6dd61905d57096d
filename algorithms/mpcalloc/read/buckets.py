"""Read a folder of shards a part at a time, for a check that must not hold all edges at once.

Rows are dealt into files on disk by their left id, so that a part has all the edges of its left vertices. What stays
in memory is one shard or one part, the right vertices, and any file of demands.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.model.problem import Problem
from mpcalloc.model.scores import ScorePrecision
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import amounts, ids
from mpcalloc.read.draft import Draft
from mpcalloc.read.files import read_right_side
from mpcalloc.read.flags import DEMAND, Flags, Given, is_path
from mpcalloc.read.folders import list_shards, one_of_each, read_shard
from mpcalloc.read.grid import arrow, numpy
from mpcalloc.read.shards import hashes
from mpcsim.storage import AnyPath, path_of

PART_EDGES = 2**19  # about this many in each part


class Buckets:
    """`whole` has the right vertices with their capacities and rules, and no edges."""

    @staticmethod
    def can_read(edges: Given, flags: Flags) -> bool:
        """Otherwise the folder is read whole."""
        is_folder = is_path(edges) and path_of(edges).is_dir() and len(list_shards(path_of(edges), flags)) > 1
        return is_folder and flags.has_only_right_side_rules

    def __init__(self, folder: AnyPath, flags: Flags, objective: str, scratch: Path) -> None:
        paths = list_shards(folder, flags)
        self.flags = flags
        self.scratch = scratch
        self.count = max(1, math.ceil(_estimated_edges(paths, flags, folder) / PART_EDGES))
        self.precision = ScorePrecision()
        rights = ids.texts([])
        score_name = ""
        notes: tuple[str, ...] = ()
        warnings: list[str] = []
        for path in paths:
            shard = read_shard(path, flags, folder).finished()
            numbered = pa.concat_arrays([rights, ids.composed(shard.rights.ids)]).dictionary_encode()
            lone = np.flatnonzero(np.bincount(shard.left, minlength=shard.lefts.count) == 0)
            right = numpy(numbered.indices)[len(rights) :][shard.right]
            columns = {"left": ids.take(ids.composed(shard.lefts.ids), np.append(shard.left, lone))}
            columns["right"] = arrow(np.pad(right, (0, len(lone)), constant_values=-1))
            columns["score"] = arrow(np.pad(shard.sign * shard.weights(), (0, len(lone))))
            self.precision = ScorePrecision.of_all([self.precision, shard.weight_scale.precision])
            self.deal("edges", pa.table(columns))
            rights = numbered.dictionary
            score_name = score_name or shard.score_name
            notes = notes or shard.notes
            warnings = one_of_each([*warnings, *shard.warnings])
        whole = read_right_side(rights, flags, objective, score_name)
        self.whole = replace(whole, notes=(*notes, *whole.notes), warnings=(*warnings, *whole.warnings))
        self.demands = amounts.read_amounts(flags.demands, DEMAND, flags) if flags.demands else None

    def deal(self, name: str, rows: Any) -> None:
        """Add a table's rows to their parts, by its column `left`."""
        encoded = rows["left"].combine_chunks().dictionary_encode()
        part = (hashes(encoded.dictionary) % np.uint64(self.count)).astype(np.int64)[numpy(encoded.indices)]
        rows = rows.take(arrow(np.argsort(part, kind="stable")))
        start = 0
        for number, count in enumerate(np.bincount(part, minlength=self.count).tolist()):
            with (self.scratch / f"{name}-{number}").open("ab") as file, pa.ipc.new_stream(file, rows.schema) as stream:
                stream.write_table(rows[start : start + count])
            start += count

    def _part(self, name: str, number: int) -> Any:
        source = pa.BufferReader((self.scratch / f"{name}-{number}").read_bytes())
        tables = []
        while source.tell() < source.size():
            tables.append(pa.ipc.open_stream(source).read_all())
        return pa.concat_tables(tables)

    def _with_rules(self, part: Problem) -> Problem:
        """Give a part the limits of the whole, apart from its own demands."""
        shared = [limit for limit in self.whole.limits if limit is not self.whole.vertex_limit("left")]
        return replace(part, limits=(part.vertex_limit("left"), *shared), rule_flags=self.whole.rule_flags)

    def parts(self, tables: Sequence[Iterable[Any]]) -> Iterator[tuple[Problem, list[pa.Table]]]:
        """Each part, with the rows of each of these tables, given in batches, that are about its left vertices."""
        for name, batches in enumerate(tables):
            for batch in batches:
                self.deal(str(name), batch)
        for number in range(self.count):
            rows = self._part("edges", number)
            left, right, score = (rows[name].combine_chunks() for name in rows.column_names)
            named = left.dictionary_encode()
            default = 1 if self.flags.demand is None else self.flags.demand
            lefts = VertexSet(len(named.dictionary), named.dictionary)
            is_edge = numpy(right) >= 0
            part = Draft(
                numpy(named.indices)[is_edge], numpy(right)[is_edge], lefts, self.whole.rights, demands=default
            )
            if self.demands:
                part.demands = np.append(self.demands.values, default)[ids.positions(lefts.ids, self.demands.ids)]
            if self.whole.score_name:
                part.scores = score.to_numpy()[is_edge]
                part.score_name = self.whole.score_name
                part.keep_best_of_repeats()
            yield (
                self._with_rules(part.finished().distinct()),
                [self._part(str(name), number) for name in range(len(tables))],
            )


def _estimated_edges(paths: list[AnyPath], flags: Flags, folder: AnyPath) -> float:
    """Scale up the edges of the largest shard, since bytes alone say little about a compressed format."""
    sizes = [path.stat().st_size for path in paths]
    largest = paths[sizes.index(max(sizes))]
    return len(read_shard(largest, flags, folder).left) * sum(sizes) / max(*sizes, 1)
