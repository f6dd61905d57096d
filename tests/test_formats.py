"""Files that a release wrote still open. Each folder of `formats` came from `examples`, on two machines."""

import shutil
from pathlib import Path

import pytest

import mpcsim
from helpers import invoke

EXAMPLES = Path(__file__).parents[1] / "examples"
EDGES, FLAGS = EXAMPLES / "edges.csv", ("--capacities", EXAMPLES / "capacities.csv")


@pytest.fixture(params=sorted((Path(__file__).parent / "formats").iterdir()), ids=lambda folder: folder.name)
def released(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "released"))


def test_a_run_folder_verifies_audits_and_draws(released):
    assert invoke("mpcalloc", "verify", EDGES, released / "run", *FLAGS).returncode == 0
    assert mpcsim.Audit(released / "run").faults() == []
    assert "Bottlenecks" in mpcsim.Audit(released / "run").report().read_text("utf-8")


def test_a_checkpoint_resumes(released):
    resume = "--checkpoint", released / "checkpoints", "--resume", "--machines", 2, "--backend", "inline"
    done = invoke("mpcalloc", "solve", EDGES, *FLAGS, *resume, "--out", released / "resumed")
    assert done.returncode == 0, done.stderr
    assert any(entry["type"] == "recovery" for entry in mpcsim.Audit(released / "resumed").entries())
    assert (released / "resumed" / "assignment.csv").read_bytes() == (released / "run" / "assignment.csv").read_bytes()


def test_a_later_format_is_refused_and_not_misread(released):
    for name in ("summary.json", "audit.jsonl"):
        path = released / "run" / name
        path.write_text(path.read_text().replace('"format": 1', '"format": 99'))
    for refused in (invoke("mpcalloc", "verify", EDGES, released / "run"), invoke("mpcsim", "audit", released / "run")):
        assert refused.returncode == 2 and "has format 99" in refused.stderr
