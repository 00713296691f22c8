import csv
import subprocess
import sys

import pytest

from ate.cli import main


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_main_job_runs_from_any_folder(tmp_path):
    command = [sys.executable, "-m", "ate", "run", "hy2131-af1a", "--sim"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stdout
    (folder,) = (tmp_path / "runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "results.db",
        "report.html",
        "results.csv",
        "units.csv",
    }
    assert {row["verdict"] for row in rows(folder / "results.csv")} == {"PASS"}


def test_the_tests_that_a_screen_skips_do_not_bury_its_failure(tmp_path, capsys):
    assert main(["run", "HY2131-AF1A", "--sim", "--sim-set", "IDD=9uA", "--out", str(tmp_path)]) == 1
    skipped = [row for row in rows(tmp_path / "results.csv") if row["verdict"] == "NOT_RUN"]
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "NOT_RUN" in line]
    assert f"{len(skipped)} more tests" in line


def test_units_and_negative_temperatures_work_as_typed(tmp_path):
    out = tmp_path / "out"
    arguments = [
        "--only",
        "idd",
        "--sim-set",
        "idd=7.2 µA",
        "--temp",
        "-40",
        "--temp",
        "-5°C",
        "--out",
        str(out),
    ]
    assert main(["run", "HY2131-AF1A", "--sim", *arguments]) == 1
    assert [(row["temp_c"], round(float(row["value"]) * 1e6, 1)) for row in rows(out / "results.csv")] == [
        ("-5", 7.2),  # nearest to the room first
        ("-40", 7.2),
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("HY9999", "unknown part"),
        ("HY2151 --option VCU=5.3", "VCU"),
        ("HY2151 --option VCU=4.2 --option VCR=4.4", "VCR"),
        ("HY2131-AF1A --temp 90", "operating range"),
        ("HY2131-AF1A --only VCX", "did you mean"),
        ("HY2131-AF1A --sim-set VCU.4=4.3", "cells 1 to 3"),
        ("HY2131-AF1A --sim-set TOC=3V", "is in V"),
        ("HY2131-AF1A --sim-fault short:VDD", "a fault is"),
        ("HY2131-AF1A --count 0", "--count"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *arguments.split(), "--sim"]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_run_is_never_overwritten(tmp_path, capsys):
    command = ["run", "HY2151", "--sim", "--only", "IDD", "--out", str(tmp_path)]
    assert main(command) == 0
    assert "Example values" in capsys.readouterr().out
    before = (tmp_path / "results.db").read_bytes()
    assert main(command) == 2
    assert (tmp_path / "results.db").read_bytes() == before
