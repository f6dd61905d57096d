"""Inside a long-running process, threads and a dying Ray give the right answer or an error, and never a hang."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.ray

PROGRAM = """
import threading, time, psutil, mpcsim
from concurrent.futures import ThreadPoolExecutor
from mpcalloc import allocate

def size(cluster):
    return allocate(([0, 1, 2], [0, 0, 1]), cluster=cluster).size

clusters = [mpcsim.Cluster(2, actors=1) for _ in range(2)]
with ThreadPoolExecutor(3) as pool:  # these threads start Ray, two of them share a cluster, and then they all end
    print("threads", list(pool.map(size, [*clusters, clusters[0]])))
time.sleep(1)
print("afterwards", size(clusters[0]))
next(child for child in psutil.Process().children() if child.name() == "raylet").kill()
time.sleep(1)
for cluster in (clusters[1], mpcsim.Cluster(2)):
    try:
        size(cluster)
    except mpcsim.ClusterError as error:
        print("refused:", error)
for cluster in clusters:
    cluster.close()
with mpcsim.Cluster(2, actors=1) as cluster:
    print("restarted", size(cluster))
"""


@pytest.mark.long
def test_threads_start_and_share_ray_and_its_death_is_an_error():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=200, check=False)
    lines = done.stdout.splitlines()
    assert lines[:2] == ["threads [2, 2, 2]", "afterwards 2"], done.stderr
    assert [line.partition(";")[0] for line in lines[2:]] == ["refused: the local Ray has died"] * 2 + ["restarted 2"]
    assert done.returncode == 0
