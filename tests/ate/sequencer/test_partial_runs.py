"""Bin 1 means that the whole plan ran and the chip met it."""

import json
import re

import pandas as pd
import pytest

from ate.cli import main
from ate.sequencer.handler import Handler
from ate.sequencer.lot import Rules
from reports.records.bins import GOOD

PARTIAL = ("PASS", 9, 902)


class Sorter(Handler):
    """Loads the chip that is due, or `always` the same one."""

    def __init__(self, always=None):
        self.always, self.sorted = always, []

    def load(self, site, serial):
        return self.always or serial

    def sort(self, unit):
        self.sorted.append((unit.verdict, unit.bin, unit.soft_bin))

    def __call__(self, session):
        return {"handler": self}


@pytest.mark.parametrize(
    ("only", "planted", "status", "sorted_as"),
    [
        ([], {}, 0, ("PASS", 1, 100)),
        (["IDD"], {"VCU": 4.5}, 0, PARTIAL),
        (["IDD", "VCU", "TOC"], {}, 0, PARTIAL),
        (["IDD"], {"IDD": "9uA"}, 1, ("FAIL", 4, 401)),
    ],
)
def test_only_the_whole_plan_gives_bin_1(tiny, only, planted, status, sorted_as):
    sorter = Sorter()
    assert tiny(planted, only=only, prepare=sorter).status == status
    assert sorter.sorted == [sorted_as]


def test_a_chip_that_failed_at_one_temperature_is_not_sorted_as_good_at_the_next(tiny):
    sorter = Sorter()
    ran = tiny({"VCU": 4.38}, temps=[25, 85], prepare=sorter)
    assert [unit.bin for unit in ran.units] == [2, 1]
    assert sorter.sorted == [("FAIL", 2, 201)] * 2


def test_a_partial_pass_is_not_retested_and_does_not_stop_the_line(tiny, tmp_path):
    lot = {"only": ["IDD"], "rules": Rules(2, 1, 90), "out": tmp_path / "lot"}
    tiny(count=2, **lot)
    ran = tiny(count=21, resume=True, **lot)
    assert (ran.status, [(unit.attempt, unit.soft_bin) for unit in ran.units]) == (0, [(1, 902)] * 21)


def test_a_resume_does_not_sort_by_the_bin_1_of_an_older_release(tiny, tmp_path, monkeypatch):
    lot = {"only": ["IDD"], "out": tmp_path / "lot"}
    with monkeypatch.context() as older_release:
        older_release.setattr("reports.records.bins.PARTIAL_PASS", GOOD)
        assert tiny(**lot).units[0].bin == 1
    sorter = Sorter(always="0001")
    tiny(count=2, resume=True, prepare=sorter, **lot)
    assert sorter.sorted == [PARTIAL]


def test_every_output_says_that_it_is_partial(tiny_flags, tmp_path, capsys):
    out = tmp_path / "lot"
    assert main(["run", *tiny_flags, "--only", "IDD", "--count", "6", "--out", str(out)]) == 0
    said = capsys.readouterr().out
    assert said.count("PASS (partial run), bin 9") == 6 and "Do not ship" in said

    page = " ".join(re.sub("<[^>]*>", " ", (out / "report.html").read_text(encoding="utf-8")).split())
    for words in (
        "Partial run: do not ship",
        "6 of 6 chips passed part of the plan",
        "Final yield 100.0 % 6 of 6",
        "Never judged 0",
        "Bench errors, incomplete 0 0",
        "9 902 Partial test only 6",
        "IDD 6 chips",
    ):
        assert words in page

    for kind in ("json", "xlsx"):
        assert main(["export", str(out), "--format", kind, "-o", str(tmp_path / f"lot.{kind}")]) == 0
    sheets = pd.read_excel(tmp_path / "lot.xlsx", None)
    from_json = pd.DataFrame(json.loads((tmp_path / "lot.json").read_bytes())["units"])
    for table in (pd.read_csv(out / "units.csv"), sheets["units"], from_json):
        assert set(zip(table.verdict, table.bin, table.soft_bin, strict=True)) == {PARTIAL}
    assert "PARTIAL" in list(sheets["run"].field)


def test_a_comparison_does_not_take_a_partial_pass_for_a_recovery(tiny, capsys):
    whole, part = (str(tiny({"VCU": 4.5}, only=only).session.folder) for only in ([], ["IDD"]))
    assert main(["compare", whole, part]) == 0
    said = capsys.readouterr().out
    assert "from FAIL to PASS (partial run)" in said and "B is a partial run" in said
