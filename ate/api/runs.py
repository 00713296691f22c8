"""Running plans and loading results from Python."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ate.errors import InputError
from ate.runs.request import DEFAULT_BENCH, Request
from ate.runs.session import Session
from ate.runs.signals import StopRequest
from ate.sequencer.handler import Handler
from ate.sim.bench import Chips
from instruments.errors import InstrumentError
from reports.analysis.summary import verdict_of
from reports.errors import StoreError
from reports.exports.frames import results_frame, units_frame
from reports.storage.store import Store

if TYPE_CHECKING:
    from pandas import DataFrame

Where = str | PathLike[str]


class Results:
    """A run's folder."""

    def __init__(self, folder: Where) -> None:
        try:
            with Store.open(Path(folder)) as store:
                self.folder = store.path.parent
                self.verdict: str = verdict_of(store).value
                self.simulated = store.run.simulated
        except StoreError as error:
            raise InputError(str(error)) from None

    @cached_property
    def results(self) -> "DataFrame":
        """A row per result."""
        with Store.open(self.folder) as store:
            return results_frame(store)

    @cached_property
    def units(self) -> "DataFrame":
        """A row per test of a chip."""
        with Store.open(self.folder) as store:
            return units_frame(store)

    def __repr__(self) -> str:
        return f"<{'simulated ' * self.simulated}run in {self.folder}: {self.verdict}>"


def load(folder: Where) -> Results:
    return Results(folder)


def run(
    part: str,
    *,
    sim: Chips | None = None,
    bench: Where | None = None,
    plan: str = "screen",
    method: str = "fast",
    only: Sequence[str] = (),
    temps: Sequence[float] = (25.0,),
    sweeps: Mapping[str, Sequence[float]] = {},
    repeats: int = 1,
    options: Mapping[str, str | float] = {},
    limits: Where | None = None,
    library: Where | None = None,
    guard_band: float = 0.0,
    lot: str = "",
    count: int | None = None,
    serials: Sequence[str] = (),
    sites: int = 1,
    handler: Handler | None = None,
    resume: bool = False,
    out: Where | None = None,
) -> Results:
    """As `ate run`. A chip that fails is a result; a bench that fails raises `BenchError`, once it is safe."""
    request = Request(
        part,
        sim,
        bench_name(sim, bench),
        plan,
        method,
        only=listed(only),
        temps=[float(temp) for temp in temps],
        sweeps={name: [float(value) for value in values] for name, values in sweeps.items()},
        repeats=repeats,
        options=dict(options),
        limits=None if limits is None else Path(limits),
        library=[] if library is None else [Path(library)],
        guard_band=guard_band,
        lot=lot,
        count=count,
        serials=listed(serials),
        sites=sites,
        resume=resume,
        out=None if out is None else Path(out),
    )
    session = Session(request)
    with StopRequest() as stop:
        outcome = session.run(stopping=stop, handler=handler)
    if trouble := outcome.trouble:
        raise InstrumentError(f"{trouble} The results so far are in {session.folder}.")
    stop.pass_on()
    return Results(session.folder)


def bench_name(sim: Chips | None, bench: Where | None) -> str:
    if sim is None and bench is None:
        raise InputError("give sim=ate.Sim() to simulate, or bench=FILE for real instruments")
    return DEFAULT_BENCH if bench is None else str(bench)


def listed(names: Sequence[str]) -> list[str]:
    """One name may stand alone, and must not be taken for a list of letters."""
    return [names] if isinstance(names, str) else list(names)
