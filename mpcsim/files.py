"""Write files so that a failure names the file, and nobody else's file is lost."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpcsim.errors import InputError
from mpcsim.storage import AnyPath

LOG = ("audit.jsonl", "audit.msgpack")
REPORT = "report.html"
ATTACHMENTS = "report.jsonl"  # what the report shows beside the log, such as results with their ids
TRACE = "trace.json"
AUDIT_FILES = (*LOG, REPORT, ATTACHMENTS)
_OPENINGS = {  # what every release has put near the start of each
    "audit.jsonl": b'{"type": "run", "format": ',
    "audit.msgpack": b"\xa4type\xa3run\xa6format",
    ATTACHMENTS: b'{"type": "attachments", "format": ',
    TRACE: b'{"otherData": {"source": "mpcsim"',
    REPORT: b"script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:\">\n<title>",
}
_OPENING_BYTES = 1024


@contextmanager
def writing(path: AnyPath) -> Iterator[None]:
    """Add this path to any `OSError` raised in the context, since the error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        error.strerror = error.strerror or str(error)  # PyArrow's errors have only a message.
        error.filename = os.fspath(path)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an unused path to write to. On success that file atomically replaces `path`."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(6)}")
    try:
        with writing(path):
            yield partial
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_audit_file(path: AnyPath) -> bool:
    """Return whether a job wrote this log or report, even if a log was cut short within its first line."""
    if path.name not in _OPENINGS or path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    expected = _OPENINGS[path.name]
    return expected in opening or (path.name in LOG and expected.startswith(opening))


def require_replaceable(path: AnyPath) -> None:
    """Refuse to write a log or a report over a file that is neither."""
    if (path.exists() or path.is_symlink()) and not is_audit_file(path):
        raise InputError(f"{path} is in the way, and no run wrote it; move it, or choose another folder")
