"""The classes `Job` and `Table`, the driver's handles on the machines and on the data that they hold."""

import functools
import itertools
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import cloudpickle
import numpy as np

from mpcsim.audit.audit import Audit
from mpcsim.errors import InputError
from mpcsim.runtime import machine
from mpcsim.runtime.block import Block, Rows, once
from mpcsim.runtime.build import is_ours
from mpcsim.runtime.capture import DriversOwn, freeze, freeze_for_each_machine
from mpcsim.runtime.engine import Engine
from mpcsim.runtime.messages import Load
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.shape import chunk_start
from mpcsim.runtime.words import is_word, unpack

Kernel = Callable[..., Any]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Job(DriversOwn):
    """M machines of S words, with their meters and log. `Cluster.job` makes one.

    Attributes
    ----------
    machines, words, actors, seed
        M, S, the number of actors that carry the machines, and the job's seed.
    rounds
        Rounds so far.
    broadcast_rounds
        The further rounds that trees would need to bring results back from the driver. After the driver has read or
        collected something, the next steps are charged one tree's depth for the words that they broadcast.
    peak_words
        The highest that any machine's meter has been.
    audit
        The log.
    on_round
        If set, called with each round's number and label once it is logged.
    inherited
        When resuming from a checkpoint that another release wrote: its tables, each as a list of `Rows` by actor.
        The job starts from its input, and may load what it can use of them. Otherwise None.
    """

    def __init__(self, engine: Engine) -> None:
        shape = engine.shape
        self._engine = engine
        self.machines = shape.machines
        self.words = shape.words
        self.actors = shape.actors
        self.seed: int = engine.recovery.seed
        self.audit: Audit = engine.log.audit
        self.on_round: Callable[[int, str], None] | None = None
        self.inherited: dict[str, list[Rows]] | None = engine.recovery.inherited
        engine.on_round = lambda number, label: self.on_round(number, label) if self.on_round else None

    def __repr__(self) -> str:
        return f"Job(M = {self.machines:,}, S = {self.words:,}, {self.rounds:,} rounds)"

    @property
    def rounds(self) -> int:
        return self._engine.rounds

    @property
    def broadcast_rounds(self) -> int:
        return self._engine.broadcast_rounds

    @property
    def peak_words(self) -> int:
        return self._engine.peak_words

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Put `name` on the label of every round inside the context."""
        self._engine.stages.append(name)
        try:
            yield
        finally:
            self._engine.stages.pop()

    @contextmanager
    def pipelined(self) -> Iterator[None]:
        """Hand the coordinator several rounds at once, up to the next result that the driver reads.

        The rounds and meters are the same, and take less time. An error is raised at that result, or at the
        end of the outermost such context, and no later round runs.
        """
        outer = self._engine.pipelined
        self._engine.pipelined = True
        try:
            yield
        finally:
            self._engine.pipelined = outer
        if not outer:
            self._engine.flush()

    def load(self, name: str, /, **columns: object) -> "Table":
        """Distribute columns over the machines in equal chunks.

        This is not counted as a round. Leave the arrays unchanged until the job ends.
        """
        arrays = {column: np.asarray(values) for column, values in columns.items()}
        for column, values in arrays.items():
            if not is_word(values.dtype) or values.ndim not in (1, 2):
                raise InputError(f"column {column!r} must hold numbers of at most 64 bits, in 1 or 2 dimensions")
        if len(lengths := {len(values) for values in arrays.values()}) != 1:
            raise InputError(f"table {name!r} needs at least one column, and all of one length")
        rows = lengths.pop()
        cuts = chunk_start(self._engine.shape.block_starts(), rows, self.machines)
        chunks = [{column: values[a:b] for column, values in arrays.items()} for a, b in itertools.pairwise(cuts)]
        digests = (
            [zlib.crc32(np.ascontiguousarray(a).data) for a in arrays.values()] if self._engine.recovery.store else []
        )
        self._engine.changed(name, "loaded again")
        self._engine.order("load", name, Load(name, rows, None), chunks, f"{rows} {digests}")
        return Table(self, name)

    def load_from(self, name: str, rows: int, reader: Callable[[int, int], Mapping[str, np.ndarray]]) -> "Table":
        """Like `load`, but each actor calls `reader(start, stop)` for its own range of the input's rows."""
        self._engine.changed(name, "loaded again")
        self._engine.order("load", name, Load(name, rows, cloudpickle.dumps(reader)), signature=str(rows))
        return Table(self, name)

    def table(self, name: str) -> "Table":
        """Return the handle of a table that a step wrote."""
        return Table(self, name)

    def step(self, function: Kernel, *arguments: object, label: str | None = None) -> None:
        """Run one round: call `function(machine, *arguments)` on every machine, and deliver what they send."""
        self._engine.add(freeze_for_each_machine(machine.run_sending, function, *arguments))
        self._engine.order("round", label or _name_of(function))

    def local(self, function: Kernel, *arguments: object) -> None:
        """Like `step` for a function that sends nothing. It takes no round, and runs with the next one."""
        self._engine.add(freeze_for_each_machine(machine.run_local, function, *arguments), _name_of(function))

    def compute(self, kernel: Kernel, *arguments: object) -> None:
        """Like `local`, but `kernel(block, *arguments)` is called once for all the machines of an actor."""
        step = freeze(kernel, *arguments)
        is_users = not is_ours(getattr(kernel, "func", kernel))
        if self._engine.unasked and is_users:
            self._engine.unasked -= 1
            step = step._replace(unasked=True)
        self._engine.add(step, _name_of(kernel) if is_users else "")

    def collect(self, key: object) -> list[Any]:
        """Return `state[key]` of every machine, or None where it is not set. This is not counted as a round."""
        return [value for part in collect_blocks(self, str(key), _state_values, key) for value in part]

    def stop_checkpoints(self) -> None:
        """Take no further checkpoint, so that a resumed job repeats everything from here on.

        Call this before the actors write files that would not outlast a failure of the driver.
        """
        self._engine.recovery.takes_checkpoints = False

    def note(self, text: str, **values: object) -> None:
        """Log a remark, such as a parameter that the algorithm chose."""
        self._engine.flush()
        self._engine.log.write(
            {"type": "note", "round": self.rounds, "label": self._engine.label(), "text": text, "values": values}
        )

    def record(self, chart: str, **series: float) -> None:
        """Log a point of each named series. The report draws them against rounds."""
        self._engine.log.write({"type": "series", "round": self.rounds, "chart": chart, "values": series})

    def tabulate(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """Log a table for the report to show."""
        self._engine.log.write(
            {"type": "table", "title": title, "columns": list(columns), "rows": [list(r) for r in rows]}
        )


def _name_of(function: Kernel) -> str:
    return str(getattr(function, "__name__", "step"))


def engine(job: Job) -> Engine:
    return job._engine


def primitive(name: str) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Count a function's calls in the log. One of its arguments is the job, or a table or a plan of it."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def counted(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            holders = (getattr(part, "job", part) for part in (*arguments, *keywords.values()))
            job = next((holder for holder in holders if isinstance(holder, Job)), None)
            if job is None:
                raise InputError(f"`{name}` works on a job or a table of one, as `job.load` gives")
            origins = engine(job).origins
            origins.called(name)
            origins.depth += 1
            try:
                return function(*arguments, **keywords)
            finally:
                origins.depth -= 1

        return counted

    return decorate


def exchange(job: Job, label: str, sender: Kernel, *arguments: object) -> None:
    """Run one round for a primitive.

    `sender` returns an `Outbox`, and the next step reads the messages with `Block.receive`.
    """
    job.compute(sender, *arguments)
    engine(job).order("round", label)


def read_root(job: Job, kernel: Kernel, *arguments: object) -> Any:
    """Return to the driver what `kernel` returns on the block of machine 0, which is the root of an aggregation."""
    engine(job).add(freeze(kernel, *arguments)._replace(apart=False))
    return engine(job).order("read", "read")


def fullest(job: Job) -> int:
    """Return the most words that a machine holds now, by its meter."""
    if engine(job).pending:
        engine(job).order("local", "local")  # its meter is the peak over its steps
    engine(job).order("local", "local")
    return engine(job).held


def collect_blocks(job: Job, label: str, function: Kernel, *arguments: object) -> list[Any]:
    """Return what `function(block, *arguments)` returns on each actor. This is not counted as a round."""
    return list(engine(job).order("collect", label, cloudpickle.dumps((function, arguments))))


@dataclass(frozen=True)
class Table(DriversOwn):
    """The driver's handle on a table whose rows are spread over a job's machines."""

    job: Job
    name: str

    def widths(self) -> dict[str, int]:
        """Return the columns, with the words that each takes in a row."""
        return {name: shape[0] if shape else 1 for name, (_, shape) in engine(self.job).columns(self.name).items()}

    def collect(self, *columns: str) -> dict[str, np.ndarray]:
        """Return these columns, or all, in order of machine, with each split key once.

        This is not counted as a round.
        """
        parts = collect_blocks(self.job, self.name, _column_values, self.name, columns)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def collect_with(self, writer: Callable[[int, dict[str, np.ndarray]], object]) -> list[Any]:
        """Make each actor call `writer(first machine, columns)` on its own rows, and return their results."""
        return collect_blocks(self.job, self.name, _written, self.name, writer)

    def points_to(self, column: str, table: "Table") -> None:
        """Tell `Cluster(check=True)` that a column holds rows of another table, counted from the block's first.

        A value below 0 is no row.
        """
        engine(self.job).pointers += (Watched(self.name, column, False, table.name),)

    def drop(self, *columns: str) -> None:
        """Free these columns, or with none named the whole table."""
        engine(self.job).changed(self.name, "dropped, or lost a column of the plan", *columns)
        self.job.compute(_drop, self.name, *columns)


def _drop(block: Block, table: str, *columns: str) -> None:
    if columns:
        block[table].drop(*columns)
    else:
        block.drop(table, f"{table}.split")


def _column_values(block: Block, table: str, columns: Sequence[str]) -> dict[str, np.ndarray]:
    if missing := [name for name in columns if name not in block[table]]:
        raise InputError(f"table {table!r} has no column {missing[0]!r}; there are {list(block[table])}")
    return dict(once(block, table, *columns).items())


def _written(block: Block, table: str, writer: Callable[[int, dict[str, np.ndarray]], object]) -> Any:
    return writer(block.first, {name: column.copy() for name, column in once(block, table).items()})


def _state_values(block: Block, key: object) -> list[Any]:
    return [unpack(block.states[i].data).get(key) if i in block.states else None for i in range(block.count)]
