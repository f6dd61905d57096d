"""Read each file under `samples`, and compare the result with the `expected.toml` in its folder."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from reading import read

import mpcsim
from mpcalloc.model.keywords import flags_of
from mpcalloc.read.flags import Flags
from mpcsim.errors import with_flags

SAMPLES = Path(__file__).parent / "samples"


def samples(folder):
    """Parametrize a test with each file's content and what is expected of it."""
    expected = tomllib.loads((SAMPLES / folder / "expected.toml").read_text("utf-8"))
    assert {path.name for path in (SAMPLES / folder).iterdir()} == {*expected, "expected.toml"}
    cases = [pytest.param((SAMPLES / folder / name).read_bytes(), expected[name], id=name) for name in expected]
    return pytest.mark.parametrize(("content", "expected"), cases)


def edges_by_left(problem):
    """Return each left id's right ids: as a sorted list, or as a mapping to their scores."""
    ends = zip(problem.lefts.named(problem.left).tolist(), problem.rights.named(problem.right).tolist(), strict=True)
    edges = {}
    if problem.scores is None:
        for left, right in sorted(ends):
            edges.setdefault(left, []).append(right)
    else:
        for (left, right), score in zip(ends, abs(problem.weights()), strict=True):
            edges.setdefault(left, {})[right] = score
    return edges


def messages_of(folder, content, **flags):
    try:
        return read(folder, content, **flags).warnings
    except mpcsim.InputError as error:
        return [with_flags(error)]


def options_in(message):
    """Yield the keywords for each piece of advice in a message."""
    kinds = {f"--{name.replace('_', '-')}": flag.kind for name, flag in flags_of(Flags()).items()}
    for advice in re.sub(r" \(.*\)$", "", message.rpartition("; give ")[2]).split(", or "):
        arguments = shlex.split(advice)
        option = {}
        while arguments:
            flag = arguments.pop(0)
            name = flag.removeprefix("--").replace("-", "_")
            if flag == "--no-header":
                option["header"] = False
            else:
                option[name] = True if kinds[flag] is bool else kinds[flag](arguments.pop(0))
        yield option


@samples("clear")
def test_a_clear_file_is_read_without_a_warning(tmp_path, content, expected):
    problem = read(tmp_path, content, **expected.get("flags", {}))
    assert edges_by_left(problem) == expected["edges"]
    assert problem.warnings == ()
    if "capacities" in expected:
        assert problem.capacities.tolist() == expected["capacities"]


@samples("doubtful")
def test_a_doubtful_file_is_not_read_in_silence(tmp_path, content, expected):
    flags = expected.get("flags", {})
    messages = messages_of(tmp_path, content, **flags)
    assert messages
    if "says" in expected:
        assert expected["says"] in " ".join(messages)
    if "edges" in expected:
        assert edges_by_left(read(tmp_path, content, **flags)) == expected["edges"]


@samples("advised")
def test_all_advice_reads_the_file_and_some_reads_it_as_wanted(tmp_path, content, expected):
    if "edges" in expected:
        assert edges_by_left(read(tmp_path, content)) == expected["edges"]
    advice = [message for message in messages_of(tmp_path, content) if "; give --" in message]
    readings = [edges_by_left(read(tmp_path, content, **option)) for each in advice for option in options_in(each)]
    assert expected["advised_edges"] in readings
    assert all(readings)


@samples("settled")
def test_a_message_names_the_flag_that_settles_it(tmp_path, content, expected):
    flag = "--" + next(iter(expected["flags"])).replace("_", "-")
    assert flag in " ".join(messages_of(tmp_path, content))
    settled = read(tmp_path, content, **expected["flags"])
    assert edges_by_left(settled) == expected["edges"]
    assert settled.warnings == ()


@samples("refused")
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, expected):
    with pytest.raises(mpcsim.InputError, match="edges") as refusal:
        read(tmp_path, content)
    assert "\n" not in str(refusal.value)
    assert re.search(expected["error"], with_flags(refusal.value))
