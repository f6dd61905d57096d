"""The command `mpcalloc`. Heavy libraries are imported only once a subcommand runs."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mpcsim
from mpcalloc.cli_flags import taking
from mpcalloc.errors import Infeasible
from mpcalloc.model.keywords import ClusterFlags, filled, flags_of
from mpcalloc.model.options import Options, OutputOptions
from mpcalloc.read.flags import Flags
from mpcsim.files import LOG, replacing
from mpcsim.storage import path_of
from mpcsim.terminal import new_app, run, say, show

if TYPE_CHECKING:
    from mpcalloc.check.verdict import Verdict
    from mpcalloc.command_record import Command
    from mpcalloc.report.run_folder import RunFolder

app = new_app("Assign as many clients (left) as possible to servers with capacities (right), with a proof.")


_EDGES = "A list of edges or choices, Parquet, a workbook, Matrix Market, a folder of shards, or - for standard input."
EdgesArgument = Annotated[str, typer.Argument(metavar="EDGES", help=_EDGES)]
Out = Annotated[str, typer.Option(metavar="RUN", help="The run folder to write: a path, or a URL such as s3://b/run.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in the folder.")]
Xlsx = Annotated[bool, typer.Option("--xlsx", help="Also write the answer as one workbook.")]
Format = Annotated[str | None, typer.Option("--format", metavar="NAME", help="The tables' format: csv or parquet.")]
OptionalEdges = Annotated[str | None, typer.Argument(metavar="EDGES", hidden=True)]
Like = Annotated[str | None, typer.Option(metavar="RUN", help="Repeat this run's command, with any further flags.")]
_RUN = "A run folder. If the run has not recorded its input, give EDGES before it, and the flags that it had."
RunArguments = Annotated[list[str], typer.Argument(metavar="[EDGES] RUN", help=_RUN, show_default=False)]
_FAMILIES = (
    "The kind of graph: ads, unit, geo, trap, hubs, path or ladder. "
    "The families impressions, adwords, clicks and shards also have weights and uses."
)
SOLVING = flags_of(Flags, Options, ClusterFlags)
READING = flags_of(Flags)


@app.command()
@taking(SOLVING)
def solve(
    out: Out,
    edges: OptionalEdges = None,
    like: Like = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    xlsx: Xlsx = False,
    table_format: Format = None,
    **given: Any,
) -> None:
    """Find an allocation, and prove how close to the optimum it is.

    mpcalloc solve choices.csv --capacities capacities.csv --out run

    mpcalloc solve bids/ --weight bid --use bid --capacities budgets.csv --out day1

    mpcalloc solve --like run --forbid late.csv --previous run --out run2

    EDGES is a file of edges or choices, a folder of shards, or - for standard input.
    """
    _run(_command("solve", edges, like, given, xlsx, table_format), out, overwrite, as_json)


@app.command()
@taking({name: flag for name, flag in SOLVING.items() if flag.in_balance})
def balance(
    out: Out,
    edges: OptionalEdges = None,
    like: Like = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    xlsx: Xlsx = False,
    table_format: Format = None,
    **given: Any,
) -> None:
    """Place every client so that the highest load is least, and prove how close to that it is.

    EDGES is a file of edges or choices, a folder of shards, or - for standard input.
    """
    _run(_command("balance", edges, like, given, xlsx, table_format), out, overwrite, as_json)


def _command(
    name: str, edges: str | None, like: str | None, given: dict[str, Any], xlsx: bool, table_format: str | None
) -> "Command":
    from mpcalloc.command_record import Command

    given |= {option: value for option, value in (("xlsx", xlsx), ("table_format", table_format)) if value}
    if like is None:
        if edges is None:
            raise mpcsim.InputError("give EDGES, or --like RUN to repeat the command of an earlier run")
        return Command(name, edges, given)
    earlier = Command.of_run(like)
    if earlier.name != name:
        raise mpcsim.InputError(f"{like} is a run of `mpcalloc {earlier.name}`; give --like to that command")
    command = earlier.revised(edges, given)
    _tell(command.changed_inputs(), ())
    return command


def _run(command: "Command", out: str, overwrite: bool, as_json: bool) -> None:
    from mpcalloc import pipeline
    from mpcalloc.report.bucket_run import run_folder_at
    from mpcalloc.report.progress import round_progress

    edges = command.edges
    given = command.given
    options = Options.given(given, balancing=command.name == "balance")
    output = OutputOptions(overwrite, given.get("xlsx", False), given.get("table_format", "csv"))
    if given.get("exact") and given.get("epsilon"):
        raise mpcsim.InputError("--exact means --epsilon 0; give one of them")
    flags = filled(Flags, given)
    for path in (path_of(edges), *flags.files):
        if path != Path("-") and not path.exists():
            raise mpcsim.InputError(f"{path}: no such file")
    inputs = [path for path in flags.files if not path.is_dir()]  # an earlier run is read before it is replaced
    doubts: list[str] = []

    def tell(notes: Sequence[str], warnings: Sequence[str]) -> None:
        doubts.extend(warnings)
        _tell(notes, ())

    with run_folder_at(out, output, (edges, *inputs)) as folder, round_progress() as watch:
        folder.record_command(command.with_digests().to_json(folder.path))
        request = pipeline.Request(edges, flags, options, filled(ClusterFlags, given), tell, watch)
        with _recording_failure(folder, doubts):
            solution = pipeline.solve_into(request, folder)
        from mpcalloc.report.output import write_run
        from mpcalloc.report.terminal import describe

        summary, highlights = write_run(solution, folder)
    _tell(summary.notes, summary.warnings if as_json else ())
    show(*([json.dumps(summary.to_json())] if as_json else describe(summary, highlights, folder.path)))
    raise typer.Exit(0 if summary.proven else 4)


@contextmanager
def _recording_failure(folder: "RunFolder", doubts: list[str]) -> Iterator[None]:
    """If the solve fails, write what is known about the cause, and add to the error where that is."""
    try:
        yield
    except Infeasible as conflict:
        from mpcalloc.report.output import write_conflict

        _tell((), doubts)
        write_conflict(conflict, folder)
        conflict.add_note(f"Its members are in {folder.path / 'conflict.csv'}.")
        raise
    except (mpcsim.BudgetExceeded, mpcsim.ClusterError, KeyboardInterrupt) as error:
        if (folder.log / LOG[0]).exists():
            error.add_note(f"The log so far is in {folder.log}.")
            if isinstance(error, mpcsim.BudgetExceeded):
                with suppress(OSError, mpcsim.Error):
                    mpcsim.Audit(folder.log).report()
        raise


def _tell(notes: Sequence[str], warnings: Sequence[str]) -> None:
    for note in notes:
        say(note)
    for warning in warnings:
        say(f"WARNING: {warning}")


@app.command()
@taking(READING, SOLVING)
def inspect(edges: EdgesArgument, as_json: Json = False, **given: Any) -> None:
    """Show how a file would be read, with its first edges. Nothing is solved, and Ray is not started."""
    from mpcalloc.read.files import read_problem
    from mpcalloc.report import preview

    problem = read_problem(edges, filled(Flags, given))
    show(*([json.dumps(preview.as_json(problem))] if as_json else preview.as_text(problem)))


def _verdict(paths: list[str], given: dict[str, Any], in_parts: bool = True) -> "tuple[Verdict, Flags]":
    """Check a run against the input that is given, or else against the one that it has recorded."""
    from mpcalloc import check
    from mpcalloc.command_record import Command, is_run_of_balance

    if len(paths) > 2:
        raise mpcsim.InputError(f"give RUN, or EDGES and RUN; {paths[2]} is one too many")
    edges = paths[0]
    if len(paths) == 1:
        command = Command.of_run(paths[0]).revised(None, given)
        if changed := command.changed_inputs():
            return check.Verdict(changed), Flags()
        edges = command.edges
        given = dict(command.given)
    flags = filled(Flags, given)
    objective = given.get("objective", "load" if is_run_of_balance(paths[-1]) else None)
    return check.verify(edges, flags, paths[-1], objective, _tell, in_parts), flags


@app.command()
@taking(READING, SOLVING)
def verify(paths: RunArguments, as_json: Json = False, **given: Any) -> None:
    """Check a run's tables, rules and proofs against its input, in exact arithmetic."""
    verdict, _ = _verdict(paths, given)
    folder = paths[-1]
    if as_json:
        figures = {"conflict": True} if verdict.is_conflict else verdict.figures
        found = {"ok": not verdict.faults, "faults": verdict.faults, "size": verdict.size}
        show(json.dumps({**found, "upper_bound": verdict.upper_bound, **figures}))
    elif verdict.faults:
        show(*(f"FAULT: {fault}" for fault in verdict.faults))
        if len(paths) > 1:
            show("Are the input flags those that the run had?")
    elif verdict.is_conflict:
        show("Verified: the rules that conflict.csv names cannot hold together.")
    else:
        show(f"Verified: a feasible allocation of size {verdict.size:,}, and none exceeds {verdict.upper_bound:,}.")
        show(*(f"{key}: {value:,}" for key, value in verdict.figures.items()))
    if verdict.rests_on_search:
        (say if as_json else show)(
            "The bounds here are those of the prices. Any better bound of the run rests on an integer search, and "
            "verify did not repeat the search."
        )
    if (path_of(folder) / "allocation.xlsx").exists() and not verdict.is_conflict:
        say("allocation.xlsx was not checked; only the tables and summary.json were")
    raise typer.Exit(1 if verdict.faults else 0)


@app.command()
@taking(READING, SOLVING)
def explain(
    paths: RunArguments,
    who: Annotated[str | None, typer.Option(metavar="ID", help="Explain this client's other choices.")] = None,
    seats: Annotated[bool, typer.Option("--seats", help="List where one more seat would help.")] = False,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Say why a client did not get another choice, or where a seat would help."""
    from mpcalloc.report import explain_text
    from mpcalloc.report.explain import NOT_EXACT, Explainer
    from mpcalloc.report.progress import status_line

    if (who is None) != seats:
        raise mpcsim.InputError("give either --who ID or --seats")
    verdict, flags = _verdict(paths, given, in_parts=False)
    folder = paths[-1]
    if verdict.faults or verdict.checked is None:
        fault = verdict.faults[0] if verdict.faults else "the rules cannot hold"
        raise mpcsim.InputError(f"{folder} is no run of this input ({fault}); give the flags that it had")
    problem, summary, units = verdict.checked
    is_exact = summary.proven and summary.is_optimal
    with status_line() as on_progress:
        explainer = Explainer(problem, units if is_exact else None, summary.seed, on_progress=on_progress)
        if not is_exact:
            say(NOT_EXACT)
        if who is None:
            helped = explainer.seats()
            answer = {"seats": [seat.to_json() for seat in helped]}
            lines = explain_text.describe_seats(explainer, helped)
        else:
            vertex = explainer.vertex(who, flags.ignore_case)
            options = explainer.options(vertex)
            answer = {"options": [option.to_json() for option in options]}
            lines = explain_text.describe_options(explainer, vertex, options)
    show(*([json.dumps(answer)] if as_json else lines))


@app.command()
def generate(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help=_FAMILIES)],
    edges: Annotated[int, typer.Option(metavar="N", help="The approximate number of edges.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write edges.csv and capacities.csv.")],
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of all random choices.")] = 0,
    day: Annotated[int, typer.Option(metavar="N", help="With uses, draw new clients for the same servers.")] = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a random instance as two CSV files, for trials and benchmarks."""
    import numpy as np

    from mpcalloc import families, traffic
    from mpcalloc.report.csv_text import write_csv

    if family in traffic.FAMILIES:
        left, right, capacities, weight, use = traffic.generate(family, edges, seed, day)
        values = {"weight": weight, "use": use}
    elif day:
        raise mpcsim.InputError(f"--day is for the families {', '.join(traffic.FAMILIES)}")
    else:
        left, right, capacities = families.generate(family, edges, seed)
        values = {}
    files = {
        out / "edges.csv": {"left": left, "right": right, **values},
        out / "capacities.csv": {"right": np.arange(len(capacities)), "capacity": capacities},
    }
    if not overwrite and (taken := [path for path in files if path.exists()]):
        raise mpcsim.InputError(f"{taken[0]} exists; give --overwrite, or another --out")
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for path, columns in files.items():
            write_csv(stack.enter_context(replacing(path)), columns)
    result = {"family": family, "edges": len(left), "right": len(capacities), "seed": seed}
    show(json.dumps(result) if as_json else f"Wrote {len(left):,} edges and {len(capacities):,} capacities to {out}.")


def main() -> None:
    run(app, "mpcalloc")
