"""Keep an actor's freed memory until its job ends.

glibc hands a large array back to the system as soon as it is freed, so every round would fault its
temporaries in again. Elsewhere this does nothing.
"""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep() -> None:
    if _GLIBC:
        _GLIBC.mallopt(_MMAP_MAX, 0)
        _GLIBC.mallopt(_TRIM_THRESHOLD, 2**31 - 1)


def release() -> None:
    if _GLIBC:
        _GLIBC.malloc_trim(0)
