"""The only module that uses Numba's undocumented names.

They serve two optimisations: a disk cache that is safe for several processes and notices changes in other files, and
a hook that lets a small call run without being compiled. If a version of Numba lacks one of the names, the function
that needs it reports failure, and kernels are then compiled in the ordinary way, once in each process.
"""

import importlib
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
from numba.core.dispatcher import Dispatcher

if TYPE_CHECKING:
    from filelock import BaseFileLock

Signature = tuple[numba.types.Type, ...]
Kernel = Callable[..., Any]

_CACHE_NAMES = {
    "numba.core.caching": [
        "FunctionCache._load_overload",
        "FunctionCache.load_overload",
        "FunctionCache.save_overload",
        "IndexDataCacheFile._dump",
        "IndexDataCacheFile._load_index",
        "IndexDataCacheFile.load",
        "IndexDataCacheFile.save",
    ],
    "numba.core.runtime": ["rtsys.initialize"],
}


def _find(module: str, path: str) -> Any:
    """Return the object with a dotted path in a module, or None if Numba has no such module or object."""
    try:
        found = importlib.import_module(module)
    except ImportError:
        return None
    for name in path.split("."):
        found = getattr(found, name, None)  # type: ignore[assignment]
    return found


_HAS_CACHE_NAMES = all(_find(module, path) for module, paths in _CACHE_NAMES.items() for path in paths)
_FunctionCache: Any = _find("numba.core.caching", "FunctionCache") or object
_IndexFile: Any = _find("numba.core.caching", "IndexDataCacheFile") or object


class _CheckedIndex(_IndexFile):
    """An index of compiled code in which each entry is checked when it is loaded.

    Numba writes its index before the data and reuses the names of data files, so after an interrupted write an entry
    can point to an old kernel. Here the data records its source, signature and checksum, and counts as missing if any
    of them is wrong.
    """

    def __init__(self, folder: str, name: str, stamp: object) -> None:
        super().__init__(folder, name, stamp)
        self.stamp = stamp

    def save(self, key: object, data: object) -> None:
        code = self._dump(data)
        super().save(key, (self.stamp, key, zlib.crc32(code), code))

    def load(self, key: object) -> object:
        saved = super().load(key)
        if saved is None or saved[:2] != (self.stamp, key):
            return None
        checksum, code = saved[2:]
        return pickle.loads(code) if zlib.crc32(code) == checksum else None

    def _load_index(self) -> dict[tuple[Signature, ...], str]:
        try:
            return super()._load_index()
        except Exception:  # A partly written index can fail in any way, and is about to be written again.
            return {}

    def signatures(self) -> list[Signature]:
        return [key[0] for key in self._load_index()]


class DiskCache(_FunctionCache):
    """The compiled versions of one function on disk."""

    def __init__(self, function: Kernel, source_digest: str, is_in_digest: bool) -> None:
        super().__init__(function)
        self.name: str = self._impl.filename_base
        stamp = source_digest if is_in_digest else (source_digest, self._impl.locator.get_source_stamp())
        if not isinstance(self._cache_file, _IndexFile):
            raise TypeError("Numba keeps its index elsewhere")
        self._cache_file: _CheckedIndex = _CheckedIndex(self.cache_path, self.name, stamp)

    def signatures(self) -> list[Signature]:
        return self._cache_file.signatures()

    def lock(self, name: str) -> "BaseFileLock":
        """Return a lock that all the processes which use this cache's folder share."""
        from filelock import FileLock

        Path(self.cache_path).mkdir(parents=True, exist_ok=True)
        return FileLock(Path(self.cache_path) / f"{name}.lock")

    def load_overload(self, signature: Signature, context: object) -> object:
        """Load compiled code without importing Numba's compiler and SciPy, which Numba's own method would do."""
        try:
            importlib.import_module("numba.cpython.hashing")
            _find("numba.core.runtime", "rtsys").initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # A partly written file can fail in any way. The kernel is then compiled again.
            return None

    def save_overload(self, signature: Signature, data: object) -> None:
        """Save under a lock, because Numba numbers its files without one and two processes could swap them."""
        with suppress(OSError), self.lock("kernels"):  # A full disk costs only another compilation.
            super().save_overload(signature, data)


def attach_disk_cache(dispatcher: Dispatcher, source_digest: str, is_in_digest: bool) -> DiskCache | None:
    """Make a Numba dispatcher keep its compiled code on disk, and return the cache, or None if there can be none.

    Cached code is used only while `source_digest` stays the same. Unless the function's own file `is_in_digest`,
    that file must be unchanged too.
    """
    if not _HAS_CACHE_NAMES or not hasattr(dispatcher, "_cache"):
        return None
    try:
        cache = DiskCache(dispatcher.py_func, source_digest, is_in_digest)
    except RuntimeError:  # The function was typed at a prompt, or no folder can be written.
        return None
    except (AttributeError, TypeError):  # Numba's cache has changed.
        return None
    dispatcher._cache = cache
    return cache


def intercept_compilation(dispatcher: Dispatcher, wrap: Callable[[Kernel], Kernel]) -> None:
    """Take over the calls for which a dispatcher has no machine code yet, if this version of Numba allows it.

    Numba calls a function with such a call's arguments, and then calls what that returns. `wrap` receives Numba's
    own function for this, and returns its replacement.
    """
    if hasattr(dispatcher, "_compile_for_args"):
        dispatcher._compile_for_args = wrap(dispatcher._compile_for_args)
