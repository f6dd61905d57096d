"""Balls as a graph of their own, on which everything but `total` takes no round.

Each machine holds the union of its centres' balls, with copies of the vertices. Those at the rim lack edges, so
their sums go wrong, and the error travels a hop with each further sum. A centre is right for `radius` of them.

    ~reads     reader, read, ends, and the columns brought    of two sides, right vertex v is 2v, and left u is 2u + 1
    ball.*     the tables of `store.py`, with `END.slot` for both ends

`ends` is the edge's first end << 33 | its second << 2 | 2 if the second reads | 1 if the reader is a centre.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from mpcsim.errors import BallTooLarge, InputError
from mpcsim.graph import kernels
from mpcsim.graph.edges import Edges
from mpcsim.graph.evaluate import side_of
from mpcsim.graph.expression import Expression, RowFunction, Tree
from mpcsim.graph.sides import Side
from mpcsim.graph.store import Part, Store
from mpcsim.primitives.aggregate import total
from mpcsim.primitives.balance import balance
from mpcsim.primitives.ball_budget import add_remedies
from mpcsim.primitives.exponentiate import gather_balls
from mpcsim.primitives.groups import Groups
from mpcsim.primitives.order import key_matrix, number_keys
from mpcsim.primitives.search import from_words, search, to_words
from mpcsim.runtime.block import Block, Rows, stacked
from mpcsim.runtime.capture import DriversOwn
from mpcsim.runtime.job import fullest

_READS, _CENTRE, _EDGES = "~reads", "~centre", "ball.edges"
_ISOLATED = "~isolated"
_ROOMY = 16  # machines that could hold so many times more need no even start
_END = 2**31 - 1
_WORDS_UNITED = 6  # at most, of a row beside its columns: two slots, and two vertices with an id and `centre`


class Balls(DriversOwn):
    """The result of `g.balls`. It has `edges` and the graph's sides, and the centres' side has the column `centre`."""

    left: Side
    right: Side
    vertices: Side

    def __init__(
        self,
        store: Store,
        side: Part,
        radius: int,
        columns: Sequence[str],
        reads: Mapping[str, RowFunction],
        where: RowFunction,
        room: int,
        isolated: bool,
        advise: bool,
    ) -> None:
        _check_request(store, columns, reads)
        self._outer = store
        self._side = side
        job = store.job
        self._plan: Groups | None = None
        with store.working("balls"):
            centre = store.expressions(side, where)[0].tree
            filters = dict(zip(reads, store.expressions(store.edges, *reads.values()), strict=True))
            if isolated:
                _list_isolated_centres(store, side, columns, filters, centre)
            _gather(store, side, radius, _edge_payload(store, columns), filters, centre, room, advise)
            if isolated:
                own_ends = [end for end, part in store.ends.items() if part is side]
                job.compute(_add_isolated_centres, (side.table.name, *own_ends))

        def copied(part: Part, key: Tree) -> Part:
            dtypes = {name: dtype for name, dtype in part.columns.items() if name in columns}
            return Part(job.table(f"ball.{part.table.name}"), None, key, dtypes)

        sides = {part.table.name: copied(part, part.key) for part in store.sides}
        ends = {end: sides[part.table.name] for end, part in store.ends.items()}
        self._store = Store(job, copied(store.edges, store.edges.key), ends, store.draws, readers=tuple(reads))
        self._store.radius = radius
        self._copies = sides[side.table.name]
        self._copies.columns["centre"] = np.dtype(bool)
        self.edges = Edges(self._store, self._store.edges)
        vars(self).update({name: Side(self._store, part) for name, part in sides.items()})
        store.has_balls = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self.close()

    def push(self, *names: str) -> None:
        """Copy these columns of the centres to their vertices in the graph. Other vertices keep theirs, or get 0."""
        self._push(names, closing=False)

    def _require_right_at_centres(self, *names: str) -> None:
        for name in names:
            self._store.require_within_radius(self._copies, [name], repr(name))

    def _push(self, names: Sequence[str], closing: bool) -> None:
        self._require_right_at_centres(*names)
        values = self._store.expressions(self._copies, *names)
        trees = {"id": self._copies.key} | {f"@{name}": value.tree for name, value in zip(names, values, strict=True)}
        with self._store.working("push"):
            offered = self._store.listed(self._copies, "~offered", "centre", trees)
            if closing:
                self.close()
            _copy(offered, "id", self._side, names, "@")
            offered.drop()
            self._outer.wrote(self._side, {name: value.dtype for name, value in zip(names, values, strict=True)})

    def pull(self, *names: str) -> None:
        """Copy these columns of the centres' side from the graph to all its copies."""
        self._store.require_open()
        values = self._outer.expressions(self._side, *names)
        with self._store.working("pull"):
            _copy(self._side.table, self._side.key, self._copies, names, "")
            self._store.wrote(self._copies, {name: value.dtype for name, value in zip(names, values, strict=True)})
        self._copies.reach |= {name: {} for name in names}

    def share(self, name: str) -> None:
        """Copy a column from each centre to its copies on other machines; after the first time, in a few rounds."""
        (value,) = self._store.expressions(self._copies, name)
        job = self._store.job
        table = self._copies.table
        self._require_right_at_centres(name)
        self._copies.reach[name] = {}
        with self._store.working("share"):
            self._plan = self._plan or Groups(table, self._copies.key, name="ball.copied")
            job.compute(_offer_own, (table.name, name))
            self._plan.reduce("~", _centres_own, "~", 2)
            self._plan.spread("~")
            job.compute(_take_shared, (table.name, name))
            self._store.wrote(self._copies, {name: value.dtype})

    def close(self, *pushed: str) -> None:
        """Free the balls. Pushing columns as they close takes less room than before."""
        if pushed:
            self._push(pushed, closing=True)
        elif not self._store.closed:
            self._store.closed = True
            self._outer.has_balls = False
            if self._plan:
                self._plan.drop()
            for part in (self._store.edges, *self._store.sides):
                part.table.drop()


def _list_isolated_centres(
    store: Store, side: Part, columns: Sequence[str], filters: dict[str, Expression], centre: Tree
) -> None:
    """Write a table of the centres that read no edge. The ball of such a centre is the vertex alone."""
    job = store.job
    name = side.table.name
    is_isolated: Tree = (np.logical_and, centre, True)
    counts = {end: f"~reads_as_{end}" for end in filters if store.ends[end] is side}
    for end, count in counts.items():
        store.send([filters[end].tree])
        job.compute(kernels.fold, (store.edges.table.name, end, "sum"), filters[end].tree, 1)
        store.combine(side, "sum", 1)
        job.compute(kernels.unstack, (name, count))
        is_isolated = (np.logical_and, is_isolated, (np.equal, count, 0))
    trees = {name: side.key} | {column: column for column in columns if column in side.columns}
    store.listed(side, _ISOLATED, is_isolated, trees, once=True)
    if counts:
        side.table.drop(*counts.values())


def _add_isolated_centres(block: Block, names: tuple[str, ...]) -> None:
    """Append the isolated centres to their machine's vertices. `names` are the side, and the ends that lie on it."""
    side, *ends = names
    isolated = block.tables.pop(_ISOLATED)
    isolated["centre"] = np.ones(len(isolated), bool)
    edges = block[_EDGES]
    for end in ends:
        edges[f"{end}.slot"] += isolated.offsets[edges.owners()].astype(edges[f"{end}.slot"].dtype)
    block[f"ball.{side}"] = stacked(block[f"ball.{side}"], isolated)


def _gather(
    store: Store,
    side: Part,
    radius: int,
    brought: dict[str, Tree],
    reads: dict[str, Expression],
    centre: Tree,
    room: int,
    advise: bool,
) -> None:
    job = store.job
    two_sided = len(store.sides) == 2

    def number(end: str, vertex: Any) -> Any:
        return 2 * vertex.id + (end == "left") if two_sided else vertex.id

    functions = [lambda e, end=end: number(end, e[end]) for end in store.ends]
    first, second = store.expressions(store.edges, *functions)
    chosen = list(reads.values())
    numbers = dict(zip(store.ends, ((first.tree, second.tree), (second.tree, first.tree)), strict=True))
    if varies := isinstance(centre, str | tuple):
        job.compute(kernels.assign, (side.table.name, _CENTRE), centre)
    centres = {end: of is side and (f"{end}.{_CENTRE}" if varies else bool(centre)) for end, of in store.ends.items()}
    store.send([first.tree, second.tree, *brought.values(), *centres.values(), *(each.tree for each in chosen)])
    for count, (end, each) in enumerate(zip(reads, chosen, strict=True)):
        columns = {"reader": numbers[end][0], "read": numbers[end][1], "ends": centres[end], **brought}
        store.listed(store.edges, "~more" if count else _READS, each.tree, columns)
    store.forget(side, _CENTRE)
    side.table.drop(_CENTRE)
    job.compute(_stack_reads, next(iter(reads)) != next(iter(store.ends)), two_sided)
    if _ROOMY * fullest(job) > job.words:
        balance(job.table(_READS))
    others = fullest(job)
    row_words = len(brought) + _WORDS_UNITED + 2 * room
    try:
        budget = gather_balls(
            job.table(_READS), "reader", "read", radius, "ends", ["ends", *brought], row_words, advise
        )
    except BallTooLarge:
        job.compute(_free)
        raise
    rows = -(-budget.sizes.rows // job.machines) + budget.sizes.largest
    if others + rows * row_words <= job.words:
        return job.compute(_unite, side.table.name, two_sided)
    words = total(job, _unite_what_fits, side.table.name, two_sided, room, op="max")
    if words > job.words:
        job.compute(_free)
        error = BallTooLarge(
            f"round {job.rounds}: balls of radius {radius} would put {words:,} words on a machine, with their vertices "
            f"and `room`, over the budget of {job.words:,}; take a smaller radius",
            words=words,
            budget=job.words,
        )
        error.radius = radius // 2
        add_remedies(error, *budget.remedies(job.words, words))
        raise error


def _unite_what_fits(block: Block, centres: str, two_sided: bool, room: int) -> np.ndarray:
    """Build the balls, and return the words that each machine needs. A machine that lacks them keeps nothing."""
    _unite(block, centres, two_sided)
    tables = [name for name in block.tables if name.startswith("ball.")]
    words = block.stored() + room * sum(block[name].counts for name in tables if name != _EDGES)
    for name in tables:
        block[name] = block[name].select((words <= block.words)[block[name].owners()], *block[name])
    return words


def _free(block: Block) -> None:
    block.drop(_READS, _ISOLATED, *(name for name in list(block.tables) if name.startswith("ball.")))


def _stack_reads(block: Block, second_first: bool, two_sided: bool) -> None:
    lists = [block.tables.pop(name) for name in (_READS, "~more") if name in block]
    for rows, turned in zip(lists, (second_first, not second_first), strict=False):
        first, second = (rows[name].astype(np.int64) >> two_sided for name in ("reader", "read")[:: 1 - 2 * turned])
        rows["ends"] = first << 33 | second << 2 | 2 * turned | rows["ends"].astype(bool)
    block[_READS] = stacked(*lists) if len(lists) > 1 else lists[0]


def _check_request(store: Store, columns: Sequence[str], reads: Mapping[str, RowFunction]) -> None:
    if unknown := [end for end in reads if end not in store.ends]:
        raise InputError(f"`reads` is keyed by an edge's ends, {' and '.join(store.ends)}; not {unknown[0]!r}")
    known = sorted({name for part in (store.edges, *store.sides) for name in part.columns})
    if unknown := [name for name in columns if name not in known]:
        raise InputError(f"the graph has no column {unknown[0]!r}; it has {', '.join(known)}")
    if store.has_balls:
        raise InputError("the graph has balls already; close them first")


def _edge_payload(store: Store, columns: Sequence[str]) -> dict[str, Tree]:
    """Name the values that travel with each edge: its own chosen columns, and those of its two ends."""
    names = [name for name in columns if name in store.edges.columns]
    names += [f"{end}.{name}" for end, side in store.ends.items() for name in columns if name in side.columns]
    if store.edges.parallel:
        names.append("~place")
    return {f"@{name}": name for name in names}


def _mark_centres(vertices: Rows, side: str, rows: Rows, ends: tuple[str, str], packed: np.ndarray) -> None:
    """Mark the vertices whose ball this machine holds. Bit 0 of `packed` marks an edge of one, and bit 1 its end."""
    marked = np.flatnonzero(packed & 1)
    readers = np.where(packed[marked] & 2, rows[ends[1]][marked], rows[ends[0]][marked])
    here = rows.owners()[marked].astype(np.int64) << 32 | readers
    vertices["centre"] = np.isin(vertices.owners().astype(np.int64) << 32 | vertices[side], here)


def _distinct_edges(rows: Rows, ends: tuple[str, str]) -> tuple[Rows, np.ndarray]:
    """Return each machine's edges without repeats, and the row of `rows` that each was taken from."""
    offsets, first, _ = number_keys(rows.offsets, key_matrix(rows, ["@~place"] if "@~place" in rows else ends))
    own_columns = {name[1:]: column[first] for name, column in rows.items() if name[0] == "@" and "." not in name}
    return Rows(offsets, own_columns), first


def _unite(block: Block, centres: str, two_sided: bool) -> None:
    block.drop(_READS)
    inbox = block.receive()
    ends = ("left", "right") if two_sided else ("source", "target")
    rows = Rows(inbox.offsets, {n[1:]: c for n, c in inbox.items() if n != "@ends"})
    packed = inbox["@ends"]
    rows[ends[0]] = packed >> 33 & _END
    rows[ends[1]] = packed >> 2 & _END
    edges, first = _distinct_edges(rows, ends)
    block[_EDGES] = edges
    offsets = edges.offsets
    for side in dict.fromkeys(side_of("edges", end) for end in ends):
        own = [end for end in ends if side_of("edges", end) == side]
        parts = [Rows(offsets, {side: rows[end][first], **_columns_at(rows, end, first)}) for end in own]
        both = parts[0] if len(parts) == 1 else stacked(*parts)
        cuts, example, number = number_keys(both.offsets, both[side][:, None])
        vertices = block[f"ball.{side}"] = Rows(cuts, {name: column[example] for name, column in both.items()})
        for count, end in enumerate(own):
            edges[f"{end}.slot"] = number[
                len(own) * offsets[edges.owners()] + count * edges.counts[edges.owners()] + edges.places()
            ]
        if side == centres:
            _mark_centres(vertices, side, rows, ends, packed)


def _columns_at(rows: Rows, end: str, chosen: np.ndarray) -> dict[str, np.ndarray]:
    return {name.partition(".")[2]: column[chosen] for name, column in rows.items() if name.startswith(f"@{end}.")}


def _copy(source: Any, key: str, side: Part, names: Sequence[str], prefix: str) -> None:
    job = source.job
    job.compute(kernels.list_rows, (side.table.name, "~asked", "~id"), True, side.key)
    search(job.table("~asked"), "~id", source, key, exact=True, **{f"@{name}": prefix + name for name in names})
    job.compute(_take_found, (side.table.name, *names))


def _take_found(block: Block, names: tuple[str, ...]) -> None:
    rows = block[names[0]]
    asked = block.tables.pop("~asked")
    for name in names[1:]:
        new = asked[f"@{name}"]
        rows[name] = np.where(asked["found"], new, rows[name].astype(new.dtype)) if name in rows else new


def _offer_own(block: Block, names: tuple[str, str]) -> None:
    rows = block[names[0]]
    rows["~"] = to_words(rows, ("centre", names[1]))


def _centres_own(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(a[:, :1] != 0, a, b)


def _take_shared(block: Block, names: tuple[str, str]) -> None:
    rows = block[names[0]]
    found, values = from_words(rows.pop("~"), rows, ("centre", names[1]))
    rows[names[1]] = np.where(found, values, rows[names[1]])
