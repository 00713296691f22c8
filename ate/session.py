"""From a request to a finished run's folder. The command line and the Python interface both come through here."""

import uuid
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

import msgspec

from ate.bench import access
from ate.bench.rack import Rack
from ate.errors import InputError, at
from ate.request import Request, plan_job
from ate.sequencer.job import Job
from ate.sequencer.operator import Handler, Operator
from ate.sequencer.run import Outcome, Sequencer, Watcher, timestamp
from ate.sim.bench import SimBench
from instruments.clock import Clock, RealClock, VirtualClock
from instruments.trace import Recorder
from reports.errors import StoreError
from reports.export import write_outputs
from reports.records import Run, Verdict
from reports.store import Store
from reports.units import engineering


class Session:
    """Creating one checks all input and touches neither the bench nor the disk."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.job = plan_job(request)
        self.bench = self.job.wiring.bench
        self.clock: Clock = VirtualClock() if request.chips else RealClock()
        self.sim = (
            SimBench(self.job.wiring, request.chips, self.clock, request.library) if request.chips else None
        )
        with at(request.bench):
            self.manager = self.sim.manager if self.sim else access.visa_manager(self.bench)
        self.folder = new_folder(request, self.job)
        self.record = describe(request, self.job)

    def run(self, watcher: Watcher | None = None, stopping: Callable[[], bool] = lambda: False) -> Outcome:
        request, watcher = self.request, watcher or Watcher()
        handler: Handler = self.sim or Operator(watcher.say, stopping, request.count == 1)
        with ExitStack() as stack:
            if not self.sim:
                stack.enter_context(access.held(self.bench))
            trace = stack.enter_context(self._recorder()) if request.trace else None
            rack = Rack(self.bench, self.manager, trace.clock(self.clock) if trace else self.clock, trace)
            stopping = trace.stopping(stopping) if trace else stopping
            outcome = sequence(self.job, request, self.record, self.folder, rack, handler, watcher, stopping)
            if trace and trace.failure:
                watcher.say(f"The trace ends early: {trace.failure}")
            return outcome

    def _recorder(self) -> Recorder:
        assert self.request.trace
        header = {
            "request": self.request.plain(),
            "bench": msgspec.to_builtins(self.bench),
            "hashes": self.record.hashes,
        }
        try:
            return Recorder(self.request.trace, header)
        except OSError as error:
            raise InputError(f"{self.request.trace}: cannot write the trace: {error.strerror}") from None


def sequence(
    job: Job,
    request: Request,
    record: Run,
    folder: Path,
    rack: Rack,
    handler: Handler,
    watcher: Watcher,
    stopping: Callable[[], bool] = lambda: False,
) -> Outcome:
    try:
        store = Store.create(folder, record)
    except StoreError as error:
        raise InputError(str(error)) from None
    sequencer = Sequencer(job, rack, store, handler, watcher, stopping)
    try:
        sequencer.run([f"{number:04d}" for number in range(1, request.count + 1)])
    finally:
        try:
            with store:
                write_outputs(store)
        except StoreError as error:
            sequencer.outcome.fault = sequencer.outcome.fault or str(error)
        watcher.ended(sequencer.outcome, folder)
    return sequencer.outcome


def describe(request: Request, job: Job) -> Run:
    part, bench = job.part, job.wiring.bench
    notes = access.overdue(bench)
    if part.examples:
        units = {name: row.unit for name, row in part.parameters.items()}
        values = [
            f"{name} = {engineering(part.options[name], units.get(name, ''))}" for name in part.examples
        ]
        notes.append(f"Example values stand in for options that were not given: {', '.join(values)}.")
    if request.guard_band:
        notes.append(
            f"Guard band: a value passes only {request.guard_band:g} times its uncertainty inside the limits."
        )
    if request.only:
        notes.append(f"Only part of the plan was run: {', '.join(request.only)}.")
    if not bench.chamber:
        notes.append(
            "This bench has no chamber. The temperature is the room's, or as the operator confirmed it."
        )
    return Run(
        id=str(uuid.uuid4()),
        part=part.name,
        datasheet=part.datasheet,
        lot=request.lot,
        plan=request.plan,
        method=request.method,
        simulated=request.chips is not None,
        started=timestamp(),
        version=version("ate-bench"),
        bench=Path(request.bench).stem,
        planned=request.count * len(request.temps),
        temps=list(request.temps),
        options=part.options,
        notes=notes,
        hashes={"limits": part.limits_hash, "plan": job.plan.hash},
        settings=request.plain(),
    )


def exit_status(outcome: Outcome) -> int:
    if (
        outcome.fault
        or outcome.unreachable
        or outcome.stopped
        or outcome.verdicts - {Verdict.PASS, Verdict.FAIL}
    ):
        return 3
    return 1 if Verdict.FAIL in outcome.verdicts else 0


def new_folder(request: Request, job: Job) -> Path:
    if out := request.out:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out}: is not an empty folder, and a run is never overwritten")
        return out
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{job.part.name}"
    names = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(name for name in names if not name.exists())
