"""The audit log on disk; docs/audit.md gives the format.

`audit.jsonl` has a line for each event, with the peaks. `audit.msgpack` has a record for each metered
event, with every machine's counts. A record is flushed before its line, so that whatever a killed run
leaves is a prefix that still checks.
"""

import json
import os
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np
import zstandard

from mpcsim.errors import InputError
from mpcsim.files import ATTACHMENTS, LOG, is_audit_file, require_replaceable, writing
from mpcsim.storage import AnyPath

FORMAT = 1
FILES = LINES, RECORDS = LOG
Entry = dict[str, Any]  # one line of the log, as parsed from JSON
METERS = "sent", "received", "stored"
METERED = "round", "load", "read", "local", "collect", "violation"
_ENCODER = json.JSONEncoder(default=lambda value: value.tolist())
_PLAIN_MACHINES = 256  # up to here a meter is a plain list; beyond, compressed bytes


class DamagedLog(InputError):
    """A log that cannot be decoded."""


def summarise(counts: np.ndarray) -> dict[str, int]:
    machine = int(counts.argmax())
    return {"max": int(counts[machine]), "machine": machine, "total": int(counts.sum(dtype=np.int64))}


class Reader:
    """Decodes the log of a job, whether or not the job finished."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)

    def entries(self) -> list[Entry]:
        """Return the parsed lines of `audit.jsonl`, without a last line that was cut short."""
        path = self.folder / LINES
        if not path.is_file():
            raise InputError(f"{self.folder} holds no {LINES}; give the folder of a run")
        entries = []
        lines = path.read_bytes().split(b"\n")
        for number, text in enumerate(lines, 1):
            try:
                entries.append(json.loads(text))
                entries[-1]["type"]
            except (ValueError, KeyError, TypeError):
                if number < len(lines):
                    raise DamagedLog(f"{path}, line {number}: not an entry of an audit log") from None
                del entries[number - 1 :]
        if not entries or entries[0]["type"] != "run" or not isinstance(entries[0].get("format"), int):
            raise DamagedLog(f"{path}, line 1: the log does not begin with a run")
        if entries[0]["format"] > FORMAT:
            raise InputError(f"{path} has format {entries[0]['format']}; this release reads up to {FORMAT}")
        return entries

    def metered(self) -> Iterator[tuple[Entry, dict[str, Any]]]:
        """Yield each entry that has meters, together with its record from `meters`."""
        return zip((entry for entry in self.entries() if entry["type"] in METERED), self.meters(), strict=False)

    def attachments(self) -> list[Entry]:
        """Return the sections that `Audit.attach` keeps beside the log."""
        path = self.folder / ATTACHMENTS
        try:
            return [json.loads(text) for text in path.read_bytes().splitlines()[1:]] if is_audit_file(path) else []
        except ValueError:
            raise DamagedLog(f"{path} cannot be read; delete it to get a report without its tables") from None

    def meters(self) -> Iterator[dict[str, Any]]:
        """Yield each metered event's `type` and `round`, and for each meter an array over the machines.

        A round may also have `traffic`, the flattened matrix of senders by receivers.
        """
        path = self.folder / RECORDS
        try:
            with path.open("rb") as file:
                records = msgpack.Unpacker(file, max_buffer_size=0)
                if next(records)["format"] > FORMAT:
                    raise ValueError("a later format")
                for record in records:
                    yield {
                        key: _decode(value) if key in (*METERS, "traffic") else value for key, value in record.items()
                    }
        except (OSError, ValueError, KeyError, TypeError, AttributeError, StopIteration, zstandard.ZstdError) as error:
            raise DamagedLog(f"{path}: the meters cannot be read ({error!r})") from error


def _decode(value: Any) -> np.ndarray:
    if isinstance(value, list):
        return np.array(value, np.int64)
    return np.frombuffer(zstandard.decompress(value["zstd"]), value["dtype"])


def line(entry: Mapping[str, object]) -> bytes:
    return _ENCODER.encode(entry).encode() + b"\n"


class Log:
    """Writes a job's log. Until `begin` or `continue_from` it writes nothing."""

    def __init__(self, folder: str | os.PathLike[str] | None, face: type[Reader] = Reader) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mpcsim-log-") if folder is None else folder)
        self.audit: Any = face(self.folder)
        if folder is None:
            weakref.finalize(self.audit, shutil.rmtree, self.folder, ignore_errors=True)
        self.files: dict[str, BinaryIO] = {}
        self.rounds = 0
        self.started = time.monotonic()
        self.compressor = zstandard.ZstdCompressor(level=1)

    @property
    def seconds(self) -> float:
        """The time since the job began. A resumed job goes on from the time of its checkpoint."""
        return time.monotonic() - self.started

    def _open(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        for name in FILES:
            require_replaceable(self.folder / name)
        if is_audit_file(self.folder / ATTACHMENTS):  # They belong to the log that is being replaced.
            (self.folder / ATTACHMENTS).unlink()
        self.files = {name: (self.folder / name).open("wb") for name in FILES}

    def begin(self, header: Mapping[str, object]) -> None:
        self._open()
        self._append(RECORDS, msgpack.packb({"type": "run", "format": FORMAT, "machines": header["machines"]}))
        self.write({"type": "run", "format": FORMAT, **header})

    def continue_from(self, folder: AnyPath, lengths: Mapping[str, int]) -> None:
        """Begin with a prefix of the log in another folder."""
        self._open()
        for name, length in lengths.items():
            with (folder / name).open("rb") as source, writing(self.folder / name):
                shutil.copyfileobj(source, self.files[name])
            self.files[name].truncate(length)
            self.files[name].seek(length)
        entries = self.audit.entries()
        self.rounds = sum(entry["type"] == "round" for entry in entries)
        self.started -= max((entry["at"] + entry["seconds"] for entry in entries if "at" in entry), default=0)

    def write(self, entry: Mapping[str, object]) -> None:
        self._append(LINES, line(entry))

    def meters(
        self,
        kind: str,
        round: int,
        label: str,
        broadcast: int,
        meters: Mapping[str, np.ndarray],
        seconds: float,
        details: Mapping[str, object],
        traffic: np.ndarray | None = None,
    ) -> None:
        self._record(kind, round, broadcast, meters if traffic is None else {**meters, "traffic": traffic})
        peaks = {meter: summarise(counts) for meter, counts in meters.items()}
        entry = {"type": kind, "round": round, "label": label, "seconds": float(f"{seconds:.6f}"), **peaks}
        self.write({**entry, "broadcast": broadcast, **details})
        self.rounds = round

    def violation(
        self,
        round: int,
        label: str,
        machine: int,
        meter: str,
        words: int,
        broadcast: int,
        meters: Mapping[str, np.ndarray],
    ) -> None:
        self._record("violation", round, broadcast, meters)
        entry = {"type": "violation", "round": round, "label": label, "machine": machine, "meter": meter}
        self.write({**entry, "words": words, "broadcast": broadcast})

    def end(self, status: str, error: str = "") -> None:
        entry = {"type": "end", "rounds": self.rounds, "status": status, "seconds": self.seconds}
        try:
            self.write({**entry, "error": error} if error else entry)
        except OSError:
            if status == "done":  # otherwise the first error is the one to tell
                raise
        finally:
            files = self.files
            self.files = {}
            for file in files.values():
                with suppress(OSError):
                    file.close()

    def _record(self, kind: str, round: int, broadcast: int, meters: Mapping[str, np.ndarray]) -> None:
        encoded = {meter: self._encode(counts) for meter, counts in meters.items()}
        self._append(RECORDS, msgpack.packb({"type": kind, "round": round, "broadcast": broadcast, **encoded}))

    def _encode(self, counts: np.ndarray) -> Any:
        if len(counts) <= _PLAIN_MACHINES:
            return counts.tolist()
        return {"dtype": counts.dtype.str, "zstd": self.compressor.compress(counts.tobytes())}

    def _append(self, name: str, data: bytes) -> None:
        if self.files:
            with writing(self.folder / name):
                self.files[name].write(data)
                self.files[name].flush()
