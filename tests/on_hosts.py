"""What `test_hosts.py` runs beside a cluster of three hosts. Prints what it saw, as JSON."""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import mpcsim
from hosts import link
from mpcalloc import allocate
from mpcalloc.families import generate
from mpcsim.audit.log import Log

left, right, capacities = generate("unit", 4000)
logged, seen = Log.meters, {}


def solve(cluster, at_round_30=lambda: None):
    def meters(log, kind, number, *rest):
        logged(log, kind, number, *rest)
        if (kind, number) == ("round", 30):
            at_round_30()

    Log.meters = meters
    result = allocate((left, right), capacities, epsilon=0.01, cluster=cluster)
    placed = [len({place["node"] for place in e["placement"]}) for e in result.audit.entries() if "placement" in e]
    return {"pairs": result.right.tolist(), "nodes": placed}


def blink():
    link(1, "down")
    threading.Timer(4, link, (1, "up")).start()


def cut():
    link(2, "down")
    seen["cut at"] = time.monotonic()


seen["inline"] = solve(mpcsim.Cluster(3, backend="inline"))
Path("edges.csv").write_text("a,x\nb,x\nb,y\n")
job = "ray job submit --address http://127.0.0.1:8265 --working-dir . -- mpcalloc solve edges.csv --out run"
submitted = subprocess.run(job.split(), capture_output=True, text=True)
seen["job"] = submitted.returncode, submitted.stdout + submitted.stderr
with mpcsim.Cluster(3) as cluster:
    seen["calm"], seen["blink"], seen["cut"] = solve(cluster), solve(cluster, blink), solve(cluster, cut)
seen["seconds after the cut"] = time.monotonic() - seen.pop("cut at")
Path(sys.argv[1]).write_text(json.dumps(seen))
