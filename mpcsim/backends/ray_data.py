"""The blocks of a Ray `Dataset`, as references that any process of the cluster can fetch."""

from typing import Any

import ray
from ray import cloudpickle


def block_references(dataset: Any) -> list[bytes]:
    """Return a reference to each block that has rows, as an Arrow table. No block is fetched to this process.

    Orders travel outside Ray's calls, so the references are serialised here, with their owner. Ray then keeps the
    blocks until this process disconnects.
    """
    references = dataset.to_arrow_refs()
    count_rows = ray.remote(num_cpus=0)(lambda table: len(table))
    counts = ray.get([count_rows.remote(reference) for reference in references])
    return [cloudpickle.dumps(reference) for reference, count in zip(references, counts, strict=True) if count]


def fetch_block(reference: bytes) -> Any:
    return ray.get(cloudpickle.loads(reference))
