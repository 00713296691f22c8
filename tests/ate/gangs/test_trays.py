"""Runs on a tray: loading, campaigns, resuming, sites, and relays that stick."""

import io
import os
import sys

import pytest

import ate
from ate.cli import main
from ate.errors import InputError
from ate.runs.replay import Replayed
from ate.runs.request import Request
from ate.runs.session import Session
from ate.sequencer.handler import Handler
from ate.sequencer.lot import Rules
from ate.sequencer.watcher import Watcher
from ate.sim.bench import Chips
from reports.storage.store import Store

SIXTEEN, THREE = str(list(range(1, 17))), "[1, 2, 3]"
DIRECT, LIMITED, OWN = 100, 200, 300  # plus the socket, that relay of switch4


class Noting(Handler):
    def __init__(self):
        self.trays, self.sorted = [], []

    def load_tray(self, site, serials):
        self.trays.append((site, list(serials)))
        return serials

    def sort(self, unit):
        self.sorted.append((unit.serial, unit.site, unit.socket, unit.verdict))


@pytest.fixture
def small(bench_with):
    return bench_with("tray", (SIXTEEN, THREE))


def test_a_lot_goes_tray_by_tray(tray, small):
    handler = Noting()
    ran = tray(bench=small, count=4, only=["TOC"], prepare=lambda session: {"handler": handler})
    assert handler.trays == [(1, ["0001", "0002", "0003"]), (1, ["0004"])]
    assert [socket for _, _, socket, _ in handler.sorted] == [1, 2, 3, 1]
    assert ran.status == 0


def test_a_handler_that_knows_nothing_of_trays_fills_one(tiny_library, tmp_path):
    class Old(ate.Handler):
        def load(self, site, serial):
            return f"X{serial}"

    results = ate.run(
        "TINY",
        sim=ate.Sim(),
        bench="tray",
        library=tiny_library,
        count=2,
        handler=Old(),
        out=tmp_path / "run",
    )
    assert results.units[["serial", "socket", "bin"]].values.tolist() == [["X0001", 1, 1], ["X0002", 2, 1]]


def test_a_serial_cannot_be_in_two_sockets(tray):
    class Twice(Handler):
        def load_tray(self, site, serials):
            return ["A", "A"]

    ran = tray(prepare=lambda session: {"handler": Twice()})
    assert (ran.units, ran.status) == ([], 3)
    assert "a serial twice" in ran.outcome.fault


def test_scanning_fills_the_sockets_in_order(tiny_flags, small, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("A\nA\nB\nC\nD\n\n"))
    flags = ["--sim-bench", small, "--scan", "--only", "IDD", "--out", str(tmp_path / "run")]
    assert main(["run", *tiny_flags, *flags]) == 0
    assert "A is already in socket 1" in capsys.readouterr().out
    with Store.open(tmp_path / "run") as store:
        assert [(unit.serial, unit.socket) for unit in store.units()] == [
            ("A", 1),
            ("B", 2),
            ("C", 3),
            ("D", 1),
        ]


def test_a_campaign_loads_once_and_soaks_once_at_each_temperature(tray):
    handler, soaks = Noting(), []

    class Soaks(Watcher):
        def settling(self, site, temp):
            soaks.append(temp)

    ran = tray(
        {"0002": {"planted": {"VCU.1": 4.38}}},  # inside the limits, except at room temperature
        temps=[85.0, -40.0, 25.0],
        only=["VCU"],
        prepare=lambda session: {"handler": handler, "watcher": Soaks()},
    )
    assert (len(handler.trays), soaks) == (1, [25.0, -40.0, 85.0])
    assert [verdict for *_, verdict in handler.sorted] == ["PASS", "FAIL", "PASS"]
    assert all(unit.reached_c == pytest.approx(unit.temp_c, abs=1) for unit in ran.units)
    assert len(ran.units) == 9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "name"),
    [("HY2151", "TOC"), ("HY2540", "TOC"), ("LV51134T", "td1"), ("R5651T103CA", "tVDET2"), ("DW01", "TOC")],
)
def test_that_holds_for_every_family(simulate, part, name):
    handler = Noting()
    ran = simulate(
        part,
        bench="tray",
        count=2,
        temps=[25.0, 60.0],
        only=[name],
        prepare=lambda session: {"handler": handler},
    )
    assert (len(handler.trays), len(ran.units), ran.status) == (1, 4, 0)


def test_each_site_has_a_tray(tray, small):
    one, two = (tray(bench=small, count=6, sites=sites, only=["TOC"]) for sites in (1, 2))
    assert sorted((unit.site, unit.socket) for unit in two.units) == [
        (s, n) for s in (1, 2) for n in (1, 2, 3)
    ]
    assert two.status == 0
    assert two.session.clock.now() < one.session.clock.now()


def test_sites_go_through_a_campaign_side_by_side(tray, small):
    events = []

    class Telling(Handler, Watcher):
        def sort(self, unit):
            events.append(("sorted", unit.site))

        def finished(self, unit):
            events.append(("finished", unit.site))

    told = {"handler": Telling(), "watcher": Telling()}
    ran = tray(bench=small, count=5, sites=2, only=["IDD"], temps=[25.0, 85.0], prepare=lambda session: told)
    # A tray does not wait for the other to be sorted, or a kill meanwhile would leave it unsorted for good.
    assert (
        events[-10:]
        == [("finished", 2)] * 2 + [("sorted", 2)] * 2 + [("finished", 1)] * 3 + [("sorted", 1)] * 3
    )
    assert [unit.temp_c for unit in ran.units] == [25.0] * 5 + [85.0] * 5
    assert ran.status == 0


def test_a_stopped_campaign_resumes_with_every_chip_in_its_socket(tray, small, tmp_path):
    request = {"bench": small, "count": 5, "only": ["TOC"], "temps": [25.0, 85.0], "out": tmp_path / "lot"}
    begun, handler = [], Noting()

    class Counting(Watcher):
        def began(self, unit):
            begun.append(unit)

    def stopping():
        return len(begun) > 8  # the second tray's second temperature

    first = tray(prepare=lambda session: {"watcher": Counting(), "stopping": stopping}, **request)
    assert (first.status, first.units[-1].verdict) == (3, "NOT_RUN")
    ran = tray(resume=True, prepare=lambda session: {"handler": handler}, **request)
    assert (ran.status, handler.trays) == (0, [(1, ["0004", "0005"])])
    assert [unit.attempt for unit in ran.units] == [1] * 8 + [2, 2]


def test_only_a_chip_without_contact_is_retested(tray):
    ran = tray({"0002": {"faults": ["open:VC"]}}, only=["IDD"], rules=Rules(retests=1))
    assert [(unit.serial, unit.attempt, unit.bin) for unit in ran.units] == [
        ("0001", 1, 9),
        ("0003", 1, 9),
        ("0002", 2, 8),
    ]


def test_a_trace_of_a_tray_replays(tray, tmp_path):
    ran = tray(only=["TOC", "CYCLE"], trace=tmp_path / "trace")
    again = Replayed(tmp_path / "trace", out=tmp_path / "again")
    assert again.run().status == 0
    with Store.open(again.folder) as store:
        assert [result.value for unit in store.units() for result in unit.results] == [
            r.value for r in ran.results
        ]


def test_the_estimate_knows_what_is_shared(tray):
    ran = tray(count=6, only=["IDD", "TOC", "VOH", "CYCLE"])
    assert ran.session.estimate() == pytest.approx(ran.session.clock.now(), rel=0.25)


def test_a_tray_is_refused_where_a_stuck_relay_could_not_show(bench_with, tiny_library):
    bench = bench_with("tray", ('"aux1.hi", "aux2.hi", "aux3.hi"', '"tap3", "tap4", "tap5"'))
    with pytest.raises(InputError, match="a relay that sticks would go unnoticed"):
        Session(Request("TINY", Chips(), bench=bench, library=[tiny_library]))


def sticking(relay, how, after=0):
    """A relay of switch4 sticks, from the mainframe's message of that number."""

    def prepare(session):
        twin, messages = session.sim.twins["switch4"], []

        def handle(message, real=twin.handle):
            messages.append(message)
            if len(messages) > after:
                getattr(twin, how).add(relay)
            return real(message)

        twin.handle, prepare.messages = handle, messages

    return prepare


@pytest.mark.parametrize("kind", [DIRECT, LIMITED, OWN])
def test_a_relay_that_is_stuck_closed_is_found_before_any_power(tray, kind):
    ran = tray(prepare=sticking(kind + 2, "stuck_closed"))
    assert "relay is stuck closed" in ran.outcome.fault
    assert {result.verdict for result in ran.results} == {"ERROR", "NOT_RUN"}


@pytest.mark.parametrize(("kind", "its_bin"), [(DIRECT, 8), (LIMITED, 1), (OWN, 8)])
def test_one_that_is_stuck_open_harms_no_neighbour(tray, kind, its_bin):
    ran = tray(prepare=sticking(kind + 2, "stuck_open"))
    assert [unit.bin for unit in ran.units] == [1, its_bin, 1]


@pytest.mark.parametrize(
    ("kind", "only", "turn"),
    [(OWN, ["VHIGH"], b"CLOS (@301)"), (DIRECT, ["TOC", "LEAK"], b"CLOS (@201,202,203)")],
)
def test_a_relay_that_fails_later_does_not_pass_its_own_chip(tray, tiny_edited, kind, only, turn):
    """With no supply a chip draws nothing, and an output that is off the bus leaves the last chip's charge on it."""
    plan = """
        [tests.VHIGH]
        method = "level"
        pin = "COUT"
        before = [{ cell1 = 4.7, COUT = "high" }]
        limits = { low = 6.5, high = 8.3 }
        [tests.LEAK]
        method = "current"
        pin = "VDD"
        limits = { high = "6uA" }
    """
    bad = tiny_edited(('to = "VDD", ohms = "2k"', 'to = "VSS", volts = 6, ohms = "2k"'), plan=plan)

    def failing_later(session):
        twin = session.sim.twins["switch4"]

        def handle(message, real=twin.handle):
            if turn in message:
                twin.stuck_open.add(kind + 2)
            return real(message)

        twin.handle = handle

    odd = {"0002": {"library": bad, "planted": {"IDD": "9uA"}}}
    ran = tray(odd, library=tiny_edited(plan=plan), only=only, prepare=failing_later)
    assert [unit.verdict for unit in ran.units] == ["PASS", "NOT_RUN", "PASS"]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["stuck_closed", "stuck_open"])
@pytest.mark.parametrize("kind", [DIRECT, LIMITED, OWN])
def test_one_that_sticks_at_any_time_passes_no_bad_chip_and_blames_no_neighbour(tray, odd_tiny, kind, how):
    """Chip 2 has the relay. It could hide chip 3's weak output, and take chip 1 past its current limit."""
    weak = odd_tiny(('to = "VDD", ohms = "2k"', 'to = "VDD", ohms = "6k"'))
    odd = {"0001": {"planted": {"IDD": "5uA"}}, "0003": {"library": weak}}
    counter = sticking(kind + 2, how, after=10**6)
    clean = tray(odd, only=["IDD", "VOH"], prepare=counter)
    assert [unit.verdict for unit in clean.units] == ["PASS", "PASS", "FAIL"]
    every = 1 if os.environ.get("ATE_FAULTS") == "all" else 7
    for after in range(0, len(counter.messages), every):
        first, second, third = tray(odd, only=["IDD", "VOH"], prepare=sticking(kind + 2, how, after)).units
        assert first.verdict != "FAIL" and third.verdict != "PASS", after
        if how == "stuck_open":
            assert (first.verdict, third.verdict) == ("PASS", "FAIL"), after
        assert second.verdict != "FAIL" or second.bin == 8, after
