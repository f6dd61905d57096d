"""Check a log again from every machine's meters, and add it up by stage."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpcsim.audit.log import METERED, METERS, DamagedLog, Entry, Reader, summarise
from mpcsim.audit.peaks import Peak, highest, peaks_of, stage_of
from mpcsim.audit.skew import real_memory
from mpcsim.audit.traffic import agrees_with_meters
from mpcsim.errors import InputError

_MOST_FAULTS = 20
REST = "(the rest)"  # the row for the time that no stage took: the driver's own, and waiting for the actors to start


@dataclass
class Stage:
    """The totals of the entries whose labels begin alike. Each meter is a peak over those entries and all machines."""

    stage: str
    rounds: int = 0
    words: int = 0  # sent, in all
    seconds: float = 0.0
    sent: int = 0
    received: int = 0  # without what is broadcast
    stored: int = 0
    inbox: int = 0
    broadcast_rounds: int = 0

    def row(self) -> dict[str, Any]:
        """Return the figures as a table shows them."""
        counts = {"rounds": self.rounds, "broadcast rounds": self.broadcast_rounds, "words sent": self.words}
        peaks = {"outbox": self.sent, "inbox": self.inbox, "memory": self.stored}
        return {"stage": self.stage, **counts, "seconds": self.seconds, **peaks}


@dataclass
class Findings:
    run: dict[str, Any] = field(default_factory=dict)
    status: str = "unfinished"
    rounds: int = 0
    broadcast_rounds: int | None = None  # None if the log is from a release that did not count them
    replayed_rounds: int = 0
    peak_words: int = 0
    peaks: list[Peak] = field(default_factory=list)
    stages: list[Stage] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    error: str = ""
    calls: dict[str, int] = field(default_factory=dict)  # of each primitive
    total_space: int = 0
    space_over_input: float | None = None
    reloaded_words: int | None = None  # None as for the broadcast rounds
    seconds: float = 0.0
    real_memory: dict[str, int] = field(default_factory=dict)  # in bytes, for an actor, the driver and the coordinator

    def ending(self) -> list[str]:
        """Return a line that says why the run did not finish, or none if it did."""
        if self.status == "done":
            return []
        state = "is unfinished" if self.status == "unfinished" else f"ended as {self.status}"
        cause = f": {self.error.strip().splitlines()[-1][:500]}" if self.error.strip() else "."
        return [f"DID NOT FINISH. The run {state}{cause}"]

    def verdict(self) -> list[str]:
        """Return a line that describes the machines, followed by lines that say what the check found."""
        shape = "{machines:,} machines of {words:,} words, on {actors:,} actors".format(**self.run) if self.run else "?"
        lines = [f"{self.rounds:,} rounds on {shape}.", *(f"FAULT: {fault}" for fault in self.faults)]
        if not self.faults:
            lines.append(
                f"Every budget held, with a peak of {self.peak_words:,} words "
                f"({self.peak_words / self.run['words']:.0%} of S), and every word sent was received."
            )
        lines += [peak.describe() for peak in self.peaks if peak.words]
        return [*lines, *self._work_of_driver(), *self._space_and_calls(), *self._real_resources()]

    def _work_of_driver(self) -> Iterator[str]:
        if self.broadcast_rounds:
            yield (
                f"Trees that bring results back from the driver would take {self.broadcast_rounds:,} broadcast rounds "
                f"more, or {self.rounds + self.broadcast_rounds:,} rounds in all."
            )
        if self.reloaded_words:
            yield f"The driver reloaded {self.reloaded_words:,} words after it had collected, outside the rounds."

    def _space_and_calls(self) -> Iterator[str]:
        if self.space_over_input:
            size = "words of input" if self.run.get("m") is None else "vertices and edges"
            yield (
                f"The total space, M · S, is {self.total_space:,} words: {self.space_over_input:,.1f} for each of "
                f"{self.run['input']:,} {size}."
            )
        if self.calls:
            yield f"Calls of the primitives: {listed(self.calls)}."

    def _real_resources(self) -> Iterator[str]:
        megabytes = {process: f"{size / 2**20:,.0f} MB" for process, size in self.real_memory.items()}
        if self.run.get("backend") == "inline" and megabytes:
            yield f"Real memory peaked at {megabytes['actor']}, in the one process of the inline backend."
        elif megabytes:
            places = (
                f"{size} in {'an' if process == 'actor' else 'the'} {process}" for process, size in megabytes.items()
            )
            yield f"Real memory peaked at {', '.join(places)}."
        if self.replayed_rounds:
            yield f"{self.replayed_rounds:,} rounds were replayed after a loss; they are not in the count."


def listed(calls: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in Counter(calls).most_common())


def peak_of(entry: Entry) -> int:
    """Return the highest meter of a logged event. A broadcast counts toward every inbox."""
    return int(max(peak.words for peak in peaks_of(entry)))


def check(audit: Reader) -> Findings:
    findings = Findings()
    try:
        _check(audit, findings)
    except DamagedLog as damage:
        findings.faults.append(str(damage))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        findings.faults.append(f"after round {findings.rounds}: an entry is malformed ({error!r})")
    if len(findings.faults) > _MOST_FAULTS:
        findings.faults[_MOST_FAULTS:] = [f"and {len(findings.faults) - _MOST_FAULTS} more"]
    return findings


def _check(audit: Reader, findings: Findings) -> None:
    entries = audit.entries()
    _read_header(entries, findings)
    stages = dict[str, Stage]()
    unlogged = 0
    carried = 0  # the words broadcast since the last round
    for entry, record in itertools.zip_longest((e for e in entries if e["type"] in METERED), audit.meters()):
        if entry is None:
            unlogged += 1
            continue
        findings.rounds += entry["type"] == "round"
        findings.faults += [f"{_when(entry)} ({entry['label']}): {fault}" for fault in _faults(entry, record, findings)]
        if entry["type"] == "violation":
            continue
        if "broadcasts" in findings.run:
            carried = _carry_broadcast(entry, carried, findings)
        findings.peak_words = max(findings.peak_words, peak_of(entry))
        _add_entry(stages, entry)
    findings.stages = list(stages.values())
    _check_end(entries[-1], unlogged, findings)
    _add_totals(entries, findings)


def _add_totals(entries: list[Entry], findings: Findings) -> None:
    findings.peaks = list(highest(entries).values())
    findings.real_memory = real_memory(entries)
    in_stages = sum(stage.seconds for stage in findings.stages)
    ends = (entry.get("at", 0) + entry["seconds"] for entry in entries if "seconds" in entry)
    findings.seconds = max(in_stages, *ends) if findings.stages else max(ends, default=0.0)
    findings.stages.append(Stage(REST, seconds=findings.seconds - in_stages))
    if "driver" not in entries[0]:
        return
    findings.broadcast_rounds = sum(stage.broadcast_rounds for stage in findings.stages)
    after_collecting = itertools.dropwhile(lambda entry: entry["type"] != "collect", entries)
    findings.reloaded_words = sum(entry.get("loaded", 0) for entry in after_collecting)


def _read_header(entries: list[Entry], findings: Findings) -> None:
    header = entries[0]
    if not all(type(header[key]) is int and header[key] > 0 for key in ("machines", "words", "actors")):
        raise DamagedLog("line 1: machines, words and actors must be positive whole numbers")
    findings.run = header
    findings.replayed_rounds = sum(entry["replayed_rounds"] for entry in entries if entry["type"] == "recovery")
    findings.calls = dict(Counter(name for entry in entries for _, name in entry.get("calls", ())).most_common())
    findings.total_space = header["machines"] * header["words"]
    if header.get("input"):
        findings.space_over_input = findings.total_space / header["input"]


def _when(entry: Entry) -> str:
    return f"round {entry['round']}" if entry["type"] in ("round", "violation") else f"after round {entry['round']}"


def _carry_broadcast(entry: Entry, carried: int, findings: Findings) -> int:
    """Check that words broadcast between rounds are charged to the next round, and return those still uncharged."""
    is_round = entry["type"] == "round"
    is_charged = entry["broadcast"] >= carried if is_round else entry["broadcast"] + carried <= findings.run["words"]
    if not is_charged:
        fault = f"{carried:,} words broadcast since the last round are not accounted for"
        findings.faults.append(f"{_when(entry)}: {fault}")
    return 0 if is_round else carried + entry["broadcast"]


def _add_entry(stages: dict[str, Stage], entry: Entry) -> None:
    for peak in peaks_of(entry):
        own = stages.setdefault(peak.stage, Stage(peak.stage))
        name = {"outbox": "sent", "inbox": "inbox", "memory": "stored"}[peak.meter]
        setattr(own, name, max(getattr(own, name), peak.words))
    stage = stages[stage_of(entry)]
    stage.seconds += entry["seconds"]
    stage.broadcast_rounds += entry.get("broadcast_rounds", 0)
    if entry["type"] == "round":
        stage.rounds += 1
        stage.words += entry["sent"]["total"]
        stage.received = max(stage.received, entry["received"]["max"])


def _check_end(last: Entry, unlogged: int, findings: Findings) -> None:
    if last["type"] == "end":
        findings.status = last["status"]
        findings.error = str(last.get("error", ""))
        if last["rounds"] != findings.rounds:
            findings.faults.append(f"the log ends at {last['rounds']} rounds, but lists {findings.rounds}")
    allowed = 0 if findings.status == "done" else 1  # A run can be cut off between a record and its line.
    if unlogged > allowed:
        findings.faults.append(f"{unlogged} events have meters but no line in the log")


def _faults(entry: dict[str, Any], record: dict[str, Any] | None, findings: Findings) -> list[str]:
    budget = findings.run["words"]
    machines = findings.run["machines"]
    if entry["type"] == "violation":
        return [f"machine {entry['machine']} broke its budget: {entry['meter']} {entry['words']:,} of {budget:,} words"]
    if record is None or any(record[key] != entry[key] for key in ("type", "round", "broadcast")):
        return ["the machines' meters are missing, or belong to another event"]
    faults = [] if entry["round"] == findings.rounds else [f"it stands at round {findings.rounds}"]
    for meter in METERS if entry["type"] == "round" else ("stored",):
        counts = record[meter]
        if len(counts) != machines or counts.min() < 0:
            return [f"'{meter}' does not hold a count for each of {machines} machines"]
        faults += _meter_faults(entry, meter, counts, budget)
    if entry["broadcast"] > budget:
        faults.append(f"{entry['broadcast']:,} words were broadcast, over the budget of {budget:,}")
    if any(stored > entry["stored"]["max"] for _, _, stored, _, _ in entry.get("steps", ())):
        faults.append("a step is logged with more memory than the machines' meters give")
    return [*faults, *_delivery_faults(record)] if entry["type"] == "round" else faults


def _delivery_faults(record: dict[str, Any]) -> Iterator[str]:
    sent, received = (int(record[meter].sum(dtype=np.int64)) for meter in ("sent", "received"))
    if sent != received:
        yield f"{sent:,} words were sent, but {received:,} received"
    if "traffic" in record and not agrees_with_meters(record):
        yield "the traffic does not add up to the machines' meters"


def _meter_faults(entry: Entry, meter: str, counts: np.ndarray, budget: int) -> Iterator[str]:
    """Compare every machine's count for one meter with the logged summary and with the budget."""
    if summarise(counts) != entry[meter]:
        yield f"'{meter}' is logged as {entry[meter]}, but the machines' meters give {summarise(counts)}"
    words = int(counts.max()) + (entry["broadcast"] if meter == "received" else 0)
    if words > budget:
        yield f"machine {counts.argmax()} has {words:,} words {meter}, over the budget of {budget:,}"
