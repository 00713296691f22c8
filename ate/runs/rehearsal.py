"""Testing chips on a simulated bench with no run around them, as estimates and fault simulation do."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ate.bench.bench import Bench
from ate.bench.rack import Rack
from ate.methods.memory import SiteMemory
from ate.plans import Key
from ate.sequencer.chip import ChipTest
from ate.sequencer.job import Job
from ate.sequencer.thermal import NOMINAL_C
from ate.sequencer.touring_chip import TouringChipTest
from ate.sequencer.tray import Tray
from ate.sequencer.tray_chip import TrayChipTest
from ate.sequencer.tray_plan import TrayPlan
from ate.sim.bench import Chips, SimBench
from instruments.clock import VirtualClock
from instruments.sim.chip import Chip
from reports.records import Result


class Rehearsal:
    """Where leads are moved by hand, they move by themselves to wherever the next test needs them.

    On a tray the chip is a gang of one, so that it is tested as it would be among others.
    """

    def __init__(self, job: Job, chips: Chips, library: Sequence[Path]) -> None:
        self._job, self._memory = job, SiteMemory()
        self.clock = VirtualClock()
        self.sim = SimBench(job.wiring, chips, self.clock, library)
        self.bench = Bench(job.wiring, Rack(job.wiring.bench, self.sim.manager, self.clock))
        self.bench.rack.start()
        self._done: set[Key] = set()
        self._tray = Tray(self.bench, lambda text: None, smallest_gang=1) if job.wiring.tray else None
        self._tray_plans: dict[float, TrayPlan] = {}
        self._temp = NOMINAL_C
        self.chip: Chip | None = None  # the one that was loaded last

    def load(self, serial: str, temp: float, report: Callable[[Result], None]) -> ChipTest:
        self.chip = self.sim.load(serial)
        self._done, self._temp = set(), temp
        kind: type[ChipTest] = TouringChipTest if self._job.tour else ChipTest
        if self._tray:
            kind = TrayChipTest
        test = kind(self._job, self.bench, temp, report, lambda temp: {}, self._memory)
        if self._tray and isinstance(test, TrayChipTest):
            test.seat(1, self._tray.sockets)
        return test

    def is_shared(self, key: Key) -> bool:
        """Whether the chips of a tray can go through that test together."""
        return self._tray is not None and key in self._tray_plan().shared

    def run(self, test: ChipTest, key: Key) -> None:
        """One test of the chip that was loaded last, after those that it needs."""
        for step in self._job.with_needs([key]):
            if step not in self._done:
                self._move_leads(test, step)
                if self._tray and isinstance(test, TrayChipTest) and self.is_shared(step):
                    self._tray.test_together(self._tray_plan(), step, {1: test})
                test.result(step)
                self._done.add(step)

    def _tray_plan(self) -> TrayPlan:
        if self._temp not in self._tray_plans:
            self._tray_plans[self._temp] = TrayPlan(self._job, self._temp)
        return self._tray_plans[self._temp]

    def _move_leads(self, test: ChipTest, key: Key) -> None:
        tour = self._job.tour
        if not (tour and key in tour.places and isinstance(test, TouringChipTest)):
            return
        hookup = tour.hookups[tour.places[key]]
        if self.bench.wiring is not hookup.wiring:
            self.bench.release()
            self.sim.clip(hookup.leads)
            self.bench.rack.rewire(hookup.wiring.bench)
            self.bench = Bench(hookup.wiring, self.bench.rack)
            test.move_to(self.bench)
