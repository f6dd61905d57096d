"""Break down the cost of a run by line of its program and by primitive, and compare it with other runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mpcsim.audit.check import Findings
from mpcsim.audit.log import Reader
from mpcsim.audit.peaks import peaks_of
from mpcsim.errors import InputError


@dataclass
class Line:
    """The cost of one line of a program. `words` is the total sent, and `peak` the highest meter of any machine."""

    line: str
    rounds: int = 0
    words: int = 0
    peak: int = 0
    calls: Counter[str] = field(default_factory=Counter)
    code: str = ""
    outbox: int = 0
    inbox: int = 0
    memory: int = 0
    broadcast_rounds: int = 0


def by_line(audit: Reader) -> list[Line]:
    """Return the lines that ran a step, loaded, collected or called a primitive, in order of file and line number."""
    lines = dict[str, Line]()
    code = dict[str, str]()
    for entry in audit.entries():
        code |= entry.get("code", {})
        for place, primitive in entry.get("calls", ()):
            lines.setdefault(place, Line(place)).calls[primitive] += 1
        if "stored" not in entry:
            continue
        if "line" not in entry:
            raise InputError(f"{audit.folder} was logged by a release that kept no lines; use --by stage")
        for peak in peaks_of(entry):
            line = lines.setdefault(peak.line, Line(peak.line))
            line.peak = max(line.peak, peak.words)
            setattr(line, peak.meter, max(getattr(line, peak.meter), peak.words))
        line = lines[entry["line"]]
        line.broadcast_rounds += entry.get("broadcast_rounds", 0)
        if entry["type"] == "round":
            line.rounds += 1
            line.words += entry["sent"]["total"]
    for line in lines.values():
        line.code = code.get(line.line, "")
    return sorted(lines.values(), key=lambda line: (line.line.rpartition(":")[0], len(line.line), line.line))


def side_by_side(runs: Sequence[Findings]) -> dict[str, list[Any]]:
    """Return each figure's value in each run, or None where a log does not record it."""
    headers = {"n": "n", "m": "m", "M": "machines", "S": "words"}
    figures = {name: [run.run.get(key) for run in runs] for name, key in headers.items()}
    figures["rounds"] = [run.rounds for run in runs]
    figures["broadcast rounds"] = [run.broadcast_rounds for run in runs]
    figures |= _rounds_by_stage(runs)
    figures |= _calls_by_primitive(runs)
    figures["peak words"] = [run.peak_words for run in runs]
    figures["total space"] = [run.total_space for run in runs]
    figures["total space / input"] = [run.space_over_input for run in runs]
    figures["words sent"] = [sum(stage.words for stage in run.stages) for run in runs]
    figures["reloaded words"] = [run.reloaded_words for run in runs]
    figures["seconds"] = [run.seconds for run in runs]
    figures |= _settings_that_differ(runs)
    figures["status"] = ["faulty" if run.faults else run.status for run in runs]
    return figures


def _rounds_by_stage(runs: Sequence[Findings]) -> dict[str, list[int | None]]:
    by_stage = [{stage.stage: stage.rounds for stage in run.stages if stage.rounds} for run in runs]
    stages = dict.fromkeys(name for rounds in by_stage for name in rounds)
    return {f"rounds in {stage}": [rounds.get(stage, 0) for rounds in by_stage] for stage in stages}


def _settings_that_differ(runs: Sequence[Findings]) -> dict[str, list[Any]]:
    settings = [
        {name: run.run.get(name) for name in ("seed", "backend", "actors")} | run.run.get("settings", {})
        for run in runs
    ]
    values = {name: [own.get(name) for own in settings] for each in settings for name in each}
    return {f"setting {name}": own for name, own in values.items() if any(value != own[0] for value in own)}


def _calls_by_primitive(runs: Sequence[Findings]) -> dict[str, list[int | None]]:
    primitives = dict.fromkeys(name for run in runs for name in run.calls)
    return {f"calls of {name}": [run.calls.get(name, 0) if run.calls else None for run in runs] for name in primitives}
