"""Declare each option once, as a dataclass field. It is then a keyword of `allocate`, a flag, and a line of help."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Flag(NamedTuple):
    """How a field appears on the command line."""

    group: str  # the heading under which the help lists it
    kind: type
    metavar: str | None
    help: str
    in_balance: bool

    @property
    def names_a_file(self) -> bool:
        return self.metavar in ("FILE", "RUN")


@dataclass(frozen=True)
class FlagGroup:
    """Makes the fields that the help lists under one heading."""

    title: str
    in_balance: bool = False  # whether `balance` takes them too

    def __call__(self, kind: type, metavar: str, text: str, default: Any = None) -> Any:
        return field(default=default, metadata={"flag": Flag(self.title, kind, metavar, text, self.in_balance)})

    def switch(self, text: str, default: bool | None = False) -> Any:
        return field(default=default, metadata={"flag": Flag(self.title, bool, None, text, self.in_balance)})


def flags_of(*kinds: Any) -> dict[str, Flag]:
    """Return the flags of these dataclasses, by keyword."""
    return {own.name: own.metadata["flag"] for kind in kinds for own in fields(kind) if own.metadata}


def spelt(name: str) -> str:
    """Return the flag for a keyword."""
    return f"--{name.replace('_', '-')}"


def filled(kind: type[T], keywords: Mapping[str, Any]) -> T:
    """Build a dataclass from those keywords that it has a flag for. A value of None stands for the default."""
    return kind(**{name: keywords[name] for name in flags_of(kind) if keywords.get(name) is not None})


def refuse_unknown(unknown: Collection[str], *kinds: type) -> None:
    """Raise the `TypeError` for an unexpected keyword, with a hint where one helps."""
    if not unknown:
        return
    name = next(iter(unknown))
    similar = difflib.get_close_matches(name, flags_of(*kinds), 1)
    hint = f"; did you mean {similar[0]!r}?" if similar else ""
    if name in flags_of(ClusterFlags):
        hint = "; give it to mpcsim.Cluster"
    raise TypeError(f"unexpected keyword argument {name!r}{hint}")


_cluster = FlagGroup("Cluster", in_balance=True)


@dataclass(frozen=True)
class ClusterFlags:
    """The flags from which a command builds its `mpcsim.Cluster`."""

    machines: int | None = _cluster(
        int, "M", "The number of machines. The default is one for each CPU, or as many as the budget needs."
    )
    words: int | None = _cluster(int, "S", "Each machine's budget in words, for its inbox, its outbox and its memory.")
    alpha: float | None = _cluster(
        float, "A", "Set the budget to ceil(n ** A) words, where n is the number of vertices."
    )
    factor: float = _cluster(float, "C", "With --alpha, set the budget to ceil(C * n ** A) words.", 1)
    actors: int | None = _cluster(int, "K", "The number of Ray actors that carry the machines.")
    backend: str = _cluster(
        str,
        "NAME",
        "Where the machines run: ray, inline or auto. The default, auto, runs a small input inline.",
        "auto",
    )
    address: str | None = _cluster(str, "HOST:PORT", "Join this Ray cluster.")
    checkpoint: str | None = _cluster(
        str, "DIR", "Keep checkpoints in this folder, or at a URL such as s3://bucket/key."
    )
    checkpoint_every: int | None = _cluster(
        int, "R", "Take a checkpoint every R rounds. By default the interval depends on their cost."
    )
    resume: bool = _cluster.switch("Continue from the newest checkpoint.")
    traffic: bool = _cluster.switch("Log the words that each machine sends to each machine.")
