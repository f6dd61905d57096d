"""Compile the usual kernels in a background process while a private Ray starts, if the disk cache is empty."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mpcsim.runtime.kernel_cache import USUAL, compile_ahead
from mpcsim.runtime.post import is_compiled

_IDLE = 19  # as a niceness


@contextmanager
def head_start() -> Iterator[None]:
    """Run the background process until it has compiled every listed kernel, or until the context ends."""
    if is_compiled() or not sys.executable:
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(_IDLE)
    gc.disable()  # the compiler makes many small objects, and this process is short-lived
    for line in USUAL.read_text().splitlines():
        compile_ahead(line)
