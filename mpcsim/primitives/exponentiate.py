"""Graph exponentiation: gather the directed ball around each centre on one machine.

While they grow, balls are rows (centre, vertex, distance) spread evenly over the machines. A doubling
joins each ball's rim to the balls of the rim's vertices. The size of every join is counted first, so
balls that cannot fit are never sent. Only the last round brings each ball together.
"""

import numpy as np

from mpcsim.errors import BallTooLarge, InputError
from mpcsim.primitives.aggregate import keep_inbox, move, prefix_sum, row_counts, total, width_of
from mpcsim.primitives.runs import Runs, run_index
from mpcsim.primitives.search import expand, search
from mpcsim.primitives.sort import LEAST_SCRATCH, distinct, sort
from mpcsim.runtime.block import Block, Rows, once, owned, stacked
from mpcsim.runtime.job import Job, Table, engine, exchange
from mpcsim.runtime.post import Outbox

_BALLS, _ASKED, _OFFERED, _INDEX = "~ball", "~ask", "~offer", "~index"
_RESERVED = ("centre", "hop", "count", "start", "found", "at", "vertex")


class _NoRoom(Exception):
    def __init__(self, words: int) -> None:
        self.words, self.radius = words, 0


def exponentiate(
    edges: Table, source: str, target: str, radius: int, *, centres: Table | None = None, name: str = "balls"
) -> Table:
    """Gather, for each centre, the edges on the directed walks of at most `radius` hops from it.

    Takes `ceil(log2 radius)` doublings of four sorts each. Until the last one, every vertex with an edge
    out has a ball, so the machines together need room for those too.

    Parameters
    ----------
    edges
        A table with the integer columns `source` and `target`. It is left as it is.
    centres
        A table with the column `vertex`. By default every vertex with an edge out is a centre.

    Returns
    -------
    Table
        A row for each centre and edge of its ball: `centre`, `hop` (one more than the distance of the edge's
        source) and all the columns of `edges`. A ball lies whole on one machine.

    Raises
    ------
    BallTooLarge
        If some machine could not hold its balls. The job can go on, and `radius` on the error fits.
    """
    job = edges.job
    width_of(edges, source, target)
    if radius < 1 or set(edges.widths()) & set(_RESERVED):
        raise InputError(f"a radius is at least 1, and the edges may not have a column named any of {_RESERVED}")
    with job.stage("exponentiate"):
        try:
            _grow(edges, source, target, radius, centres)
        except _NoRoom as full:
            with job.stage("fit"):
                fits = _largest_radius(edges, source, target, min(radius, full.radius or radius), centres)
            advice = f"radius {fits} would fit" if fits else "not even radius 1 fits"
            error = BallTooLarge(
                f"round {job.rounds} ({engine(job).label()}): balls of radius {radius} would put {full.words:,} "
                f"words on a machine, over the budget of {job.words:,}; {advice}, or raise --words or --machines",
                words=full.words,
                budget=job.words,
            )
            error.radius = fits
            raise error from None
        exchange(job, "deliver", _send_to_heads)
        job.compute(keep_inbox, name)
        engine(job).changed(name, "replaced by balls")
        engine(job).changed(_INDEX, "dropped")
    return job.table(name)


def _largest_radius(edges: Table, source: str, target: str, fails: int, centres: Table | None) -> int:
    fits = 0
    engine(edges.job).changed(_INDEX, "dropped")
    while fails - fits > 1:
        radius = (fits + fails) // 2
        edges.job.compute(_clear)
        try:
            _grow(edges, source, target, radius, centres)
            fits = radius
        except _NoRoom:
            fails = radius
    edges.job.compute(_clear)
    return fits


def _grow(edges: Table, source: str, target: str, radius: int, centres: Table | None) -> None:
    """Leave the finished balls in `_ASKED`, as runs by centre, or raise _NoRoom."""
    job, balls, columns = edges.job, edges.job.table(_BALLS), edges.widths()
    most = total(job, row_counts, edges.name, op="max")
    _require(job, most * max(6, sum(columns.values())))
    job.compute(_first_balls, edges.name, source, target, radius > 1)
    rows, reached = distinct(balls, "centre", "vertex", then="hop"), min(1, radius - 1)
    while reached < radius - 1:
        step = min(reached, radius - 1 - reached)
        try:
            rows = _double(job, rows, reached, step, centres if reached + step == radius - 1 else None)
        except _NoRoom as full:
            full.radius = reached + step + 1
            raise
        reached += step
    if centres is not None and radius <= 2:
        _mark_centres(job, rows, centres)
    _require(job, most * sum(columns.values()))
    job.compute(_ask_for_edges, edges.name)
    _join(job, rows, sort(job.table(_OFFERED), source), source, {name: name for name in columns})
    job.compute(_number_hops)
    _require(job, 3 * total(job, row_counts, _ASKED, op="max") + 3)
    Runs(job.table(_ASKED), "centre", name=_INDEX, presorted=True).reduce(None, "count", "count")
    _require(job, total(job, _growth, op="max"), carried=0)


def _double(job: Job, rows: int, reached: int, step: int, centres: Table | None) -> int:
    chunk = -(-rows // job.machines)
    _require(job, 7 * chunk)
    job.compute(_offer_balls, step)
    if centres is not None:
        _mark_centres(job, rows, centres)
    job.compute(_ask_at_rim, reached)
    _join(job, rows, sort(job.table(_OFFERED), "centre"), "centre", {"vertex": "vertex", "hop": "hop"})
    job.compute(_add_reached, reached)
    return distinct(job.table(_BALLS), "centre", "vertex", then="hop")


def _mark_centres(job: Job, rows: int, centres: Table) -> None:
    _require(job, 3 * (-(-rows // job.machines) + total(job, row_counts, centres.name, op="max")) + 2)
    search(job.table(_BALLS), "centre", centres, "vertex", exact=True)
    job.compute(_keep_found)


def _join(job: Job, askers: int, offers: int, key: str, wanted: dict[str, str]) -> None:
    """Replace each row of `_ASKED` by one for each row of `_OFFERED` whose key is its `vertex`."""
    asked, offered, index = job.table(_ASKED), job.table(_OFFERED), job.table(_INDEX)
    width, brought = sum(asked.widths().values()), width_of(offered, *wanted.values())
    asking, offering = (-(-rows // job.machines) for rows in (askers, offers))
    with job.stage("request"):
        _require(job, 4 * asking + offering // 8 * brought + 9 * (offering + offering // 8) + 4)
        prefix_sum(offered, None, "at")
        runs = Runs(offered, key, name=_INDEX, presorted=True)
        runs.reduce("at", "min", "at", 1)
        runs.reduce(None, "count", "count")
        search(asked, "vertex", index, key, exact=True, at="at", count="count")
        runs.drop()
        asked.drop("found", "vertex")
        prefix_sum(asked, "count", "start")
        rows = total(job, _wanted_rows)
    with job.stage("reply"):
        chunk = -(-rows // job.machines)
        _require(job, chunk * (width + 2) + (chunk + offering + offering // 8) * (brought + 2), carried=brought + 2)
        expand(asked, rows)
        job.compute(_point_at_offers)
        search(asked, "at", offered, "at", **wanted)  # type: ignore[arg-type]
        asked.drop("found", "at")
        offered.drop()


def _require(job: Job, words: int, carried: int = 4) -> None:
    """Raise unless the fullest machine has room for these many more words, and for a sort and a scan of that width."""
    needed = total(job, _stored, op="max") + words + (max(LEAST_SCRATCH, 2 * carried + 1) if carried else 0)
    if needed > job.words:
        raise _NoRoom(needed)


def _stored(block: Block) -> np.ndarray:
    return block.stored()


def _clear(block: Block) -> None:
    block.drop(_BALLS, _ASKED, _OFFERED, _INDEX, f"{_INDEX}.split")


def _first_balls(block: Block, table: str, source: str, target: str, one_hop: bool) -> None:
    edges = once(block, table, source, target)
    tails, zero = edges[source].astype(np.int64), np.zeros(len(edges), np.int32)
    own = Rows(edges.offsets, {"centre": tails, "vertex": tails.copy(), "hop": zero})
    near = Rows(edges.offsets, {"centre": tails, "vertex": edges[target].astype(np.int64), "hop": zero + 1})
    block[_BALLS] = stacked(own, near) if one_hop else own


def _offer_balls(block: Block, step: int) -> None:
    balls = block[_BALLS]
    block[_OFFERED] = balls.select((balls["hop"] > 0) & (balls["hop"] <= step), *balls)


def _keep_found(block: Block) -> None:
    balls = block[_BALLS]
    block[_BALLS] = balls.select(balls.pop("found"), *balls)


def _ask_at_rim(block: Block, reached: int) -> None:
    block[_ASKED] = block[_BALLS].select(block[_BALLS]["hop"] == reached, "centre", "vertex")


def _add_reached(block: Block, reached: int) -> None:
    new = block.tables.pop(_ASKED)
    new["hop"] = new["hop"] + np.int32(reached)
    block[_BALLS] = stacked(block[_BALLS], new)


def _ask_for_edges(block: Block, table: str) -> None:
    block[_ASKED] = block.tables.pop(_BALLS)
    edges = once(block, table)
    block[_OFFERED] = Rows(edges.offsets, {name: column.copy() for name, column in edges.items()})


def _wanted_rows(block: Block) -> np.ndarray:
    return block[_ASKED].sums(block[_ASKED]["count"])


def _point_at_offers(block: Block) -> None:
    block[_ASKED]["at"] += block[_ASKED].pop("start")


def _number_hops(block: Block) -> None:
    block[_ASKED]["hop"] += 1


def _growth(block: Block) -> np.ndarray:
    """Words that a machine gains when the balls that begin on it come whole, and room for the last broadcast."""
    rows = block[_INDEX].sums(block[_INDEX]["count"] * owned(block, _INDEX))
    return np.maximum(rows - block[_ASKED].counts, 0) * block[_ASKED].width + 8


def _send_to_heads(block: Block) -> Outbox:
    index, pieces = block.tables.pop(_INDEX), block.tables.pop(f"{_INDEX}.split")
    to = index.owners() + block.first
    to[pieces["key"]] = pieces["span"] >> 32
    return move(block, _ASKED, to[run_index(index)])
