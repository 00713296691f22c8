import json
import os
import subprocess
import sys

import pytest

from ate.cli import main
from reports.storage.store import Store

RUN = ["run", "HY2131-AF1A", "--sim", "--only", "IDD"]


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """A folder with a run, its trace and a replay of it."""
    folder = tmp_path_factory.mktemp("traced")
    assert main([*RUN, "--trace", str(folder / "bug.jsonl"), "--out", str(folder / "run")]) == 0
    assert main(["replay", str(folder / "bug.jsonl"), "--out", str(folder / "replay")]) == 0
    return folder


def test_a_replay_says_where_it_is_from(traced):
    with Store.open(traced / "run") as original, Store.open(traced / "replay") as replay:
        assert (replay.run.made_from, replay.run.trace) == ([original.run.id], "bug.jsonl")
        assert replay.run.simulated


def test_a_replay_is_no_second_appraiser_and_is_not_resumed(traced, capsys):
    assert main(["grr", str(traced / "run"), str(traced / "replay")]) == 2
    assert "one that was made from it" in capsys.readouterr().err
    assert main([*RUN, "--resume", "--out", str(traced / "replay")]) == 2
    assert "made from other runs" in capsys.readouterr().err


def test_a_replay_can_be_rejudged_once(traced, tmp_path):
    assert main(["rejudge", str(traced / "replay"), "--out", str(tmp_path / "once")]) == 0
    assert main(["rejudge", str(tmp_path / "once"), "--out", str(tmp_path / "twice")]) == 2


@pytest.mark.parametrize(
    ("header", "release"),
    [({"run": {"id": "x", "version": "9.9"}}, "ate-bench 9.9"), ({}, "an earlier release")],
)
def test_another_releases_trace_is_refused_in_one_line(tmp_path, capsys, header, release):
    trace = tmp_path / "bug.jsonl"
    start = {"trace": 1, "header": header | {"request": "in a form that this release cannot read"}}
    trace.write_text(json.dumps(start) + "\n", encoding="utf-8")
    assert main(["replay", str(trace), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"was recorded by {release}" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_run_does_not_depend_on_the_order_of_pythons_sets(tmp_path):
    """Otherwise a trace would not replay in another process."""
    values = []
    for hash_seed in ("3", "4"):
        command = [
            sys.executable,
            "-m",
            "ate",
            "run",
            "HY2540",
            "--sim",
            "--only",
            "TOC",
            "--out",
            tmp_path / hash_seed,
        ]
        subprocess.run(
            command, env=os.environ | {"PYTHONHASHSEED": hash_seed}, check=True, capture_output=True
        )
        with Store.open(tmp_path / hash_seed) as store:
            values.append([result.value for unit in store.units() for result in unit.results])
    assert values[0] == values[1]
