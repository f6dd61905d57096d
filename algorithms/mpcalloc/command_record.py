"""The command that made a run, which `command.json` records so that `verify`, `explain` and `--like` need no flags.

A path is recorded relative to the run folder, so a run that is moved together with its inputs still finds them. The
folder's own place is recorded too, for a run that is moved alone.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from mpcalloc.model.keywords import ClusterFlags, flags_of
from mpcalloc.model.options import Options
from mpcalloc.read.flags import Flags, Revised, path_and_sheet, revision_of
from mpcalloc.report.ownership import COMMAND
from mpcsim import InputError
from mpcsim.storage import AnyPath, files_under, path_of

COMMAND_FORMAT = 1
_KIND = "mpcalloc command"
_MOST_HASHED = 2**32  # bytes of a local input; a larger one is known by its size
_MOST_HASHED_IN_A_BUCKET = 2**26
_FLAGS = flags_of(Flags, Options, ClusterFlags)
_NOT_RECORDED = "resume", "checkpoint", "checkpoint_every", "address", "start"  # they do not change the problem
_OUTPUT = "xlsx", "table_format"
_ALTERNATIVES = (
    ("weight", "cost"),
    ("exact", "epsilon"),
    ("words", "alpha"),
    ("right", "choices", "adjacency", "matrix"),
)


@dataclass(frozen=True)
class Command:
    name: str  # "solve" or "balance"
    edges: str
    given: Mapping[str, Any]  # the flags, by keyword; each flag that names files has a list of paths
    digests: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by input, and by file within it

    @property
    def inputs(self) -> Iterator[tuple[str, str]]:
        """Each flag that names a file, with that file. The edges have no flag."""
        yield "", self.edges
        for name, value in self.given.items():
            if name in _FLAGS and _FLAGS[name].names_a_file and name not in _NOT_RECORDED:
                yield from ((name, path) for path in value)

    def with_digests(self) -> Self:
        return replace(self, digests={path: _digests(flag, path) for flag, path in self.inputs})

    def to_json(self, folder: AnyPath) -> str:
        def entry(path: str) -> dict[str, Any]:
            return {"path": _relative(path, folder), "revision": revision_of(path), "files": self.digests[path]}

        flags = {name: value for name, value in self.given.items() if name not in _NOT_RECORDED}
        flags |= {name: list(map(entry, flags[name])) for name, _ in self.inputs if name}
        stored = {"kind": _KIND, "format": COMMAND_FORMAT, "command": self.name, "folder": str(folder.resolve())}
        return json.dumps(stored | {"edges": entry(self.edges), "flags": flags}, indent=2) + "\n"

    @classmethod
    def of_run(cls, run: str) -> Self:
        folder = path_of(run)
        if not (folder / COMMAND).is_file():
            is_run = any((folder / name).is_file() for name in ("summary.json", "conflict.csv"))
            cause = "does not record its command" if is_run else "is not a run folder"
            raise InputError(f"{folder} {cause}; give EDGES, the run and the flags that `solve` had")
        try:
            stored = json.loads((folder / COMMAND).read_bytes())
            command = cls._from_json(stored, folder) if stored["format"] <= COMMAND_FORMAT else None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{folder / COMMAND} cannot be read ({error!r}); give EDGES and the flags") from None
        if command is None:
            raise InputError(f"{folder / COMMAND} has format {stored['format']}; this release reads {COMMAND_FORMAT}")
        return command

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any], folder: AnyPath) -> Self:
        digests = {}

        def path(flag: str, entry: Mapping[str, Any]) -> str:
            found = _located(flag, entry["path"], dict(entry["files"]), folder, stored["folder"])
            digests[found] = dict(entry["files"])
            return Revised.of(found, int(entry["revision"])) if entry["revision"] else found

        given = {}
        for name, value in stored["flags"].items():
            if name in _OUTPUT:
                given[name] = value
            elif _FLAGS[name].names_a_file:
                given[name] = [path(name, entry) for entry in value]
            elif isinstance(value, (int, float) if _FLAGS[name].kind is float else _FLAGS[name].kind):
                given[name] = value
            else:
                raise TypeError(f"{name} cannot be {value!r}")
        return cls(stored["command"], path("", stored["edges"]), given, digests)

    def changed_inputs(self) -> list[str]:
        """Name each input that is not as it was. Raises an `InputError` if one is missing."""
        changed = []
        for flag, path in self.inputs:
            if path not in self.digests:
                continue
            if not self.digests[path] and not path_of(path).is_dir():
                raise InputError(f"the run read {path}, which was no regular file; give EDGES and the flags again")
            if not path_and_sheet(path)[0].exists():
                raise InputError(f"the run's input {path} is missing")
            old = self.digests[path]
            new = _digests(flag, path)
            names = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
            changed += [f"the run's input {path_of(path) / name if name else path} has changed" for name in names[:3]]
        return changed

    def revised(self, edges: str | None, given: Mapping[str, Any]) -> Self:
        """Return the command with further flags. They replace the old ones, but files of rules are added."""
        old = dict(self.given)
        for names in _ALTERNATIVES:
            if any(name in given for name in names):
                old = {name: value for name, value in old.items() if name not in names}
        if "capacities" in given and "capacities_sheet" in old and "capacities_sheet" not in given:
            sheet = old.pop("capacities_sheet")
            old["capacities"] = [f"{path}#{sheet}" for path in old.get("capacities", [self.edges])]
        revision = 1 + max(revision_of(path) for _, path in self.inputs)
        new = dict(given)
        for name, value in given.items():
            if name in old and name in _FLAGS and _FLAGS[name].metavar == "FILE":
                kept = [
                    path for path in old[name] if path_of(path).resolve() not in (path_of(p).resolve() for p in value)
                ]
                new[name] = [*kept, *(Revised.of(path, revision) for path in value)]
            elif name in ("require", "forbid"):
                new[name] = [Revised.of(path, revision) for path in value]
        merged = replace(self, edges=edges or self.edges, given=old | new)
        still_used = {path for _, path in merged.inputs} - {
            edges,
            *(path for _, path in replace(self, edges="", given=given).inputs),
        }
        return replace(merged, digests={path: own for path, own in self.digests.items() if path in still_used})


def is_run_of_balance(run: str) -> bool:
    """Return whether a run records the command `balance`. A run that ended in a conflict has no summary to say so."""
    try:
        return bool(json.loads((path_of(run) / COMMAND).read_bytes())["command"] == "balance")
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _relative(path: str, folder: AnyPath) -> str:
    if path == "-" or not isinstance(path_of(path), Path):
        return str(path)
    absolute = Path(os.path.abspath(path_of(path)))  # noqa: PTH100  # `resolve` would follow a link that may move
    try:
        return (
            Path(os.path.relpath(absolute, folder.resolve())).as_posix() if isinstance(folder, Path) else str(absolute)
        )
    except ValueError:  # It is on another drive.
        return str(absolute)


def _located(flag: str, path: str, digests: dict[str, str], folder: AnyPath, first_folder: str) -> str:
    """Return where a recorded path leads: from the run's place, or else from where the run was written."""
    if path == "-" or not isinstance(path_of(path), Path) or Path(path).is_absolute():
        return path
    homes = [home for home in (folder.resolve(), path_of(first_folder)) if isinstance(home, Path)]
    places = list(dict.fromkeys(os.path.normpath(home / path) for home in homes))
    existing = [place for place in places if path_and_sheet(place)[0].exists()]
    unchanged = (place for place in existing if len(existing) > 1 and _digests(flag, place) == digests)
    return next(unchanged, [*existing, *places, path][0])


def _digests(flag: str, path: str) -> dict[str, str]:
    """Return the SHA-256 of an input, or of each file in it. Of an earlier run, only the pairs count."""
    place = path_and_sheet(path)[0]
    if path == "-" or not (place.is_dir() or place.is_file()):
        return {}
    files = {"": place}
    if place.is_dir():
        files = {"/".join(file.parts[len(place.parts) :]): file for file in files_under(place)}
        files = {name: file for name, file in files.items() if not any(part[0] in "._" for part in name.split("/"))}
        files = {name: file for name, file in files.items() if flag != "previous" or name.startswith("assignment")}
    sizes = {name: file.stat().st_size for name, file in files.items()}
    if sum(sizes.values()) > (_MOST_HASHED if isinstance(place, Path) else _MOST_HASHED_IN_A_BUCKET):
        return {name: f"{size} bytes" for name, size in sizes.items()}
    return {name: _sha256(file) for name, file in files.items()}


def _sha256(path: AnyPath) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**22):
            digest.update(block)
    return digest.hexdigest()
