"""The lot behind the page: one session after another, with the page as their handler and watcher."""

import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ate.bench.rack import danger
from ate.diagrams.clips import clip_diagram
from ate.errors import BenchBusyError, InputError, StoppedError
from ate.hookups.instruction import Instruction
from ate.runs.request import Request
from ate.runs.session import Session
from ate.sequencer.handler import Handler
from ate.sequencer.thermal import at_room
from ate.sequencer.watcher import Outcome, Watcher
from ate.station.counts import LotCounts
from ate.station.single_sockets import SingleSocketsState
from ate.station.state import LeadPrompt, StationState
from ate.station.trays import TraysState
from reports.errors import StoreError
from reports.records import Result, Run, Unit, Verdict

SIM_CHIP_S = 1.5  # a simulated chip, or a whole tray, is slowed to this, or its progress could not be seen
_POLL_S = 0.02
_JOIN_S = 0.1


class LotController(Handler, Watcher):
    """Creating one checks all input. Entering it connects, and leaving it powers down and writes the outputs."""

    def __init__(self, request: Request) -> None:
        if len(request.temps) > 1:
            raise InputError("a station tests at one temperature; give --temp once")
        session = Session(request)
        self.session = session
        reaches_temp = session.sim or session.bench.chamber or at_room(request.temps[0])
        if not reaches_temp:
            raise InputError(f"{request.bench}: has no chamber, so a station tests only at room temperature")
        self.chip_s = SIM_CHIP_S if session.sim else 0.0
        self._state = _state_for(session)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._closed = False
        self._scanned: dict[int, Sequence[str | None]] = {}  # serials that their sites have yet to take
        self._unpaced: Counter[int] = Counter()  # each site's results since it was last slowed down
        self._workers: dict[int, threading.Thread] = {}
        self._prompts = 0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(session,))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def wait_for_bench(self, stopping: Callable[[], bool]) -> None:
        """Raises what keeps the lot from starting at all, such as a bench in use or a folder that is read-only."""
        while self._state.phase == "connecting" and not stopping():
            time.sleep(_POLL_S)
        if isinstance(self._error, InputError | BenchBusyError):
            raise self._error

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self.stop()
        while self._thread.is_alive():
            self._thread.join(_JOIN_S)  # on Windows a plain join would hold signals back

    # What the page asks for.

    def view(self) -> dict[str, Any]:
        with self._lock:
            return self._state.view()

    def choose(self, site: int) -> None:
        with self._lock:
            self._state.choose(site)

    def start(self, serial: str, retest: bool = False) -> None:
        with self._lock:
            if not isinstance(self._state, SingleSocketsState):
                raise InputError("this station tests whole trays, so no chip starts alone")
            site = self._state.start(serial, retest)
            self._scanned[site] = [self._state.sites[site].serial]

    def mark_socket(self, site: int, socket: int) -> None:
        with self._trays() as trays:
            trays.mark(site, socket)

    def scan_socket(self, serial: str, retest: bool = False) -> None:
        with self._trays() as trays:
            trays.scan(serial, retest)

    def leave_empty(self) -> None:
        with self._trays() as trays:
            trays.leave_empty()

    def clear_tray(self, site: int) -> None:
        with self._trays() as trays:
            trays.clear(site)

    def start_tray(self, site: int) -> None:
        with self._trays() as trays:
            self._scanned[site] = trays.start(site)

    @contextmanager
    def _trays(self) -> Iterator[TraysState]:
        if not isinstance(self._state, TraysState):
            raise InputError("this station has no tray")
        with self._lock:
            yield self._state

    def leads_moved(self, prompt: int) -> None:
        with self._lock:
            if self._state.leads is None or self._state.leads.number != prompt:
                raise InputError("that set-up is not the one that is waiting")
            self._state.leads = None

    def stop(self) -> None:
        with self._lock:
            self._stop.set()
            if self._state.phase != "stopped":
                self._state.phase = "stopping"

    def carry_on(self) -> None:
        with self._lock:
            if self._state.phase != "stopped" or self._closed:
                raise InputError("only a stopped line can carry on")
            self._stop.clear()
            self._state.phase, self._state.fault = "connecting", ""
            self._thread = threading.Thread(target=self._run, args=(None,))
            self._thread.start()

    # The session's own thread.

    def _run(self, session: Session | None) -> None:
        """Run the first session, or with None a new one that resumes the lot."""
        state, folder = self._state, self.session.folder
        try:
            self.session = session or Session(replace(self.session.request, resume=True, out=folder))
            counts = LotCounts.read(folder)
            with self._lock:
                state.resume(counts)
            self.session.run(self, self._stop.is_set, self)
        except Exception as error:
            if not isinstance(error, InputError | BenchBusyError | StoreError):
                traceback.print_exc()
            self._error = error
            cause = str(error) or repr(error)
            state.fault = f"{state.fault}; {cause}" if state.fault else cause
        finally:
            with self._lock:
                self._scanned.clear()
                self._workers.clear()
                for site in state.site_numbers:
                    state.release(site)
                state.phase = "stopped"

    # The handler.

    def load(self, site: int, serial: str | None) -> str | None:
        serials = self._wait_for_start(site)
        return serials[0] if serials else None

    def load_tray(self, site: int, serials: Sequence[str | None]) -> Sequence[str | None]:
        return self._wait_for_start(site)

    def _wait_for_start(self, site: int) -> Sequence[str | None]:
        """The serial in each of the site's sockets, or none at all if the session is ending."""
        while not self._stop.is_set():
            with self._lock:
                self._workers[site] = threading.current_thread()
                # A site leaves at a fault or a line stop. Only the session's end tells which, and whether an
                # instrument is still on, so the others must not wait here for ever.
                if not all(worker.is_alive() for worker in self._workers.values()):
                    self._state.phase = "stopping"
                    return []
                if site in self._scanned:
                    return self._scanned.pop(site)
            self.session.scheduler.idle()
        raise StoppedError

    def move_leads(self, instruction: Instruction) -> None:
        hookup = instruction.hookup
        picture = clip_diagram(hookup.bench, hookup.part, hookup.leads, instruction.before)
        problems, moves, warnings = list(instruction.problems), instruction.moves, instruction.warnings
        with self._lock:
            self._prompts += 1
            self._state.leads = LeadPrompt(
                self._prompts, instruction.title, problems, moves, warnings, picture
            )
        while self._state.leads and not self._stop.is_set():
            time.sleep(_POLL_S)
        with self._lock:
            self._state.leads = None
        if self._stop.is_set():
            raise StoppedError

    def sort(self, unit: Unit) -> None:
        with self._lock:
            self._state.sort(unit)

    # The watcher.

    def connected(self, run: Run, done: int) -> None:
        with self._lock:
            self._state.run, self._state.dangers = run, []  # every instrument has now been switched off
            if not self._stop.is_set():
                self._state.phase = "running"
        if run.simulated:
            super().say("SIMULATED bench and chips: nothing real is measured.")  # the page has its banner

    def say(self, text: str) -> None:
        if isinstance(self._state, TraysState):
            with self._lock:
                # A notice names a socket and not its tray, but it comes from that site's own thread.
                sites = {worker: site for site, worker in self._workers.items()}
                self._state.notice(sites.get(threading.current_thread()), text)
        super().say(text)

    def settling(self, site: int, temp: float) -> None:
        with self._lock:
            self._state.settling(site, f"Settling at {temp:g} °C")

    def began(self, unit: Unit) -> None:
        with self._lock:
            self._state.began(unit)

    def measured(self, unit: Unit, result: Result) -> None:
        with self._lock:
            self._state.measured(unit, result)
            chips = self._state.chips_under_test(unit.site)
        if result.verdict is not Verdict.NOT_RUN:
            self._unpaced[unit.site] += 1
            if self._unpaced[unit.site] >= chips:  # so a tray is slowed by as much as one chip is
                self._unpaced[unit.site] = 0
                self._slow_down()

    def _slow_down(self) -> None:
        """Spend one test's share of `chip_s`, while the other sites go on."""
        start = time.monotonic()
        while time.monotonic() - start < self.chip_s / self._state.tests and not self._stop.is_set():
            self.session.scheduler.idle()

    def finished(self, unit: Unit) -> None:
        with self._lock:
            self._state.finished(unit)

    def unreachable(self, problems: Mapping[str, str]) -> None:
        dangers = [danger(name, problem) for name, problem in problems.items()]
        with self._lock:
            self._state.dangers = self._state.dangers + dangers  # a new list: a view may hold the old one

    def ended(self, outcome: Outcome, folder: Path) -> None:
        dangers = [danger(name, problem) for name, problem in outcome.unreachable.items()]
        with self._lock:
            self._state.fault, self._state.dangers = outcome.fault, dangers
        if outcome.fault:
            print(outcome.fault, file=sys.stderr, flush=True)
        for text in dangers:
            print(text, file=sys.stderr, flush=True)
        super().say(f"Stopped. Report: {folder / 'report.html'}")


def _state_for(session: Session) -> StationState:
    tests, folder = len(session.job.selected), str(session.folder)
    sockets = [wiring.bench.sockets for wiring in session.work.wirings]
    if any(sockets):
        return TraysState(session.record, sockets, tests, folder)
    return SingleSocketsState(session.record, len(sockets), tests, folder)
