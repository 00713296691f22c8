"""Reads the chosen runs back from the database, into one store."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from reports.errors import StoreError
from reports.records import Plot, Result, Run, Unit
from reports.records.origin import is_derived, was_measured
from reports.storage.database import from_row
from reports.storage.merged_attempts import AttemptMerger
from reports.storage.merged_run import SyncedRun, listed, merged_run
from reports.storage.store import Store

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
SELECT a.* FROM ate.runs r JOIN ate.attempts a ON a.run = r.id WHERE {_CHOSEN} AND r.id = ANY(%(runs)s)
ORDER BY max(a.started) OVER (PARTITION BY a.run ORDER BY a.number), r.started, a.run, a.number"""
_CHIPS = f"""
SELECT DISTINCT a.lot, a.serial FROM ate.runs r JOIN ate.attempts a ON a.run = r.id
WHERE {_CHOSEN} AND r.id = ANY(%(runs)s)"""
_RESULTS = "SELECT * FROM ate.results WHERE run = %(run)s AND number = %(number)s ORDER BY place"


@dataclass(frozen=True)
class RunChoice:
    part: str
    lots: list[str]  # all, if empty
    stations: list[str]  # all, if empty
    simulated: bool | None = None  # None takes either kind, but not both


@contextmanager
def merge_runs(db: "Connection", choice: RunChoice, folder: Path) -> Iterator[Store]:
    """Give a new store in `folder`, which holds the measured tests that fit `choice`."""
    with db.transaction():
        # One view of the database, while the stations go on copying.
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        found = _find_runs(db, choice)
        # `sync_run` keeps derived runs out, but release 0.1.0 copied its replays.
        sources = [source for source in found if not is_derived(source.run)]
        _check(choice, sources)
        record = merged_run(sources)
        if replays := len(found) - len(sources):
            record.notes.append(f"Runs left out, since they are replays of a trace: {replays}.")
        with Store.create(folder, record) as store:
            _fill(store, db, choice, sources)
            yield store


def _find_runs(db: "Connection", choice: RunChoice) -> list[SyncedRun]:
    return [
        SyncedRun(
            run=from_row(row, Run),
            lots=row["lots"],
            stations=row["stations"],
            attempts=row["attempts"],
            copied=row["copied"],
            begun=row["begun"],
        )
        for row in db.execute(_RUNS, asdict(choice))
    ]


def _check(choice: RunChoice, sources: list[SyncedRun]) -> None:
    if not sources:
        raise StoreError(
            f"the database has no test of {choice.part} that fits this choice of lots and stations"
        )
    lots = {lot for source in sources for lot in source.lots}
    stations = {station for source in sources for station in source.stations}
    for kind, asked, present in (("lot", choice.lots, lots), ("station", choice.stations, stations)):
        if missing := set(asked) - present:
            raise StoreError(f"no test of {choice.part} in this choice has the {kind} {listed(missing)}")
    if len({source.run.simulated for source in sources}) > 1:
        raise StoreError("both real and simulated runs fit this choice; add --real or --simulated")
    if len({tuple(source.run.sweeps) for source in sources}) > 1:
        raise StoreError("the runs of this choice do not all sweep the same conditions; narrow it with --lot")


def _fill(store: Store, db: "Connection", choice: RunChoice, sources: list[SyncedRun]) -> None:
    runs = {source.run.id: source.run for source in sources}
    whole_runs = [run.id for run in runs.values() if not run.partial]
    chips = db.execute(_CHIPS, asdict(choice) | {"runs": whole_runs})
    merger = AttemptMerger(store, list(runs.values()), {(row["lot"], row["serial"]) for row in chips})
    with db.cursor("attempts") as cursor:  # named, so that the rows wait on the server
        for row in cursor.execute(_ATTEMPTS, asdict(choice) | {"runs": list(runs)}):
            unit = from_row(row, Unit)
            for result_row in db.execute(_RESULTS, row):
                result = from_row(result_row | {"plot": None}, Result)
                if result_row["plot"]:
                    result.plot = msgspec.msgpack.decode(result_row["plot"], type=Plot)
                unit.results.append(result)
            if was_measured(runs[row["run"]], unit):
                merger.add(row["run"], unit)
    merger.close()
    never_begun = sum(max(0, source.run.planned - source.begun) for source in sources)
    store.update(replace(store.run, planned=merger.units + never_begun, notes=store.run.notes + merger.notes))
