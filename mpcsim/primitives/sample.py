"""Sampling. A draw is a hash of the step's seed and a key, so several draws cost no more rounds than one."""

import numpy as np

from mpcsim.errors import InputError
from mpcsim.primitives.aggregate import width_of
from mpcsim.primitives.combine import sums_before
from mpcsim.primitives.groups import Groups, addresses, rank_slots
from mpcsim.primitives.meet import RANK, meet, met, route
from mpcsim.primitives.order import key_matrix, number_keys
from mpcsim.primitives.runs import Runs
from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.compiled import compiled, mix, uniforms
from mpcsim.runtime.job import Table, engine, fullest, primitive

MAX_DRAWS = 63  # a record's draws are the bits of one word


def check_draws(draws: int, size: int = 1) -> None:
    if size < 1:
        raise InputError(f"a sample takes at least 1 record of each group, not {size}")
    if not 1 <= draws <= MAX_DRAWS:
        raise InputError(f"a sample has from 1 to {MAX_DRAWS} draws, not {draws}")


@primitive("sample")
def sample(table: Table, *keys: str, size: int, draws: int = 1) -> None:
    """Draw up to `size` records of each group, uniformly and without replacement, `draws` times over.

    The table is sorted by the keys and gains two columns: `drawn`, whose bit d says that the record is in
    draw d, and `group_size`. A group of at most `size` records is taken whole. Takes the rounds of `Runs`
    and two merges, and two words for each record and three for each group on a machine.
    """
    check_draws(draws, size)
    with table.job.stage("sample"):
        groups = Runs(table, *keys, name="~group")
        groups.reduce(None, "count", "~size")
        groups.rank(None, "drawn")
        table.job.compute(_draw, (table.name, *keys), min(size, 2**62), draws)
        groups.drop()


@primitive("sample")
def sample_in_place(table: Table, *keys: str, size: int, draws: int, local: bool = False) -> None:
    """Like `sample`, for records that stay where they are.

    With `local`, no group spans machines, and it takes no round.
    """
    job = table.job
    width = width_of(table, *keys)
    with job.stage("sample"):
        if local:
            job.compute(_rank_here, table.name, keys)
        elif stops := route(job, fullest(job) // width, width + 1):
            meet(job, stops, RANK, _ones, table.name, keys)
            job.compute(_take_ranks, table.name)
        else:
            groups = Groups(table, *keys, name="~group")
            job.compute(_count_slots, table.name)
            rank_slots(groups, "~")
            job.compute(_rank_in_slots, table.name)
            groups.drop()
        job.compute(_draw_in_place, (table.name, *keys), min(size, 2**62), draws)


def _rank_here(block: Block, table: str, keys: tuple[str, ...]) -> None:
    rows = block[table]
    _, examples, group = number_keys(rows.offsets, key_matrix(rows, keys))
    sizes = np.zeros(len(examples), np.int64)
    rows["drawn"] = sums_before(group, np.ones(len(rows), bool), sizes)
    rows["group_size"] = sizes[group]


def _ones(block: Block, table: str, keys: tuple[str, ...]) -> Rows:
    rows = block[table]
    return Rows(rows.offsets, {"key": key_matrix(rows, keys), "value": np.ones(len(rows), np.int64)})


def _take_ranks(block: Block, table: str) -> None:
    block[table]["drawn"], block[table]["group_size"] = met(block).T.copy()


def _count_slots(block: Block, table: str) -> None:
    block["~group.slots"]["~"] = np.bincount(block[table]["~group.slot"], minlength=len(block["~group.slots"]))


def _rank_in_slots(block: Block, table: str) -> None:
    rows = block[table]
    before, sizes = block["~group.slots"].pop("~").T.copy()
    slot = rows["~group.slot"]
    rows["drawn"] = sums_before(slot, np.ones(len(slot), bool), before)
    rows["group_size"] = sizes[slot]


def _draw_in_place(block: Block, names: tuple[str, ...], size: int, draws: int) -> None:
    """Replace `drawn`, which holds each record's rank in its group, by the record's draws."""
    rows = block[names[0]]
    keys = key_matrix(block[names[0]], names[1:])
    _, examples, group = number_keys(rows.offsets, keys)
    order = np.argsort(group, kind="stable")
    stop = np.cumsum(np.bincount(group)).astype(np.int32)
    groups = keys[examples].astype(np.int64), stop, rows["group_size"][examples]
    rows["drawn"][order] = _floyd(*groups, rows["drawn"][order], size, draws, block.seed)


def _draw(block: Block, names: tuple[str, ...], size: int, draws: int) -> None:
    rows = block[names[0]]
    groups = block["~group"]
    keys = key_matrix(groups, names[1:]).astype(np.int64)
    rows["drawn"] = _floyd(keys, groups["stop"], groups["~size"], rows["drawn"], size, draws, block.seed)
    rows["group_size"] = np.repeat(groups["~size"], np.diff(groups["stop"], prepend=0))


@compiled
def _floyd(
    keys: np.ndarray, stop: np.ndarray, sizes: np.ndarray, rank: np.ndarray, size: int, draws: int, seed: int
) -> np.ndarray:
    """Draw each group's sample by Floyd's algorithm.

    Every piece of a group draws the same ranks, and marks those that it holds.
    """
    drawn = np.zeros(len(rank), np.int64)
    start = 0
    for group in range(len(stop)):
        if sizes[group] <= size:
            drawn[start : stop[group]] = (1 << draws) - 1
        else:
            stream = seed
            for word in keys[group]:
                stream = mix(stream, word)
            for draw in range(draws):
                picked = {-1}
                for top in range(sizes[group] - size, sizes[group]):
                    pick = mix(mix(stream, draw), top) % (top + 1)
                    pick = top if pick in picked else pick
                    picked.add(pick)
                    if 0 <= pick - rank[start] < stop[group] - start:
                        drawn[start + pick - rank[start]] |= 1 << draw
        start = stop[group]
    return drawn


@primitive("bernoulli")
def bernoulli(table: Table, probability: float | str, into: str, draws: int = 1) -> None:
    """Set bit d of a new column independently, with a probability that is a number or a column. Takes no round."""
    check_draws(draws)
    engine(table.job).require_writable(table.name, into)
    if not isinstance(probability, str) and not 0 <= probability <= 1:
        raise InputError(f"a probability is from 0 to 1, not {probability}")
    table.job.compute(_flip, (table.name, into), probability, draws)


def _flip(block: Block, names: tuple[str, str], probability: float | str, draws: int) -> None:
    rows = block[names[0]]
    chance = rows[probability] if isinstance(probability, str) else probability
    keys = addresses(block, rows)
    if f"{names[0]}.split" in block:  # the pieces of a key flip the same coins
        keys[block[f"{names[0]}.split"]["key"]] = ~block[f"{names[0]}.split"]["span"]
    drawn = np.zeros(len(rows), np.int64)
    for draw in range(draws):
        drawn |= (uniforms(mix(block.seed, draw), keys) < chance).astype(np.int64) << draw
    rows[names[1]] = drawn
