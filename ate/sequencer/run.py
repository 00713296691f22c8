"""A whole run: every chip at every temperature on every site, with the bench made safe on every way out."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import product

from msgspec.structs import replace

from ate.bench.rack import Rack
from ate.calibration.file import Found, not_applied
from ate.errors import NoOperatorError, StoppedError
from ate.sequencer.attempt import T, UnitAttempt
from ate.sequencer.campaign import Pass
from ate.sequencer.chip import ChipTest
from ate.sequencer.handler import Handler
from ate.sequencer.job import Work
from ate.sequencer.lot import Lot, failed_for_good
from ate.sequencer.scheduler import SiteScheduler
from ate.sequencer.site import RunSite
from ate.sequencer.thermal import DRIFT_C, ChamberControl, at_room
from ate.sequencer.watcher import Outcome, Watcher
from instruments.errors import InstrumentError
from reports.errors import StoreError
from reports.records import Identity, Result, Unit, Verdict, overall
from reports.records.bins import UNFINISHED_BIN, bin_of, with_partial_bin
from reports.storage.store import Store

BENCH_ROW = "BENCH"  # of a fault that came after the last test


def worst_of(units: Sequence[Unit]) -> Unit:
    """The first of a chip's units that has its overall verdict."""
    verdict = overall(unit.verdict for unit in units)
    return next(unit for unit in units if unit.verdict is verdict)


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
        calibration: Found,
    ) -> None:
        self._calibration = calibration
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
            RunSite(n, wiring, rack, scheduler, lambda: stopping() or self._aborted)
            for n, (wiring, rack) in pairs
        ]
        self.work = work
        self.chamber: ChamberControl | None = None
        if racks[0].chamber:
            self.chamber = ChamberControl(racks[0].chamber, racks[0].bench.soak_s, racks[0].clock, scheduler)

    def run(self) -> Outcome:
        try:
            self._bin_killed_failures()
            self._connect()
            self._test_lot()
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

    def _test_lot(self) -> None:
        for number, step in enumerate(self.work.campaign.passes):
            chips = self.lot.chips(first=not number)
            self._on_each_site(partial(self._test_chips, step=step, chips=chips))

    def _on_each_site(self, task: Callable[[RunSite], None]) -> bool:
        """Run it on the sites that work, side by side. False, with nothing run, if the run is over."""
        working = [site for site in self.sites if not site.down]
        if not working or self.outcome.stopped or self._aborted or self.lot.halt:
            return False
        self.scheduler.run([partial(self._serve, site, task) for site in working])
        return True

    def _shut_down(self, site: RunSite) -> None:
        if not site.down:
            site.down = True
            if problems := site.bench.shut_down():
                self.outcome.unreachable.update(problems)
                self._tell_unreachable(problems)

    def _tell_unreachable(self, problems: dict[str, str]) -> None:
        with suppress(OSError):  # a closed terminal must not keep the other sites from being shut down
            self.watcher.unreachable(problems)

    def _note(self, fault: str) -> None:
        self.outcome.fault = "; ".join(dict.fromkeys(filter(None, (self.outcome.fault, fault))))

    def _bin_killed_failures(self) -> None:
        """A chip that had failed for good when the process was killed is not tested again, so it gets its bin here."""
        run, bins = self.store.run, self.work.job().plan.bins
        for unit in self.store.units(plots=False, results=False):
            if unit.bin == UNFINISHED_BIN and failed_for_good(unit.results, run.guard_band):
                attempt = self.store.reopen(unit)
                # This row keeps `ate rejudge` from passing the chip on the results that there are.
                note = "the process was killed during this test"
                self.store.add(attempt, Result(parameter="Whole chip", verdict=Verdict.NOT_RUN, note=note))
                unit.cut_short = True
                unit.bin, unit.soft_bin, unit.bin_name = bin_of(unit, bins, partial=run.partial)
                self.store.finish(attempt, unit)

    def _connect(self) -> None:
        run = self.store.run
        found = [identity for site in self.sites for identity in site.rack.start()]
        simulated = any("SIMULATED" in identity.reply for identity in found) or bool(
            run.settings.get("chips")
        )
        if run.instruments and simulated != run.simulated:
            raise InstrumentError("a run cannot be part real and part simulated")
        instruments = run.instruments + [identity for identity in found if identity not in run.instruments]
        notes = self._apply_calibration(found, run.notes)
        self.store.update(replace(run, instruments=instruments, simulated=simulated, notes=notes))
        done = sum(unit.verdict in (Verdict.PASS, Verdict.FAIL) for unit in self.store.units(results=False))
        self.watcher.connected(self.store.run, done)

    def _apply_calibration(self, identities: Sequence[Identity], notes: list[str]) -> list[str]:
        """Only if it is of the instruments that have answered. Returns the run's notes, which then say so."""
        calibration = self._calibration.calibration
        if calibration is None:
            return notes
        if reason := calibration.other_instrument({found.name: found.reply for found in identities}):
            refusal = not_applied(reason).note
            self.watcher.say(refusal)
            was_applied = bool(self.store.run.instruments)  # perhaps, before the run was resumed
            kept = [note for note in notes if was_applied or note != self._calibration.note]
            return list(dict.fromkeys([*kept, refusal]))
        for site, measured in zip(self.sites, calibration.sites, strict=False):
            measured.apply_to(site.bench.strays)
        return notes

    def _serve(self, site: RunSite, task: Callable[[RunSite], None]) -> None:
        """A fault of a site's own instruments ends that site alone."""
        try:
            task(site)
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
            if site.bench.in_use:
                self._shut_down(site)

    def _test_chips(self, site: RunSite, step: Pass, chips: Iterator[str] | None) -> None:
        """One site's share of them."""
        while not self.lot.halt and self._next_chip(site, step, chips):
            pass

    def _next_chip(self, site: RunSite, step: Pass, chips: Iterator[str] | None) -> bool:
        """Load, test and sort one chip. False if there is none left. `chips` is None where serials are scanned."""
        site.bench.timer.check_stop()
        wanted = None
        if chips is not None:
            wanted = self._next_due(site, step, chips)
            if wanted is None:
                return False
        self._fit_board(site, step)
        serial = self.handler.load(site.number, wanted)
        if serial is None or self.lot.halt:
            return False

        blanks = list(self._blanks(site, serial, step))
        scanned = chips is None  # a chip that is scanned again is meant to be retested
        due = [blank for blank in blanks if scanned or self.lot.due(blank)]
        units = [self.store.attempts(blank)[-1] for blank in blanks if blank not in due]
        if due:
            units += self._test_all(site, step, due)
            self.lot.note(replace(worst_of(units), site=site.number))
        else:
            self.watcher.say(f"Chip {serial} already has its verdict, so it is sorted and not tested again.")
        self._sort(site, serial, units)
        return True

    def _fit_board(self, site: RunSite, step: Pass) -> None:
        if site.board != step.board:
            job = self.work.job(site.number, step.board | self.work.campaign.levels[0])
            self.handler.fit(site.number, job.part.board)
            site.board = step.board

    def _sort(self, site: RunSite, serial: str, units: list[Unit], socket: int | None = None) -> None:
        """`units` are of this pass. A chip that failed at an earlier temperature must not reach bin 1 now."""
        worst = worst_of([*units, *self.store.units(serial, results=False)])
        self.handler.sort(replace(with_partial_bin(self.store.run, worst), site=site.number, socket=socket))

    def _next_due(self, site: RunSite, step: Pass, chips: Iterator[str]) -> str | None:
        self.scheduler.acquire("lot")
        try:
            for serial in chips:
                if any(self.lot.due(blank) for blank in self._blanks(site, serial, step)):
                    return serial
            return None
        finally:
            self.scheduler.release("lot")

    def _test_all(self, site: RunSite, step: Pass, blanks: Sequence[Unit]) -> list[Unit]:
        """`blanks` are of the chip that is in the socket."""
        seen = self._bring_to(site, step.temp)
        return [self._test_and_retest(site, blank, seen) for blank in blanks]

    def _test_and_retest(self, site: RunSite, blank: Unit, seen: float | None) -> Unit:
        unit = self._test(site, blank, seen)
        while unit.verdict is Verdict.FAIL and self.lot.due(blank):
            unit = self._test(site, blank, seen)
        return unit

    def _blanks(self, site: RunSite, serial: str, step: Pass) -> Iterator[Unit]:
        """The units of one chip in one pass."""
        run, campaign = self.store.run, self.work.campaign
        blank = Unit(
            lot=run.lot, station=run.station, serial=serial, site=site.number, temp_c=step.temp, started=""
        )
        for levels, repeat in product(campaign.levels, range(1, campaign.repeats + 1)):
            yield replace(blank, conditions=step.board | levels, repeat=repeat)

    def _bring_to(self, site: RunSite, temp: float) -> float | None:
        if self.chamber:
            self.watcher.settling(site.number, temp)
            self.chamber.settle(site.number, temp, site.bench.timer.wait)
        elif not all(map(at_room, self.work.campaign.temps)):
            return self.handler.heat(site.number, temp)
        return None

    def _test(self, site: RunSite, blank: Unit, seen: float | None) -> Unit:
        attempt = self._attempt(site, blank, ChipTest)
        self._power(site, attempt, attempt.test.run, seen)
        return attempt.finish()

    def _attempt(self, site: RunSite, blank: Unit, kind: type[T]) -> UnitAttempt[T]:
        job = self.work.job(site.number, blank.conditions)
        return UnitAttempt(blank, job, site, kind, self.store, self.watcher)

    def _power(
        self, site: RunSite, attempt: UnitAttempt[T], run: Callable[[], None], seen: float | None
    ) -> None:
        """`run` makes tests. Afterwards the chip is powered down, and any fault is the attempt's."""
        unit, clock = attempt.unit, site.rack.clock
        attempt.begin()
        start, end = clock.now(), None
        run()
        attempt.fault = attempt.test.fault
        try:
            if not isinstance(attempt.fault, InstrumentError):
                site.bench.release()
                end = clock.now()
                unit.reached_c = self._temperature_after_test(site, seen)
                self._require_no_drift(unit.temp_c, unit.reached_c)
        except InstrumentError as error:
            attempt.fault = error
            attempt.report(Result(parameter=BENCH_ROW, verdict=Verdict.ERROR, note=str(error)))
        if isinstance(attempt.fault, InstrumentError):
            self._shut_down(site)  # before the verdict is shown, or someone may reach for a live chip
        unit.bench_s += (clock.now() if end is None else end) - start

    def _temperature_after_test(self, site: RunSite, seen: float | None) -> float | None:
        """`seen` is what the operator read, on a bench with no chamber."""
        return self.chamber.temperature_after_test(site.number) if self.chamber else seen

    @staticmethod
    def _require_no_drift(temp: float, reached: float | None) -> None:
        if reached is not None and abs(reached - temp) > DRIFT_C:
            raise InstrumentError(f"the chamber drifted to {reached:g} °C during the test")
