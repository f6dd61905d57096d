"""Identify the code that is running by a digest of its source, since two checkouts can have the same version number."""

import functools
import hashlib
from importlib.util import find_spec
from pathlib import Path

OURS = ("mpcsim", "mpcalloc")  # the packages of this distribution


@functools.cache
def digest() -> str:
    """Return a digest of the source of both packages, which does not depend on line endings."""
    result = hashlib.sha256()
    for spec in filter(None, map(find_spec, OURS)):
        for folder in map(Path, spec.submodule_search_locations or ()):
            for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
                result.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return result.hexdigest()[:12]


def is_ours(function: object) -> bool:
    if isinstance(function, functools.partial):
        parts = function.func, *function.args, *function.keywords.values()
        return all(is_ours(part) for part in parts if callable(part))
    return (getattr(function, "__module__", None) or "").partition(".")[0] in OURS
