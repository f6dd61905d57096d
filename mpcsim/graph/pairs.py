"""List the pairs of edges that share a vertex.

    ~paired    the edges in order of vertex, with their positions `at`, and the columns that the pairs read

An edge stands for the positions after it at the same vertex. It is repeated once for each, evenly over the machines,
and each repeat fetches its partner.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.graph import kernels
from mpcsim.graph.expression import Expression, RowFunction, Tree, columns_of, expression_of, truth
from mpcsim.graph.store import Store
from mpcsim.primitives.aggregate import total
from mpcsim.primitives.extents import expand, extents, measure
from mpcsim.primitives.search import find
from mpcsim.primitives.sort import sort
from mpcsim.runtime.block import Block
from mpcsim.runtime.job import Table, engine, fullest

_PAIRED = "~paired"
_PAIRS = "~pairs"
_DOT = ":"  # in a plain table, a dot would be taken for the way to a vertex
_MOST_PAIRS = 2**31 - 1
_WORDS_TO_FETCH = 6  # of a pair, beside its columns: its position, and its row in the search


def list_pairs(store: Store, end: str, name: str, where: RowFunction, columns: Mapping[str, RowFunction]) -> Table:
    job = store.job
    chosen, vertex, own_id = store.expressions(store.edges, where, lambda e: e[end].id, "id")
    trees = {column: value.tree for column, value in _of_two_edges(store, columns).items()}
    read = sorted(columns_of(trees.values()))
    first = tuple(column for column in read if column.startswith("a~"))
    second = {column: column[2:] for column in read if column.startswith("b~")}
    listed = {"~vertex": vertex.tree, "~id": own_id.tree}
    listed |= {f"@{column[2:]}": column[2:].replace(_DOT, ".") for column in read}
    with store.growing("pairs"):
        paired = store.listed(store.edges, _PAIRED, truth(chosen).tree, listed)
        edges = sort(paired, "~vertex", "~id")
        measure(paired, "~vertex")
        job.compute(_ask_for_later_edges, first)
        count = total(job, _count_pairs)
        share = -(-count // job.machines)
        try:
            if count > _MOST_PAIRS:
                raise InputError(f"there are {count:,} pairs, and at most {_MOST_PAIRS:,} can be listed; use `where=`")
            store.require_room(f"{count:,} pairs", fullest(job) + share * (len(read) + len(trees) + _WORDS_TO_FETCH))
        except Exception:
            job.compute(_clear)
            raise
        pairs = job.table(_PAIRS)
        longest = measure(pairs, "at", "range")[1]
        job.compute(_lay_out)
        if count:
            expand(pairs, count, longest)
        rows = share - (-edges // job.machines)
        find(pairs, "at", paired, "at", rows, {column: f"@{source}" for column, source in second.items()})
        engine(job).changed(name, "written again")
        job.compute(kernels.list_rows, (_PAIRS, name, *trees), True, *trees.values())
        job.compute(_clear)
    return job.table(name)


def _of_two_edges(store: Store, columns: Mapping[str, Any]) -> dict[str, Expression]:
    """Build expressions over two edges.

    They read `source.x` as `a~source:x` of the first, and as `b~source:x` of the second.
    """
    scope = object()
    a = store.row(store.edges, scope, lambda name: "a~" + name.replace(".", _DOT))
    b = store.row(store.edges, scope, lambda name: "b~" + name.replace(".", _DOT))
    if not all(map(callable, columns.values())):
        raise InputError("a column of `pairs` is a function of two edges, as in `lambda a, b: a.weight + b.weight`")
    return {name: expression_of(function(a, b), a, scope) for name, function in columns.items()}


def _ask_for_later_edges(block: Block, first: tuple[Tree, ...]) -> None:
    paired = block[_PAIRED]
    at, start, degree = extents(block, _PAIRED, "~vertex")
    paired.drop("~vertex", "~id")
    paired["at"] = at
    later = start + degree - at - 1
    asking = np.flatnonzero(later)
    pairs = block[_PAIRS] = paired.select(asking)
    pairs["at"] = at[asking] + 1
    pairs["range"] = later[asking]
    for column in first:
        pairs[column] = paired[f"@{column[2:]}"][asking]


def _count_pairs(block: Block) -> np.ndarray:
    return block[_PAIRS].sums(block[_PAIRS]["range"])


def _lay_out(block: Block) -> None:
    block[_PAIRS]["range"] |= extents(block, _PAIRS, "at", "range").start << 32


def _clear(block: Block) -> None:
    block.drop(_PAIRED, _PAIRS, "~scan")
