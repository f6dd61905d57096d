"""Carry out a job's orders so that a loss costs only time.

Steps are deterministic (rule 6), so going back is replaying. While the driver lives, it keeps the orders
since the last checkpoint and gives them again to fresh actors. After the driver died, the program runs
again from its start: its orders up to the checkpoint are answered from the checkpoint's journal, with no
machine involved, and then the machines are restored. Another release takes other steps, so its checkpoint is
only read: the job starts from its input, and inherits the tables.
"""

import os
import platform
import time
import warnings
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from mpcsim.audit.log import Log
from mpcsim.errors import CannotResume, ClusterError, InputError
from mpcsim.runtime.block import Rows
from mpcsim.runtime.build import digest
from mpcsim.runtime.checkpoint import CheckpointFolder, read_tables
from mpcsim.runtime.coordinator import RoundResult
from mpcsim.runtime.messages import Lost, Order
from mpcsim.runtime.shape import Shape
from mpcsim.runtime.transport import Transport
from mpcsim.runtime.words import pack, unpack
from mpcsim.storage import AnyPath, path_of

T = TypeVar("T")
MAX_RECOVERIES = 3  # in a row, with no round completed between them
_MIN_INTERVAL = 2.0  # seconds between checkpoints, by default
_WORK_FOR_EACH_SAVE = 25  # and at least this many times what the last one took
_WORDS_A_SECOND = 5e7  # a guess at the first one
_SHAPE = {"machines", "words", "actors"}


class Checkpoints(NamedTuple):
    folder: AnyPath
    resume: bool
    every: int | None  # rounds; None goes by the clock
    derived: frozenset[str] = frozenset()  # which of machines, words and actors the caller left to the cluster


class Recovery:
    def __init__(
        self, transport: Transport, shape: Shape, seed: int, log: Log, settings: Any, checkpoints: Checkpoints | None
    ) -> None:
        self.transport = transport
        self.shape = shape
        self.seed = seed
        self.log = log
        self.identity = {"machines": shape.machines, "words": shape.words, "actors": shape.actors, "seed": seed}
        self.identity |= settings
        self.every = checkpoints.every if checkpoints else None
        self.store = CheckpointFolder(checkpoints.folder) if checkpoints else None
        self.history: list[tuple[Order, Any]] = []  # every order since `history_start`
        self.history_start = 0
        self.journal: list[list[Any]] = []  # [signature, packed answer] of every order, when checkpoints are kept
        self.orders = self.rounds = self.recoveries = 0
        self.takes_checkpoints = checkpoints is not None
        self.saved_round = 0
        self.saved_at = time.monotonic()
        self.save_seconds = 0.0
        self.inherited: dict[str, list[Rows]] | None = None
        self.earlier: dict[str, Any] | None = None  # the manifest of another release's checkpoint
        self.own: dict[str, list[int]] = {}  # the checkpoints that it wrote or resumed from: checksums, by path
        self.resuming = self._find_start(checkpoints) if checkpoints else None

    def _find_start(self, checkpoints: Checkpoints) -> dict[str, Any] | None:
        """Return the manifest to resume from, or None if the job starts from its input."""
        assert self.store is not None
        manifest = next(self.store.manifests(), None)
        if manifest is None:
            return None
        if not checkpoints.resume:
            raise InputError(f"{self.store.folder} holds checkpoints; give --resume, or another --checkpoint folder")
        then = dict(manifest["identity"])
        if manifest.get("build") == digest():
            self._require_same(then, {*then, *self.identity}, checkpoints)
            self.own[manifest["path"]] = list(manifest["parts"])
            return manifest
        self._require_same(then, (then.keys() & self.identity.keys()) - _SHAPE, checkpoints)
        self.earlier = manifest
        shape = Shape(then["machines"], then["words"], then["actors"])
        self.inherited = read_tables(path_of(manifest["path"]), shape, manifest["parts"])
        return None

    def _require_same(self, then: dict[str, object], names: set[str], checkpoints: Checkpoints) -> None:
        """Refuse to resume if one of these settings has changed. Only a setting that the caller gave is blamed."""
        changed = {name for name in names if then.get(name) != self.identity.get(name)}
        opening = f"cannot resume: the checkpoint in {checkpoints.folder} was made with"
        if given := sorted(changed - checkpoints.derived):
            name = given[0]
            raise InputError(
                f"{opening} another input or other settings ({name} = {then.get(name)}, not {self.identity.get(name)})"
            )
        if changed:
            raise InputError(f"{opening} another input, or on a cluster of another size")

    def begin(self, header: dict[str, object]) -> None:
        """Make the machines, and begin the log unless a checkpoint brings it."""
        places = retried(self._place)  # an idle actor may have died between jobs
        if not self.resuming:
            self.log.begin(header | places)
        if self.earlier:
            cause = f"the checkpoint of round {self.earlier['rounds']:,} is from a release with other steps"
            self.log.write(
                {"type": "recovery", "round": 0, "cause": cause, "from_round": 0, "replayed_rounds": 0, **places}
            )
            warnings.warn(f"{cause}, so the job starts again from its input and its tables", stacklevel=2)

    def require_same_input(self, signature: str) -> None:
        """Refuse to resume on another input.

        In another release's journal, only a first order that loads the input can be compared.
        """
        if not self.earlier or self.orders or not signature.startswith("load"):
            return
        if self.earlier["journal"][0][0] != zlib.crc32(signature.encode()):
            raise CannotResume(f"cannot resume: the checkpoint {self.earlier['path']} was made with another input")

    def _place(self) -> dict[str, Any]:
        """Make empty machines, and say for the log where they are."""
        coordinator, *actors = self.transport.begin(self.shape, self.seed)
        starts = self.shape.block_starts().tolist()
        blocks = [
            {**place, "first": a, "machines": b - a} for place, a, b in zip(actors, starts, starts[1:], strict=False)
        ]
        driver = {"host": platform.node(), "pid": os.getpid()}
        return {"driver": driver, "coordinator": coordinator, "placement": blocks}

    def remembered(self, signature: str) -> Any:
        """While resuming, return the recorded answer to the next order, which must be the same order as before."""
        assert self.resuming is not None and self.store is not None
        then, answer = self.resuming["journal"][self.orders]
        if then != zlib.crc32(signature.encode()):
            what = "another input" if signature.startswith("load") else "another program or other settings"
            raise InputError(f"cannot resume: the checkpoint in {self.store.folder} was made with {what}")
        self.orders += 1
        if self.orders == self.resuming["orders"]:
            manifest = self.resuming
            self.resuming = None
            self.journal = manifest["journal"]
            self.store.copied = manifest["log"]
            self.rounds = self.saved_round = manifest["rounds"]
            self.history_start = self.orders
            self.log.continue_from(self.store.folder, {name: size for name, (size, _) in manifest["log"].items()})
            self._recover("the driver was restarted", restart=False)
        return unpack(answer)

    def run(self, orders: list[Order], data: Any = None) -> list[RoundResult]:
        """Carry out one or more of the orders, from the first."""
        while True:
            try:
                outcomes = self.transport.run(orders, data)
                break
            except Lost as lost:
                self._recover(_cause(lost))
        for order in orders[: len(outcomes)]:
            if order.kind != "save":
                self.history.append((order._replace(kind="local") if order.kind == "collect" else order, data))
                self.orders += 1
        return outcomes

    def record(self, signature: str, answer: object, rounds: int) -> None:
        if rounds > self.rounds:
            self.recoveries = 0
        self.rounds = rounds
        if self.store is not None:
            self.journal.append([zlib.crc32(signature.encode()), pack(answer)])

    def due_by_count(self, rounds: int) -> bool:
        return self.takes_checkpoints and self.every is not None and rounds >= self.saved_round + self.every

    def save_if_due(self, latest: RoundResult) -> None:
        if self.store is None or not self.takes_checkpoints or self.rounds == self.saved_round:
            return
        cost = self.save_seconds or int(latest.meters["stored"].sum()) / _WORDS_A_SECOND
        by_clock = time.monotonic() - self.saved_at >= max(_MIN_INTERVAL, _WORK_FOR_EACH_SAVE * cost)
        if by_clock if self.every is None else self.due_by_count(self.rounds):
            self._save(self.store)

    def _save(self, store: CheckpointFolder) -> None:
        started = time.monotonic()
        path = store.start()
        (outcome,) = self.run([Order("save", detail=str(path))])
        if outcome.failure and outcome.failure.error:
            raise outcome.failure.error
        self.log.write({"type": "checkpoint", "round": self.rounds, "number": int(path.name)})
        manifest = {"identity": self.identity, "orders": self.orders, "rounds": self.rounds, "journal": self.journal}
        store.commit(path, {**manifest, "build": digest(), "parts": outcome.values}, self.log.folder)
        self.own[str(path)] = list(outcome.values)
        self.saved_round = self.rounds
        self.saved_at = time.monotonic()
        self.save_seconds = self.saved_at - started

    def _recover(self, cause: str, restart: bool = True) -> None:
        while True:
            self.recoveries += restart
            if self.recoveries > MAX_RECOVERIES:
                raise ClusterError(f"gave up after {MAX_RECOVERIES} recoveries: {cause}{_hint(cause)}")
            try:
                places = self._place()
                replayed = self._replay()
            except Lost as lost:
                cause = _cause(lost)
                restart = True
                continue
            entry = {"round": self.rounds, "cause": cause, "from_round": self.rounds - replayed}
            self.log.write({"type": "recovery", **entry, "replayed_rounds": replayed, **places})
            return

    def _is_own(self, manifest: dict[str, Any]) -> bool:
        """Return whether a checkpoint holds an earlier state of this very job, and not another job's."""
        journal = [list(entry) for entry in manifest["journal"]]
        return (
            self.own.get(manifest["path"]) == list(manifest["parts"])
            and dict(manifest["identity"]) == unpack(pack(self.identity))
            and journal == [list(entry) for entry in self.journal[: manifest["orders"]]]
        )

    def _replay(self) -> int:
        """Bring fresh machines to where the lost ones were; returns the rounds that it took."""
        manifest = next(filter(self._is_own, self.store.manifests()), None) if self.store else None
        start = manifest["orders"] if manifest else 0
        if start < self.history_start:
            raise ClusterError("the checkpoint that this job resumed from is damaged; give --resume again")
        orders = self.history[start - self.history_start :]
        if manifest:
            orders.insert(0, (Order("restore", detail=(manifest["path"], manifest["parts"])), None))
        for order, data in orders:
            (outcome,) = self.transport.run([order], data)
            if order.kind == "restore" and outcome.failure:
                raise ClusterError(f"the checkpoint {order.detail[0]} was changed or removed while it was restored")
            if outcome.failure or outcome.breach:
                detail = outcome.failure.traceback if outcome.failure else outcome.breach
                raise ClusterError(f"a replayed step did not repeat itself; is it deterministic? {detail}")
        return self.rounds - (manifest["rounds"] if manifest else 0)


def retried(action: Callable[[], T]) -> T:
    """Run an action that needs no machine's state, and run it again if an actor or node is lost."""
    for _ in range(MAX_RECOVERIES + 1):
        try:
            return action()
        except Lost as lost:
            cause = _cause(lost)
    raise ClusterError(f"gave up after {MAX_RECOVERIES} recoveries: {cause}{_hint(cause)}")


def _hint(cause: str) -> str:
    may_lack_memory = "memory" in cause.lower() or "died" in cause
    return "; if memory is short, lower --actors or give --backend inline" if may_lack_memory else ""


def _cause(lost: Lost) -> str:
    lines = [line.strip() for line in str(lost).splitlines() if line.strip()]
    return next((line for line in lines if "died" in line or "dead" in line), lines[-1] if lines else "lost")[:300]
