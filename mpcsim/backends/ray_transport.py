"""The driver's side of a job on Ray: it places the actors, gives the orders, and notices a loss.

The driver owns every actor. No actor restarts by itself: after a loss the job replaces them all.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mpcsim.backends import ray_start
from mpcsim.backends.ray_actors import CoordinatorActor, MachineActor, any_reference, build, flat, unflat
from mpcsim.errors import ClusterError
from mpcsim.runtime.coordinator import Outcome
from mpcsim.runtime.messages import Lost, Order
from mpcsim.runtime.shape import Shape

START_SECONDS = 60  # for the actors to come up, and one more second for each
ACTOR_BYTES = 200 * 2**20  # an idle actor with its kernels loaded
_PROBE_SECONDS = 3
_CPU_SHARE = 0.01  # keeps actors off nodes that offer no CPU, without locking out the caller's own tasks
_DEATHS = (ray.exceptions.RayActorError, ray.exceptions.ObjectLostError, ray.exceptions.OutOfMemoryError)


def _nodes() -> dict[str, dict[str, Any]]:
    """The nodes that Ray lists as alive and that offer a CPU, by id."""
    return {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) > 0}


class RayTransport:
    """Keeps its actors between jobs, so that a second job starts warm."""

    def __init__(self) -> None:
        self.machines: list[Any] = []
        self.coordinator: Any = None
        self.places: list[dict[str, Any]] = []  # the coordinator's comes first
        self.head = ray.get_runtime_context().gcs_address
        self.probed = time.monotonic()

    def cpus(self) -> int:
        return max(1, int(ray.cluster_resources().get("CPU", 0)))

    def warm(self, actors: int) -> None:
        with suppress(Lost):  # the job tries again
            self._grow(actors)

    def begin(self, shape: Shape, seed: int) -> list[dict[str, Any]]:
        self._grow(shape.actors)
        places = self.places[: shape.actors + 1]
        one_node = len({place["node"] for place in places}) == 1
        self._get([self.coordinator.begin.remote(shape, seed, self.machines[: shape.actors], one_node)])
        return places

    def run(self, orders: list[Order], data: list[Any] | None = None) -> list[Outcome]:
        chunks = [] if data is None else [[ray.put(chunk) for chunk in data]]
        *outcomes, last = unflat(self._get([self.coordinator.run.remote(flat(orders, False), *chunks)])[0])
        if any_reference(last.values) and not last.failure:
            last = last._replace(values=self._get(last.values))
        return [*outcomes, last]

    def end(self, clean: bool) -> None:
        if not clean:
            self.close()
        elif self.coordinator is not None:
            self.coordinator.end.remote()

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
