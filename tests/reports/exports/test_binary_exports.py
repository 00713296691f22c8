"""STDF, xlsx and Parquet, each read back by a library that shares no code with the writer."""

import json
import math
import sys
from collections import defaultdict

import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
import stdf_convert
from msgspec.structs import replace

from reports.errors import StoreError
from reports.exports import frames, workbook
from reports.exports.export import BINARY_FORMATS, export, write_outputs
from reports.records import Result, Verdict
from reports.storage.store import Store

PASS, FAIL, INFO, ERROR, NOT_RUN = Verdict


@pytest.fixture
def save(store, record):
    def save(serial, *results, **fields):
        record(serial, list(results), **{"lot": "L1", "started": store.run.started} | fields)

    return save


@pytest.fixture
def written(store, tmp_path):
    def write(format):
        export(store, format, path := tmp_path / f"out.{format}")
        return path

    return write


@pytest.fixture
def stdf(written):
    def read():
        tables = stdf_convert.tables(written("stdf"))
        records = defaultdict(list, {name: table.to_pylist() for name, table in tables.items()})
        order = sorted((row["sequence_number"], name) for name, rows in records.items() for row in rows)
        records["order"] = [name for _, name in order]
        return records

    return read


def column(rows, *names):
    """Some fields of each record, with flags as numbers."""
    plain = [tuple(r[n][0] if isinstance(r[n], bytes) else r[n] for n in names) for r in rows]
    return plain if len(names) > 1 else [value for (value,) in plain]


def test_stdf_order_and_header(store, run, save, result, stdf):
    store.update(replace(run, station="north", operator="Kim", sites=2, planned=3))
    check = Result(parameter="wakes", verdict=PASS)
    save("0001", result(), check)
    save("0002", result(), replace(check, verdict=FAIL, note="stays asleep"), site=2)
    read = stdf()
    parts = "PIR PTR FTR PRR PIR PTR FTR DTR PRR"
    assert " ".join(read["order"]) == f"FAR MIR SDR DTR {parts} TSR TSR HBR HBR SBR SBR PCR MRR"
    header = column(read["MIR"], "LOT_ID", "PART_TYP", "NODE_NAM", "OPER_NAM", "TST_TEMP", "START_T")
    assert header == [("L1", "PART-A", "north", "Kim", "25", 1767605400)]
    assert read["SDR"][0]["SITE_NUM"] == [1, 2]
    assert all(column(read[name], "SITE_NUM") == [1, 2] for name in ("PIR", "PTR", "FTR", "PRR"))
    assert column(read["FTR"], "TEST_TXT", "TEST_FLG") == [("wakes", 0), ("wakes", 0x80)]
    assert column(read["PRR"], "PART_ID", "NUM_TEST", "TEST_T") == [("0001", 2, 2500), ("0002", 2, 2500)]
    assert column(read["DTR"], "TEXT_DAT") == ["These options are examples.", "wakes: stays asleep"]
    assert "1 of 3" in read["MRR"][0]["EXC_DESC"]


def test_stdf_flags_and_limits(save, result, stdf):
    save("skipped", Result(parameter="VCU", cell=1, verdict=NOT_RUN))  # its record sets the defaults
    save("edge", result(4.37))
    save("high", result(4.4, FAIL))
    save("low", result(4.3, FAIL))
    save("dead", result(None, FAIL))
    save("fault", result(9.9e37, ERROR, note="overload"))
    read = stdf()
    flags = [(0x52, 0xC0), (0, 0xC0), (0x80, 0xC8), (0x80, 0xD0), (0x82, 0xC0), (0x43, 0xC0)]
    assert column(read["PTR"], "TEST_FLG", "PARM_FLG") == flags
    values = [math.nan, 4.37, 4.4, 4.3, math.nan, math.nan]
    assert column(read["PTR"], "RESULT") == pytest.approx(values, nan_ok=True)
    ((_, *test),) = set(
        column(read["PTR"], "TEST_NUM", "TEST_TXT", "UNITS", "OPT_FLAG", "LO_LIMIT", "HI_LIMIT")
    )
    assert test == ["VCU cell 1", "V", 0x0E, pytest.approx(4.33), pytest.approx(4.37)]
    assert read["PTR"][-1]["ALARM_ID"] == "overload"
    assert column(read["PRR"], "PART_FLG") == [0x0C, 0, 0x08, 0x08, 0x08, 0x0C]
    summary = column(read["TSR"], "EXEC_CNT", "FAIL_CNT", "ALRM_CNT", "TEST_MIN", "TEST_MAX", "TST_SUMS")
    assert summary == [pytest.approx((5, 3, 1, 4.3, 4.4, 13.07))]


def test_stdf_open_limits_and_scales(save, result, stdf):
    current = result(3e-6, parameter="IDD", unit="A", low=None, high=6e-6)
    resistance = result(2e3, parameter="R", unit="Ω", low=0.0, high=None)
    save("1", current, resistance, result(1e300, INFO, parameter="X", unit="", low=None, high=None))
    rows = stdf()["PTR"]
    expected = [(0, 0x4E, 6, "A"), (0, 0x8E, -3, "ohm"), (0x40, 0xCE, 0, "")]
    assert column(rows, "TEST_FLG", "OPT_FLAG", "RES_SCAL", "UNITS") == expected
    assert column(rows, "RESULT") == pytest.approx([3e-6, 2e3, math.inf])


def test_stdf_keeps_retests_and_counts_each_chip_once(save, result, stdf):
    save("A", result(4.4, FAIL), soft_bin=201)
    save("B", result(), bin_name="good")
    save("A", result(), bin_name="good")
    save("C", result(4.4, FAIL), soft_bin=201, bin_name="VCU")
    save("D", result(), finish=False)
    read = stdf()
    parts = [("A", 8, 2, 201), ("B", 0, 1, 1), ("A", 1, 1, 1), ("C", 8, 2, 201), ("D", 12, 0, 0)]
    assert column(read["PRR"], "PART_ID", "PART_FLG", "HARD_BIN", "SOFT_BIN") == parts
    bins = [(0, 1, "F", ""), (1, 2, "P", "good"), (2, 1, "F", "VCU")]
    assert column(read["HBR"], "HBIN_NUM", "HBIN_CNT", "HBIN_PF", "HBIN_NAM") == bins
    assert column(read["SBR"], "SBIN_NUM", "SBIN_CNT") == [(0, 1), (1, 2), (201, 1)]
    counts = column(read["PCR"], "HEAD_NUM", "PART_CNT", "RTST_CNT", "ABRT_CNT", "GOOD_CNT")
    assert counts == [(255, 4, 1, 1, 2)]


def test_stdf_takes_no_other_temperature_lot_or_repeat_for_a_retest(save, result, stdf):
    save("1", result())
    (alone,) = column(stdf()["PTR"], "TEST_NUM")
    save("1", result(high=4.4), temp_c=-40.0)
    save("1", result(), lot="L2")
    save("1", result(), repeat=2)
    save("1", result(), conditions={"vdd": 3.5})
    read = stdf()
    names = ["L1/1@25C", "L1/1@-40C", "L2/1@25C", "L1/1@25C#2", "L1/1@25C,vdd=3.5"]
    assert column(read["PRR"], "PART_ID", "PART_FLG") == [(name, 0) for name in names]
    assert [number == alone for number in column(read["PTR"], "TEST_NUM")] == [True, False, True, True, False]
    assert column(read["PTR"], "TEST_TXT", "HI_LIMIT")[1] == ("VCU cell 1 @-40C", pytest.approx(4.4))


def test_stdf_keeps_odd_serials_apart(save, result, stdf):
    for serial in ["批1", "次1", r"\u62791", "x" * 300 + "a", "x" * 300 + "b", "=1+1"]:
        save(serial, result(None, ERROR, note="é" * 1000))
    names = column(stdf()["PRR"], "PART_ID")
    assert len(set(names)) == 6
    assert all(name.isascii() and len(name) <= 255 for name in names)
    assert (names[0], names[-1]) == (r"\u62791", "=1+1")


def test_stdf_refuses_what_does_not_fit(save, result, written, tmp_path):
    save("1", result(), site=300)
    with pytest.raises(StoreError, match="does not fit STDF"):
        written("stdf")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("simulated", [True, False])
def test_each_format_says_whether_it_is_simulated(store, run, save, result, stdf, written, simulated):
    store.update(replace(run, simulated=simulated))
    save("1", result())
    read = stdf()
    texts = [read["MIR"][0]["USER_TXT"], read["MIR"][0]["TSTR_TYP"], read["PRR"][0]["PART_TXT"]]
    texts.append(openpyxl.load_workbook(written("xlsx"))["run"]["A2"].value)
    assert {"SIMULATED" in text for text in texts} == {simulated}
    assert pd.read_parquet(written("parquet")).simulated.tolist() == [simulated]


def test_an_empty_run(stdf, written):
    assert column(stdf()["PCR"], "PART_CNT", "GOOD_CNT") == [(0, 0)]
    sheets = pd.read_excel(written("xlsx"), sheet_name=None)
    assert list(sheets) == ["run", "units", "results", "superseded"]
    assert sheets["run"].set_index("field").content["verdict"] == "NOT_RUN"
    assert pd.read_parquet(written("parquet")).value.dtype == "float64"


def test_xlsx_text_stays_text(save, result, written):
    serials = ["0007", "=1+1", "#N/A", "<b>", "1e5", "批"]
    for serial in serials:
        save(serial, result(-0.15, note="bell\a _x0041_"))
    head, *rows = openpyxl.load_workbook(written("xlsx"))["results"].rows
    cells = [dict(zip((cell.value for cell in head), row, strict=True)) for row in rows]
    assert [(row["serial"].value, row["serial"].data_type) for row in cells] == [(s, "s") for s in serials]
    assert (cells[0]["value"].value, cells[0]["started"].value.hour) == (-0.15, 9)
    assert openpyxl.utils.escape.unescape(cells[0]["note"].value) == "bell\a _x0041_"


def test_xlsx_continues_a_full_sheet_and_keeps_retests_apart(save, result, written, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4)
    save("A", finish=False)
    save("A", result(4.4, FAIL))
    save("A", *(result(cell=cell) for cell in range(6)))
    sheets = pd.read_excel(written("xlsx"), sheet_name=None)
    assert [sheets[name].cell.tolist() for name in sheets if "results" in name] == [[0, 1, 2], [3, 4, 5]]
    assert sheets["superseded"].unit_verdict.tolist() == ["NOT_RUN", "FAIL"]
    assert sheets["units"][["verdict", "attempt"]].to_numpy().tolist() == [["PASS", 3]]


def test_frames_and_parquet(store, save, result, written, monkeypatch):
    monkeypatch.setattr(frames, "_ROW_GROUP", 1)
    save("007", result(4.4, FAIL))
    save("007", result(None, cell=None))
    save("=1+1", result(), conditions={"vdd": 3.5, "cell": 2.0})
    results = frames.results_frame(store)
    assert results.serial.tolist() == ["007", "=1+1"]
    assert results[["vdd", "condition_cell", "cell", "value"]].iloc[1].tolist() == [3.5, 2.0, 1, 4.35]
    assert results[["vdd", "cell", "value"]].iloc[0].isna().all()
    assert [str(results[name].dtype) for name in ("cell", "value", "site")] == ["Int64", "float64", "int64"]
    assert results.started[0] == pd.Timestamp("2026-01-05T09:30Z")
    assert frames.units_frame(store).attempt.tolist() == [2, 1]
    assert frames.units_frame(store, superseded=True).superseded.tolist() == [True, False, False]
    path = written("parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(path), results)
    assert json.loads(pyarrow.parquet.read_schema(path).metadata[b"ate.run"])["part"] == "PART-A"


@pytest.mark.parametrize("stored_bins", [(9, 902), (1, 100)], ids=["today", "release 0.1.0"])
def test_stdf_has_no_good_part_in_a_partial_run(store, run, save, result, stdf, stored_bins):
    store.update(replace(run, simulated=False, settings={"only": ["VCU"]}))
    save("0001", result(), bin=stored_bins[0], soft_bin=stored_bins[1])
    read = stdf()
    assert column(read["PRR"], "PART_FLG", "HARD_BIN", "SOFT_BIN") == [(0x18, 9, 902)]
    assert (column(read["HBR"], "HBIN_PF"), column(read["SBR"], "SBIN_PF")) == (["F"], ["F"])
    assert column(read["PCR"], "PART_CNT", "GOOD_CNT", "ABRT_CNT") == [(1, 0, 0)]
    assert column(read["MIR"], "MODE_COD") == ["E"]


def test_a_missing_extra_is_named(written, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(StoreError, match=r"ate-bench\[parquet\]"):
        written("parquet")


@pytest.mark.parametrize("format", BINARY_FORMATS)
def test_a_simulated_lot_exports(tiny, tmp_path, format):
    ran = tiny({"VCU": 4.6}, count=2)
    with Store.open(ran.session.folder) as store:
        export(store, format, path := tmp_path / f"lot.{format}")
    if format == "stdf":
        tables = stdf_convert.tables(path)
        rows = [row for name in ("PTR", "FTR") if name in tables for row in tables[name].to_pylist()]
        failed = [bool(flags & 0x80) for flags in column(rows, "TEST_FLG")]
    else:
        table = pd.read_parquet(path) if format == "parquet" else pd.read_excel(path, "results")
        failed = (table.verdict == "FAIL").tolist()
    assert (len(failed), sum(failed)) == (len(ran.results), 2)


def test_stdf_makes_a_tray_a_head_and_its_sockets_sites(store, run, save, result, stdf):
    store.update(replace(run, sites=3, sockets=4))
    check = Result(parameter="wakes", verdict=PASS)
    save("A", result(4.4, FAIL), check, site=1, socket=3)
    save("B", result(), check, site=2, socket=3)
    save("A", result(), check, site=1, socket=4)
    save("C", result(), check, site=3)
    read = stdf()
    assert read["order"][:5] == ["FAR", "MIR", "SDR", "SDR", "SDR"]
    groups = column(read["SDR"], "HEAD_NUM", "SITE_GRP", "SITE_NUM")
    assert groups == [(1, 1, [1, 2, 3, 4]), (2, 2, [1, 2, 3, 4]), (3, 3, [0, 1, 2, 3, 4])]
    for name in ("PIR", "PTR", "FTR", "PRR"):
        assert column(read[name], "HEAD_NUM", "SITE_NUM") == [(1, 3), (2, 3), (1, 4), (3, 0)]
    assert column(read["PRR"], "PART_FLG") == [8, 0, 1, 0]
    assert {head for name in ("TSR", "HBR", "SBR", "PCR") for head in column(read[name], "HEAD_NUM")} == {255}
    assert column(read["PCR"], "PART_CNT", "RTST_CNT", "GOOD_CNT") == [(3, 1, 3)]
    assert read["MRR"][0]["FINISH_T"] - read["MIR"][0]["START_T"] == 5  # site 1's two shares of 2.5 s


def test_a_tray_adds_a_last_column_to_every_table(store, run, save, result, written):
    def tables():
        sheets = pd.read_excel(written("xlsx"), sheet_name=["units", "results"])
        write_outputs(store)
        return [
            *(pd.read_csv(store.path.parent / name) for name in ("results.csv", "units.csv")),
            *sheets.values(),
            pd.read_parquet(written("parquet")),
            frames.results_frame(store),
            frames.units_frame(store),
        ]

    save("A", result())
    without_tray = tables()
    store.update(replace(run, sockets=16))
    save("B", result(), socket=12)
    for old, new in zip(without_tray, tables(), strict=True):
        assert list(new.columns) == [*old.columns, "socket"]
        assert list(new.socket.fillna(0)) == [0, 12]
