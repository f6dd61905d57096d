"""Large files of forbidden or earlier pairs, which the actors match with the edges of shards."""

import json

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_stages_and_budgets import check

import oracle
import staged_oracle
from helpers import invoke
from mpcalloc.read import run_tables
from mpcalloc.read.rules import RuleReader

INLINE = "--backend", "inline", "--machines", 3, "--actors", 2
FIGURES = "size", "total", "kept", "moved", "dropped"


@pytest.fixture(autouse=True, scope="module")
def every_file_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpcalloc.read.pair_files.LEAST_BYTES", 0)
        patch.setattr("mpcalloc.read.pieces.PIECE_ROWS", 50)
        patch.setattr("mpcalloc.read.buckets.PART_EDGES", 100)
        yield


def check_seed(seed, folder):
    rng = np.random.default_rng([seed, 5])
    case = staged_oracle.any_case(seed) if seed % 2 else staged_oracle.random_case(seed, features=())
    case.rules["forbid"] = [e for e in oracle.some(rng, case.edges, 0.15) if e not in case.rules.get("require", ())]
    if "supplies" not in case.rules and case.uses is None:
        case.rules["previous"] = oracle.some(rng, case.edges, 0.4)
    cluster = ("--words", 600) if seed % 8 == 0 else ("--machines", 1 + seed % 3)
    check(case, folder, "--backend", "inline", *cluster, "--actors", 1, from_shards=True)


@settings(max_examples=max(5, settings().max_examples // 5))
@given(st.integers(0, 10**6))
def test_they_agree_with_an_integer_program(tmp_path_factory, seed):
    check_seed(seed, tmp_path_factory.mktemp("case"))


@pytest.mark.long
@pytest.mark.parametrize("start", range(0, 300, 100))
def test_hundreds_of_instances_with_large_files_of_pairs(tmp_path_factory, start):
    for seed in range(start, start + 100):
        check_seed(seed, tmp_path_factory.mktemp("case"))


@pytest.fixture
def edges(tmp_path):
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame({"left": rng.integers(120, size=400), "right": rng.integers(20, size=400)}).astype(str)
    frame = frame.drop_duplicates(ignore_index=True)
    frame["cost"] = rng.permutation(10**6)[: len(frame)]  # so that the optimum is unique
    frame.to_csv(tmp_path / "whole.csv", index=False)
    (tmp_path / "shards").mkdir()
    frame[:200].to_parquet(tmp_path / "shards" / "a.parquet", index=False)
    frame[200:].to_csv(tmp_path / "shards" / "b.csv", index=False)
    return frame[["left", "right"]]


def solved(folder, edges, name, *flags):
    """Returns the figures and the tables of a run that is verified from one file and from shards."""
    flags = "--cost", "cost", "--capacity", 4, *flags
    done = invoke("mpcalloc", "solve", folder / edges, *flags, "--exact", *INLINE, "--out", folder / name)
    assert done.returncode == 0, done.stderr
    for each in ("whole.csv", "shards"):
        checked = invoke("mpcalloc", "verify", folder / each, folder / name, *flags)
        assert checked.returncode == 0, checked.stdout + checked.stderr
    summary = json.loads((folder / name / "summary.json").read_text())
    found = {figure: summary.get(figure) for figure in FIGURES}
    for table in ("assignment", "changes", "dropped") if "--previous" in flags else ("assignment",):
        rows = run_tables.whole(folder / name, table, ["cost"] if table == "assignment" else [])
        found[table] = sorted(tuple(row.values()) for row in rows.to_pylist())
    return found


def untidy(pairs):
    """Returns the pairs with repeats, other spellings, and rows that name no edge."""
    other_spellings = [(f"{left}.0", f" {right}") for left, right in pairs[::7].to_numpy()]
    no_edges = [("nobody", "3"), ("5", "a place with a long name that is gone"), ("é", "1"), ("", "2")]
    no_edges += [(str(left), "19") for left in range(10)]
    more = pandas.DataFrame([*other_spellings, *no_edges], columns=["left", "right"])
    return pandas.concat([pairs[3:], more, pairs[10:20]])


@pytest.mark.parametrize("flag", ["--previous", "--forbid"])
def test_untidy_rows_count_as_they_do_beside_one_file(tmp_path, edges, flag):
    untidy(edges[::3]).to_parquet(tmp_path / "pairs.parquet", row_group_size=30, index=False)
    edges[1::30].set_axis(["who", "where"], axis=1).to_csv(tmp_path / "more.csv", index=False)
    required = edges[::3][3:6] if flag == "--previous" else edges[2:3]
    required.drop_duplicates("left").to_csv(tmp_path / "required.csv", index=False)
    flags = flag, tmp_path / "pairs.parquet", flag, tmp_path / "more.csv", "--require", tmp_path / "required.csv"
    flags += ("--move-cost", 10**5) if flag == "--previous" else ()
    expected = solved(tmp_path, "whole.csv", "whole", *flags)
    assert solved(tmp_path, "shards", "parts", *flags) == expected
    warning = "matches nothing" if flag == "--forbid" else "no longer edges"
    assert warning in (tmp_path / "parts" / "summary.json").read_text()


def test_the_driver_reads_only_the_earlier_pairs_that_are_gone(tmp_path, edges, monkeypatch):
    first = solved(tmp_path, "shards", "first")
    gone = first["assignment"][0][:2]
    for path in (tmp_path / "whole.csv", *(tmp_path / "shards").iterdir()):
        frame = pandas.read_csv(path, dtype=str) if path.suffix == ".csv" else pandas.read_parquet(path)
        frame = frame[(frame.left != gone[0]) | (frame.right != gone[1])]
        getattr(frame, f"to_{path.suffix[1:]}")(path, index=False)
    flags = "--cost", "cost", "--capacity", 4, "--previous", tmp_path / "first"
    rows = []
    read = RuleReader.pairs

    def counted(*arguments):
        files = list(read(*arguments))
        rows.append(sum(file.table.rows for file in files))
        return files

    monkeypatch.setattr(RuleReader, "pairs", counted)
    assert invoke("mpcalloc", "solve", tmp_path / "shards", *flags, *INLINE, "--out", tmp_path / "run").returncode == 0
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0
    assert max(rows) == 1
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["dropped"] == 1
    assert summary["kept"] + summary["moved"] == first["size"] - 1


def test_a_column_that_switches_rows_off_is_obeyed(tmp_path, edges):
    edges.assign(conflict=np.where(edges.index % 3, "no", "yes")).to_csv(tmp_path / "marked.csv", index=False)
    edges[::3].to_csv(tmp_path / "plain.csv", index=False)
    marked = solved(tmp_path, "shards", "marked", "--forbid", tmp_path / "marked.csv")
    assert marked == solved(tmp_path, "shards", "plain", "--forbid", tmp_path / "plain.csv")
    assert marked["size"]


def test_a_forbidden_pair_is_refused_as_required_unless_a_later_file_requires_it(tmp_path, edges):
    edges[::3].to_csv(tmp_path / "forbid.csv", index=False)
    edges[:1].to_csv(tmp_path / "require.csv", index=False)
    solved(tmp_path, "shards", "first", "--forbid", tmp_path / "forbid.csv")
    rules = "--forbid", tmp_path / "forbid.csv", "--require", tmp_path / "require.csv"
    refused = invoke("mpcalloc", "solve", tmp_path / "shards", *rules, *INLINE, "--out", tmp_path / "run")
    assert refused.returncode == 2 and "both required and forbidden" in " ".join(refused.stderr.split())
    later = invoke("mpcalloc", "solve", "--like", tmp_path / "first", *rules[2:], "--out", tmp_path / "run")
    assert later.returncode == 0, later.stderr
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0
    chosen = run_tables.whole(tmp_path / "run", "assignment", ["cost"]).to_pandas()[["left", "right"]]
    assert chosen.merge(edges[::3]).equals(edges[:1])


def test_verify_notices_a_pair_that_a_large_file_forbids(tmp_path, edges):
    pandas.DataFrame({"left": ["0"], "right": ["nowhere"]}).to_csv(tmp_path / "forbid.csv", index=False)
    flags = "--cost", "cost", "--capacity", 4, "--forbid", tmp_path / "forbid.csv"
    chosen = solved(tmp_path, "shards", "run", *flags[4:])["assignment"][0]
    pandas.DataFrame([chosen[:2]], columns=["left", "right"]).to_csv(tmp_path / "forbid.csv", index=False)
    checked = invoke("mpcalloc", "verify", tmp_path / "shards", tmp_path / "run", *flags)
    assert checked.returncode == 1 and "is forbidden" in checked.stdout + checked.stderr


@pytest.mark.parametrize("table", ["changes", "short"])
def test_verify_notices_a_lost_or_altered_row(tmp_path, edges, table):
    untidy(edges[::3]).to_csv(tmp_path / "pairs.csv", index=False)
    flags = "--cost", "cost", "--capacity", 8, "--demand", 2, "--previous", tmp_path / "pairs.csv"
    assert invoke("mpcalloc", "solve", tmp_path / "shards", *flags, *INLINE, "--out", tmp_path / "run").returncode == 0
    for part in sorted((tmp_path / "run" / table).iterdir())[-2:]:
        whole = part.read_text()
        header, first, *others = whole.splitlines(keepends=True)
        ends = first.rsplit(",", 1 if table == "changes" else 2)[0]
        altered = f"{ends},{'removed' if 'added' in first else 'added'}\n" if table == "changes" else f"{ends},2,2\n"
        for rows in ([], [altered], [first, first]):
            part.write_text("".join([header, *rows, *others]))
            checked = invoke("mpcalloc", "verify", tmp_path / "run")
            assert checked.returncode == 1 and f"{table}.csv" in checked.stdout
        part.write_text(whole)
    assert invoke("mpcalloc", "verify", tmp_path / "run").returncode == 0


@pytest.mark.ray
def test_a_run_in_parts_is_the_earlier_allocation_on_ray(ray_running, tmp_path, edges):
    first = solved(tmp_path, "shards", "first")
    flags = "--cost", "cost", "--capacity", 4, "--previous", tmp_path / "first", "--backend", "ray", "--machines", 2
    done = invoke("mpcalloc", "solve", tmp_path / "shards", *flags, "--out", tmp_path / "run", "--json")
    assert json.loads(done.stdout)["kept"] == first["size"]
