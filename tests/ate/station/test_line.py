import pytest

from ate.errors import InputError, RetestError
from ate.sequencer.lot import Rules
from ate.sim.bench import Chips
from reports.errors import StoreError
from reports.storage.store import Store


def shown(view):
    return [(site["serial"], site["state"]) for site in view["sites"]]


def stored(line):
    with Store.open(line.session.folder) as store:
        return [(unit.serial, unit.site, unit.verdict) for unit in store.units(superseded=True)]


def test_sites_fill_in_turn_and_a_serial_is_on_one_only(open_line):
    line = open_line()
    line.hold()
    line.start(" A ")
    with pytest.raises(InputError, match="being tested on site 1"):
        line.start("A", retest=True)
    line.start("BAD")
    with pytest.raises(InputError, match="no site is free"):
        line.start("C")
    line.let_go()
    view = line.settled()
    assert shown(view) == [("A", "pass"), ("BAD", "fail")]
    assert (view["final"], view["failures"]) == ((1, 2), [("VCU", 1)])
    assert sorted(stored(line)) == [("A", 1, "PASS"), ("BAD", 2, "FAIL")]


def test_the_next_site_stays_put_and_a_retest_wipes_the_old_verdict(open_line):
    line = open_line()
    line.start("A")
    assert line.settled()["next"] == 2
    with pytest.raises(RetestError, match="PASS, bin 1"):
        line.start("A")
    line.hold()
    line.start("A", retest=True)
    assert shown(line.view()) == [("", "empty"), ("A", "busy")]


def test_no_verdict_shows_between_automatic_retests(open_line):
    line, seen = open_line(rules=Rules(retests=2)), []
    began = line.began
    line.began = lambda unit: (seen.append(line.view()["sites"][0]["state"]), began(unit))
    line.start("BAD")
    assert line.settled()["sites"][0]["attempt"] == 3
    assert seen == ["busy"] * 3


def test_a_stop_powers_down_and_the_lot_carries_on(open_line):
    line = open_line()
    line.start("A")
    line.settled()
    line.hold()
    line.start("B")
    line.until(lambda view: view["sites"][1]["done"])
    assert line.session.sim.live()
    line.stop()
    assert shown(line.reaches("stopped")) == [("A", "pass"), ("B", "untested")]
    assert line.session.sim.live() == line.session.sim.overstress() == []
    with pytest.raises(InputError, match="stopped"):
        line.start("C")
    line.let_go()
    line.carry_on()
    line.reaches("running")
    line.start("B", retest=True)
    assert line.settled()["first_pass"] == (2, 2)
    assert [verdict for _, _, verdict in stored(line)] == ["PASS", "NOT_RUN", "PASS"]


def test_a_line_stop_reaches_the_waiting_site_and_a_resume_remembers(open_line):
    line = open_line(rules=Rules(stop_after_fails=1))
    line.start("BAD")
    assert "in a row" in line.reaches("stopped")["fault"]
    line.close()
    again = open_line(resume=True)
    assert (again.view()["final"], again.view()["failures"]) == ((0, 1), [("VCU", 1)])
    with pytest.raises(RetestError):
        again.start("BAD")


def test_a_verdict_that_was_not_stored_is_not_shown(open_line, monkeypatch):
    def full(*arguments):
        raise StoreError("the disk is full")

    monkeypatch.setattr(Store, "finish", full)
    line = open_line()
    line.start("A")
    view = line.reaches("stopped")
    assert (shown(view)[0], view["fault"], view["final"]) == (("A", "untested"), "the disk is full", (0, 0))


def test_an_empty_socket_is_no_part_of_the_yield(open_line):
    line = open_line(chips=Chips(faults=("empty",)))
    line.start("A")
    view = line.settled()
    assert (view["sites"][0]["bin"], view["final"], view["unjudged"]) == ("Bin 8 · Contact", (0, 0), 1)
