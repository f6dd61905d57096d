"""Solve each part of the edges on one machine.

The edges are sorted by part and laid end to end, and a part goes to the machine where its middle lies. It is solved
in the inbox, and each edge's result goes straight back.
"""

import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np

from mpcsim.errors import BudgetExceeded
from mpcsim.graph import kernels
from mpcsim.graph.evaluate import Evaluator
from mpcsim.graph.expression import Tree
from mpcsim.graph.store import Store
from mpcsim.primitives import tree
from mpcsim.primitives.aggregate import move
from mpcsim.primitives.extents import extents, measure
from mpcsim.primitives.groups import addresses, machines_of
from mpcsim.primitives.order import key_matrix
from mpcsim.primitives.sort import sort
from mpcsim.runtime import calls
from mpcsim.runtime.block import Block
from mpcsim.runtime.capture import freeze_for_each_machine
from mpcsim.runtime.job import engine, exchange
from mpcsim.runtime.post import Outbox
from mpcsim.runtime.shape import chunk_of

Solver = Callable[[dict[str, np.ndarray]], np.ndarray]
_PARTS = "~parts"
_FIRST = 2**62  # in an edge's address: it begins a part


def solve(
    store: Store, name: str, solver: Solver, keys: Mapping[str, Tree], where: Tree, default: Tree, dtype: np.dtype
) -> None:
    """Gather each part of the graph on one machine and call `solver` on it.

    `keys` has the trees of `~part`, of `~id`, and of the columns that the solver reads.
    """
    job = store.job
    step = freeze_for_each_machine(functools.partial(_solve_each, dtype=dtype.str), solver)
    if step.words >= job.words:
        raise BudgetExceeded(
            f"round {job.rounds}: the function of `solve` captures {step.words:,} words, and a machine can receive "
            f"{job.words:,}; load that data as columns",
            words=step.words,
            budget=job.words,
            meter="received",
        )
    with store.growing("solve"):
        store.send([default, where, *keys.values()])
        job.compute(kernels.list_rows, (store.edges.table.name, _PARTS, *keys), where, *keys.values())
        parts = job.table(_PARTS)
        job.compute(_note_addresses)
        sort(parts, "~part", "~id")
        parts.drop("~id")
        rows, largest = measure(parts, "~part")
        width = max(2, len(keys) - 1)
        share = -(-rows // job.machines)
        load = min(rows, share + largest, max(3 * share, largest))  # a part of two shares is alone
        room = min(tree.room(job.words), job.words - step.words)
        if load * width > room:
            job.compute(_clear)
            if largest * width <= room:
                store.require_room(f"{rows:,} edges in parts", load * width + job.words - room)
            raise BudgetExceeded(
                f"round {job.rounds}: a part of {largest:,} edges takes {largest * width:,} words, and a machine can "
                f"receive {room:,}; make the parts smaller, give fewer columns, or raise --words",
                words=largest * width + job.words - room,
                budget=job.words,
                meter="received",
            )
        exchange(job, "gather", _send_parts, rows)
        engine(job).add(step)
        engine(job).order("round", "return")
        job.compute(_take_results, (store.edges.table.name, name), where, default)
        store.wrote(store.edges, {name: dtype})


def _note_addresses(block: Block) -> None:
    parts = block[_PARTS]
    parts["~from"] = addresses(block, parts)
    parts["~part"] = key_matrix(parts, ["~part"])[:, 0]


def _clear(block: Block) -> None:
    block.drop(_PARTS, "~scan")


def _send_parts(block: Block, rows: int) -> Outbox:
    at, first, size = extents(block, _PARTS, "~part")
    block[_PARTS].drop("~part")
    block[_PARTS]["~from"] |= (at == first) * _FIRST
    return move(block, _PARTS, chunk_of(first + size // 2, rows, block.machines))


def _solve_each(block: Block, call: bytes, dtype: str) -> Outbox:
    """Call the solver on each part. Every call gets a fresh copy of it, so that no state passes between parts."""
    inbox = block.receive()
    sender = inbox.pop("~from")
    bounds = np.append(np.flatnonzero(sender >= _FIRST), len(inbox))
    results = np.zeros(len(inbox), dtype)
    for start, stop in itertools.pairwise(bounds):
        result = np.asarray(calls.call(call, {name: column[start:stop].copy() for name, column in inbox.items()}))
        if result.shape != (stop - start,):
            raise calls.Refusal(f"`solve` got the shape {result.shape} for a part of {stop - start:,} edges")
        results[start:stop] = _fitted(result, np.dtype(dtype))
    sender = sender % _FIRST
    return Outbox(inbox.offsets, machines_of(sender), {"place": sender & tree.LOW, "value": results})


def _fitted(result: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert a solver's result to the column's dtype. A float may be rounded, but no value may wrap or overflow."""
    if not np.can_cast(result.dtype, dtype, "same_kind"):
        raise calls.Refusal(f"`solve` got {result.dtype} for a column of {dtype}; give a `default` of that kind")
    with np.errstate(over="ignore"):
        fitted = result.astype(dtype)
    lost = np.isinf(fitted) != np.isinf(result) if dtype.kind == "f" else fitted != result
    if lost.any():
        raise calls.Refusal(f"`solve` got {result[lost][0]}, which {dtype} cannot hold; give a wider `default`")
    return fitted


def _take_results(block: Block, names: tuple[str, str], where: Tree, default: Tree) -> None:
    inbox = block.receive()
    evaluate = Evaluator(block, names[0])
    edges = block[names[0]]
    rows = np.flatnonzero(evaluate(where))
    values = evaluate(default)
    values[rows[edges.offsets_among(rows)[inbox.owners()] + inbox["place"]]] = inbox["value"]
    edges[names[1]] = values
