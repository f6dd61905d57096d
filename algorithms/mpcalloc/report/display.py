"""What the commands show: progress on standard error, and the result in words."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpcalloc.model.problem import Problem
from mpcalloc.read.account import some
from mpcsim.terminal import say

LINE_SECONDS = 15.0  # between two lines of progress, at the least
SHOWN = 5  # items of a list, in a line of text
MOST_BOTTLENECKS = 15  # in the report
_FIRST_EDGES = 10
_RULES = "minimum", "minimums", "minimum_column", "require", "forbid", "groups", "clashes", "kinds"


_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth or later")


@dataclass
class Highlights:
    """What a person wants to know, beside the summary."""

    bottlenecks: list[list[Any]] = field(default_factory=list)  # the largest, each with a few of its right ids
    ranks: list[int] = field(default_factory=list)  # how many got their first choice, their second, ...
    priciest: list[tuple[str, float]] = field(default_factory=list)
    levels: list[str] | None = None
    advice: list[str] = field(default_factory=list)  # sentences on who is short, and what would help
    seats: list[tuple[Any, ...]] = field(default_factory=list)  # (id, change of the size, any change of the total)

    def lines(self) -> list[str]:
        names = [f"{name} choice" for name in _ORDINALS]
        if self.levels and len(self.levels) <= len(names):
            names = list(map(repr, self.levels))
        got = [f"{name} {count:,}" for name, count in zip(names, self.ranks, strict=False) if count]
        sought = [f"{name[:40]} ({price:,.4g})" for name, price in self.priciest[:SHOWN] if price > 0]
        lists = {
            "Got": got,
            "One more seat would help most at": [seat[0][:40] for seat in self.seats[:SHOWN]],
            "Most sought after, by price": sought,
        }
        return [*(f"{title}: {', '.join(parts)}." for title, parts in lists.items() if parts), *self.advice]


def _amount(size: float) -> str:
    return f"{size:,.2f}" if isinstance(size, float) else f"{size:,}"


def _figure(number: float) -> str:
    return f"{number:,}" if isinstance(number, int) and abs(number) < 10**20 else f"{number:,.15g}"


def _gap(size: float, bound: int | None) -> str:
    """Rounded up, so that it claims no more than is proven."""
    return (
        f"{math.ceil(max(0, bound / size - 1) * 1e4 - 1e-9) / 100:.2f}%" if size and bound is not None else "none yet"
    )


def nouns(summary: dict[str, Any]) -> tuple[str, str]:
    """For a left and a right vertex: the input's own words, where it has some."""
    reading = summary.get("reading") or {}
    return reading.get("left_noun", "client"), reading.get("right_noun", "server")


def in_own_words(columns: dict[str, Any], summary: dict[str, Any], always: bool = False) -> dict[str, Any]:
    """A table with `left` and `right` renamed: where the input has words for them, or else if `always`."""
    renamed: dict[str, Any] = {}
    said = dict(zip(("left", "right"), nouns(summary), strict=True))
    for name, column in columns.items():
        noun = said.get(name, name)
        if noun in ("client", "server") and not always:
            noun = name
        is_taken = noun != name and (noun in columns or noun in renamed)
        renamed[f"{noun} ({name})" if is_taken else noun] = column
    return renamed


def status_line() -> AbstractContextManager[Callable[[str], None]]:
    """Show what a long command is doing. The context gives a function that takes the latest state as text."""
    return _spinner() if sys.stderr.isatty() else _lines()


@contextmanager
def progress() -> Iterator[Any]:
    """Yields a function to call after each round."""
    with status_line() as update:
        update("reading, and starting the machines")

        def watch(label: str, number: int, size: float, bound: int | None) -> None:
            update(f"{label.partition('/')[0]}  round {number:,}  size {size:,.0f}  proven gap {_gap(size, bound)}")

        yield watch


@contextmanager
def _lines() -> Iterator[Callable[[str], None]]:
    """For a log: the latest state now and then, and nothing from a short run."""
    latest = deque[str](maxlen=1)
    done = threading.Event()
    started = time.monotonic()

    def tell() -> None:
        while not done.wait(max(LINE_SECONDS, (time.monotonic() - started) / 10)):
            say(f"{time.monotonic() - started:.0f} s: {''.join(latest)}")

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield latest.append
    finally:
        done.set()


@contextmanager
def _spinner() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("")
        yield lambda text: display.update(task, description=text)


def survey(problem: Problem) -> dict[str, Any]:
    """What `inspect` shows."""
    present = problem.rights.present(problem.right)
    ends = (map(str, side.named(numbers[:_FIRST_EDGES])) for side, numbers in map(problem.side, ("left", "right")))
    scores = [] if problem.scores is None else [problem.scores[:_FIRST_EDGES].tolist()]
    return {
        "reading": problem.reading and problem.reading._asdict(),
        "notes": problem.notes,
        "warnings": problem.warnings,
        "left": int(problem.lefts.present(problem.left).sum()),
        "right": int(present.sum()),
        "edges": problem.distinct_edges(),
        "capacity": sum(problem.capacity_array()[present].tolist()),
        "columns": ["left", "right", *[problem.score_name] * len(scores)],
        "first_edges": list(zip(*ends, *scores, strict=True)),
    }


def describe_input(found: dict[str, Any]) -> list[str]:
    rows = [
        found["columns"],
        *([f"{c:g}" if isinstance(c, float) else c[:60] for c in row] for row in found["first_edges"]),
    ]
    client, server = nouns(found)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        *([found["reading"]["sentence"]] if found["reading"] else []),
        *found["notes"],
        f"{some(found['left'], client)}, {some(found['right'], server)} with room for {found['capacity']:,}, "
        f"and {some(found['edges'], 'edge')}. The first are:",
        *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        *(f"WARNING: {warning}" for warning in found["warnings"]),
    ]


def headline(summary: dict[str, Any]) -> list[str]:
    size = summary["size"]
    bound = summary["upper_bound"]
    client, server = nouns(summary)
    quality = "optimal" if size >= bound else f"within {_gap(size, bound)} of the optimum" if size else "far from it"
    lines = [
        f"Assigned {_amount(size)} of {some(summary['left'], client)} to {some(summary['right'], server)}, "
        f"over {some(summary['edges'], 'edge')}.",
        f"No allocation exceeds {bound:,}, so this is {quality}.",
    ]
    if "max_load" in summary:
        load = summary["max_load"]
        least = summary["lower_bound"]
        quality = "optimal" if load <= least else f"within {_gap(least, load)} of the optimum"
        lines[1] = f"The highest load is {load:,}. None can stay below {least:,}, so this is {quality}."
    elif summary["format"] > 1 and size > summary["left"]:
        lines[0] = lines[0].replace(f"{_amount(size)} of ", f"{_amount(size)} places of ", 1)
    if "total" in summary:
        total = summary["total"]
        best = summary["total_bound"]
        gap = abs(best - total) / abs(total) if total else float(best != total)
        quality = f"within {math.ceil(gap * 1e4) / 100:.2f}% of the best" if total else "short of it"
        is_largest = summary["objective"] != "weight"
        rivals = "No allocation as large" if is_largest else "No allocation"
        rivals += " with no worse pair" if summary["objective"] == "worst" else ""
        rivals += " that keeps as many earlier pairs" if "move_cost" in summary.get("rules", ()) else ""
        lines[2 if is_largest else 1 :] = [
            f"The total {summary['score']} is {_figure(total)}. {rivals} does better than {_figure(best)}, so this is "
            f"{'optimal' if best == total else quality}."
        ]
    if summary.get("worst") is not None:
        lines.insert(2, f"The worst pair has the {summary['score']} {_figure(summary['worst'])}, and can be no better.")
    if "kept" in summary:
        lines.append(
            f"Kept {some(summary['kept'], 'earlier pair')}, and gave up {summary['moved']:,}"
            + (f"; {summary['dropped']:,} more are no longer edges." if summary["dropped"] else ".")
        )
    if rules := [f"--{name.replace('_', '-')}" for name in summary.get("rules", ()) if name in _RULES]:
        lines.append(f"The rules of {', '.join(rules)} hold, here and in every allocation that it is compared with.")
    if not summary["proven"]:
        lines.append(f"The gap of {summary['epsilon']:.2%} that was asked for is NOT proven.")
    return lines


def describe(summary: dict[str, Any], highlights: Highlights, folder: Path) -> list[str]:
    bottlenecks = highlights.bottlenecks
    client, server = nouns(summary)
    lines = [*headline(summary), *highlights.lines(), *(f"WARNING: {warning}" for warning in summary["warnings"])]
    lines += ["Bottlenecks, largest first:"] if bottlenecks else []
    for _, clients, servers, capacity, shortfall, examples in bottlenecks[:SHOWN]:
        reach = (
            f"can use only {some(servers, server)} ({examples}), with room for {capacity:,}"
            if servers
            else f"can use no {server}"
        )
        if capacity + shortfall != clients:
            reach = reach.replace("can use only", f"need {capacity + shortfall:,} places of")
        lines.append(f"  {some(clients, client)} {reach}, so at least {shortfall:,} must stay out.")
    lines += [f"  More in {folder / 'bottlenecks.csv'}."] if len(bottlenecks) > SHOWN else []
    machines = summary["machines"]
    actors = summary["actors"]
    carried = (
        "one actor each"
        if machines == actors
        else f"in blocks of up to {-(-machines // actors):,} on {some(actors, 'actor')}"
    )
    return [
        *lines,
        f"{some(summary['rounds'], 'round')} on {some(machines, 'machine')} ({summary['backend']}, {carried}); "
        f"peak {summary['peak_words']:,} of {summary['words']:,} words; {summary['seconds']['solve']:.2f} s.",
        f"Wrote {folder}; the report is {folder / 'report.html'}.",
    ]
