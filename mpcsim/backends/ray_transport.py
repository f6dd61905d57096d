"""The driver's side of a job on Ray: it places the actors, gives the orders, and notices a loss.

The driver owns every actor. No actor restarts by itself: after a loss the job replaces them all.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cloudpickle
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mpcsim.backends import ray_private, ray_scaling, ray_start, shortcut, system
from mpcsim.backends.ray_actors import ActorChannel, CoordinatorActor, MachineActor, build, flat, unflat
from mpcsim.backends.ray_scaling import Node, Resources
from mpcsim.errors import ClusterError
from mpcsim.runtime.coordinator import RoundResult
from mpcsim.runtime.messages import Lost, Order
from mpcsim.runtime.shape import Shape
from mpcsim.runtime.transport import ACTORS_A_CPU

START_SECONDS = 60  # for the actors to come up, and one more second for each
SCALE_SECONDS = 300  # for the autoscaler to bring a first worker
GROW_SECONDS = 120  # for it to bring each further one, after which the job starts on the nodes that there are
CUT_SECONDS = 8  # of silence from a node, after which it is given up
ACTOR_BYTES, COORDINATOR_BYTES = 200 * 2**20, 100 * 2**20  # idle, with the kernels loaded
_PROBE_SECONDS = 3
_CPU_SHARE = 0.01  # keeps actors off nodes that offer no CPU, without locking out the caller's own tasks
_DEATHS = (ray.exceptions.RayActorError, ray.exceptions.ObjectLostError, ray.exceptions.OutOfMemoryError)


def _raylet(node: dict[str, object]) -> str:
    return f"{node['NodeManagerAddress']}:{node['NodeManagerPort']}"


def coordinators_node(free: list[str]) -> str:
    """Choose the coordinator's node: the driver's own if possible, since a socket then reaches it, or else the one with
    the most free CPUs.
    """
    own = ray.get_runtime_context().get_node_id()
    return own if own in free else free[0]


def _put(chunk: object) -> Any:
    try:
        return ray.put(chunk)
    except (ray.exceptions.ObjectStoreFullError, ray.exceptions.OutOfDiskError) as error:
        raise ClusterError(
            "Ray's object store, or the disk that it spills to, has no room for the input; "
            "give a folder of shards, which the actors read themselves, or --backend inline"
        ) from error


class RayTransport:
    """Keeps its actors between jobs, so that a second job starts warm."""

    def __init__(self) -> None:
        self.machines: list[Any] = []
        self.coordinator: Any = None
        self.line = ActorChannel(None, None)  # to the coordinator
        self.places: list[dict[str, Any]] = []  # the coordinator's comes first
        self.head = ray.get_runtime_context().gcs_address
        self.probed = time.monotonic()
        self.watched = time.monotonic()  # when the present wait began, or last saw every node answer
        self.raylets: dict[str, str] = {}  # by node in use, where it has been seen to answer
        self.cut_off: dict[str, str] = {}  # the same for those that fell silent, which Ray may still list
        self.refused_cpus = 0  # the last request that the autoscaler did not meet, which is not made again

    def cpus(self) -> int:
        return max(1, Resources.of(self._some_nodes().values()).cpus)

    def most_actors(self, machines: int) -> int:
        """Return the default number of actors.

        On several hosts that is one for each CPU, since each costs a Ray call in every round.
        """
        nodes = self._some_nodes()
        offered = Resources.of(nodes.values())
        cpus = max(1, offered.cpus)
        each = machines <= ACTORS_A_CPU * cpus and len(nodes) == 1
        room = (offered.memory - COORDINATOR_BYTES) // ACTOR_BYTES
        return max(1, min(machines, room, machines if each else cpus))

    def _nodes(self) -> dict[str, Node]:
        """Return, by id, the nodes that are alive, offer a CPU and can be reached."""
        self.cut_off = {node: raylet for node, raylet in self.cut_off.items() if ray_start.silent(raylet, 0)}
        listed = (node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU", 0) > 0)
        return {node["NodeID"]: node for node in listed if node["NodeID"] not in self.cut_off}

    def _some_nodes(self, cpus: int = 1) -> dict[str, Node]:
        """Like `_nodes`, but if there is none, ask the autoscaler for so many CPUs and wait for the first."""
        self._require_head()
        nodes = self._nodes()
        if not nodes:
            text = f"the Ray cluster has no worker; asked its autoscaler, and waiting up to {SCALE_SECONDS} s"
            warnings.warn(text, stacklevel=1)
            with ray_scaling.requested(cpus):
                self._wait_for(1, SCALE_SECONDS)
            nodes = self._nodes()
        if not Resources.of(nodes.values()).cpus:
            raise ClusterError(f"no node with a CPU came within {SCALE_SECONDS} s; start one, or give --backend inline")
        return nodes

    def ask_for(self, cpus: int, memory: int) -> None:
        offered = Resources.of(self._some_nodes(cpus).values())
        wanted = Resources(cpus, memory + cpus * ACTOR_BYTES + COORDINATOR_BYTES)
        cpus = offered.cpus_for(wanted)
        if cpus <= max(offered.cpus, self.refused_cpus) or not ray_scaling.has_autoscaler():
            return
        warnings.warn(f"the job needs {wanted}, and the cluster has {offered}; waiting for more nodes", stacklevel=1)
        self.close()  # The actors will be spread over the new nodes too.
        with ray_scaling.requested(cpus):
            if not self._wait_for(cpus, GROW_SECONDS):
                self.refused_cpus = cpus
                warnings.warn("the autoscaler brought no more nodes, so the job starts without them", stacklevel=1)

    def _wait_for(self, cpus: int, patience: float) -> bool:
        """Wait until the cluster has so many CPUs. Return False if it has not grown for `patience` seconds."""
        most = 0
        deadline = time.monotonic() + patience
        while (offered := Resources.of(self._nodes().values()).cpus) < cpus:
            if offered > most:
                most = offered
                deadline = time.monotonic() + patience
            if time.monotonic() > deadline:
                return False
            time.sleep(0.5)
            self._require_head()
        return True

    def warm(self, actors: int) -> None:
        with suppress(Lost):  # the job tries again
            self._grow(actors)

    def begin(self, shape: Shape, seed: int) -> list[dict[str, Any]]:
        self.line.release()
        self._grow(shape.actors)
        places = self.places[: shape.actors + 1]
        share = len({place["node"] for place in places}) == 1 and system.can_share()
        if self.line.actor is not self.coordinator:
            self._connect(system.can_share() and places[0]["node"] == ray.get_runtime_context().get_node_id())
        self._get([self.coordinator.begin.remote(shape, seed, self.machines[: shape.actors], share)])
        return places

    def _connect(self, same_node: bool) -> None:
        self.line = ActorChannel(self.coordinator, None)
        if same_node:
            with suppress(OSError, ClusterError):  # the coordinator may see another /tmp
                (link,) = shortcut.open_links(1, lambda i, path: self._get([self.coordinator.connect.remote(path, i)]))
                self._get([self.coordinator.complete_link.remote()])
                self.line.link = link

    def run(self, orders: list[Order], data: list[object] | None = None) -> list[RoundResult]:
        chunks = None if data is None else [_put(chunk) for chunk in data]
        self._probe()
        self.watched = time.monotonic()
        answer = self.line.send(flat(orders, False), chunks) or self.line.receive(self._watch)
        *outcomes, last = unflat(self._fetched([answer])[0])
        if not last.failure:
            last = last._replace(values=self._fetched(last.values))
        return [*outcomes, last]

    def end(self, clean: bool) -> None:
        if not clean:
            self.close()
        elif self.coordinator is not None:
            self.line.release()
            self.coordinator.end.remote()

    def map(self, function: Callable[[object], object], items: Sequence[object]) -> list[Any]:
        self._grow(max(1, min(self.cpus(), len(items))))
        frozen = cloudpickle.dumps(function)
        count = len(self.machines)
        results = self._get([self.machines[i % count].call.remote(frozen, item) for i, item in enumerate(items)])
        for _, error in results:
            if error is not None:
                raise error
        return [value for value, _ in results]

    def close(self) -> None:
        actors = [self.coordinator, *self.machines]
        self.machines = []
        self.coordinator = None
        self.places = []
        self.line = ActorChannel(None, None)
        if ray.is_initialized() and ray_start.reachable(self.head):
            for actor in filter(None, actors):
                ray.kill(actor)

    def _grow(self, count: int) -> None:
        """Have `count` machine actors.

        Ray lists a dead node until its health checks run out, and actors placed there die before they start.
        That is no new loss, so they are placed again, once for each node that leaves the list.
        """
        while len(self.machines) < count:
            nodes = self._some_nodes()
            try:
                self._create(count, list(nodes.values()))
            except Lost:
                if nodes.keys() <= self._nodes().keys():
                    raise

    def _create(self, count: int, nodes: list[Node]) -> None:
        """Create the missing actors, spread over the nodes in proportion to their CPUs."""
        offered = Resources.of(nodes).memory
        if (needed := count * ACTOR_BYTES + COORDINATOR_BYTES) > offered:
            raise ClusterError(
                f"{count} actors and the coordinator need about {needed >> 20} MB, and the cluster offers "
                f"{offered >> 20} MB; lower --actors, add nodes, or give --backend inline"
            )
        seats = sorted((i / n["Resources"]["CPU"], n["NodeID"]) for n in nodes for i in range(count + 1))

        # Half of the free memory is left to others, so that a small or busy cluster can still start the actors.
        share = min(1.0, ray.available_resources().get("memory", 0) / (2 * needed))

        def create(body: type, node: str, memory: int) -> Any:
            strategy = NodeAffinitySchedulingStrategy(node, soft=True, **ray_private.SPILL)
            options = {"num_cpus": _CPU_SHARE, "scheduling_strategy": strategy, "enable_task_events": False}
            return ray.remote(body).options(memory=int(share * memory) or None, **options).remote()

        self.machines += [create(MachineActor, seats[i][1], ACTOR_BYTES) for i in range(len(self.machines), count)]
        home = coordinators_node([node for _, node in seats[count:]])
        self.coordinator = self.coordinator or create(CoordinatorActor, home, COORDINATOR_BYTES)
        self._choose_watched({home, *(node for _, node in seats[:count])})
        self._greet(START_SECONDS + count)
        self._choose_watched({place["node"] for place in self.places})  # Ray may have placed some elsewhere

    def _choose_watched(self, used: set[str]) -> None:
        """Choose the nodes to probe: those in use on other hosts, unless a firewall hides them from the driver."""
        others = used - {ray.get_runtime_context().get_node_id()}
        raylets = {node["NodeID"]: _raylet(node) for node in ray.nodes() if node["NodeID"] in others}
        unknown = {node: raylet for node, raylet in raylets.items() if node not in self.raylets}
        hidden = self._silent(unknown, 0)
        self.raylets = {node: raylet for node, raylet in raylets.items() if node not in hidden}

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

    def _fetched(self, values: list[object]) -> list[Any]:
        references = [value for value in values if isinstance(value, ray.ObjectRef)]
        results = iter(self._get(references) if references else ())
        return [next(results) if isinstance(value, ray.ObjectRef) else value for value in values]

    def _probe(self) -> None:
        """Check that the head still answers. Actors keep running without it, until Ray ends the driver."""
        if time.monotonic() > self.probed + _PROBE_SECONDS:
            self._require_head()

    def _watch(self) -> None:
        """Raise an error if the head or a node in use has stopped answering. Every wait calls this."""
        self._probe()
        if time.monotonic() < self.watched + _PROBE_SECONDS:
            return
        silent = self._silent(self.raylets, CUT_SECONDS)
        self.watched = time.monotonic()
        if silent:
            self._require_head()
            self.cut_off |= {node: self.raylets[node] for node in silent}
            self.close()
            raise Lost(f"the node at {self.raylets[min(silent)]} does not answer, and is taken for dead") from None

    def _get(self, references: list[object], seconds: float = float("inf")) -> list[Any]:
        """Wait for results, for as long as the cluster answers."""
        deadline = time.monotonic() + seconds
        self.watched = time.monotonic()
        while True:
            self._probe()
            try:
                return ray.get(references, timeout=_PROBE_SECONDS)
            except GetTimeoutError:
                self._watch()
                if time.monotonic() > deadline:
                    raise
            except RayError as error:
                if isinstance(error, RayTaskError) and not isinstance(error.cause, (*_DEATHS, RayTaskError)):
                    raise ClusterError(f"an actor failed: {error.cause!r}") from error
                self._require_head()
                self.close()
                raise Lost(str(error)) from error

    @staticmethod
    def _silent(raylets: dict[str, str], seconds: float) -> set[str]:
        """Find nodes that do not answer. Ray's own health checks take over a minute to notice a cut link."""
        with ThreadPoolExecutor(32) as pool:
            return {
                n
                for n, gone in zip(
                    raylets, pool.map(lambda a: ray_start.silent(a, seconds), raylets.values()), strict=True
                )
                if gone
            }

    def _require_head(self) -> None:
        self.probed = time.monotonic()
        ray_start.require_private_ray_alive()
        if ray_start.silent(self.head, CUT_SECONDS):
            raise ClusterError(f"the Ray head at {self.head} was lost; --resume goes on from a checkpoint")
