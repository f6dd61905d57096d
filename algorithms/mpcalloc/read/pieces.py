"""Divide a large input into pieces that one process can read: files, row groups, or the blocks of a Ray `Dataset`."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from mpcalloc.read.draft import Draft
from mpcalloc.read.flags import Flags, Given, is_path
from mpcalloc.read.folders import list_shards, partitions_of, read_shard
from mpcalloc.read.formats.frames import is_a
from mpcalloc.read.reading import read_source
from mpcalloc.read.source import Source
from mpcsim import InputError
from mpcsim.storage import AnyPath, path_of

PIECE_ROWS = 2**20  # A Parquet file is divided into pieces of about so many rows, as far as its row groups allow.
LONE_FILE_ROWS = 2**23  # A file that is the whole input is divided only above this, since one process is faster.
_PARQUET_ENDINGS = ".parquet", ".pq"


@dataclass(frozen=True)
class WholeFile:
    path: AnyPath
    folder: AnyPath

    def __str__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def bytes(self) -> int:
        return self.path.stat().st_size

    def read(self, flags: Flags) -> Draft:
        return read_shard(self.path, flags, self.folder)


@dataclass(frozen=True)
class RowGroups:
    """Consecutive row groups of a Parquet file. Only their own bytes are read."""

    file: WholeFile
    groups: range
    first_row: int
    bytes: int

    def __str__(self) -> str:
        return str(self.file)

    @property
    def name(self) -> str:
        return self.file.name

    def read(self, flags: Flags) -> Draft:
        return read_source(self.source(), flags)

    def source(self) -> Source:
        from pyarrow.parquet import ParquetFile

        path = self.file.path
        try:
            with path.open("rb") as stream:
                table = ParquetFile(stream).read_row_groups(self.groups, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: the Parquet file is truncated or damaged ({error})") from None
        source = Source(str(path), b"", ["Parquet"], is_shard=True, table=table, first_row=self.first_row)
        source.partitions = partitions_of(path, self.file.folder)
        return source


@dataclass(frozen=True)
class DatasetBlock:
    """A block of a Ray `Dataset`. It goes from the object store to the process that reads it."""

    reference: bytes
    name = "the dataset"

    def __str__(self) -> str:
        return self.name

    def read(self, flags: Flags) -> Draft:
        from mpcsim.backends.ray_data import fetch_block

        return read_source(Source(self.name, b"", ["Arrow"], is_shard=True, table=fetch_block(self.reference)), flags)


FilePiece = WholeFile | RowGroups
Piece = FilePiece | DatasetBlock


def is_dataset(edges: Given) -> bool:
    return is_a(edges, "ray.data", "Dataset")


def blocks_of(dataset: Any) -> list[DatasetBlock]:
    from mpcsim.backends.ray_data import block_references

    return [DatasetBlock(reference) for reference in block_references(dataset)]


def pieces_of(edges: Given, flags: Flags) -> list[FilePiece]:
    """Return the pieces of a file or of a folder of shards. There are none if the input is best read whole."""
    if not is_path(edges) or edges == "-":
        return []
    place = path_of(edges).absolute()
    if place.is_dir():
        files = [WholeFile(path, place) for path in list_shards(place, flags)]
    else:
        files = [WholeFile(place, place.parent)]
    if flags.transpose:  # A row is then a column of the table, so no file can be divided.
        pieces = list[FilePiece](files)
    else:
        pieces = [piece for file in files for piece in _divided(file, PIECE_ROWS if files[1:] else LONE_FILE_ROWS)]
    return pieces if len(pieces) > 1 else []


def pieces_of_file(path: AnyPath) -> list[FilePiece]:
    return _divided(WholeFile(path, path.parent), PIECE_ROWS)


def is_one_file(pieces: list[FilePiece]) -> bool:
    return len(set(map(str, pieces))) == 1


def _divided(file: WholeFile, most_rows: int) -> list[FilePiece]:
    """Divide a Parquet file that has more than `most_rows` rows."""
    if file.path.suffix.lower() not in _PARQUET_ENDINGS or not file.path.is_file():
        return [file]
    from pyarrow.parquet import read_metadata

    try:
        with file.path.open("rb") as stream:
            metadata = read_metadata(stream)
    except (OSError, pa.ArrowException):  # Reading the whole file will say what is wrong with it.
        return [file]
    if metadata.num_rows <= most_rows:
        return [file]
    bytes_a_row = file.bytes / metadata.num_rows
    pieces: list[FilePiece] = []
    first_group = first_row = rows = 0
    for group in range(metadata.num_row_groups):
        rows += metadata.row_group(group).num_rows
        if rows >= PIECE_ROWS or (rows and group == metadata.num_row_groups - 1):
            pieces.append(RowGroups(file, range(first_group, group + 1), first_row, round(rows * bytes_a_row)))
            first_group = group + 1
            first_row += rows
            rows = 0
    return pieces
