"""A whole run: every chip at every temperature, with the bench made safe on every way out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from msgspec.structs import replace

from ate.bench.bench import Bench
from ate.bench.rack import Rack
from ate.bench.state import Stopped
from ate.plans import CONTACT
from ate.sequencer.chip import ChipTest
from ate.sequencer.job import Job, Key
from ate.sequencer.thermal import DRIFT_C, settle
from instruments.errors import InstrumentError
from reports.errors import StoreError
from reports.records import Result, Unit, Verdict, overall
from reports.store import Store

BINS = {Verdict.PASS: 1, Verdict.FAIL: 2, Verdict.ERROR: 9, Verdict.NOT_RUN: 9}
CONTACT_BIN = 8


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Watcher:
    """Told of a run's progress, always after the store. This one does nothing with it."""

    def settling(self, temp: float) -> None: ...

    def began(self, serial: str, temp: float) -> None: ...

    def measured(self, result: Result) -> None: ...

    def finished(self, unit: Unit) -> None: ...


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
        load: Callable[[str], None],
        watcher: Watcher,
        stopping: Callable[[], bool],
    ) -> None:
        self.job, self.rack, self.store, self.load, self.watcher = job, rack, store, load, watcher
        self.bench = Bench(job.wiring, rack, stopping)
        self.outcome = Outcome()
        self._learned: dict[str, Any] = {}

    def run(self, serials: Sequence[str]) -> Outcome:
        try:
            self.store.update(replace(self.store.run, instruments=self.rack.start()))
            for temp in self.job.temps:  # all chips at one temperature first, since ramps are slow
                if self.rack.chamber:
                    self.rack.chamber.go(temp)
                for serial in serials:
                    self._unit(serial, temp)
        except (InstrumentError, StoreError) as error:
            self.outcome.fault = str(error)
        except Stopped:
            self.outcome.stopped = True
        finally:
            self.outcome.unreachable = self.bench.shut_down()
        return self.outcome

    def _unit(self, serial: str, temp: float) -> None:
        clock, chamber = self.rack.clock, self.rack.chamber
        self.bench.wait(0)
        self.load(serial)
        if chamber:
            self.watcher.settling(temp)
            settle(chamber, temp, self.rack.bench.soak_s, clock, self.bench.wait)
        unit = Unit(
            serial=serial, temp_c=temp, verdict=Verdict.NOT_RUN, bin=0, bench_s=0.0, started=timestamp()
        )
        attempt = self.store.begin(serial, unit.site, temp, unit.started)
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
                unit.reached_c = chamber.temperature() if chamber else None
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
