"""Modelled seconds per chip for the screen plan, where they go, and how fast the simulator gets through them."""

import time
from collections.abc import Callable
from statistics import fmean

from ate.methods.counter_reset.method import CounterReset
from ate.runs.session import Session
from ate.sequencer.watcher import Watcher
from ate.sim.bench import Chips
from benchmarks.common import PARTS, header, row, session, units
from reports.records import Unit

CHIPS = 11


class Stopwatch(Watcher):
    """Per chip: the modelled time spent inside instruments, and the real time inside and outside the simulator."""

    def __init__(self, running: Session) -> None:
        assert running.sim
        self.clock, self.chips = running.clock, list[tuple[float, float]]()
        self.busy = self.simulating = self.start = 0.0
        for twin in running.sim.twins.values():
            twin.handle = self._timed(twin.handle)  # type: ignore[method-assign, assignment]

    def _timed(self, handle: Callable[[bytes], bytes]) -> Callable[[bytes], bytes]:
        def timed(message: bytes) -> bytes:
            modelled, real = self.clock.now(), time.perf_counter()
            reply = handle(message)
            self.busy += self.clock.now() - modelled
            self.simulating += time.perf_counter() - real
            return reply

        return timed

    def began(self, *what: object) -> None:
        self.busy, self.simulating, self.start = 0.0, 0.0, time.perf_counter()

    def finished(self, unit: Unit) -> None:
        self.chips.append((self.busy, time.perf_counter() - self.start - self.simulating))


def floor(running: Session, unit: Unit) -> float:
    """Every delay and period once, and one more whole count for a counter reset."""
    values = {result.parameter: result.value or 0.0 for result in unit.results if result.unit == "s"}
    methods = [entry.method for entry in running.job.plan.entries.values()]
    return sum(values.values()) + sum(
        values[str(method.count)] for method in methods if isinstance(method, CounterReset)
    )


def main() -> None:
    header(
        "Part",
        "Typical chip",
        "Waiting",
        "Instruments",
        "Host",
        "Floor",
        "First chip",
        "Drawn chips",
        "Sweep",
        "Simulated",
    )
    for part in PARTS:
        with session(part, Chips(typical=True), count=CHIPS) as running:
            stopwatch = Stopwatch(running)
            running.run(stopwatch)
            first, *later = units(running)
            least = floor(running, first)
        assert {unit.verdict for unit in later} == {"PASS"}
        typical = fmean(unit.bench_s for unit in later)
        busy, host = (fmean(column) for column in zip(*stopwatch.chips[1:], strict=True))
        with session(part, Chips(), count=2 * CHIPS) as running:
            start = time.perf_counter()
            running.run()
            took = time.perf_counter() - start
            drawn = [unit.bench_s for unit in units(running)]
        with session(part, Chips(typical=True), method="sweep") as running:
            running.run()
            sweep = units(running)[0].bench_s
        seconds = (typical, typical - busy, busy, host, least, first.bench_s, fmean(drawn[1:]))
        row(
            part,
            *(f"{span:.2f}" if span < 1 else f"{span:.1f}" for span in seconds),
            f"{sweep:.0f} ({sweep / typical:.0f}×)",
            f"{sum(drawn) / took:.0f}×",
        )
