"""A whole run: every chip at every temperature on every site, with the bench made safe on every way out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import product
from typing import Any

from msgspec.structs import replace

from ate.bench.bench import Bench
from ate.bench.rack import Rack
from ate.bench.wiring import Wiring
from ate.errors import NoOperatorError, StoppedError
from ate.plans.bins import bin_of
from ate.sequencer.campaign import Pass
from ate.sequencer.chip import ChipTest
from ate.sequencer.handler import Handler
from ate.sequencer.job import Key, Work
from ate.sequencer.lot import Lot
from ate.sequencer.scheduler import SiteScheduler
from ate.sequencer.thermal import DRIFT_C, at_room, settle
from ate.sequencer.watcher import Outcome, Watcher
from instruments.errors import InstrumentError
from reports.errors import StoreError
from reports.records import Result, Unit, Verdict, overall
from reports.storage.store import Store


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Site:
    def __init__(
        self, number: int, wiring: Wiring, rack: Rack, scheduler: SiteScheduler, stopping: Callable[[], bool]
    ) -> None:
        self.number, self.rack = number, rack
        self.bench = Bench(wiring, rack, stopping, scheduler)
        self.learned: dict[str, Any] = {}
        self.board: dict[str, float] = {}  # the swept components that were last fitted
        self.down = False


class Sequencer:
    """`racks` holds one for each site."""

    def __init__(
        self,
        work: Work,
        racks: Sequence[Rack],
        store: Store,
        lot: Lot,
        handler: Handler,
        watcher: Watcher,
        scheduler: SiteScheduler,
        stopping: Callable[[], bool],
    ) -> None:
        self.store, self.lot, self.handler, self.watcher, self.scheduler = (
            store,
            lot,
            handler,
            watcher,
            scheduler,
        )
        self.outcome = Outcome()
        self._aborted = False  # by something that no site can go on after
        pairs = enumerate(zip(work.wirings, racks, strict=True), 1)
        self.sites = [
            Site(n, wiring, rack, scheduler, lambda: stopping() or self._aborted)
            for n, (wiring, rack) in pairs
        ]
        self._heading: float | None = None
        self.chamber, self.work = racks[0].chamber, work

    def run(self) -> Outcome:
        try:
            self._connect()
            for number, step in enumerate(self.work.campaign.passes):
                working = [site for site in self.sites if not site.down]
                if not working or self.lot.halt or self.outcome.stopped or self._aborted:
                    break
                chips = self.lot.chips(first=not number)
                self.scheduler.run([partial(self._serve, site, step, chips) for site in working])
        except (InstrumentError, StoreError) as error:
            self._note(str(error))
        finally:
            for site in self.sites:
                self._shut_down(site)
            self.outcome.unreachable |= self.sites[0].rack.send_chamber_home()
            for site in self.sites:
                site.rack.close()
        self._note(self.lot.halt)
        return self.outcome

    def _shut_down(self, site: Site) -> None:
        if not site.down:
            site.down = True
            if problems := site.bench.shut_down():
                self.outcome.unreachable.update(problems)
                self._told(problems)

    def _told(self, problems: dict[str, str]) -> None:
        with suppress(OSError):  # a closed terminal must not keep the other sites from being shut down
            self.watcher.unreachable(problems)

    def _note(self, fault: str) -> None:
        self.outcome.fault = "; ".join(dict.fromkeys(filter(None, (self.outcome.fault, fault))))

    def _connect(self) -> None:
        run = self.store.run
        found = [identity for site in self.sites for identity in site.rack.start()]
        simulated = any("SIMULATED" in each.reply for each in found) or bool(run.settings.get("chips"))
        if run.instruments and simulated != run.simulated:
            raise InstrumentError("a run cannot be part real and part simulated")
        instruments = run.instruments + [each for each in found if each not in run.instruments]
        self.store.update(replace(run, instruments=instruments, simulated=simulated))
        done = sum(unit.verdict in (Verdict.PASS, Verdict.FAIL) for unit in self.store.units(results=False))
        self.watcher.connected(self.store.run, done)

    def _serve(self, site: Site, step: Pass, chips: Iterator[str] | None) -> None:
        """One site's share of the chips. A fault of its own instruments ends that site alone."""
        try:
            while not self.lot.halt and self._next_chip(site, step, chips):
                pass
        except StoppedError:
            self.outcome.stopped |= not self._aborted
        except InstrumentError as error:
            self._note(f"site {site.number}: {error}" if len(self.sites) > 1 else str(error))
            self._shut_down(site)
        except (StoreError, NoOperatorError) as error:
            self._note(str(error))
            self._aborted = True
        except BaseException:
            self._aborted = True
            raise
        finally:
            if site.bench.powered:
                self._shut_down(site)

    def _next_chip(self, site: Site, step: Pass, chips: Iterator[str] | None) -> bool:
        site.bench.wait(0)
        self.scheduler.acquire("lot")
        try:
            due = (each for each in chips or () if any(map(self.lot.due, self._blanks(site, each, step))))
            wanted = next(due, None)
        finally:
            self.scheduler.release("lot")
        if chips is not None and wanted is None:
            return False
        if site.board != step.board:
            self.handler.fit(
                site.number, self.work.job(site.number, step.board | self.work.campaign.levels[0]).part.board
            )
            site.board = step.board
        if (serial := self.handler.load(site.number, wanted)) is None or self.lot.halt:
            return False
        seen, tested = self._bring_to(site, step.temp), []
        for unit in self._blanks(site, serial, step):
            if chips is None or self.lot.due(unit):  # a chip that is scanned again is meant to be retested
                tested.append(self._test(site, unit, seen))
                while tested[-1].verdict is Verdict.FAIL and self.lot.due(unit):
                    tested[-1] = self._test(site, unit, seen)
        worst = max(tested, key=lambda unit: (unit.verdict is Verdict.FAIL, unit.verdict is not Verdict.PASS))
        self.lot.note(worst)
        self.handler.sort(worst)
        return True

    def _blanks(self, site: Site, serial: str, step: Pass) -> Iterator[Unit]:
        """The units of one chip in one pass."""
        run, campaign = self.store.run, self.work.campaign
        blank = Unit(
            lot=run.lot, station=run.station, serial=serial, site=site.number, temp_c=step.temp, started=""
        )
        for levels, repeat in product(campaign.levels, range(1, campaign.repeats + 1)):
            yield replace(blank, conditions=step.board | levels, repeat=repeat)

    def _bring_to(self, site: Site, temp: float) -> float | None:
        if self.chamber:
            self.watcher.settling(site.number, temp)
            settle(
                partial(self._temperature, temp),
                temp,
                site.rack.bench.soak_s,
                site.rack.clock,
                site.bench.wait,
            )
        elif not all(map(at_room, self.work.campaign.temps)):
            return self.handler.heat(site.number, temp)
        return None

    def _temperature(self, temp: float) -> float:
        assert self.chamber
        self.scheduler.acquire("chamber")
        try:
            if self._heading != temp:
                self.chamber.go(temp)
                self._heading = temp
            return self.chamber.temperature()
        finally:
            self.scheduler.release("chamber")

    def _test(self, site: Site, blank: Unit, seen: float | None) -> Unit:
        unit, job = (
            replace(blank, started=timestamp(), results=[]),
            self.work.job(site.number, blank.conditions),
        )
        attempt, clock = self.store.begin(unit), site.rack.clock
        self.watcher.began(unit)

        def report(result: Result) -> None:
            self.store.add(attempt, result)
            unit.results.append(result)
            self.watcher.measured(unit, result)

        def earlier(temp: float) -> dict[Key, Result]:
            key = replace(unit, temp_c=temp).key
            units = [each for each in self.store.units(unit.serial, plots=False) if each.key == key]
            return {(result.parameter, result.cell): result for each in units for result in each.results}

        start = clock.now()
        test = ChipTest(job, site.bench, unit.temp_c, report, earlier, site.learned)
        test.run()
        fault = test.fault
        try:
            if not isinstance(fault, InstrumentError):
                site.bench.release()
                unit.bench_s = clock.now() - start
                unit.reached_c = self._temperature(unit.temp_c) if self.chamber else seen
                if unit.reached_c is not None and abs(unit.reached_c - unit.temp_c) > DRIFT_C:
                    raise InstrumentError(f"the chamber drifted to {unit.reached_c:g} °C during the test")
        except InstrumentError as error:
            fault = error
            report(Result(parameter="BENCH", verdict=Verdict.ERROR, note=str(error)))
        if isinstance(
            fault, InstrumentError
        ):  # before the verdict is shown, or someone may reach for a live chip
            self._shut_down(site)
        unit.bench_s = unit.bench_s or clock.now() - start
        unit.cut_short = test.fault is not None
        unit.verdict = overall(result.verdict for result in unit.results)
        unit.bin, unit.soft_bin, unit.bin_name = bin_of(unit, job.plan.bins)
        self.store.finish(attempt, unit)
        self.watcher.finished(unit)
        if fault:
            raise fault
        return unit
