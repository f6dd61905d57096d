"""The steps that the machines run for the graph layer. Each takes a tuple of names, followed by expression trees."""

import numpy as np

from mpcsim.graph.evaluate import Evaluator, end_index, near_table, side_of
from mpcsim.graph.expression import Tree
from mpcsim.primitives.combine import function_of, may_wrap, require_unwrapped, sums_before
from mpcsim.primitives.runs import earlier_pieces
from mpcsim.primitives.search import to_words
from mpcsim.runtime.block import Block, Rows, owned
from mpcsim.runtime.compiled import compiled, mix, uniforms

TEMPORARY = "~"


def identity(op: str, dtype: np.dtype) -> np.generic:
    """Return the identity of an operation, which is the result of combining no values."""
    if op == "sum" or dtype.kind == "b":
        return dtype.type(op == "min")
    if dtype.kind == "f":
        return dtype.type(np.inf if op == "min" else -np.inf)
    return dtype.type(np.iinfo(dtype).max if op == "min" else np.iinfo(dtype).min)


def _chosen(evaluate: Evaluator, where: Tree) -> np.ndarray | None:
    return None if where is True else np.flatnonzero(evaluate(where))


def assign(block: Block, names: tuple[str, ...], *trees: Tree) -> None:
    evaluate = Evaluator(block, names[0])
    for name, values in zip(names[1:], [evaluate(tree) for tree in trees], strict=True):
        block[names[0]][name] = values


def fold(block: Block, names: tuple[str, str, str], where: Tree, *trees: Tree) -> None:
    """Combine each tree over the edges at one end, into a row of the near table's temporary column."""
    edges, end, op = names
    evaluate = Evaluator(block, names[0])
    near = block[near_table(block, side_of(edges, end))]
    rows = _chosen(evaluate, where)
    index = evaluate.index(end) if rows is None else evaluate.index(end)[rows]
    parts = []
    for values in (evaluate(tree, rows) for tree in trees):
        parts.append(np.full(len(near), identity(op, values.dtype)))
        with np.errstate(all="ignore"):
            function_of(op).at(parts[-1], index, values)
        if op == "sum" and may_wrap(values):
            require_unwrapped(parts[-1], np.bincount(index, values, len(near)))
    near[TEMPORARY] = np.stack(parts, axis=1) if len(parts) > 1 else parts[0]


def unstack(block: Block, names: tuple[str, ...]) -> None:
    rows = block[names[0]]
    values = rows.pop(TEMPORARY).reshape(len(rows), len(names) - 1)
    for name, column in zip(names[1:], values.T, strict=True):
        rows[name] = column.copy()


def packed(rows: Rows, names: tuple[str, ...], dtypes: tuple[str, ...]) -> np.ndarray:
    """Take these columns out of a table, as a word of bits each."""
    typed = {name: rows.pop(name).astype(dtype, copy=False) for name, dtype in zip(names, dtypes, strict=True)}
    return to_words(Rows(rows.offsets, typed), names)


def unpack(block: Block, names: tuple[str, ...], dtypes: tuple[str, ...]) -> None:
    """Like `unstack`, for what `packed` gave."""
    rows = block[names[0]]
    words = rows.pop(TEMPORARY)
    for name, dtype, column in zip(names[1:], map(np.dtype, dtypes), words.T, strict=True):
        rows[name] = column.astype(f"i{dtype.itemsize}").view(dtype)


def measure(block: Block, table: str, *trees: Tree) -> Rows:
    rows = np.flatnonzero(owned(block, table))
    evaluate = Evaluator(block, table)
    values = np.stack([evaluate(tree, rows) for tree in trees], axis=1)
    return Rows(block[table].offsets_among(rows), {"value": values})


def keep(block: Block, edges: str, tree: Tree) -> None:
    kept = Evaluator(block, edges)(tree).astype(bool)
    if edges == "edges" and "left.slot" not in block[edges] and "left" in block:
        block["left"]["stop"] = np.append(0, np.cumsum(kept))[block["left"]["stop"]].astype(np.int32)
    block[edges] = block[edges].select(kept, *block[edges])


def list_rows(block: Block, names: tuple[str, ...], where: Tree, *trees: Tree) -> None:
    """Write a table of the trees' values on the chosen rows."""
    _list(block, names, Evaluator(block, names[0])(where), trees)


def list_once(block: Block, names: tuple[str, ...], where: Tree, *trees: Tree) -> None:
    """Like `list_rows`, with one row for a vertex that spans machines."""
    _list(block, names, np.logical_and(Evaluator(block, names[0])(where), owned(block, names[0])), trees)


def _list(block: Block, names: tuple[str, ...], chosen: np.ndarray, trees: tuple[Tree, ...]) -> None:
    evaluate = Evaluator(block, names[0])
    rows = np.flatnonzero(chosen)
    columns = {name: evaluate(tree, rows) for name, tree in zip(names[2:], trees, strict=True)}
    block[names[1]] = Rows(block[names[0]].offsets_among(rows), columns)


def count_once(block: Block, names: tuple[str, str, str]) -> None:
    """In a list of a side's rows, neutralise the extra rows of each vertex that spans machines, so that it
    counts once.
    """
    side, listed, op = names
    for name, values in block[listed].items():
        if name.startswith("@"):
            values[~owned(block, side)] = identity(op, values.dtype)


def take_listed(block: Block, names: tuple[str, str]) -> None:
    for name, values in block.tables.pop(names[1]).items():
        if name.startswith("@"):
            block[names[0]][f"~{name[1:]}"] = values


def take_sample(block: Block, names: tuple[str, str, str, str], where: Tree, size: int) -> None:
    edges, listed, drawn, weight = names
    rows = np.flatnonzero(Evaluator(block, edges)(where))
    sample = block.tables.pop(listed)
    for name, values in ((drawn, sample["drawn"]), (weight, np.maximum(sample["group_size"] / size, 1))):
        if name:
            block[edges][name] = np.zeros(len(block[edges]), values.dtype)
            block[edges][name][rows] = values


def count_pieces(block: Block, side: str) -> None:
    pieces = block[f"{side}.split"]
    pieces["value"] = block[side].pop(TEMPORARY)[pieces["key"]]


def rank(block: Block, names: tuple[str, str, str], flag: Tree) -> None:
    edges, end, into = names
    side = side_of(*names[:2])
    if f"{side}.slots" in block:
        before = block[f"{side}.slots"].pop(TEMPORARY)[:, 0].copy()
    else:
        before = earlier_pieces(block, side) if f"{side}.split" in block else np.zeros(len(block[side]), np.int64)
    block[edges][into] = sums_before(end_index(block, edges, end), Evaluator(block, edges)(flag), before)


def flip(block: Block, names: tuple[str, str], keys: Tree, chance: Tree, seed: int, draws: int) -> None:
    evaluate = Evaluator(block, names[0])
    ids = evaluate(keys)
    chances = evaluate(chance)
    drawn = np.zeros(len(block[names[0]]), np.int64)
    for draw in range(draws):
        drawn |= (uniforms(mix(seed, draw), ids) < chances).astype(np.int64) << draw
    block[names[0]][names[1]] = drawn


@compiled
def _count_bits(index: np.ndarray, drawn: np.ndarray, rows: int, width: int) -> np.ndarray:
    """Count the edges of each row that are in each draw. The counts have 32 bits, and are packed two to a word."""
    counts = np.zeros((rows, 2 * width), np.int32)
    for edge in range(len(drawn)):
        for draw in range(2 * width if drawn[edge] else 0):
            counts[index[edge], draw] += drawn[edge] >> draw & 1
    return counts


def count_draws_near(block: Block, names: tuple[str, str], drawn: Tree, width: int) -> None:
    near = block[near_table(block, side_of(*names))]
    evaluate = Evaluator(block, names[0])
    near[TEMPORARY] = _count_bits(evaluate.index(names[1]), evaluate(drawn), len(near), width).view(np.int64)


def find_crowded(block: Block, names: tuple[str, str], limit: Tree) -> None:
    rows = block[names[0]]
    over = rows.pop(TEMPORARY).view(np.int32) > Evaluator(block, names[0])(limit)[:, None]
    rows[names[1]] = over @ (1 << np.arange(over.shape[1]))


def count_draws(block: Block, edges: str, drawn: Tree, width: int) -> np.ndarray:
    return _count_bits(block[edges].owners(), Evaluator(block, edges)(drawn), block.count, width).view(np.int64)
