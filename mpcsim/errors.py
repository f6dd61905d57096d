"""The errors that mpcsim raises. Each carries the exit status that a command gives for it."""


class Error(Exception):
    """Base of every error that has a message meant for the user."""

    status = 1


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
        self.words, self.budget, self.meter = words, budget, meter
        self.round, self.label, self.machine = round, label, machine


class BallTooLarge(BudgetExceeded):
    """Balls that cannot fit, found before they were sent. `radius` is the largest that does fit."""

    radius = 0


class StepError(Error):
    """A step raised an exception. The message holds its round, machine and own traceback."""

    def __init__(self, message: str, *, round: int = 0, machine: int | None = None) -> None:
        super().__init__(message)
        self.round, self.machine = round, machine


class ClusterError(Error):
    """The cluster could not be reached, or was lost."""

    status = 5
