"""From a request to a finished run's folder. The command line and the Python interface both come through here."""

import logging
from collections.abc import Callable
from contextlib import ExitStack

import msgspec
from pyvisa import ResourceManager

from ate.bench import access
from ate.bench.file import BenchFile
from ate.bench.rack import make_racks
from ate.calibration.file import Found, find
from ate.errors import InputError, at
from ate.parts import load_part
from ate.runs.calibrating import realism_in_words
from ate.runs.describe import describe
from ate.runs.estimate import estimate
from ate.runs.folders import folder_for, open_store, resumed
from ate.runs.pictures import SETUPS_FILE, write_diagram
from ate.runs.request import Request, plan_work
from ate.sequencer.by_hand import BySetupSequencer, HandSequencer
from ate.sequencer.by_tray import TraySequencer
from ate.sequencer.handler import Handler, Operator
from ate.sequencer.lot import Lot
from ate.sequencer.run import Sequencer
from ate.sequencer.scheduler import SiteScheduler, VirtualScheduler
from ate.sequencer.watcher import Outcome, Watcher
from ate.sim.bench import Chips, SimBench
from ate.sim.handler import SimHandler
from instruments.clock import Clock, RealClock, VirtualClock
from instruments.trace import Recorder, Replay
from reports.analysis.summary import verdict_of
from reports.errors import StoreError
from reports.exports.export import write_outputs
from reports.storage.store import Store

_log = logging.getLogger(__name__)


class Session:
    """Creating one checks all input, and changes nothing on the bench or the disk.

    `bench` and `calibration` take the place of the request's bench file, and of the calibration beside it.
    """

    def __init__(
        self, request: Request, bench: BenchFile | None = None, calibration: Found | None = None
    ) -> None:
        self.work = plan_work(request, bench)
        request = request.spelled_as_in(self.work)
        self.request = request
        self.bench = self.work.bench
        self.job = self.work.job()
        self.serials = request.serial_list()
        self.clock: Clock
        self.scheduler: SiteScheduler
        self.sim: SimBench | None = None
        if request.chips:
            self.clock = VirtualClock()
            self.scheduler = VirtualScheduler(self.clock)
            self.sim = self._simulated(request.chips)
        else:
            self.clock = RealClock()
            self.scheduler = SiteScheduler()
        self.manager = self.sim.manager if self.sim else self._manager()
        self.folder = folder_for(request, self.job.part.name)
        self.record = describe(request, self.work, self.serials)
        realism = realism_in_words(request, self.bench)
        self._calibration = calibration or find(request.bench, self.work.wirings, realism)
        self.record.notes.append(self._calibration.note)
        earlier = resumed(self.folder, self.record) if request.resume else None
        self._resuming = earlier is not None
        if earlier is not None:
            self.record = earlier
        self._log_input()

    def run(
        self,
        watcher: Watcher | None = None,
        stopping: Callable[[], bool] = lambda: False,
        handler: Handler | None = None,
        outputs: bool = True,
    ) -> Outcome:
        """`handler` takes the operator's place. Without `outputs`, only results.db is written."""
        watcher = watcher or Watcher()
        with ExitStack() as stack:
            stack.enter_context(access.held(self.bench if self._real else None, self.folder))
            trace = stack.enter_context(self._recorder()) if self.request.trace else None
            store = open_store(self.folder, self.record, self._resuming)
            _log.info(
                "%s run %s in %s", "Resuming" if self._resuming else "Starting", self.record.id, self.folder
            )
            stopping = trace.stopping(stopping) if trace else stopping
            racks = make_racks(
                [wiring.bench for wiring in self.work.wirings],
                self.manager,
                trace.clock(self.clock) if trace else self.clock,
                trace,
            )
            pictures = self.folder / SETUPS_FILE if self.job.tour and outputs else None
            # One chip is taken to be in its socket, and a simulated bench has none to reach for.
            handler = handler or Operator(
                watcher.say, stopping, lambda: store.run.simulated or len(self.serials or ()) == 1, pictures
            )
            handler = SimHandler(self.sim, handler) if self.sim else handler
            lot = Lot(self.serials, self.request.rules, store)
            sequencer = self._sequencer_class()(
                self.work, racks, store, lot, handler, watcher, self.scheduler, stopping, self._calibration
            )
            outcome = sequencer.outcome
            try:
                if pictures:
                    write_diagram(self.work, self.request.bench, pictures, self.record.simulated)
                sequencer.run()
            finally:
                _finish_folder(store, outcome, outputs)
                if trace and trace.failure:
                    watcher.say(f"The trace ends early: {trace.failure}")
                watcher.ended(outcome, self.folder)
        return outcome

    def estimate(self) -> float | None:
        """Modelled seconds for the whole run."""
        return estimate(self.request, self.work, len(self.serials)) if self.serials else None

    @property
    def _real(self) -> bool:
        return self.sim is None

    def _sequencer_class(self) -> type[Sequencer]:
        if self.bench.sockets:
            return TraySequencer
        if not self.bench.by_hand:
            return Sequencer
        return BySetupSequencer if self.request.by_setup else HandSequencer

    def _log_input(self) -> None:
        request, part = self.request, self.job.part
        _log.debug("Part %s from %s, with the limits of %s", part.name, *part.files)
        _log.debug("Options: %s", part.options)
        _log.debug("Plan %s: %s, by the %s method", self.job.plan.path, request.plan, request.method)
        _log.debug(
            "Bench %s (%s), sites: %d",
            request.bench,
            "simulated" if self.sim else "not simulated",
            request.sites,
        )
        _log.debug("Results per chip: %d, at %s °C", len(self.job.selected), self.work.campaign.temps)

    def _simulated(self, chips: Chips) -> SimBench:
        """Other limits change how a chip is judged, and not the chip."""
        request = self.request
        first_site, *other_sites = self.work.wirings
        with_own_limits = None
        if request.limits:
            with_own_limits = load_part(request.part, request.options, library=request.library, examples=True)
        return SimBench(first_site, chips, self.clock, request.library, other_sites, with_own_limits)

    def _manager(self) -> ResourceManager | Replay:
        with at(self.request.bench):
            return access.visa_manager(self.bench)

    def _recorder(self) -> Recorder:
        assert self.request.trace
        header = {
            "request": self.request.plain(),
            "bench": msgspec.to_builtins(self.bench),
            "options": {name: self.job.part.options[name] for name in self.job.part.examples},
            "calibration": msgspec.to_builtins(self._calibration),
            "hashes": self.record.hashes,
            "run": {"id": self.record.id, "version": self.record.version},
        }
        try:
            return Recorder(self.request.trace, header)
        except OSError as error:
            raise InputError(f"{self.request.trace}: cannot write the trace: {error.strerror}") from None


def _finish_folder(store: Store, outcome: Outcome, outputs: bool) -> None:
    """Note the verdicts, write the report and the CSV files, and close the store. A failure becomes the run's fault."""
    try:
        with store:
            outcome.verdicts = {unit.verdict for unit in store.units(results=False)}
            outcome.verdicts.add(verdict_of(store))
            if outputs:
                _log.debug("Writing the report and the CSV files")
                write_outputs(store)
    except StoreError as error:
        _log.debug("The folder could not be finished: %s", error)
        if not outcome.fault:
            outcome.fault = str(error)
    _log.info("The run %s. %s", "was stopped" if outcome.stopped else "ended", outcome.trouble or "No fault.")
