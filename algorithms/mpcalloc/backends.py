"""Choose the backend for `--backend auto`: inline if starting Ray would outlast the work, and otherwise Ray."""

import dataclasses
import importlib
import os
import sys

import mpcsim
from mpcalloc.model.keywords import ClusterFlags

INLINE_UP_TO = 100_000  # edges


def checked(cluster: mpcsim.Cluster | None) -> mpcsim.Cluster | None:
    if cluster is not None and not isinstance(cluster, mpcsim.Cluster):
        raise mpcsim.InputError(f"`cluster` is an mpcsim.Cluster, not a {type(cluster).__name__}")
    return cluster


def has_joined_ray() -> bool:
    """Return whether this process is connected to Ray. If another thread is importing Ray, wait for that import."""
    return "ray" in sys.modules and bool(importlib.import_module("ray").is_initialized())


def depends_on_size(flags: ClusterFlags) -> bool:
    """Return whether the input's size decides. It does not if a cluster flag was given, or if a Ray is at hand."""
    return flags == ClusterFlags(traffic=flags.traffic) and not os.environ.get("RAY_ADDRESS") and not has_joined_ray()


def cluster_for(flags: ClusterFlags, edges: int = sys.maxsize) -> mpcsim.Cluster:
    if flags.backend not in ("auto", "ray", "inline"):
        raise mpcsim.InputError(f"--backend is 'auto', 'ray' or 'inline', not {flags.backend!r}")
    if flags.backend == "auto":
        is_small = depends_on_size(flags) and edges <= INLINE_UP_TO
        flags = dataclasses.replace(flags, backend="inline" if is_small else "ray")
    return mpcsim.Cluster(**dataclasses.asdict(flags))
