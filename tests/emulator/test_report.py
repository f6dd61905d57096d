"""The report, drawn by headless Chromium with no network."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import mpcsim
from helpers import inline, invoke, job_on
from mpcalloc import allocate
from mpcsim.audit.log import Log

MARKUP = "</script><img src=x onerror=document.title='run'><b>bold</b>"
QUIET = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"


@pytest.fixture
def drawn(tmp_path):
    """The page as the browser has it once the plots are drawn, without its scripts."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")

    def draw(report, search=""):
        flags = [*QUIET.split(), "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        flags += [f"--user-data-dir={tmp_path / 'profile'}", "--virtual-time-budget=20000", "--dump-dom"]
        page = subprocess.run(
            [browser, *flags, report.as_uri() + search], capture_output=True, text=True, timeout=200
        ).stdout
        page = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
        assert f'data-drawn="{page.count("plot js-plotly-plot")}"' in page
        return page

    return draw


def test_an_allocations_report(drawn, tmp_path):
    allocate((list("abcd"), [MARKUP[:30], MARKUP[:30], "y", "z"]), exact=True, cluster=inline()).save(tmp_path / "run")
    page = drawn(tmp_path / "run" / "report.html")
    assert 'data-drawn="4"' in page and 'id="verdict" class="good"' in page
    for shown in (">S = 4,096</text>", ">upper bound</text>", ">plan</text>", "<image", "Bottlenecks", "peak RSS"):
        assert shown in page
    assert (
        page.index("Assigned 3 of 4")
        < page.index("Who got what")
        < page.index("2 places are wanted of 1")
        < page.index("Audit of")
    )
    assert html.escape(MARKUP[:30]) in page and "<img" not in page


def test_the_answer_can_be_searched_and_stays_small(drawn, tmp_path):
    allocate(([f"client {u}" for u in range(20_000)], range(20_000)), cluster=inline()).save(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 7 * 10**6
    found = re.findall(r'<tr><td class="text">(client \d+)', drawn(tmp_path / "report.html", "#CLIENT%20499"))
    assert found == ["client 499", *(f"client {u}" for u in range(4990, 5000))]


def test_a_violation_is_shown_in_its_place_and_labels_stay_text(drawn, tmp_path):
    with pytest.raises(mpcsim.BudgetExceeded), job_on(5, 64, log=tmp_path) as job:
        job.step(lambda machine: machine.send(0, 1), label="<b>bold<b>")
        job.record(MARKUP, **{MARKUP: 1.0, "nothing": float("nan")})
        job.note(MARKUP)
        job.tabulate(MARKUP, [MARKUP], [[MARKUP]])
        job.step(lambda machine: machine.send(3, np.zeros(20)), label="flood\x1b[2J")
    assert invoke("mpcsim", "report", tmp_path).returncode == 0
    page = drawn(tmp_path / "report.html")
    assert (
        'id="verdict" class="bad"' in page and ">violation</text>" in page and "machine 3, received 100 words" in page
    )
    assert ">&lt;b&gt;bold&lt;b&gt;</text>" in page and "<title>run</title>" not in page
    assert "<img" not in re.sub(r'="[^"]*"', "", page)
    assert "\x1b" not in invoke("mpcsim", "audit", tmp_path).stdout


@pytest.mark.long
def test_fifty_thousand_machines_and_five_thousand_rounds_keep_their_peak_in_ten_megabytes(drawn, tmp_path):
    log, rng = Log(tmp_path), np.random.default_rng(0)
    log.begin({"machines": 50_000, "actors": 2, "words": 200, "backend": "inline", "seed": 0, "settings": {}})
    for number in range(1, 5001):
        counts = rng.integers(0, 150, 100, np.uint8).repeat(500)
        counts[31_234] = 200 if number == 4321 else 0
        log.meters(
            "round",
            number,
            f"stage {number % 700}/x",
            0,
            dict.fromkeys(("sent", "received", "stored"), counts),
            0.1,
            {"rss_bytes": [1, 2]},
        )
    log.end("done")
    report = mpcsim.Audit(tmp_path).report()
    assert report.stat().st_size < 10**7 and 'class="good"' in drawn(report)
    peaks, heat = json.loads(re.search(r"const plots = (.*);\n", report.read_text())[1])[:2]
    assert max(next(trace["y"] for trace in peaks["data"] if trace["name"] == "memory")) == 200
    assert np.argwhere(np.array(heat["data"][0]["z"]) == 100).tolist() == [[31_234 // 313, 4320 // 13]]
