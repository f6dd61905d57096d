"""The fastest of the exact min-cost flow solvers in `../shared/tools/peers.py`: OR-Tools, and two of LEMON's."""

import multiprocessing
import sys
import time
from multiprocessing.connection import Connection
from typing import NamedTuple

from measure import DATA

sys.path.append(str(DATA.parent / "tools"))
from peers import PEERS
from scored import Scored

ORDER = "OR-Tools", "LEMON simplex", "LEMON cost scaling"  # The first sets a time limit; the others can take minutes.


class PeerRun(NamedTuple):
    seconds: float
    name: str
    size: int
    total: int


def _run(name: str, graph: Scored, link: Connection) -> None:
    solve = PEERS[name](graph)
    link.send("built")
    started = time.perf_counter()
    size, total = solve()
    link.send(PeerRun(time.perf_counter() - started, name, size, total))


def fastest_peer(graph: Scored) -> PeerRun:
    """Run each peer in its own process, which is stopped once it cannot win. Call this while Ray is not running."""
    context = multiprocessing.get_context("fork")
    best = None
    for name in ORDER:
        ours, theirs = context.Pipe()
        process = context.Process(target=_run, args=(name, graph, theirs))
        process.start()
        theirs.close()
        ours.recv()
        if ours.poll(best and best.seconds):
            run = ours.recv()
            best = min(best or run, run)
        process.kill()
        process.join()
    assert best is not None
    return best
