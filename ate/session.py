"""From a request to a finished run's folder. The command line and the Python interface both come through here."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

from ate.bench.file import load_bench, locate
from ate.bench.rack import Rack
from ate.bench.wiring import Wiring
from ate.errors import InputError, at
from ate.parts import load_part
from ate.plans import load_plan
from ate.sequencer.job import Job
from ate.sequencer.run import Outcome, Sequencer, Watcher, timestamp
from ate.sim.bench import Chips, SimBench
from instruments.clock import VirtualClock
from reports.errors import StoreError
from reports.export import write_outputs
from reports.records import Run, Verdict
from reports.store import Store
from reports.units import engineering

DEFAULT_BENCH = "keysight"


@dataclass(frozen=True)
class Request:
    part: str
    chips: Chips | None = None  # to simulate; None on a real bench
    bench: str = DEFAULT_BENCH
    plan: str = "screen"
    method: str = "fast"
    only: Sequence[str] = ()
    temps: Sequence[float] = (25.0,)
    options: Mapping[str, str | float] = field(default_factory=dict)
    limits: Path | None = None
    library: Sequence[Path] = ()
    lot: str = ""
    count: int = 1
    out: Path | None = None


class Session:
    """Creating one checks all input and touches neither the bench nor the disk."""

    def __init__(self, request: Request) -> None:
        self.request = request
        if request.count < 1:
            raise InputError("--count must be at least 1")
        part = load_part(
            request.part,
            request.options,
            library=request.library,
            limits=request.limits,
            examples=request.chips is not None,
        )
        plan = load_plan(part, request.library)
        self.bench_path = locate(request.bench)
        bench = load_bench(self.bench_path)
        with at(self.bench_path):
            wiring = Wiring(bench, part)
        self.job = Job(
            part,
            plan,
            wiring,
            request.temps,
            request.plan == "characterize",
            request.method == "fast",
            request.only,
        )
        self.job.check()
        assert request.chips
        clock = VirtualClock()
        self.sim = SimBench(wiring, request.chips, clock, request.library)
        self.rack = Rack(bench, self.sim.manager, clock)
        self.folder = request.out or _new_folder(part.name)
        if request.out and request.out.exists() and (not request.out.is_dir() or any(request.out.iterdir())):
            raise InputError(f"{request.out}: is not an empty folder, and a run is never overwritten")
        self.record = self._record()

    def run(self, watcher: Watcher | None = None, stopping: Callable[[], bool] = lambda: False) -> Outcome:
        try:
            store = Store.create(self.folder, self.record)
        except StoreError as error:
            raise InputError(str(error)) from None
        serials = [f"{number:04d}" for number in range(1, self.request.count + 1)]
        sequencer = Sequencer(self.job, self.rack, store, self.sim.load, watcher or Watcher(), stopping)
        try:
            sequencer.run(serials)
        finally:
            try:
                with store:
                    write_outputs(store)
            except StoreError as error:
                sequencer.outcome.fault = sequencer.outcome.fault or str(error)
        return sequencer.outcome

    def _record(self) -> Run:
        request, part = self.request, self.job.part
        notes = []
        if part.examples:
            units = {name: row.unit for name, row in part.parameters.items()}
            values = [
                f"{name} = {engineering(part.options[name], units.get(name, ''))}" for name in part.examples
            ]
            notes.append(f"Example values stand in for options that were not given: {', '.join(values)}.")
        if request.only:
            notes.append(f"Only part of the plan was run: {', '.join(request.only)}.")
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
            bench=self.bench_path.stem,
            planned=request.count * len(request.temps),
            temps=list(request.temps),
            options=part.options,
            notes=notes,
            hashes={"limits": part.limits_hash, "plan": self.job.plan.hash},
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


def _new_folder(part: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{part}"
    names = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(name for name in names if not name.exists())
