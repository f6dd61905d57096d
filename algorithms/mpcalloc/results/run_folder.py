"""A run folder that is finished or not, and never half of each.

Results are written under `.partial` and moved into place with `summary.json` last. An earlier result
stays until then, and waits in `.previous` during the move, from where the next run can bring it back.
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from mpcsim import InputError

SUMMARY = "summary.json"
WORKBOOK = "allocation.xlsx"
LOG = ("audit.jsonl", "audit.msgpack")
TABLES = ("assignment", "certificate", "unassigned", "loads", "bottlenecks", "bottleneck_members", "prices")
_NAMES = (SUMMARY, *LOG, "report.html", WORKBOOK, *TABLES, *(f"{table}.csv" for table in TABLES))


class RunFolder:
    """Attributes: `staging`, for the results, and `log`, where the audit log and the report go."""

    def __init__(
        self, path: str | os.PathLike[str], overwrite: bool, inputs: tuple[Any, ...] = (), xlsx: bool = False
    ) -> None:
        self.path, self.overwrite, self.xlsx = Path(path), overwrite, xlsx
        self.inputs = [Path(name).resolve() for name in inputs if name]
        self.staging, self.previous = self.path.absolute() / ".partial", self.path / ".previous"
        self.log = self.path
        self.lock = FileLock(self.path / ".lock")

    def __enter__(self) -> Self:
        for name in self.inputs:
            if name.is_dir() and self.path.resolve().is_relative_to(name):
                raise InputError(f"--out {self.path} is inside the folder of shards; choose another")
            if any(name.is_relative_to((self.path / own).resolve()) for own in _NAMES):
                raise InputError(f"--out {self.path} would replace the input {name}; choose another")
        try:
            self.created = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            self.lock.acquire(timeout=0)
            self._prepare()
        except Timeout:
            raise InputError(f"--out {self.path}: another run is writing there") from None
        except OSError as error:
            self._unlock()
            cause = "it is a file" if self.path.is_file() else error.strerror
            raise InputError(f"--out {self.path} cannot be written: {cause}") from None
        except BaseException:
            self._unlock()
            raise
        return self

    def _prepare(self) -> None:
        self._restore()
        present = [name for name in _NAMES if (self.path / name).exists()]
        if present and (SUMMARY in present or LOG[0] not in present):
            if not self.overwrite:
                what = "a finished run" if SUMMARY in present else present[0]
                raise InputError(f"{self.path} holds {what}; give --overwrite, or another --out")
            self.log = self.staging
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()

    def _restore(self) -> None:
        """Undo a move that was cut short. `.previous/summary.json` is the first to leave and the last to return."""
        if (self.previous / SUMMARY).exists() and not (self.path / SUMMARY).exists():
            for name in reversed(_NAMES):
                if (self.previous / name).exists():
                    _remove(self.path / name)
                    (self.previous / name).rename(self.path / name)
        shutil.rmtree(self.previous, ignore_errors=True)

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        with suppress(OSError):
            self._restore()
            for path in list(self.staging.iterdir()):
                if path.name not in (*LOG, "report.html"):
                    _remove(path)
            self.staging.rmdir()
        self._unlock()
        if kind is not None and self.created:
            with suppress(OSError):
                self.path.rmdir()

    def _unlock(self) -> None:
        if self.lock.is_locked:
            with suppress(OSError):
                (self.path / ".lock").unlink()
            self.lock.release()

    def adopt_log(self, folder: Path) -> None:
        for name in LOG:
            shutil.copyfile(folder / name, self.log / name)

    def commit(self, summary: dict[str, Any]) -> None:
        (self.staging / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
        in_place = () if self.log == self.staging else (*LOG, "report.html")
        for path in (*self.staging.rglob("*"), *(self.path / name for name in in_place)):
            if path.is_file():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
        self.previous.mkdir()
        for name in _NAMES:
            if name not in in_place and (self.path / name).exists():
                (self.path / name).rename(self.previous / name)
        for name in reversed(_NAMES):
            if (self.staging / name).exists():
                (self.staging / name).rename(self.path / name)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
