import csv
import json

import pytest

from ate.cli import main
from reports.records import Result, Run, Unit, Verdict
from reports.storage.store import Store


@pytest.fixture
def stored(tmp_path):
    def make(name, values, lot="L", part="P", parameter="=V"):
        run = Run(id=name, part=part, plan="screen", method="fast", simulated=True, started="", version="")
        with Store.create(tmp_path / name, run) as store:
            for serial, value in enumerate(values):
                verdict = Verdict.PASS if value <= 5 else Verdict.FAIL
                unit = Unit(lot=lot, serial=str(serial), temp_c=25.0, started="", verdict=verdict, bin=1)
                attempt = store.begin(unit)
                result = Result(
                    parameter=parameter, verdict=verdict, value=value, low=0, high=5, uncertainty=1
                )
                store.add(attempt, result)
                store.finish(attempt, unit)
        return str(tmp_path / name)

    return make


@pytest.fixture
def compare(capsys):
    def run(*arguments):
        assert main(["compare", *arguments, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_same_chips_are_paired(stored, compare):
    found = compare(stored("a", [1, 2, 3]), stored("b", [2, 4, 7, 9]))
    (shift,) = found["shifts"]
    assert found["paired"] and found["simulated"] and shift["n_b"] == 3
    numbers = [shift[name] for name in ("shift", "ci_low", "ci_high", "window_percent", "uncertainty")]
    assert numbers == pytest.approx([7 / 3, -1.4612497, 6.1279164, 140 / 3, 2**0.5])
    assert shift["exceeds_uncertainty"] and shift["verdict_changed"] == ["2"]
    assert found["changes"] == [{"lot": "L", "serial": "2", "a": "PASS", "b": "FAIL", "parameters": ["=V"]}]


@pytest.mark.parametrize(("other", "flags"), [({"lot": "M"}, []), ({"part": "Q"}, []), ({}, ["--unpaired"])])
def test_other_chips_are_compared_by_means(stored, compare, other, flags):
    a, b = stored("a", [1, 2, 3]), stored("b", [2, 4, 7, 9], **other)
    found = compare(a, b, *flags)
    assert not found["paired"] and not found["changes"]
    assert [found["shifts"][0][end] for end in ("ci_low", "ci_high")] == pytest.approx([-1.213493, 8.213493])
    assert any("parts differ" in note for note in found["notes"]) == ("part" in other)
    assert compare(a, b, "--paired")["paired"]


def test_csv_and_table_of_one_chip(stored, capsys):
    runs = stored("a", [2]), stored("b", [1.5])
    assert main(["compare", *runs, "--format", "csv"]) == 0
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    names = ("parameter", "shift", "ci_low", "exceeds_uncertainty", "simulated")
    assert [row[name] for name in names] == ["'=V", "-0.5", "", "false", "true"]
    assert main(["compare", *runs]) == 0
    assert "SIMULATED" in capsys.readouterr().out


def test_nothing_in_common_is_bad_input(stored, capsys):
    assert main(["compare", stored("a", [1]), stored("b", [1], parameter="W")]) == 2
    assert "no values of the same parameter" in capsys.readouterr().err
