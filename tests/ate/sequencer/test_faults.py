"""One fault at one message of a run. `ATE_FAULTS=all` tries every message, and not a seeded sample."""

import os
import re
from random import Random

import pytest

from ate.bench.file import locate
from ate.sequencer.watcher import Watcher
from reports.errors import StoreError
from reports.storage.store import Store

KINDS = ["timeout", "unheard", "late", "garbage", "overflow", "dropped", "queued"]
RUNS = {
    "keysight": ("HY2131-AF1A", ["IDD", "VCOH2", "TCR", "TWO_CELLS"], "TCR.3", 0.0195),
    "minimal": ("HY2131-AF1A", ["ISB", "VCOH2", "TDTR"], "TDTR.3", 0.0105),
    "keithley": ("HY2540", ["IOPE", "VDSOP", "TIOV3", "VSELH"], "TIOV3", 0.00065),
    "tray": ("HY2131-AF1A", ["IDD", "VCOH2", "TCR", "TWO_CELLS"], "TCR.3", 0.0195),
}
SAMPLE = 8


class Saboteur:
    """Sits in front of every twin, and spoils message number `at`."""

    def __init__(self, kind=None, at=0, name=None):
        self.kind, self.at, self.count = kind, at, 0
        self.victim = name  # the instrument that drops out, if not the one that gets the message
        self.dead, self.owed = None, {}

    def __call__(self, session):
        for name, twin in session.sim.twins.items():
            twin.handle = lambda message, name=name, real=twin.handle: self.handle(name, real, message)

    def handle(self, name, real, message):
        self.count += 1
        kind = self.kind if self.count == self.at else None
        self.dead = (self.victim or name) if kind == "dropped" else self.dead
        if name == self.dead or kind == "unheard":
            return b""
        if kind == "queued":
            real(b":NO:SUCH:COMMAND")
        reply = self.owed.pop(name, b"") + real(message)
        if kind == "late":
            self.owed[name] = reply
        if kind == "overflow":
            return re.sub(rb"[-+]?\d+\.\d+([eE][-+]?\d+)?", b"+9.9E+37", reply)
        return {"timeout": b"", "late": b"", "garbage": b"\x15#?3 \xff;x\n"}.get(kind, reply)


def by_place(ran):
    return {
        (unit.serial, result.parameter, result.cell): result for unit in ran.units for result in unit.results
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bench", RUNS)
def test_a_fault_never_passes_a_bad_chip_nor_blames_a_good_one(simulate, tmp_path, bench, kind):
    """The fixture sees to it that no pin is overstressed and that no reachable source is left on."""
    part, only, bad, value = RUNS[bench]
    plan = "screen" if bench == "minimal" else "characterize"  # which goes on to the checks after a failure
    path = (
        tmp_path / "bus.toml"
    )  # on a bus a late reply is still there after reconnecting; on a socket it is not
    path.write_text(
        re.sub(r"::\d+::SOCKET", "::INSTR", locate(bench).read_text(encoding="utf-8")), encoding="utf-8"
    )

    def run(saboteur):
        count = 2 if bench == "tray" else 1
        return simulate(
            part, {bad: value}, only=only, plan=plan, bench=str(path), count=count, prepare=saboteur
        )

    counter = Saboteur()
    clean = by_place(run(counter))
    assert {name for (_, name, _), result in clean.items() if result.verdict != "PASS"} == {
        bad.partition(".")[0]
    }
    places = range(1, counter.count + 1)
    if os.environ.get("ATE_FAULTS") != "all":
        places = Random(f"{bench} {kind}").sample(places, SAMPLE)
    print(f"{bench} {kind}: {len(places)} runs")
    for at in places:
        saboteur = Saboteur(kind, at)
        ran = run(saboteur)
        assert ran.status in (1, 3), at
        assert set(ran.outcome.unreachable) <= {saboteur.dead}, at
        assert "PASS" not in [unit.verdict for unit in ran.units], at
        for place, result in by_place(ran).items():
            if result.verdict in ("PASS", "FAIL"):
                expected = clean[place]
                assert result.verdict == expected.verdict, (at, result)
                assert result.value == pytest.approx(
                    expected.value, abs=result.uncertainty and 2 * result.uncertainty
                ), (at, result)


def test_a_dead_source_is_named_and_the_chamber_still_heads_home(simulate):
    counter = Saboteur()
    simulate("HY2131-AF1A", only=["VCU"], temps=[85.0], prepare=counter)
    ran = simulate(
        "HY2131-AF1A",
        only=["VCU"],
        temps=[85.0],
        prepare=Saboteur("dropped", counter.count - 150, name="smu1"),
    )
    assert len(ran.outcome.unreachable) == 1
    assert (ran.units[0].verdict, ran.status) == ("ERROR", 3)
    ran.session.clock.sleep(200)
    assert float(ran.session.sim.twins["thermostream"].handle(b"TEMP?")) == pytest.approx(25, abs=1)


def test_a_full_disk_powers_down_and_keeps_what_was_stored(simulate, monkeypatch):
    real, shown = Store.add, []

    def add(store, attempt, result):
        if result.parameter == "VSB":
            raise StoreError("database or disk is full")
        real(store, attempt, result)

    class Shower(Watcher):
        def measured(self, unit, result):
            shown.append(result.parameter)

    monkeypatch.setattr(Store, "add", add)
    ran = simulate("HY2131-AF1A", prepare=lambda session: {"watcher": Shower()})
    assert (ran.status, ran.outcome.fault) == (3, "database or disk is full")
    assert [result.parameter for result in ran.results] == shown == ["CONTACT", "IDD", "ISB"]


def test_a_run_starts_by_making_safe_what_a_killed_one_left_on(simulate):
    def left_on(session):
        session.sim.twins["smu4"].handle(b":OUTP2:LOW FLO;:SOUR2:VOLT 15;:OUTP2 ON")
        session.sim.twins["switch1"].handle(b":ROUT:CLOS (@131)")
        assert session.sim.live() == ["smu4"]

    assert simulate("HY2131-AF1A", only=["IDD"], prepare=left_on).status == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "name", "method"), [("LV51134T", "Vtst", "fast"), ("HY2151", "TDTR", "sweep")]
)
def test_a_host_that_stalls_changes_no_value(simulate, part, name, method):
    def stalling(session):
        rng, real = Random(1), session.sim.twins["dmm"].handle
        stall = 0.03 if name == "Vtst" else 0.6
        session.sim.twins["dmm"].handle = lambda m: (
            session.clock.sleep(stall * (rng.random() < 0.2)) or real(m)
        )

    calm, busy = (
        simulate(part, only=[name], method=method, prepare=each).results[0] for each in (None, stalling)
    )
    assert busy.value == pytest.approx(calm.value, abs=2 * calm.uncertainty), busy.note
