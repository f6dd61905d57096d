"""Turn a table of a job into a graph of that job, without passing its rows through the driver."""

import numpy as np

from mpcsim.errors import BudgetExceeded, InputError
from mpcsim.graph.build import plan_vertices, words_needed
from mpcsim.graph.store import Part, Store, check_names
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import before_moving, total
from mpcsim.primitives.balance import spread_evenly
from mpcsim.runtime.block import Block, Rows, once, stacked
from mpcsim.runtime.job import Table
from mpcsim.runtime.shape import chunk_start

_ALL_VERTICES = "~all"
_SPARE_COLUMNS = 3
_MOST_VERTICES = 2**31 - 1


def store_of(table: Table, source: str, target: str, n: int | None, directed: bool) -> Store:
    job = table.job
    widths = table.widths()
    if source == target or not {source, target} <= widths.keys() or set(widths.values()) != {1}:
        raise InputError(f"`source` and `target` are two of the columns {list(widths)}, each of one word")
    names = tuple(name for name in widths if name not in (source, target))
    check_names(names)
    with job.stage("plan"), job.pipelined():
        given = int(total(job, _count_rows, table.name))
        figures = total(job, _describe, (table.name, source, target, *names), op="max", width=3 + len(names))
        is_bad, largest, is_taken, *type_codes = map(int, figures)
        count = largest if n is None else n
        if is_taken:
            raise InputError("this job has a table named 'edges' or 'vertices' already, and a graph needs both names")
        if is_bad or not largest <= count <= _MOST_VERTICES:
            raise InputError(f"the ends must be whole numbers from 0 to {min(count, _MOST_VERTICES) - 1:,}")
        rows = given if directed else 2 * given
        need = words_needed(rows, {"vertices": count}, len(names) + _SPARE_COLUMNS, 0)(job.machines, job.words)
        if need > job.words:
            raise BudgetExceeded(
                f"round {job.rounds}: a graph of {given:,} edges would need {need:,} words on a machine, over the "
                f"budget of {job.words:,}; give the job a larger size, or raise --words or --machines",
                words=need,
                budget=job.words,
            )
        before_moving(table, "made a graph")
        spread_evenly(table)
        job.compute(_offer_counts, table.name)
        tree.scan_machines(job, "sum")
        job.compute(_make_edges, (table.name, source, target), given, count, directed)
        route = plan_vertices(job, _ALL_VERTICES)
        job.table(_ALL_VERTICES).drop()
    vertices = Part(route.keys, count, "vertices", route=route)
    columns = {name: np.dtype(chr(code)) for name, code in zip(names, type_codes, strict=True)}
    key = "~place" if rows == given else (np.remainder, "~place", given)
    edges = Part(job.table("edges"), rows, key, columns, parallel=True)
    store = Store(job, edges, {"source": vertices, "target": vertices}, iter(range(job.rounds << 32, 2**63)))
    store.undirected = not directed
    store.ids = given
    store.first_rows = rows + count
    return store


def _count_rows(block: Block, table: str) -> np.ndarray:
    return once(block, table).counts


def _describe(block: Block, names: tuple[str, ...]) -> np.ndarray:
    """Return, for each machine: whether an end is no id, its largest id plus 1, whether a name is taken, and types."""
    table, source, target, *others = names
    rows = block[table]
    figures = np.zeros((block.count, 3 + len(others)), np.int64)
    for ends in (rows[source], rows[target]):
        if ends.dtype.kind in "iu" and ends.min(initial=0) >= 0 and ends.max(initial=0) < _MOST_VERTICES:
            np.maximum.at(figures[:, 1], rows.owners(), ends.astype(np.int64) + 1)
        else:
            figures[:, 0] = 1
    figures[:, 2] = any(name in block and name != table for name in ("edges", "vertices"))
    figures[:, 3:] = [ord(rows[name].dtype.char) for name in others]
    return figures


def _offer_counts(block: Block, table: str) -> None:
    tree.every_machine(block, block[table].counts)


def _make_edges(block: Block, names: tuple[str, str, str], given: int, count: int, directed: bool) -> None:
    table, source, target = names
    rows = block.tables.pop(table)
    ends = rows.pop(source).astype(np.int32), rows.pop(target).astype(np.int32)
    place = tree.scanned(block)[0][rows.owners()] + rows.places()
    edges = Rows(rows.offsets, {"source": ends[0], "target": ends[1], **dict(rows.items()), "~place": place})
    if not directed:
        backward = {"source": ends[1], "target": ends[0], **dict(rows.items()), "~place": place + given}
        edges = stacked(edges, Rows(rows.offsets, backward))
    block["edges"] = edges
    starts = chunk_start(block.first + np.arange(block.count + 1), count, block.machines)
    block[_ALL_VERTICES] = Rows(starts - starts[0], {"id": np.arange(starts[0], starts[-1], dtype=np.int32)})
