"""A cluster: the backend, kept warm between jobs, and the choice of M, S and K for each job."""

import bisect
import math
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

from mpcsim.audit.log import Log
from mpcsim.errors import BudgetExceeded, ClusterError, InputError
from mpcsim.runtime.job import Job
from mpcsim.runtime.recovery import Checkpoints, Recovery, retried
from mpcsim.runtime.shape import MIN_WORDS, Shape
from mpcsim.runtime.transport import InlineTransport, Transport

MAX_MACHINES = 2**24
ACTORS_A_CPU = 4  # up to this many machines for each CPU get an actor each
SHARES = 8  # a plain job's default budget, in shares of its input
_LEAST_DEFAULT = 4096
Need = Callable[[int, int], int]


class Cluster:
    """Where jobs run. Use it as a context manager; it starts its backend on first use.

    Parameters
    ----------
    machines
        M. By default one for each CPU, at least 2; with a budget given, as many as the input needs.
    words, alpha
        The budget S, as words or as `ceil(n ** alpha)`. By default it is sized for each job.
    actors
        How many actors carry the machines. By default one each for up to four machines a CPU, else one a CPU.
    backend
        "ray", or "inline" for the same machines and meters in this process.
    address
        Join this Ray cluster. Otherwise a Ray that is already running is used, or a private one starts.
    checkpoint, resume, checkpoint_every
        Keep checkpoints in this folder; go on from the newest; take one every so many rounds, not by the clock.

    Examples
    --------
    >>> import mpcsim
    >>> with mpcsim.Cluster(machines=3, words=64, backend="inline") as cluster, cluster.job() as job:
    ...     table = job.load("numbers", x=[5, 3, 9, 1])
    ...     rows = mpcsim.sort(table, "x")
    ...     table.collect()["x"].tolist()
    [1, 3, 5, 9]
    """

    def __init__(
        self,
        machines: int | None = None,
        *,
        words: int | None = None,
        alpha: float | None = None,
        actors: int | None = None,
        backend: str = "ray",
        address: str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        resume: bool = False,
        checkpoint_every: int | None = None,
    ) -> None:
        counts = {"machines": machines, "words": words, "actors": actors, "checkpoint-every": checkpoint_every}
        for flag, value in counts.items():
            if value is not None and (not isinstance(value, numbers.Integral) or value < 1):
                raise InputError(f"--{flag} must be a whole number of at least 1, not {value!r}")
        problems = {
            f"--backend is 'ray' or 'inline', not {backend!r}": backend not in ("ray", "inline"),
            "give the budget as --words or as --alpha, not both": words is not None and alpha is not None,
            f"--alpha must be above 0 and at most 2, not {alpha}": alpha is not None and not 0 < alpha <= 2,
            f"--machines is at most {MAX_MACHINES:,}": (machines or 0) > MAX_MACHINES,
            "--actors cannot exceed --machines": bool(machines and actors and actors > machines),
            "--address needs --backend ray": address is not None and backend == "inline",
            "--resume and --checkpoint-every need --checkpoint DIR": bool(resume or checkpoint_every)
            and not checkpoint,
        }
        for problem, present in problems.items():
            if present:
                raise InputError(problem)
        self.machines, self.words, self.actors = (value and int(value) for value in (machines, words, actors))
        self.alpha, self.backend, self.address = alpha, backend, address
        self._checkpoints = Checkpoints(Path(checkpoint), resume, checkpoint_every) if checkpoint else None
        self._stack = ExitStack()
        self._transport: Transport | None = None
        self._busy = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def start(self) -> None:
        """Start or join Ray, and start the actors, now and not with the first job."""
        if not self._busy:
            transport = self._started()
            transport.warm(self._actors_for(self.machines or max(2, transport.cpus())))

    def close(self) -> None:
        """End the actors, and Ray if this cluster started it."""
        self._transport = None
        self._stack.close()

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Call `function` on each item on the actors, outside any job: for sizing up an input before loading it.

        If an actor is lost, the calls are all made again.
        """
        if self._busy:
            raise InputError("the actors are in a job; call map before it or after it")
        return retried(lambda: self._started().map(function, items))

    @contextmanager
    def job(
        self,
        size: int = 0,
        *,
        n: int | None = None,
        need: Need | None = None,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> Iterator[Job]:
        """Run one job on fresh machines.

        Parameters
        ----------
        size
            Words of input. The job is taken to need eight times a machine's share of them.
        n
            The n of `S = ceil(n ** alpha)`; `size` by default.
        need
            `need(M, S)`, the words that a machine needs, for an algorithm that knows better than `size` tells.
        seed
            Fixes all randomness.
        log
            The folder for the audit log; by default a temporary one that lasts as long as `job.audit`.
        settings
            Plain values that describe the run. They are logged, and `resume` refuses to change them.
        """
        if self._busy:
            raise InputError("a cluster runs one job at a time")
        if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**63:
            raise InputError(f"--seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
        shape = self._shape(size if n is None else n, need or (lambda machines, _: SHARES * -(-size // machines)))
        transport, audit_log = self._started(), Log(log)
        recovery = Recovery(transport, shape, int(seed), audit_log, dict(settings or {}), self._checkpoints)
        job, self._busy, clean = Job(recovery, audit_log), True, False
        try:
            header = {"machines": shape.machines, "actors": shape.actors, "words": shape.words, "seed": int(seed)}
            where = {"backend": self.backend, **recovery.begin(), "settings": dict(settings or {})}
            if not recovery.resuming:
                audit_log.begin(header | where)
            yield job
            job._finish()
            audit_log.end("done")
            clean = True
        except BaseException as error:
            clean = isinstance(error, Exception) and not isinstance(error, ClusterError)
            audit_log.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", str(error))
            raise
        finally:
            self._busy = False
            transport.end(clean)

    def _started(self) -> Transport:
        if self._transport is None and self.backend == "inline":
            self._transport = InlineTransport()
        elif self._transport is None:
            from mpcsim.runtime.ray_start import some_ray

            self._stack.enter_context(some_ray(self.address))
            from mpcsim.runtime.ray_transport import RayTransport

            self._transport = transport = RayTransport()
            self._stack.callback(transport.close)
        return self._transport

    def _shape(self, n: int, need: Need) -> Shape:
        words = self.words if self.alpha is None else math.ceil(max(n, 1) ** self.alpha)
        if words is None:
            machines = self.machines or max(2, self.actors or self._started().cpus())
            words = max(_LEAST_DEFAULT, _least_words(need, machines))
        else:
            machines = self._machines_for(words, need)
        return Shape(machines, words, self._actors_for(machines))

    def _actors_for(self, machines: int) -> int:
        if self.actors or machines <= 2:
            return self.actors or machines
        cpus = self._started().cpus()
        return machines if machines <= ACTORS_A_CPU * cpus else cpus

    def _machines_for(self, words: int, need: Need) -> int:
        least = max(MIN_WORDS, _least_words(need, self.machines or MAX_MACHINES))
        fewest = bisect.bisect_left(range(MAX_MACHINES + 1), True, 1, key=lambda m: need(m, words) <= words)
        if words >= least:
            return self.machines or max(fewest, 2, self.actors or 0)
        given = f"{words:,} words" + (f" (--alpha {self.alpha})" if self.alpha else "")
        more = f", or --machines {fewest}" if self.machines and words >= MIN_WORDS and fewest <= MAX_MACHINES else ""
        raise BudgetExceeded(
            f"a budget of {given} cannot hold this job{f' on {self.machines:,} machines' if self.machines else ''}; "
            f"it needs at least --words {least}{more}",
            words=least,
            budget=words,
        )


def _least_words(need: Need, machines: int) -> int:
    return bisect.bisect_left(range(2**62), True, 1, key=lambda words: need(machines, words) <= words)
