"""The class `Cluster`, which keeps a backend running and chooses each job's machines, words and actors."""

import bisect
import math
import numbers
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Self

from numpy.typing import ArrayLike

from mpcsim.audit.audit import Audit
from mpcsim.audit.log import Log
from mpcsim.backends.inline import InlineTransport
from mpcsim.errors import BudgetExceeded, ClusterError, InputError, with_flags
from mpcsim.graph import build
from mpcsim.graph.graphs import Bipartite, Graph
from mpcsim.runtime.capture import DriversOwn
from mpcsim.runtime.checkpoint import reserved
from mpcsim.runtime.engine import Engine
from mpcsim.runtime.job import Job
from mpcsim.runtime.recovery import Checkpoints, Recovery, retried
from mpcsim.runtime.shape import MIN_WORDS, Shape
from mpcsim.runtime.transport import Transport
from mpcsim.storage import path_of

MAX_MACHINES = 2**24
MAX_WORDS = 2**62
SHARES = 8  # of its input, that a plain job is taken to need
ROOMY_SHARES = 96  # and that it gets when no budget is given: enough for small balls
_LEAST_DEFAULT = 4096
_MOST_CPUS_ASKED = 64  # for `machines`; a job of many small machines needs no CPU for each
_BYTES_A_WORD = 4  # of a job's estimate, on average: many columns have 32 bits, and no machine is always full
Need = Callable[[int, int], int]


class Cluster(DriversOwn):
    """Where jobs run. Use it as a context manager; it starts its backend on first use.

    Parameters
    ----------
    machines
        M. By default one for each CPU, at least 2; with a budget given, as many as the input needs.
    words, alpha
        The budget S, as words or as `ceil(n ** alpha)`. By default it is sized for each job.
    factor
        With `alpha`, the constant c of `S = ceil(c * n ** alpha)`.
    actors
        How many actors carry the machines. On one host by default one each for up to four machines a CPU;
        otherwise one a CPU.
    backend
        "ray", or "inline" for the same machines and meters in this process.
    address
        Join this Ray cluster. Otherwise a Ray that is running is used, or `RAY_ADDRESS`, or a private one starts.
    checkpoint
        The folder or bucket URL for checkpoints.
    resume
        Whether to continue from the newest checkpoint.
    checkpoint_every
        The rounds between two checkpoints. By default the interval depends on their cost.
    check
        Also run each kernel of yours on every machine alone, and raise if that gives another result. By default
        a job's first kernels get a lighter check, where their tables are small; False skips that too.
    traffic
        Log the words that each machine sends to each machine, for `Audit.traffic` and the report.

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
        check: bool | None = None,
        factor: float = 1,
        traffic: bool = False,
    ) -> None:
        _check_counts({"machines": machines, "words": words, "actors": actors, "checkpoint-every": checkpoint_every})
        _check_shape(machines, words, alpha, actors)
        _check_backend(backend, address)
        _check_factor(factor, alpha)
        if (resume or checkpoint_every) and not checkpoint:
            raise InputError("--resume and --checkpoint-every need --checkpoint DIR")
        self.machines, self.words, self.actors = (value and int(value) for value in (machines, words, actors))
        self.alpha = alpha
        self.factor = factor
        self.traffic = bool(traffic)
        self.backend = backend
        self.address = address
        shape = {"machines": machines, "words": words or alpha, "actors": actors}
        derived = frozenset(name for name, value in shape.items() if value is None)
        self._checkpoints = Checkpoints(path_of(checkpoint), resume, checkpoint_every, derived) if checkpoint else None
        self._lock = threading.RLock()  # held while the idle transports are used, since threads may share a cluster
        self.check = check
        self._stack = ExitStack()
        self._idle: list[Transport] = []  # each open job has actors of its own
        self._open: list[ExitStack] = []
        weakref.finalize(self, self._stack.close)

    def __repr__(self) -> str:
        given = {"machines": self.machines, "words": self.words, "alpha": self.alpha, "backend": self.backend}
        return f"Cluster({', '.join(f'{name}={value!r}' for name, value in given.items() if value)})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        try:
            if exception[0]:
                for job in list(self._open):
                    job.__exit__(*exception)
        finally:
            self.close()

    def start(self) -> None:
        """Start or join Ray, and start the actors, now and not with the first job."""
        with self._lock, ExitStack() as stack:
            if self._open:
                return
            if self._checkpoints:  # refuse a folder that is in use before the slow start
                stack.enter_context(reserved(self._checkpoints.folder))
            transport = self._started()
            transport.ask_for(self._cpus_wanted(), 0)
            transport.warm(self._actors_for(self.machines or max(2, transport.cpus())))

    def close(self) -> None:
        """End any open job, the actors, and Ray if this cluster started it."""
        with ExitStack() as stack:
            stack.callback(self._idle.clear)
            stack.callback(self._stack.close)
            for job in list(self._open):
                stack.callback(job.close)

    def map(self, function: Callable[[object], object], items: Sequence[object]) -> list[Any]:
        """Call `function` on each item on the actors, outside any job: for sizing up an input before loading it.

        If an actor is lost, the calls are all made again.
        """
        with self._lock:
            if self._open:
                raise InputError("the actors are in a job; call map before it or after it")
            return retried(lambda: self._started().map(function, items))

    @contextmanager
    def job(
        self,
        size: int = 0,
        *,
        n: int | None = None,
        m: int | None = None,
        need: Need | None = None,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> Iterator[Job]:
        """Run one job on fresh machines.

        Parameters
        ----------
        size
            Words of input. The job is taken to need eight times a machine's share of them, and with no budget
            given it gets 96.
        n
            The n of `S = ceil(n ** alpha)`; `size` by default.
        m
            For a graph on n vertices, its edges. The audit then takes n + m as the input's size.
        need
            `need(M, S)`, the words that a machine needs, for an algorithm that knows better than `size` tells.
        seed
            Fixes all randomness.
        log
            The folder for the audit log; by default a temporary one that lasts as long as `job.audit`.
        settings
            Plain values that describe the run. They are logged, and `resume` refuses to change them.
        """
        if self._open and self._checkpoints:
            raise InputError("a cluster with --checkpoint runs one job at a time; close the other first")
        if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**63:
            raise InputError(f"--seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
        shares = SHARES if self.words or self.alpha else ROOMY_SHARES
        given = {"n": size if n is None else n, "m": m, "input": size if m is None else (n or 0) + m}
        with ExitStack() as stack:
            with self._lock:
                if self._checkpoints:
                    stack.enter_context(reserved(self._checkpoints.folder))
                shape = self._shape(given["n"] or 0, need or (lambda machines, _: shares * -(-size // machines)))
                self._open.append(stack)
                stack.callback(self._open.remove, stack)
                job = stack.enter_context(self._running(shape, int(seed), Log(log, Audit), dict(settings or {}), given))
            yield job

    @contextmanager
    def _running(
        self, shape: Shape, seed: int, log: Log, settings: dict[str, object], given: dict[str, object]
    ) -> Iterator[Job]:
        recovery = Recovery(self._started(), shape, seed, log, settings, self._checkpoints)
        engine = Engine(recovery, log, self.check)
        transport = self._idle.pop()
        clean = False
        try:
            header = {"machines": shape.machines, "actors": shape.actors, "words": shape.words, "seed": seed}
            header |= {"traffic_groups": shape.traffic_groups} if shape.traffic_groups else {}
            recovery.begin(header | given | {"backend": self.backend, "broadcasts": "add up", "settings": settings})
            yield Job(engine)
            engine.finish()
            log.end("done")
            clean = True
        except BaseException as error:
            clean = isinstance(error, Exception) and not isinstance(error, ClusterError)
            log.end("interrupted" if isinstance(error, KeyboardInterrupt) else "failed", with_flags(error))
            raise
        finally:
            engine.stopped = InputError("this job has ended, and its machines are gone; collect results before that")
            transport.end(clean)
            with self._lock:
                self._idle.append(transport)

    def bipartite(
        self,
        u: ArrayLike,
        v: ArrayLike,
        *,
        left: build.Columns = None,
        right: build.Columns = None,
        edges: build.Columns = None,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
        room: int = 0,
    ) -> Bipartite:
        """Start a job on the graph whose edge i joins left vertex `u[i]` to right vertex `v[i]`.

        Parameters
        ----------
        left, right, edges
            Columns, as dicts of arrays. Vertices count from 0, up to the length of their columns if they have any.
        room
            Words for each edge beyond a dozen columns, as for balls.
        """
        layout = build.bipartite(u, v, left, right, edges)
        return Bipartite(layout.start(self._job_for(layout, room, seed, log)))

    def graph(
        self,
        u: ArrayLike,
        v: ArrayLike,
        n: int | None = None,
        *,
        directed: bool = False,
        vertices: build.Columns = None,
        edges: build.Columns = None,
        seed: int = 0,
        log: str | os.PathLike[str] | None = None,
        room: int = 0,
    ) -> Graph:
        """Like `bipartite`, for a graph on the vertices 0 to n - 1. An undirected edge stands in both directions."""
        layout = build.graph(u, v, n, directed, vertices, edges)
        return Graph(layout.start(self._job_for(layout, room, seed, log)))

    def _job_for(self, layout: build.Layout, room: int, seed: int, log: Any) -> AbstractContextManager[Job]:
        need = layout.need(room + (0 if self.words or self.alpha else 3 * ROOMY_SHARES))
        return self.job(n=sum(layout.counts.values()), m=layout.given, need=need, seed=seed, log=log)

    def budget_for(self, n: int) -> int | None:
        """Return the S of a job with this n, or None if that is left to what the job needs."""
        if self.alpha is None:
            return self.words
        return min(MAX_WORDS, math.ceil(self.factor * max(n, 1) ** self.alpha))

    def _started(self) -> Transport:
        """Return a transport that no job is using, and start one if necessary."""
        if not self._idle and self.backend == "inline":
            self._idle.append(InlineTransport())
        elif not self._idle:
            from mpcsim.backends.ray_start import some_ray

            self._stack.enter_context(some_ray(self.address))
            from mpcsim.backends.ray_transport import RayTransport

            self._idle.append(transport := RayTransport())
            self._stack.callback(transport.close)
        return self._idle[-1]

    def _shape(self, n: int, need: Need) -> Shape:
        words = self.budget_for(n)
        if words is None:
            self._started().ask_for(self._cpus_wanted(), _BYTES_A_WORD * _least_words(need, 1))
            machines = self.machines or max(2, self.actors or self._started().cpus())
            words = max(_LEAST_DEFAULT, _least_words(need, machines))
        else:
            machines = self._machines_for(words, need)
            self._started().ask_for(self._cpus_wanted(), _BYTES_A_WORD * need(1, words))
        return Shape(machines, words, self._actors_for(machines), self.traffic)

    def _cpus_wanted(self) -> int:
        return self.actors or min(self.machines or 1, _MOST_CPUS_ASKED)

    def _actors_for(self, machines: int) -> int:
        return self.actors or self._started().most_actors(machines)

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


def _check_counts(counts: dict[str, int | None]) -> None:
    for flag, value in counts.items():
        if value is not None and (not isinstance(value, numbers.Integral) or value < 1):
            raise InputError(f"--{flag} must be a whole number of at least 1, not {value!r}")


def _check_shape(machines: int | None, words: int | None, alpha: float | None, actors: int | None) -> None:
    if words is not None and alpha is not None:
        raise InputError("give the budget as --words or as --alpha, not both")
    if alpha is not None and not 0 < alpha <= 2:
        raise InputError(f"--alpha must be above 0 and at most 2, not {alpha}")
    if words is not None and words > MAX_WORDS:
        raise InputError(f"--words is at most {MAX_WORDS:,}")
    if machines is not None and machines > MAX_MACHINES:
        raise InputError(f"--machines is at most {MAX_MACHINES:,}")
    if machines is not None and actors is not None and actors > machines:
        raise InputError("--actors cannot exceed --machines")


def _check_factor(factor: float, alpha: float | None) -> None:
    if not isinstance(factor, numbers.Real) or not 0 < factor < math.inf:
        raise InputError(f"--factor must be a number above 0, not {factor!r}")
    if factor != 1 and alpha is None:
        raise InputError("--factor multiplies n ** alpha, so it needs --alpha")


def _check_backend(backend: str, address: str | None) -> None:
    if backend not in ("ray", "inline"):
        raise InputError(f"--backend is 'ray' or 'inline', not {backend!r}")
    if address is not None and backend == "inline":
        raise InputError("--address needs --backend ray")
