"""The results of one run, in one SQLite file.

While it is being written the file has a write-ahead log: a commit is then a plain write, which outlives the
process, and only the end of an attempt waits for the disk. Records are kept as JSON, so that a new field with
a default needs no new format. A closed file holds a checksum, since SQLite does not notice a changed value.
"""

import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import msgspec
from msgspec.structs import replace

from reports.drafts import drafted
from reports.errors import StoreError
from reports.records import Plot, Result, Run, Unit, Verdict, overall
from reports.records.bins import UNFINISHED_BIN
from reports.records.origin import is_derived

FILE_NAME = "results.db"
DRAFT_PREFIX = ".new-results-"
APPLICATION_ID = int.from_bytes(b"ATEb")
FORMAT = 1

_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE run (record TEXT NOT NULL);
CREATE TABLE attempts (
    id INTEGER PRIMARY KEY, serial TEXT NOT NULL, key TEXT NOT NULL, finished INTEGER NOT NULL,
    superseded INTEGER NOT NULL, record TEXT NOT NULL);
CREATE INDEX attempts_by_serial ON attempts (serial, key);
CREATE TABLE results (
    id INTEGER PRIMARY KEY, attempt INTEGER NOT NULL, verdict TEXT NOT NULL, record TEXT NOT NULL, plot BLOB);
"""
_CHECKSUM_TABLE = "seal"  # format 1 has this name for it
_CHECKSUMMED = (
    "SELECT record FROM run",
    "SELECT id, serial, key, finished, superseded, record FROM attempts ORDER BY id",
    "SELECT id, attempt, verdict, record, plot FROM results ORDER BY id",
)
# A result's id is its attempt times this, plus its place. An index would double the pages written per result.
_PLACES = 1_000_000
_FAULTS = (sqlite3.Error, OSError, UnicodeError, msgspec.MsgspecError)


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    raise msgspec.EncodeError(f"a {type(value).__name__} cannot be stored")


_json = msgspec.json.Encoder(enc_hook=_plain).encode
_pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode
_read_result = msgspec.json.Decoder(Result).decode
_read_plot = msgspec.msgpack.Decoder(Plot).decode


def encode(record: msgspec.Struct) -> str:
    """A record as JSON."""
    return _json(record).decode()


@dataclass(slots=True)
class _Explained:
    """Turns a block's errors into a `StoreError`. It is entered for each result, and a generator would cost more."""

    path: Path
    action: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _FAULTS):
            cause = getattr(error, "strerror", None) or str(error)
            if isinstance(error, msgspec.DecodeError) or type(error) is sqlite3.DatabaseError:
                cause = f"it is damaged, or not a results file ({cause})"
            raise StoreError(f"{self.path}: cannot {self.action}: {cause}") from error


def _connect(path: Path, query: str) -> sqlite3.Connection:
    uri = path.resolve().as_uri()
    if not uri.startswith("file:///"):  # a Windows share, whose host SQLite takes only as part of the path
        uri = uri.replace("file://", "file:////", 1)
    return sqlite3.connect(f"{uri}?{query}", uri=True, isolation_level=None, check_same_thread=False)


def _checksum(db: sqlite3.Connection) -> bytes:
    digest = hashlib.sha256()
    db.text_factory = bytes  # damaged text must not fail to decode
    try:
        for query in _CHECKSUMMED:
            for row in db.execute(query):
                digest.update(_pack(row))
    finally:
        db.text_factory = str
    return digest.digest()


def _inspect(path: Path) -> Run:
    """The run in a sound file of ours. Whatever else the file may be, it is not changed."""
    logged = Path(f"{path.resolve()}-wal").exists()
    with closing(_connect(path, "mode=ro" if logged else "immutable=1")) as db:
        db.execute("BEGIN")  # one view, though a writer may be at work
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise StoreError(f"{path}: not a results file of ate-bench")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version != FORMAT:
            raise StoreError(f"{path}: has format {version}, but this ate-bench reads {FORMAT}; upgrade it")
        row = db.execute("SELECT CAST(record AS BLOB) FROM run").fetchone()
        if not (row and row[0]) or db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("failed its integrity check")
        if db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [_CHECKSUM_TABLE]).fetchone():
            stored = db.execute(f"SELECT CAST(sha256 AS BLOB) FROM {_CHECKSUM_TABLE}").fetchone()
            if stored != (_checksum(db),):
                raise sqlite3.DatabaseError("wrong checksum: its contents changed after it was closed")
        return msgspec.json.decode(row[0], type=Run)


def _drop_drafts(folder: Path) -> None:
    """Clear what a kill during `create` left behind."""
    for draft in folder.glob(f"{DRAFT_PREFIX}*"):
        with suppress(OSError):
            draft.unlink()


class Store:
    """Made by `create` or `open`. Threads may share one."""

    def __init__(self, path: Path, run: Run, write: bool) -> None:
        self.path = path
        self.run = run
        self._writing = write
        self._lock = threading.Lock()
        self._places: dict[int, int] = {}  # how many results each open attempt has
        self._db = _connect(path, "mode=rw" if write else "mode=ro")
        try:
            if write:
                # By way of MEMORY, so that a kill leaves no rollback journal, which a reader cannot undo.
                if self._db.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
                    self._db.executescript("PRAGMA journal_mode = MEMORY; PRAGMA journal_mode = WAL")
                self._db.executescript("PRAGMA synchronous = NORMAL; PRAGMA fullfsync = ON")
                self._db.execute(f"DROP TABLE IF EXISTS {_CHECKSUM_TABLE}")
            else:
                self._db.execute("SELECT 1 FROM run").fetchall()
        except sqlite3.OperationalError:
            self._db.close()
            if write or Path(f"{path.resolve()}-wal").exists():
                raise
            self._db = _connect(path, "immutable=1")  # never closed, and now in a read-only folder

    @classmethod
    def create(cls, folder: Path, run: Run, name: str = FILE_NAME) -> Self:
        """Start a store for `run` in `folder`, which is made if need be. A file called `name` is never replaced."""
        path = folder / name
        with _Explained(path, "create it"):
            record = encode(run)
            folder.mkdir(parents=True, exist_ok=True)
            with (
                drafted(path, overwrite=False, prefix=DRAFT_PREFIX) as draft,
                closing(_connect(draft, "mode=rwc")) as db,
            ):
                db.executescript("PRAGMA journal_mode = MEMORY; PRAGMA fullfsync = ON")
                db.executescript(f"PRAGMA page_size = 2048; BEGIN; {_SCHEMA}")
                db.execute("INSERT INTO run VALUES (?)", (record,))
                db.execute("COMMIT")
            _drop_drafts(folder)
            return cls(path, run, write=True)

    @classmethod
    def open(cls, folder_or_file: Path, write: bool = False) -> Self:
        """Open a run's folder or its file. With `write`, more attempts can be added."""
        path = Path(folder_or_file)
        with _Explained(path, "open it"):
            if path.is_dir():
                path /= FILE_NAME
            if not path.is_file():
                raise StoreError(f"{path}: no such file; give a run's folder or its {FILE_NAME}")
        with _Explained(path, "open it"):
            run = _inspect(path)
            if write:
                if is_derived(run):
                    raise StoreError(f"{path}: cannot take more tests: it was made from other runs")
                _drop_drafts(path.parent)
            return cls(path, run, write)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Add the checksum and fold the log into the file, so that it stands alone."""
        with self._lock, _Explained(self.path, "close it"), closing(self._db):
            if self._writing:
                self._writing = False
                with suppress(sqlite3.OperationalError), self._db:  # on a full disk it gets no checksum
                    self._db.execute("BEGIN")
                    statement = f"CREATE TABLE {_CHECKSUM_TABLE} AS SELECT ? AS sha256"
                    self._db.execute(statement, (_checksum(self._db),))
                self._db.execute("PRAGMA wal_checkpoint(FULL)").fetchall()
                with suppress(sqlite3.OperationalError):  # a reader has it open: the log stays, unneeded
                    self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = MEMORY")

    def update(self, run: Run) -> None:
        with self._lock, _Explained(self.path, "save the run"):
            self._durably("UPDATE run SET record = ?", encode(run))
            self.run = run

    def begin(self, unit: Unit) -> int:
        """Start an attempt, which supersedes any at the same unit. Until it is finished it cannot read as a pass."""
        with self._lock, _Explained(self.path, f"save chip {unit.serial!r}"), self._db:
            same = (unit.serial, _json(unit.key).decode())
            self._db.execute("BEGIN")
            query = "UPDATE attempts SET superseded = 1 WHERE serial = ? AND key = ?"
            unit.attempt = self._db.execute(query, same).rowcount + 1
            record = encode(replace(unit, verdict=Verdict.NOT_RUN, bin=UNFINISHED_BIN, results=[]))
            attempt = self._db.execute(
                "INSERT INTO attempts VALUES (NULL, ?, ?, 0, 0, ?)", (*same, record)
            ).lastrowid
            assert attempt is not None
            self._places[attempt] = 0
            return attempt

    def add(self, attempt: int, result: Result) -> None:
        """Save a result. Once this returns, it outlives the process."""
        with self._lock, _Explained(self.path, f"save {result.parameter}"):
            key = attempt * _PLACES + self._count(attempt)
            record = encode(replace(result, plot=None))
            plot = _pack(result.plot) if result.plot else None
            row = (key, attempt, str(result.verdict), record, plot)
            self._db.execute("INSERT INTO results VALUES (?, ?, ?, ?, ?)", row)
            self._places[attempt] += 1

    def finish(self, attempt: int, unit: Unit) -> None:
        """Save the verdict. Once this returns, it and all before it outlive a loss of power."""
        with self._lock, _Explained(self.path, f"save the verdict on chip {unit.serial!r}"):
            missing = len(unit.results) > self._count(attempt)
            if unit.verdict == Verdict.PASS:
                saved = overall(Verdict(name) for (name,) in self._results(attempt, "DISTINCT verdict"))
                if missing or saved != Verdict.PASS:
                    raise StoreError(f"{self.path}: the saved results of chip {unit.serial!r} are no pass")
            record = encode(replace(unit, results=[]))
            self._durably("UPDATE attempts SET finished = 1, record = ? WHERE id = ?", record, attempt)
            del self._places[attempt]

    def save(self, unit: Unit) -> None:
        """Store a whole attempt that was made elsewhere. One that was never finished stays so."""
        unit = replace(unit, superseded=False)  # that depends on what this store is given next
        attempt = self.begin(unit)
        for result in unit.results:
            self.add(attempt, result)
        if unit.bin != UNFINISHED_BIN:
            self.finish(attempt, unit)

    def units(
        self, serial: str | None = None, *, plots: bool = True, results: bool = True, superseded: bool = False
    ) -> Iterator[Unit]:
        """The attempts that count, in the order begun. Only one is in memory at a time.

        Args:
            serial: Give only this chip's.
            plots: Whether to load the results' plots.
            results: Whether to load the results. An unfinished attempt always has them.
            superseded: Whether to add the attempts that a retest replaced.
        """
        query = "SELECT id, finished, superseded, record FROM attempts WHERE id > :after"
        if not superseded:
            query += " AND superseded = 0"
        if serial is not None:
            query += " AND serial = :serial"
        query += " ORDER BY id LIMIT 1"
        attempt = 0
        while True:
            with self._lock, _Explained(self.path, "read it"):
                rows = self._db.execute(query, {"after": attempt, "serial": serial}).fetchall()
                if not rows:
                    return
                attempt, finished, replaced, record = rows[0]
                unit = msgspec.json.decode(record, type=Unit)
                unit.superseded = bool(replaced)
                if results or not finished:
                    unit.results = self._load_results(attempt, plots)
            if not finished:
                unit.verdict = overall([Verdict.NOT_RUN, *(result.verdict for result in unit.results)])
            yield unit

    def attempts(self, unit: Unit) -> list[Unit]:
        """Every attempt at this unit, without results."""
        with self._lock, _Explained(self.path, "read it"):
            query = "SELECT record FROM attempts WHERE serial = ? AND key = ? ORDER BY id"
            rows = self._db.execute(query, (unit.serial, _json(unit.key).decode())).fetchall()
            return [msgspec.json.decode(record, type=Unit) for (record,) in rows]

    def last_results(self, unit: Unit) -> list[Result]:
        """The results of the last attempt at this unit, without plots."""
        with self._lock, _Explained(self.path, "read it"):
            return self._load_results(self._last_attempt(unit), plots=False)

    def reopen(self, unit: Unit) -> int:
        """Take up the attempt at this unit that a killed process left unfinished, for `add` and `finish`."""
        with self._lock, _Explained(self.path, f"save chip {unit.serial!r}"):
            attempt = self._last_attempt(unit)
            if self._db.execute("SELECT finished FROM attempts WHERE id = ?", (attempt,)).fetchone()[0]:
                raise StoreError(f"{self.path}: the test of chip {unit.serial!r} is finished")
            self._places[attempt] = len(self._results(attempt, "id"))
            return attempt

    def _last_attempt(self, unit: Unit) -> int:
        query = "SELECT max(id) FROM attempts WHERE serial = ? AND key = ?"
        (attempt,) = self._db.execute(query, (unit.serial, _json(unit.key).decode())).fetchone()
        if attempt is None:
            raise StoreError(f"{self.path}: holds no such test of chip {unit.serial!r}")
        return int(attempt)

    def _count(self, attempt: int) -> int:
        if attempt not in self._places:
            raise StoreError(f"{self.path}: attempt {attempt} is finished, or was not begun here")
        return self._places[attempt]

    def _load_results(self, attempt: int, plots: bool) -> list[Result]:
        results = []
        for record, plot in self._results(attempt, "record, plot" if plots else "record, NULL"):
            result = _read_result(record)
            if plot:
                result.plot = _read_plot(plot)
            results.append(result)
        return results

    def _results(self, attempt: int, columns: str) -> list[Any]:
        query = f"SELECT {columns} FROM results WHERE id >= ? AND id < ? ORDER BY id"
        return self._db.execute(query, (attempt * _PLACES, (attempt + 1) * _PLACES)).fetchall()

    def _durably(self, statement: str, *values: object) -> None:
        self._db.execute("PRAGMA synchronous = FULL")
        try:
            self._db.execute(statement, values)
        finally:
            self._db.execute("PRAGMA synchronous = NORMAL")
