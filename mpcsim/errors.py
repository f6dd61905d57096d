"""The errors that mpcsim raises. Each carries the exit status that a command gives for it.

A message is written once, with the commands' flags. `str(error)` names Python's keywords in their place.
"""

import re

_SWITCHES = "exact|fractional|matrix|adjacency|transpose|ignore-case|long-schedule|resume|overwrite|header|xlsx"
_WORDS = "inline|ray|auto|proportional|loose|compressed|paper|size|weight|worst|cells"
_QUOTED = r"""(?<!\w)'[^']*'|"[^"]*\""""
_FLAG = re.compile(
    rf"{_QUOTED}|(?<![^\s(])--(?:(?P<off>no-header)|(?P<switch>{_SWITCHES})(?![\w-])|(?P<name>[a-z]+(?:-[a-z]+)*)"
    rf"(?![\w/])(?: (?:(?P<word>{_WORDS}|\d+(?:,\d+)+)\b|(?P<value>{_QUOTED}|\d+(?:\.\d+)?\b|[A-Z]+\b)))?)"
)


def as_keywords(text: str) -> str:
    """Rewrite the flags in a message as Python keywords, such as `--words 99` as `words=99`.

    Quoted text is left alone.
    """

    def keyword(found: re.Match[str]) -> str:
        name = (found["switch"] or found["name"] or "").replace("-", "_")
        if found["off"] or found["switch"]:
            return "header=False" if found["off"] else f"{name}=True"
        if found["word"] or found["value"]:
            return f"{name}={found['value'] or repr(found['word'])}"
        return f"`{name}`" if name else found[0]

    return _FLAG.sub(keyword, text)


class Error(Exception):
    """Base of every error that has a message meant for the user."""

    status = 1

    def __str__(self) -> str:
        return as_keywords(super().__str__())


def with_flags(error: BaseException) -> str:
    """Return an error's message as a command prints it, with flags in place of keywords."""
    return Exception.__str__(error) if isinstance(error, Error) else str(error)


class InputError(Error, ValueError):
    """Bad input or usage."""

    status = 2


class BudgetExceeded(Error):
    """A machine's budget was, or would be, exceeded.

    `round`, `label` and `machine` are None when the breach was foreseen before any word moved.
    """

    status = 3

    def __init__(
        self,
        message: str,
        *,
        words: int = 0,
        budget: int = 0,
        meter: str = "stored",
        round: int | None = None,
        label: str | None = None,
        machine: int | None = None,
    ) -> None:
        super().__init__(message)
        self.words = words
        self.budget = budget
        self.meter = meter
        self.round = round
        self.label = label
        self.machine = machine


class BallTooLarge(BudgetExceeded):
    """Balls that cannot fit the machines. This is found before they are sent, so the job can go on.

    Attributes
    ----------
    radius
        The largest radius that fits.
    words
        A budget with which the radius that was asked for would fit, on as many machines.
    machines
        A number of machines on which it would fit with the same budget, or None if no number is known to suffice.
    """

    radius = 0
    machines: int | None = None


class StepError(Error):
    """A step raised an exception. The message holds its round, machine and own traceback."""

    def __init__(self, message: str, *, round: int = 0, machine: int | None = None) -> None:
        super().__init__(message)
        self.round = round
        self.machine = machine

    def __str__(self) -> str:
        return with_flags(self)  # the traceback is the user's own text


class ClusterError(Error):
    """The cluster could not be reached, or was lost."""

    status = 5


class CannotResume(InputError):
    """The checkpoint of another release was made with another input."""
