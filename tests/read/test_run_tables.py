"""Reading the tables of a run folder."""

import pytest

from mpcalloc.read import run_tables


@pytest.mark.parametrize("rows_before", [0, 700_000])
def test_a_row_longer_than_a_block_loses_and_repeats_no_other_row(tmp_path, rows_before):
    lefts = [*map(str, range(rows_before)), "x" * 10_000_000, "last"]
    (tmp_path / "assignment.csv").write_text("left,right\n" + "".join(f"{left},server\n" for left in lefts))
    assert run_tables.whole(tmp_path, "assignment")["left"].to_pylist() == lefts


def test_a_damaged_row_after_the_first_block_is_reported(tmp_path):
    (tmp_path / "assignment.csv").write_text("left,right\n" + "client,server\n" * 700_000 + "client\n")
    with pytest.raises(run_tables.Unreadable, match="Expected 2 columns"):
        run_tables.whole(tmp_path, "assignment")
