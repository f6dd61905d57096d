"""Workers and the coordinator as Ray actors, and how a round travels between them.

Between nodes, an order is a Ray call. On one node it takes the `shortcut`, unless it carries an object's reference,
which Ray has to see to count. Either way a large parcel goes into the object store, and only its reference passes
through the coordinator. An actor receives only the parcels that are addressed to it.
"""

import gc
import os
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

import numpy as np
import ray

import mpcsim
from mpcsim.backends import ray_start, shortcut, system
from mpcsim.lazy import GC_THRESHOLD
from mpcsim.runtime.build import digest
from mpcsim.runtime.coordinator import Coordinator
from mpcsim.runtime.messages import Order, Report
from mpcsim.runtime.shape import Shape

if TYPE_CHECKING:
    from mpcsim.runtime.worker import Worker

_INLINE_BYTES = 2**19  # up to here, forwarding a parcel costs the coordinator less than an object costs Ray
_LINK_BYTES = 2**21  # of collected columns, up to which two sockets are faster than the object store
_LOOK_SECONDS = 1  # a call can fail while its link stays open
_OVER = b""  # on a link, from either end: `serve` returns


def build() -> str:
    return f"{mpcsim.__version__}+{digest()}"


def flat(message: object, has_references: bool) -> Any:
    """Serialise a message to bytes, which halves the cost of a Ray call.

    A message with object references is left as it is, because Ray must see them to count them.
    """
    return message if has_references else pickle.dumps(message, protocol=4)


def unflat(message: object) -> Any:
    return pickle.loads(message) if isinstance(message, bytes) else message


def any_reference(values: Any) -> bool:
    return any(isinstance(value, ray.ObjectRef) for value in values or ())


class _Actor:
    link: Connection | None = None

    def run(self, message: Any, data: Any = None) -> Any:
        raise NotImplementedError

    def connect(self, path: str, actor: int) -> None:
        self.pending_link = shortcut.PendingLink(path, actor)

    def serve(self) -> Any:
        """Take orders from the link, until its other end has no more or an answer has to go back through Ray."""
        assert self.link is not None
        with suppress(EOFError):
            while (message := self.link.recv_bytes()) != _OVER:
                report = None
                try:
                    report = self.run(message)
                finally:
                    self.link.send_bytes(report if isinstance(report, bytes) else _OVER)
                if not isinstance(report, bytes):
                    return report
        return None

    def hello(self) -> dict[str, Any]:
        node = ray.get_runtime_context().get_node_id()
        return {"node": node, "host": platform.node(), "pid": os.getpid(), "build": build()}


class MachineActor(_Actor):
    worker: "Worker | None" = None
    shared: shortcut.SharedBuffers | None = None

    def __init__(self) -> None:
        gc.set_threshold(GC_THRESHOLD)
        from mpcsim.runtime.worker import Worker

        self.make_worker = Worker
        gc.freeze()
        system.keep_heap()
        ray_start.restore_home()

    def begin(self, shape: Shape, actor: int, seed: int, connected: bool) -> None:
        self.worker = self.make_worker(shape, actor, seed)
        self.link, self.shared = self.pending_link.complete() if connected else (None, None)

    def end(self) -> None:
        self.worker = self.link = self.shared = None
        system.release_heap()

    def run(self, message: Any, data: Any = None) -> Any:
        assert self.worker is not None
        order, mail = unflat(message)
        report = self.worker.run(order, None if mail is None else [self._unwrap(parcel) for parcel in mail], data)
        if report.parcels is not None:
            if self.shared:
                self.shared.swap()
            report = report._replace(parcels=[parcel and self._wrap(parcel) for parcel in report.parcels])
        elif order.kind == "collect" and not (self.link and _few_columns(report.value)):
            return report._replace(value=ray.put(report.value))
        return flat(report, any_reference(report.parcels))

    def call(self, function: bytes, item: object) -> tuple[Any, Exception | None]:
        try:
            return pickle.loads(function)(item), None
        except Exception as error:
            return None, error

    def _wrap(self, parcel: Any) -> Any:
        if location := self.shared and self.shared.put(parcel):
            return location
        return pickle.dumps(parcel, protocol=4) if parcel.size() < _INLINE_BYTES else ray.put(parcel)

    def _unwrap(self, parcel: object) -> Any:
        if self.shared and isinstance(parcel, shortcut.Location):
            return self.shared.get(parcel)
        return ray.get(parcel) if isinstance(parcel, ray.ObjectRef) else unflat(parcel)


def _few_columns(value: Any) -> bool:
    arrays = isinstance(value, dict) and all(
        type(each) is np.ndarray and each.dtype != object for each in value.values()
    )
    return arrays and sum(each.nbytes for each in value.values()) <= _LINK_BYTES


class ActorChannel:
    """A connection to an actor: from the coordinator to a machine actor, or from the driver to the coordinator."""

    def __init__(self, actor: Any, link: Connection | None) -> None:
        self.actor = actor
        self.link = link
        self.serving: Any = None  # the call of `serve`, while it runs

    def send(self, message: Any, chunk: Any) -> Any:
        """Send an order over the socket if there is one, or else by a Ray call, which is returned."""
        if self.link is None or chunk is not None or not isinstance(message, bytes):
            self.release()
            return self.actor.run.remote(message, *([] if chunk is None else [chunk]))
        self.serving = self.serving or self.actor.serve.remote()
        with suppress(OSError):
            self.link.send_bytes(message)
        return None

    def receive(self, meanwhile: Callable[[], None] = lambda: None) -> Any:
        """Return the report from the socket.

        If there is none, return the Ray call that holds the report or the cause of the actor's death.
        """
        assert self.link is not None
        with suppress(EOFError, OSError):
            while not (ready := self.link.poll(_LOOK_SECONDS)) and not ray.wait([self.serving], timeout=0)[0]:
                meanwhile()
            if (ready or self.link.poll()) and (report := self.link.recv_bytes()) != _OVER:
                return report
        call = self.serving
        self.serving = None
        return call

    def release(self) -> None:
        """Free the actor for other calls."""
        if self.link and self.serving:
            self.serving = None
            with suppress(OSError):
                self.link.send_bytes(_OVER)


class CoordinatorActor(_Actor):
    def __init__(self) -> None:
        self.lines: list[ActorChannel] = []
        self.coordinator: Coordinator | None = None

    def complete_link(self) -> None:
        self.link = self.pending_link.complete()[0]

    def begin(self, shape: Shape, seed: int, machines: list[Any], share: bool) -> None:
        self.end()
        links: list[Connection | None] = [None] * len(machines)
        if share:
            with suppress(OSError):  # such as too many open files, or a /tmp that the actors do not share
                links[:] = shortcut.open_links(
                    len(machines), lambda i, path: ray.get(machines[i].connect.remote(path, i))
                )
        self.lines = [ActorChannel(machine, link) for machine, link in zip(machines, links, strict=True)]
        ray.get([line.actor.begin.remote(shape, i, seed, bool(line.link)) for i, line in enumerate(self.lines)])
        self.coordinator = Coordinator(shape, self._visit)

    def end(self) -> None:
        for line in self.lines:
            line.release()
            line.actor.end.remote()
        self.lines = []
        self.coordinator = None

    def run(self, message: Any, data: Any = None) -> Any:
        assert self.coordinator is not None
        outcomes = self.coordinator.run(unflat(message), data)
        return flat(outcomes, any_reference(outcomes[-1].values))

    def _visit(self, order: Order, parcels: list[object], data: list[object]) -> list[Report]:
        calls = [
            line.send(flat((order, mail), any_reference(mail)), chunk)
            for line, mail, chunk in zip(self.lines, parcels, data, strict=False)
        ]
        answers = [call or line.receive() for call, line in zip(calls, self.lines, strict=False)]
        waiting = [answer for answer in answers if isinstance(answer, ray.ObjectRef)]
        results = iter(ray.get(waiting) if waiting else ())
        return [unflat(next(results) if isinstance(answer, ray.ObjectRef) else answer) for answer in answers]
