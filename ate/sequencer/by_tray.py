"""A run on a bench with trays. Each is loaded once, and stays in the chamber for every temperature."""

from collections.abc import Sequence
from functools import partial
from itertools import islice, product

from msgspec.structs import replace

from ate.errors import NoOperatorError, StoppedError
from ate.sequencer.attempt import UnitAttempt
from ate.sequencer.campaign import Pass
from ate.sequencer.run import BENCH_ROW, Sequencer, worst_of
from ate.sequencer.site import RunSite
from ate.sequencer.tray import Tray
from ate.sequencer.tray_chip import TrayChipTest
from ate.sequencer.tray_plan import TrayPlan
from instruments.errors import InstrumentError
from reports.records import Result, Unit, Verdict


class TraySequencer(Sequencer):
    def _test_lot(self) -> None:
        self._trays = {site.number: Tray(site.bench, partial(self._say, site)) for site in self.sites}
        self._serials: dict[int, dict[int, str]] = {}  # by site, and then by socket
        self._plans: dict[tuple[float, ...], TrayPlan] = {}
        self._chips = self.lot.chips(first=True)
        self._passes = self.work.campaign.passes
        if len(self._passes) == 1:
            self._on_each_site(self._test_trays)
            return
        # The sites share the chamber, so all go from one temperature to the next together.
        while self._on_each_site(self._load) and any(self._is_loaded(site) for site in self.sites):
            for step in self._passes:
                self._on_each_site(partial(self._test_pass, step=step))

    def _say(self, site: RunSite, text: str) -> None:
        self.watcher.say(f"Site {site.number}: {text}" if len(self.sites) > 1 else text)

    def _is_loaded(self, site: RunSite) -> bool:
        return bool(self._serials.get(site.number)) and not site.down

    def _test_trays(self, site: RunSite) -> None:
        (step,) = self._passes
        while not self.lot.halt:
            self._load(site)
            if not self._is_loaded(site):
                return
            self._test_pass(site, step)

    def _load(self, site: RunSite) -> None:
        site.bench.timer.check_stop()
        self._serials[site.number] = {}
        wanted = self._next_tray(site)
        if not wanted:
            return
        self._fit_board(site, self._passes[0])
        loaded = self.handler.load_tray(site.number, wanted)
        serials = {socket: serial for socket, serial in enumerate(loaded, 1) if serial is not None}
        if len(loaded) > site.bench.wiring.bench.sockets or len(set(serials.values())) < len(serials):
            raise NoOperatorError(
                "the tray was loaded with a serial twice, or with more chips than it has sockets"
            )
        self._serials[site.number] = serials
        self._trays[site.number].reloaded()

    def _next_tray(self, site: RunSite) -> Sequence[str | None]:
        """Chips that have their verdicts keep their places, so that a resumed run finds each tray as it was left."""
        count = site.bench.wiring.bench.sockets
        if self._chips is None:
            return [None] * count
        self.scheduler.acquire("lot")
        try:
            while serials := list(islice(self._chips, count)):
                for serial, step in product(serials, self._passes):
                    if any(map(self.lot.due, self._blanks(site, serial, step))):
                        return serials
            return []
        finally:
            self.scheduler.release("lot")

    def _test_pass(self, site: RunSite, step: Pass) -> None:
        serials = self._serials[site.number]
        rounds = self._due_rounds(site, step)
        if rounds:
            self._fit_board(site, step)
            seen = self._bring_to(site, step.temp)
            units = [unit for blanks in rounds for unit in self._test_and_retest_tray(site, blanks, seen)]
            for socket in sorted({unit.socket or 0 for unit in units}):
                self.lot.note(worst_of([unit for unit in units if unit.socket == socket]))
        if step is self._passes[-1]:
            for socket, serial in serials.items():
                self._sort(site, serial, [], socket)

    def _due_rounds(self, site: RunSite, step: Pass) -> list[list[Unit]]:
        """For each swept condition and each repeat, the chips' units that want a test."""
        scanned = self._chips is None  # a chip that is scanned again is meant to be retested
        of_chips = [
            [replace(blank, socket=socket) for blank in self._blanks(site, serial, step)]
            for socket, serial in self._serials[site.number].items()
        ]
        rounds = []
        for blanks in zip(*of_chips, strict=True):
            if due := [blank for blank in blanks if scanned or self.lot.due(blank)]:
                rounds.append(due)
        return rounds

    def _test_and_retest_tray(self, site: RunSite, blanks: list[Unit], seen: float | None) -> list[Unit]:
        """Gives each chip's last attempt."""
        last: dict[int | None, Unit] = {}
        while blanks:
            last |= {unit.socket: unit for unit in self._test_tray(site, blanks, seen)}
            failed = [blank for blank in blanks if last[blank.socket].verdict is Verdict.FAIL]
            blanks = [blank for blank in failed if self.lot.due(blank)]
        return list(last.values())

    def _test_tray(self, site: RunSite, blanks: Sequence[Unit], seen: float | None) -> list[Unit]:
        """All at the same conditions. No verdict is shown while the tray has power."""
        tray, clock, attempts = self._trays[site.number], site.rack.clock, {}
        for blank in blanks:
            assert blank.socket
            attempt = attempts[blank.socket] = self._attempt(site, blank, TrayChipTest)
            attempt.test.seat(blank.socket, tray.sockets)
            attempt.begin()
        tests = {socket: attempt.test for socket, attempt in attempts.items()}
        start, end = clock.now(), None
        fault: InstrumentError | StoppedError | None = None
        reached = None
        try:
            try:
                tray.test(self._plan(site, blanks[0]), tests)
            except StoppedError as stop:
                fault = stop
            site.bench.release()
            end = clock.now()
            reached = self._temperature_after_test(site, seen)
            self._require_no_drift(blanks[0].temp_c, reached)
        except InstrumentError as error:
            fault = error
            self._shut_down(site)
            for attempt in attempts.values():
                _note_fault(attempt, error)
        share_s = ((clock.now() if end is None else end) - start) / len(attempts)
        for attempt in attempts.values():
            attempt.unit.reached_c, attempt.unit.bench_s = reached, share_s
        units = [attempt.finish() for attempt in attempts.values()]
        if fault:
            raise fault
        return units

    def _plan(self, site: RunSite, blank: Unit) -> TrayPlan:
        key = site.number, blank.temp_c, *blank.conditions.values()
        if key not in self._plans:
            self._plans[key] = TrayPlan(self.work.job(site.number, blank.conditions), blank.temp_c)
        return self._plans[key]


def _note_fault(attempt: UnitAttempt[TrayChipTest], error: InstrumentError) -> None:
    """A chip that had made all of its tests has no row yet to keep it from passing."""
    if attempt.test.fault is not error:
        attempt.report(Result(parameter=BENCH_ROW, verdict=Verdict.ERROR, note=str(error)))
