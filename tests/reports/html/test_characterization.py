import re
from xml.etree import ElementTree

import numpy as np
import pytest
from msgspec.structs import replace

from reports.analysis.dataset import DataSet
from reports.errors import StoreError
from reports.exports.export import export
from reports.html.characterization import Characterization
from reports.records import Band, Verdict

NARROW, WIDE = Band(22, 28, 4.33, 4.35, 4.37, "Table 4"), Band(-40, 85, 4.31, 4.35, 4.39, "Table 5")


@pytest.fixture(autouse=True)
def campaign(store, run):
    sweeps = {"C": "F", "VDD": "V"}
    store.update(replace(run, plan="characterize", bands={"VCU": [NARROW, WIDE]}, sweeps=sweeps))


@pytest.fixture
def measure(record, result):
    def save(serial, value, temp=25.0, limits=None, **fields):
        band = NARROW if temp == 25 else WIDE
        low, high = limits or (band.low, band.high)
        verdict = Verdict.PASS if value is not None and low <= value <= high else Verdict.FAIL
        record(str(serial), [result(value, verdict, low=low, high=high)], temp, **fields)

    return save


def words(markup):
    return " ".join(re.sub("<[^>]*>", " ", markup).split())


def study(store):
    return Characterization(DataSet(store))


def figure(store, kind, parameter="VCU"):
    return next(drawn for drawn in study(store).figures if (drawn.kind, drawn.parameter) == (kind, parameter))


def test_a_wide_band_takes_in_the_narrow_one_and_the_rest_is_info(store, measure, record, result, exported):
    measure(1, 4.375)
    measure(1, 4.34, -40)
    measure(1, 4.35, 85)
    record("1", [result(4.2, Verdict.INFO, low=None, high=None)], 125)
    narrow, wide, beyond = study(store).sheets[0].rows
    assert (narrow.failed, narrow.worst.margin) == (1, pytest.approx(-0.005))
    assert (wide.failed, wide.worst.margin) == (0, pytest.approx(0.015))
    assert (wide.extremes, wide.typical.value, wide.most) == ((4.34, 4.375), 4.35, 1)
    assert (beyond.band, beyond.temps, beyond.worst) == (None, [125], None)
    page = words(exported("html").partition("<body>")[2])
    assert page.index("Failures") < page.index("Few samples") < page.rindex("Against temperature")
    assert "125 °C 4.2 V 4.2 V 4.2 V 1 i INFO" in page


def test_a_band_that_was_never_reached_does_not_pass(measure, exported):
    measure(1, 4.35)
    measure(2, 4.35)
    assert "−40 to 85 °C 4.31 V 4.35 V 4.39 V 0 not tested" in words(exported("html"))


def test_repeats_are_not_chips(store, measure):
    for repeat in range(1, 21):
        for serial, value in enumerate((4.34, 4.36)):
            measure(serial, value + 0.001 * (-1) ** repeat, repeat=repeat)
    row = study(store).sheets[0].rows[0]
    assert (row.most, row.cpk) == (2, "too few")
    assert row.sigma == pytest.approx(0.01 * 2**0.5)
    assert row.extremes == pytest.approx((4.339, 4.361))


def test_cpk_is_that_of_the_worst_temperature(store, measure, exported):
    spread = np.linspace(-0.005, 0.005, 30)
    for temp, mean in ((-40, 4.32), (85, 4.37)):
        for serial, offset in enumerate(spread):
            measure(serial, float(mean + offset), temp)
    row = study(store).sheets[0].rows[1]
    assert row.sigma == pytest.approx(spread.std(ddof=1))
    assert row.cpk == pytest.approx(0.01 / 3 / spread.std(ddof=1))
    page = exported("html")
    assert "Few samples" not in page
    assert "First-pass yield" not in page


def test_a_screened_lot_keeps_its_yields(store, measure, exported):
    store.update(replace(store.run, plan="screen"))
    for serial in range(6):
        measure(serial, 4.35)
    assert "Electrical characteristics" not in exported("html")
    for serial in range(6):
        measure(serial, 4.35, 85)
    assert re.search("First-pass yield.*Against temperature", exported("html"), re.S)


def test_a_chip_that_never_switched_still_fails(store, measure):
    for serial, value in enumerate((4.35, None)):
        measure(serial, value)
        measure(serial, 4.35, 85)
    assert [row.failed for row in study(store).sheets[0].rows] == [1, 1]
    assert "1 failed with no value" in figure(store, "temperature").note


def test_limits_follow_the_capacitor_and_the_chip(store, measure):
    for size in (1, 2):
        for serial, low in enumerate((1.0, 1.2)):
            measure(serial, size * 1.3, limits=(size * low, 9), conditions={"C": size * 1e-8})
    rows = study(store).sheets[0].rows[:2]
    assert [row.setting for row in rows] == ["C = 10.0 nF", "C = 20.0 nF"]
    assert [row.worst.margin for row in rows] == pytest.approx([0.1, 0.2])
    assert all(row.limits_vary for row in rows)
    assert "C (nF)" in figure(store, "C").drawing


def test_limits_step_over_the_whole_axis(store, measure):
    measure(1, 4.35)
    sheet = study(store).sheets[0]
    assert sheet.steps(sheet.readings) == [(-40, 22, 4.31, 4.39), (22, 28, 4.33, 4.37), (28, 85, 4.31, 4.39)]


@pytest.mark.parametrize("bow", [0, 1e-6])
def test_coefficients_come_from_each_chips_slope(store, measure, bow):
    for serial, (offset, slope) in enumerate(((4.34, 1e-4), (4.36, 2e-4), (4.35, 3e-4))):
        for temp in (-35, 25, 85):
            measure(serial, offset + slope * (temp - 25) + bow * (temp - 25) ** 2, temp)
    measure("only once", 4.33, 85)
    ((_, fit),) = study(store).drifts
    assert (fit.chips, fit.slope, fit.error) == pytest.approx((3, 2e-4, 1e-4 / 3**0.5))
    assert fit.bent == bool(bow)


def test_one_chips_error_comes_from_its_residuals(store, measure):
    temps, values = [-40, 0, 25, 85], [4.341, 4.347, 4.348, 4.36]
    for temp, value in zip(temps, values, strict=True):
        measure(1, value, temp)
    line, covariance = np.polyfit(temps, values, 1, cov=True)
    ((_, fit),) = study(store).drifts
    assert (fit.slope, fit.error) == pytest.approx((line[0], covariance[0, 0] ** 0.5))


def test_cells_are_compared_within_a_chip(store, record, result):
    for serial, base in enumerate((4.335, 4.36)):
        record(str(serial), [result(base), result(base + 0.002, cell=2)])
    assert "up to 2.0 mV apart" in figure(store, "cell to cell").note


def test_a_shmoo_gives_the_share_of_chips(store, measure):
    for serial in range(4):
        for size, vdd, repeat in np.ndindex(2, 2, 2):
            value = 4.4 if (serial, size, vdd, repeat) == (0, 1, 1, 1) else 4.35
            finish = (serial, size, vdd) != (1, 0, 0)
            measure(serial, value, conditions={"C": size, "VDD": vdd}, repeat=repeat + 1, finish=finish)
    assert "incomplete" in figure(store, "shmoo C × VDD", "").drawing
    assert re.findall(r"\d+%", figure(store, "shmoo C × VDD").drawing) == ["75%"]


def test_svg_files_stand_alone_whatever_the_names(store, record, result, tmp_path, exported):
    names = ["../a", "a", "A", "CON", '<i x="\x01', "µ" * 300]
    for level in (1.0, 2.0):
        record("1", [result(parameter=name) for name in names], conditions={"../<i x": level})
    export(store, "svg", tmp_path / "plots")
    files = list((tmp_path / "plots").iterdir())
    assert len({file.name.lower() for file in files}) == len(names)
    for file in files:
        assert re.fullmatch(r"[\w-]{1,110}\.svg", file.name, re.ASCII)
        assert "SIMULATED" in "".join(ElementTree.parse(file).getroot().itertext())
    assert "<i x" not in exported("html")
    store.update(replace(store.run, simulated=False))
    export(store, "svg", tmp_path / "plots")
    assert b"SIMULATED" not in files[0].read_bytes()


def test_svg_says_why_it_wrote_nothing(store, measure, tmp_path):
    measure(1, 4.35)
    with pytest.raises(StoreError, match="nothing to plot"):
        export(store, "svg", tmp_path / "plots")
    measure(1, 4.35, 85)
    with pytest.raises(StoreError, match="cannot make that folder"):
        export(store, "svg", store.path)
