"""Public names that are imported on first use, so that `--help` loads neither Numba nor Ray."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

GC_THRESHOLD = 100_000  # for processes of our own: at Python's 700, collecting takes a quarter of the imports' time


def exports(package: str, homes: Mapping[str, Sequence[str]]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a module's `__getattr__`, which imports each name from its submodule on first use, and its `__dir__`."""

    def find(name: str) -> Any:
        if name in homes:
            return importlib.import_module(f"{package}.{name}")
        for module, names in homes.items():
            if name in names:
                value = getattr(importlib.import_module(f"{package}.{module}"), name)
                setattr(sys.modules[package], name, value)
                return value
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sys.modules[package].__all__
