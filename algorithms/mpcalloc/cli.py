"""The command `mpcalloc`. Heavy libraries are imported only once a subcommand runs."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mpcsim
from mpcalloc.cli_flags import taking
from mpcalloc.model.keywords import ClusterFlags, filled, flags_of
from mpcalloc.model.options import Options
from mpcalloc.read.flags import Flags
from mpcsim.files import replacing
from mpcsim.terminal import new_app, run, say, show

if TYPE_CHECKING:
    from mpcalloc.model.problem import Problem

app = new_app("Assign as many clients (left) as possible to servers with capacities (right), with a proof.")


_EDGES = "A list of edges or choices, Parquet, a workbook, Matrix Market, a folder of shards, or - for standard input."
Edges = Annotated[str, typer.Argument(metavar="EDGES", help=_EDGES)]
Out = Annotated[Path, typer.Option(metavar="RUN", help="The run folder to write.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the folder holds.")]
Xlsx = Annotated[bool, typer.Option("--xlsx", help="Also write the answer as one workbook.")]


Run = Annotated[Path, typer.Argument(metavar="RUN", help="The run folder.")]
SOLVING = flags_of(Flags, Options, ClusterFlags)
READING = flags_of(Flags)


@app.command()
@taking(SOLVING)
def solve(
    edges: Edges, out: Out, overwrite: Overwrite = False, as_json: Json = False, xlsx: Xlsx = False, **given: Any
) -> None:
    """Find an allocation, and prove how close to the optimum it is."""
    _run(edges, given, Options.given(given), out, overwrite=overwrite, as_json=as_json, xlsx=xlsx)


@app.command()
@taking({name: flag for name, flag in SOLVING.items() if flag.in_balance})
def balance(
    edges: Edges, out: Out, overwrite: Overwrite = False, as_json: Json = False, xlsx: Xlsx = False, **given: Any
) -> None:
    """Place every client so that the highest load is least, and prove how close to that it is."""
    _run(edges, given, Options.given(given, balancing=True), out, overwrite=overwrite, as_json=as_json, xlsx=xlsx)


def _run(
    edges: str, given: dict[str, Any], options: Options, out: Path, *, overwrite: bool, as_json: bool, xlsx: bool
) -> None:
    from mpcalloc.command import solve_into
    from mpcalloc.report.display import describe
    from mpcalloc.report.run_folder import RunFolder

    if given.get("exact") and given.get("epsilon"):
        raise mpcsim.InputError("--exact means --epsilon 0; give one of them")
    flags = filled(Flags, given)
    inputs = [path for path in flags.files if not path.is_dir()]  # an earlier run is read before it is replaced
    run = RunFolder(out, overwrite, (edges, *inputs), xlsx)
    summary, highlights = solve_into(edges, flags, options, filled(ClusterFlags, given), run)
    for note in summary["notes"]:
        say(note)
    for warning in summary["warnings"] if as_json else ():
        say(f"WARNING: {warning}")
    show(*([json.dumps(summary)] if as_json else describe(summary, highlights, out)))
    raise typer.Exit(0 if summary["proven"] else 4)


@app.command()
@taking(READING, SOLVING)
def inspect(edges: Edges, as_json: Json = False, **given: Any) -> None:
    """Show how a file would be read, with its first edges. Nothing is solved, and Ray is not started."""
    from mpcalloc.read.files import read_problem
    from mpcalloc.report.display import describe_input, survey

    found = survey(read_problem(edges, filled(Flags, given)))
    show(*([json.dumps(found)] if as_json else describe_input(found)))


def _tell(problem: "Problem") -> None:
    for note in (*problem.notes, *(f"WARNING: {warning}" for warning in problem.warnings)):
        say(note)


@app.command()
@taking(READING, SOLVING)
def verify(edges: Edges, folder: Run, as_json: Json = False, **given: Any) -> None:
    """Check a run's tables, rules and proofs against the input, exactly. Give the flags that `solve` had."""
    from mpcalloc import check as checker

    verdict = checker.verify(edges, filled(Flags, given), folder, given.get("objective"), _tell)
    if as_json:
        figures = {"conflict": True} if verdict.is_conflict else verdict.more
        found = {"ok": not verdict.faults, "faults": verdict.faults, "size": verdict.size}
        show(json.dumps({**found, "upper_bound": verdict.upper_bound, **figures}))
    elif verdict.faults:
        show(*(f"FAULT: {fault}" for fault in verdict.faults), "Are the input flags those that the run had?")
    elif verdict.is_conflict:
        show("Verified: the rules that conflict.csv names cannot hold together.")
    else:
        show(f"Verified: a feasible allocation of size {verdict.size:,}, and none exceeds {verdict.upper_bound:,}.")
        show(*(f"{key}: {value:,}" for key, value in verdict.more.items()))
    if (folder / "allocation.xlsx").exists() and not verdict.is_conflict:
        say("allocation.xlsx was not checked; only the CSV tables and summary.json were")
    raise typer.Exit(1 if verdict.faults else 0)


@app.command()
@taking(READING, SOLVING)
def explain(
    edges: Edges,
    folder: Run,
    who: Annotated[str | None, typer.Option(metavar="ID", help="Why did this client not get another?")] = None,
    seats: Annotated[bool, typer.Option("--seats", help="Where would one more seat help?")] = False,
    as_json: Json = False,
    **given: Any,
) -> None:
    """Say why a client did not get another choice, or where a seat would help. Give the flags that `solve` had."""
    from mpcalloc.check import verify as check
    from mpcalloc.read.files import read_problem
    from mpcalloc.report import sentences
    from mpcalloc.report.answer import is_optimal
    from mpcalloc.report.display import status_line
    from mpcalloc.report.explain import NOT_EXACT, Explainer
    from mpcalloc.report.ownership import read_summary
    from mpcalloc.run import optimum

    if (who is None) != seats:
        raise mpcsim.InputError("give either --who ID or --seats")
    flags = filled(Flags, given)
    problem = read_problem(edges, flags)
    verdict = check(problem, flags, folder, given.get("objective"), _tell)
    summary = read_summary(folder)
    if verdict.faults or verdict.is_conflict or summary is None:
        fault = [*verdict.faults, "the rules cannot hold"][0]
        raise mpcsim.InputError(f"{folder} is no run of this input ({fault}); give the flags that it had")
    is_exact = summary["proven"] and is_optimal(summary)
    explainer = Explainer(problem, summary.get("objective", "size"), verdict.chosen if is_exact else None, optimum)
    if not is_exact:
        say(NOT_EXACT)
    with status_line() as explainer.on_progress:
        rows = explainer.seats() if who is None else explainer.options(who, flags.ignore_case)
    if as_json:
        show(json.dumps({"seats" if who is None else "options": rows}))
    elif who is None:
        show(*sentences.tell_seats(explainer, rows))
    else:
        show(*sentences.tell_options(explainer, explainer.vertex(who, flags.ignore_case), rows))


@app.command()
def generate(
    family: Annotated[str, typer.Argument(metavar="FAMILY", help="ads, unit, geo, trap, hubs, path or ladder.")],
    edges: Annotated[int, typer.Option(metavar="N", help="About this many edges.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write edges.csv and capacities.csv.")],
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write a seeded instance."""
    import numpy as np

    from mpcalloc import families
    from mpcalloc.report.csv_text import write_csv

    left, right, capacities = families.generate(family, edges, seed)
    files = {
        out / "edges.csv": {"left": left, "right": right},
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
