"""Ask Ray's autoscaler for nodes.

The request is a set of placement groups. Those that find no room are demand that the autoscaler sees, and removing them
withdraws it. Unlike `request_resources`, which is one value for the whole cluster, they leave others' requests alone.
"""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import ray

from mpcsim.backends import ray_private

_MOST_CPUS = 4096
_NODE_GROUP = "ray.io/node-group"  # the label that KubeRay and version 2 of the autoscaler give to their nodes

Node = dict[str, Any]  # as `ray.nodes` lists it


class Resources(NamedTuple):
    cpus: int
    memory: int  # bytes

    @classmethod
    def of(cls, nodes: Iterable[Node]) -> Self:
        offers = [node["Resources"] for node in nodes]
        memory = sum(offer.get("memory", 0) + offer.get("object_store_memory", 0) for offer in offers)
        return cls(math.ceil(sum(offer.get("CPU", 0) for offer in offers)), int(memory))

    def cpus_for(self, wanted: "Resources") -> int:
        """Return how many CPUs of nodes like these would have the wanted resources."""
        if not self.memory:
            return wanted.cpus
        return max(wanted.cpus, math.ceil(self.cpus * wanted.memory / self.memory))

    def __str__(self) -> str:
        return f"{self.cpus:,} CPU{'' if self.cpus == 1 else 's'} and {self.memory / 2**30:,.1f} GB"


def has_autoscaler() -> bool:
    """Return whether an autoscaler manages the cluster's nodes.

    Version 1 of the autoscaler sets no label, but reports each node's type. Where it can only watch, as after a plain
    `ray start`, the types are made up from the nodes' ids.
    """
    if any(_NODE_GROUP in node["Labels"] for node in ray.nodes()):
        return True
    report = json.loads(ray_private.autoscaler_status() or "{}").get("autoscaler_report") or {}
    return any(not kind.startswith("node_") for kind in report.get("active_nodes", ()))


@contextmanager
def requested(cpus: int) -> Iterator[None]:
    """Ask for a cluster with so many CPUs until the context ends.

    Memory is not asked for by name, since the autoscaler refuses that unless its node types declare their memory.
    """
    groups = []
    try:
        for _ in range(min(cpus, _MOST_CPUS)):
            groups.append(ray.util.placement_group([{"CPU": 1}]))
        yield
    finally:
        for group in groups:
            ray.util.remove_placement_group(group)
