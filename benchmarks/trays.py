"""A tray against one socket, in modelled time: how fast it is, and that it sorts chips in the same way."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

from ate.authoring.structural import FaultSimulator
from ate.runs.request import Request
from ate.sequencer.handler import Handler
from ate.sim.bench import Chips
from benchmarks.common import header, row, session, units
from benchmarks.floor import floor_s
from reports.records import Verdict

PARTS = ("HY2131-AF1A", "HY2151")
CHIPS = 16
TEMPS = (-40.0, 0.0, 25.0, 55.0, 85.0)
DEFECTS, LOT = 0.4, 32
BENCHES = ("keysight", "tray")


class Sorted(NamedTuple):
    serial: str
    temp_c: float
    verdict: Verdict
    soft_bin: int


class Loadings(Handler):
    """Counts how often someone must go to the bench."""

    count = 0

    def load(self, site: int, serial: str | None) -> str | None:
        self.count += 1
        return serial

    def load_tray(self, site: int, serials: Sequence[str | None]) -> Sequence[str | None]:
        self.count += 1
        return serials


def _run(part: str, chips: Chips, bench: str, count: int, **request: Any) -> tuple[float, int, list[Sorted]]:
    """The modelled seconds, the loadings, and each chip's bins."""
    with session(part, chips, bench=bench, count=count, **request) as running:
        loadings = Loadings()
        outcome = running.run(handler=loadings, outputs=False)
        assert running.sim and not running.sim.overstress() and not outcome.fault
        bins = sorted(
            Sorted(unit.serial, unit.temp_c, unit.verdict, unit.soft_bin) for unit in units(running)
        )
        return running.clock.now(), loadings.count, bins


def throughput() -> None:
    header("Part", "Chips", "One socket", "Tray", "Its floor", "Chips an hour", "Against one socket")
    for part in PARTS:
        floor = floor_s(part, CHIPS)
        for name, chips in (("typical", Chips(typical=True)), ("spread", Chips(seed=1))):
            (alone, _, bins), (tray, _, tray_bins) = (_run(part, chips, bench, CHIPS) for bench in BENCHES)
            assert bins == tray_bins
            seconds = (f"{figure:.0f} s" for figure in (alone / CHIPS, tray / CHIPS, floor))
            row(part, name, *seconds, f"{3600 * CHIPS / tray:.0f}", f"{alone / tray:.1f}×")


def campaign() -> None:
    header("Bench", "Loadings", "Hours", "Against one socket")
    runs = [
        _run(PARTS[0], Chips(seed=1), bench, CHIPS, plan="characterize", temps=TEMPS) for bench in BENCHES
    ]
    assert runs[0][2] == runs[1][2]
    for bench, (seconds, loadings, _) in zip(BENCHES, runs, strict=True):
        row(bench, loadings, f"{seconds / 3600:.1f}", f"{seconds / runs[0][0]:.2f}")


def sorting() -> None:
    header("Part", "Chips", "Failed", "In the same soft bin", "Defects of structure caught", "The same ones")
    for part in PARTS:
        alone, tray = (_run(part, Chips(seed=2, defects=DEFECTS), bench, LOT)[2] for bench in BENCHES)
        failed = sum(unit.verdict is Verdict.FAIL for unit in alone)
        same = sum(one == other for one, other in zip(alone, tray, strict=True))
        caught, caught_on_tray = (_caught(part, bench) for bench in BENCHES)
        row(
            part,
            LOT,
            failed,
            same,
            f"{len(caught)}, {len(caught_on_tray)}",
            "yes" if caught == caught_on_tray else "NO",
        )


def _caught(part: str, bench: str) -> set[str]:
    with closing(FaultSimulator(Request(part, bench=bench))) as simulator:
        return {
            defect.name for defect in simulator.defects if simulator.simulate(defect).verdict is Verdict.FAIL
        }


def main() -> None:
    for table in (throughput, campaign, sorting):
        table()
        print()
