"""Write a run to a bucket, which has no rename and no locks, so that it holds one complete run or none.

A run's files are first uploaded under `.partial-TOKEN`, which only that run uses. They are then published by copying
within the bucket, with `summary.json` last, since a run without it counts as incomplete. Before that, any earlier run
is copied to `.previous`, from where it is restored if publishing fails or its process is killed.

Only one run publishes at a time. It writes a marker and then lists the markers, and backs off if it sees another.
"""

import json
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Self

from mpcalloc.model.options import OutputOptions
from mpcalloc.model.summary import Summary
from mpcalloc.report import ownership
from mpcalloc.report.ownership import SUMMARY, WORKBOOK
from mpcalloc.report.run_folder import LocalRunFolder, RunFolder
from mpcsim import InputError
from mpcsim.files import AUDIT_FILES, writing
from mpcsim.storage import AnyPath, BucketPath, copy_file, files_under, path_of

_MARKER = ".publishing-"
_ABANDONED_SECONDS = 600  # after which a marker that was not renewed belongs to a dead process
_REPLACING = "replacing.json"  # in `.previous`: the files being published. It exists only while the copy there is whole


def run_folder_at(path: str | AnyPath, options: OutputOptions, inputs: Iterable[str | AnyPath] = ()) -> RunFolder:
    """Return the context that writes a run to a local folder or to a bucket."""
    place = path_of(path)
    if isinstance(place, BucketPath):
        return BucketRunFolder(place, options, inputs)
    return LocalRunFolder(place, options, inputs)


class BucketRunFolder(RunFolder):
    """The driver's files are staged in a local temporary folder. The actors write their parts to the bucket."""

    path: BucketPath
    parts: BucketPath

    def __init__(self, path: BucketPath, options: OutputOptions, inputs: Iterable[str | AnyPath]) -> None:
        super().__init__(path, options, inputs)
        self.token = secrets.token_hex(8)
        self.parts = path / f".partial-{self.token}"
        self.previous = path / ".previous"

    def __enter__(self) -> Self:
        self._check_inputs([self.previous.name])
        with self._publishing() as renew:
            self._restore(renew)
            self.claim([SUMMARY, *AUDIT_FILES, *([WORKBOOK] if self.options.xlsx else [])])
            self._require_no_finished_run()
        self.staging = Path(tempfile.mkdtemp(prefix="mpcalloc-"))
        self.log = self.staging
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *rest: object) -> None:
        with suppress(OSError):
            _remove(self.parts)
        is_log_wanted = any(str(self.log) in note for note in getattr(error, "__notes__", ()))
        if not is_log_wanted:
            shutil.rmtree(self.staging, ignore_errors=True)

    def commit(self, summary: Summary) -> None:
        self._stage_summary(summary)
        for path in files_under(self.staging):
            target = self.parts / "/".join(path.parts[len(self.staging.parts) :])
            with writing(target):
                copy_file(path, target)
        new = [path.relative_to(self.parts) for path in self.parts.files()]
        with self._publishing() as renew:
            self._restore(renew)
            self.claim({name.parts[0] for name in new})
            self._require_no_finished_run()
            try:
                self._publish(new, renew)
            finally:
                with suppress(OSError):  # The next run restores the earlier result if this one cannot.
                    self._restore(renew)

    def commit_conflict(self) -> None:
        for name in self._files_of_conflict():
            (self.path / name).write_bytes((self.staging / name).read_bytes())

    def _publish(self, new: list[PurePosixPath], renew: Callable[[], None]) -> None:
        earlier = [name for top in self._earlier() for name in self._files_of(top)]
        _copy(earlier, self.path, self.previous, renew)
        (self.previous / _REPLACING).write_bytes(json.dumps(list(map(str, new))).encode())
        for name in _summary_last(earlier)[::-1]:
            (self.path / name).unlink()
        for top in {name.parts[0] for name in earlier if len(name.parts) > 1}:
            (self.path / top).rmdir()
        _copy(new, self.parts, self.path, renew)

    def _files_of(self, name: str) -> list[PurePosixPath]:
        return [path.relative_to(self.path) for path in (self.path / name).files()] or [PurePosixPath(name)]

    def _restore(self, renew: Callable[[], None]) -> None:
        """Undo a publication that was cut short, and then remove the copy of the earlier run."""
        saved = [path.relative_to(self.previous) for path in self.previous.files()]
        if not saved:
            return
        record = self.previous / _REPLACING
        if strays := [path for path in ownership.strays_in_scratch(self.previous) if path != record]:
            raise self._in_the_way(strays[0])
        if record.is_file() and not (self.path / SUMMARY).is_file():
            for name in json.loads(record.read_bytes()):
                (self.path / name).unlink()
                if "/" in name:
                    (self.path / name).parent.rmdir()
            _copy([name for name in saved if str(name) != _REPLACING], self.previous, self.path, renew)
        record.unlink()
        _remove(self.previous)

    @contextmanager
    def _publishing(self) -> Iterator[Callable[[], None]]:
        """Exclude other runs from publishing. Yields a function that shows that this run is still alive."""
        marker = self.path / f"{_MARKER}{self.token}"
        marker.write_bytes(b"")
        try:
            now = marker.stat().st_mtime  # by the store's clock
            for other in self.path.glob(f"{_MARKER}*"):
                if other != marker:
                    self._remove_if_abandoned(other, now)
            yield lambda: marker.write_bytes(b"")
        finally:
            with suppress(OSError):
                marker.unlink()

    def _remove_if_abandoned(self, marker: BucketPath, now: float) -> None:
        with suppress(FileNotFoundError):
            if now - marker.stat().st_mtime < _ABANDONED_SECONDS:
                raise InputError(
                    f"--out {self.path}: another run is writing there; if that run was killed, delete {marker}"
                )
            marker.unlink()


def _summary_last(names: list[PurePosixPath]) -> list[PurePosixPath]:
    return sorted(names, key=lambda name: str(name) == SUMMARY)


def _copy(names: list[PurePosixPath], source: BucketPath, target: BucketPath, renew: Callable[[], None]) -> None:
    for name in _summary_last(names):
        renew()
        (source / name).copy_to(target / name)


def _remove(folder: BucketPath) -> None:
    for path in folder.files():
        path.unlink()
    folder.rmdir()
