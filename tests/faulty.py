"""`python -m faulty VICTIM ROUND,... ARGUMENT...` runs `mpcalloc`, and strikes the victim at those rounds.

The victims are this run's own processes, found by the ids in its log.
"""

import os
import signal
import sys
from contextlib import suppress

import psutil

from mpcalloc.cli import main
from mpcsim.audit.log import Log


def strike(victim, audit):
    placed = [entry for entry in audit.entries() if "placement" in entry][-1]
    if victim in ("driver", "ctrl-c"):
        os.kill(os.getpid(), signal.SIGKILL if victim == "driver" else signal.SIGINT)
        return
    actor = psutil.Process((placed["coordinator"] if victim == "coordinator" else placed["placement"][-1])["pid"])
    node = actor.parent()
    assert node.name() == "raylet"
    for process in [node, *node.children(recursive=True)] if victim == "node" else [actor]:
        with suppress(psutil.NoSuchProcess):  # a node's processes follow its raylet
            process.kill()


def striking(victim, rounds):
    """A replacement for `Log.meters`."""
    logged = Log.meters

    def meters(log, kind, number, *rest):
        logged(log, kind, number, *rest)
        if kind == "round" and number in rounds:
            strike(victim, log.audit)

    return meters


if __name__ == "__main__":
    Log.meters = striking(sys.argv.pop(1), set(map(int, sys.argv.pop(1).split(","))))
    main()
