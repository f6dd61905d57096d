"""The command `mpcsim`: look at the audit log of any algorithm's run."""

import dataclasses
import json
import operator
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpcsim.errors import InputError
from mpcsim.files import ATTACHMENTS, LOG, REPORT, TRACE, require_replaceable
from mpcsim.storage import BucketPath, local_copy, path_of
from mpcsim.terminal import new_app, plain, run, say, show

if TYPE_CHECKING:
    from mpcsim.audit.check import Findings

app = new_app("Check and draw the audit log of a run in the Massively Parallel Computation model.")
Run = Annotated[str, typer.Argument(metavar="RUN", help="The folder or bucket URL that holds audit.jsonl.")]
Table = list[dict[str, Any]]
_MOST_ROWS = 40


@app.command()
def audit(
    run_folder: Run,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    round: Annotated[int | None, typer.Option(metavar="R", help="Show the machines' meters in this round.")] = None,
    machine: Annotated[int | None, typer.Option(metavar="I", help="Show this machine's meters in each round.")] = None,
    by: Annotated[
        str, typer.Option(metavar="stage|line", help="Add up by stage, or by line of the program.")
    ] = "stage",
    require_done: Annotated[bool, typer.Option("--require-done", help="Fail if the run did not finish.")] = False,
    max_rounds: Annotated[int | None, typer.Option(metavar="N", min=0, help="Fail above this many rounds.")] = None,
    max_words: Annotated[int | None, typer.Option(metavar="W", min=0, help="Fail if a meter exceeds W words.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Print the rounds of a running job as they come.")] = False,
) -> None:
    """Check the log again from every machine's meters, and print its rounds, peaks and skew by stage."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.check import check
    from mpcsim.audit.costs import by_line
    from mpcsim.audit.skew import spreads

    if by not in ("stage", "line"):
        raise InputError(f"--by is 'stage' or 'line', not {by!r}")
    if follow:
        _follow(run_folder, say if as_json else show)
    with _log_of(run_folder) as folder:
        findings = check(Audit(folder))
        meters = _meters_asked_for(folder, findings, round, machine)
        lines = None
        if by == "line":
            lines = [vars(line) for line in by_line(Audit(folder))] if len(findings.stages) > 1 else []
        skew = [] if findings.faults else [spread._asdict() for spread in spreads(Audit(folder))]
    failed = _failed_gates(findings, require_done, max_rounds, max_words)
    if as_json:
        _show_json(findings, {"lines": lines, "meters": meters, "skew": skew, "failed_gates": failed})
    else:
        show(*findings.ending())
        _show_table(findings, lines, meters, is_one_machine=machine is not None)
        if meters is None and lines is None and skew:
            show("")
            _table(skew)
        show(*findings.verdict(), *(f"FAILED: {gate}" for gate in failed))
    raise typer.Exit(1 if findings.faults or failed else 0)


def _failed_gates(findings: "Findings", require_done: bool, max_rounds: int | None, max_words: int | None) -> list[str]:
    failed = []
    if require_done and findings.status != "done":
        failed.append("--require-done: the run did not finish")
    if max_rounds is not None and findings.rounds > max_rounds:
        failed.append(f"--max-rounds {max_rounds}: the run took {findings.rounds:,} rounds")
    if max_words is not None and findings.peak_words > max_words:
        failed.append(f"--max-words {max_words}: the run's peak is {findings.peak_words:,} words")
    return failed


def _follow(run_folder: str, print_line: Callable[[str], None]) -> None:
    from mpcsim.audit.follow import follow
    from mpcsim.audit.peaks import PEAKS, peaks_of

    folder = path_of(run_folder)
    if not isinstance(folder, Path):
        raise InputError("--follow needs a local folder, since a log reaches a bucket only when its run ends")
    staged = folder / ".partial"  # A run that will replace a finished one keeps its log there.
    for entry in follow(staged if (staged / LOG[0]).is_file() else folder):
        if entry["type"] == "round":
            peaks = list(peaks_of(entry))
            meters = (f"{meter} {max(peak.words for peak in peaks if peak.meter == meter):,}" for meter in PEAKS)
            print_line(
                f"round {entry['round']} ({plain(entry['label'])}): {', '.join(meters)}; {entry['seconds']:.3f} s"
            )
            sys.stdout.flush()


def _meters_asked_for(folder: Path, findings: "Findings", round: int | None, machine: int | None) -> Table | None:
    """Return the rows that `--round` and `--machine` select, or None if neither was given."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.peaks import meter_rows

    if not findings.run or (round is None and machine is None):
        return None
    if machine is not None and not 0 <= machine < findings.run["machines"]:
        raise InputError(f"--machine is from 0 to {findings.run['machines'] - 1}")
    rows = meter_rows(Audit(folder), round, machine)
    if round is not None and not rows:
        raise InputError(f"--round is from 1 to {findings.rounds}")
    return rows


def _show_json(findings: "Findings", more: dict[str, Any]) -> None:
    shape = {key: findings.run.get(key) for key in ("machines", "actors", "words")}
    result = {"ok": not findings.faults and not more["failed_gates"], **shape, **dataclasses.asdict(findings)}
    result["peaks"] = [peak._asdict() for peak in findings.peaks]
    result["stages"] = [own | {"outbox": own["sent"], "memory": own["stored"]} for own in result["stages"]]
    show(json.dumps(result | {name: value for name, value in more.items() if value is not None}))


def _show_table(findings: "Findings", lines: Table | None, meters: Table | None, is_one_machine: bool) -> None:
    from mpcsim.audit.check import listed

    if meters is None and lines is not None:
        columns = "line", "rounds", "words", "outbox", "inbox", "memory"
        _table(
            [
                {name: line[name] for name in columns} | {"calls": listed(line["calls"]), "code": line["code"]}
                for line in lines
            ]
        )
        return
    if meters is None:
        _table([stage.row() for stage in findings.stages])
        return
    rows = [{name: row[name] for name in ("round", "label", "machine", "outbox", "inbox", "memory")} for row in meters]
    if is_one_machine or len(rows) <= _MOST_ROWS:
        _table(rows)
        return
    with_peak = [max(rows, key=operator.itemgetter(meter)) for meter in ("outbox", "inbox", "memory")]
    rows.sort(key=lambda row: (row not in with_peak, -max(row["outbox"], row["inbox"], row["memory"])))
    _table(rows[:_MOST_ROWS])
    show(f"These are the fullest {_MOST_ROWS} of {len(meters):,} machines; --json lists all.")


@app.command()
def compare(
    folders: Annotated[list[str], typer.Argument(metavar="RUN RUN...", help="Folders that hold audit.jsonl.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object for each run, in a list.")] = False,
) -> None:
    """Check several logs, and print their sizes, rounds, space, time and differing settings side by side."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.check import check
    from mpcsim.audit.costs import side_by_side

    runs = []
    for run_folder in folders:
        with _log_of(run_folder) as folder:
            runs.append(check(Audit(folder)))
    figures = {"run": [str(path_of(folder)) for folder in folders], **side_by_side(runs)}
    if as_json:
        show(json.dumps([dict(zip(figures, run, strict=True)) for run in zip(*figures.values(), strict=True)]))
    else:
        _columns([[name, *map(_cell, values)] for name, values in figures.items()], [True] + [False] * len(runs))
    raise typer.Exit(1 if any(run.faults for run in runs) else 0)


@app.command()
def report(run_folder: Run) -> None:
    """Write RUN/report.html, one file that works offline."""
    from mpcsim.audit.audit import Audit

    _write(run_folder, REPORT, lambda folder: Audit(folder).report())


@app.command()
def trace(run_folder: Run) -> None:
    """Write RUN/trace.json for Perfetto, with a lane for each actor and counters for the meters."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.trace import write_trace

    _write(run_folder, TRACE, lambda folder: write_trace(Audit(folder)))


def _write(run_folder: str, name: str, writer: Callable[[Path], Path]) -> None:
    target = path_of(run_folder) / name
    require_replaceable(target)
    with _log_of(run_folder) as folder:
        written = writer(folder)
        if isinstance(target, BucketPath):
            target.write_bytes(written.read_bytes())
    show(f"Wrote {target if isinstance(target, BucketPath) else written}.")


def _log_of(run_folder: str) -> AbstractContextManager[Path]:
    """Return a context that gives a local folder with the run's log, which is downloaded if it is in a bucket."""
    place = path_of(run_folder)
    if isinstance(place, BucketPath) and not (place / LOG[0]).is_file():
        raise InputError(f"{place} holds no {LOG[0]}")
    return local_copy(place, lambda name: name in (*LOG, ATTACHMENTS))


def _cell(value: Any) -> str:
    formats: dict[type, Any] = {int: "{:,}".format, float: "{:,.3f}".format, type(None): lambda _: "-"}
    return str(formats.get(type(value), plain)(value))


def _table(rows: Sequence[dict[str, Any]]) -> None:
    if rows:
        cells = [list(rows[0]), *(list(map(_cell, row.values())) for row in rows)]
        _columns(cells, [isinstance(value, str) for value in rows[0].values()])


def _columns(cells: list[list[str]], is_text: list[bool]) -> None:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligns = [str.ljust if text else str.rjust for text in is_text]
    for row in cells:
        show("  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)).rstrip())


def main() -> None:
    run(app, "mpcsim")
