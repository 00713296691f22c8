"""A whole run: every chip at every temperature, with the bench made safe on every way out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ate.bench.bench import Bench
from ate.bench.rack import Rack
from ate.bench.state import Stopped
from ate.plans import CONTACT
from ate.sequencer.chip import ChipTest
from ate.sequencer.job import Job, Key
from ate.sequencer.operator import Handler, NoOperator, Operator
from ate.sequencer.thermal import DRIFT_C, at_room, settle
from instruments.errors import InstrumentError
from reports.errors import StoreError
from reports.records import Result, Run, Unit, Verdict, overall
from reports.store import Store

BINS = {Verdict.PASS: 1, Verdict.FAIL: 2, Verdict.ERROR: 9, Verdict.NOT_RUN: 9}
CONTACT_BIN = 8


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Watcher:
    """Told of a run's progress, always after the store. This one does nothing with it."""

    def connected(self, run: Run) -> None: ...

    def say(self, text: str) -> None:
        """Something that the operator must read."""
        print(text, flush=True)

    def settling(self, temp: float) -> None: ...

    def began(self, serial: str, temp: float) -> None: ...

    def measured(self, result: Result) -> None: ...

    def finished(self, unit: Unit) -> None: ...

    def ended(self, outcome: "Outcome", folder: Path) -> None: ...


@dataclass
class Outcome:
    verdicts: set[Verdict] = field(default_factory=set)
    fault: str = ""  # what ended the run early
    stopped: bool = False
    unreachable: dict[str, str] = field(default_factory=dict)  # instruments that may still be on


class Sequencer:
    def __init__(
        self,
        job: Job,
        rack: Rack,
        store: Store,
        handler: Handler,
        watcher: Watcher,
        stopping: Callable[[], bool],
    ) -> None:
        self.job, self.rack, self.store, self.handler, self.watcher = job, rack, store, handler, watcher
        self.bench = Bench(job.wiring, rack, stopping)
        self.outcome = Outcome()
        self._learned: dict[str, Any] = {}

    def run(self, serials: Sequence[str]) -> Outcome:
        try:
            identities = self.rack.start()
            simulated = self.store.run.simulated or any("SIMULATED" in each.reply for each in identities)
            self.store.update(replace(self.store.run, instruments=identities, simulated=simulated))
            self.watcher.connected(self.store.run)
            for temp in self.job.temps:  # all chips at one temperature first, since ramps are slow
                if self.rack.chamber:
                    self.rack.chamber.go(temp)
                for serial in serials:
                    self._unit(serial, temp)
        except (InstrumentError, StoreError, NoOperator) as error:
            self.outcome.fault = str(error)
        except Stopped:
            self.outcome.stopped = True
        finally:
            self.outcome.unreachable = self.bench.shut_down()
        return self.outcome

    def _unit(self, serial: str, temp: float) -> None:
        clock, chamber = self.rack.clock, self.rack.chamber
        self.bench.wait(0)
        if isinstance(self.handler, Operator) and self.store.run.simulated:
            self.handler.one_chip = True  # a served bench has no socket to reach for
        self.handler.load(serial)
        seen = None
        if chamber:
            self.watcher.settling(temp)
            settle(chamber, temp, self.rack.bench.soak_s, clock, self.bench.wait)
        elif not all(map(at_room, self.job.temps)):
            seen = self.handler.heat(temp)
        unit = Unit(
            serial=serial, temp_c=temp, verdict=Verdict.NOT_RUN, bin=0, bench_s=0.0, started=timestamp()
        )
        attempt = self.store.begin(unit)
        self.watcher.began(serial, temp)

        def report(result: Result) -> None:
            self.store.add(attempt, result)
            unit.results.append(result)
            self.watcher.measured(result)

        def earlier(other: float) -> dict[Key, Result]:
            units = [each for each in self.store.units(serial, plots=False) if each.temp_c == other]
            return {(result.parameter, result.cell): result for each in units[-1:] for result in each.results}

        start = clock.now()
        test = ChipTest(self.job, self.bench, temp, report, earlier, self._learned)
        test.run()
        fault = test.fault
        if not isinstance(fault, InstrumentError):
            try:
                self.bench.release()
                unit.bench_s = clock.now() - start
                unit.reached_c = chamber.temperature() if chamber else seen
                if unit.reached_c is not None and abs(unit.reached_c - temp) > DRIFT_C:
                    raise InstrumentError(f"the chamber drifted to {unit.reached_c:g} °C during the test")
            except InstrumentError as error:
                fault = error
                report(Result(parameter="BENCH", verdict=Verdict.ERROR, note=str(error)))
        unit.bench_s = unit.bench_s or clock.now() - start
        unit.verdict = overall(result.verdict for result in unit.results)
        no_contact = any(r.parameter == CONTACT and r.verdict is Verdict.FAIL for r in unit.results)
        unit.bin = CONTACT_BIN if no_contact else BINS[unit.verdict]
        self.store.finish(attempt, unit)
        self.outcome.verdicts.add(unit.verdict)
        self.watcher.finished(unit)
        if fault:
            raise fault
