"""The coordinator's work in a round: wait for every actor, check the budgets, and forward the messages.

It adds up the meters that the workers report and forwards their parcels unopened. After a budget is exceeded it
forwards nothing.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpcsim.runtime.block import Schema
from mpcsim.runtime.messages import Failure, Order, Report, Usage, narrow
from mpcsim.runtime.plans import Watched
from mpcsim.runtime.resources import Memory
from mpcsim.runtime.shape import Shape

Visit = Callable[[Order, list[Any], list[Any]], list[Report]]  # (order, parcels by actor, data by actor)
_LOG_LAG = 0.2  # seconds


class Breach(NamedTuple):
    meter: str
    machine: int
    words: int


class RoundResult(NamedTuple):
    meters: dict[str, np.ndarray]
    usage: list[Usage]  # by actor
    seconds: float
    values: list[Any]
    schemas: list[Schema | None]
    breach: Breach | None = None
    failure: Failure | None = None
    changed: tuple[Watched, ...] = ()
    compiled: bool = False
    fullest: tuple[tuple[int, int], ...] = ()  # as in `Report`, over all the actors
    traffic: np.ndarray | None = None  # the words from each range of machines to each, flattened
    coordinator_rss: int = 0


def transpose(parcels: list[list[object]]) -> list[list[Any]]:
    """Regroup the parcels by receiver instead of by sender."""
    return [list(column) for column in zip(*parcels, strict=True)]


class Coordinator:
    def __init__(self, shape: Shape, visit: Visit) -> None:
        self.shape = shape
        self.visit = visit
        self.parcels: list[Any] = [None] * shape.actors
        self.reports: list[Report] = []
        self.memory = Memory()

    def run(self, orders: list[Order], data: list[object] | None = None) -> list[RoundResult]:
        """Run the first order, and further ones while nothing goes wrong and the log would not fall behind."""
        deadline = time.perf_counter() + _LOG_LAG
        outcomes = list[RoundResult]()
        for order in orders:
            outcomes.append(self._run(order, data))
            if outcomes[-1].breach or outcomes[-1].failure or time.perf_counter() > deadline:
                break
        return outcomes

    def _run(self, order: Order, data: list[object] | None) -> RoundResult:
        started = time.perf_counter()
        reports = self._collect_reports(order, data)
        failure = next((report.failure for report in reports if report.failure), None)
        meters = self._meters(reports, is_round=order.kind == "round" and not failure)
        breach = None if failure else self._breach(meters, sum(step.words for step in order.steps[-1:]))
        if "sent" in meters and not breach:
            self.parcels = transpose([report.parcels or [] for report in reports])
        outcome = _outcome_of(reports, meters, breach, failure, time.perf_counter() - started)
        traffic = self._traffic(reports) if "sent" in meters else None
        return outcome._replace(traffic=traffic, coordinator_rss=self.memory.recent())

    def _traffic(self, reports: list[Report]) -> np.ndarray | None:
        if not self.shape.traffic_groups:
            return None
        words = np.zeros(self.shape.traffic_groups**2, np.int64)
        for report in reports:
            assert report.traffic is not None
            words[report.traffic[0]] += report.traffic[1]
        return narrow(words)

    def _collect_reports(self, order: Order, data: list[object] | None) -> list[Report]:
        """Give each actor the order and its parcels, and return a report for each."""
        nothing = [None] * self.shape.actors
        parcels = self.parcels
        self.parcels = list(nothing)
        if order.kind == "read":  # Only the first actor has messages. The others are as the last order left them.
            reports = self.visit(order, parcels[:1], nothing[:1]) + self.reports[1:]
        else:
            reports = self.visit(order, parcels, data or nothing)
        self.reports = [_idle(report) for report in reports]
        return reports

    def _meters(self, reports: list[Report], is_round: bool) -> dict[str, np.ndarray]:
        """Return the words that each machine stores and, after a round, those that it sent and received."""
        stored = np.concatenate([report.stored for report in reports])
        if not is_round:
            return {"stored": stored}
        received = np.zeros(self.shape.machines, np.int64)
        for report in reports:
            received += report.addressed  # type: ignore[arg-type]
        sent = np.concatenate([report.sent for report in reports])
        return {"sent": sent, "received": narrow(received), "stored": stored}

    def _breach(self, meters: dict[str, np.ndarray], broadcast: int) -> Breach | None:
        for meter, counts in meters.items():
            machine = int(counts.argmax())
            words = int(counts[machine]) + (broadcast if meter == "received" else 0)  # a broadcast fills inboxes too
            if words > self.shape.words:
                return Breach(meter, machine, words)
        return None


def _idle(report: Report) -> Report:
    """Return what the same actor would report if it did nothing more."""
    memory = report.usage.rss_bytes
    return Report(report.stored if report.held is None else report.held, usage=Usage(memory, memory))


def _outcome_of(
    reports: list[Report], meters: dict[str, np.ndarray], breach: Breach | None, failure: Failure | None, seconds: float
) -> RoundResult:
    values = [report.value for report in reports]
    schemas = [report.schema for report in reports]
    usage = [report.usage for report in reports]
    by_step = zip(*(report.fullest for report in reports if report.fullest), strict=False)
    fullest = tuple(max(own, key=lambda pair: pair[0]) for own in by_step)
    changed = tuple(dict.fromkeys(watched for report in reports for watched in report.changed))
    compiled = any(report.compiled for report in reports)
    return RoundResult(meters, usage, seconds, values, schemas, breach, failure, changed, compiled, fullest)
