"""The driver's side of a job: it sends the orders, logs the meters, and tracks which plans are still valid."""

import functools
import logging
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mpcsim.audit.log import Log
from mpcsim.errors import BudgetExceeded, InputError, StepError
from mpcsim.runtime.block import Schema
from mpcsim.runtime.capture import Step
from mpcsim.runtime.coordinator import Breach, RoundResult
from mpcsim.runtime.messages import Order, Usage
from mpcsim.runtime.origin import Origins
from mpcsim.runtime.plans import Plan, Watched
from mpcsim.runtime.recovery import Recovery
from mpcsim.runtime.resources import Memory
from mpcsim.runtime.words import cost

READ_WORDS = 16  # the most that the coordinator learns from one aggregation
_LONGEST_QUEUE = 32
_UNASKED_CHECKS = 16  # a slip mostly shows at once, and each check runs the kernel again


class _Queued(NamedTuple):
    order: Order
    label: str
    signature: str  # what a resumed program must repeat
    origin: dict[str, Any]


class Engine:
    def __init__(self, recovery: Recovery, log: Log, check: bool | None) -> None:
        self.recovery = recovery
        self.log = log
        self.check = bool(check)
        self.unasked = _UNASKED_CHECKS if check is None else 0  # kernels of the user's that are still to be checked
        self.origins = Origins()
        self.shape = recovery.shape
        self.passed = self.peak_words = 0
        self.broadcast_rounds = 0
        self.has_result = False  # the driver has read something since it last sent a step
        self.memory = Memory()
        self.clock = 0.0  # the log's time at which the next order to be logged began
        self.held = 0  # the most that a machine stored in the last order
        self.carried = 0  # words broadcast since the last round
        self.on_round: Callable[[int, str], None] | None = None
        self.pending: list[Step] = []  # local steps ride along with the next order
        self.queue: list[_Queued] = []
        self.pipelined = False
        self.steps = 0
        self.stages: list[str] = []
        self.schema: Schema | None = None
        self.plans: dict[str, Plan] = {}
        self.pointers: tuple[Watched, ...] = ()  # columns of an algorithm's own that count another table's rows
        self.split_keys: dict[str, int] = {}  # tables of keys that have a split one, and its most machines
        self.stopped: BaseException | None = None

    @property
    def rounds(self) -> int:
        return self.passed + sum(queued.order.kind == "round" for queued in self.queue)

    def label(self, *leaf: str) -> str:
        return "/".join([*self.stages, *leaf])

    def add(self, step: Step, name: str = "") -> None:
        """Queue a step for the next order. Outside any stage, the audit lists a step with a name under that name."""
        if self.stopped is not None:
            raise self.stopped
        step = step._replace(apart=step.apart and self.check)
        if step.author or step.apart:
            watched = tuple(each for plan in self.plans.values() for each in plan.watched)
            step = step._replace(watched=watched + self.pointers)
        self.pending.append(step)
        self.origins.added_step(self.stages[0] if self.stages else name)

    def order(self, kind: str, label: str, detail: object = None, data: object = None, signature: str = "") -> Any:
        """Send the pending steps and one action. A round may wait in the queue; anything else gives its answer."""
        if kind == "load":
            self.flush()
        if self.stopped is not None:
            raise self.stopped
        order = Order(kind, tuple(self.pending), self.steps, detail)
        self.pending = []
        self.steps = self.steps + len(order.steps)
        label = self.label(label)
        words = [step.words for step in order.steps]
        if (most := max(words, default=0)) > self.shape.words:
            self.flush()
            self.stopped = self._exceeded(kind, label, Breach("broadcast", 0, most), most, {})
            raise self.stopped
        origin = self.origins.take() | self._charge_broadcast(kind, words) | _loaded_words(kind, data)
        self.queue.append(_Queued(order, label, f"{kind} {label} {sum(words)} {signature}", origin))
        waits = self.pipelined and kind == "round" and len(self.queue) < _LONGEST_QUEUE
        if not waits or self.recovery.resuming or self.recovery.due_by_count(self.rounds):
            return self.flush(data)
        return None

    def _charge_broadcast(self, kind: str, words: list[int]) -> dict[str, int]:
        """Count the rounds in which a tree would bring the driver's last result to the steps of this order."""
        depth = 0
        if self.has_result and words:
            depth = tree_depth(self.shape.machines, max(2, self.shape.words // max(sum(words), 1)))
            self.broadcast_rounds += depth
            self.has_result = False
        self.has_result |= kind in ("read", "collect")
        return {"broadcast_rounds": depth} if depth else {}

    def flush(self, data: object = None) -> Any:
        """Carry out the queue, and return the answer to its last order."""
        queue = self.queue
        self.queue = []
        value = None
        try:
            if queue and self.recovery.resuming:
                answer = self.recovery.remembered(queue.pop().signature)
                value, changed, self.passed, self.carried, self.held, self.peak_words, self.schema = answer
                self._notice(changed)
            while queue:
                self.recovery.require_same_input(queue[0].signature)
                outcomes = self.recovery.run([queued.order for queued in queue], data)
                self.clock = self.log.seconds - sum(outcome.seconds for outcome in outcomes)
                for outcome in outcomes:
                    order, label, signature, origin = queue.pop(0)
                    value = self._accept(order, label, outcome, origin)
                    answer = [
                        value,
                        outcome.changed,
                        self.passed,
                        self.carried,
                        self.held,
                        self.peak_words,
                        self.schema,
                    ]
                    self.recovery.record(signature, answer, self.passed)
                self.recovery.save_if_due(outcome)
        except BaseException as error:
            self.stopped = error  # catching the error does not restart the job
            raise
        return value

    def finish(self) -> None:
        self.flush()
        if self.pending:
            self.order("local", "local")
        if self.stopped is not None:
            raise self.stopped
        if self.recovery.resuming:
            raise InputError("cannot resume: the program ended before it reached the checkpoint")

    def columns(self, table: str) -> dict[str, tuple[str, tuple[int, ...]]]:
        if self.pending or self.queue or self.schema is None:
            self.order("local", "local")
        assert self.schema is not None
        if table not in self.schema:
            raise InputError(f"no table {table!r}; there are {list(self.schema)}")
        return self.schema[table]

    # Plans

    def adopt(self, name: str, *watched: Watched) -> Plan:
        self.retire(name, "another plan took its name")
        self.plans[name] = Plan(name, watched)
        return self.plans[name]

    def retire(self, name: str, why: str) -> None:
        if name in self.plans:
            self.plans.pop(name).stale = why

    def changed(self, table: str, how: str, *columns: str) -> None:
        """Invalidate the plans that depend on a table's rows, or on these of its columns."""
        if not columns:
            self.split_keys.pop(table, None)
        for plan in list(self.plans.values()):
            if any(w.table == table and (not columns or (w.needed and w.column in columns)) for w in plan.watched):
                self.retire(plan.name, f"table {table!r} was {how}")

    def require_fresh(self, plan: Plan) -> None:
        steps = (*self.pending, *(step for queued in self.queue for step in queued.order.steps))
        if any(step.watched for step in steps):
            self.order("local", "local")
        if plan.stale:
            raise InputError(f"the plan {plan.name!r} no longer holds, since {plan.stale}; make a new one")

    def require_writable(self, table: str, *columns: str) -> None:
        for plan in self.plans.values():
            for watched in plan.watched:
                if watched.needed and watched.table == table and watched.column in columns:
                    raise InputError(
                        f"column {watched.column!r} belongs to the plan {plan.name!r}; choose another name"
                    )

    def _notice(self, changed: Iterable[Any]) -> None:
        for watched in map(Watched._make, changed):
            for plan in [plan for plan in self.plans.values() if watched in plan.watched]:
                self.retire(plan.name, f"a step changed the rows of table {watched.table!r}, or their keys")

    # Meters and the log

    def _accept(self, order: Order, label: str, outcome: RoundResult, origin: dict[str, Any]) -> Any:
        """Log an order's meters, and raise whatever went wrong in it."""
        kind = order.kind
        words = [step.words for step in order.steps]
        if outcome.compiled:
            _say_that_kernels_compile()
        if failure := outcome.failure:
            if failure.error is not None:
                raise failure.error
            number = self.passed + (kind == "round")
            where = "" if failure.machine is None else f" on machine {failure.machine}"
            message = f"a step failed{where} in round {number} ({label}):\n{failure.traceback.rstrip()}"
            raise StepError(message, round=number, machine=failure.machine)
        if outcome.breach:
            raise self._exceeded(kind, label, outcome.breach, sum(words[-1:]), outcome.meters)
        value = outcome.values if kind == "collect" else outcome.values[0]
        if kind == "read" and (learnt := min(cost(value), _numbers_in(value))) > READ_WORDS:
            raise InputError(f"the coordinator learns at most {READ_WORDS} words of a result, not {learnt}")
        origin = _with_peaks_of_steps(origin, label, words, outcome)
        if kind == "round":
            words[-1] += (inbox := int(outcome.meters["received"].max()))
        own = self._broadcast(words, label, outcome, origin)
        self._log(kind, label, self.carried - inbox if kind == "round" else own, outcome, origin)
        self.schema = outcome.schemas[0]
        self.held = int(outcome.meters["stored"].max())
        if any(schema != self.schema for schema in outcome.schemas):
            raise StepError(f"by round {self.passed}, machines differ in their tables' columns or dtypes")
        self._notice(outcome.changed)
        return value

    def _broadcast(self, steps: list[int], label: str, outcome: RoundResult, origin: dict[str, Any]) -> int:
        """Charge the words that these steps broadcast, and return how many of them still wait for a round.

        Broadcasts add up in every inbox until a round passes. If they would overflow it, an extra round is logged.
        """
        own = 0
        for words in steps:
            if self.carried + words > self.shape.words:
                nothing = np.zeros(self.shape.machines, np.uint8)
                meters = {"sent": nothing, "received": nothing, "stored": outcome.meters["stored"]}
                usage = [Usage(own.rss_bytes, own.rss_bytes) for own in outcome.usage]
                idle = outcome._replace(meters=meters, seconds=0, usage=usage, traffic=None)
                steps_without_words = [[*step[:-1], 0] for step in origin.get("steps", ())]
                place = {"line": origin["line"], "steps": steps_without_words}
                self._log("round", f"{label}/broadcast", self.carried, idle, place)
                own = 0
            self.carried = self.carried + words
            own = own + words
        return own

    def _log(self, kind: str, label: str, broadcast: int, outcome: RoundResult, origin: dict[str, object]) -> None:
        self.passed += kind == "round"
        rss, peak_rss, sent_bytes, compute_seconds = zip(*outcome.usage, strict=True)
        resources = {
            "at": round(self.clock, 6),
            "rss_bytes": rss,
            "peak_rss_bytes": peak_rss,
            "sent_bytes": sent_bytes,
            "compute_seconds": [round(seconds, 6) for seconds in compute_seconds],
            "driver_rss_bytes": self.memory.recent(),
            "coordinator_rss_bytes": outcome.coordinator_rss,
        }
        details = resources | origin
        self.log.meters(kind, self.passed, label, broadcast, outcome.meters, outcome.seconds, details, outcome.traffic)
        self.clock += outcome.seconds
        peaks = (int(counts.max()) + broadcast * (meter == "received") for meter, counts in outcome.meters.items())
        self.peak_words = max(self.peak_words, broadcast, *peaks)
        if kind == "round":
            self.carried = 0
            if self.on_round:
                self.on_round(self.passed, label)

    def _exceeded(
        self, kind: str, label: str, breach: Breach, broadcast: int, meters: dict[str, np.ndarray]
    ) -> BudgetExceeded:
        meter, where, words = breach
        number = self.passed + (kind == "round")
        budget = self.shape.words
        self.log.violation(number, label, where, meter, words, broadcast, meters)
        verb = {"sent": "send", "received": "receive", "stored": "store", "broadcast": "be broadcast"}[meter]
        peaks = (int(counts.max()) + broadcast * (name == "received") for name, counts in meters.items())
        least = max([words, *peaks])
        machines = self.shape.machines
        advice = f"--words {least} with --machines {machines} would have fitted so far"
        if meter == "broadcast":
            advice = f"a step's arguments and captured variables count, so load the data; {advice}"
        elif 2 * int(meters[meter].sum()) >= words * machines > words:  # the load is spread, so more machines help
            advice += f", and so might --machines {-(-machines * least // budget)}"
        when = f"round {number}" if kind == "round" else f"{kind} after round {number}"
        message = (
            f"{when} ({label}): machine {where} would {verb} {words:,} words, "
            f"over the budget of {budget:,} on its '{meter}' meter; {advice}"
        )
        return BudgetExceeded(
            message, words=words, budget=budget, meter=meter, round=number, label=label, machine=where
        )


def tree_depth(machines: int, fan_out: int) -> int:
    depth = 0
    while fan_out**depth < machines:
        depth += 1
    return depth


def _loaded_words(kind: str, chunks: Any) -> dict[str, int]:
    """Return the log's field for the words that the driver itself hands out in a load."""
    if kind != "load" or chunks is None:
        return {}
    return {"loaded": sum(column.size for chunk in chunks for column in chunk.values())}


def _with_peaks_of_steps(origin: dict[str, Any], label: str, words: list[int], outcome: RoundResult) -> dict[str, Any]:
    """Replace the places of an order's steps by the log's `steps`, in which those of one place are merged.

    Each is a line, a stage, the most words that a machine stored, that machine, and the words that were broadcast. They
    are left out if all come from the order's own line and stage.
    """
    own_stage = label.partition("/")[0]
    merged: dict[tuple[str, str], list[int]] = {}
    for (line, stage), (stored, machine), broadcast in zip(origin["steps"], outcome.fullest, words, strict=False):
        peaks = merged.setdefault((line, "" if stage == own_stage else stage), [stored, machine, 0])
        if stored > peaks[0]:
            peaks[:2] = stored, machine
        peaks[2] = max(peaks[2], broadcast)
    fields = {name: value for name, value in origin.items() if name != "steps"}
    if merged.keys() <= {(origin["line"], "")}:
        return fields
    return fields | {"steps": [[*place, *peaks] for place, peaks in merged.items()]}


@functools.cache
def _say_that_kernels_compile() -> None:
    logging.getLogger("mpcsim").warning("Compiling kernels as they are first needed. Later runs find them cached.")


def _numbers_in(value: object) -> int:
    """Count the numbers in a value that the driver read.

    An array arrives as a list, and still costs a word for each number.
    """
    return sum(map(_numbers_in, value)) if isinstance(value, list) else cost(value)
