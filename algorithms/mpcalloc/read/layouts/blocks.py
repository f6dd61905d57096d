"""Find *blocks*: runs of adjacent columns whose cells are alike. This needs no knowledge of the language."""

from mpcalloc.read import headings
from mpcalloc.read.layouts.columns import Column

MOST_GRADES = 8  # words that the cells of a table use, such as "preferred" and "conflict"
_WIDEST = 10  # times the range of one column of numbers, that a like one may span


class Pool:
    """The cells of some columns, which a further one may resemble."""

    def __init__(self, columns: list[Column]) -> None:
        self.cells = set[str]()
        self.listed = set[str]()
        self.low = float("inf")
        self.high = float("-inf")
        self.is_numeric = True
        self.is_marks = True
        for column in columns:
            self.add(column)

    def add(self, column: Column) -> None:
        self.cells.update(column.said)
        self.listed.update(column.listed)
        self.is_marks &= column.is_marks or not column.said
        self.is_numeric &= column.is_numeric or not column.said
        self.low = min([self.low, *column.numbers[:1]])
        self.high = max([self.high, *column.numbers[-1:]])

    def admits(self, column: Column) -> bool:
        if not column.said or not self.cells:
            return bool(column.said) <= (column.is_marks or len(column.said) <= MOST_GRADES)
        shared = len(self.cells.intersection(column.said))
        if self.is_marks and column.is_marks:
            return True
        if not (self.is_numeric and column.is_numeric and column.numbers):
            if not shared and len(self.listed.intersection(column.listed)) > 1:
                return True
            return shared > 0 and 5 * shared >= min(len(column.said), len(self.cells))
        return self._admits_range(column, has_shared=shared > 0)

    def _admits_range(self, column: Column, has_shared: bool) -> bool:
        low = column.numbers[0]
        high = column.numbers[-1]
        narrow, wide = sorted((high - low, self.high - self.low))
        if min(len(column.said), len(self.cells)) < 3:  # too few to show a range
            return max(abs(high), abs(self.high)) <= _WIDEST * max(min(abs(high), abs(self.high)), 1) or has_shared
        return low <= self.high and self.low <= high and wide <= _WIDEST * max(narrow, 1)


def find_blocks(columns: list[Column]) -> list[list[Column]]:
    """Divide the columns into blocks. A block also takes in earlier columns that fit only its later ones."""
    runs: list[tuple[list[Column], Pool]] = []
    for column in columns:
        if not column.values and not column.name:
            continue
        if runs and runs[-1][1].admits(column) and not _is_ids(runs[-1][0][-1]):
            runs[-1][0].append(column)
            runs[-1][1].add(column)
        else:
            runs.append(([column], Pool([column])))
    blocks = []
    while runs:
        run, pool = runs.pop()
        while runs and len(run) > 1 and (fitting := _fitting_end(runs[-1][0], pool)):
            earlier, earlier_pool = runs.pop()
            run = fitting + run
            if len(fitting) < len(earlier):
                runs.append((earlier[: -len(fitting)], earlier_pool))
                break
        blocks.append(run)
    return blocks[::-1]


def _is_ids(column: Column) -> bool:
    return column.names_a_person or (column.is_named(headings.ID) and column.is_counter and len(column.cells) > 2)


def _fitting_end(run: list[Column], pool: Pool) -> list[Column]:
    """Return the end of a run that fits a pool: all of it, or all but a first column that may be the left ids."""
    fits = [pool.admits(column) and not _is_ids(column) for column in run]
    if all(fits):
        return run
    says_only_no = pool.is_marks and all(column.values and not column.said for column in run[1:])
    return run[1:] if fits == [False, True] or says_only_no else []
