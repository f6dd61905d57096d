"""Trees over spans of consecutive machines: the one mechanism behind scans, sorting and split keys.

A *piece* is one machine's part in a span. A table of pieces has the columns `span` (first machine << 32 |
last machine) and `value`. Spans overlap only at their ends, so a machine has at most two pieces.

The node above `reach` leaves sits on the last machine of its first child, and a node with one child is
skipped. A machine then hosts at most one node, and every address follows from the span and the fan-in.
"""

from typing import NamedTuple

import numpy as np

from mpcsim.primitives.combine import Op, exclusive_scan, fold, function_of
from mpcsim.runtime.block import Block, Rows, offsets_of
from mpcsim.runtime.compiled import compiled
from mpcsim.runtime.job import Job, exchange
from mpcsim.runtime.post import Outbox

FORWARD, BACKWARD = 1, -1
LOW = 2**32 - 1
_MAX_FAN = 1024
_FIRST_PIECE, _LAST_PIECE, _NODE = range(3)


class Tree(NamedTuple):
    pieces: str
    fan: int
    scan: int = 0  # FORWARD or BACKWARD: also find each piece's `before`


def fan_for(words: int, width: int, scan: bool = False) -> int:
    """A node sends at most S/2 words, and during a scan keeps at most S/8 for its children."""
    fan = min(words // 2 // (2 * width + 1), words // 8 // width) if scan else words // 2 // (width + 1)
    return max(2, min(fan, _MAX_FAN))


def span_of(first: np.ndarray | int, last: np.ndarray | int) -> np.ndarray:
    return np.asarray(first, np.int64) << 32 | last


def combine(job: Job, tree: Tree, op: Op, longest: int) -> None:
    """Give each piece the combined `value` of its span; `longest` bounds the machines in a span."""
    job.compute(_plant, tree)
    for reach in _reaches(tree.fan, longest):
        exchange(job, "up", _climb, tree, reach)
        job.compute(_absorb, tree, op)
    _descend_all(job, tree, op, longest)


def broadcast(job: Job, tree: Tree, longest: int) -> None:
    """Copy the value of each span's root, set by `set_roots`, to its pieces."""
    _descend_all(job, tree, "sum", longest)


def _reaches(fan: int, longest: int) -> list[int]:
    reaches = [1]
    while reaches[-1] < longest:
        reaches.append(reaches[-1] * fan)
    return reaches[1:]


def _descend_all(job: Job, tree: Tree, op: Op, longest: int) -> None:
    for reach in reversed(_reaches(tree.fan, longest)):
        exchange(job, "down", _descend, tree, reach, op)
        job.compute(_settle, tree)
    job.compute(_uproot)


@compiled
def _host(first: int, leaves: int, fan: int) -> int:
    """The machine at the top of the subtree that has these many leaves from machine `first` on."""
    step = 1
    while step * fan < leaves:
        step *= fan
    return first + step - 1


@compiled
def roots(span: np.ndarray, fan: int) -> np.ndarray:
    result = np.empty(len(span), np.int32)
    for i in range(len(span)):
        result[i] = _host(span[i] >> 32, (span[i] & LOW) - (span[i] >> 32) + 1, fan)
    return result


@compiled
def _nodes(offsets: np.ndarray, span: np.ndarray, base: int, fan: int) -> np.ndarray:
    """A row (place in the block, span, first leaf, reach, children) for each node on the block."""
    nodes, count = np.empty((len(offsets) - 1, 5), np.int64), 0
    for place in range(len(offsets) - 1):
        if offsets[place] == offsets[place + 1]:
            continue
        mine = span[offsets[place + 1] - 1]
        leaves, behind, step = (mine & LOW) - (mine >> 32) + 1, base + place - (mine >> 32) + 1, 1
        if behind >= leaves:
            continue
        while behind % (step * fan) == 0:
            step *= fan
        if behind // step % fan == 1:
            start = behind - step
            children = min(fan, (leaves - start + step - 1) // step)
            nodes[count, 0], nodes[count, 1], nodes[count, 2] = place, mine, start
            nodes[count, 3], nodes[count, 4] = step * fan, children
            count += 1
    return nodes[:count]


def _nodes_of(block: Block, tree: Tree) -> np.ndarray:
    pieces = block[tree.pieces]
    return _nodes(pieces.offsets, pieces["span"], block.first, tree.fan)


def _plant(block: Block, tree: Tree) -> None:
    pieces, nodes = block[tree.pieces], _nodes_of(block, tree)
    value, counts = pieces["value"], np.zeros(block.count, np.int64)

    def zeros(rows: int) -> np.ndarray:
        return np.zeros((rows, *value.shape[1:]), value.dtype)

    counts[nodes[:, 0]] = 1
    block["~node"] = Rows(offsets_of(counts), {"value": zeros(len(nodes))})
    if tree.scan:
        counts[nodes[:, 0]] = nodes[:, 4]
        block["~kids"] = Rows(offsets_of(counts), {"before": zeros(int(counts.sum()))})
        block["~node"]["before"], pieces["before"] = zeros(len(nodes)), zeros(len(pieces))


def set_roots(block: Block, tree: Tree, places: np.ndarray, values: np.ndarray) -> None:
    """Before `broadcast`: give the roots on these machines of the block their values."""
    pieces = block[tree.pieces]
    pieces["value"] = np.zeros((len(pieces), *values.shape[1:]), values.dtype)
    _plant(block, tree)
    block["~node"]["value"][block["~node"].offsets[places]] = values


@compiled
def _parent(span: int, start: int, own_reach: int, fan: int, reach: int) -> int:
    """The machine of the node above a subtree, if that node has this reach; else -1."""
    leaves, step = (span & LOW) - (span >> 32) + 1, own_reach
    while step < leaves and step < reach:
        above = start // (step * fan) * (step * fan)
        if above + step < leaves:
            return (span >> 32) + above + step - 1 if step * fan == reach else -1
        step *= fan
    return -1


@compiled
def _climbers(
    offsets: np.ndarray, span: np.ndarray, nodes: np.ndarray, base: int, fan: int, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Who reports to a node of this reach: offsets, addresses, and rows of the pieces followed by the nodes."""
    cuts, count, node = np.zeros(len(offsets), np.int64), 0, 0
    to, rows = np.empty(len(span) + len(nodes), np.int32), np.empty(len(span) + len(nodes), np.int64)
    for place in range(len(offsets) - 1):
        for piece in range(offsets[place], offsets[place + 1]):
            to[count], rows[count] = _parent(span[piece], base + place - (span[piece] >> 32), 1, fan, reach), piece
            count += to[count] >= 0
        if node < len(nodes) and nodes[node, 0] == place:
            to[count] = _parent(nodes[node, 1], nodes[node, 2], nodes[node, 3], fan, reach)
            rows[count] = len(span) + node
            count += to[count] >= 0
            node += 1
        cuts[place + 1] = count
    return cuts, to[:count], rows[:count]


def _climb(block: Block, tree: Tree, reach: int) -> Outbox:
    pieces = block[tree.pieces]
    cuts, to, rows = _climbers(pieces.offsets, pieces["span"], _nodes_of(block, tree), block.first, tree.fan, reach)
    return Outbox(cuts, to, {"value": np.concatenate([pieces["value"], block["~node"]["value"]]).take(rows, axis=0)})


def _absorb(block: Block, tree: Tree, op: Op) -> None:
    inbox = block.receive()
    hosts = np.flatnonzero(inbox.counts)
    bounds = offsets_of(inbox.counts[hosts])
    block["~node"]["value"][block["~node"].offsets[hosts]] = fold(inbox["value"], bounds, op)
    if tree.scan:
        rows = np.arange(len(inbox)) + np.repeat(block["~kids"].offsets[hosts] - bounds[:-1], np.diff(bounds))
        block["~kids"]["before"][rows] = exclusive_scan(inbox["value"], bounds, op, tree.scan == BACKWARD)


@compiled
def _children(nodes: np.ndarray, children: int, fan: int) -> tuple[np.ndarray, np.ndarray]:
    """The machine of each child of each node, and which of its roles the child is."""
    to, role, count = np.empty(children, np.int32), np.empty(children, np.int8), 0
    for node in range(len(nodes)):
        first, last, step = nodes[node, 1] >> 32, nodes[node, 1] & LOW, nodes[node, 3] // fan
        for child in range(nodes[node, 4]):
            start = first + nodes[node, 2] + child * step
            leaves = min(step, last + 1 - start)
            to[count] = _host(start, leaves, fan)
            role[count] = _NODE if leaves > 1 else _LAST_PIECE if start == first else _FIRST_PIECE
            count += 1
    return to, role


def _descend(block: Block, tree: Tree, reach: int, op: Op) -> Outbox:
    every = _nodes_of(block, tree)
    active = np.flatnonzero(every[:, 3] == reach)
    nodes, counts = every[active], np.zeros(block.count, np.int64)
    places, span, start, _, children = nodes.T
    counts[places] = children
    to, role = _children(nodes, children.sum(), tree.fan)
    columns = {"role": role, "value": np.repeat(block["~node"]["value"][active], children, axis=0)}
    if tree.scan:
        forward, child = tree.scan == FORWARD, np.arange(len(to)) - np.repeat(offsets_of(children)[:-1], children)
        inner = block["~kids"]["before"][np.repeat(block["~kids"].offsets[places], children) + child]
        outer = np.repeat(block["~node"]["before"][active], children, axis=0)
        has_inner = child > 0 if forward else child < np.repeat(children, children) - 1
        has_outer = np.repeat(start > 0 if forward else (span >> 32) + start + reach <= span & LOW, children)
        both = np.flatnonzero(has_inner & has_outer)
        inner[both] = function_of(op)(*(outer[both], inner[both])[:: tree.scan])
        inner[~has_inner] = outer[~has_inner]
        columns["before"] = inner
    return Outbox(offsets_of(counts), to, columns)


def _settle(block: Block, tree: Tree) -> None:
    inbox, pieces, nodes = block.receive(), block[tree.pieces], block["~node"]
    role, place = inbox.pop("role"), inbox.owners()
    for_node, for_piece = np.flatnonzero(role == _NODE), np.flatnonzero(role != _NODE)
    last = role[for_piece] == _LAST_PIECE
    rows = pieces.offsets[place[for_piece] + last] - last
    for name, column in inbox.items():
        nodes[name][nodes.offsets[place[for_node]]] = column[for_node]
        pieces[name][rows] = column.take(for_piece, axis=0)


def _uproot(block: Block) -> None:
    block.drop("~node", "~kids")


def scan_machines(job: Job, op: Op, width: int = 1, direction: int = FORWARD) -> None:
    """Scan the one span of all machines, whose pieces a kernel made with `every_machine`."""
    combine(job, Tree("~scan", fan_for(job.words, width, scan=True), direction), op, job.machines)


def every_machine(block: Block, value: np.ndarray) -> None:
    block["~scan"] = block.one_each(span=np.full(block.count, block.machines - 1, np.int64), value=value)


def scanned(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """After `scan_machines`: what precedes each machine, and the total."""
    pieces = block.tables.pop("~scan")
    return pieces["before"], pieces["value"]


def merge(job: Job, keys: str, op: Op, width: int, longest: int, scan: bool = False) -> None:
    """`combine` the pieces of the split keys of a table."""
    combine(job, Tree(f"{keys}.split", fan_for(job.words, width, scan), int(scan)), op, longest)


def merge_column(job: Job, keys: str, column: str, op: Op, width: int, longest: int) -> None:
    if longest > 1:
        job.compute(_to_pieces, keys, column)
        merge(job, keys, op, width, longest)
        job.compute(_from_pieces, keys, column)


def _to_pieces(block: Block, name: str, column: str) -> None:
    pieces = block[f"{name}.split"]
    pieces["value"] = block[name][column][pieces["key"]]


def _from_pieces(block: Block, name: str, column: str) -> None:
    pieces = block[f"{name}.split"]
    block[name][column][pieces["key"]] = pieces.pop("value")
