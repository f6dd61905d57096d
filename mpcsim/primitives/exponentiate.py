"""Graph exponentiation: gather the directed ball around each centre on one machine.

    ~out      the edges, in order of source, with their positions `at`; `centre` and `vertex` name their two ends
    ~ball     centre, vertex, hop: the vertices of each ball that have an edge out, adjacent by centre

A vertex is named by where its edges lie in `~out`: first position << 32 | a bit if it is no centre | how many.
A *join* replaces each row by a range of positions in a table, and fetches those. It is counted first, so balls that
cannot fit are never sent. With all balls laid end to end over the machines, a ball's `home` is where its middle lies.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpcsim.errors import BallTooLarge, InputError
from mpcsim.primitives.aggregate import move, row_counts, total, width_of
from mpcsim.primitives.ball_budget import MOST_EDGES, BallBudget, BallSizes, add_remedies, measure_balls
from mpcsim.primitives.distinct import distinct
from mpcsim.primitives.doubling import BALLS, NO_CENTRE, RIM, Doubling, nearest
from mpcsim.primitives.extents import expand, extents, measure
from mpcsim.primitives.order import run_starts
from mpcsim.primitives.search import find
from mpcsim.primitives.sort import LEAST_SCRATCH, sort_in_levels
from mpcsim.primitives.tree import LOW
from mpcsim.runtime.block import Block, Rows, offsets_of, once
from mpcsim.runtime.job import Job, Table, engine, exchange, fullest, primitive
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of

_OUT, _OFFERED = "~out", "~offer"
_RESERVED = ("centre", "hop", "count", "start", "found", "at", "vertex")
_WHILE_WHOLE = 20  # words for each row of a ball that goes home early: itself, and the next join's
_LAST_BROADCAST = 8
_LEAST_DOUBLED = 5  # the first radius that takes a step of more than one hop
_LEAST_STEPS_AT_HOME = 3  # with fewer, the sort that sends the balls home costs what it saves
_MOST_UNDOUBLED = 16  # beyond this radius, a join for each hop takes too many rounds to try unasked


class _NoRoom(Exception):
    def __init__(self, words: int, radius: int) -> None:
        self.words = words
        self.radius = radius


@primitive("exponentiate")
def exponentiate(
    edges: Table, source: str, target: str, radius: int, *, centres: Table | None = None, name: str = "balls"
) -> Table:
    """Gather, for each centre, the edges on the directed walks of at most `radius` hops from it.

    The radius doubles until it is reached or no ball grows. Where every vertex's ball fits one machine with room to
    spare, a doubling takes two rounds and a total. Otherwise it takes a join, which is several sorts. Where the balls
    of all vertices do not fit at all, a radius of up to 16 takes a join for each hop, around the centres alone.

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
        If one ball exceeds a machine's free words, or the machines are too few for all. The job can go on. The
        error names a radius, a budget and a number of machines that would fit.
    """
    if centres is not None and not isinstance(centres, Table):
        raise InputError(f"`centres` is a table with the column 'vertex', not {centres!r}")
    gather_balls(edges, source, target, radius, centres, list(edges.widths()))
    edges.job.compute(_keep_balls, name, source)
    engine(edges.job).changed(name, "replaced by balls")
    return edges.job.table(name)


@primitive("exponentiate")
def gather_balls(
    edges: Table,
    source: str,
    target: str,
    radius: int,
    centres: Table | str | None,
    columns: list[str],
    row_words: int = 0,
    advise: bool = True,
) -> BallBudget:
    """Leave the balls in the inboxes, with each of these columns as `@column`, and return their sizes.

    `row_words` is what the caller will need for each row, which counts only toward the budget that an error names.
    Without `advise`, the error has the words of the step that failed, and the driver collects nothing.

    `centres` may name a column whose last bit says that the edge's source is one. The balls' rows then do without
    `centre` and `hop`, and keep that bit only where the hop is 1.
    """
    job = edges.job
    widths = edges.widths()
    mark = centres if isinstance(centres, str) else ""
    width_of(edges, source, target)
    if isinstance(centres, Table):
        width_of(centres, "vertex")
    if radius < 1 or set(widths) & set(_RESERVED):
        raise InputError(f"a radius is at least 1, and the edges may not have a column named any of {_RESERVED}")
    with job.stage("exponentiate"):
        brought = sum(widths[column] for column in columns)
        growth = _Growth(job, sum(widths.values()), brought, brought + (0 if mark else 2), fullest(job))
        try:
            growth.list_edges(edges, source, target, centres)
            rows, largest = growth.grow(radius)
        except _NoRoom as full:
            with job.stage("fit"):
                fits = growth.largest_radius(radius, full.radius)
            job.compute(_clear, _OUT)
            error = BallTooLarge(
                f"round {job.rounds} ({engine(job).label()}): balls of radius {radius} do not fit machines of "
                f"{job.words:,} words; " + (f"radius {fits} would fit" if fits else "not even radius 1 fits"),
                words=full.words,
                budget=job.words,
            )
            error.radius = fits
            if advise:
                sizes = _sizes_of_refused(edges, (source, target), centres, radius, growth.first_edges)
                add_remedies(error, *growth.budget(sizes, row_words).remedies(job.words, full.words))
            raise error from None
        growth.fetch(rows, largest, _OUT, growth.edges, *(f"@{column}" for column in columns))
        job.table(_OUT).drop()
        exchange(job, "deliver", _send_home, mark)
    return growth.budget(BallSizes(rows, largest, 0), row_words)


def _sizes_of_refused(
    edges: Table, ends: tuple[str, str], centres: Table | str | None, radius: int, most_on_a_machine: int
) -> BallSizes:
    count = most_on_a_machine * edges.job.machines
    if count > MOST_EDGES:
        return BallSizes(count**2, count, count**3)
    return measure_balls(edges, ends, centres, radius, doubles=radius > _MOST_UNDOUBLED)


@dataclass
class _Growth:
    """The driver's estimate of the fullest machine while the balls grow."""

    job: Job
    width: int  # of an edge
    brought: int  # of those words, to its balls
    delivered: int  # words of a row at home
    others: int  # words of all other tables
    edges: int = 0  # rows of `~out`
    first_edges: int = 0  # the most edges, or centres, that a machine had at first
    all_edges: int = 0  # on all machines
    degree: int = 0  # the most edges out of one vertex
    rows: int = 0  # of `~ball`
    radius: int = 1  # the least that needs the step at hand

    def require(self, words: int, carried: int = 4) -> None:
        """Raise unless there is room for these many words, and for a sort and a scan of rows of that width."""
        needed = self.others + self.edges * (self.width + 3) + words + max(LEAST_SCRATCH, 2 * carried + 1)
        if needed > self.job.words:
            raise _NoRoom(needed, self.radius)

    def budget(self, sizes: BallSizes, row_words: int) -> BallBudget:
        edge_words = self.first_edges * (self.width + self.brought + 15) + 2 * self.brought
        return BallBudget(
            sizes, self.job.machines, self.others, edge_words, self.brought + 6, max(row_words, self.delivered)
        )

    def list_edges(self, edges: Table, source: str, target: str, centres: Table | str | None) -> None:
        job = self.job
        out = self.job.table(_OUT)
        tables = edges.name, centres.name if isinstance(centres, Table) else edges.name
        count, self.edges, listed = total(job, _count_rows, *tables, op=_sum_and_maxima, width=3)
        self.first_edges = max(self.edges, listed)
        self.require(3 * (self.edges + self.first_edges))
        job.compute(_copy_edges, edges.name)
        with job.stage("sort"):
            sort_in_levels(out, (f"@{source}",), count)
        if isinstance(centres, str):
            job.compute(_read_marks, f"@{centres}")
        elif centres is not None:
            find(out, f"@{source}", centres, "vertex", self.edges + listed, {})
        self.all_edges, self.degree = measure(out, f"@{source}")
        self.edges = -(-self.all_edges // job.machines)
        job.compute(_name_sources, f"@{source}")
        find(out, f"@{target}", out, f"@{source}", 2 * self.edges, {"vertex": "centre"})
        out.drop("found")

    def largest_radius(self, fails: int, likely_to_fail: int) -> int:
        fits = 0
        while fails - fits > 1:
            self.job.compute(_clear)
            radius = likely_to_fail if fits < likely_to_fail < fails else (fits + fails) // 2
            try:
                self.grow(radius)
                fits = radius
            except _NoRoom:
                fails = radius
        return fits

    def grow(self, radius: int) -> tuple[int, int]:
        """Plan the last join, which fetches the balls' edges. Returns all its rows, and those of the largest ball."""
        steps = [1] if radius > 1 else []
        while (reached := sum(steps)) < radius - 1:
            steps.append(min(reached, radius - 1 - reached))
        if len(steps) >= _LEAST_STEPS_AT_HOME:
            with suppress(_NoRoom):
                return self.grow_at_home(steps)
            self.job.compute(_clear)
        try:
            return self.grow_by(steps)
        except _NoRoom as full:
            if not _LEAST_DOUBLED <= radius <= _MOST_UNDOUBLED:
                raise
            doubling = full
        self.job.compute(_clear)
        try:
            planned = self.grow_by([1] * (radius - 1))
        except _NoRoom as full:
            raise _NoRoom(min(full.words, doubling.words), max(full.radius, doubling.radius)) from None
        self.job.note(f"doubling would take {doubling.words:,} words, so the balls grew a hop at a time")
        return planned

    def grow_at_home(self, steps: list[int]) -> tuple[int, int]:
        """Like `grow`, with no sort for each step. Every vertex's ball must then fit its home, with room to spare."""
        job = self.job
        self.require(6 * self.edges)
        job.compute(_first_balls, True, False)
        free = job.words - self.others - self.edges * (self.width + 3) - 2 * LEAST_SCRATCH
        doubling = Doubling(job, free, self.all_edges, self.degree)
        if not doubling.run(steps[1:]):
            raise _NoRoom(job.words, self.radius)
        self.rows = doubling.rows
        return self.plan_last_join(sum(steps) + 1)

    def grow_by(self, steps: list[int]) -> tuple[int, int]:
        """Like `grow`, with joins of the given numbers of hops. The rows are spread evenly over the machines."""
        job = self.job
        balls = self.job.table(BALLS)
        radius = sum(steps) + 1
        last_doubling = max((i for i, step in enumerate(steps) if step > 1), default=0)
        self.rows = (1 + (radius > 1)) * self.edges
        self.radius = min(radius, 2)
        self.require(3 * self.rows)
        job.compute(_first_balls, radius > 1, not last_doubling)
        if radius == 2:
            self.rows = -(-distinct(balls, "centre", "vertex", then="hop") // job.machines)
        for i in range(1, len(steps)):
            self.radius = sum(steps[: i + 1]) + 1
            if i >= _LEAST_STEPS_AT_HOME and not total(job, _count_rim, sum(steps[:i])):
                job.compute(_drop_other_balls)
                break
            self.extend(sum(steps[:i]), steps[i], i == last_doubling)
        return self.plan_last_join(radius)

    def plan_last_join(self, radius: int) -> tuple[int, int]:
        """Plan the last join, which adds one more hop, since it fetches the edges out of the balls' vertices."""
        job = self.job
        balls = self.job.table(BALLS)
        self.require(5 * self.rows)
        job.compute(_ask_for_edges)
        rows, largest, load = self.plan_join(0, self.edges, self.brought)
        spare = job.words - self.others - _LAST_BROADCAST
        if largest * self.delivered <= spare < load * self.delivered:  # the bound may be loose, so count
            self.require(6 * self.rows)
            load = measure(balls, "home", "range")[1]
            job.table("~scan").drop()
        if load * self.delivered > spare:
            raise _NoRoom(job.words - spare + load * self.delivered, radius)
        return rows, largest

    def extend(self, reached: int, step: int, only_centres: bool) -> None:
        """Join each ball's rim to the rim's edges, or for a longer step to its balls."""
        job = self.job
        balls = self.job.table(BALLS)
        offered = self.job.table(_OFFERED)
        offers = self.rows * (step > 1)
        self.require(max(10 * self.rows + 3 * offers, 14 * offers))
        if step > 1:
            job.compute(_offer_balls, step, only_centres)
            measure(offered, "centre")
            job.compute(_number_offers)
            find(balls, "vertex", offered, "centre", 2 * self.rows, {"range": "range"})
            offered.drop("centre", "range")
        job.compute(_ask_at_rim, reached)
        rows, largest, load = self.plan_join(3 * offers, offers or self.edges, 1 + (step > 1))
        source = (_OFFERED, offers, "vertex", "further") if step > 1 else (_OUT, self.edges, "vertex")
        self.fetch(rows, largest, *source)
        job.compute(_take_fetched)
        if self.others + self.edges * (self.width + 3) + _WHILE_WHOLE * load + 2 * LEAST_SCRATCH <= job.words:
            exchange(job, "deliver", _send_home)
            job.compute(_keep_nearest)
            self.rows = load
        else:
            balls.drop("home")
            self.rows = -(-distinct(balls, "centre", "vertex", then="hop") // job.machines)

    def plan_join(self, held: int, offers: int, brought: int) -> tuple[int, int, int]:
        """Return the rows that the join makes, those of the largest ball, and a bound on those that one machine
        receives.
        """
        rows, largest = measure(self.job.table(BALLS), "centre", "range")
        chunk = -(-rows // self.job.machines)
        self.require(held + 4 * chunk + (chunk + offers) * (brought + 2), carried=brought + 2)
        self.job.compute(_place, rows)
        return rows, largest, min(chunk + largest, max(3 * chunk, largest))  # a ball of two chunks is alone

    def fetch(self, rows: int, largest: int, source: str, offers: int, *columns: str) -> None:
        balls = self.job.table(BALLS)
        expand(balls, rows, largest)
        most = -(-rows // self.job.machines) + offers
        find(balls, "at", self.job.table(source), "at", most, {column: column for column in columns})


def _clear(block: Block, *more: str) -> None:
    block.drop(BALLS, RIM, _OFFERED, "~scan", *more)


def _count_rows(block: Block, edges: str, centres: str) -> np.ndarray:
    return np.column_stack([row_counts(block, table) for table in (edges, edges, centres)])


def _sum_and_maxima(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.column_stack([a[:, 0] + b[:, 0], np.maximum(a[:, 1:], b[:, 1:])])


def _copy_edges(block: Block, table: str) -> None:
    edges = once(block, table)
    block[_OUT] = Rows(edges.offsets, {f"@{name}": column.copy() for name, column in edges.items()})


def _read_marks(block: Block, column: str) -> None:
    block[_OUT]["found"] = block[_OUT][column] & 1 != 0


def _name_sources(block: Block, source: str) -> None:
    out = block[_OUT]
    out["at"], first, degree = extents(block, _OUT, source)
    out["centre"] = first << 32 | degree | (NO_CENTRE * ~out.pop("found") if "found" in out else 0)


def _first_balls(block: Block, one_hop: bool, only_centres: bool) -> None:
    out = block[_OUT]
    wanted = out["centre"] & (NO_CENTRE * only_centres) == 0
    own = wanted & (out["at"] == out["centre"] >> 32)
    near = wanted & (out["vertex"] != 0) & one_hop
    edge, hop = np.nonzero(np.column_stack([own, near]))
    vertex = np.where(hop, out["vertex"][edge], out["centre"][edge])
    columns = {"centre": out["centre"][edge], "vertex": vertex, "hop": hop.astype(np.int32)}
    block[BALLS] = nearest(Rows(out.offsets_among(edge), columns))


def _count_rim(block: Block, reached: int) -> np.ndarray:
    return block[BALLS].sums(block[BALLS]["hop"] == reached)


def _drop_other_balls(block: Block) -> None:
    balls = block[BALLS]
    block[BALLS] = balls.select(balls["centre"] & NO_CENTRE == 0, *balls)


def _offer_balls(block: Block, step: int, only_centres: bool) -> None:
    balls = block[BALLS]
    offered = block[_OFFERED] = balls.select((balls["hop"] > 0) & (balls["hop"] <= step), *balls)
    offered["further"] = offered.pop("hop") - np.int32(1)
    block[BALLS] = balls.select(balls["centre"] & (NO_CENTRE * only_centres) == 0, *balls)


def _number_offers(block: Block) -> None:
    block[_OFFERED]["at"], first, size = extents(block, _OFFERED, "centre")
    block[_OFFERED]["range"] = first << 32 | size


def _ask_at_rim(block: Block, reached: int) -> None:
    """Turn the rows into requests.

    Each row is kept as a range of length one, whose negative `at` encodes its vertex. A row on the ball's boundary
    gains a second request.
    """
    balls = block[BALLS]
    wanted = balls["range"] if "range" in balls else balls["vertex"] & ~NO_CENTRE
    row, asks = np.nonzero(np.column_stack([np.ones(len(balls), bool), (balls["hop"] == reached) & (wanted != 0)]))
    columns = {"centre": balls["centre"][row], "hop": balls["hop"][row] + asks.astype(np.int32)}
    columns["at"] = np.where(asks, wanted[row] >> 32, ~balls["vertex"][row])
    block[BALLS] = Rows(balls.offsets_among(row), columns | {"range": np.where(asks, wanted[row] & LOW, 1)})


def _ask_for_edges(block: Block) -> None:
    balls = block[BALLS]
    balls["hop"] = balls["hop"] + np.int32(1)
    vertex = balls.pop("vertex")
    balls["at"] = vertex >> 32
    balls["range"] = vertex & (NO_CENTRE - 1)


def _place(block: Block, rows: int) -> None:
    start, first, size = extents(block, BALLS, "centre", "range")
    block[BALLS]["range"] |= start << 32
    block[BALLS]["home"] = chunk_of(first + size // 2, rows, block.machines)


def _take_fetched(block: Block) -> None:
    balls = block[BALLS]
    balls["vertex"] = np.where(balls.pop("found"), balls["vertex"], ~balls.pop("at"))
    if "further" in balls:
        balls["hop"] += balls.pop("further")
    block[BALLS] = balls.select(balls["vertex"] != 0, *balls)
    block.drop(_OFFERED)


def _send_home(block: Block, mark: str = "") -> Outbox:
    balls = block[BALLS]
    balls.drop("at", "found")
    if mark:
        balls[f"@{mark}"] &= np.where(balls.pop("hop") == 1, -1, -2)
        balls.drop("centre")
    return move(block, BALLS, balls.pop("home"))


def _keep_nearest(block: Block) -> None:
    block[BALLS] = nearest(block.receive())


def _keep_balls(block: Block, name: str, source: str) -> None:
    rows = block.receive()
    starts = run_starts(rows.offsets, rows["centre"][:, None])
    own = rows["hop"] == 1
    ball = offsets_of(starts)[1:] - 1
    centres = np.empty(starts.sum(), np.int64)
    centres[ball[own]] = rows[f"@{source}"][own]
    rows["centre"] = centres[ball]
    block[name] = Rows(rows.offsets, {column.removeprefix("@"): values for column, values in rows.items()})
