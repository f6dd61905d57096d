"""What the solvers tell the user while they run: the size and the bound so far, and remarks."""

from collections.abc import Callable

import mpcsim

Watch = Callable[[str, int, float, int | None], None]  # is given a round's label and number, the size and the bound


class Progress:
    """Writes to a job's log, and calls `watch` after every round."""

    def __init__(self, job: mpcsim.Job, watch: Watch | None = None) -> None:
        self._job = job
        self._size: float = 0
        self._bound: int | None = None
        self._notes: dict[str, str] = {}
        if watch:
            job.on_round = lambda number, label: watch(label, number, self._size, self._bound)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes.values())

    def report(self, size: float, bound: int, fractional: bool = False) -> None:
        self._size = size
        self._bound = bound
        name = "fractional weight" if fractional else "size"
        self._job.record("Size and upper bound", **{name: size, "upper bound": bound})

    def note(self, text: str, topic: str | None = None, /, **values: object) -> None:
        """Log a remark, and keep it for the summary. There it replaces any earlier remark on the same topic."""
        self._notes.pop(topic or text, None)
        self._notes[topic or text] = text
        self._job.note(text, **values)
