"""Paths in object storage, such as `s3://bucket/key`, through `pyarrow.fs`.

`path_of` turns what a user gave into a `Path` or a `BucketPath`. The two have the same methods for reading and
listing, so most code need not know which it has. A bucket differs in ways that writers must allow for: it has no
rename, no append, no locks and no empty folders, and an upload that is interrupted may leave a truncated object.

Credentials come only from each process's environment. A URL that could hold them is refused, so that no log, summary
or report can repeat them.
"""

import fnmatch
import functools
import io
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, BinaryIO, Literal, NamedTuple, cast
from urllib.parse import urlsplit

from mpcsim.errors import InputError

if TYPE_CHECKING:
    from pyarrow import fs

_URL = re.compile(r"([a-z][a-z0-9+]+)://(.*)", re.I | re.S)
_SCHEMES = ("s3", "gs")
_READ_BYTES = 2**20  # that one request fetches at least
_COPY_BYTES = 2**23


class Status(NamedTuple):
    """The fields of `os.stat_result` that an object has."""

    st_size: int
    st_mtime: float


@dataclass(frozen=True, order=True)
class BucketPath:
    """An object in a bucket, or a folder of objects. `parts` begins with the bucket's name."""

    scheme: str
    parts: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.scheme}://{self._key}"

    def __fspath__(self) -> str:
        return str(self)

    def __truediv__(self, name: str | PurePosixPath) -> "BucketPath":
        return BucketPath(self.scheme, (*self.parts, *str(name).split("/")))

    @property
    def name(self) -> str:
        return self.parts[-1]

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> "BucketPath":
        return BucketPath(self.scheme, self.parts[:-1] or self.parts)

    def with_name(self, name: str) -> "BucketPath":
        return self.parent / name

    def absolute(self) -> "BucketPath":
        return self

    def resolve(self) -> "BucketPath":
        return self

    def is_relative_to(self, other: object) -> bool:
        return isinstance(other, BucketPath) and BucketPath(self.scheme, self.parts[: len(other.parts)]) == other

    def relative_to(self, other: "AnyPath") -> PurePosixPath:
        if not self.is_relative_to(other):
            raise ValueError(f"{self} is not inside {other}")
        return PurePosixPath(*self.parts[len(other.parts) :])

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def is_file(self) -> bool:
        return bool(self._info().is_file)

    def is_dir(self) -> bool:
        from pyarrow import fs

        return bool(self._info().type == fs.FileType.Directory)

    def is_symlink(self) -> bool:
        return False

    def stat(self) -> Status:
        info = self._info()
        if not info.is_file:
            raise FileNotFoundError(2, "No such file or directory", str(self))
        return Status(info.size, info.mtime.timestamp())

    def iterdir(self) -> Iterator["BucketPath"]:
        return (self._path_of(info) for info in self._listing(recursive=False))

    def glob(self, pattern: str) -> Iterator["BucketPath"]:
        """Yield the entries of this folder whose names match a pattern."""
        return (path for path in self.iterdir() if fnmatch.fnmatchcase(path.name, pattern))

    def files(self) -> list["BucketPath"]:
        """Return every object under this folder, at any depth, in order."""
        return sorted(self._path_of(info) for info in self._listing(recursive=True) if info.is_file)

    def open(self, mode: Literal["rb", "wb"]) -> BinaryIO:
        with self._named():
            if mode == "wb":
                return cast(BinaryIO, self._store.open_output_stream(self._key, compression=None))
            return io.BufferedReader(self._store.open_input_file(self._key), _READ_BYTES)

    def read_bytes(self) -> bytes:
        with self._named(), self.open("rb") as file:
            return file.read()

    def write_bytes(self, data: bytes) -> None:
        with self._named(), self.open("wb") as file:
            file.write(data)

    def unlink(self) -> None:
        """Delete the object, if it exists."""
        with self._named(), suppress(FileNotFoundError):
            self._store.delete_file(self._key)

    def rmdir(self) -> None:
        """Delete the markers of a folder that holds no object. PyArrow leaves one when it deletes a folder's object."""
        if len(self.parts) > 1 and not self.files():
            with self._named(), suppress(FileNotFoundError):
                self._store.delete_dir(self._key)

    def copy_to(self, target: "BucketPath") -> None:
        """Copy the object within its bucket, without downloading it."""
        with target._named():
            self._store.copy_file(self._key, target._key)

    @property
    def _key(self) -> str:
        return "/".join(self.parts)

    @property
    def _store(self) -> "fs.FileSystem":
        if self.scheme == "gs":
            return _google_store()
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
        return _s3_store(self.parts[0], endpoint, region)

    def _info(self) -> "fs.FileInfo":
        with self._named():
            return self._store.get_file_info(self._key)

    def _listing(self, recursive: bool) -> list["fs.FileInfo"]:
        from pyarrow import fs

        with self._named():
            return list(self._store.get_file_info(fs.FileSelector(self._key, True, recursive)))

    def _path_of(self, info: "fs.FileInfo") -> "BucketPath":
        return BucketPath(self.scheme, tuple(info.path.split("/")))

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Give any error of the store this path as its file name, and a `strerror`, as the system's errors have."""
        try:
            yield
        except OSError as error:
            if error.filename is not None:
                raise
            cause = "No such file or directory" if isinstance(error, FileNotFoundError) else str(error)
            raise type(error)(error.errno, cause, str(self)) from None


AnyPath = Path | BucketPath


@functools.cache
def _s3_store(bucket: str, endpoint: str | None, region: str | None) -> "fs.FileSystem":
    """Connect to S3. The endpoint is passed explicitly, because some versions of PyArrow ignore the variable."""
    from pyarrow import fs

    if endpoint is None:
        return fs.S3FileSystem(region=region or fs.resolve_s3_region(bucket))
    url = urlsplit(endpoint if "://" in endpoint else f"https://{endpoint}")
    if "@" in url.netloc:
        raise InputError("AWS_ENDPOINT_URL must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
    return fs.S3FileSystem(region=region or "us-east-1", scheme=url.scheme, endpoint_override=url.netloc + url.path)


@functools.cache
def _google_store() -> "fs.FileSystem":
    from pyarrow import fs

    return fs.GcsFileSystem()


def path_of(given: str | os.PathLike[str]) -> AnyPath:
    """Interpret a local path, or a URL that starts with `s3://`, `gs://` or `file://`."""
    if isinstance(given, Path) and re.match(r"(s3|gs):$", given.parts[0] if given.parts else ""):
        raise InputError(f"a Path cannot hold a URL; give '{given.parts[0]}//...' as a string")
    if isinstance(given, Path | BucketPath):
        return given
    url = _URL.fullmatch(os.fspath(given))
    if url is None:
        return Path(given)
    scheme = url[1].lower()
    if scheme == "file":
        from urllib.request import url2pathname

        return Path(url2pathname(url[2].removeprefix("localhost")))
    if scheme not in _SCHEMES:
        raise InputError(f"{scheme}:// is not supported; give a local path, or a URL with s3://, gs:// or file://")
    parts = tuple(part for part in url[2].split("/") if part)
    if not parts or re.search(r"[@:]", parts[0]) or "?" in url[2]:
        raise InputError(
            f"a URL has the form {scheme}://BUCKET/KEY, with no credentials or options; set those in the environment"
        )
    return BucketPath(scheme, parts)


def files_under(folder: AnyPath) -> list[AnyPath]:
    """Return every file under a folder, at any depth, in order."""
    if isinstance(folder, BucketPath):
        return list(folder.files())
    return [path for path in sorted(folder.rglob("*")) if path.is_file()]


def is_inside(path: AnyPath, folder: AnyPath) -> bool:
    """Return whether a path is this folder or lies under it, wherever each of them is stored."""
    if isinstance(path, BucketPath):
        return path.is_relative_to(folder)
    return isinstance(folder, Path) and path.is_relative_to(folder)


def copy_file(source: AnyPath, target: AnyPath) -> None:
    """Upload, download or copy one file."""
    with source.open("rb") as reading, target.open("wb") as written:
        shutil.copyfileobj(reading, written, _COPY_BYTES)


@contextmanager
def local_copy(folder: AnyPath, is_wanted: Callable[[str], bool]) -> Iterator[Path]:
    """Yield a local folder as it is, or else download the wanted top-level entries of one to a temporary folder."""
    if isinstance(folder, Path):
        yield folder
        return
    with tempfile.TemporaryDirectory(prefix="mpcsim-") as scratch:
        for path in folder.files():
            parts = path.relative_to(folder).parts
            if is_wanted(parts[0]) and ".." not in parts:
                target = Path(scratch, *parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                copy_file(path, target)
        yield Path(scratch)
