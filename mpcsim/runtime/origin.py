"""Find the line of the user's program that caused each order or call of a primitive, for the audit."""

import contextlib
import linecache
import sys
from pathlib import Path
from typing import Any

_LONGEST_CODE = 100  # characters of a line that the log keeps


class Origins:
    def __init__(self) -> None:
        self.depth = 0  # of primitives that are running; one that another calls is not counted
        self._calls: list[tuple[str, str]] = []
        self._known: dict[tuple[str, int], str] = {}
        self._new_code: dict[str, str] = {}
        self._steps: list[tuple[str, str]] = []

    def added_step(self, stage: str) -> None:
        """Record where a step comes from. An empty stage stands for that of the order that carries the step."""
        self._steps.append((self._line(), stage))

    def called(self, primitive: str) -> None:
        if not self.depth:
            self._calls.append((self._line(), primitive))

    def take(self) -> dict[str, Any]:
        """Return an order's line, the places of its steps, the calls since the last order, and any new lines' code."""
        told: dict[str, Any] = {"line": self._line(), "steps": self._steps}
        self._steps = []
        if self._calls:
            told["calls"] = self._calls
            self._calls = []
        if self._new_code:
            told["code"] = self._new_code
            self._new_code = {}
        return told

    def _line(self) -> str:
        """Return the innermost caller outside mpcsim, as `file.py:12`.

        The folder is left out, because logs are shared.
        """
        frame = sys._getframe()  # noqa: SLF001
        while frame.f_back and _is_plumbing(frame.f_globals.get("__name__", "")):
            frame = frame.f_back
        place = frame.f_code.co_filename, frame.f_lineno
        if place not in self._known:
            self._known[place] = f"{Path(place[0]).name}:{place[1]}"
            self._new_code[self._known[place]] = linecache.getline(*place).strip()[:_LONGEST_CODE]
        return self._known[place]


def _is_plumbing(module: str) -> bool:
    return module.startswith("mpcsim.") or module == contextlib.__name__
