"""Show on standard error what a long command is doing."""

import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from mpcsim.terminal import say

if TYPE_CHECKING:
    from mpcalloc.solve.progress import Watch

LINE_SECONDS = 15.0  # the least time between two lines of progress


def gap_text(value: float, bound: float | None) -> str:
    """Return by how much a bound exceeds a value, as a percentage. It is rounded up, so that it is always proven."""
    if not value or bound is None:
        return "none yet"
    return f"{math.ceil(max(0, bound / value - 1) * 1e4 - 1e-9) / 100:.2f}%"


def status_line() -> AbstractContextManager[Callable[[str], None]]:
    """Show what a long command is doing. The context gives a function that takes the latest state as text."""
    return _spinner() if sys.stderr.isatty() else _lines()


@contextmanager
def round_progress() -> Iterator["Watch"]:
    """Show the progress of a solve. The context gives a function to call after each round."""
    with status_line() as update:
        update("reading, and starting the machines")

        def watch(label: str, number: int, size: float, bound: int | None) -> None:
            update(f"{label.partition('/')[0]}  round {number:,}  size {size:,.0f}  proven gap {gap_text(size, bound)}")

        yield watch


@contextmanager
def _lines() -> Iterator[Callable[[str], None]]:
    """Where the output is no terminal, print the latest state now and then. A short run prints nothing."""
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
