"""The work of a machine actor: run each step on its block of machines, and measure the words that result."""

import hashlib
import pickle
import time
import traceback
from typing import Any

import numpy as np

from mpcsim.errors import InputError
from mpcsim.runtime import checkpoint
from mpcsim.runtime.apart import checked_call, lightly_checked_call
from mpcsim.runtime.block import Block, Rows
from mpcsim.runtime.calls import Refusal, call
from mpcsim.runtime.capture import Step
from mpcsim.runtime.kernel_cache import compilations
from mpcsim.runtime.machine import MachineFailed
from mpcsim.runtime.messages import Failure, Order, Report, Usage, narrow
from mpcsim.runtime.plans import Watched, changes, snapshot
from mpcsim.runtime.post import Parcel, Post
from mpcsim.runtime.resources import Memory
from mpcsim.runtime.shape import Shape, chunk_start
from mpcsim.storage import path_of


class Worker:
    def __init__(self, shape: Shape, actor: int, seed: int) -> None:
        starts = shape.block_starts()
        self.actor = actor
        self.seed = seed
        self.block = Block(int(starts[actor]), int(starts[actor + 1] - starts[actor]), shape.machines, shape.words)
        self.post = Post(starts, actor, shape.traffic_groups)
        self.memory = Memory()
        self.own_parcel: Parcel | None = None  # what this actor's machines sent to each other

    def run(self, order: Order, parcels: list[object] | None, data: object = None) -> Report:
        """Deliver the last round's parcels, if there are any, and carry out an order."""
        before = compilations.count
        started = time.perf_counter()
        with self.memory.watching(with_samples=any(step.author for step in order.steps)):
            report = self._run(order, parcels, data)
        sent_bytes = sum(parcel.size() for parcel in report.parcels or () if parcel is not None)
        usage = Usage(self.memory.latest, self.memory.peak, sent_bytes, time.perf_counter() - started)
        return report._replace(compiled=compilations.count > before, usage=usage)

    def _run(self, order: Order, parcels: list[Any] | None, data: Any) -> Report:
        if parcels is not None:
            parcels[self.actor] = self.own_parcel
            self.own_parcel = None
            self.post.deliver(self.block, parcels)
            parcels.clear()
        peak = np.zeros(self.block.count, np.int64)
        result: Any = None
        changed: list[Watched] = []
        fullest = []
        try:
            for number, step in enumerate(order.steps, order.first_step):
                digest = hashlib.blake2b(f"{self.seed}/{number}".encode(), digest_size=8).digest()
                self.block.seed = int.from_bytes(digest) >> 1
                result = self._step(step, changed)
                self.block.inbox = None
                held = self.block.stored()
                np.maximum(peak, held, out=peak)
                place = int(held.argmax())
                fullest.append((int(held[place]), self.block.first + place))
            if order.kind == "round":
                sent, addressed, out = self.post.send(result)
                self.own_parcel = out[self.actor]
                rest = [None if actor == self.actor else parcel for actor, parcel in enumerate(out)]
                report = Report(narrow(peak), narrow(sent), narrow(addressed), rest, held=narrow(held))
                return report._replace(
                    changed=tuple(changed), fullest=tuple(fullest), traffic=self.post.traffic(result)
                )
        except Exception as error:
            return Report(peak, failure=self._failure(error))
        try:
            value = result if order.kind == "read" else self._act(order, data)
        except Exception as error:
            return Report(peak, failure=self._failure(error)._replace(error=error))
        stored = narrow(np.maximum(peak, self.block.stored()))
        schema = self.block.schema() if order.kind != "read" else None
        return Report(stored, value=value, schema=schema, changed=tuple(changed), fullest=tuple(fullest))

    def _step(self, step: Step, changed: list[Watched]) -> Any:
        if not step.author and not step.apart:
            return call(step.call, self.block)
        before = snapshot(self.block, step.watched)
        if step.apart and self.block.count > 1:
            result = checked_call(step.call, self.block, step.watched, step.author or "of an algorithm")
        elif step.unasked:
            result = lightly_checked_call(step.call, self.block, step.watched, step.author)
        else:
            result = call(step.call, self.block)
        changed += changes(self.block, before)
        return result

    def _act(self, order: Order, data: Any) -> Any:
        block = self.block
        if order.kind == "load":
            table, rows, reader = order.detail
            bounds = chunk_start(np.arange(block.first, block.first + block.count + 1), rows, block.machines)
            columns = data if reader is None else pickle.loads(reader)(int(bounds[0]), int(bounds[-1]))
            block.drop(f"{table}.split")
            block[table] = Rows(bounds - bounds[0], {name: np.array(column) for name, column in columns.items()})
        elif order.kind == "collect":
            function, arguments = pickle.loads(order.detail)
            return function(block, *arguments)
        elif order.kind == "save":
            return checkpoint.save_block(block, path_of(order.detail), self.actor)
        elif order.kind == "restore":
            folder, checksums = order.detail
            checkpoint.restore_block(block, path_of(folder), self.actor, checksums[self.actor])
        return None

    def _failure(self, error: Exception) -> Failure:
        if isinstance(error, Refusal):
            return Failure(None, "", InputError(*error.args))
        if isinstance(error, MachineFailed) and error.__cause__ and error.__cause__.__traceback__:
            cause = error.__cause__
            lines = traceback.format_exception(type(cause), cause, cause.__traceback__.tb_next)  # type: ignore[union-attr]
            return Failure(error.args[0], "".join(lines))
        return Failure(self.block.first if self.block.count == 1 else None, "".join(traceback.format_exception(error)))
