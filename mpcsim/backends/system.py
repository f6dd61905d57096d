"""Everything that depends on the operating system, with a fallback for systems that lack the feature."""

import ctypes
import math
import mmap
import os
import platform
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

CGROUP = Path("/sys/fs/cgroup")
HOMES = ("HOME", "USERPROFILE")  # what `~` stands for, on POSIX and on Windows
_SOCKET_ROOM = 20  # characters of a folder that leave room for Ray's sockets within a socket's path
_KEPT_BYTES = 320 * 2**20  # of an idle process, of which its libraries take more than half
_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def cpus() -> int:
    """Return the number of CPUs that this process may use, within its container's quota. It is at least 1."""
    count = psutil.cpu_count() or 1
    with suppress(AttributeError, psutil.Error):
        count = len(getattr(psutil.Process(), "cpu_affinity")())  # noqa: B009
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((CGROUP / name).read_text() for name in names).split())
            count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return max(1, count)


def short_temporary_folder() -> str:
    """Return the usual temporary folder, unless its name is too long for a socket's path, as on macOS."""
    usual = tempfile.gettempdir()
    return "/tmp" if len(usual) >= _SOCKET_ROOM and os.name == "posix" and os.access("/tmp", os.W_OK) else usual


def can_share() -> bool:
    """Return whether processes can pass each other memory over a Unix socket."""
    return all(hasattr(socket, name) for name in ("AF_UNIX", "send_fds", "recv_fds")) and hasattr(mmap, "MAP_SHARED")


def nameless_file() -> int:
    """Return the descriptor of a new anonymous file, which is kept in memory if the system allows it."""
    with suppress(AttributeError, OSError):
        return int(getattr(os, "memfd_create")("mpcsim"))  # noqa: B009
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def keep_heap() -> None:
    """Stop glibc from returning large freed arrays to the system, since every round would then page its temporaries in
    again.
    """
    if _GLIBC:
        _GLIBC.mallopt(_MMAP_MAX, 0)
        _GLIBC.mallopt(_TRIM_THRESHOLD, 2**31 - 1)


def release_heap() -> None:
    """Return freed memory to the system, unless it is so little that the next job had better reuse it."""
    if _GLIBC and psutil.Process().memory_info().rss > _KEPT_BYTES:
        _GLIBC.malloc_trim(0)
