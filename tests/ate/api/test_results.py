"""A `Results` speaks of one run alone."""

import shutil

import pytest

import ate


def run(out, **planted):
    return ate.run("HY2131-AF1A", sim=ate.Sim(planted=planted), only=["IDD"], out=out)


def test_a_file_of_another_name_gives_its_own_rows(tmp_path):
    good, bad = run(tmp_path / "good"), run(tmp_path / "bad", IDD="20uA")
    shutil.copy(bad.folder / "results.db", good.folder / "other.db")
    other = ate.load(good.folder / "other.db")
    assert (other.verdict, list(other.results.verdict), list(other.units.verdict)) == (
        "FAIL",
        ["FAIL"],
        ["FAIL"],
    )


def test_a_change_of_working_folder_does_not_change_the_run(tmp_path, monkeypatch):
    run(tmp_path / "one/run", IDD="20uA")
    run(tmp_path / "two/run")
    monkeypatch.chdir(tmp_path / "one")
    loaded = ate.load("run")
    monkeypatch.chdir(tmp_path / "two")
    assert list(loaded.results.verdict) == ["FAIL"]


def test_a_file_that_went_or_was_replaced_is_refused(tmp_path):
    first = run(tmp_path / "run")
    shutil.rmtree(first.folder)
    with pytest.raises(ate.InputError, match="no such file"):
        _ = first.results
    run(tmp_path / "run", IDD="20uA")
    with pytest.raises(ate.InputError, match="another run"):
        _ = first.units
