"""Read the rules of an input whose edges this process does not hold.

The result is an *excerpt*: a problem with all the right vertices, but with only the left vertices and the edges that
the files of rules name. Its size follows from those files, and not from the input. Whoever holds the input answers
questions about it through an `InputIndex`, and has already matched the large files of pairs, as `pair_files` describes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpcalloc.model.problem import Problem, distinct_pairs
from mpcalloc.model.vertices import VertexSet
from mpcalloc.read import amounts, ids, side_tables, vertex_amounts
from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import CAPACITY, DEMAND, MINIMUM_DEMAND, PRIORITY, SUPPLY, Flags, each_of
from mpcalloc.read.grid import texts
from mpcalloc.read.rules import WORDS, RuleReader, WholeInput, adopt_unused, files_of_pairs, with_rules
from mpcalloc.read.tables import InputTable


class FoundEdges(NamedTuple):
    is_edge: np.ndarray  # for each pair that was asked about
    scores: np.ndarray  # of those pairs, as the user gave them; any number for a pair that is no edge
    uses: np.ndarray
    is_forbidden: np.ndarray  # by a large file of pairs
    is_earlier: np.ndarray  # likewise

    @classmethod
    def none(cls, pairs: int) -> "FoundEdges":
        """Return the answer that none of so many pairs is an edge."""
        return cls(*(np.zeros(pairs, kind) for kind in (bool, float, float, bool, bool)))


class InputIndex(Protocol):
    rights: pa.Array  # the ids of all the right vertices
    score_name: str
    earlier_pairs: int  # the edges that the large files of earlier pairs list

    def left_vertices(self, candidates: pa.Array) -> tuple[pa.Array, np.ndarray]:
        """Return the candidates that are left ids, and their demands."""

    def edges(self, lefts: pa.Array, left: np.ndarray, right: np.ndarray) -> FoundEdges:
        """Look up pairs. `lefts` is what `left_vertices` returned, and `left` has positions in it."""

    def ranks(self) -> Sequence[float]:
        """Return the distinct weights in ascending order, if the objective needs them."""


class NamedInRules(NamedTuple):
    """What the files of rules name, before anything is known of the input."""

    candidates: pa.Array  # distinct texts, among which is every left id that those files name
    rows: int  # of the files of pairs


def named_in_rules(flags: Flags, examples: list[str]) -> NamedInRules:
    """Collect the ids that the files of rules name. The left ids `examples` give the rules' defaults some vertices."""
    cells = [texts(examples)]
    rows = 0
    for table, has_pairs in _tables_with_left_ids(flags):
        cells.append(texts([table.name(column) for column in range(table.width)]))
        cells += [ids.as_text(table.column(column)).unique() for column in range(table.width if table.rows else 0)]
        rows += table.rows + 1 if has_pairs else 0
    plain = pa.concat_arrays(cells).unique()
    trimmed = pc.utf8_trim_whitespace(plain)
    unguarded = pc.replace_substring_regex(trimmed, "^'", "", max_replacements=1)
    whole = pc.replace_substring_regex(unguarded, r"^(-?\d+)\.0+$", r"\1")
    with_point = pc.replace_substring_regex(whole, r"^(-?\d+)$", r"\1.0")
    candidates = ids.composed(pa.concat_arrays([plain, trimmed, unguarded, whole, with_point])).unique()
    return NamedInRules(candidates.filter(pc.match_substring_regex(candidates, r"^[^\x00]+$")), rows)


def _tables_with_left_ids(flags: Flags) -> Iterator[tuple[InputTable, bool]]:
    """Yield each table, and whether it lists pairs."""
    for flag, files in (files_of_pairs(flags) | {"kinds": each_of(flags.kinds)}).items():
        for given in files:
            yield side_tables.open_table(given, flag, flags, WORDS[flag], ()), flag != "kinds"
    for kind in (MINIMUM_DEMAND, SUPPLY, PRIORITY, *([DEMAND] if flags.gives(MINIMUM_DEMAND) else [])):
        for given in each_of(flags.table_of(kind)):
            yield amounts.open_amounts(given, kind, flags), False


def read_excerpt(
    index: InputIndex,
    named: NamedInRules,
    flags: Flags,
    objective: str,
    more_edges: tuple[pa.Array, np.ndarray] | None = None,
) -> Problem:
    """Read the part of the input that the rules name, and the edges whose ends `more_edges` gives."""
    more_ids, more_rights = more_edges or (named.candidates[:0], np.empty(0, np.int32))
    lefts, demands = index.left_vertices(pa.concat_arrays([named.candidates, more_ids]).unique())
    no_edges = np.empty(0, np.int32)
    sides = VertexSet(len(lefts), lefts), VertexSet(len(index.rights), index.rights)
    draft = Draft(no_edges, no_edges, *sides, demands=demands, score_name=index.score_name)
    draft.capacities = vertex_amounts.settle(draft, flags.capacities, CAPACITY, flags.capacity, flags)
    if not flags.rules and objective in ("size", "weight", "load"):
        return draft.finished(objective)
    adopt_unused(draft)
    draft.left = ids.positions(more_ids, lefts).astype(np.int32)
    draft.right = more_rights.astype(np.int32)
    left, right = _listed_pairs(draft, flags, len(index.rights))
    found = index.edges(lefts, left, right)
    draft.left = left[found.is_edge]
    draft.right = right[found.is_edge]
    draft.scores = found.scores[found.is_edge] if index.score_name else None
    draft.uses = None if flags.use is None else found.uses[found.is_edge]
    is_forbidden = found.is_forbidden[found.is_edge]
    whole = WholeInput(index.ranks(), is_forbidden, found.is_earlier[found.is_edge], index.earlier_pairs)
    return with_rules(draft, flags, flags.capacities, objective, whole)


def _listed_pairs(draft: Draft, flags: Flags, rights: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct pairs in the draft and in the files of pairs. Only the first `rights` can have an edge."""
    reader = RuleReader(replace(draft, notes=[], warnings=[]), flags)
    lefts = [draft.left]
    others = [draft.right]
    for flag, files in files_of_pairs(flags).items():
        for pairs in reader.pairs(flag, files):
            is_known = (pairs.left >= 0) & (pairs.right >= 0) & (pairs.right < rights)
            lefts.append(pairs.left[is_known])
            others.append(pairs.right[is_known])
    return distinct_pairs(np.concatenate(lefts), np.concatenate(others))
