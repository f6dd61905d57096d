"""Write a run folder so that it always holds one complete run or none, even if the process is killed.

Results are written under `.partial` and then moved into place, with `summary.json` last. An earlier result stays until
that move, and waits in `.previous` during it, from where the next run can bring it back. Only files that a run wrote
are ever removed or replaced.
"""

import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from mpcalloc.model.options import OutputOptions
from mpcalloc.model.summary import Summary
from mpcalloc.report import ownership
from mpcalloc.report.ownership import COMMAND, CONFLICT, SUMMARY, WORKBOOK
from mpcsim import InputError
from mpcsim.files import AUDIT_FILES, LOG, writing
from mpcsim.storage import AnyPath, is_inside, path_of


class RunFolder(ABC):
    """A context in which one run is written, to a local folder or to a bucket.

    Attributes
    ----------
    staging, log
        The local folders for the driver's tables, and for the audit log and the report.
    parts
        Where the parts of the tables are written.
    is_shared
        Whether every node can write there.
    joins_parts
        Whether each table must end as one file, as it does whenever the input is one file.
    """

    staging: Path
    log: Path
    parts: AnyPath
    is_shared = True
    joins_parts = False

    def __init__(self, path: AnyPath, options: OutputOptions, inputs: Iterable[str | AnyPath]) -> None:
        self.path = path
        self.options = options
        self.inputs = [path_of(name).resolve() for name in inputs if name]

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *rest: object) -> None: ...

    @abstractmethod
    def commit(self, summary: Summary) -> None:
        """Write the summary, and put the results in place of any earlier ones."""

    @abstractmethod
    def commit_conflict(self) -> None:
        """Put `conflict.csv` in place. Any earlier result stays, as it does after every other failure."""

    def claim(self, names: Iterable[str]) -> None:
        """Check, before any work is done, that writing these names would replace no input and no file of the user's."""
        names = list(names)
        earlier = self._earlier()
        self._spare_inputs([*names, *earlier])
        for name in earlier:
            if strays := ownership.strays_among_parts(self.path / name):
                raise self._in_the_way(strays[0])
        for path in (self.path / name for name in names if name not in earlier):
            if path.exists() or path.is_symlink():
                raise self._in_the_way(path)

    def adopt_log(self, folder: Path) -> None:
        for name in LOG:
            with writing(self.log / name):
                shutil.copyfile(folder / name, self.log / name)

    def record_command(self, text: str) -> None:
        self.claim([COMMAND])
        with writing(self.staging / COMMAND):
            (self.staging / COMMAND).write_text(text, encoding="utf-8")

    def _files_of_conflict(self) -> list[str]:
        """Claim them. An earlier result keeps its own command."""
        has_command = (self.staging / COMMAND).exists() and not ownership.read_summary(self.path)
        names = [CONFLICT, COMMAND] if has_command else [CONFLICT]
        self.claim(names)
        return names

    def _earlier(self) -> list[str]:
        return ownership.written_by_run(self.path, ownership.read_summary(self.path))

    def _require_no_finished_run(self) -> None:
        if not self.options.overwrite and ownership.read_summary(self.path):
            raise InputError(f"{self.path} holds a finished run; give --overwrite, or another --out")

    def _check_inputs(self, scratch_names: list[str]) -> None:
        for name in self.inputs:
            if is_inside(self.path.resolve(), name) and name.is_dir():
                raise InputError(f"--out {self.path} is inside the folder of shards; choose another")
        self._spare_inputs(scratch_names)

    def _spare_inputs(self, names: list[str]) -> None:
        """Refuse to write under these names if an input lies there."""
        for given in self.inputs:
            if any(is_inside(given, (self.path / name).resolve()) for name in names):
                raise InputError(f"--out {self.path} would replace the input {given}; choose another")

    def _in_the_way(self, path: AnyPath) -> InputError:
        return InputError(f"{path} is in the way, and no run wrote it; move it, or give another --out")

    def _stage_summary(self, summary: Summary) -> None:
        with writing(self.staging / SUMMARY):
            (self.staging / SUMMARY).write_text(json.dumps(summary.to_json(), indent=2) + "\n")


class LocalRunFolder(RunFolder):
    """A run folder on a file system, which is locked while the run is written."""

    path: Path

    def __init__(self, path: Path, options: OutputOptions, inputs: Iterable[str | AnyPath]) -> None:
        super().__init__(path, options, inputs)
        self.staging = path.absolute() / ".partial"
        self.parts = self.staging
        self.previous = path / ".previous"
        self.log = path
        self.lock = FileLock(path / ".lock")

    def __enter__(self) -> Self:
        self._check_inputs([self.staging.name, self.previous.name, ".lock"])
        try:
            self.created = not self.path.exists()
            self.path.mkdir(parents=True, exist_ok=True)
            self._acquire()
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

    def _acquire(self) -> None:
        lock = self.path / ".lock"
        if lock.is_symlink() or lock.is_dir() or (lock.exists() and lock.stat().st_size):
            raise self._in_the_way(lock)
        self.lock.acquire(timeout=0)

    def _prepare(self) -> None:
        for scratch in (self.staging, self.previous):
            if strays := ownership.strays_in_scratch(scratch):
                raise self._in_the_way(strays[0])
        self._restore()
        self.claim([SUMMARY, *AUDIT_FILES, *([WORKBOOK] if self.options.xlsx else [])])
        self._require_no_finished_run()
        if SUMMARY in self._earlier():
            self.log = self.staging
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir()

    def _restore(self) -> None:
        """Undo a move that was cut short.

        The earlier summary is the first to leave and the last to return, and the new one is the last to arrive.
        """
        if self.previous.exists() and not (self.path / SUMMARY).exists():
            self._take_back_new_results()
            for path in sorted(self.previous.iterdir(), key=lambda path: path.name == SUMMARY):
                if path.name in AUDIT_FILES or not os.path.lexists(self.path / path.name):
                    path.replace(self.path / path.name)
        shutil.rmtree(self.previous, ignore_errors=True)

    def _take_back_new_results(self) -> None:
        """Remove the results that an interrupted move has put in place. `unassigned` is always the first to arrive."""
        summary = ownership.read_summary(self.staging)
        if summary and not any(self.staging.glob("unassigned*")):
            for name in ownership.written_by_run(self.path, summary):
                if name not in AUDIT_FILES:
                    _remove(self.path / name)
        (self.staging / SUMMARY).unlink(missing_ok=True)

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *rest: object) -> None:
        with suppress(OSError):
            self._restore()
            for path in list(self.staging.iterdir()):
                if path.name in ownership.NAMES and path.name not in AUDIT_FILES:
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

    def commit(self, summary: Summary) -> None:
        """Write the summary, flush every file to the disk, and move the results into place."""
        self._stage_summary(summary)
        in_place = () if self.log == self.staging else AUDIT_FILES
        for path in (*self.staging.rglob("*"), *(self.path / name for name in in_place)):
            if path.is_file():
                with writing(path), path.open("rb+") as file:
                    os.fsync(file.fileno())
        written = [name for name in ownership.NAMES if (self.staging / name).exists()]
        self.claim(written)
        earlier = self._earlier()
        self.previous.mkdir()
        for name in ownership.NAMES:
            if name in earlier and name not in in_place:
                (self.path / name).rename(self.previous / name)
        for name in sorted(written, key=lambda name: (name == SUMMARY, not name.startswith("unassigned"))):
            (self.staging / name).rename(self.path / name)

    def commit_conflict(self) -> None:
        for name in self._files_of_conflict():
            (self.staging / name).replace(self.path / name)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
