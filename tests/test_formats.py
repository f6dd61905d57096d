"""Files that a release wrote still open. Each folder of `formats` came from `examples`, on two machines."""

import re
import shutil
from pathlib import Path

import pytest

import mpcsim
from helpers import inline, invoke, write_shards
from mpcalloc import Plan
from mpcalloc.families import generate
from public_names import public_names, released_names

EXAMPLES = Path(__file__).parents[1] / "examples"
FORMATS = Path(__file__).parent / "formats"
EDGES, FLAGS = EXAMPLES / "edges.csv", ("--capacities", EXAMPLES / "capacities.csv")
BOOK = EXAMPLES / "projects.xlsx"
RULES = (
    *("--capacities-sheet", "projects", "--minimum-column", "minimum", "--groups", BOOK, "--group-capacities", BOOK),
    *("--previous", FORMATS / "2" / "ranked", "--forbid", EXAMPLES / "conflicts.csv"),
)


@pytest.fixture(params=[FORMATS / "1", FORMATS / "2"], ids=lambda folder: folder.name)
def released(request, tmp_path, monkeypatch):
    monkeypatch.setattr("mpcsim.runtime.recovery.digest", lambda: "later")
    return Path(shutil.copytree(request.param, tmp_path / "released"))


def test_a_run_folder_verifies_audits_and_draws(released):
    assert invoke("mpcalloc", "verify", EDGES, released / "run", *FLAGS).returncode == 0
    assert mpcsim.Audit(released / "run").faults() == []
    assert "Bottlenecks" in mpcsim.Audit(released / "run").report().read_text("utf-8")


def test_format_2_with_prices_or_a_balance_verifies_and_draws(tmp_path):
    for name, given in (("ranked", (EXAMPLES / "choices.csv", *FLAGS)), ("balanced", (EDGES,))):
        run = Path(shutil.copytree(Path(__file__).parent / "formats" / "2" / name, tmp_path / name))
        assert invoke("mpcalloc", "verify", given[0], run, *given[1:]).returncode == 0
        assert mpcsim.Audit(run).faults() == [] and "s01" in mpcsim.Audit(run).report().read_text("utf-8")


def test_a_checkpoint_with_rules_resumes_and_refuses_other_rules(tmp_path, monkeypatch):
    monkeypatch.setattr("mpcsim.runtime.recovery.digest", lambda: "later")
    shutil.copytree(FORMATS / "3" / "ruled-checkpoints", tmp_path / "kept")
    solve = "mpcalloc", "solve", BOOK, "--checkpoint", tmp_path / "kept", "--resume", "--backend", "inline"
    done = invoke(*solve, *RULES, "--out", tmp_path / "run")
    assert done.returncode == 0 and "a release with other steps" in done.stderr
    assert all(line in done.stdout for line in ("Assigned 20 of 21", "The total cost is 28.", "Kept 18 earlier pairs"))
    shutil.rmtree(tmp_path / "kept")
    shutil.copytree(FORMATS / "3" / "ruled-checkpoints", tmp_path / "kept")
    other = invoke(*solve, *RULES[:-2], "--out", tmp_path / "other")
    assert other.returncode == 2 and "another input" in other.stderr


def test_format_3_with_every_proof_verifies_and_can_be_explained():
    book, flags = BOOK, RULES
    assert invoke("mpcalloc", "verify", book, FORMATS / "3" / "ruled", *flags).returncode == 0
    assert "s02 got" in invoke("mpcalloc", "explain", book, FORMATS / "3" / "ruled", *flags, "--who", "s02").stdout
    assert mpcsim.Audit(FORMATS / "3" / "ruled").faults() == []


def test_a_run_of_format_4_still_verifies():
    assert invoke("mpcalloc", "verify", EXAMPLES / "choices.csv", FORMATS / "4" / "ranked", *FLAGS).returncode == 0
    assert mpcsim.Audit(FORMATS / "4" / "ranked").faults() == []


@pytest.mark.parametrize("name", ["budgets", "staged"])
def test_a_run_with_a_recorded_command_verifies_and_is_repeated(name, tmp_path):
    run = FORMATS / "4" / name
    assert invoke("mpcalloc", "verify", run).returncode == 0 and mpcsim.Audit(run).faults() == []
    assert invoke("mpcalloc", "solve", "--like", run, "--out", tmp_path).returncode == 0
    assert (tmp_path / "assignment.csv").read_text() == (run / "assignment.csv").read_text()


def test_a_plan_of_format_1_still_serves():
    server = Plan.load(FORMATS / "4" / "budgets").server()
    assert server.choose(["shoes", "boots"], [1, 9], [1, 9]) == "shoes"  # Boots have a budget of 5.


def test_a_checkpoint_of_the_released_auction_resumes(tmp_path):
    shutil.copytree(FORMATS / "2" / "ranked-checkpoints", tmp_path / "checkpoints")
    done = resume(tmp_path, EXAMPLES / "choices.csv", "--epsilon", 0.01)
    assert done.returncode == 0 and "The total cost is 29." in done.stdout
    assert "a release with other steps" in done.stderr


def resume(released, edges=EDGES, *flags):
    kept = "--checkpoint", released / "checkpoints", "--resume", "--machines", 2, "--backend", "inline"
    return invoke("mpcalloc", "solve", edges, *FLAGS, *kept, *flags, "--out", released / "resumed")


def test_an_allocation_goes_on_from_the_pairs_of_a_checkpoint(released):
    done = resume(released)
    assert done.returncode == 0 and re.search(r"going on from the (1[89]|2\d) pairs", done.stderr), done.stderr
    audit = mpcsim.Audit(released / "resumed")
    assert any(entry["type"] == "recovery" for entry in audit.entries()) and audit.faults() == []
    assert "Assigned 18 " in done.stdout and not audit.frame().label.str.startswith("proportional").any()
    assert invoke("mpcalloc", "verify", EDGES, released / "resumed", *FLAGS).returncode == 0


def test_a_checkpoint_is_refused_for_another_input_or_seed(released):
    (released / "other.csv").write_text(EDGES.read_text().replace("s01,robotics", "s01,theory"))
    assert "another input" in resume(released, released / "other.csv").stderr
    assert "seed = 0, not 1" in resume(released, EDGES, "--seed", 1).stderr


def test_another_job_of_another_release_repeats_from_its_input(tmp_path, monkeypatch):
    def run(**options):
        with inline(checkpoint=tmp_path, checkpoint_every=1, **options).job(99) as job:
            mpcsim.sort(table := job.load("t", x=[3, 1, 2]), "x")
            return table.collect()["x"].tolist(), [e["from_round"] for e in job.audit.entries() if "from_round" in e]

    run()
    monkeypatch.setattr("mpcsim.runtime.recovery.digest", lambda: "later")
    with pytest.warns(UserWarning, match="starts again from its input"):
        assert run(resume=True) == ([1, 2, 3], [0])


def test_shards_go_on_from_their_pairs_too(tmp_path, monkeypatch):
    edges, *flags = write_shards(tmp_path, generate("unit", 900), ["csv"] * 2, "id {}".format)
    solve = "mpcalloc", "solve", edges, *flags, "--backend", "inline", "--checkpoint", tmp_path / "kept", "--exact"
    first = invoke(*solve, "--out", tmp_path / "a", "--checkpoint-every", 20)
    monkeypatch.setattr("mpcsim.runtime.recovery.digest", lambda: "later")
    again = invoke(*solve, "--out", tmp_path / "b", "--resume")
    assert "going on from" in again.stderr and again.stdout.splitlines()[:2] == first.stdout.splitlines()[:2]


def test_a_later_format_is_refused_and_not_misread(released):
    for name in ("summary.json", "audit.jsonl"):
        path = released / "run" / name
        path.write_text(re.sub(r'"format": \d', '"format": 99', path.read_text()))
    for refused in (invoke("mpcalloc", "verify", EDGES, released / "run"), invoke("mpcsim", "audit", released / "run")):
        assert refused.returncode == 2 and "has format 99" in refused.stderr


def test_every_name_and_flag_of_every_release_is_still_there():
    assert sorted(released_names() - public_names()) == []
