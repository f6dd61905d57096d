"""A job: the driver's handle on M machines, from loading to collecting."""

import itertools
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from mpcsim.audit.log import Audit, Log
from mpcsim.errors import BudgetExceeded, InputError, StepError
from mpcsim.runtime import machine
from mpcsim.runtime.block import Block, Schema
from mpcsim.runtime.capture import Step, freeze, freeze_for_each_machine
from mpcsim.runtime.coordinator import Breach, Outcome
from mpcsim.runtime.messages import Load, Order
from mpcsim.runtime.recovery import Recovery
from mpcsim.runtime.shape import chunk_start
from mpcsim.runtime.words import cost, is_word, unpack

READ_WORDS = 16  # the most that the coordinator learns from one aggregation
_LONGEST_QUEUE = 32
Kernel = Callable[..., Any]


class _Queued(NamedTuple):
    order: Order
    round: int
    label: str
    broadcast: int
    signature: str  # what a resumed program must repeat


class Job:
    """M machines of S words, with their meters and log. `Cluster.job` makes one.

    Attributes
    ----------
    machines, words, actors, seed
        M, S, the number of actors that carry the machines, and the job's seed.
    rounds
        Rounds so far.
    peak_words
        The highest that any machine's meter has been.
    audit
        The log.
    on_round
        If set, called with each round's number and label once it is logged.
    """

    def __init__(self, recovery: Recovery, log: Log) -> None:
        shape = recovery.shape
        self.machines, self.words, self.actors, self.seed = shape.machines, shape.words, shape.actors, recovery.seed
        self.rounds = self.peak_words = 0
        self.audit: Audit = log.audit
        self.on_round: Callable[[int, str], None] | None = None
        self._recovery, self._log = recovery, log
        self._pending: list[Step] = []  # local steps ride along with the next order
        self._queue: list[_Queued] = []
        self._pipelined = False
        self._steps = 0
        self._stages: list[str] = []
        self._schema: Schema | None = None
        self._stopped: BaseException | None = None

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Put `name` on the label of every round inside the context."""
        self._stages.append(name)
        try:
            yield
        finally:
            self._stages.pop()

    @contextmanager
    def pipelined(self) -> Iterator[None]:
        """Hand the coordinator several rounds at once, up to the next result that the driver reads.

        The rounds and meters are the same, and take less time. An error is raised at that result, or at the
        end of the context, and no later round runs.
        """
        outer, self._pipelined = self._pipelined, True
        try:
            yield
        finally:
            self._pipelined = outer
        self._flush()

    def load(self, name: str, /, **columns: Any) -> "Table":
        """Hand out columns in equal chunks, outside the rounds. Leave the arrays unchanged until the job ends."""
        arrays = {column: np.asarray(values) for column, values in columns.items()}
        for column, values in arrays.items():
            if not is_word(values.dtype) or values.ndim not in (1, 2):
                raise InputError(f"column {column!r} must hold numbers of at most 64 bits, in 1 or 2 dimensions")
        if len(lengths := {len(values) for values in arrays.values()}) != 1:
            raise InputError(f"table {name!r} needs at least one column, and all of one length")
        rows = lengths.pop()
        cuts = chunk_start(self._recovery.shape.block_starts(), rows, self.machines)
        chunks = [{column: values[a:b] for column, values in arrays.items()} for a, b in itertools.pairwise(cuts)]
        digests = [zlib.crc32(np.ascontiguousarray(a).data) for a in arrays.values()] if self._recovery.store else []
        self._order("load", name, Load(name, rows, None), chunks, f"{rows} {digests}")
        return Table(self, name)

    def load_from(self, name: str, rows: int, reader: Callable[[int, int], Mapping[str, np.ndarray]]) -> "Table":
        """Like `load`, but each actor calls `reader(start, stop)` for its own range of the input's rows."""
        self._order("load", name, Load(name, rows, cloudpickle.dumps(reader)), signature=str(rows))
        return Table(self, name)

    def table(self, name: str) -> "Table":
        """The handle of a table that a step wrote."""
        return Table(self, name)

    def step(self, function: Kernel, *arguments: Any, label: str | None = None) -> None:
        """One round: call `function(machine, *arguments)` on every machine, and deliver what they send."""
        self._pending.append(freeze_for_each_machine(machine.run_sending, function, *arguments))
        self._order("round", label or getattr(function, "__name__", "step"))

    def local(self, function: Kernel, *arguments: Any) -> None:
        """Like `step` for a function that sends nothing. It takes no round, and runs with the next one."""
        self._pending.append(freeze_for_each_machine(machine.run_local, function, *arguments))

    def compute(self, kernel: Kernel, *arguments: Any) -> None:
        """Like `local`, but `kernel(block, *arguments)` is called once for all the machines of an actor."""
        self._pending.append(freeze(kernel, *arguments))

    def collect(self, key: Any) -> list[Any]:
        """`state[key]` of every machine, or None where it is not set; outside the rounds."""
        return [value for part in self._collect(str(key), _state_values, key) for value in part]

    def note(self, text: str, **values: Any) -> None:
        """Log a remark, such as a parameter that the algorithm chose."""
        self._flush()
        self._log.write({"type": "note", "round": self.rounds, "label": self._label(), "text": text, "values": values})

    def record(self, chart: str, **series: float) -> None:
        """Log a point of each named series. The report draws them against rounds."""
        self._log.write({"type": "series", "round": self.rounds, "chart": chart, "values": series})

    def tabulate(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """Log a table for the report to show."""
        self._log.write({"type": "table", "title": title, "columns": list(columns), "rows": [list(r) for r in rows]})

    # What follows is for the primitives.

    def _exchange(self, label: str, sender: Kernel, *arguments: Any) -> None:
        """One round. `sender` returns an Outbox, and the next step takes it with `Block.receive`."""
        self.compute(sender, *arguments)
        self._order("round", label)

    def _read(self, kernel: Kernel, *arguments: Any) -> Any:
        """Rule 4: learn what `kernel` returns on the block of machine 0, the root of an aggregation."""
        self.compute(kernel, *arguments)
        return self._order("read", "read")

    def _collect(self, label: str, function: Kernel, *arguments: Any) -> list[Any]:
        return list(self._order("collect", label, cloudpickle.dumps((function, arguments))))

    def _columns(self, table: str) -> dict[str, tuple[str, tuple[int, ...]]]:
        if self._pending or self._queue or self._schema is None:
            self._order("local", "local")
        assert self._schema is not None
        if table not in self._schema:
            raise InputError(f"no table {table!r}; there are {list(self._schema)}")
        return self._schema[table]

    def _label(self, *leaf: str) -> str:
        return "/".join([*self._stages, *leaf])

    def _order(self, kind: str, label: str, detail: Any = None, data: Any = None, signature: str = "") -> Any:
        if kind == "load":
            self._flush()
        if self._stopped is not None:
            raise self._stopped
        order = Order(kind, tuple(self._pending), self._steps, detail)
        self._pending, self._steps = [], self._steps + len(order.steps)
        label, broadcast = self._label(label), sum(step.words for step in order.steps)
        if broadcast > self.words:
            self._flush()
        self.rounds += kind == "round"
        self._queue.append(_Queued(order, self.rounds, label, broadcast, f"{kind} {label} {broadcast} {signature}"))
        waits = self._pipelined and kind == "round" and broadcast <= self.words and len(self._queue) < _LONGEST_QUEUE
        if not waits or self._recovery.resuming or self._recovery.due_by_count(self.rounds):
            return self._flush(data)
        return None

    def _flush(self, data: Any = None) -> Any:
        """Carry out the queue, and return the answer to its last order."""
        queue, self._queue, value = self._queue, [], None
        try:
            if queue and self._recovery.resuming:
                value, self.peak_words, self._schema = self._recovery.remembered(queue.pop().signature)
            while queue:
                order, _, label, broadcast, _ = queue[0]
                if broadcast > self.words:
                    raise self._exceeded(order.kind, label, Breach("broadcast", 0, broadcast), broadcast)
                for outcome in self._recovery.run([queued.order for queued in queue], data):
                    order, self.rounds, label, broadcast, signature = queue.pop(0)
                    value = self._accept(order.kind, label, broadcast, outcome)
                    self._recovery.record(signature, [value, self.peak_words, self._schema])
                    if order.kind == "round" and self.on_round:
                        self.on_round(self.rounds, label)
                self._recovery.save_if_due(outcome)
        except BaseException as error:
            self._stopped = error  # catching the error does not restart the job
            raise
        return value

    def _accept(self, kind: str, label: str, broadcast: int, outcome: Outcome) -> Any:
        """Log an order's meters, and raise whatever went wrong in it."""
        if failure := outcome.failure:
            if failure.error is not None:
                raise failure.error
            where = "" if failure.machine is None else f" on machine {failure.machine}"
            message = f"a step failed{where} in round {self.rounds} ({label}):\n{failure.traceback.rstrip()}"
            raise StepError(message, round=self.rounds, machine=failure.machine)
        if outcome.breach:
            raise self._exceeded(kind, label, outcome.breach, broadcast, outcome)
        value = outcome.values if kind == "collect" else outcome.values[0]
        if kind == "read" and cost(value) > READ_WORDS:
            raise InputError(f"the coordinator learns at most {READ_WORDS} words of a result, not {cost(value)}")
        self._log.meters(kind, self.rounds, label, broadcast, outcome.meters, outcome.seconds, outcome.rss)
        peaks = (int(counts.max()) + broadcast * (meter == "received") for meter, counts in outcome.meters.items())
        self.peak_words, self._schema = max(self.peak_words, broadcast, *peaks), outcome.schemas[0]
        if any(schema != self._schema for schema in outcome.schemas):
            raise StepError(f"by round {self.rounds}, machines differ in their tables' columns or dtypes")
        return value

    def _exceeded(
        self, kind: str, label: str, breach: Breach, broadcast: int, outcome: Outcome | None = None
    ) -> BudgetExceeded:
        meter, where, words = breach
        self._log.violation(self.rounds, label, where, meter, words, broadcast, outcome.meters if outcome else {})
        verb = {"sent": "send", "received": "receive", "stored": "store", "broadcast": "be broadcast"}[meter]
        advice = "raise --words or --alpha, or spread the data over more --machines"
        if meter == "broadcast":
            advice = "a step's arguments and captured variables count; load the data, or raise --words"
        when = f"round {self.rounds}" if kind == "round" else f"{kind} after round {self.rounds}"
        message = (
            f"{when} ({label}): machine {where} would {verb} {words:,} words, "
            f"over the budget of {self.words:,} on its '{meter}' meter; {advice}"
        )
        return BudgetExceeded(
            message, words=words, budget=self.words, meter=meter, round=self.rounds, label=label, machine=where
        )

    def _finish(self) -> None:
        self._flush()
        if self._pending:
            self._order("local", "local")
        if self._stopped is not None:
            raise self._stopped
        if self._recovery.resuming:
            raise InputError("cannot resume: the program ended before it reached the checkpoint")


@dataclass(frozen=True)
class Table:
    """The driver's handle on a table whose rows are spread over a job's machines."""

    job: Job
    name: str

    def widths(self) -> dict[str, int]:
        """The columns, with the words that each takes in a row."""
        return {name: shape[0] if shape else 1 for name, (_, shape) in self.job._columns(self.name).items()}

    def collect(self, *columns: str) -> dict[str, np.ndarray]:
        """These columns, or all, in order of machine; outside the rounds."""
        parts = self.job._collect(self.name, _column_values, self.name, columns)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def collect_with(self, writer: Callable[[int, dict[str, np.ndarray]], Any]) -> list[Any]:
        """Have each actor call `writer(first machine, columns)` on its own rows; returns what they return."""
        return self.job._collect(self.name, _written, self.name, writer)

    def drop(self, *columns: str) -> None:
        """Free these columns, or with none named the whole table."""
        self.job.compute(_drop, self.name, *columns)


def _drop(block: Block, table: str, *columns: str) -> None:
    if columns:
        block[table].drop(*columns)
    else:
        block.drop(table)


def _column_values(block: Block, table: str, columns: Sequence[str]) -> dict[str, np.ndarray]:
    return {name: block[table][name] for name in columns or block[table]}


def _written(block: Block, table: str, writer: Callable[[int, dict[str, np.ndarray]], Any]) -> Any:
    return writer(block.first, {name: column.copy() for name, column in block[table].items()})


def _state_values(block: Block, key: Any) -> list[Any]:
    return [unpack(block.states[i].data).get(key) if i in block.states else None for i in range(block.count)]
