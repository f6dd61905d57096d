"""A cheaper way between actors that share a node.

A Ray call costs milliseconds, and an object several more, however little they carry. So the coordinator keeps a
Unix socket to each machine actor, for orders and reports, and the machine actors share some memory, for parcels.
A driver on the coordinator's node has a socket to it too. None of these has a name once it is set up, so no other
process can reach it and a crash leaves nothing behind.
"""

import mmap
import os
import pickle
import socket
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from mpcsim.backends import system

sockets: Any = socket  # with names that Windows lacks; `system.can_share` says whether they are there
BUFFER_BYTES = 8 * 2**20  # what an actor posts in a round; beyond it, the object store's fixed cost matters little
_ALIGNMENT = 64


class Location(NamedTuple):
    """Where a parcel lies in the shared memory: its pickle, and then its arrays."""

    spans: list[tuple[int, int]]


class SharedBuffers:
    """Shared-memory buffers for parcels.

    Each actor alternates between two, so that its peers can read the last round's while it fills this round's.
    """

    def __init__(self, descriptor: int, actor: int) -> None:
        self.memory = memoryview(mmap.mmap(descriptor, 0))
        self.buffer = 2 * actor
        self.used = 0

    def swap(self) -> None:
        self.buffer = self.buffer ^ 1
        self.used = 0

    def put(self, parcel: object) -> Location | None:
        """Copy a parcel to shared memory and return its location, or None if there is no room for it."""
        arrays: list[pickle.PickleBuffer] = []
        head = pickle.dumps(parcel, protocol=5, buffer_callback=arrays.append)
        parts = [memoryview(head), *(array.raw() for array in arrays)]
        sizes = [-(-len(part) // _ALIGNMENT) * _ALIGNMENT for part in parts]
        if self.used + sum(sizes) > BUFFER_BYTES:
            return None
        spans = []
        for part, size in zip(parts, sizes, strict=True):
            start = self.buffer * BUFFER_BYTES + self.used
            self.used = self.used + size
            self.memory[start : start + len(part)] = part
            spans.append((start, start + len(part)))
        return Location(spans)

    def get(self, location: Location) -> Any:
        """Return the parcel at a location. Its arrays are views that are valid only until the end of this round."""
        head, *arrays = (self.memory[start:stop].toreadonly() for start, stop in location.spans)
        return pickle.loads(head, buffers=arrays)


def open_links(actors: int, connect: Callable[[int, str], object]) -> list[Connection]:
    """Open the coordinator's end of a socket to each actor.

    `connect(actor, path)` must return once that actor has called `PendingLink(path, actor)`.
    """
    links = []
    with (
        os.fdopen(system.nameless_file(), "r+b") as memory,
        tempfile.TemporaryDirectory(prefix="mpc", dir=system.short_temporary_folder()) as folder,  # only ours to enter
        socket.socket(sockets.AF_UNIX) as listener,
    ):
        memory.truncate(2 * actors * BUFFER_BYTES)  # only the pages that are written take memory
        listener.bind(path := f"{folder}/link")
        listener.listen()
        for actor in range(actors):
            connect(actor, path)
            with listener.accept()[0] as accepted:
                sockets.send_fds(accepted, [b"\0"], [memory.fileno()])
                links.append(Connection(accepted.detach()))
    return links


class PendingLink:
    """A machine actor's end of its socket to the coordinator, until the shared memory has arrived."""

    def __init__(self, path: str, actor: int) -> None:
        self.actor = actor
        self.socket = socket.socket(sockets.AF_UNIX)
        self.socket.connect(path)

    def complete(self) -> tuple[Connection, SharedBuffers]:
        """Receive the shared memory, and return the link and the buffers. Call this after `open_links` has returned."""
        _, (descriptor,), _, _ = sockets.recv_fds(self.socket, 1, 1)
        try:
            return Connection(self.socket.detach()), SharedBuffers(descriptor, self.actor)
        finally:
            os.close(descriptor)
