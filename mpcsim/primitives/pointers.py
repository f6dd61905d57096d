"""Follow pointers, and combine values by key, with no sort: requests for one key merge on their way to its home.

The askers lie evenly on the first machines. Those are cut into groups, the groups are joined into larger ones, and so
on. At each level a request goes to the *stop* that a seeded hash of its key names within its group, so a stop hears a
key at most once from each *child*, the groups that its own was joined from. The last stop is the key's home. It is
a combining network: a butterfly of high degree.

A stop keeps a word for each key: the key and a mask of the children that asked. Replies retrace the way in an order
that both ends can work out, and carry no key.

    ~askers     key, and the values to combine; after the trip, the replies
    ~homes      the values that pointers fetch, one row for each key in order
    ~stops0...  what the stops of each level keep
"""

import math
from typing import NamedTuple

import numpy as np

from mpcsim.primitives import tree
from mpcsim.primitives.combine import fold_by
from mpcsim.primitives.meet import RISK
from mpcsim.primitives.order import number_keys, stable_order
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.compiled import compiled, mix
from mpcsim.runtime.job import Job, exchange, primitive, read_root
from mpcsim.runtime.post import Outbox, take

ASKERS = "~askers"
HOMES = "~homes"
_STRAYS = "~strays"
STRAY = -1  # as a dense key: it names no home
_MOST_LEVELS = 12  # beyond that, a sort is faster
_STRAY_BIT = 2**31


class Route(NamedTuple):
    machines: int  # that take part
    spans: tuple[int, ...]  # the machines of a group, at each level before the last
    per_home: int  # dense keys count from 0, with so many on each machine; with 0, a hash names the home
    seed: int

    @property
    def mask_bits(self) -> int:
        return _mask_bits(self.per_home * self.machines)


def _mask_bits(dense_keys: int) -> int:
    """Return the bits that remain in a word beside a dense key, which are at least 32."""
    return 63 - min(31, max(dense_keys, 1).bit_length())


def plan(job: Job, per_asker: int, per_home: int, machines: int, width: int, free: int, seed: int) -> Route | None:
    """Return the route of fewest levels that breaks a budget with a chance below `RISK`, if there is one.

    Parameters
    ----------
    per_asker, per_home
        The most requests that start on a machine, and the most dense keys that live on one.
    width
        The words of a request or a reply, whichever is longer.
    free
        The words of a machine that its stops may keep.
    """
    most = tree.room(job.words) // width
    if most < per_asker:
        return None
    kept = free // (1 if per_home else 2)
    for levels in range(_MOST_LEVELS):
        risks = 1 + max(0, levels - 1) + (0 if per_home else 1)  # what is kept, the middle levels, and a hashed home
        surprise = math.log(risks * machines / RISK)
        hashed = int(_surprise(most + 1, per_asker) / surprise)  # children of a stop whose load is up to the hash
        first = most // per_asker
        last = most // per_home if per_home else hashed
        fans = [min(fan, _mask_bits(per_home * machines)) for fan in ([first] + [hashed] * (levels - 1))[:levels]]
        if (math.prod(fans) * last < machines and machines * per_asker > most) or 0 in fans:
            continue
        spans = tuple(math.prod(fans[: level + 1]) for level in range(levels))
        fits_surely = per_asker * sum(spans) <= kept
        if fits_surely or _surprise(kept + 1, levels * per_asker) > surprise:
            return Route(machines, spans, per_home, seed)
        return None
    return None


def _surprise(load: int, mean: int) -> float:
    """Return minus the logarithm of the Chernoff bound on the chance that independent rows with this mean count reach
    the load.
    """
    return load * math.log(load / mean) - load + mean if load > mean > 0 else 0.0


@primitive("follow")
def follow(job: Job, route: Route) -> bool:
    """Give each asker the row of `~homes` that its dense key names, in two rounds for each level.

    Gives False if a key is `STRAY`; the replies are then of no use.
    """
    return _round_trip(job, route, "")


@primitive("combine")
def combine(job: Job, route: Route, op: str) -> bool:
    """Like `follow`, but each asker gets the values of all askers with its key, combined."""
    return _round_trip(job, route, op)


def _round_trip(job: Job, route: Route, op: str) -> bool:
    levels = range(len(route.spans))
    exchange(job, "ask", _set_out, route, op)
    for level in levels:
        exchange(job, "ask", _pass_on, route, level, op)
    exchange(job, "answer", _turn, route, op)
    for level in reversed(levels):
        exchange(job, "answer", _pass_back, route, level)
    job.compute(_arrive, route)
    strays = job.table(_STRAYS)
    strays.widths()
    saw_stray = read_root(job, _saw_stray)
    strays.drop()
    return not saw_stray


@compiled
def _hashed_stops(key: np.ndarray, machine: np.ndarray, span: int, machines: int, seed: int) -> np.ndarray:
    """Return, for each key, the machine in this machine's group that collects its requests."""
    to = np.empty(len(key), np.int32)
    for row in range(len(key)):
        first = machine[row] // span * span
        to[row] = first + mix(mix(seed, span), key[row]) % min(span, machines - first)
    return to


def _stops(route: Route, level: int, key: np.ndarray, machine: np.ndarray) -> np.ndarray:
    """Return the machine that holds each request at a level of the route. Level -1 is the requesting machine itself."""
    if level == len(route.spans) and route.per_home:
        return (key // route.per_home).astype(np.int32)
    span = (1, *route.spans, route.machines)[level + 1]
    return _hashed_stops(key, machine.astype(np.int64), span, route.machines, route.seed + level)


def _child_span(route: Route, level: int) -> int:
    return (1, *route.spans)[level]


def _packed(route: Route, key: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Pack a dense key into one word with a mask or with a child's number."""
    return key << route.mask_bits | low if route.per_home else np.column_stack([key, low])


def _unpacked(route: Route, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if route.per_home:
        return words >> route.mask_bits, words & (2**route.mask_bits - 1)
    return words[:, 0].copy(), words[:, 1]


def _merged(requests: Rows, key: np.ndarray, op: str) -> tuple[Rows, np.ndarray]:
    """Return each machine's distinct keys in order with their combined values, and each request's row among them."""
    offsets, examples, slot = number_keys(requests.offsets, key[:, None])
    merged = Rows(offsets, {"key": key[examples]})
    if op:
        for name in _value_names(requests):
            merged[name] = fold_by(slot, requests[name], len(merged), op)
    return merged, slot


def _value_names(rows: Rows) -> list[str]:
    return [name for name in rows if name.startswith("@")]


def _ask(block: Block, route: Route, level: int, merged: Rows, is_stray: np.ndarray) -> Outbox:
    """Send requests to the next level. Requests that name no vertex travel as key 0, which the root holds."""
    machine = merged.owners() + block.first
    key = merged.pop("key")
    child = machine.astype(np.int64) // _child_span(route, level)
    merged["request"] = _packed(route, key, child | is_stray * _STRAY_BIT)
    return Outbox(merged.offsets, _stops(route, level, key, machine), dict(merged.items()))


def _own_keys(block: Block, route: Route) -> np.ndarray:
    return np.maximum(block[ASKERS]["key"], 0) if route.per_home else block[ASKERS]["key"]


def _set_out(block: Block, route: Route, op: str) -> Outbox:
    askers = block[ASKERS]
    key = _own_keys(block, route)
    merged, slot = _merged(askers, key, op)
    return _ask(block, route, 0, merged, np.bincount(slot, key != askers["key"], len(merged)) > 0)


def _pass_on(block: Block, route: Route, level: int, op: str) -> Outbox:
    inbox = block.receive()
    key, low = _unpacked(route, inbox["request"])
    merged, slot = _merged(inbox, key, op)
    children = route.spans[level] // _child_span(route, level)
    mask = fold_by(slot, 1 << (low % _STRAY_BIT % children), len(merged), "sum")
    block[f"~stops{level}"] = Rows(merged.offsets, {"asked": _packed(route, merged["key"], mask)})
    return _ask(block, route, level + 1, merged, np.bincount(slot, low >= _STRAY_BIT, len(merged)) > 0)


def _turn(block: Block, route: Route, op: str) -> Outbox:
    inbox = block.receive()
    key, low = _unpacked(route, inbox["request"])
    block[_STRAYS] = Rows(offsets_of(inbox.sums(low >= _STRAY_BIT) > 0))
    block[_STRAYS]["seen"] = np.ones(len(block[_STRAYS]), bool)
    if op:
        source, row = _merged(inbox, key, op)
    else:
        source = block.tables.pop(HOMES)
        row = source.offsets[inbox.owners()] + key % route.per_home
    order = stable_order(inbox.offsets, key[:, None])
    level = len(route.spans)
    to = _stops(route, level - 1, key, low % _STRAY_BIT * _child_span(route, level))
    return Outbox(inbox.offsets, to[order], {name: take(source[name], row[order]) for name in _value_names(source)})


def _replies(block: Block, route: Route, level: int, keys: Rows) -> dict[str, np.ndarray]:
    """Return the replies for the keys that were sent to this level, in order.

    They arrive in order of stop, and then of key.
    """
    stop = _stops(route, level, keys["key"], keys.owners() + block.first)
    place = np.empty(len(keys), np.int32)
    place[stable_order(keys.offsets, stop[:, None])] = np.arange(len(keys), dtype=np.int32)
    return {name: take(column, place) for name, column in block.receive().items()}


def _pass_back(block: Block, route: Route, level: int) -> Outbox:
    stops = block.tables.pop(f"~stops{level}")
    key, mask = _unpacked(route, stops["asked"])
    replies = _replies(block, route, level + 1, Rows(stops.offsets, {"key": key}))
    row, child = np.nonzero(mask[:, None] >> np.arange(route.spans[level] // _child_span(route, level)) & 1)
    first = (stops.owners()[row] + block.first) // route.spans[level] * route.spans[level]
    to = _stops(route, level - 1, key[row], first + child * _child_span(route, level))
    return Outbox(stops.offsets_among(row), to, {name: take(column, row) for name, column in replies.items()})


def _arrive(block: Block, route: Route) -> None:
    askers = block[ASKERS]
    merged, slot = _merged(askers, _own_keys(block, route), "")
    askers.drop("key")
    for name, column in _replies(block, route, 0, merged).items():
        askers[name] = take(column, slot)


def _saw_stray(block: Block) -> bool:
    return bool(block[_STRAYS].counts[0])
