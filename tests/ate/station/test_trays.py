"""The lot controller, on a bench with trays."""

from functools import partial

import pytest

from ate.errors import InputError, RetestError
from ate.sequencer.lot import Rules
from reports.storage.store import Store


@pytest.fixture
def open_trays(open_lot):
    return partial(open_lot, bench="tray")


def shown(view, site=1):
    """The serial and the state of each socket that is not blank."""
    sockets = enumerate(view["trays"][site - 1]["sockets"], 1)
    return {number: (card["serial"], card["state"]) for number, card in sockets if card["state"] != "empty"}


def mark(view):
    return view["next"], view["trays"][view["next"] - 1]["mark"]


def stored(controller):
    with Store.open(controller.session.folder) as store:
        return [(unit.serial, unit.site, unit.socket, unit.verdict) for unit in store.units(superseded=True)]


def run_tray(controller, *serials, site=1):
    controller.fill(*serials)
    controller.start_tray(site)
    return controller.settled()


def start_and_hold(controller, *serials):
    """Returns once tray 1 is powered."""
    controller.hold()
    controller.fill(*serials)
    controller.start_tray(1)
    controller.until(lambda view: view["trays"][0]["progress"] and controller.session.sim.live())


def test_each_scanned_socket_gets_the_verdict_of_its_own_chip(open_trays):
    controller = open_trays()
    controller.fill("A", None, "BAD")
    controller.start_tray(1)
    assert mark(controller.view()) == (2, 1)
    view = run_tray(controller, None, "OPEN", site=2)
    assert (shown(view, 1), shown(view, 2)) == ({1: ("A", "pass"), 3: ("BAD", "fail")}, {2: ("OPEN", "fail")})
    assert view["trays"][0]["sockets"][2]["detail"].startswith("VCU")
    assert sorted(stored(controller)) == [("A", 1, 1, "PASS"), ("BAD", 1, 3, "FAIL"), ("OPEN", 2, 2, "FAIL")]
    assert (view["final"], view["unjudged"]) == ((1, 2), 1)


def test_a_scan_is_corrected_and_the_mark_returns_to_where_it_was(open_trays):
    controller = open_trays()
    controller.fill("A", None, "B", "C")
    controller.mark_socket(1, 1)
    controller.fill("D")
    assert mark(controller.view()) == (1, 5)
    controller.mark_socket(1, 3)
    controller.fill(None, "B", "A")
    assert [card[0] for card in shown(controller.view()).values()] == ["D", "", "", "C", "B", "A"]


def test_a_serial_is_in_one_socket_only(open_trays):
    controller = open_trays()
    controller.fill("A")
    for site, socket in ((1, 2), (2, 1)):
        controller.mark_socket(site, socket)
        with pytest.raises(InputError, match="already in tray 1, socket 1"):
            controller.scan_socket(" A ", retest=True)
    controller.mark_socket(1, 1)
    start_and_hold(controller, "A")
    with pytest.raises(InputError, match="being tested in tray 1, socket 1"):
        controller.scan_socket("A", retest=True)


def test_a_full_tray_waits_and_takes_no_more_scans(open_trays):
    controller = open_trays()
    controller.fill(*(f"A{number}" for number in range(1, 17)))
    with pytest.raises(InputError, match="no socket of tray 1 is marked"):
        controller.fill("B")
    view = controller.view()
    assert (mark(view), shown(view)[16], shown(view, 2)) == ((1, None), ("A16", "scanned"), {})
    controller.close()
    assert stored(controller) == []


def test_a_running_tray_cannot_be_changed(open_trays):
    controller = open_trays(sites=1)
    start_and_hold(controller, "A", "B")
    for change in (
        partial(controller.scan_socket, "C"),
        partial(controller.mark_socket, 1, 3),
        partial(controller.clear_tray, 1),
        partial(controller.start_tray, 1),
        controller.leave_empty,
    ):
        with pytest.raises(InputError, match=r"is being tested|no tray is free"):
            change()
    assert shown(controller.view()) == {1: ("A", "busy"), 2: ("B", "busy")}


def test_no_verdict_shows_until_the_last_automatic_retest_is_over(open_trays):
    controller, seen = open_trays(sites=1, rules=Rules(retests=2)), []
    sort, finished = controller.sort, controller.finished
    controller.sort = lambda unit: (seen.append(shown(controller.view())), sort(unit))
    controller.finished = lambda unit: (finished(unit), seen.append(shown(controller.view())))
    view = run_tray(controller, "A", "OPEN")
    assert seen == [{1: ("A", "busy"), 2: ("OPEN", "busy")}] * 6
    assert [card["attempt"] for card in view["trays"][0]["sockets"][:2]] == [1, 3]
    assert controller.session.sim.live() == []


def test_old_verdicts_go_when_the_next_loading_begins_and_no_sooner(open_trays):
    controller = open_trays(sites=1)
    verdicts = shown(run_tray(controller, "A", "BAD"))
    for mistake in (
        partial(controller.fill, "A"),
        partial(controller.fill, None),
        partial(controller.start_tray, 1),
    ):
        with pytest.raises(InputError):
            mistake()
    controller.mark_socket(1, 2)
    assert shown(controller.view()) == verdicts
    controller.scan_socket("BAD", retest=True)
    assert shown(controller.view()) == {2: ("BAD", "scanned")}
    assert shown(run_tray(controller)) == {2: ("BAD", "fail")}
    assert [serial for serial, *_ in stored(controller)] == ["A", "BAD", "BAD"]


def test_a_chip_that_moves_to_another_tray_leaves_no_verdict_behind(open_trays):
    controller = open_trays()
    run_tray(controller, "A", "BAD")
    controller.scan_socket("A", retest=True)
    view = controller.view()
    assert (shown(view, 1), shown(view, 2)) == ({2: ("BAD", "fail")}, {1: ("A", "scanned")})


def test_a_stop_powers_down_and_keeps_the_scans_of_a_tray_that_had_not_started(open_trays):
    controller = open_trays()
    start_and_hold(controller, "A", "B")
    controller.fill("C")
    controller.stop()
    view = controller.reaches("stopped")
    assert shown(view, 1) == {1: ("A", "untested"), 2: ("B", "untested")}
    assert controller.session.sim.live() == controller.session.sim.overstress() == []
    with pytest.raises(InputError, match="stopped"):
        controller.start_tray(2)
    controller.let_go()
    controller.carry_on()
    controller.reaches("running")
    controller.scan_socket("A", retest=True)
    assert shown(run_tray(controller, site=2), 2) == {1: ("C", "pass"), 2: ("A", "pass")}


def test_a_bench_fault_passes_no_chip_and_ends_the_wait_of_the_other_tray(open_trays):
    controller = open_trays()
    start_and_hold(controller, "A", "B")
    controller.cut(controller.session.sim.live()[0])
    controller.let_go()
    view = controller.reaches("stopped")
    assert shown(view) == {1: ("A", "untested"), 2: ("B", "untested")}
    assert view["dangers"]


def test_a_line_stop_shows_the_verdicts_and_a_resume_remembers(open_trays):
    controller = open_trays(rules=Rules(stop_after_fails=1))
    run_tray(controller, "BAD", "A")
    view = controller.reaches("stopped")
    assert "in a row" in view["fault"]
    assert shown(view) == {1: ("BAD", "fail"), 2: ("A", "pass")}
    controller.close()
    again = open_trays(resume=True)
    assert (again.view()["final"], shown(again.view())) == ((1, 2), {})
    with pytest.raises(RetestError):
        again.fill("BAD")


def test_a_notice_shows_at_its_own_tray_until_that_starts_again(open_trays, monkeypatch):
    controller = open_trays()
    with monkeypatch.context() as patch:
        patch.setattr(controller, "measured", lambda unit, result: controller.say("Socket 2: check its line"))
        controller.choose(2)
        view = run_tray(controller, "A", "B", site=2)
    assert view["notices"] == view["trays"][0]["notices"] == []
    assert view["trays"][1]["notices"] == ["Socket 2: check its line"]
    controller.choose(2)
    assert run_tray(controller, "C", "D", site=2)["trays"][1]["notices"] == []


@pytest.mark.slow
def test_a_socket_that_keeps_failing_is_flagged_also_after_a_resume(open_trays):
    controller = open_trays(sites=1, only=["IDD"])
    for loading in "ABCD":
        view = run_tray(controller, f"OPEN{loading}", *(f"{loading}{socket}" for socket in range(2, 9)))
    controller.close()
    for tray in view["trays"] + open_trays(sites=1, only=["IDD"], resume=True).view()["trays"]:
        assert [card["suspect"] for card in tray["sockets"]] == [True] + [False] * 15
        assert tray["notices"] == ["Check socket 1: 4 of its 4 chips failed. In the other sockets, 0 of 28."]


def test_a_simulated_tray_is_slowed_no_more_than_one_chip(open_trays):
    controller, pauses = open_trays(sites=1), []
    controller._slow_down = lambda: pauses.append(1)
    run_tray(controller, "A")
    alone = len(pauses)
    run_tray(controller, "B", "C", "D", "E")
    assert len(pauses) == 2 * alone > 0
