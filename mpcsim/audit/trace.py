"""Write a log in the Chrome trace event format, which Perfetto and `chrome://tracing` open."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpcsim.audit.log import Entry, Reader
from mpcsim.audit.peaks import PEAKS, peaks_of
from mpcsim.files import TRACE, replacing, require_replaceable

_PROCESS = 1
_MICROSECONDS = 10**6


def write_trace(audit: Reader) -> Path:
    path = audit.folder / TRACE
    require_replaceable(path)
    trace = {"otherData": {"source": "mpcsim"}, "displayTimeUnit": "ms", "traceEvents": list(_events(audit.entries()))}
    with replacing(path) as partial:
        partial.write_text(json.dumps(trace))
    return path


def _events(entries: list[Entry]) -> Iterator[dict[str, Any]]:
    """Yield the events of a trace in Chrome's format, with a track for each actor.

    Each actor's work is drawn from the start of its round, or inline after that of the actor before it.
    """
    run = entries[0]
    yield {"ph": "M", "pid": _PROCESS, "name": "process_name", "args": {"name": f"{run['machines']:,} machines"}}
    for actor in range(run["actors"]):
        yield {"ph": "M", "pid": _PROCESS, "tid": actor + 1, "name": "thread_name", "args": {"name": f"actor {actor}"}}
    end = 0
    for entry in entries:
        if "stored" not in entry:
            continue
        start = max(end, round(entry.get("at", 0) * _MICROSECONDS))
        yield from _counters(entry, start)
        end = start
        seconds = entry.get("compute_seconds", [entry["seconds"]] * run["actors"])  # An old log has only the round's.
        for actor, own in enumerate(seconds):
            begin = end if run.get("backend") == "inline" and "compute_seconds" in entry else start
            duration = round(own * _MICROSECONDS)
            details = {"round": entry["round"], "line": entry.get("line", "")}
            details |= {name: entry[name][actor] for name in ("sent_bytes", "peak_rss_bytes") if name in entry}
            lane = {"pid": _PROCESS, "tid": actor + 1, "ts": begin, "dur": duration}
            yield {"ph": "X", "name": entry["label"], "cat": entry["type"], **lane, "args": details}
            end = max(end, begin + duration)


def _counters(entry: Entry, start: int) -> Iterator[dict[str, Any]]:
    peaks = list(peaks_of(entry))
    for meter in PEAKS:
        words = max(peak.words for peak in peaks if peak.meter == meter)
        yield {"ph": "C", "pid": _PROCESS, "name": meter, "ts": start, "args": {"words": words}}
