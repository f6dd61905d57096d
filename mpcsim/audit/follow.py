"""Read the log of a job while it runs."""

import json
import platform
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from mpcsim.audit.log import LINES, DamagedLog, Entry
from mpcsim.errors import InputError

_PAUSE_SECONDS = 0.1
_START_SECONDS = 120  # that a job may take to begin its log
_QUIET_SECONDS = 2  # after which the job is checked to be alive


def follow(folder: Path) -> Iterator[Entry]:
    """Yield the entries as they are written, until the job ends, or is seen to have died on this host."""
    path = folder / LINES
    deadline = time.monotonic() + _START_SECONDS
    while not path.is_file():
        if time.monotonic() > deadline:
            raise InputError(f"{folder} holds no {LINES}, and none appeared within {_START_SECONDS} s")
        time.sleep(_PAUSE_SECONDS)
    with path.open("rb") as file:
        text = b""
        driver = None
        heard = time.monotonic()
        while True:
            text += file.readline()
            if not text.endswith(b"\n"):
                if time.monotonic() > heard + _QUIET_SECONDS and _has_died(driver):
                    return
                time.sleep(_PAUSE_SECONDS)
                continue
            try:
                entry = dict(json.loads(text))
                kind = entry["type"]
            except (ValueError, TypeError, KeyError):
                raise DamagedLog(f"{path}: a line is not an entry of an audit log") from None
            text = b""
            heard = time.monotonic()
            driver = entry.get("driver", driver)
            yield entry
            if kind == "end":
                return


def _has_died(driver: Entry | None) -> bool:
    """Return whether the driver's process is known to have ended.

    A driver on another host, or in the log of an earlier release, cannot be checked.
    """
    if driver is None or driver["host"] != platform.node():
        return False
    try:
        return bool(psutil.Process(driver["pid"]).status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
