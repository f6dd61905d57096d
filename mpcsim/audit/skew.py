"""How evenly a run's work is spread: over the machines in words, and over the actors in time and memory."""

from typing import NamedTuple

import numpy as np

from mpcsim.audit.log import Entry, Reader
from mpcsim.audit.peaks import machines_meters, stage_of


class Spread(NamedTuple):
    """One measure of one stage, over the machines or the actors."""

    stage: str
    measure: str
    min: float
    median: float
    max: float
    where: str  # the machine or the actor that has the maximum


def spreads(audit: Reader) -> list[Spread]:
    """Return the spreads of each stage that has a round. Words sent and received and seconds are the stage's sums."""
    machines = audit.entries()[0]["machines"]
    totals: dict[str, dict[str, np.ndarray]] = {}
    has_rounds = set()
    for entry, record in audit.metered():
        if entry["type"] == "violation":
            continue
        stage = stage_of(entry)
        own = totals.setdefault(stage, {})
        meters = machines_meters(record, machines)
        own["words sent"] = own.get("words sent", 0) + meters["outbox"]
        own["words received"] = own.get("words received", 0) + meters["inbox"] - record["broadcast"]
        own["memory"] = np.maximum(own.get("memory", 0), meters["memory"])
        if "compute_seconds" in entry:
            own["compute seconds"] = own.get("compute seconds", 0) + np.array(entry["compute_seconds"])
        if entry["type"] == "round":
            has_rounds.add(stage)
    return [
        _spread(stage, measure, values)
        for stage, own in totals.items()
        if stage in has_rounds
        for measure, values in own.items()
    ]


def _spread(stage: str, measure: str, values: np.ndarray) -> Spread:
    median = float(np.median(values))
    is_count = values.dtype.kind == "i"
    where = f"{'machine' if is_count else 'actor'} {int(values.argmax())}"
    middle = int(median) if is_count and median.is_integer() else median
    return Spread(stage, measure, values.min().item(), middle, values.max().item(), where)


def real_memory(entries: list[Entry]) -> dict[str, int]:
    """Return the most resident bytes of any actor, of the driver and of the coordinator, where they were logged."""
    peaks = {
        "actor": [max(entry.get("peak_rss_bytes") or entry["rss_bytes"]) for entry in entries if "rss_bytes" in entry],
        "driver": [entry["driver_rss_bytes"] for entry in entries if "driver_rss_bytes" in entry],
        "coordinator": [entry["coordinator_rss_bytes"] for entry in entries if "coordinator_rss_bytes" in entry],
    }
    return {process: max(own) for process, own in peaks.items() if own}
