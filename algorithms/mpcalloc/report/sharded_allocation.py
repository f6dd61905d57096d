"""The `Allocation` of an input that only the actors have read. It answers from the tables of the run."""

import os
import tempfile
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

import mpcsim
from mpcalloc.model.options import OutputOptions
from mpcalloc.model.problem import Problem
from mpcalloc.model.solution import Prices, Solution
from mpcalloc.model.tables import HEADERS
from mpcalloc.model.vertices import SIDES
from mpcalloc.read import ids, run_tables
from mpcalloc.report.allocation import Allocation
from mpcalloc.report.bottlenecks import Bottleneck
from mpcalloc.report.run_folder import LocalRunFolder
from mpcalloc.report.shard_tables import ShardedSolution
from mpcalloc.report.table_files import TableWriter
from mpcalloc.serve.plan import Plan
from mpcsim.storage import path_of

if TYPE_CHECKING:
    import pandas


class ScratchRun(LocalRunFolder):
    """Parquet tables in a temporary folder of the driver, which lasts as long as this object."""

    is_shared = False

    def __init__(self) -> None:
        self._temporary = tempfile.TemporaryDirectory(prefix="mpcalloc-")
        super().__init__(Path(self._temporary.name), OutputOptions(False, False, "parquet"), ())
        self.staging.mkdir()


class ShardedAllocation(Allocation):
    """Only `explain`, `seats`, `to_sparse`, `labels`, and `plan` without uses, read all the edges into this process.

    With `keeps_integers`, ids that were integers in the input are returned as such. Otherwise they are text.
    """

    def __init__(
        self, solution: ShardedSolution, run: ScratchRun, read_problem: Callable[[], Problem], keeps_integers: bool
    ) -> None:
        self._sharded = solution
        self._run = run
        self._read_problem = read_problem
        self._id_types = solution.id_types if keeps_integers else {}
        self._summary = replace(solution.summary, table_format="parquet")
        self._pairs = self._table("assignment")
        names = self._pairs.column_names
        self.fraction = self._pairs["fraction"].to_numpy() if "fraction" in names else None
        self.units = self._pairs["units"].to_numpy().astype(np.int64) if "units" in names else None
        self._describe(solution.summary, solution.audit, solution.notes)

    def _has(self, name: str) -> bool:
        return run_tables.paths_of(self._run.staging, name, "parquet")[0].exists()

    def _table(self, name: str) -> pa.Table:
        return pa.concat_tables(run_tables.batches_of_run(self._run.staging, name, self._summary))

    def _ids(self, side: str, column: pa.ChunkedArray) -> np.ndarray:
        text = column.combine_chunks()
        is_integer = side in self._id_types and ids.are_integers(text, self._id_types[side])
        return np.array((text.cast(self._id_types[side]) if is_integer else text).to_numpy(zero_copy_only=False))

    def _column(self, name: str, side: str) -> np.ndarray:
        return self._ids(side, self._table(name)[side]) if self._has(name) else getattr(self, side)[:0]

    @cached_property
    def left(self) -> np.ndarray:
        return self._ids("left", self._pairs["left"])

    @cached_property
    def right(self) -> np.ndarray:
        return self._ids("right", self._pairs["right"])

    @cached_property
    def certificate(self) -> np.ndarray:
        return self._column("certificate", "right")

    @cached_property
    def unassigned(self) -> np.ndarray:
        return self._column("unassigned", "left")

    @cached_property
    def short(self) -> np.ndarray:
        return self._column("short", "left")

    @cached_property
    def closed(self) -> np.ndarray:
        return self.right[:0]  # With `closable`, the driver reads the input.

    @cached_property
    def prices(self) -> dict[Hashable, float] | None:
        if not self._has("prices"):
            return None
        table = self._table("prices")
        return dict(
            zip(self._ids("right", table["right"]).tolist(), map(float, table["price"].to_pylist()), strict=True)
        )

    @cached_property
    def bottlenecks(self) -> list[Bottleneck]:
        groups = self._table("bottlenecks").sort_by("group")
        members = self._table("bottleneck_members").sort_by("group")
        lists = []
        for side in SIDES:
            own = members["id"].filter(np.asarray(members["side"]) == side)
            lists.append(np.split(self._ids(side, own), np.cumsum(groups[side].to_numpy()))[:-1])
        figures = (groups[name].to_pylist() for name in ("capacity", "shortfall"))
        return [Bottleneck(*row) for row in zip(*lists, *figures, strict=True)]

    def to_frame(self) -> "pandas.DataFrame":
        frame = self._pairs.drop_columns(list(SIDES)).to_pandas()
        frame.insert(0, "right", self.right)
        frame.insert(0, "left", self.left)
        return frame if self.units is None else frame.assign(units=self.units)

    def changes(self) -> "pandas.DataFrame":
        import pandas

        if not self._has("changes"):
            raise mpcsim.InputError("`changes` needs an allocation that was made with `previous`")
        table = self._table("changes")
        ends = {side: self._ids(side, table[side]) for side in SIDES}
        return pandas.DataFrame(ends | {"change": np.asarray(table["change"], object)})

    def plan(self) -> Plan:
        return self._sharded.plan or super().plan()

    @cached_property
    def _solution(self) -> Solution:  # type: ignore[override]
        """The pairs and the prices, in the numbers of the whole problem."""
        problem = self._read_problem()

        def numbers(side: str, names: pa.ChunkedArray) -> np.ndarray:
            vertices = problem.lefts if side == "left" else problem.rights
            found = ids.positions(names.combine_chunks(), ids.text_of(vertices))
            if (found < 0).any():
                raise mpcsim.InputError("the input has changed since it was solved")
            return found

        left, right = (numbers(side, self._pairs[side]) for side in SIDES)
        cut = numbers("right", self._table("certificate")["right"])
        prices = None
        if self._has("prices"):
            table = self._table("prices")
            prices = Prices(numbers("right", table["right"]), table["price"].cast(pa.float64()).to_numpy())
        summary = self._sharded.summary
        return Solution(problem, left, right, cut, summary, self.audit, self.fraction, units=self.units, prices=prices)

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, xlsx: bool = False, format: str = "csv"
    ) -> None:
        from pyarrow.parquet import read_table

        from mpcalloc.report.bucket_run import run_folder_at
        from mpcalloc.report.output import write_run

        writer = TableWriter(format, self._sharded.id_types)
        with run_folder_at(path_of(folder), OutputOptions(overwrite, xlsx, format)) as run:
            run.adopt_log(self.audit.folder)
            for name in filter(self._has, HEADERS):
                rows = pa.concat_tables(map(read_table, run_tables.paths_of(self._run.staging, name, "parquet")))
                writer.write(run.staging, name, name, {key: _values(name, key, rows[key]) for key in rows.column_names})
            write_run(self._sharded, run)


def _values(table: str, name: str, column: pa.ChunkedArray) -> "pa.Array | np.ndarray":
    """Return a stored column as a `TableWriter` takes it: ids and other text as Arrow text, and numbers as NumPy's."""
    is_text = (name in SIDES and table != "bottlenecks") or column.type == pa.large_string()
    return column.combine_chunks().cast(pa.large_string()) if is_text else np.asarray(column.to_numpy())
