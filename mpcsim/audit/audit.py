"""The class `Audit`, through which a user reads a job's log, checks it and makes its report."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcsim.audit import peaks, traffic
from mpcsim.audit.check import check
from mpcsim.audit.log import LINES, METERS, Entry, Reader, line
from mpcsim.errors import InputError
from mpcsim.files import ATTACHMENTS, replacing, require_replaceable

if TYPE_CHECKING:
    import pandas


class Audit(Reader):
    """A job's log, finished or not.

    Parameters
    ----------
    folder
        The folder that holds `audit.jsonl` and `audit.msgpack`.
    """

    def frame(self) -> "pandas.DataFrame":
        """Return the rounds as a data frame, with columns such as `label`, `line`, `seconds` and `sent_max`.

        Each row also has the run's `n`, `m`, `machines` (M) and `words` (S), so that frames can be joined.
        `inbox_max` includes what is broadcast. It and `memory_max` also cover the loads and local steps that follow
        the round, and for round 1 those before it. `peak_rss_bytes`, `sent_bytes` and `compute_seconds` are lists with
        an entry for each actor.
        """
        import pandas

        entries = self.entries()
        rounds = pandas.json_normalize([_without_code(e) for e in entries if e["type"] == "round"], sep="_")
        names = ["round", "label", "seconds", *(f"{m}_{part}" for m in METERS for part in ("max", "machine", "total"))]
        frame = rounds.reindex(columns=[*names, "broadcast", "rss_bytes", "line"])
        frame = frame.assign(**{key: entries[0].get(key) for key in ("n", "m", "machines", "words")})
        frame = frame.assign(**{f"{meter}_max": words for meter, words in peaks.by_round(entries).items()})
        resources = "peak_rss_bytes", "sent_bytes", "compute_seconds", "driver_rss_bytes", "coordinator_rss_bytes"
        return frame.join(rounds.reindex(columns=resources))

    def peaks(self) -> "pandas.DataFrame":
        """Return a row for each `meter`, "outbox", "inbox" and "memory", with the first place where it was highest.

        The other columns are `words`, `round`, `machine`, `label`, `line` and `stage`.
        """
        import pandas

        return pandas.DataFrame(peaks.highest(self.entries()).values()).drop(columns="is_round")

    def per_machine(self) -> "pandas.DataFrame":
        """Return a row for each machine in each entry of the log that has meters, also those that are not rounds.

        The columns are `entry`, `type`, `round`, `label`, `line` and `machine`; the log's own `sent`, `received`,
        `stored` and `broadcast`; and the meters `outbox`, `inbox` and `memory` that follow from those.
        """
        import pandas

        machines = self.entries()[0]["machines"]
        metered = [(entry, peaks.machines_meters(record, machines)) for entry, record in self.metered()]
        names = ["type", "round", "label", "line", "broadcast"]
        entries = pandas.DataFrame([[entry.get(name) for name in names] for entry, _ in metered], columns=names)
        frame = entries.loc[entries.index.repeat(machines)].rename_axis("entry").reset_index()
        frame["machine"] = np.tile(np.arange(machines), len(metered))
        for meter in peaks.PEAKS:
            frame[meter] = np.concatenate([np.empty(0, np.int64), *(own[meter] for _, own in metered)])
        return frame.assign(sent=frame.outbox, received=frame.inbox - frame.broadcast, stored=frame.memory)

    def traffic(self) -> "pandas.DataFrame":
        """Return the words from each `sender` to each `receiver` in each `round`, with no rows of 0 `words`.

        The job must have run with `traffic=True`. With more than 256 machines, a sender or a receiver is the first
        machine of one of 32 equal ranges.
        """
        import pandas

        run = self.entries()[0]
        if not run.get("traffic_groups"):
            raise InputError(f"{self.folder} has no traffic; run the job with --traffic, or Cluster(traffic=True)")
        first = traffic.first_machines(run["machines"], run["traffic_groups"])
        rows = [np.empty((0, 4), np.int64)]
        for entry, matrix in traffic.matrices(self):
            sender, receiver = np.nonzero(matrix)
            rounds = np.full(len(sender), entry["round"])
            rows.append(np.column_stack([rounds, first[sender], first[receiver], matrix[sender, receiver]]))
        return pandas.DataFrame(np.concatenate(rows), columns=["round", "sender", "receiver", "words"])

    def faults(self) -> list[str]:
        """Check the log again, as `mpcsim audit` does. An empty list means that it holds."""
        return check(self).faults

    def report(self) -> Path:
        """Write `report.html` beside the log, and return its path."""
        from mpcsim.audit.report import write_report

        return write_report(self)

    def tabulate(self, title: str, columns: list[str], rows: list[list[object]]) -> None:
        """Add a table for the report to a log whose job has ended."""
        self._add({"type": "table", "title": title, "columns": columns, "rows": rows})

    def lead(
        self,
        title: str,
        lines: Sequence[str],
        columns: Sequence[str] = (),
        rows: Sequence[object] = (),
        style: str = "",
    ) -> None:
        """Like `tabulate`, for a result that the report opens with: sentences, and a table that can be searched.

        `style` is "good" or "warning" for the sentences, or "bars" to draw the second column against the third.
        """
        self._add({"type": "table", "title": title, "columns": columns, "rows": rows, "lead": lines, "style": style})

    def attach(
        self,
        title: str,
        lines: Sequence[str],
        columns: Sequence[str] = (),
        rows: Sequence[object] = (),
        style: str = "",
    ) -> None:
        """Like `lead`, but keep the result in `report.jsonl`, so that the log can be handed over without it.

        The style "last bars" draws the last column but one against the last.
        """
        path = self.folder / ATTACHMENTS
        require_replaceable(path)
        earlier = path.read_bytes() if path.exists() else line({"type": "attachments", "format": 1})
        entry = {"type": "table", "title": title, "columns": columns, "rows": rows, "lead": lines, "style": style}
        with replacing(path) as partial:
            partial.write_bytes(earlier + line(entry))

    def _add(self, entry: Entry) -> None:
        lines = (self.folder / LINES).read_bytes().splitlines(keepends=True)
        lines.insert(-1, line(entry))
        with replacing(self.folder / LINES) as partial:
            partial.write_bytes(b"".join(lines))


def _without_code(entry: Entry) -> dict[str, Any]:
    """Drop the source lines from an entry, since each would become a column of the data frame."""
    return {key: value for key, value in entry.items() if key != "code"}
