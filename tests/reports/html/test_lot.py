import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from msgspec.structs import replace

from reports.analysis.dataset import DataSet
from reports.analysis.lot import LotAnalysis, parameters
from reports.analysis.summary import verdict_of
from reports.html.distributions import histogram
from reports.html.page import percent
from reports.records import Verdict


@pytest.fixture
def good(record, result):
    random = np.random.default_rng(1)

    def save(count, mean=4.35, name="g", **fields):
        for n in range(count):
            record(f"{name}{n}", [result(random.normal(mean, 1e-3))], **fields)

    return save


def lot_of(store):
    data = DataSet(store)
    return LotAnalysis(data, parameters(data))


def words(page):
    return " ".join(re.sub("<[^>]*>", " ", page.partition("<body>")[2]).split())


def verdicts(store, exported):
    """The run's verdict as each format gives it. JUnit's must agree with its own counts."""
    junit = ElementTree.fromstring(exported("junit"))
    stated = junit.find(".//property[@name='run_verdict']").get("value")
    assert (junit.get("failures") == junit.get("errors") == "0") == (stated == "PASS")
    title = re.search(r"<title>PART-A: (\w+)", exported("html"))[1]
    return {verdict_of(store), json.loads(exported("json"))["verdict"], stated, title}


def test_every_format_has_one_verdict(store, run, record, result, exported):
    record("1", [result(4.4, Verdict.FAIL)])
    assert verdicts(store, exported) == {"FAIL"}
    record("1", [result()])
    assert verdicts(store, exported) == {"PASS"}
    for change in ({"planned": 2}, {"per_chip": 2}):
        store.update(replace(run, **change))
        assert verdicts(store, exported) == {"NOT_RUN"}
    record("1", [result()], lot="L2", temp_c=85)
    assert verdicts(store, exported) == {"NOT_RUN"}


def test_a_superseded_attempt_is_kept_but_does_not_count(record, result, exported):
    fields = {"lot": "L2", "station": "=A", "conditions": {"VDD": 3.6}}
    record("1", [result(4.4, Verdict.FAIL)], **fields)
    record("1", [result()], **fields)
    (row,) = csv.DictReader(exported("csv").splitlines())
    assert [row[name] for name in (*fields, "attempt", "value")] == ["L2", "'=A", "VDD=3.6", "2", "4.35"]
    assert [unit["superseded"] for unit in json.loads(exported("json"))["units"]] == [True, False]
    assert re.search(r"1 superseded .* FAIL VCU cell 1 4\.4 V", words(exported("html")))


def test_the_report_accounts_for_every_chip(good, record, result, exported):
    good(6)
    for serial in ("bad", "mended"):
        record(serial, [result(4.4, Verdict.FAIL)], soft_bin=201, bin_name="<b>high")
    record("mended", [result()])
    record("loose", [result(None, Verdict.FAIL, parameter="CONTACT")], bin=8)
    record("cut", [result()], finish=False)
    text = words(exported("html"))
    for phrase in (
        "First-pass yield 75.0 % 6 of 8 chips Final yield 87.5 % 7 of 8 chips Never judged 2",
        "8 Contact failures 1 1 9 Bench errors, incomplete 0 0 0 Never finished 1 1",
        "2 201 &lt;b&gt;high VCU 1 10.0 %",
        "Failing now VCU 2 100.0 % 1 ",
        "Cpk too few",
        "Not screened",
    ):
        assert phrase in text
    assert re.search("Chips that did not pass all 3 .* bad .* loose .* cut ", text)


def test_a_failed_chip_takes_one_short_row(record, result, exported):
    sizes = []
    for batch in range(2):
        for n in range(200):
            record(f"{batch}-{n}", [result(4.4, Verdict.FAIL)])
        sizes.append(len(page := exported("html")))
    assert sizes[1] - sizes[0] < 200 * 400
    assert "1-199" in page


def test_outliers_are_sought_among_the_passing_chips_of_each_lot(store, good, record, result):
    good(30, 4.34)
    good(30, 4.36, lot="L2")
    record("odd", [result(4.36)])
    record("usual", [result(4.36)], lot="L2")
    record("failed", [result(4.36), result(9.0, Verdict.FAIL, parameter="IDD")])
    assert list(lot_of(store).outliers) == [("L1", "odd")]


def test_limits_that_differ_are_each_chips_own(store, record, result):
    for n in range(33):
        room = (0.3, 0.4, 0.5)[n % 3]
        one_sided = result(n + room, low=n, high=None)
        record(str(n), [one_sided, result(n + room, parameter="TOC", low=n, high=n + 1)])
    assert [parameter.cpk for parameter in lot_of(store).parameters] == pytest.approx([1.608] * 2, abs=1e-3)


def test_a_bad_site_shows_though_its_chips_are_retested_elsewhere(store, good, record, result, exported):
    good(40, name="a", site=1)
    good(40, name="b", site=2)
    (sites,) = lot_of(store).comparisons
    assert not sites.shifts[0].marked
    good(20, 4.353, name="c", site=3)
    for n in range(20):
        record(f"d{n}", [result(4.4, Verdict.FAIL)], site=3)
    good(20, name="d", site=1)
    (sites,) = lot_of(store).comparisons
    seen = [(site.chips, site.first_pass, site.final, site.low_yield) for site in sites.groups.values()]
    assert seen == [(40, 40, 40, False), (40, 40, 40, False), (40, 20, 40, True)]
    assert (sites.shifts[0].highest, sites.shifts[0].marked) == ("3", True)
    assert "3 40 ▼ 50.0 % 100.0 %" in words(exported("html"))


def test_stations_and_lots_are_compared_and_their_names_stay_text(good, exported):
    good(10, station='<i x="', lot='<i y="')
    good(10, station="B")
    page = exported("html")
    assert re.findall(r"(\w+) against \w+</h2>", page) == ["Station", "Lot"]
    assert "20 of 20 chips passed" in page
    assert "<i " not in page


def test_trends_follow_the_order_of_testing(store, good, record, result):
    good(10)
    for n in range(10):
        record(str(n), [result(4.4, Verdict.FAIL)])
    lot = lot_of(store)
    assert lot.yield_trend().series[0].y == [100, 0]
    assert [block[2] for block in lot.parameters[0].trend()] == pytest.approx([4.35, 4.4], abs=1e-3)


def test_a_wild_value_is_counted_off_the_histograms_scale(store, good, record, result):
    good(30)
    record("wild", [result(40.0, Verdict.FAIL)])
    (parameter,) = lot_of(store).parameters
    drawn = histogram(parameter.distribution, "VCU")
    assert ">1→<" in drawn
    assert ">4.36<" in drawn
    assert parameter.cpk < 0 < 5 < parameter.passing_cpk


def test_a_yield_is_never_rounded_to_all_or_none():
    assert [percent(n, 10_000).split()[0] for n in (0, 1, 9_999, 10_000)] == ["0.0", "0.01", "99.99", "100.0"]


def test_one_failure_does_not_mark_a_site_of_few_chips(store, good, record, result):
    good(100, site=1)
    good(1, name="b", site=2)
    record("bad", [result(4.4, Verdict.FAIL)], site=2)
    (sites,) = lot_of(store).comparisons
    assert not any(site.low_yield for site in sites.groups.values())


def test_a_bad_socket_is_named_and_mapped(store, run, good, record, result, exported):
    store.update(replace(run, sockets=16))
    for socket in (1, 2, 4):
        good(8, name=f"s{socket}-", socket=socket)
    for n in range(6):
        record(f"d{n}", [result(None, Verdict.FAIL)], socket=5, bin=8, bin_name="<i>Contact")
        record(f"e{n}", [result(None, Verdict.NOT_RUN)], socket=6)
    record("d0", [result()], socket=1)
    page = exported("html")
    text = words(page)
    assert "Check socket 5 . It failed 6 of 6 chips (100.0 %), against 0.0 % in the tray" in text
    assert "Check socket 6 . It gave no verdict on 6 of 6 chips" in text
    assert text.count("Check socket") == 2
    assert "1 100.0 % 0 of 8 failed 2 100.0 % 0 of 8 failed 3 no chip" in text
    assert "5 ▼ 0.0 % 6 of 6 failed 6 in bin 8 &lt;i&gt;Contact 6 – 0 of 0 failed ▲ 6 not judged" in text
    assert "d1 1 5 25 °C" in text  # among the chips that did not pass
    assert "1 superseded 1 5 25 °C" in text and "2 1 1 25 °C" in text  # among the retests
    assert "Chip d1 ✕ FAIL socket 5" in text


def test_a_warning_names_the_tray_where_there_are_several(store, run, good, record, result, exported):
    store.update(replace(run, sockets=2))
    good(12, name="a", socket=1, station="<i>")
    good(12, name="b", socket=1, station="B")
    for n in range(6):
        record(f"d{n}", [result(4.4, Verdict.FAIL)], socket=2, station="<i>")
    assert "Check socket 2 of site &lt;i&gt; / 1." in words(exported("html"))


def test_a_few_chips_show_their_sockets(store, run, record, result, exported):
    store.update(replace(run, sockets=16))
    record("A", [result(4.4, Verdict.FAIL)], socket=9)
    text = words(exported("html"))
    assert "Chip Socket At Parameter" in text and "A 9 25 °C VCU" in text


def test_a_report_without_a_tray_speaks_of_no_socket(good, record, result, exported):
    good(10)
    record("g0", [result(4.4, Verdict.FAIL)])
    assert "socket" not in words(exported("html")).lower()
