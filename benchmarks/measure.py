"""What the benchmarks share: peers, clocks, a memory gauge and tables."""

import functools
import itertools
import os
import platform
import re
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil
import scipy.sparse
from ortools.graph.python.max_flow import SimpleMaxFlow
from scipy.sparse.csgraph import maximum_bipartite_matching, maximum_flow

import mpcsim
from mpcalloc import allocate
from mpcalloc.families import Instance, generate

FOUR = ("ads", "unit", "geo", "trap")
DOCS = Path(__file__).parents[1] / "docs"
DATA = Path(__file__).parents[2] / "shared" / "data"


def instance(family: str, edges: int, shuffled: bool = False) -> Instance:
    left, right, capacities = generate(family, edges, 1)
    order = np.random.default_rng(2).permutation(len(left)) if shuffled else slice(None)
    return Instance(left[order], right[order], capacities)


def _network(graph: Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return a flow network's tails, heads, capacities and source.

    The graph's own edges come first, and the sink is the node after the source.
    """
    lefts, rights = int(graph.left.max()) + 1, len(graph.capacities)
    nodes, source = np.arange(lefts + rights, dtype=np.int32), lefts + rights
    tails = np.concatenate([graph.left, np.full(lefts, source, np.int32), nodes[lefts:]])
    heads = np.concatenate([graph.right + lefts, nodes[:lefts], np.full(rights, source + 1, np.int32)])
    return tails, heads, np.concatenate([np.ones(len(graph.left) + lefts, np.int64), graph.capacities]), source


def or_tools(graph: Instance) -> int:
    (tails, heads, capacities, source), solver = _network(graph), SimpleMaxFlow()
    arcs = solver.add_arcs_with_capacity(tails, heads, capacities)
    solver.solve(source, source + 1)
    return int(np.count_nonzero(solver.flows(arcs[: len(graph.left)])))


def dinic(graph: Instance) -> int:
    tails, heads, capacities, source = _network(graph)
    matrix = scipy.sparse.csr_array((capacities.astype(np.int32), (tails, heads)), (source + 2, source + 2))
    return int(maximum_flow(matrix, source, source + 1).flow_value)


def hopcroft_karp(graph: Instance) -> int:
    matrix = scipy.sparse.csr_array((np.ones(len(graph.left), bool), (graph.left, graph.right)))
    return int((maximum_bipartite_matching(matrix, "column") >= 0).sum())


def ours(graph: Instance, cluster: mpcsim.Cluster, **options: Any) -> Any:
    return allocate((graph.left, graph.right), graph.capacities, cluster=cluster, **options)


def warm(cluster: mpcsim.Cluster) -> None:
    """Load every kernel of the default method into the actors."""
    for family, shuffled in itertools.product(("ads", "unit", "path"), (False, True)):
        ours(instance(family, 30_000, shuffled), cluster, epsilon=0.01)
    if cluster.alpha is None:
        ours(instance("unit", 400_000), cluster, exact=True)


def timed(function: Callable[..., Any], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[float, Any]:
    """Return the median of the seconds that a call takes, and its last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def python(*arguments: Any) -> str:
    """Run Python with these arguments, and return its output.

    It uses Python's cache of bytecode, which an installed package always has.
    """
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(f"the command failed with status {done.returncode}:\n{done.stderr}")
    return done.stdout


class Gauge:
    """The peak, in bytes, of the proportional set size of this process and its children, over what it was at first."""

    def __enter__(self) -> Self:
        self.processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        self.idle, self.peak, self.done = self._now(), 0, threading.Event()
        self.thread = threading.Thread(target=self._watch)
        self.thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.done.set()
        self.thread.join()

    def _now(self) -> int:
        total = 0
        for process in self.processes:
            with suppress(psutil.Error):
                total += process.memory_full_info().pss
        return total

    def _watch(self) -> None:
        while not self.done.wait(0.005):
            self.peak = max(self.peak, self._now() - self.idle)


@functools.cache
def machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("ray", "numba", "ortools", "scipy", "pyarrow"))
    hardware = f"{psutil.cpu_count()} cores ({platform.machine()}), {psutil.virtual_memory().total / 2**30:.0f} GB"
    return f"{hardware}; Python {platform.python_version()}, {libraries}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.1f}" if value >= 10 else f"{value:.2f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def markdown(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterable[str]:
    yield f"| {' | '.join(columns)} |"
    yield "|---" * len(columns) + "|"
    for row in rows:
        yield f"| {' | '.join(map(_cell, row))} |"


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], page: str = "performance.md") -> None:
    """Print a table. With `PUBLISH=1` in the environment, it also replaces the one of this title in the manual."""
    print(f"\n## {title}\n")
    lines = []
    for line in markdown(columns, rows):
        print(line, flush=True)
        lines.append(line)
    if os.environ.get("PUBLISH"):
        publish(title, lines, page)


def publish(name: str, lines: Iterable[str], file: str) -> None:
    """Replace the table that follows the comment `<!-- name -->` in a page of the manual."""
    page = DOCS / file
    text = "".join(f"{line}\n" for line in lines)
    pattern = rf"(<!-- {re.escape(name)} -->\n)(\|.*\n)*"
    new, found = re.subn(pattern, lambda match: match[1] + text, page.read_text("utf-8"))
    if found:
        page.write_text(new, "utf-8")
    else:
        print(f"{file} has no table named {name!r}, so it is unchanged.")


def _used_and_stolen() -> np.ndarray:
    """CPU seconds so far. A virtual machine's are stolen while its host runs others."""
    times = psutil.cpu_times()
    return np.array([times.user + times.system, getattr(times, "steal", 0.0)])


def main(parts: dict[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no part {unknown.pop()!r}; there are {', '.join(parts)}")
    print(machine())
    for name in sys.argv[1:] or parts:
        before = _used_and_stolen()
        parts[name]()
        used, stolen = _used_and_stolen() - before
        print(f"\nThe host took {stolen / (used + stolen):.0%} of the CPU time asked for.", flush=True)
