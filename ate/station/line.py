"""The lot behind the page: one session after another, with the page as their handler and watcher."""

import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ate.bench.rack import danger
from ate.errors import BenchBusyError, InputError, StoppedError
from ate.runs.request import Request
from ate.runs.session import Session
from ate.sequencer.handler import Handler
from ate.sequencer.thermal import at_room
from ate.sequencer.watcher import Outcome, Watcher
from ate.station.board import Board
from reports.analysis.tally import Tally
from reports.errors import StoreError
from reports.records import Result, Run, Unit, Verdict
from reports.storage.store import FILE_NAME, Store

SIM_CHIP_S = 1.5  # a simulated chip is slowed to this, or its progress could not be seen


class Line(Handler, Watcher):
    """Creating one checks all input. Entering it connects, and leaving it powers down and writes the outputs."""

    def __init__(self, request: Request) -> None:
        if len(request.temps) > 1:
            raise InputError("a station tests at one temperature; give --temp once")
        self.session = session = Session(request)
        if not (session.sim or session.bench.chamber or at_room(request.temps[0])):
            raise InputError(f"{request.bench}: has no chamber, so a station tests only at room temperature")
        self.chip_s = SIM_CHIP_S if session.sim else 0.0
        self._board = Board(session.record, request.sites, len(session.job.selected), str(session.folder))
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._closed = False
        self._scanned: dict[int, str] = {}  # serials that their sites have yet to take
        self._workers: dict[int, threading.Thread] = {}
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, args=(session,))

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def wait_for_bench(self, stopping: Callable[[], bool]) -> None:
        """Raises what keeps the lot from starting at all, such as a bench in use or a folder that is read-only."""
        while self._board.phase == "connecting" and not stopping():
            time.sleep(0.02)
        if isinstance(self._error, InputError | BenchBusyError):
            raise self._error

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self.stop()
        while self._thread.is_alive():
            self._thread.join(0.1)  # on Windows a plain join would hold signals back

    # What the page asks for.

    def view(self) -> dict[str, Any]:
        with self._lock:
            return self._board.view()

    def choose(self, site: int) -> None:
        with self._lock:
            self._board.choose(site)

    def start(self, serial: str, retest: bool = False) -> None:
        with self._lock:
            site = self._board.start(serial, retest)
            self._scanned[site] = self._board.sites[site].serial

    def stop(self) -> None:
        with self._lock:
            self._stop.set()
            if self._board.phase != "stopped":
                self._board.phase = "stopping"

    def carry_on(self) -> None:
        with self._lock:
            if self._board.phase != "stopped" or self._closed:
                raise InputError("only a stopped line can carry on")
            self._stop.clear()
            self._board.phase, self._board.fault = "connecting", ""
            self._thread = threading.Thread(target=self._run, args=(None,))
            self._thread.start()

    # The session's own thread.

    def _run(self, session: Session | None) -> None:
        board, folder = self._board, self.session.folder
        try:
            self.session = session or Session(replace(self.session.request, resume=True, out=folder))
            tally = _tally(folder)
            with self._lock:
                board.tally = tally
            self.session.run(self, self._stop.is_set, self)
        except Exception as error:
            if not isinstance(error, InputError | BenchBusyError | StoreError):
                traceback.print_exc()
            self._error = error
            board.fault = "; ".join(filter(None, (board.fault, str(error) or repr(error))))
        finally:
            with self._lock:
                self._scanned.clear()
                self._workers.clear()
                for site in board.sites:
                    board.release(site)
                board.phase = "stopped"

    # The handler.

    def load(self, site: int, serial: str | None) -> str | None:
        while not self._stop.is_set():
            with self._lock:
                self._workers[site] = threading.current_thread()
                # A site leaves at a fault or a line stop. Only the session's end tells which, and whether an
                # instrument is still on, so the others must not wait here for ever.
                if not all(worker.is_alive() for worker in self._workers.values()):
                    self._board.phase = "stopping"
                    return None
                if site in self._scanned:
                    return self._scanned.pop(site)
            self.session.scheduler.idle()
        raise StoppedError

    def sort(self, unit: Unit) -> None:
        with self._lock:
            self._board.release(unit.site)

    # The watcher.

    def connected(self, run: Run, done: int) -> None:
        with self._lock:
            self._board.run, self._board.dangers = run, []  # every instrument has now been switched off
            if not self._stop.is_set():
                self._board.phase = "running"
        if run.simulated:
            self.say("SIMULATED bench and chips: nothing real is measured.")

    def settling(self, site: int, temp: float) -> None:
        with self._lock:
            self._board.sites[site].detail = f"Settling at {temp:g} °C"

    def began(self, unit: Unit) -> None:
        with self._lock:
            self._board.began(unit)

    def measured(self, unit: Unit, result: Result) -> None:
        with self._lock:
            self._board.measured(unit, result)
        start = time.monotonic()
        while (
            result.verdict is not Verdict.NOT_RUN
            and time.monotonic() - start < self.chip_s / self._board.tests
            and not self._stop.is_set()
        ):
            self.session.scheduler.idle()

    def finished(self, unit: Unit) -> None:
        with self._lock:
            self._board.finished(unit)

    def unreachable(self, problems: Mapping[str, str]) -> None:
        with self._lock:
            self._board.dangers = [*self._board.dangers, *(danger(*problem) for problem in problems.items())]

    def ended(self, outcome: Outcome, folder: Path) -> None:
        dangers = [danger(name, problem) for name, problem in outcome.unreachable.items()]
        with self._lock:
            self._board.fault, self._board.dangers = outcome.fault, dangers
        for text in filter(None, (outcome.fault, *dangers)):
            print(text, file=sys.stderr, flush=True)
        self.say(f"Stopped. Report: {folder / 'report.html'}")


def _tally(folder: Path) -> Tally:
    tally = Tally()
    if (folder / FILE_NAME).exists():
        with Store.open(folder) as store:
            for unit in store.units(plots=False, superseded=True):
                tally.add(unit)
    return tally
