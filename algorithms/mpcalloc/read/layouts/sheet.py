"""The columns whose meaning is still to be decided, and what the flags and the capacities say of the others."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpcalloc.read.advice import Option
from mpcalloc.read.flags import Flags
from mpcalloc.read.layouts.columns import Column, positions
from mpcalloc.read.layouts.group_search import find_groups
from mpcalloc.read.layouts.groups import Group
from mpcalloc.read.tables import InputTable


@dataclass
class Sheet:
    table: InputTable
    flags: Flags
    left: list[Column]  # those that each flag names
    right: list[Column]
    choices: list[Column]
    ignored: list[Column]
    free: list[Column]  # those that none does

    @classmethod
    def of(cls, table: InputTable, flags: Flags) -> "Sheet":
        columns = [Column(table, place) for place in range(table.width)]
        named = (
            table.find_parts(flags.left, "--left"),
            table.find_parts(flags.right, "--right"),
            table.find_all(flags.choices, "--choices"),
            table.find_all(flags.ignore, "--ignore"),
        )
        if named[0] and (named[0] == named[1] or (len(named[0]) == 1 and named[0][0] in named[2])):
            raise table.source.error(f"column {table.title(named[0][0])} cannot be both left and right")
        taken = set(table.find_all(flags.value_columns, "the flag")).union(*named)
        left, right, choices, ignored = ([columns[place] for place in places] for places in named)
        return cls(table, flags, left, right, choices, ignored, [c for c in columns if c.place not in taken])

    @cached_property
    def named_rights(self) -> set[str]:
        """The ids of the capacities, in lower case."""
        return self.table.source.named_rights()

    @cached_property
    def groups(self) -> list[Group]:
        return find_groups(self.free, self.named_rights)

    def is_padded(self, group: Group) -> bool:
        """Return whether a group is a family of headings with other columns added."""
        has_family = any(group.contains(other) and other.is_family for other in self.groups)
        return has_family and (group.has_strays or not group.is_family)

    def beside(self, *used: list[Column]) -> list[Column]:
        """Return the free columns that are in none of these lists."""
        taken = set[Column]().union(*used)
        return [column for column in self.free if column not in taken]

    def without(self, columns: list[Column]) -> "Sheet":
        """Return the sheet as it would be if these columns were ignored too."""
        if not columns:
            return self
        flags = replace(self.flags, ignore=self.ignoring(columns)["ignore"])
        return replace(self, flags=flags, free=self.beside(columns), ignored=[*self.ignored, *columns])

    def ignoring(self, columns: list[Column]) -> Option:
        """Return the flag that ignores these columns as well."""
        ignored = sorted({*self.ignored, *columns}, key=lambda column: column.place)
        if not columns:
            return {}
        return {"ignore": ignored[0].flag_value if len(ignored) == 1 else positions(ignored)}
