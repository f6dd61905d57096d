"""How `lookup` and `share` travel.

Vertices lie unevenly, beside the copies of their edges. So each first goes to its *home*, the machine that its id
names, and takes the pointers' route from there. Where no route is safe, a sort does the work.

Both leave their results in the columns `~name`.
"""

from collections.abc import Mapping

import numpy as np

from mpcsim.graph import kernels
from mpcsim.graph.evaluate import Evaluator
from mpcsim.graph.expression import Expression, Tree, apply
from mpcsim.graph.rows import INTEGER, typed
from mpcsim.graph.store import Part, Store
from mpcsim.primitives import pointers
from mpcsim.primitives.aggregate import keep_column, total
from mpcsim.primitives.combine import first_of
from mpcsim.primitives.groups import Groups
from mpcsim.primitives.order import key_matrix
from mpcsim.primitives.pointers import ASKERS, HOMES, STRAY, Route
from mpcsim.primitives.search import search
from mpcsim.runtime.block import Block, Rows, owned
from mpcsim.runtime.job import exchange, fullest
from mpcsim.runtime.post import Outbox

Values = Mapping[str, Expression]


def look_up(store: Store, side: Part, source: Part, pointer: Expression, values: Values, may_stray: bool) -> int:
    """Fetch the values from the vertex of `source` that each pointer names, and flag in `~~name` if it names one.

    Unless they `may_stray`, returns how many pointers name none.
    """
    job = store.job
    pointer = pointer if pointer.dtype == INTEGER else pointer.astype(int)
    route = _route(store, side, source, len(values), len(values), dense=True)
    if route is None and len(values) > 1:
        first, second = _halves(values)
        strays = look_up(store, side, source, pointer, first, may_stray)
        return strays or look_up(store, side, source, pointer, second, may_stray)
    if route is None:
        strays = 0 if may_stray else _count_strays(store, side, source, pointer)
        if not strays:
            _search(store, side, source, pointer, *next(iter(values.items())))
        return strays
    names = [f"@{name}" for name in values]
    trees = dict(zip(names, (value.tree for value in values.values()), strict=True))
    found = _is_id(pointer, source)
    key = apply(np.where, found, pointer, 0 if may_stray else STRAY).tree
    if source is side:
        _go_home(store, side, {"key": key, **trees})
        job.compute(_leave_values)
    else:
        _go_home(store, source, trees)
        job.compute(_leave_values)
        _go_home(store, side, {"key": key})
    if not pointers.follow(job, route):
        job.table(ASKERS).drop()
        return _count_strays(store, side, source, pointer)
    _come_back(store, side, values)
    if may_stray:
        job.compute(kernels.assign, (side.table.name, *(f"~~{name}" for name in values)), *[found.tree] * len(values))
    return 0


def share(store: Store, side: Part, key: Expression, values: Values, op: str) -> None:
    """Combine the values of all vertices that have the same key.

    Keys are first tried as ids, which need half the words.
    """
    trees = {f"@{name}": value.tree for name, value in values.items()}
    for dense in (True, False) if key.dtype.kind in "bi" else (False,):
        route = _route(store, side, side, len(values) + (1 if dense else 2), len(values), dense)
        if route is None:
            continue
        own = apply(np.where, _is_id(key.astype(int), side), key.astype(int), STRAY) if dense else key
        _go_home(store, side, {"key": own.tree, **trees})
        if pointers.combine(store.job, route, op):
            return _come_back(store, side, values)
        store.job.table(ASKERS).drop()
    listed = store.listed(side, "~listed", True, {"key": key.tree, **trees})
    store.job.compute(kernels.count_once, (side.table.name, listed.name, op))
    groups = Groups(listed, "key", name="~group")
    for name in trees:
        groups.reduce(name, op, name, 1)
        groups.spread(name)
    groups.drop()
    store.job.compute(kernels.take_listed, (side.table.name, listed.name))


def _is_id(pointer: Expression, side: Part) -> Expression:
    return apply(np.logical_and, apply(np.greater_equal, pointer, 0), apply(np.less, pointer, side.count))


def _count_strays(store: Store, side: Part, source: Part, pointer: Expression) -> int:
    stray = apply(np.invert, _is_id(pointer, source))
    found = total(store.job, kernels.measure, side.table.name, typed(stray, INTEGER))
    return found[0] if found else 0


def _search(store: Store, side: Part, source: Part, pointer: Expression, name: str, value: Expression) -> None:
    asked = store.listed(side, "~asked", True, {"key": pointer.tree})
    search(asked, "key", source.table, source.key, exact=True, value=value.tree)
    store.job.compute(_take_answers, (side.table.name, f"~{name}"))


def _halves(values: Values) -> tuple[Values, Values]:
    items = list(values.items())
    return dict(items[: len(items) // 2]), dict(items[len(items) // 2 :])


def _per_home(store: Store, side: Part) -> int:
    return -(-(side.count or 0) // store.job.machines)


def _route(store: Store, side: Part, source: Part, width: int, values: int, dense: bool) -> Route | None:
    if not side.count or not source.count:
        return None
    job = store.job
    per_asker = _per_home(store, side)
    per_home = _per_home(store, source)
    machines = max(-(-side.count // per_asker), -(-source.count // per_home))
    free = job.words - fullest(job) - 2 * per_asker - values * max(per_asker, per_home) - 1
    if free < 0:
        return None
    return pointers.plan(job, per_asker, per_home if dense else 0, machines, width, free, store.next_seed() >> 1)


def _go_home(store: Store, side: Part, trees: Mapping[str, Tree]) -> None:
    names = side.table.name, *trees
    exchange(store.job, "home", _send_home, names, _per_home(store, side), side.key, *trees.values())
    store.job.compute(_settle_in)


def _come_back(store: Store, side: Part, values: Values) -> None:
    assert side.route is not None
    dtypes = tuple(value.dtype.str for value in values.values())
    exchange(store.job, "back", _send_back, tuple(f"@{name}" for name in values), dtypes)
    store.job.compute(keep_column, side.table.name, kernels.TEMPORARY)
    side.route.merge_column(kernels.TEMPORARY, first_of, len(values))
    store.job.compute(kernels.unpack, (side.table.name, *(f"~{name}" for name in values)), dtypes)


def _send_home(block: Block, names: tuple[str, ...], per_home: int, own_id: Tree, *trees: Tree) -> Outbox:
    """Send each vertex's values to its home, the machine that its id names.

    Vertices are stored in order of id, so they arrive in that order, and their results return in it.
    """
    side = block[names[0]]
    rows = np.flatnonzero(owned(block, names[0]))
    evaluate = Evaluator(block, names[0])
    columns = {name: evaluate(tree, rows) for name, tree in zip(names[1:], trees, strict=True)}
    if "key" in columns:
        columns["from"] = side.owners()[rows] + block.first
    return Outbox(side.offsets_among(rows), evaluate(own_id, rows) // per_home, columns)


def _settle_in(block: Block) -> None:
    askers = block[ASKERS] = block.receive()
    if "key" in askers:
        askers["key"] = key_matrix(askers, ["key"])[:, 0].astype(np.int64)


def _leave_values(block: Block) -> None:
    askers = block[ASKERS]
    block[HOMES] = Rows(askers.offsets, {name: askers.pop(name) for name in list(askers) if name.startswith("@")})


def _send_back(block: Block, names: tuple[str, ...], dtypes: tuple[str, ...]) -> Outbox:
    askers = block.tables.pop(ASKERS)
    return Outbox(askers.offsets, askers["from"], {"value": kernels.packed(askers, names, dtypes)})


def _take_answers(block: Block, names: tuple[str, str]) -> None:
    rows = block[names[0]]
    asked = block.tables.pop("~asked")
    rows[names[1]] = asked["value"]
    rows[f"~{names[1]}"] = asked["found"]
