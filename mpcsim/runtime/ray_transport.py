"""Workers and the coordinator as Ray actors.

The driver owns every actor. A large parcel goes into the object store, and only its reference passes
through the coordinator. No actor restarts by itself: after a loss the job replaces them all.
"""

import functools
import gc
import hashlib
import os
import pickle
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

import mpcsim
from mpcsim.errors import ClusterError
from mpcsim.lazy import GC_THRESHOLD
from mpcsim.runtime import heap, ray_start
from mpcsim.runtime.coordinator import Coordinator, Outcome
from mpcsim.runtime.messages import Lost, Order, Report
from mpcsim.runtime.shape import Shape

if TYPE_CHECKING:
    from mpcsim.runtime.worker import Worker

START_SECONDS = 60  # for the actors to come up, and one more second for each
ACTOR_BYTES = 200 * 2**20  # an idle actor with its kernels loaded
_INLINE_BYTES = 90 * 2**10  # Ray sends up to 100 KB with the call itself
_PROBE_SECONDS = 3
_CPU_SHARE = 0.01  # keeps actors off nodes that offer no CPU, without locking out the caller's own tasks
_DEATHS = (ray.exceptions.RayActorError, ray.exceptions.ObjectLostError, ray.exceptions.OutOfMemoryError)


@functools.cache
def build() -> str:
    """The version of this package, and a digest of its source: a checkout can differ under one version."""
    digest = hashlib.sha256()
    for path in sorted(Path(mpcsim.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{mpcsim.__version__}+{digest.hexdigest()[:8]}"


class _Actor:
    def hello(self) -> dict[str, Any]:
        node = ray.get_runtime_context().get_node_id()
        return {"node": node, "host": platform.node(), "pid": os.getpid(), "build": build()}


def _wrap(value: Any, size: int) -> Any:
    """Small values travel as plain pickles, which Ray handles faster than its own format."""
    return pickle.dumps(value, protocol=4) if size < _INLINE_BYTES else ray.put(value)


def _unwrap(value: Any) -> Any:
    if isinstance(value, ray.ObjectRef):
        return ray.get(value)
    return None if value is None else pickle.loads(value)


def _flat(message: Any, has_references: bool) -> Any:
    """A call costs Ray half as much when it carries plain bytes. But Ray must see references, to count them."""
    return message if has_references else pickle.dumps(message, protocol=4)


def _unflat(message: Any) -> Any:
    return pickle.loads(message) if isinstance(message, bytes) else message


def _any_reference(values: Any) -> bool:
    return any(isinstance(value, ray.ObjectRef) for value in values or ())


class MachineActor(_Actor):
    worker: "Worker | None" = None

    def __init__(self) -> None:
        gc.set_threshold(GC_THRESHOLD)
        from mpcsim.runtime.worker import Worker

        self.make_worker = Worker
        gc.freeze()
        heap.keep()

    def begin(self, shape: Shape, actor: int, seed: int) -> None:
        self.worker = self.make_worker(shape, actor, seed)

    def end(self) -> None:
        self.worker = None
        heap.release()

    def run(self, message: Any, data: Any = None) -> Any:
        assert self.worker is not None
        order, parcels = _unflat(message)
        report = self.worker.run(order, None if parcels is None else [_unwrap(parcel) for parcel in parcels], data)
        if report.parcels is not None:
            report = report._replace(parcels=[None if p is None else _wrap(p, p.size()) for p in report.parcels])
        elif order.kind == "collect":
            return report._replace(value=ray.put(report.value))
        return _flat(report, _any_reference(report.parcels))

    def call(self, function: bytes, item: Any) -> tuple[Any, Exception | None]:
        try:
            return pickle.loads(function)(item), None
        except Exception as error:
            return None, error


class CoordinatorActor(_Actor):
    def begin(self, shape: Shape, machines: list[Any]) -> None:
        self.machines = machines
        self.coordinator = Coordinator(shape, self._visit)

    def end(self) -> None:
        self.coordinator.parcels = []

    def run(self, orders: bytes, data: list[Any] | None = None) -> Any:
        outcomes = self.coordinator.run(_unflat(orders), data)
        return _flat(outcomes, _any_reference(outcomes[-1].values))

    def _visit(self, order: Order, parcels: list[Any], data: list[Any]) -> list[Report]:
        calls = [
            machine.run.remote(_flat((order, mail), _any_reference(mail)), *([] if chunk is None else [chunk]))
            for machine, mail, chunk in zip(self.machines, parcels, data, strict=False)
        ]
        return [_unflat(report) for report in ray.get(calls)]


def _nodes() -> dict[str, dict[str, Any]]:
    """The nodes that Ray lists as alive and that offer a CPU, by id."""
    return {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) > 0}


class RayTransport:
    """Keeps its actors between jobs, so that a second job starts warm."""

    def __init__(self) -> None:
        self.machines: list[Any] = []
        self.coordinator: Any = None
        self.places: list[dict[str, Any]] = []  # the coordinator's comes first
        self.active = 0
        self.head = ray.get_runtime_context().gcs_address
        self.probed = time.monotonic()

    def cpus(self) -> int:
        return max(1, int(ray.cluster_resources().get("CPU", 0)))

    def warm(self, actors: int) -> None:
        with suppress(Lost):  # the job tries again
            self._grow(actors)

    def begin(self, shape: Shape, seed: int) -> list[dict[str, Any]]:
        self._grow(shape.actors)
        self.active = shape.actors
        machines = self.machines[: shape.actors]
        begun = [machine.begin.remote(shape, actor, seed) for actor, machine in enumerate(machines)]
        self._get([*begun, self.coordinator.begin.remote(shape, machines)])
        return self.places[: shape.actors + 1]

    def run(self, orders: list[Order], data: list[Any] | None = None) -> list[Outcome]:
        chunks = [] if data is None else [[ray.put(chunk) for chunk in data]]
        *outcomes, last = _unflat(self._get([self.coordinator.run.remote(_flat(orders, False), *chunks)])[0])
        if _any_reference(last.values) and not last.failure:
            last = last._replace(values=self._get(last.values))
        return [*outcomes, last]

    def end(self, clean: bool) -> None:
        if not clean:
            self.close()
        elif self.coordinator is not None:
            for actor in (self.coordinator, *self.machines[: self.active]):
                actor.end.remote()

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        self._grow(max(1, min(self.cpus(), len(items))))
        frozen, count = cloudpickle.dumps(function), len(self.machines)
        results = self._get([self.machines[i % count].call.remote(frozen, item) for i, item in enumerate(items)])
        for _, error in results:
            if error is not None:
                raise error
        return [value for value, _ in results]

    def close(self) -> None:
        actors, self.machines, self.coordinator, self.places = [self.coordinator, *self.machines], [], None, []
        if ray.is_initialized() and ray_start.reachable(self.head):
            for actor in filter(None, actors):
                ray.kill(actor)

    def _grow(self, count: int) -> None:
        """Have `count` machine actors.

        Ray lists a dead node until its health checks run out, and actors placed there die before they start.
        That is no new loss, so they are placed again, once for each node that leaves the list.
        """
        while len(self.machines) < count:
            nodes = _nodes()
            try:
                self._create(count, list(nodes.values()))
            except Lost:
                if nodes.keys() <= _nodes().keys():
                    raise

    def _create(self, count: int, nodes: list[dict[str, Any]]) -> None:
        """Deal the missing actors over the nodes, in proportion to their CPUs."""
        memory = sum(node["Resources"].get("memory", 0) for node in nodes)
        if not nodes:
            raise ClusterError("the Ray cluster has no node with a CPU; start a worker node")
        if (count + 1) * ACTOR_BYTES > memory:
            raise ClusterError(
                f"{count} actors and the coordinator need about {(count + 1) * ACTOR_BYTES >> 20} MB, and the "
                f"cluster offers {int(memory) >> 20} MB; lower --actors or add nodes"
            )
        seats = sorted((i / n["Resources"]["CPU"], n["NodeID"]) for n in nodes for i in range(count + 1))

        def create(body: type, node: str) -> Any:
            strategy = NodeAffinitySchedulingStrategy(node, soft=True, _spill_on_unavailable=True)
            options = {"num_cpus": _CPU_SHARE, "scheduling_strategy": strategy, "enable_task_events": False}
            return ray.remote(body).options(**options).remote()

        self.machines += [create(MachineActor, seats[i][1]) for i in range(len(self.machines), count)]
        self.coordinator = self.coordinator or create(CoordinatorActor, seats[count][1])
        self._greet(START_SECONDS + count)

    def _greet(self, seconds: float) -> None:
        try:
            self.places = self._get([actor.hello.remote() for actor in (self.coordinator, *self.machines)], seconds)
        except GetTimeoutError:
            self.close()
            raise ClusterError(
                f"the actors did not start within {seconds:.0f} s: the cluster has too few free resources"
            ) from None
        except Lost as lost:
            if "ModuleNotFoundError" in str(lost) or "ImportError" in str(lost):
                raise ClusterError(f"a node cannot import mpcsim {build()}; install it on every node") from lost
            raise
        for place in self.places:
            if place["build"] != build():
                self.close()
                raise ClusterError(
                    f"{place['host']} has mpcsim {place['build']}, and the driver has {build()}; "
                    "install the same version on every node"
                )

    def _get(self, references: list[Any], seconds: float = float("inf")) -> list[Any]:
        """Wait for results, for as long as the head answers."""
        deadline = time.monotonic() + seconds
        while True:
            if time.monotonic() > self.probed + _PROBE_SECONDS:  # actors go on without a head, until Ray ends us
                self._require_head()
            try:
                return ray.get(references, timeout=_PROBE_SECONDS)
            except GetTimeoutError:
                if time.monotonic() > deadline:
                    raise
            except RayError as error:
                if isinstance(error, RayTaskError) and not isinstance(error.cause, (*_DEATHS, RayTaskError)):
                    raise ClusterError(f"an actor failed: {error.cause!r}") from error
                self._require_head()
                self.close()
                raise Lost(str(error)) from error

    def _require_head(self) -> None:
        self.probed = time.monotonic()
        if not ray_start.reachable(self.head):
            raise ClusterError(f"the Ray head at {self.head} was lost; --resume goes on from a checkpoint")
