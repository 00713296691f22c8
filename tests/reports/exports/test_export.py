import csv
import json
import re
from xml.etree import ElementTree

import pytest
from msgspec.structs import replace

from reports.errors import StoreError
from reports.exports.export import FORMATS, write_outputs
from reports.records import Verdict


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_folder_follows_the_contract(store, record, result):
    record("=1+1", [result(-3.2e-6, unit="A", low=None, high=-1e-6, note='-2 "µA",\nsunk')], temp_c=-40)
    write_outputs(store)
    store.close()
    folder = store.path.parent
    assert {path.name for path in folder.iterdir()} == {
        "results.db",
        "report.html",
        "results.csv",
        "units.csv",
    }
    head, row = rows(folder / "results.csv")
    assert ",".join(head) == (
        "lot,serial,site,part,temp_c,parameter,cell,value,unit,low,high,uncertainty,verdict,note"
        ",unit_verdict,simulated,attempt,soft_bin,bin_name,station,operator,repeat,conditions"
    )
    assert (
        "|".join(row)
        == """L1|'=1+1|1|PART-A|-40|VCU|1|-3.2e-06|A||-1e-06||PASS|'-2 "µA",\nsunk|PASS|true|1|0||||1|"""
    )
    head, row = rows(folder / "units.csv")
    assert ",".join(head[:8]) == "lot,serial,site,part,temp_c,verdict,bin,bench_s"
    assert "|".join(row[:8]) == "L1|'=1+1|1|PART-A|-40|PASS|1|2.5"


def test_an_unfinished_chip_shows_in_its_result_rows(record, result, exported):
    record("1", [result()], finish=False)
    (row,) = csv.DictReader(exported("csv").splitlines())
    assert (row["verdict"], row["unit_verdict"]) == ("PASS", "NOT_RUN")


def test_one_blocked_output_does_not_stop_the_rest(store):
    (store.path.parent / "results.csv").mkdir()
    with pytest.raises(StoreError, match=r"results\.csv: cannot write"):
        write_outputs(store)
    assert (store.path.parent / "report.html").exists()


def test_a_failed_export_keeps_the_old_file(store, record, result, exported, tmp_path):
    record("1", [result()])
    before = exported("csv")
    store._db.execute("UPDATE results SET record = 'x'")
    with pytest.raises(StoreError, match="damaged"):
        exported("csv")
    assert (tmp_path / "out").read_text(encoding="utf-8") == before
    assert {path.name for path in tmp_path.iterdir()} == {"run", "out"}


def test_json_holds_the_records(record, result, exported):
    record("1", [result()])
    record("2", [result(4.4, Verdict.FAIL)])
    data = json.loads(exported("json"))
    assert (data["verdict"], data["run"]["simulated"]) == ("FAIL", True)
    assert [unit["results"][0]["value"] for unit in data["units"]] == [4.35, 4.4]


def test_junit_is_green_only_for_a_pass(record, result, exported):
    record("<a\x01>", [result(verdict=verdict) for verdict in Verdict])
    record("unfinished", [result()], finish=False)
    root = ElementTree.fromstring(exported("junit"))
    tags = [[case[0].tag for case in suite.iter("testcase")] for suite in root]
    assert tags == [["system-out", "failure", "system-out", "error", "error"], ["system-out", "error"]]
    assert root.attrib == {"tests": "7", "failures": "1", "errors": "3"}
    assert "(simulated)" in root[0].get("name")


@pytest.mark.parametrize("format", FORMATS)
def test_an_empty_run_is_no_pass(exported, format):
    text = re.sub("<style>.*</style>", "", exported(format), flags=re.S)
    assert "PASS" not in text
    assert format == "csv" or "NOT_RUN" in text


def test_the_report_leads_with_the_verdict_and_failures(store, run, record, result, exported):
    record("1", [result(4.370001, Verdict.FAIL, uncertainty=1e-3, source="Table 5", by_design=True)])
    record("1", [result()], temp_c=85)
    page = exported("html").partition("<body>")[2]
    order = [
        "0 of 1 chip passed",
        "Simulated bench",
        "are examples",
        "Failures",
        "4.370001 V",
        "‡",
        "Table 5",
    ]
    order += ["<figure>", "Maker,Model,SN7", "ab" * 32]
    places = [page.index(phrase) for phrase in order]
    assert places == sorted(places)
    assert not re.search('src=|href="[^#]', page)
    store.update(replace(run, simulated=False))
    assert "simulated" not in exported("html").lower()


def test_the_report_says_why_a_chip_is_incomplete(record, result, exported):
    record("1", [result()], finish=False)
    record(
        "2", [result(None, Verdict.NOT_RUN, note="no scope"), result(None, Verdict.ERROR, note="overload")]
    )
    top = exported("html").partition("All chips")[0]
    for words in ("0 of 2 chips passed", "did not complete", "no scope", "overload"):
        assert words in top


def test_text_stays_text_in_the_report(store, run, record, result, exported):
    text = '<i x="'
    store.update(replace(run, lot=text, part=text, notes=[text], settings={text: text}))
    odd = result(4.4, Verdict.FAIL, parameter=text, unit=text, note=text, conditions=text, description=text)
    odd.plot.x_label = odd.plot.y_unit = odd.plot.series[0].name = text
    record(text, [odd])
    record("2", [odd])
    page = exported("html")
    assert "<i " not in page
    assert "&lt;i x=" in page


def test_junit_gives_a_socket_only_where_there_is_one(record, result, exported):
    record("A", [result()])
    record("B", [result()], socket=12)
    found = ElementTree.fromstring(exported("junit")).findall(".//property[@name='socket']")
    assert [socket.get("value") for socket in found] == ["12"]
