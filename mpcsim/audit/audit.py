"""The class `Audit`, through which a user reads a job's log, checks it and makes its report."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcsim.audit.check import check
from mpcsim.audit.log import LINES, METERS, Entry, Reader, line
from mpcsim.files import replacing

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
        """The rounds as a data frame, with columns such as `label`, `line`, `seconds` and `sent_max`.

        Each row also has the run's `n`, `m`, `machines` (M) and `words` (S), so that frames can be joined.
        """
        import pandas

        entries = self.entries()
        rounds = pandas.json_normalize([_without_code(e) for e in entries if e["type"] == "round"], sep="_")
        names = ["round", "label", "seconds", *(f"{m}_{part}" for m in METERS for part in ("max", "machine", "total"))]
        frame = rounds.reindex(columns=[*names, "broadcast", "rss_bytes", "line"])
        return frame.assign(**{key: entries[0].get(key) for key in ("n", "m", "machines", "words")})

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

    def _add(self, entry: Entry) -> None:
        lines = (self.folder / LINES).read_bytes().splitlines(keepends=True)
        lines.insert(-1, line(entry))
        with replacing(self.folder / LINES) as partial:
            partial.write_bytes(b"".join(lines))


def _without_code(entry: Entry) -> dict[str, Any]:
    """Drop the source lines from an entry, since each would become a column of the data frame."""
    return {key: value for key, value in entry.items() if key != "code"}
