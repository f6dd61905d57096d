"""`Cluster(check=True)`: run a kernel on each machine of a block alone, and compare with its run on the block."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.calls import Refusal, call
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.post import Outbox

_CHEAP_WORDS = 2**18  # of a block that is checked unasked
_MACHINES_TRIED = 4

Filler = Callable[[np.ndarray], np.ndarray]  # gives the replacement for a column, from its first row
# At least one of these changes any column, even a constant one.
_FILLERS: tuple[Filler, ...] = (np.copy, np.zeros_like, lambda first: first + np.ones_like(first))


def checked_call(frozen: bytes, block: Block, watched: tuple[Watched, ...], name: str) -> Any:
    alone = [_machine(block, place, watched) for place in range(block.count)]
    result = call(frozen, block)
    for place, own in enumerate(alone):
        try:
            sent = call(frozen, own)
        except Exception as error:
            raise _mixes(name, own, f"fails with {error!r}") from error
        difference = next(_differences(_machine(block, place, watched), own), None)
        if difference is not None:
            raise _mixes(name, own, f"gives another {difference}")
        if isinstance(result, Outbox) and not _same_rows(_sent(result, place), _sent(sent, 0)):
            raise _mixes(name, own, "gives another result")
    return result


def lightly_checked_call(frozen: bytes, block: Block, watched: tuple[Watched, ...], name: str) -> Any:
    """Call a kernel, and check on a few machines that no other machine's values affect their results.

    This is the default check, so it reports only a leak that is certain. A kernel that counts rows from the block's
    first, or draws from one generator, gives another result on a machine alone and yet leaks nothing. The machine's
    result must therefore also change with the other machines' values.
    """
    if block.count == 1 or block.stored().sum() > _CHEAP_WORDS:
        return call(frozen, block)
    before = copy.deepcopy(block)
    result = call(frozen, block)
    held = np.flatnonzero(before.stored())[1:]  # the first machine's rows supply the replacements
    for place in held[:: max(1, -(-len(held) // _MACHINES_TRIED))].tolist():
        if table := _leaks_into(frozen, before, block, place, watched):
            how = f"gives another {table} (Cluster(check=False) skips this check)"
            raise _mixes(name, _machine(block, place, watched), how)
    return result


def _leaks_into(frozen: bytes, before: Block, after: Block, place: int, watched: tuple[Watched, ...]) -> str | None:
    """Name the table in which one machine's result depends on the other machines' values, if there is one."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # a kernel may reject the altered tables
        real = _machine(after, place, watched)
        alone = _machine(before, place, watched)
        call(frozen, alone)
        table = next(_differences(real, alone), None)
        if table is None:
            return None
        again = copy.deepcopy(before)
        call(frozen, again)
        if any(_differences(real, _machine(again, place, watched))):  # the kernel is not repeatable
            return None
        if any(_changes_result(frozen, before, after, place, watched, filler) for filler in _FILLERS):
            return table
    return None


def _changes_result(
    frozen: bytes, before: Block, after: Block, place: int, watched: tuple[Watched, ...], filler: Filler
) -> bool:
    """Return whether one machine gets another result once the other machines' values are replaced."""
    real = _machine(after, place, watched)
    altered = _with_others_replaced(before, place, watched, filler)
    try:
        call(frozen, altered)
    except Exception:
        return False
    own = _machine(altered, place, watched)
    rows_only_moved = _counts(own) == _counts(real) and _counts(altered) != _counts(after)
    return any(_differences(real, own)) and not rows_only_moved


def _counts(block: Block) -> dict[str, list[int]]:
    return {name: rows.counts.tolist() for name, rows in block.tables.items()}


def _with_others_replaced(block: Block, place: int, watched: tuple[Watched, ...], filler: Filler) -> Block:
    """Copy a block, with one value in all the rows of the other machines. Columns that plans rest on are kept."""
    result = copy.deepcopy(block)
    kept = {(each.table, each.column) for each in watched}
    for table, rows in result.tables.items():
        others = rows.owners() != place
        for name, column in rows.items():
            if (table, name) not in kept and len(rows):
                column[others] = filler(column[:1])
    return result


def _mixes(name: str, machine: Block, how: str) -> Refusal:
    return Refusal(
        f"the kernel {name} lets one machine's rows affect another's: on machine {machine.first} alone it {how}; "
        "work within each machine's rows, as cut at `offsets`, or use a primitive"
    )


def _part(rows: Rows, place: int) -> Rows:
    lo, hi = rows.offsets[place : place + 2]
    return Rows(np.array([0, hi - lo]), {name: column[lo:hi].copy() for name, column in rows.items()})


def _sent(outbox: Outbox, place: int) -> Rows:
    return _part(Rows(outbox.offsets, {**outbox.columns, "~to": np.asarray(outbox.to)}), place)


def _machine(block: Block, place: int, watched: tuple[Watched, ...]) -> Block:
    own = Block(block.first + place, 1, block.machines, block.words)
    own.seed = block.seed
    own.inbox = None if block.inbox is None else _part(block.inbox, place)
    own.tables = {name: _part(rows, place) for name, rows in block.tables.items()}
    own.states = {0: block.states[place]} if place in block.states else {}
    own.letters = {0: block.letters[place]} if place in block.letters else {}
    for table, column, _, target in set(watched):
        if target in block.tables and table in own and column in own[table]:
            rows = own[table][column]
            rows[rows >= 0] -= int(block[target].offsets[place])
    return own


def _differences(together: Block, alone: Block) -> Iterator[str]:
    for table in sorted({*together.tables, *alone.tables}):
        if table not in together or table not in alone or not _same_rows(together[table], alone[table]):
            yield f"table {table!r}"


def _same_rows(a: Rows, b: Rows) -> bool:
    return len(a) == len(b) and set(a) == set(b) and all(_same(a[name], b[name]) for name in a)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    """Return whether two arrays are equal, allowing floats to differ as they do when a sum is reordered."""
    if a.shape != b.shape or a.dtype.kind != "f":
        return np.array_equal(a, b)
    return np.allclose(a, b, rtol=64 * np.finfo(a.dtype).eps, atol=0, equal_nan=True)
