"""Read a folder of shards a part at a time, for a check that must not hold all edges at once.

Rows are dealt into files on disk by their left id, so that a part has all the edges of its left vertices. What stays
in memory is one shard or one part, the right vertices, and any file of demands.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mpcalloc.problem import Problem, Side
from mpcalloc.readers import amounts, ids
from mpcalloc.readers.files import list_shards, one_of_each, read_file
from mpcalloc.readers.flags import Flags
from mpcalloc.readers.grid import arrow, numpy
from mpcalloc.readers.shards import hashes

PART_BYTES = 2**24  # of the shards on disk, for each part


class Buckets:
    """`whole` has the right vertices with their capacities, and no edges."""

    def __init__(self, folder: Path, flags: Flags, scratch: Path) -> None:
        paths, self.flags, self.scratch = list_shards(folder, flags), flags, scratch
        self.count = max(1, math.ceil(sum(path.stat().st_size for path in paths) / PART_BYTES))
        none, rights = np.empty(0, np.int32), ids.texts([])
        self.whole = whole = Problem(none, none, Side(0, rights), Side(0, rights))
        for path in paths:
            shard = read_file(path, flags, folder)
            numbered = pa.concat_arrays([rights, ids.composed(shard.rights.ids)]).dictionary_encode()
            columns = {"left": ids.take(ids.composed(shard.lefts.ids), shard.left)}
            columns["right"] = arrow(numpy(numbered.indices)[len(rights) :][shard.right])
            columns["score"] = arrow(np.zeros(len(shard.left)) if shard.scores is None else shard.scores)
            self.deal("edges", pa.table(columns))
            rights, whole.score_name = numbered.dictionary, whole.score_name or shard.score_name
            whole.notes, whole.warnings = whole.notes or shard.notes, one_of_each(whole.warnings + shard.warnings)
        whole.rights = Side(len(rights), rights)
        whole.capacities = amounts.settle(whole, flags.capacities, amounts.CAPACITY, flags.capacity, flags)
        self.demands = amounts.read_amounts(flags.demands, amounts.DEMAND, flags) if flags.demands else None

    def deal(self, name: str, rows: Any) -> None:
        """Add a table's rows to their parts, by its column `left`."""
        encoded = rows["left"].combine_chunks().dictionary_encode()
        part = (hashes(encoded.dictionary) % np.uint64(self.count)).astype(np.int64)[numpy(encoded.indices)]
        rows, start = rows.take(arrow(np.argsort(part, kind="stable"))), 0
        for number, count in enumerate(np.bincount(part, minlength=self.count).tolist()):
            with (self.scratch / f"{name}-{number}").open("ab") as file, pa.ipc.new_stream(file, rows.schema) as stream:
                stream.write_table(rows[start : start + count])
            start += count

    def _part(self, name: str, number: int) -> Any:
        source, tables = pa.BufferReader((self.scratch / f"{name}-{number}").read_bytes()), []
        while source.tell() < source.size():
            tables.append(pa.ipc.open_stream(source).read_all())
        return pa.concat_tables(tables)

    def parts(self, pairs: Iterable[Any]) -> Iterator[tuple[Problem, Any]]:
        """Each part, with the rows of these tables that are about its left vertices."""
        for table in pairs:
            self.deal("pairs", table)
        for number in range(self.count):
            rows = self._part("edges", number)
            left, right, score = (rows[name].combine_chunks() for name in rows.column_names)
            named, default = left.dictionary_encode(), 1 if self.flags.demand is None else self.flags.demand
            lefts = Side(len(named.dictionary), named.dictionary)
            part = Problem(numpy(named.indices), numpy(right), lefts, self.whole.rights, demands=default)
            if self.demands:
                part.demands = np.append(self.demands.values, default)[ids.positions(lefts.ids, self.demands.ids)]
            if self.whole.score_name:
                part.scores, part.score_name = score.to_numpy(), self.whole.score_name
                part.keep_best_of_repeats()
            yield part, self._part("pairs", number)
