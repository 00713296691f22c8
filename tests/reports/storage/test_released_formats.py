"""Stores as released versions wrote them, each beside what it held. Add a folder for a new format; never change one."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ate
from ate.cli import main

KEPT = sorted((Path(__file__).parents[1] / "formats").iterdir())


@pytest.fixture(params=KEPT, ids=lambda path: path.name)
def kept(request, tmp_path):
    (tmp_path / "run").mkdir()
    shutil.copy(request.param / "results.db", tmp_path / "run")
    return request.param


def export(folder, kind):
    path = folder / f"export.{kind}"
    assert main(["export", str(folder / "run"), "--format", kind, "-o", str(path)]) == 0
    return path


def within(new, old):
    """`new` without the keys that have been added since `old`."""
    if isinstance(old, dict):
        return {key: within(new[key], value) for key, value in old.items()}
    return [within(a, b) for a, b in zip(new, old, strict=True)] if isinstance(old, list) else new


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_every_field_comes_back(kept, tmp_path):
    old = json.loads((kept / "expected.json").read_bytes())
    assert within(json.loads(export(tmp_path, "json").read_bytes()), old) == old
    old = rows(kept / "results.csv")
    assert within(rows(export(tmp_path, "csv")), old) == old


def test_it_loads_and_reports_without_being_changed(kept, tmp_path):
    run = ate.load(tmp_path / "run")
    assert list(run.units.verdict) == [row["verdict"] for row in rows(kept / "units.csv")]
    for kind in ("html", "junit", "stdf", "xlsx"):
        assert export(tmp_path, kind).stat().st_size > 1000
    assert (tmp_path / "run/results.db").read_bytes() == (kept / "results.db").read_bytes()


def test_the_format_written_today_has_a_fixture(simulate):
    folder = simulate("HY2131-AF1A", only=["IDD"]).session.folder
    with closing(sqlite3.connect(folder / "results.db")) as db:
        (version,) = db.execute("PRAGMA user_version").fetchone()
    assert str(version) in {path.name.split("-")[0] for path in KEPT}
