"""Read a folder of shards a part at a time, for a check that must not hold all edges at once.

Rows are dealt into files on disk by their left id, so that a part has all the edges of its left vertices. What stays
in memory is one shard or one part, any file of demands, and the excerpt that `excerpt` describes. The rows of the large
files that `pair_files` describes are dealt out like the edges.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mpcalloc.model.limits import UNLIMITED, Limit, Partition
from mpcalloc.model.objective import MOST_STAGES, PROFILES, KeepEarlierPairs
from mpcalloc.model.problem import Problem, pair_keys, positions_of
from mpcalloc.model.scores import ScorePrecision
from mpcalloc.model.uses import UseScale
from mpcalloc.model.vertices import SIDES, VertexSet
from mpcalloc.read import amounts, ids
from mpcalloc.read.draft import Draft
from mpcalloc.read.excerpt import FoundEdges, named_in_rules, read_excerpt
from mpcalloc.read.flags import DEMAND, Flags
from mpcalloc.read.folders import one_of_each
from mpcalloc.read.grid import arrow, numpy
from mpcalloc.read.id_words import hashes
from mpcalloc.read.pair_files import PairPiece, large_pieces, with_unmatched_rows
from mpcalloc.read.pieces import FilePiece

PART_EDGES = 2**19  # about this many in each part
_EXAMPLES = 100  # left ids


class _Listed(NamedTuple):
    is_listed: np.ndarray  # for each edge of a part
    unmatched: pa.Table | None


class Buckets:
    """An `InputIndex` over files on disk. `whole` is the input's excerpt."""

    def __init__(self, pieces: list[FilePiece], flags: Flags, objective: str, scratch: Path) -> None:
        self.flags = flags
        self.objective = objective
        self.scratch = scratch
        self.count = max(1, math.ceil(_estimated_edges(pieces, flags) / PART_EDGES))
        self.rights = ids.texts([])
        self.score_name = ""
        self.precision = ScorePrecision()
        self._use_precision = ScorePrecision()
        self._rows = 0
        self._demands = amounts.read_amounts(flags.demands, DEMAND, flags) if flags.demands else None
        examples: list[str] = []
        notes: tuple[str, ...] = ()
        warnings: list[str] = []
        for piece in pieces:
            shard = piece.read(flags).finished()
            self._add_shard(shard)
            examples = examples or ids.text_of(shard.lefts)[:_EXAMPLES].to_pylist()
            notes = notes or shard.notes
            warnings = one_of_each([*warnings, *shard.warnings])
        if objective == "load":
            self.score_name = ""
        self.earlier_pairs = 0
        pair_pieces = [piece for piece in large_pieces(flags) if self._add_pairs(piece)]
        self._pair_flags = {piece.flag for piece in pair_pieces}
        others = with_unmatched_rows(flags, pair_pieces, self._match_pairs())
        whole = read_excerpt(self, named_in_rules(others, examples), others, objective)
        self.whole = replace(whole, notes=(*notes, *whole.notes), warnings=(*warnings, *whole.warnings))
        largest_supply = max(int(whole.clients.max(initial=1)), flags.supply or 1)
        self.use_scale = UseScale(self._use_precision, self._rows * largest_supply)

    def _add_shard(self, shard: Problem) -> None:
        """Write a shard's rows to the buckets. A left vertex with no edge gets a row whose right vertex is -1."""
        numbered = pa.concat_arrays([self.rights, ids.composed(shard.rights.ids)]).dictionary_encode()
        lone = np.flatnonzero(np.bincount(shard.left, minlength=shard.lefts.count) == 0)
        right = numpy(numbered.indices)[len(self.rights) :][shard.right]
        columns = {"left": ids.take(ids.composed(shard.lefts.ids), np.append(shard.left, lone))}
        columns["right"] = arrow(np.pad(right, (0, len(lone)), constant_values=-1))
        columns["score"] = arrow(np.pad(shard.sign * shard.weights(), (0, len(lone))))
        if shard.uses is not None:
            columns["use"] = arrow(np.pad(shard.uses, (0, len(lone))))
        self._deal("edges", pa.table(columns))
        self.rights = numbered.dictionary
        self.score_name = self.score_name or shard.score_name
        self.precision = ScorePrecision.of_all([self.precision, shard.weight_scale.precision])
        self._use_precision = ScorePrecision.of_all([self._use_precision, shard.use_scale.precision])
        self._rows += len(shard.left)

    def _add_pairs(self, piece: PairPiece) -> bool:
        """Write the rows of a large file of pairs to the buckets. Return False if its layout is not plain."""
        rows = piece.rows(self.flags)
        if rows is not None:
            self._deal(piece.flag, pa.table({side: ids.composed(rows[side].combine_chunks()) for side in SIDES}))
        return rows is not None

    def _match_pairs(self) -> dict[str, pa.Table]:
        """Count the earlier pairs that are edges, and return the unmatched rows of each flag."""
        unmatched: dict[str, list[pa.Table]] = {flag: [] for flag in self._pair_flags}
        for number in range(self.count if unmatched else 0):
            part = self._plain_part(number)
            for flag, tables in unmatched.items():
                listed = self._listed(flag, number, part)
                tables.append(listed.unmatched)
                if flag == "previous":
                    self.earlier_pairs += int(listed.is_listed.sum())
        return {flag: pa.concat_tables(tables) for flag, tables in unmatched.items()}

    def _listed(self, flag: str, number: int, part: Problem) -> _Listed:
        """Match a part's rows of the large files of pairs with its edges."""
        if flag not in self._pair_flags:
            return _Listed(np.zeros(len(part.left), bool), None)
        rows = self._table(flag, number)
        left, right = (ids.positions(rows[side].combine_chunks(), part.side(side)[0].ids) for side in SIDES)
        is_known = (left >= 0) & (right >= 0)
        edge = np.where(is_known, part.positions(left.clip(0), right.clip(0)), -1)
        is_unmatched = edge < 0 if flag == "previous" else ~is_known
        return _Listed(part.mask(edge[edge >= 0]), rows.take(arrow(np.flatnonzero(is_unmatched))))

    def _bucket_of(self, left_ids: pa.Array) -> np.ndarray:
        return (hashes(left_ids) % np.uint64(self.count)).astype(np.int64)

    def _deal(self, name: str, rows: pa.Table) -> None:
        """Add a table's rows to their parts, by its column `left`."""
        encoded = rows["left"].combine_chunks().dictionary_encode()
        part = self._bucket_of(encoded.dictionary)[numpy(encoded.indices)]
        rows = rows.take(arrow(np.argsort(part, kind="stable")))
        start = 0
        for number, count in enumerate(np.bincount(part, minlength=self.count).tolist()):
            with (self.scratch / f"{name}-{number}").open("ab") as file, pa.ipc.new_stream(file, rows.schema) as stream:
                stream.write_table(rows[start : start + count])
            start += count

    def _table(self, name: str, number: int) -> pa.Table:
        source = pa.BufferReader((self.scratch / f"{name}-{number}").read_bytes())
        tables = []
        while source.tell() < source.size():
            tables.append(pa.ipc.open_stream(source).read_all())
        return pa.concat_tables(tables)

    def _demands_of(self, left_ids: pa.Array) -> np.ndarray:
        default = 1 if self.flags.demand is None else min(self.flags.demand, UNLIMITED)
        if self._demands is None:
            return np.full(len(left_ids), default)
        return np.append(self._demands.values, default)[ids.positions(left_ids, self._demands.ids)]

    def _plain_part(self, number: int) -> Problem:
        """Return a part with its demands, and no other limit."""
        rows = self._table("edges", number)
        named = rows["left"].combine_chunks().dictionary_encode()
        right = numpy(rows["right"].combine_chunks())
        is_edge = right >= 0
        sides = VertexSet(len(named.dictionary), named.dictionary), VertexSet(len(self.rights), self.rights)
        part = Draft(numpy(named.indices)[is_edge], right[is_edge], *sides, demands=self._demands_of(named.dictionary))
        if self.score_name:
            part.scores = rows["score"].to_numpy()[is_edge]
            part.score_name = self.score_name
        if self.flags.use is not None:
            part.uses = rows["use"].to_numpy()[is_edge]
        part.keep_best_of_repeats()
        return part.finished() if part.uses is not None else part.finished().distinct()

    # As an `InputIndex`:

    def left_vertices(self, candidates: pa.Array) -> tuple[pa.Array, np.ndarray]:
        bucket = self._bucket_of(candidates)
        is_left = np.zeros(len(candidates), bool)
        for number in np.unique(bucket).tolist():
            own = np.flatnonzero(bucket == number)
            known = self._table("edges", number)["left"].combine_chunks().unique()
            is_left[own] = ids.positions(ids.take(candidates, own), known) >= 0
        found = ids.take(candidates, np.flatnonzero(is_left))
        return found, self._demands_of(found)

    def edges(self, lefts: pa.Array, left: np.ndarray, right: np.ndarray) -> FoundEdges:
        bucket = self._bucket_of(lefts)[left]
        found = FoundEdges.none(len(left))
        for number in np.unique(bucket).tolist():
            own = np.flatnonzero(bucket == number)
            part = self._plain_part(number)
            edge = part.positions(ids.positions(ids.take(lefts, left[own]), part.lefts.ids), right[own])
            found.is_edge[own] = edge >= 0
            listed = (self._listed(flag, number, part).is_listed for flag in ("forbid", "previous"))
            for values, column in zip(found[1:], (part.scores, part.uses, *listed), strict=True):
                if column is not None:
                    values[own] = np.append(column, 0)[edge]
        return found

    def ranks(self) -> Sequence[float]:
        distinct = np.empty(0)
        for number in range(self.count if self.objective in PROFILES else 0):
            distinct = np.union1d(distinct, self._plain_part(number).weights())[: MOST_STAGES + 1]
        return list(distinct.tolist())

    # For the check:

    def priced_partitions(self) -> list[Partition]:
        """Apply the priced limits to the excerpt's edges, with the parts of the whole input."""
        partitions = []
        for limit in self.whole.limits:
            if not limit.is_priced:
                continue
            own = self.whole.partition(limit, self.use_scale)
            partitions.append(own if limit.split_by is None else self._with_all_parts(own))
        return partitions

    def _with_all_parts(self, own: Partition) -> Partition:
        place = self.whole.limits.index(own.limit)
        keys = np.empty(0, np.int64)
        for number in range(self.count):
            part = self._part(number)
            theirs = part.partition(part.limits[place])
            keys = np.union1d(keys, pair_keys(theirs.owner, theirs.label))
        owner, label = np.divmod(keys, 2**32)
        most = np.full(len(keys), own.limit.most)
        return replace(own, owner=owner, label=label, least=0 * most, most=most).applied_to(own)

    def _part(self, number: int) -> Problem:
        """Return a part with the rules of the whole."""
        part = self._plain_part(number)
        whole = self.whole
        named = ids.positions(part.lefts.ids, whole.lefts.ids)
        keys = pair_keys(named[part.left], part.right)
        listed = positions_of(pair_keys(whole.left, whole.right), np.where(named[part.left] < 0, -1, keys))

        def of_lefts(values: np.ndarray, default: int) -> np.ndarray:
            return np.append(values, default)[named]

        def among(edges: np.ndarray, flag: str) -> np.ndarray:
            """Find the excerpt's edges in the part. For its other edges, the large files of pairs decide."""
            in_excerpt = np.append(whole.mask(edges), False)[listed]
            return np.flatnonzero(np.where(listed >= 0, in_excerpt, self._listed(flag, number, part).is_listed))

        def own_limit(limit: Limit) -> Limit:
            if limit is whole.vertex_limit("left"):
                least = of_lefts(np.broadcast_to(limit.least, whole.lefts.count), self.flags.minimum_demand or 0)
                return replace(limit, least=least, most=part.demands)
            if limit.side == "right" and limit.split_by is not None:
                return replace(limit, split_by=replace(limit.split_by, of=of_lefts(limit.split_by.of, -1)))
            return limit

        stages = tuple(
            replace(stage, edges=among(stage.edges, "previous")) if isinstance(stage, KeepEarlierPairs) else stage
            for stage in whole.objective.stages
        )
        default_supply = 1 if self.flags.supply is None else self.flags.supply
        return replace(
            part,
            rights=whole.rights,
            limits=tuple(map(own_limit, whole.limits)),
            objective=replace(whole.objective, stages=stages),
            required=among(whole.required, "require"),
            forbidden=among(whole.forbidden, "forbid"),
            supplies=None if whole.supplies is None else of_lefts(whole.supplies, default_supply),
            tiers=None if whole.tiers is None else of_lefts(whole.tiers, whole.objective.last_tier),
            id_hashes=None if whole.id_hashes is None else (hashes(part.lefts.ids), whole.id_hashes[1]),
            rule_flags=whole.rule_flags,
        )

    def parts(self, tables: Sequence[Iterable[pa.Table]]) -> Iterator[tuple[Problem, list[pa.Table]]]:
        """Yield each part, with the rows of these tables, given in batches, that are about its left vertices."""
        for name, batches in enumerate(tables):
            for batch in batches:
                self._deal(str(name), batch)
        for number in range(self.count):
            yield self._part(number), [self._table(str(name), number) for name in range(len(tables))]


def _estimated_edges(pieces: list[FilePiece], flags: Flags) -> float:
    """Scale up the edges of the largest piece, since bytes alone say little about a compressed format."""
    sizes = [piece.bytes for piece in pieces]
    largest = pieces[sizes.index(max(sizes))]
    return len(largest.read(flags).left) * sum(sizes) / max(*sizes, 1)
