"""The command `mpcalloc`. Heavy libraries are imported only once a subcommand runs."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import mpcsim
from mpcalloc.options import Options
from mpcalloc.readers.flags import Flags
from mpcsim.terminal import new_app, run, say, show

app = new_app("Assign as many clients (left) as possible to servers with capacities (right), with a proof.")


def _flag(group: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=group, show_default=False)


_EDGES = "An edge list, Parquet, a workbook, Matrix Market, a folder of shards, or - for standard input."
Edges = Annotated[str, typer.Argument(metavar="EDGES", help=_EDGES)]
Capacities = Annotated[str | None, _flag("Input", "Two columns: right id, capacity.", metavar="FILE")]
Capacity = Annotated[int | None, _flag("Input", "For right vertices that the file does not name; 1 with no file.")]
Left = Annotated[str | None, _flag("Input", "The left column's name, or position from 1.", metavar="COL")]
Right = Annotated[str | None, _flag("Input", "The right column's name, or position from 1.", metavar="COL")]
Header = Annotated[bool | None, _flag("Input", "Whether EDGES has a header.", "--header/--no-header")]
Delimiter = Annotated[str | None, _flag("Input", "One character, 'tab' or 'space'.")]
Encoding = Annotated[str | None, _flag("Input", "Such as utf-8 or cp1251.")]
Sheet = Annotated[str | None, _flag("Input", "The sheet of a workbook; by default the first with data.")]
Matrix = Annotated[bool, _flag("Input", "EDGES is a table of left rows by right columns.", "--matrix")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the folder holds.")]


@app.command()
def solve(
    edges: Edges,
    out: Annotated[Path, typer.Option(metavar="RUN", help="The run folder to write.")],
    overwrite: Overwrite = False,
    as_json: Json = False,
    capacities: Capacities = None,
    capacity: Capacity = None,
    left: Left = None,
    right: Right = None,
    header: Header = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    matrix: Matrix = False,
    epsilon: Annotated[
        float | None, _flag("Problem", "Prove upper bound <= (1 + E) * size; 0.01.", metavar="E")
    ] = None,
    exact: Annotated[bool, _flag("Problem", "The same as --epsilon 0.", "--exact")] = False,
    fractional: Annotated[bool, _flag("Problem", "Return the fractional allocation.", "--fractional")] = False,
    method: Annotated[str, _flag("Problem", "auto (the default), proportional, loose, compressed or paper.")] = "auto",
    seed: Annotated[int, _flag("Problem", "Fixes all randomness; 0.")] = 0,
    step: Annotated[float | None, _flag("Paper", "The paper's epsilon.")] = None,
    iterations: Annotated[int | None, _flag("Paper", "Run exactly this many iterations.")] = None,
    arboricity: Annotated[float | None, _flag("Paper", "Take the iterations from this lambda.")] = None,
    long_schedule: Annotated[bool, _flag("Paper", "Iterate for 1 + O(epsilon).", "--long-schedule")] = False,
    looseness: Annotated[float | None, _flag("Paper", "For loose: k is drawn from 1/K to K; 4.", metavar="K")] = None,
    phase_length: Annotated[int | None, _flag("Paper", "Algorithm 2's B; chosen to fit.", metavar="B")] = None,
    samples: Annotated[int | None, _flag("Paper", "Algorithm 2's t; chosen to fit.", metavar="T")] = None,
    machines: Annotated[int | None, _flag("Cluster", "One for each CPU, or as the budget needs.", metavar="M")] = None,
    words: Annotated[int | None, _flag("Cluster", "Each machine's budget.", metavar="S")] = None,
    alpha: Annotated[float | None, _flag("Cluster", "The budget as S = ceil(n ** A).", metavar="A")] = None,
    actors: Annotated[int | None, _flag("Cluster", "Actors that carry the machines.", metavar="K")] = None,
    backend: Annotated[str, _flag("Cluster", "ray (the default) or inline.")] = "ray",
    address: Annotated[str | None, _flag("Cluster", "Join this Ray cluster.", metavar="HOST:PORT")] = None,
    checkpoint: Annotated[Path | None, _flag("Cluster", "Keep checkpoints here.", metavar="DIR")] = None,
    checkpoint_every: Annotated[int | None, _flag("Cluster", "Rounds between checkpoints; else by the clock.")] = None,
    resume: Annotated[bool, _flag("Cluster", "Go on from the newest checkpoint.", "--resume")] = False,
) -> None:
    """Find an allocation, and prove how close to the optimum it is."""
    from mpcalloc.command import solve_into
    from mpcalloc.results.display import describe

    if exact and epsilon:
        raise mpcsim.InputError("--exact means --epsilon 0; give one of them")
    flags = Flags(capacities, capacity, left, right, header, delimiter, encoding, sheet, matrix)
    paper = step, iterations, arboricity, long_schedule, looseness, phase_length, samples
    options = Options(0 if exact else 0.01 if epsilon is None else epsilon, fractional, method, *paper, seed)
    cluster = mpcsim.Cluster(
        machines,
        words=words,
        alpha=alpha,
        actors=actors,
        backend=backend,
        address=address,
        checkpoint=checkpoint,
        resume=resume,
        checkpoint_every=checkpoint_every,
    )
    summary, bottlenecks = solve_into(edges, flags, options, cluster, out, overwrite)
    for note in summary["notes"]:
        say(note)
    show(*([json.dumps(summary)] if as_json else describe(summary, bottlenecks, out)))
    raise typer.Exit(0 if summary["proven"] else 4)


@app.command()
def verify(
    edges: Edges,
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="The run folder to check.")],
    as_json: Json = False,
    capacities: Capacities = None,
    capacity: Capacity = None,
    left: Left = None,
    right: Right = None,
    header: Header = None,
    delimiter: Delimiter = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    matrix: Matrix = False,
) -> None:
    """Check a run's allocation and certificate against the input. Give the input flags that `solve` had."""
    from mpcalloc.readers.files import read_problem
    from mpcalloc.results import verify as checker

    problem = read_problem(edges, Flags(capacities, capacity, left, right, header, delimiter, encoding, sheet, matrix))
    for note in problem.notes:
        say(note)
    verdict = checker.verify(problem, folder)
    if as_json:
        show(json.dumps({"ok": not verdict.faults, **verdict._asdict()}))
    elif verdict.faults:
        show(*(f"FAULT: {fault}" for fault in verdict.faults), "Are the input flags those that the run had?")
    else:
        show(f"Verified: a feasible allocation of size {verdict.size:,}, and none exceeds {verdict.upper_bound:,}.")
    raise typer.Exit(1 if verdict.faults else 0)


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
    from mpcalloc.results.csv_text import write_csv

    left, right, capacities = families.generate(family, edges, seed)
    files = {
        out / "edges.csv": {"left": left, "right": right},
        out / "capacities.csv": {"right": np.arange(len(capacities)), "capacity": capacities},
    }
    if not overwrite and (taken := [path for path in files if path.exists()]):
        raise mpcsim.InputError(f"{taken[0]} exists; give --overwrite, or another --out")
    out.mkdir(parents=True, exist_ok=True)
    for path, columns in files.items():
        write_csv(path.with_suffix(".partial"), columns)
    for path in files:
        path.with_suffix(".partial").replace(path)
    result = {"family": family, "edges": len(left), "right": len(capacities), "seed": seed}
    show(json.dumps(result) if as_json else f"Wrote {len(left):,} edges and {len(capacities):,} capacities to {out}.")


def main() -> None:
    run(app, "mpcalloc")
