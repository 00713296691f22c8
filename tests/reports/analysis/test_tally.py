from reports.analysis.tally import Tally
from reports.records import Result, Unit, Verdict

ENDS = {
    "pass": (Verdict.PASS, 1),
    "VCU": (Verdict.FAIL, 2),
    "IDD": (Verdict.FAIL, 4),
    "CONTACT": (Verdict.FAIL, 8),
    "error": (Verdict.ERROR, 9),
    "killed": (Verdict.FAIL, 0),
}


def unit(serial, end, lot="", temp_c=25.0):
    verdict, bin = ENDS[end]
    results = [Result(parameter=end, cell=cell, verdict=verdict) for cell in (1, 2)]
    return Unit(lot=lot, serial=serial, temp_c=temp_c, verdict=verdict, bin=bin, started="", results=results)


def tally(*units, per_chip=1):
    counted = Tally(per_chip)
    for attempt in units:
        counted.add(attempt)
    return counted


def test_a_retest_moves_the_final_yield_only():
    counted = tally(unit("1", "pass"), unit("2", "VCU"), unit("3", "VCU"), unit("4", "IDD"))
    assert counted.top_failures(1) == [("VCU", 2)]
    counted.add(unit("4", "pass"))
    assert (counted.first_pass, counted.final) == ((1, 4), (2, 4))
    assert counted.bins == {1: 2, 2: 2}
    assert counted.top_failures(5) == [("VCU", 2)]
    assert counted.top_failures(first_pass=True) == [("VCU", 2), ("IDD", 1)]


def test_what_is_not_the_chips_fault_stands_apart():
    counted = tally(*(unit(end, end) for end in ("CONTACT", "error", "killed")))
    assert (counted.first_pass, counted.final, counted.top_failures()) == ((0, 0), (0, 0), [])
    assert counted.bins == {8: 1, 9: 1, 0: 1}
    counted.add(unit("error", "pass"))
    assert (counted.first_pass, counted.final) == ((1, 1), (1, 1))
    assert counted.apart == {8: 1, 9: 1, 0: 1}


def test_a_spoilt_retest_neither_passes_nor_hides_a_chip():
    counted = tally(unit("1", "VCU"), unit("1", "error"), unit("2", "pass"), unit("2", "error"))
    assert (counted.first_pass, counted.final) == ((1, 2), (0, 2))


def test_a_serial_may_recur_in_another_lot():
    assert tally(unit("1", "VCU", "A"), unit("1", "pass", "B")).final == (1, 2)


def test_a_chip_passes_only_at_every_temperature():
    counted = tally(unit("1", "pass"), unit("2", "pass"), unit("3", "pass"), per_chip=2)
    assert (counted.final, counted.lacking) == ((0, 0), 3)
    counted.add(unit("1", "pass", temp_c=85))
    counted.add(unit("2", "IDD", temp_c=85))
    assert (counted.final, counted.bins, counted.units) == ((1, 2), {1: 1, 4: 1, 0: 1}, 5)
