"""Run a job on a Ray cluster whose autoscaler starts worker nodes on this host, and print what happened as JSON.

Usage: python autoscaled.py VERSION_OF_THE_AUTOSCALER

This is the cluster that Ray's `AutoscalingCluster` makes. That class is not used, because it ends every Ray process on
the host, including those of other users and tests. Here the cluster has namespaces of its own, which end with it.
"""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import hosts
import mpcsim
from mpcsim.backends import ray_start

HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"  # the id that Ray's fake provider expects
ADDRESS = "127.0.0.1:6379"  # and the address
NODE = {"node_config": {}, "min_workers": 0}
CONFIG = {
    "cluster_name": "fake",
    "max_workers": 4,
    "upscaling_speed": 10,
    "idle_timeout_minutes": 5,
    "head_node_type": "ray.head.default",
    "provider": {
        "type": "external",  # since Ray's wheel lacks the default settings of the type "fake_multinode"
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD,
    },
    "available_node_types": {
        "ray.head.default": {**NODE, "resources": {"CPU": 0}, "max_workers": 0},
        "worker": {**NODE, "resources": {"CPU": 1, "object_store_memory": 10**8}, "max_workers": 4},
    },
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{f"{kind}_commands": [] for kind in ("initialization", "setup", "head_setup", "worker_setup")},
    **{f"{kind}_start_ray_commands": [] for kind in ("head", "worker")},
}


@contextmanager
def autoscaled_cluster(version):
    hosts.sh("ip link set lo up")
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    settings = {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_FAKE_CLUSTER": "1", "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD}
    settings["RAY_enable_autoscaler_v2"] = str(version - 1)
    if version == 2:
        settings |= {"RAY_CLOUD_INSTANCE_ID": HEAD, "RAY_NODE_TYPE_NAME": "ray.head.default"}
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
        config = Path(scratch) / "config.json"
        config.write_text(json.dumps(CONFIG))
        start = ["start", "--head", "--num-cpus=0", "--include-dashboard=false", f"--autoscaling-config={config}"]
        with ray_start.guard(Path(scratch), lean=False):
            command = [hosts.PROGRAMS / "ray", *start]
            subprocess.run(command, env=os.environ | settings, check=True, stdout=sys.stderr)
        yield


def nodes_of_a_job(**options):
    with mpcsim.Cluster(**options) as cluster, cluster.job(size=4) as job:
        assert mpcsim.aggregate(job.load("t", x=[1, 2, 3, 4]), "x") == 10
        return len({place["node"] for place in job.audit.entries()[0]["placement"]})


def main():
    with ray_start.some_ray(ADDRESS), warnings.catch_warnings(record=True) as said:
        import ray
        from ray.autoscaler.sdk import request_resources
        from ray.autoscaler.v2.sdk import get_cluster_resource_state
        from ray.experimental.internal_kv import _internal_kv_get

        request_resources(num_cpus=1)  # as another user of the cluster might
        used = [nodes_of_a_job(machines=1), nodes_of_a_job(machines=3)]
        time.sleep(3)
        state = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client)
        kept_by_version_1 = json.loads(_internal_kv_get("autoscaler_resource_request") or "[]")
        kept_by_version_2 = [one for each in state.cluster_resource_constraints for one in each.resource_requests]
        result = {
            "nodes used": used,
            "workers": sum(node["Alive"] for node in ray.nodes()) - 1,
            "placement groups": sorted({group["state"] for group in ray.util.placement_group_table().values()}),
            "other requests": len(kept_by_version_1) + len(kept_by_version_2),
            "warnings": [str(warning.message) for warning in said],
        }
    print(json.dumps(result))


if __name__ == "__main__":
    if os.getpid() != 1:
        os.execvp(hosts.ISOLATED[0], [*hosts.ISOLATED, sys.executable, __file__, *sys.argv[1:]])
    with autoscaled_cluster(int(sys.argv[1])):
        main()
