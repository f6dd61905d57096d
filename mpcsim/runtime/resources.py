"""Measure the real memory of this process."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import psutil

_SAMPLE_SECONDS = 0.002
_FRESH_SECONDS = 0.05


def _highest_ever() -> int:
    """Return the most memory that the process has had, in bytes, or 0 if the system does not say."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class Memory:
    """The resident memory of this process, in bytes."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._measured_at = -_FRESH_SECONDS
        self._highest = _highest_ever()
        self.latest = 0
        self.peak = 0  # in the last `watching` context

    def now(self) -> int:
        self.latest = self._process.memory_info().rss
        self._measured_at = time.monotonic()
        return self.latest

    def recent(self) -> int:
        """Return a measurement that is at most a moment old. Many short rounds then share one."""
        return self.latest if time.monotonic() < self._measured_at + _FRESH_SECONDS else self.now()

    @contextmanager
    def watching(self, with_samples: bool) -> Iterator[None]:
        """Find the `peak` during the context, which includes temporaries that are freed within it.

        A new high for the process since the last such context is known exactly from the system. A lower peak is seen
        only `with_samples`, which a thread takes meanwhile. Resetting the system's own mark would mislead whoever else
        measures the process.
        """
        self.peak = 0
        try:
            with self._sampling() if with_samples else nullcontext():
                yield
        finally:
            highest = _highest_ever()
            self.peak = max(self.peak, self.now(), highest if highest > self._highest else 0)
            self._highest = highest

    @contextmanager
    def _sampling(self) -> Iterator[None]:
        self._highest = _highest_ever()
        done = threading.Event()
        sampler = threading.Thread(target=self._sample, args=(done,), daemon=True)
        sampler.start()
        try:
            yield
        finally:
            done.set()
            sampler.join()

    def _sample(self, done: threading.Event) -> None:
        while not done.wait(_SAMPLE_SECONDS):
            self.peak = max(self.peak, self._process.memory_info().rss)
