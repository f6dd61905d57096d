"""A guarded Ray cluster on loopback: a head with no CPU, and a worker node for each line of standard input.

It prints the head's address, and then the id of each node that it adds. The token comes from the environment.
"""

import sys
import tempfile
from pathlib import Path

from mpcsim.backends.ray_start import guard

QUICK = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500, "health_check_failure_threshold": 4}

with tempfile.TemporaryDirectory(dir="/tmp") as scratch, guard(Path(scratch)):
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 0, "include_dashboard": False, "temp_dir": scratch, "_system_config": QUICK}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        print(cluster.address, flush=True)
        for _ in sys.stdin:
            print(cluster.add_node(num_cpus=1, wait=False).node_id, flush=True)
    finally:
        cluster.shutdown()
