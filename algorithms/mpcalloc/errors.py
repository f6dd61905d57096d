"""The error that is raised when the rules of an allocation cannot all hold."""

from collections.abc import Sequence

import mpcsim


class Infeasible(mpcsim.Error):
    """The rules cannot hold together. The message says which.

    Attributes
    ----------
    members
        The rows of `conflict.csv`: a side, which is "left", "right" or "group", and an id as text.
    """

    status = 6

    def __init__(self, message: str, members: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(message)
        self.members = list(members)
