"""The class `Machine`, which a step that is written as a plain Python function receives."""

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mpcsim.runtime import calls
from mpcsim.runtime.block import Block, Letter, Rows, offsets_of
from mpcsim.runtime.post import Letters
from mpcsim.runtime.words import cost, pack, unpack

_FREE_NAME = 16  # a key of `state` up to this long is a variable's name, not data


class MachineFailed(Exception):
    """Records which machine's step raised the exception that caused this one."""


class Machine:
    """What a step sees.

    Attributes
    ----------
    id, machines, words
        This machine's number, M and S.
    state
        A dict that lasts from step to step. Its values are metered as stored words.
    inbox
        The values sent to this machine since its last step, in order of sender. Gone after this step.
    """

    def __init__(self, block: Block, place: int, may_send: bool) -> None:
        self.id = block.first + place
        self.machines = block.machines
        self.words = block.words
        kept = block.states.get(place)
        self.state: dict[Any, Any] = unpack(kept.data) if kept else {}
        self.inbox: list[Any] = [unpack(letter.data) for letter in block.letters.get(place, ())]
        self._seed = block.seed
        self._may_send = may_send
        self._sent: list[tuple[int, Letter]] = []
        self._written: dict[str, dict[str, np.ndarray]] = {}
        self._tables = {
            table: {name: column[rows.offsets[place] : rows.offsets[place + 1]].copy() for name, column in rows.items()}
            for table, rows in block.tables.items()
        }

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator seeded from the job's seed, the step's number and this machine's."""
        return np.random.default_rng([self._seed, self.id])

    def send(self, to: int, value: object) -> None:
        """Put `value` in the inbox of machine `to`, for its next step."""
        if not self._may_send:
            raise RuntimeError("a local step cannot send; run it with Job.step")
        if not 0 <= operator.index(to) < self.machines:
            raise ValueError(f"there is no machine {to}; they are numbered 0 to {self.machines - 1}")
        self._sent.append((int(to), Letter(pack(value), max(1, cost(value)))))

    def read(self, table: str) -> dict[str, np.ndarray]:
        """Return a copy of this machine's rows of a table, by column."""
        if table not in self._tables:
            raise KeyError(f"no table {table!r}; there are {list(self._tables)}")
        return {name: column.copy() for name, column in self._tables[table].items()}

    def write(self, table: str, **columns: object) -> None:
        """Replace this machine's rows of a table. Every machine must write the same columns and dtypes."""
        arrays = {name: np.array(column) for name, column in columns.items()}
        if len({len(column) for column in arrays.values()}) != 1:
            raise ValueError(f"table {table!r} needs at least one column, and all of one length")
        self._tables[table] = self._written[table] = arrays


def _state_cost(state: Mapping[object, object]) -> int:
    names = sum(cost(key) for key in state if not (isinstance(key, str) and len(key) <= _FREE_NAME))
    return names + sum(max(1, cost(value)) for value in state.values())


def _layout(written: dict[str, dict[str, np.ndarray]]) -> dict[str, dict[str, Any]]:
    return {table: {n: (c.dtype.name, c.shape[1:]) for n, c in columns.items()} for table, columns in written.items()}


def _run(block: Block, call: bytes, may_send: bool) -> Letters:
    letters = Letters([])
    written = list[dict[str, dict[str, np.ndarray]]]()
    for place in range(block.count):
        machine = Machine(block, place, may_send)
        try:
            calls.call(call, machine)  # a fresh copy, so that no machine leaves a note for the next
            block.states.pop(place, None)
            if machine.state:
                block.states[place] = Letter(pack(machine.state), _state_cost(machine.state))
            written.append(machine._written)
            if _layout(written[-1]) != _layout(written[0]):
                raise ValueError(f"it wrote {_layout(written[-1])}, but machine {block.first} {_layout(written[0])}")
        except calls.Refusal:
            raise
        except Exception as error:
            raise MachineFailed(block.first + place) from error
        letters.items.extend((place, to, letter) for to, letter in machine._sent)
    block.letters = {}
    for table, names in written[0].items():
        counts = np.array([len(next(iter(each[table].values()))) for each in written])
        columns = {name: np.concatenate([each[table][name] for each in written]) for name in names}
        block[table] = Rows(offsets_of(counts), columns)
    return letters


def run_sending(block: Block, call: bytes) -> Letters:
    return _run(block, call, may_send=True)


def run_local(block: Block, call: bytes) -> None:
    _run(block, call, may_send=False)
