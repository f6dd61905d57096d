"""Solve from a bucket to a bucket on three hosts, and cut one of them off: `bucket_on_hosts.py SEEN.json`."""

import json
import os
import sys
from pathlib import Path

import object_store
from helpers import invoke
from hosts import link
from mpcsim.audit.log import Log
from mpcsim.storage import path_of
from test_storage import put_shards, tables

logged = Log.meters


def cutting(log, kind, number, *rest):
    logged(log, kind, number, *rest)
    if (kind, number) == ("round", 50):
        link(2, "down")


endpoint = os.environ["AWS_ENDPOINT_URL"]
with object_store.moto_server("192.0.2.1", int(endpoint.rpartition(":")[2])):
    bucket = object_store.new_bucket(endpoint)
    shards, flags, _ = put_shards(bucket)
    solve = "mpcalloc", "solve", shards, *flags, "--machines", 3, "--actors", 3
    invoke(*solve, "--backend", "inline", "--out", "inline")
    Log.meters = cutting
    done = invoke(*solve, "--checkpoint", f"{bucket}/saved", "--checkpoint-every", 20, "--out", f"{bucket}/run")
    assert done.returncode == 0, done.stderr
    entries = list(map(json.loads, path_of(f"{bucket}/run/audit.jsonl").read_bytes().splitlines()))
    seen = {
        "nodes": [len({place["node"] for place in entry["placement"]}) for entry in entries if "placement" in entry],
        "from_round": [entry["from_round"] for entry in entries if entry["type"] == "recovery"],
        "is_same": tables(f"{bucket}/run") == tables("inline") != {},
        "verify": invoke("mpcalloc", "verify", shards, f"{bucket}/run", *flags).returncode,
    }
Path(sys.argv[1]).write_text(json.dumps(seen))
