import re

import numpy as np
import pytest

from reports.analysis.compare import compare
from reports.analysis.dataset import DataSet
from reports.analysis.datasheet import ParameterSheet
from reports.analysis.grr import analyse_runs
from reports.analysis.lot import LotAnalysis, parameters
from reports.records import Verdict


@pytest.fixture
def repeated(record, result):
    """Store three repeats of each chip, 1 mV apart, and give the chips' means."""

    def save(chips, limits=lambda serial: (4.33, 4.37)):
        means = np.linspace(4.345, 4.355, chips)
        for serial, mean in enumerate(means):
            low, high = limits(serial)
            for repeat, offset in enumerate((-1e-3, 0.0, 1e-3), 1):
                record(str(serial), [result(mean + offset, low=low, high=high, plot=None)], repeat=repeat)
        return means

    return save


def both_tables(data):
    """The one sample, as the lot report and the characterization report give it."""
    ((in_lot,),) = parameters(data)
    (in_datasheet,) = ParameterSheet(list(data.samples.values()), [], []).rows
    return in_lot, in_datasheet


def test_repeats_never_count_as_more_chips(store, repeated, exported):
    means = repeated(10)
    data = DataSet(store)
    in_lot, in_datasheet = both_tables(data)
    (shift,) = compare(data, data).shifts
    (study,) = analyse_runs([data]).values()
    assert {in_lot.count, in_lot.tested, in_datasheet.most, shift.n_a, study.parts} == {10}
    assert study.trials == 3
    assert in_lot.cpk == in_datasheet.cpk == "too few"
    assert [in_lot.sigma, in_datasheet.sigma] == pytest.approx([means.std(ddof=1)] * 2)
    assert in_lot.distribution.extremes == in_datasheet.extremes == pytest.approx((4.344, 4.356))
    page = " ".join(re.sub("<[^>]*>", " ", exported("html")).split())
    assert "Cpk too few" in page and not re.search(r"Cpk \d", page)
    assert "0 of 10" in page and "of 30" not in page


@pytest.mark.parametrize("widening", [0, 1e-4])
def test_every_table_has_the_same_cpk(store, repeated, widening):
    repeated(30, lambda serial: (4.33, 4.37 + widening * serial))
    in_lot, in_datasheet = both_tables(DataSet(store))
    assert in_lot.cpk > 1 and in_lot.cpk == pytest.approx(in_datasheet.cpk)


def test_a_chip_is_an_outlier_once(store, repeated, record, result):
    repeated(20, lambda serial: (4.3, 4.4))
    for repeat in (1, 2, 3):
        record("odd", [result(4.39, low=4.3, high=4.4)], repeat=repeat)
    data = DataSet(store)
    assert [len(found) for found in LotAnalysis(data, parameters(data)).outliers.values()] == [1]


def test_a_reading_sums_up_its_repeats_wherever_they_were_made(store, record, result):
    record("B", [result(None, Verdict.NOT_RUN, unit="", low=None, high=None)])
    record("A", [result(4.0, Verdict.FAIL)])  # superseded
    record("A", [result(4.35, uncertainty=2e-3)])
    record("B", [result(9.0, Verdict.ERROR)], repeat=2)
    record("A", [result(4.39, Verdict.FAIL, uncertainty=1e-3)], repeat=2)
    record("A", [result(None, Verdict.FAIL)], repeat=3)
    ((key, sample),) = DataSet(store).samples.items()
    never_measured, failing = sample.readings()
    assert key.unit == "V"
    assert (never_measured.measured, never_measured.value, never_measured.extremes) == (False, None, ())
    assert (failing.value, failing.margin) == pytest.approx((4.37, -0.02))
    assert (failing.extremes, failing.limits, failing.uncertainty) == ((4.35, 4.39), (4.33, 4.37), 2e-3)
    assert (sample.chips_with(Verdict.FAIL), sample.distribution().failed.tolist()) == (1, [True])


def test_a_gauge_study_says_where_the_sockets_differences_go(store, record, result):
    def notes(moved):
        for socket in (1, 2, 3):
            for repeat in (1, 2):
                value = 4.34 + socket * 5e-3 + repeat * 1e-4
                record(str(socket), [result(value)], repeat=repeat, socket=socket + moved * repeat)
        (study,) = analyse_runs([DataSet(store)]).values()
        assert (study.parts, study.appraisers, study.trials) == (3, 1, 2)
        return " ".join(study.notes)

    assert "between sockets count as part variation" in notes(moved=False)
    assert "between sockets add to the gauge's variation" in notes(moved=True)
