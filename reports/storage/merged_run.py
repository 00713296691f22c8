"""The record of a run that is merged from several, with notes on how they differ."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar
from uuid import uuid4

from msgspec.structs import replace

from reports.records import Run
from reports.units import counted

_Value = TypeVar("_Value")

_MUST_AGREE: dict[str, Callable[[Run], Hashable]] = {
    "limits": lambda run: (run.hashes.get("limits"), run.guard_band),
    "plans": lambda run: (run.hashes.get("plan"), run.plan),
    "temperatures": lambda run: (run.per_chip, *sorted(run.temps)),
}


class SyncedRun(NamedTuple):
    """A run, and how much of it the database holds."""

    run: Run
    lots: list[str]  # of its attempts that were chosen
    stations: list[str]
    attempts: int  # that its station had
    copied: int  # attempts in the database
    begun: int  # units in the database; retests do not add to it


def listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(set(names) - {""}))


def merged_run(sources: Sequence[SyncedRun]) -> Run:
    runs = [source.run for source in sources]
    instruments = {repr(identity): identity for run in runs for identity in run.instruments}
    notes = [
        f"Made from {counted(len(runs), 'run')} in the database.",
        *_differences(runs),
        *_gaps(sources),
        *_own_notes(runs),
    ]
    return replace(
        runs[0],
        id=str(uuid4()),
        lot=listed(lot for source in sources for lot in source.lots),
        station=listed(station for source in sources for station in source.stations),
        operator=listed(run.operator for run in runs),
        plan=listed(run.plan for run in runs),
        method=listed(run.method for run in runs),
        version=listed(run.version for run in runs),
        bench=listed(run.bench for run in runs),
        datasheet=listed(run.datasheet for run in runs),
        per_chip=_per_chip(runs),
        temps=sorted({temp for run in runs for temp in run.temps}),
        sites=max(run.sites for run in runs),
        sockets=max(run.sockets for run in runs),
        guard_band=min(run.guard_band for run in runs),
        options=_shared([run.options for run in runs]),
        hashes=_shared([run.hashes for run in runs]),
        settings=runs[0].settings | {"only": _only(runs)},
        instruments=list(instruments.values()),
        notes=notes,
        made_from=[run.id for run in runs],
    )


def _per_chip(runs: list[Run]) -> int:
    """The tests that a chip needs. A partial run's repeats must not make a whole pass incomplete."""
    whole = [run for run in runs if not run.partial]
    return max(run.per_chip for run in whole or runs)


def _only(runs: list[Run]) -> list[str]:
    """The merged run is partial only if all its runs are."""
    if not all(run.partial for run in runs):
        return []
    return list(dict.fromkeys(name for run in runs for name in run.only))


def _shared(tables: list[dict[str, _Value]]) -> dict[str, _Value]:
    """The entries that are the same in all tables."""
    return {
        key: value for key, value in tables[0].items() if all(table.get(key) == value for table in tables)
    }


def _name(run: Run) -> str:
    return f"{run.id[:8]} ({run.station})" if run.station else run.id[:8]


def _differences(runs: list[Run]) -> list[str]:
    notes = []
    for aspect, value_of in _MUST_AGREE.items():
        alike: dict[Hashable, list[str]] = {}
        for run in runs:
            alike.setdefault(value_of(run), []).append(_name(run))
        if len(alike) > 1:
            sides = " against ".join(listed(names) for names in alike.values())
            notes.append(f"The runs' {aspect} differ: {sides}. Each result keeps its verdict.")
    per_chip = _per_chip(runs)
    if any(run.per_chip < per_chip for run in runs):
        notes.append(
            f"A chip with fewer than {per_chip} tests, the most that a run asks for, is incomplete here."
        )
    return notes


def _gaps(sources: Sequence[SyncedRun]) -> list[str]:
    notes = []
    for source in sources:
        run, name = source.run, _name(source.run)
        if run.partial:
            notes.append(f"Run {name} covers only part of the plan: {listed(run.only)}.")
        if source.copied < source.attempts:
            notes.append(f"Run {name} is only partly copied: {source.copied} of {source.attempts} tests.")
        elif source.begun < run.planned:
            notes.append(f"Run {name} has begun only {source.begun} of its {run.planned} tests.")
    if len(sources) > 1 and any("" in source.lots for source in sources):
        notes.append("Chips without a lot are listed under their run, and no other run supersedes them.")
    return notes


def _own_notes(runs: list[Run]) -> list[str]:
    """The runs' notes, once each. One that only some runs have names them."""
    notes = []
    for note in dict.fromkeys(note for run in runs for note in run.notes):
        whose = [_name(run) for run in runs if note in run.notes]
        notes.append(note if len(whose) == len(runs) else f"{listed(whose)}: {note}")
    return notes
