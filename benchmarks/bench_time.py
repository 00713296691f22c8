"""Modelled seconds per chip for the screen plan, where they go, and how fast the simulator gets through them."""

import time
from collections.abc import Callable

from ate.runs.session import Session
from ate.sequencer.watcher import Watcher
from ate.sim.bench import Chips
from benchmarks.common import PARTS, header, row, session, units
from benchmarks.floor import floor_s
from reports.records import Unit


class InstrumentTime(Watcher):
    """The modelled time that a chip's test spends inside instruments."""

    def __init__(self, running: Session) -> None:
        assert running.sim
        self.clock = running.clock
        self.seconds = 0.0
        for twin in running.sim.twins.values():
            twin.handle = self._timed(twin.handle)  # type: ignore[method-assign, assignment]

    def _timed(self, handle: Callable[[bytes], bytes]) -> Callable[[bytes], bytes]:
        def timed(message: bytes) -> bytes:
            start = self.clock.now()
            reply = handle(message)
            self.seconds += self.clock.now() - start
            return reply

        return timed

    def began(self, unit: Unit) -> None:
        self.seconds = 0.0


def main() -> None:
    header("Part", "Results", "Seconds", "Floor", "Waiting", "Instruments", "Sweep", "Simulated")
    for part in PARTS:
        with session(part, Chips(typical=True)) as running:
            instruments, start = InstrumentTime(running), time.process_time()
            running.run(instruments, outputs=False)
            computing = time.process_time() - start
            (fast,) = units(running)
        with session(part, Chips(typical=True), method="sweep") as running:
            running.run(outputs=False)
            (sweep,) = units(running)
        assert fast.verdict == sweep.verdict == "PASS"
        seconds = (fast.bench_s, floor_s(part), fast.bench_s - instruments.seconds, instruments.seconds)
        row(
            part,
            len(fast.results),
            *(f"{figure:.0f}" for figure in seconds),
            f"{sweep.bench_s:.0f} ({sweep.bench_s / fast.bench_s:.1f}×)",
            f"{fast.bench_s / computing:.0f}×",
        )
