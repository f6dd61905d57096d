"""Load a file's bytes, decompress them and convert text to UTF-8. A `Source` also collects what was found in them."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpcsim import InputError
from mpcsim.storage import path_of

MAX_LINE = 2**24  # bytes
FREE_UNPACKED = 2**28  # bytes that any file may unpack to
MAX_RATIO = 100  # and so many more for each of its own; lists of edges pack to between a third and a thirtieth
_CODE_PAGES = ("gbk", "shift_jis", "euc-kr", "cp1251", "mac-roman")  # the last decodes anything
_UNWESTERN = rb"[\x80-\x9f\xa1-\xff]{4}"  # too many accents for a Western word
_BY_CHANCE = 5  # faults for each letter that is valid UTF-8
_DEEPEST = 2  # zip archives within each other
_COMPRESSED: tuple[tuple[bytes, str, Any], ...] = (
    (rb"\x1f\x8b", "gzip", gzip),
    (rb"BZh[1-9]1AY&SY", "bzip2", bz2),
    (rb"\xfd7zXZ\x00", "xz", lzma),
)
_BINARY = b"\x93NUMPY", b"PAR1", b"ARROW1", b"FEA1", b"\xff\xff\xff\xff", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8", "UTF-8 with a mark"),
    (codecs.BOM_UTF32_LE, "utf-32-le", "UTF-32"),
    (codecs.BOM_UTF32_BE, "utf-32-be", "UTF-32"),
    (codecs.BOM_UTF16_LE, "utf-16-le", "UTF-16"),
    (codecs.BOM_UTF16_BE, "utf-16-be", "UTF-16"),
)


def _settles_nothing(flags: dict[str, Any], trouble: str | None) -> bool:
    return False


@dataclass
class Source:
    name: str
    data: bytes
    found: list[str] = field(default_factory=list)  # what was detected, for the run to say
    warnings: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)  # warnings, by the flag that settles each
    titles: list[str] = field(default_factory=list)  # the name of the sheet, and the cells above the header
    hints: list[str] = field(default_factory=list)  # what to add to a refusal that no warning explains
    form: str = ""  # one that fixes what the columns mean
    columns: list[str] = field(default_factory=list)  # and their names
    is_shard: bool = False
    is_text: bool = False  # these three are set as the format is recognised
    is_delimited: bool = False
    is_matrix: bool = False
    points: int | None = None  # of the reading that was taken, if it was weighed
    is_in_doubt: bool = False  # whether that reading won narrowly
    named_rights: Callable[[], set[str]] = set  # the cells of the capacities' table, as evidence
    settles: Callable[[dict[str, Any], str | None], bool] = _settles_nothing  # by reading with those flags
    sheets: dict[str | None, Any] = field(default_factory=dict)  # of a workbook, as they have been read so far
    partitions: dict[str, str] = field(default_factory=dict)  # columns that a shard's path holds
    table: Any = None  # an Arrow table that stands for the bytes, since it is only a piece of the input
    first_row: int = 0  # of that table in its file

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    def afresh(self) -> "Source":
        """Return a copy with no findings, to be read with other flags."""
        return replace(self, found=[], warnings=[], doubts={}, titles=[], hints=[], settles=_settles_nothing)

    def warn(self, doubt: str) -> None:
        if (warning := f"{self.name}: {doubt}") not in self.warnings:
            self.warnings.append(warning)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")


def load(path: str | os.PathLike[str]) -> Source:
    """Read a file, or standard input for `-`, and decompress it if its first bytes say so."""
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        if path == "-":
            return _loaded(name, sys.stdin.buffer)
        with path_of(path).open("rb") as file:
            return _loaded(name, file)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{name}: the compressed file is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


class _Counted(io.RawIOBase):
    """A file that counts the bytes read from it, and so knows how much may have been unpacked by now."""

    def __init__(self, name: str, file: Any) -> None:
        self.name = name
        self.file = file
        self.count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self.file.readinto(buffer)
        self.count += count
        return count

    def require_room(self, unpacked: int) -> None:
        if unpacked > FREE_UNPACKED + MAX_RATIO * self.count:
            raise InputError(
                f"{self.name}: it unpacks to more than the limit of {FREE_UNPACKED >> 20} MB and {MAX_RATIO} times its "
                "size; if that is as it should be, unpack it first"
            )


def _loaded(name: str, file: Any) -> Source:
    packed = _Counted(name, file)
    return _unzipped(Source(name, *_unpacked(packed, io.BufferedReader(packed))), packed)


def _unzipped(source: Source, packed: _Counted, depth: int = 0) -> Source:
    """Replace a zip archive by the one file in it, unless it is a workbook or a SciPy matrix."""
    if not source.data.startswith(b"PK\x03\x04"):
        return source
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            packed.require_room(sum(member.file_size for member in archive.infolist()))
            names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX/)", name)]
            if {"[Content_Types].xml", "mimetype"} & set(names) or all(name.endswith(".npy") for name in names):
                source.form = "npz" if not names or names[0].endswith(".npy") else ""
                return source
            name = _only_data_file(source, names)
            if depth == _DEEPEST:
                raise source.error("it holds archives within archives; unpack it first")
            with archive.open(name) as member:
                source.data, found = _unpacked(packed, member)
    except InputError:
        raise
    except (zipfile.BadZipFile, RuntimeError, NotImplementedError, ValueError, OverflowError) as error:
        raise source.error(f"the archive or workbook is truncated, damaged or encrypted ({error})") from None
    source.found += [f"zip, holding {name!r}", *found]
    return _unzipped(source, packed, depth + 1)


def _only_data_file(source: Source, names: list[str]) -> str:
    data = [name for name in names if not re.match(r"readme|licen[cs]e", Path(name).name, re.I)]
    if len(data) != 1:
        raise source.error(f"the archive holds {len(names)} files, {names[:5]}; unpack it, and name one")
    return data[0]


def _unpacked(packed: _Counted, file: Any) -> tuple[bytes, list[str]]:
    head = file.peek(16)
    for magic, kind, library in _COMPRESSED:
        if re.match(magic, head):
            return _read(packed, library.open(file)), [kind]
    return _read(packed, file), []


def _read(packed: _Counted, file: Any) -> bytes:
    """Read in pieces, so that an endless line or stream is refused before it fills the memory."""
    pieces = list[bytes]()
    binary = False
    while piece := file.read(MAX_LINE + 1):
        binary = binary or (not pieces and piece.startswith(_BINARY))
        if len(piece) > MAX_LINE and not binary and b"\n" not in piece and b"\r" not in piece:
            line = sum(earlier.count(b"\n") for earlier in pieces) + 1
            raise InputError(f"{packed.name}, line {line}: a line is longer than the limit of {MAX_LINE >> 20} MB")
        pieces.append(piece)
        packed.require_room(len(pieces[0]) * (len(pieces) - 1) + len(piece))
    return b"".join(pieces)


def line_after(text: str) -> int:
    return len(re.findall(r"\r\n?|\n", text)) + 1


def to_utf8(source: Source, encoding: str | None) -> None:
    """Convert the text to UTF-8. A byte order mark decides the encoding, or else the flag, or else the bytes."""
    source.is_text = True
    data = source.data
    label = encoding
    for mark, codec, name in _MARKS:
        if data.startswith(mark):
            data = data[len(mark) :]
            encoding = codec
            label = name
            break
    else:
        if encoding is None:
            encoding, label = _guess(source)
    assert encoding is not None and label is not None
    try:
        source.data = data if encoding == "utf-8" and data.isascii() else data.decode(encoding).encode()
    except UnicodeError as error:
        line = line_after(data[: getattr(error, "start", 0)].decode(encoding, "replace"))
        raise source.error(f"this is not valid {label}; the file is truncated, or needs --encoding", line) from None
    source.data = source.data.removesuffix(b"\x1a")  # the end mark of DOS
    if fence := re.match(rb"\s*+(```|~~~)[\w ]*+(?=[\r\n])", source.data):  # as copied from Markdown
        source.data = source.data[fence.end() :].rstrip().removesuffix(fence[1])
        source.found.append("inside a Markdown fence")
    if (zero := source.data.find(b"\0")) >= 0:
        line = line_after(source.data[:zero].decode())
        raise source.error("a zero byte: this is not a text file, or it needs --encoding", line)
    source.found.append(label)


def _guess(source: Source) -> tuple[str, str]:
    data = source.data
    even = data[:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if max(even, odd) > max(min(len(data), 4096) // 16, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be", "UTF-16"
    try:
        data.isascii() or data.decode()
        return "utf-8", "UTF-8"
    except UnicodeDecodeError:
        if _is_partly_utf8(data):
            return "utf-8", "UTF-8"  # part of it is, so it is damaged
    if b"\0" not in data and (word := re.search(_UNWESTERN, data)):
        line = line_after(data[: word.start()].decode("latin-1"))
        raise source.error(f"this is neither UTF-8 nor Western text; {_encodings_for(data)}", line)
    return "cp1252", "Windows-1252 (assumed; --encoding changes it)"


def _is_partly_utf8(data: bytes) -> bool:
    """Return whether more of the bytes are valid UTF-8 than another code page would give by chance."""
    letters = re.findall(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe0-\xef][\x80-\x9f\xa1-\xbf]{2}", data)
    faults = data.decode(errors="replace").count("\ufffd")
    return bool(letters) and not (faults > _BY_CHANCE * len(letters) and re.search(_UNWESTERN, data))


def _encodings_for(data: bytes) -> str:
    """Return advice that lists the encodings that can decode the data. Only a person can tell which is right."""
    fitting = []
    for encoding in _CODE_PAGES:
        with suppress(UnicodeError):
            data[: 2**20].rpartition(b"\n")[0].decode(encoding)
            fitting.append(encoding)
    return f"give --encoding, such as {' or '.join(fitting)}"
