"""Locate the peaks of the three meters: the outbox, the inbox and the memory.

A machine's inbox is what it receives plus what is broadcast. Every logged entry counts, also a load or a local step,
which is not a round. Such an entry belongs to the round before it, or to round 1 if there is none.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mpcsim.audit.log import METERED, Entry, Reader

PEAKS = "outbox", "inbox", "memory"


class Peak(NamedTuple):
    meter: str
    words: int
    round: int
    machine: int
    label: str
    line: str
    stage: str
    is_round: bool

    def describe(self) -> str:
        when = f"in round {self.round:,}" if self.is_round else f"after round {self.round:,}"
        when = when if self.round else "before the first round"
        at_line = f", at {self.line}" if self.line else ""
        where = f"on machine {self.machine}, in the stage {self.stage}{at_line}"
        return f"The {self.meter} peaked at {self.words:,} words {when}, {where}."


def stage_of(entry: Entry) -> str:
    """Return the first part of an entry's label. Outside any stage, an entry that is no round goes by its type."""
    stage, slash, _ = str(entry["label"]).partition("/")
    return stage if slash or entry["type"] in ("round", "violation") else str(entry["type"])


def round_of(entry: Entry) -> int:
    return max(int(entry["round"]), 1)


def peaks_of(entry: Entry) -> Iterator[Peak]:
    """Yield an entry's peaks, each at its own line. Those of its steps come first, in the order in which they ran."""
    label = entry["label"]
    own_stage = stage_of(entry)
    is_round = entry["type"] == "round"
    for line, stage, stored, machine, broadcast in entry.get("steps", ()):
        place = stage or label, line, stage or own_stage, is_round
        yield Peak("memory", stored, entry["round"], machine, *place)
        if broadcast <= entry["broadcast"]:  # Otherwise an earlier round has passed for it.
            yield Peak("inbox", broadcast, entry["round"], 0, *place)
    place = label, entry.get("line", ""), own_stage, is_round
    nothing = {"max": 0, "machine": 0}
    for meter, counts in zip(
        PEAKS, (entry.get("sent", nothing), entry.get("received", nothing), entry["stored"]), strict=True
    ):
        is_charged = meter == "memory" and any(step[2] >= counts["max"] for step in entry.get("steps", ()))
        if not is_charged:
            words = counts["max"] + (entry["broadcast"] if meter == "inbox" else 0)
            yield Peak(meter, words, entry["round"], counts["machine"], *place)


def all_peaks(entries: list[Entry]) -> Iterator[Peak]:
    for entry in entries:
        if entry["type"] in METERED and entry["type"] != "violation":
            yield from peaks_of(entry)


def highest(entries: list[Entry]) -> dict[str, Peak]:
    """Return, for each meter, the first place where it reached its greatest value."""
    found = {meter: Peak(meter, 0, 0, 0, "", "", "", False) for meter in PEAKS}
    for peak in all_peaks(entries):
        if peak.words > found[peak.meter].words:
            found[peak.meter] = peak
    return found


def by_round(entries: list[Entry]) -> dict[str, np.ndarray]:
    """Return each meter's greatest value in each round, with the entries that belong to that round."""
    rounds = sum(entry["type"] == "round" for entry in entries)
    words = {meter: np.zeros(max(rounds, 1), np.int64) for meter in PEAKS}
    for peak in all_peaks(entries):
        place = min(max(peak.round, 1), len(words[peak.meter])) - 1
        words[peak.meter][place] = max(words[peak.meter][place], peak.words)
    return {meter: own[:rounds] for meter, own in words.items()}


def machines_meters(record: dict[str, Any], machines: int) -> dict[str, np.ndarray]:
    """Return the three meters of every machine in one record of `Reader.meters`."""
    sent, received, stored = (
        np.asarray(record.get(meter, np.zeros(machines)), np.int64) for meter in ("sent", "received", "stored")
    )
    return {"outbox": sent, "inbox": received + record["broadcast"], "memory": stored}


def meter_rows(audit: Reader, round: int | None, machine: int | None) -> list[dict[str, Any]]:
    """Return the meters of one round, of one machine, or of both, including any round that broke a budget."""
    machines = audit.entries()[0]["machines"]
    chosen = slice(None) if machine is None else slice(machine, machine + 1)
    rounds: dict[int, dict[str, Any]] = {}
    for entry, record in audit.metered():
        if round not in (None, round_of(entry)):
            continue
        own = rounds.setdefault(round_of(entry), dict.fromkeys(PEAKS, 0))
        for meter, counts in machines_meters(record, machines).items():
            own[meter] = np.maximum(own[meter], counts[chosen])
        if "sent" in record:
            own |= {
                "label": entry["label"],
                **{meter: record[meter][chosen] for meter in ("sent", "received", "stored")},
            }
    return [
        {"round": number, "label": own["label"], "machine": each}
        | {meter: int(own[meter][place]) for meter in ("sent", "received", "stored", *PEAKS)}
        for number, own in rounds.items()
        if "label" in own
        for place, each in enumerate(range(machines)[chosen])
    ]
