"""One run's folder, made from the database, that spans stations and lots."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import msgspec
from msgspec.structs import replace

from reports.analysis.tally import BENCH_BIN, CONTACT_BIN
from reports.errors import StoreError
from reports.exports.export import write_outputs
from reports.records import Plot, Result, Run, Unit, Verdict
from reports.storage.database import from_row
from reports.storage.store import NO_BIN, Store

if TYPE_CHECKING:
    from reports.storage.database import Connection

_CHOSEN = """lower(r.part) = lower(%(part)s) AND r.simulated = coalesce(%(simulated)s, r.simulated)
    AND (cardinality(%(lots)s::text[]) = 0 OR a.lot = ANY(%(lots)s))
    AND (cardinality(%(stations)s::text[]) = 0 OR a.station = ANY(%(stations)s))"""
_RUNS = f"""
SELECT r.*, array_agg(DISTINCT a.lot) AS lots, array_agg(DISTINCT a.station) AS stations,
    (SELECT count(*) FROM ate.attempts WHERE run = r.id) AS copied,
    (SELECT count(*) FROM ate.attempts WHERE run = r.id AND attempt = 1) AS begun
FROM ate.runs r JOIN ate.attempts a ON a.run = r.id WHERE {_CHOSEN} GROUP BY r.id ORDER BY r.started, r.id"""
# The running maximum keeps a run's own order, even if its station's clock was set back.
_ATTEMPTS = f"""
SELECT a.* FROM ate.runs r JOIN ate.attempts a ON a.run = r.id WHERE {_CHOSEN}
ORDER BY max(a.started) OVER (PARTITION BY a.run ORDER BY a.number), r.started, a.run, a.number"""
_RESULTS = "SELECT * FROM ate.results WHERE run = %(run)s AND number = %(number)s ORDER BY place"
_EVENTS = {
    "replaced": "Tests that supersede one of the same lot and serial in another run: {}.",
    "recovered": "Of those, passes that supersede a failure: {}. This is right only if a serial names one chip.",
    "left out": "Passes left out, since they cover less than the test that they would supersede: {}.",
    "partial": "Passes that count as incomplete, since they cover only part of the plan: {}.",
}


@dataclass(frozen=True)
class Choice:
    part: str
    lots: list[str]  # all, if empty
    stations: list[str]
    simulated: bool | None = None  # None takes either kind, but not both


def build_report(db: "Connection", choice: Choice, folder: Path) -> Run:
    """Fill `folder`, which appears whole or not at all."""
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StoreError(f"{folder}: is not an empty folder, and a run is never overwritten")
        target = folder.resolve()
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            with db.transaction():
                db.execute(
                    "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
                )  # stations go on copying
                run = _fill(db, choice, draft)
            if target.exists():
                target.rmdir()
            draft.rename(target)
            return run
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise StoreError(f"{folder}: cannot write it: {error.strerror or error}") from error


def _fill(db: "Connection", choice: Choice, folder: Path) -> Run:
    rows = db.execute(_RUNS, asdict(choice)).fetchall()
    _check(choice, rows)
    runs = [from_row(row, Run) for row in rows]
    with Store.create(folder, _combined(runs, rows)) as store:
        merger = _Merger(store, runs)
        for run, unit in _attempts(db, choice):
            merger.add(run, unit)
        merger.close()
        unseen = sum(max(0, row["planned"] - row["begun"]) for row in rows)
        notes = [text.format(merger.events[name]) for name, text in _EVENTS.items() if merger.events[name]]
        store.update(replace(store.run, planned=len(merger.latest) + unseen, notes=store.run.notes + notes))
        write_outputs(store)
        return store.run


def _check(choice: Choice, rows: list[dict[str, Any]]) -> None:
    if not rows:
        raise StoreError(
            f"the database has no test of {choice.part} that fits this choice of lots and stations"
        )
    for kind, asked in (("lot", choice.lots), ("station", choice.stations)):
        if missing := set(asked).difference(*(row[f"{kind}s"] for row in rows)):
            raise StoreError(f"no test of {choice.part} in this choice has the {kind} {_listed(missing)}")
    if len({row["simulated"] for row in rows}) > 1:
        raise StoreError("both real and simulated runs fit this choice; add --real or --simulated")


def _attempts(db: "Connection", choice: Choice) -> Iterator[tuple[str, Unit]]:
    with db.cursor("attempts") as cursor:  # named, so that the rows wait on the server
        for row in cursor.execute(_ATTEMPTS, asdict(choice)):
            unit = from_row(row, Unit)
            for each in db.execute(_RESULTS, row):
                plot = msgspec.msgpack.decode(each["plot"], type=Plot) if each["plot"] else None
                unit.results.append(replace(from_row(each, Result), plot=plot))
            yield row["run"], unit


def _listed(values: Iterable[str]) -> str:
    return ", ".join(sorted(set(values) - {""}))


def _only(run: Run) -> frozenset[str]:
    """The part of the plan that a run was held to. Empty for the whole plan."""
    return frozenset(name.lower() for name in run.settings.get("only") or ())


def _combined(runs: Sequence[Run], rows: list[dict[str, Any]]) -> Run:
    first = runs[0]
    notes = [f"Made from {len(runs)} run{'s' * (len(runs) > 1)} in the database."]
    aspects: dict[str, list[object]] = {
        "limits": [(run.hashes.get("limits"), run.guard_band) for run in runs],
        "plans": [(run.hashes.get("plan"), run.plan) for run in runs],
        "temperatures": [(run.per_chip, *sorted(run.temps)) for run in runs],
    }
    for aspect, values in aspects.items():
        if len(kinds := dict.fromkeys(values)) > 1:
            groups = (
                _listed(_name(r) for r, v in zip(runs, values, strict=True) if v == kind) for kind in kinds
            )
            notes.append(
                f"The runs' {aspect} differ: {' against '.join(groups)}. Each result keeps its verdict."
            )
    per_chip = max(run.per_chip for run in runs)
    if any(run.per_chip < per_chip for run in runs):
        notes.append(
            f"A chip with fewer than {per_chip} tests, the most that a run asks for, is incomplete here."
        )
    for run, row in zip(runs, rows, strict=True):
        if _only(run):
            notes.append(f"Run {_name(run)} covers only part of the plan: {_listed(run.settings['only'])}.")
        if row["copied"] < row["attempts"]:
            notes.append(
                f"Run {_name(run)} is only partly copied: {row['copied']} of {row['attempts']} tests."
            )
        elif row["begun"] < run.planned:
            notes.append(f"Run {_name(run)} has begun only {row['begun']} of its {run.planned} tests.")
    if len(runs) > 1 and any("" in row["lots"] for row in rows):
        notes.append("Chips without a lot are listed under their run, and no other run supersedes them.")
    for note in dict.fromkeys(note for run in runs for note in run.notes):
        whose = [_name(run) for run in runs if note in run.notes]
        notes.append(note if len(whose) == len(runs) else f"{_listed(whose)}: {note}")
    if any(list(run.sweeps) != list(first.sweeps) for run in runs):
        raise StoreError("the runs of this choice do not all sweep the same conditions; narrow it with --lot")
    return replace(
        first,
        id=str(uuid4()),
        lot=_listed(lot for row in rows for lot in row["lots"]),
        station=_listed(station for row in rows for station in row["stations"]),
        **{
            name: _listed(getattr(run, name) for run in runs)
            for name in ("operator", "plan", "method", "version", "bench", "datasheet")
        },
        per_chip=per_chip,
        temps=sorted({temp for run in runs for temp in run.temps}),
        sites=max(run.sites for run in runs),
        guard_band=min(run.guard_band for run in runs),
        options={
            name: each
            for name, each in first.options.items()
            if all(r.options.get(name) == each for r in runs)
        },
        hashes={
            name: each for name, each in first.hashes.items() if all(r.hashes.get(name) == each for r in runs)
        },
        instruments=list({repr(each): each for run in runs for each in run.instruments}.values()),
        notes=notes,
        made_from=[run.id for run in runs],
    )


def _name(run: Run) -> str:
    return f"{run.id[:8]} ({run.station})" if run.station else run.id[:8]


class _Merger:
    """Stores attempts in the order given. A later one supersedes, unless a chip could pass on too little."""

    def __init__(self, store: Store, runs: Sequence[Run]) -> None:
        self.store = store
        self.several = len(runs) > 1
        scopes = [_only(run) for run in runs]
        widest = frozenset().union(*scopes) if all(scopes) else frozenset()
        self.partial = {run.id for run in runs if _only(run) and _only(run) != widest}
        self.latest: dict[str, tuple[str, Verdict]] = {}  # by unit: the run and verdict that count
        self.failed: dict[str, set[tuple[str, str, int | None]]] = {}  # by unit: run, parameter and cell
        self.awaited: dict[
            tuple[str, str], Unit
        ] = {}  # superseded at the station, by one that is yet to come
        self.events: Counter[str] = Counter()

    def add(self, run: str, unit: Unit) -> None:
        if self.several and not unit.lot:  # counted serials start anew in every run
            unit.lot = f"run {run[:8]}"
        key = repr(unit.key)
        self.awaited.pop((run, key), None)
        if unit.superseded:
            self.awaited[run, key] = replace(unit, results=[])
        if unit.verdict == Verdict.PASS:
            tested = {(each.parameter, each.cell) for each in unit.results}
            unanswered = any(
                by != run and (name, cell) not in tested for by, name, cell in self.failed.get(key, ())
            )
            if unanswered or (run in self.partial and key in self.latest):
                self.events["left out"] += 1
                return
            if run in self.partial:
                self.events["partial"] += 1
                unit = _incomplete(unit, "only part of the plan was run")
        elif unit.bin != CONTACT_BIN:
            failures = {
                (run, each.parameter, each.cell) for each in unit.results if each.verdict == Verdict.FAIL
            }
            self.failed.setdefault(key, set()).update(failures)
        earlier, verdict = self.latest.get(key, (run, unit.verdict))
        if earlier != run:
            self.events["replaced"] += 1
            self.events["recovered"] += (verdict, unit.verdict) == (Verdict.FAIL, Verdict.PASS)
        self.latest[key] = run, unit.verdict
        self._save(unit)

    def close(self) -> None:
        for (run, key), unit in self.awaited.items():
            if self.latest[key] == (run, Verdict.PASS):
                self._save(_incomplete(unit, "its retest has not been copied to the database yet"))

    def _save(self, unit: Unit) -> None:
        unit.superseded = False
        attempt = self.store.begin(unit)
        for result in unit.results:
            self.store.add(attempt, result)
        if unit.bin != NO_BIN:
            self.store.finish(attempt, unit)


def _incomplete(unit: Unit, reason: str) -> Unit:
    results = [*unit.results, Result(parameter="Whole chip", verdict=Verdict.NOT_RUN, note=reason)]
    bins = {"bin": BENCH_BIN, "soft_bin": BENCH_BIN, "bin_name": "incomplete"}
    return replace(unit, verdict=Verdict.NOT_RUN, results=results, **bins)
