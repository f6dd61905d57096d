"""Checkpoints on disk: numbered, checksummed, atomic, and free of pickle.

    DIR/000003/actor-0.msgpack ...   each actor's machines, written by that actor
    DIR/000003/manifest.msgpack      written last; without it the checkpoint does not exist
    DIR/audit.jsonl, audit.msgpack   the log so far, of which a manifest names a prefix
    DIR/.checkpoint.lock             locked while a job uses the folder

Each msgpack file is a stream of objects that ends with the CRC-32 of the bytes before it.
"""

import itertools
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from mpcsim.audit.log import FILES
from mpcsim.errors import InputError
from mpcsim.files import require_replaceable, writing
from mpcsim.runtime.block import Block, Letter, Rows
from mpcsim.runtime.shape import Shape
from mpcsim.runtime.words import pack, unpack
from mpcsim.storage import AnyPath, BucketPath

FORMAT = 2
KEPT = 2
_PIECE = 2**24  # bytes of a column in one object
_MANIFEST = "manifest.msgpack"
_LOCK = ".checkpoint.lock"
_PART = re.compile(r"(manifest|actor-\d+)\.(msgpack|partial)")


def _trailer(crc: int) -> bytes:
    return b"\xce" + crc.to_bytes(4, "big")  # a msgpack uint32


def _write(path: AnyPath, objects: Iterable[object]) -> int:
    """Write a file and return its checksum. A bucket has no rename, so there the checksum alone shows a torn file."""
    if isinstance(path, BucketPath):
        with writing(path), path.open("wb") as upload:
            return _write_objects(upload, objects)
    partial = path.with_suffix(".partial")
    with writing(path), partial.open("wb") as file:
        crc = _write_objects(file, objects)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    return crc


def _write_objects(file: BinaryIO, objects: Iterable[object]) -> int:
    crc = 0
    for item in objects:
        data = msgpack.packb(item)
        crc = zlib.crc32(data, crc)
        file.write(data)
    file.write(_trailer(crc))
    return crc


def _extend_copy(source: Path, target: AnyPath, length: int, crc: int) -> list[int]:
    """Bring a copy of a log's first `length` bytes up to date, and return its new length and checksum."""
    if isinstance(target, BucketPath):  # An object cannot be appended to. One write either succeeds or changes nothing.
        whole = source.read_bytes()
        target.write_bytes(whole)
        return [len(whole), zlib.crc32(whole)]
    with source.open("rb") as log, writing(target), target.open("ab") as copy:
        log.seek(length)
        copy.truncate(length)
        while data := log.read(_PIECE):
            copy.write(data)
            length += len(data)
            crc = zlib.crc32(data, crc)
        copy.flush()
        os.fsync(copy.fileno())
    return [length, crc]


def _crc(path: AnyPath, length: int) -> int | None:
    """Return the CRC-32 of a file's first bytes, or None if it has too few."""
    crc = 0
    with path.open("rb") as file:
        while length > 0 and (data := file.read(min(length, _PIECE))):
            crc = zlib.crc32(data, crc)
            length = length - len(data)
    return None if length else crc


def _checksum(path: AnyPath) -> int | None:
    """Return a file's checksum, or None if it is missing or torn."""
    if not path.is_file() or (size := path.stat().st_size) < 5:
        return None
    crc = _crc(path, size - 5)
    with path.open("rb") as file:
        file.seek(size - 5)
        return crc if crc is not None and file.read() == _trailer(crc) else None


def _objects(block: Block) -> Iterator[Any]:
    tables = [*block.tables.items(), *([] if block.inbox is None else [(None, block.inbox)])]
    yield {
        "format": FORMAT,
        "tables": [[table, [[name, c.dtype.str, c.shape] for name, c in rows.items()]] for table, rows in tables],
        "states": list(block.states.items()),
        "letters": list(block.letters.items()),
    }
    for _, rows in tables:
        for array in (rows.offsets.astype("<i8"), *(column for _, column in rows.items())):
            raw = array.reshape(-1).view(np.uint8)
            yield from (raw[start : start + _PIECE].data for start in range(0, len(raw), _PIECE))


def save_block(block: Block, folder: AnyPath, actor: int) -> int:
    if isinstance(folder, Path) and not folder.is_dir():
        raise InputError(f"a node cannot see {folder}; --checkpoint must be in a bucket or on a shared file system")
    return _write(folder / f"actor-{actor}.msgpack", _objects(block))


def restore_block(block: Block, folder: AnyPath, actor: int, checksum: int) -> None:
    """Fill a block from an actor's file, which must still have the checksum that the manifest records."""
    with (folder / f"actor-{actor}.msgpack").open("rb") as file:
        file.seek(-len(_trailer(checksum)), os.SEEK_END)
        if file.read() != _trailer(checksum):
            raise InputError(f"the checkpoint {folder} was replaced while it was being restored")
        file.seek(0)
        stream = msgpack.Unpacker(file, max_buffer_size=0)

        def array(dtype: str, shape: list[int]) -> np.ndarray:
            result = np.empty(shape, dtype)
            raw = result.reshape(-1).view(np.uint8)
            for start in range(0, len(raw), _PIECE):
                raw[start : start + _PIECE] = np.frombuffer(next(stream), np.uint8)
            return result

        head = next(stream)
        block.states = {place: Letter(*state) for place, state in head["states"]}
        block.letters = {place: [Letter(*letter) for letter in letters] for place, letters in head["letters"]}
        for table, columns in head["tables"]:
            rows = Rows(array("<i8", [block.count + 1]), {name: array(dtype, shape) for name, dtype, shape in columns})
            if table is None:
                block.inbox = rows
            else:
                block[table] = rows


def read_tables(folder: AnyPath, shape: Shape, checksums: list[int]) -> dict[str, list[Rows]]:
    """Return every table of a checkpoint, by actor."""
    tables = dict[str, list[Rows]]()
    starts = shape.block_starts().tolist()
    for actor, (first, end) in enumerate(itertools.pairwise(starts)):
        block = Block(first, end - first, shape.machines, shape.words)
        restore_block(block, folder, actor, checksums[actor])
        for name, rows in block.tables.items():
            tables.setdefault(name, []).append(rows)
    return tables


def _parts(folder: AnyPath) -> list[AnyPath]:
    return [path for path in folder.iterdir() if _PART.fullmatch(path.name)]


@contextmanager
def reserved(folder: AnyPath) -> Iterator[None]:
    """Create a checkpoint folder, and refuse it to any other job until the context ends.

    The operating system releases the lock when its process dies, so a killed run does not block its own resumption.
    In a bucket or on a file system without locks the job goes ahead, since `Recovery` also checks every checkpoint
    that it restores.
    """
    from filelock import FileLock, Timeout

    if isinstance(folder, BucketPath):
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--checkpoint {folder}: {error.strerror}") from error
    path = folder.absolute() / _LOCK
    if path.is_symlink() or path.is_dir() or (path.exists() and path.stat().st_size):
        raise InputError(f"{path} is in the way, and no run wrote it; move it, or choose another folder")
    lock = FileLock(path, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"--checkpoint {folder}: another run is using it; give each run its own folder") from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                path.unlink()
            lock.release()


class CheckpointFolder:
    """The driver's view of a checkpoint folder."""

    def __init__(self, folder: AnyPath) -> None:
        self.folder = folder.absolute()
        self.copied = {name: [0, 0] for name in FILES}  # length and CRC-32 of the log's copy
        for name in FILES:
            require_replaceable(self.folder / name)
        self.removable = set(self.numbers())  # those that were there at the start, and those that this job writes

    def numbers(self) -> list[int]:
        """Return the numbers of the checkpoints, finished or not.

        A folder with none of a checkpoint's files is not ours.
        """
        numbered = [path for path in self.folder.glob("[0-9]" * 6) if path.is_dir() and not path.is_symlink()]
        return sorted(int(path.name) for path in numbered if _parts(path))

    def path(self, number: int) -> AnyPath:
        return self.folder / f"{number:06d}"

    def start(self) -> AnyPath:
        """Make the folder of the next checkpoint."""
        number = max(self.numbers(), default=0)
        while True:
            number += 1
            path = self.path(number)
            if isinstance(path, BucketPath) and path.files():
                continue
            with suppress(FileExistsError):
                if isinstance(path, Path):
                    path.mkdir()
                self.removable.add(number)
                return path

    def commit(self, path: AnyPath, manifest: dict[str, object], log: Path) -> None:
        """Finish a checkpoint whose actors have written their parts, and drop all but the newest few."""
        for name, (length, crc) in self.copied.items():
            self.copied[name] = _extend_copy(log / name, self.folder / name, length, crc)
        _write(path / _MANIFEST, [{"format": FORMAT, "log": self.copied, "job": pack(manifest)}])
        own = [number for number in self.numbers() if number in self.removable]
        whole = [number for number in own if (self.path(number) / _MANIFEST).exists()]
        for number in set(own) - set(whole[-KEPT:]):
            self.removable.remove(number)
            for part in _parts(self.path(number)):
                part.unlink()
            with suppress(OSError):  # it holds a file of somebody else's
                self.path(number).rmdir()

    def manifests(self) -> Iterator[dict[str, Any]]:
        """Yield the manifest of each undamaged checkpoint, newest first, with its `path` and `log` added."""
        for number in reversed(self.numbers()):
            path = self.path(number)
            if _checksum(path / _MANIFEST) is None:
                continue
            outer = msgpack.unpackb((path / _MANIFEST).read_bytes()[:-5])
            if outer["format"] > FORMAT:
                raise InputError(f"{path} has format {outer['format']}; this release reads up to {FORMAT}")
            manifest = unpack(outer["job"])
            logs = outer["log"].items()
            parts = all(_checksum(path / f"actor-{a}.msgpack") == crc for a, crc in enumerate(manifest["parts"]))
            if parts and all((self.folder / n).exists() and _crc(self.folder / n, size) == c for n, (size, c) in logs):
                yield {**manifest, "path": str(path), "log": outer["log"]}
