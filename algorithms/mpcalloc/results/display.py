"""What `mpcalloc solve` shows: progress on standard error, and the result in words."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_SHOWN = 5


def _amount(size: float) -> str:
    return f"{size:,.2f}" if isinstance(size, float) else f"{size:,}"


def _gap(size: float, bound: int | None) -> str:
    """Rounded up, so that it claims no more than is proven."""
    return (
        f"{math.ceil(max(0, bound / size - 1) * 1e4 - 1e-9) / 100:.2f}%" if size and bound is not None else "none yet"
    )


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def progress() -> Iterator[Any]:
    """Yields a function to call after each round, or None if standard error is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("reading, and starting the machines")

        def watch(label: str, number: int, size: float, bound: int | None) -> None:
            stage = label.partition("/")[0]
            display.update(
                task, description=f"{stage}  round {number:,}  size {size:,.0f}  proven gap {_gap(size, bound)}"
            )

        yield watch


def describe(summary: dict[str, Any], bottlenecks: list[list[Any]], folder: Path) -> list[str]:
    size, bound = summary["size"], summary["upper_bound"]
    quality = "optimal" if size >= bound else f"within {_gap(size, bound)} of the optimum" if size else "far from it"
    lines = [
        f"Assigned {_amount(size)} of {_some(summary['left'], 'client')} to {_some(summary['right'], 'server')}, "
        f"over {_some(summary['edges'], 'edge')}.",
        f"No allocation exceeds {bound:,}, so this is {quality}.",
    ]
    if not summary["proven"]:
        lines.append(f"The gap of {summary['epsilon']:.2%} that was asked for is NOT proven.")
    lines += ["Bottlenecks, largest first:"] if bottlenecks else []
    for _, clients, servers, capacity, shortfall, examples in bottlenecks[:_SHOWN]:
        reach = (
            f"can use only {_some(servers, 'server')} ({examples}), with room for {capacity:,}"
            if servers
            else "can use no server"
        )
        lines.append(f"  {_some(clients, 'client')} {reach}, so at least {shortfall:,} must stay out.")
    lines += [f"  More in {folder / 'bottlenecks.csv'}."] if len(bottlenecks) > _SHOWN else []
    machines, actors = summary["machines"], summary["actors"]
    carried = (
        "one actor each"
        if machines == actors
        else f"in blocks of up to {-(-machines // actors):,} on {_some(actors, 'actor')}"
    )
    return [
        *lines,
        f"{_some(summary['rounds'], 'round')} on {_some(machines, 'machine')} ({summary['backend']}, {carried}); "
        f"peak {summary['peak_words']:,} of {summary['words']:,} words; {summary['seconds']['solve']:.2f} s.",
        f"Wrote {folder}; the pictures are in {folder / 'report.html'}.",
    ]
