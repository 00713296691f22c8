"""Copies a run into the database. What is there already says what is left to do, so no state is kept beside it."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from reports.errors import StoreError
from reports.records import Unit
from reports.records.bins import UNFINISHED_BIN
from reports.records.origin import is_derived
from reports.storage.database import ATTEMPTS, RESULTS, RUNS, to_row
from reports.storage.store import FILE_NAME, Store

if TYPE_CHECKING:
    from reports.storage.database import Connection

BATCH = 50  # attempts in a transaction, which is the most that an outage undoes
_SAME = ("serial", "started", "temp_c", "verdict", "bin")
_HELD = f"""
SELECT number, superseded, {", ".join(_SAME)}, CASE WHEN bin = {UNFINISHED_BIN} THEN
    (SELECT count(*) FROM ate.results r WHERE (r.run, r.number) = (a.run, a.number)) END AS results
FROM ate.attempts a WHERE run = %s"""
_RUN_COLUMNS = [*RUNS, "extra", "attempts"]
_SAVE_RUN = f"""
INSERT INTO ate.runs ({", ".join(_RUN_COLUMNS)}) VALUES ({", ".join(f"%({name})s" for name in _RUN_COLUMNS)})
ON CONFLICT (id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _RUN_COLUMNS)}
WHERE runs IS DISTINCT FROM excluded"""


def find_runs(folder: Path) -> list[Path]:
    """The results files that `folder` stands for: itself, its own, or those of the folders in it."""
    try:
        if folder.is_file():
            return [folder]
        if (folder / FILE_NAME).is_file():
            return [folder / FILE_NAME]
        inside = sorted(child / FILE_NAME for child in folder.iterdir() if not child.name.startswith("."))
    except OSError as error:
        raise StoreError(f"{folder}: cannot read it: {error.strerror}") from error
    return [path for path in inside if _may_exist(path)]


def _may_exist(path: Path) -> bool:
    try:
        path.stat()
    except OSError as error:  # one that we may not look at is reported when it is opened
        return not isinstance(error, FileNotFoundError | NotADirectoryError)
    return True


def sync_run(db: "Connection", path: Path) -> int:
    """Bring one run up to date, and tell how many attempts that took. A `StoreError` concerns this run alone."""
    import psycopg

    with Store.open(path) as store:
        if is_derived(store.run):  # it holds no new test
            return 0
        db.execute("SELECT pg_advisory_lock(hashtextextended(%s, 0))", [store.run.id])
        try:
            return _copy(db, store)
        except (
            psycopg.DataError,
            psycopg.IntegrityError,
            psycopg.errors.ProgramLimitExceeded,
            ValueError,
        ) as error:
            cause = str(error).partition("\n")[0]
            raise StoreError(f"{path}: holds what the database cannot take: {cause}") from error
        finally:
            if not db.closed:
                db.execute("SELECT pg_advisory_unlock_all()")


def _copy(db: "Connection", store: Store) -> int:
    run = store.run.id
    held = {row["number"]: row for row in db.execute(_HELD, [run])}
    due: list[tuple[int, Unit]] = []
    number = 0
    for number, unit in enumerate(store.units(plots=False, results=False, superseded=True), 1):
        if (old := held.pop(number, None)) is None or _changed(store, old, unit):
            due.append((number, unit))
    if any(row["bin"] != UNFINISHED_BIN for row in held.values()):
        raise _conflict(store)
    with db.transaction():
        db.execute(_SAVE_RUN, to_row(store.run, RUNS) | {"attempts": number})
        _delete(db, run, held)  # unfinished ones, which a loss of power took from the station
    for start in range(0, len(due), BATCH):
        batch = {number: _in_full(store, unit) for number, unit in due[start : start + BATCH]}
        with db.transaction():
            _delete(db, run, batch)
            attempts = ({"run": run, "number": number} | _row(store, unit) for number, unit in batch.items())
            _insert(db, "attempts", attempts)
            _insert(db, "results", _result_rows(run, batch))
    return len(due)


def _row(store: Store, unit: Unit) -> dict[str, Any]:
    lot, station = unit.lot or store.run.lot, unit.station or store.run.station
    return to_row(replace(unit, lot=lot, station=station, results=[]), ATTEMPTS)


def _changed(store: Store, old: dict[str, Any], unit: Unit) -> bool:
    new = _row(store, unit)
    differs = any(old[name] != new[name] for name in _SAME)
    if old["bin"] == UNFINISHED_BIN:
        differs |= old["results"] != len(unit.results)
    elif differs:  # a finished attempt never changes, but for being superseded
        raise _conflict(store)
    return differs or old["superseded"] is not unit.superseded


def _conflict(store: Store) -> StoreError:
    return StoreError(
        f"{store.path}: the database has finished tests of this run that the file lacks, so the file is an older "
        "copy, or one that was resumed apart from the original; it was not copied"
    )


def _in_full(store: Store, unit: Unit) -> Unit:
    for stored in store.units(unit.serial, superseded=True):
        if (stored.key, stored.attempt) == (unit.key, unit.attempt):
            return stored
    raise StoreError(f"{store.path}: it is damaged: its index lacks chip {unit.serial!r}")


def _result_rows(run: str, batch: dict[int, Unit]) -> Iterator[dict[str, Any]]:
    for number, unit in batch.items():
        for place, result in enumerate(unit.results, 1):
            plot = msgspec.msgpack.encode(result.plot) if result.plot else None
            fields = to_row(replace(result, plot=None), RESULTS)
            yield {"run": run, "number": number, "place": place, "plot": plot} | fields


def _delete(db: "Connection", run: str, numbers: Iterable[int]) -> None:
    db.execute("DELETE FROM ate.attempts WHERE run = %s AND number = ANY(%s)", [run, list(numbers)])


def _insert(db: "Connection", table: str, rows: Iterable[dict[str, Any]]) -> None:
    if listed := list(rows):
        with (
            db.cursor() as cursor,
            cursor.copy(f"COPY ate.{table} ({', '.join(listed[0])}) FROM STDIN") as copy,
        ):
            for row in listed:
                copy.write_row(list(row.values()))
