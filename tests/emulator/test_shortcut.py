"""Actors on one node: parcels in shared memory or in the object store, and orders by socket or by Ray."""

import os
import threading

import numpy as np
import psutil
import pytest

import mpcsim
from helpers import meters
from mpcsim.backends import shortcut

BUFFER_WORDS = shortcut.BUFFER_BYTES // 8


def test_a_buffer_keeps_a_parcel_while_the_next_round_is_posted_and_refuses_what_does_not_fit():
    ends = []
    links = shortcut.open_links(2, lambda actor, path: ends.append(shortcut.PendingLink(path, actor)))
    (link, first), (_, second) = (end.complete() for end in ends)
    threading.Thread(target=links[0].send_bytes, args=[b"x" * 10**6]).start()
    assert link.recv_bytes() == b"x" * 10**6
    most = np.arange(BUFFER_WORDS - 100)
    location = first.put({"odd": np.ones(3, bool), "none": np.empty((0, 2)), "most": most})
    assert first.put(np.arange(101)) is None
    first.swap()
    for shared in (first, second):
        assert shared.put(-most) is not None
    parcel = second.get(location)
    assert np.array_equal(parcel["most"], most) and parcel["odd"].all() and parcel["none"].shape == (0, 2)


def relay(machine, words):
    machine.state["seen"] = [*machine.state.get("seen", []), [int(letter.sum()) for letter in machine.inbox]]
    for peer in range(machine.machines):
        machine.send(peer, machine.rng.integers(2**62, size=words if machine.id else 5))


@pytest.mark.ray
def test_parcels_of_every_size_arrive_as_they_do_inline(ray_running):
    """Machine 0 sends little. Of the others' two parcels both, one or neither fit a buffer."""

    def run(backend):
        with mpcsim.Cluster(3, words=4 * BUFFER_WORDS, backend=backend) as cluster, cluster.job() as job:
            for share in (0, 0.01, 0.01, 0.6, 1.01, 0, 0):
                job.step(relay, int(share * BUFFER_WORDS))
            return job.collect("seen"), meters(job.audit)

    assert run("ray") == run("inline")


@pytest.mark.ray
@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="looks for Linux's nameless memory")
def test_a_job_takes_the_shortcut_and_frees_the_actors_at_its_end(ray_running):
    with mpcsim.Cluster(2) as cluster:
        with cluster.job() as job:
            job.step(relay, 1)
            for place in job.audit.entries()[0]["placement"]:
                assert any("memfd:mpcsim" in region.path for region in psutil.Process(place["pid"]).memory_maps())
            with pytest.raises(mpcsim.InputError, match="in a job"):
                cluster.map(abs, [-1])
        assert cluster.map(abs, [-1, -2]) == [1, 2]


@pytest.mark.ray
@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="the shortcut needs Linux's nameless memory")
def test_the_driver_keeps_one_link_over_jobs_and_collects_few_rows_or_many(ray_running):
    links = set()
    with mpcsim.Cluster(2, words=10**6) as cluster:
        for rows in (5, 600_000, 0):
            with cluster.job() as job:
                table = job.load("numbers", x=np.arange(rows))
                assert np.array_equal(table.collect()["x"], np.arange(rows))
            links.add(cluster._idle[-1].line.link)
    assert len(links) == 1 and None not in links
