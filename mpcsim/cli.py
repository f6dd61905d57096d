"""The command `mpcsim`: look at the audit log of any algorithm's run."""

import dataclasses
import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpcsim.errors import InputError
from mpcsim.files import LOG, REPORT, require_replaceable
from mpcsim.storage import BucketPath, local_copy, path_of
from mpcsim.terminal import new_app, plain, run, show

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
) -> None:
    """Check the log again from every machine's meters, and print its rounds and peaks by stage."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.check import check
    from mpcsim.audit.costs import by_line

    if by not in ("stage", "line"):
        raise InputError(f"--by is 'stage' or 'line', not {by!r}")
    with _log_of(run_folder) as folder:
        findings = check(Audit(folder))
        meters = _meters_asked_for(folder, findings, round, machine)
        lines = None
        if by == "line":
            lines = [vars(line) for line in by_line(Audit(folder))] if findings.rounds else []
    if as_json:
        _show_json(findings, lines, meters)
    else:
        _show_table(findings, lines, meters, is_one_machine=machine is not None)
        show(*findings.verdict())
    raise typer.Exit(1 if findings.faults else 0)


def _meters_asked_for(folder: Path, findings: "Findings", round: int | None, machine: int | None) -> Table | None:
    """Return the rows that `--round` and `--machine` select, or None if neither was given."""
    from mpcsim.audit.audit import Audit
    from mpcsim.audit.check import meter_rows

    if not findings.run or (round is None and machine is None):
        return None
    if machine is not None and not 0 <= machine < findings.run["machines"]:
        raise InputError(f"--machine is from 0 to {findings.run['machines'] - 1}")
    rows = meter_rows(Audit(folder), round, machine)
    if round is not None and not rows:
        raise InputError(f"--round is from 1 to {findings.rounds}")
    return rows


def _show_json(findings: "Findings", lines: Table | None, meters: Table | None) -> None:
    shape = {key: findings.run.get(key) for key in ("machines", "actors", "words")}
    result = {"ok": not findings.faults, **shape, **dataclasses.asdict(findings)}
    if lines is not None:
        result["lines"] = lines
    if meters is not None:
        result["meters"] = meters
    show(json.dumps(result))


def _show_table(findings: "Findings", lines: Table | None, meters: Table | None, is_one_machine: bool) -> None:
    from mpcsim.audit.check import listed

    if meters is None and lines is not None:
        _table([line | {"calls": listed(line["calls"])} for line in lines])
    elif meters is None:
        _table([dataclasses.asdict(stage) for stage in findings.stages])
    elif not is_one_machine and len(meters) > _MOST_ROWS:
        _table(sorted(meters, key=lambda row: -max(row["sent"], row["received"], row["stored"]))[:_MOST_ROWS])
        show(f"These are the fullest {_MOST_ROWS} of {len(meters):,} machines; --json lists all.")
    else:
        _table(meters)


@app.command()
def compare(
    folders: Annotated[list[str], typer.Argument(metavar="RUN RUN...", help="Folders that hold audit.jsonl.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object for each run, in a list.")] = False,
) -> None:
    """Check several logs, and print their sizes, rounds and space side by side."""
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

    target = path_of(run_folder) / REPORT
    require_replaceable(target)
    with _log_of(run_folder) as folder:
        written = Audit(folder).report()
        if isinstance(target, BucketPath):
            target.write_bytes(written.read_bytes())
    show(f"Wrote {target if isinstance(target, BucketPath) else written}.")


def _log_of(run_folder: str) -> AbstractContextManager[Path]:
    """Return a context that gives a local folder with the run's log, which is downloaded if it is in a bucket."""
    place = path_of(run_folder)
    if isinstance(place, BucketPath) and not (place / LOG[0]).is_file():
        raise InputError(f"{place} holds no {LOG[0]}")
    return local_copy(place, lambda name: name in LOG)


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
