"""Check a log again from every machine's meters, and add it up by stage."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

from mpcsim.audit.log import METERED, METERS, DamagedLog, Entry, Reader, summarise
from mpcsim.errors import InputError

_MOST_FAULTS = 20


@dataclass
class Stage:
    """The totals of the rounds whose labels begin alike. Each meter is a peak over those rounds and all machines."""

    stage: str
    rounds: int = 0
    words: int = 0
    seconds: float = 0.0
    sent: int = 0
    received: int = 0
    stored: int = 0


@dataclass
class Findings:
    run: dict[str, Any] = field(default_factory=dict)
    status: str = "unfinished"
    rounds: int = 0
    replayed_rounds: int = 0
    peak_words: int = 0
    stages: list[Stage] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    error: str = ""
    calls: dict[str, int] = field(default_factory=dict)  # of each primitive
    total_space: int = 0
    space_over_input: float | None = None

    def stage_rows(self) -> list[tuple[Any, ...]]:
        return [astuple(stage) for stage in self.stages]

    def verdict(self) -> list[str]:
        """Return a line that describes the machines, followed by lines that say what the check found."""
        shape = "{machines:,} machines of {words:,} words, on {actors:,} actors".format(**self.run) if self.run else "?"
        lines = [f"{self.rounds:,} rounds on {shape}.", *(f"FAULT: {fault}" for fault in self.faults)]
        if not self.faults:
            lines.append(
                f"Every budget held, with a peak of {self.peak_words:,} words "
                f"({self.peak_words / self.run['words']:.0%} of S), and every word sent was received."
            )
        if self.space_over_input:
            size = "words of input" if self.run.get("m") is None else "vertices and edges"
            lines.append(
                f"The total space, M · S, is {self.total_space:,} words: {self.space_over_input:,.1f} for each of "
                f"{self.run['input']:,} {size}."
            )
        if self.calls:
            lines.append(f"Calls of the primitives: {listed(self.calls)}.")
        if self.replayed_rounds:
            lines.append(f"{self.replayed_rounds:,} rounds were replayed after a loss; they are not in the count.")
        if self.status != "done":
            lines.append(
                f"The run is {self.status}" if self.status == "unfinished" else f"The run ended as {self.status}"
            )
            lines[-1] += f": {self.error.splitlines()[-1][:500]}" if self.error.strip() else "."
        return lines


def listed(calls: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in Counter(calls).most_common())


def stage_of(entry: Entry) -> str:
    return str(entry["label"]).partition("/")[0]


def peak_of(entry: Entry) -> int:
    """Return the highest meter of a logged event. A broadcast counts toward every inbox."""
    peaks = {meter: entry[meter]["max"] for meter in METERS if meter in entry}
    return int(max(*peaks.values(), peaks.get("received", 0) + entry["broadcast"]))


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


def meter_rows(audit: Reader, round: int | None, machine: int | None) -> list[dict[str, Any]]:
    """Return the meters of one round, of one machine, or of both, including any round that broke a budget."""
    rows = []
    for entry, record in zip((e for e in audit.entries() if e["type"] in METERED), audit.meters(), strict=False):
        if "sent" in record and round in (None, entry["round"]):
            for i in range(len(record["sent"])) if machine is None else [machine]:
                counts = {meter: int(record[meter][i]) for meter in METERS}
                rows.append({"round": entry["round"], "label": entry["label"], "machine": i, **counts})
    return rows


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
        if entry["type"] == "round":
            _add_round(stages.setdefault(stage_of(entry), Stage(stage_of(entry))), entry)
    findings.stages = list(stages.values())
    _check_end(entries[-1], unlogged, findings)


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


def _add_round(stage: Stage, entry: Entry) -> None:
    stage.rounds += 1
    stage.words += entry["sent"]["total"]
    stage.seconds += entry["seconds"]
    for meter in METERS:
        setattr(stage, meter, max(getattr(stage, meter), entry[meter]["max"]))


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
    if entry["type"] == "round":
        sent, received = (int(record[meter].sum(dtype=np.int64)) for meter in ("sent", "received"))
        if sent != received:
            faults.append(f"{sent:,} words were sent, but {received:,} received")
    return faults


def _meter_faults(entry: Entry, meter: str, counts: np.ndarray, budget: int) -> Iterator[str]:
    """Compare every machine's count for one meter with the logged summary and with the budget."""
    if summarise(counts) != entry[meter]:
        yield f"'{meter}' is logged as {entry[meter]}, but the machines' meters give {summarise(counts)}"
    words = int(counts.max()) + (entry["broadcast"] if meter == "received" else 0)
    if words > budget:
        yield f"machine {counts.argmax()} has {words:,} words {meter}, over the budget of {budget:,}"
