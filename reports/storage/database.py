"""The PostgreSQL database that gathers the runs of several stations: its tables, and the way in.

A record's fields go to the columns of the same name, and all others to `extra`, so that a new field needs no
new format.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from reports.errors import OutageError, StoreError
from reports.extras import require

if TYPE_CHECKING:
    import psycopg

    Connection = psycopg.Connection[dict[str, Any]]

Record = TypeVar("Record", bound=msgspec.Struct)

FORMAT = 1
_TEXT, _WHOLE, _TIME = "text NOT NULL", "integer NOT NULL", "timestamptz NOT NULL"
_FLAG, _REAL = "boolean NOT NULL", "double precision"
RUNS = {
    **dict.fromkeys(
        ["id", "part", "lot", "station", "operator", "plan", "method", "bench", "version"], _TEXT
    ),
    "simulated": _FLAG,
    "started": _TIME,
    "planned": _WHOLE,
}
ATTEMPTS = {
    **dict.fromkeys(["lot", "station", "serial", "verdict", "bin_name"], _TEXT),
    **dict.fromkeys(["site", "repeat", "attempt", "bin", "soft_bin"], _WHOLE),
    **dict.fromkeys(["temp_c", "reached_c", "bench_s"], _REAL),
    "conditions": "jsonb NOT NULL",
    "superseded": _FLAG,
    "started": _TIME,
}
RESULTS = {
    **dict.fromkeys(["parameter", "verdict", "unit", "note"], _TEXT),
    "cell": "integer",
    **dict.fromkeys(["value", "low", "typ", "high", "uncertainty"], _REAL),
}
# Fields that release 0.1.0 lacks. They are left out while unused, so that every release makes the same row of a run.
_UNUSED = {"trace": "", "sockets": 0, "socket": None}


def _declared(columns: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {kind}" for name, kind in columns.items()) + ", extra jsonb NOT NULL"


_SCHEMA = f"""
CREATE TABLE ate.format (version integer NOT NULL);
INSERT INTO ate.format VALUES ({FORMAT});
CREATE TABLE ate.runs ({_declared(RUNS)}, attempts integer NOT NULL, PRIMARY KEY (id));
CREATE TABLE ate.attempts (
    run text REFERENCES ate.runs ON DELETE CASCADE, number integer, {_declared(ATTEMPTS)},
    PRIMARY KEY (run, number));
CREATE INDEX ON ate.attempts (lot, serial);
CREATE TABLE ate.results (
    run text, number integer, place integer, {_declared(RESULTS)}, plot bytea,
    PRIMARY KEY (run, number, place), FOREIGN KEY (run, number) REFERENCES ate.attempts ON DELETE CASCADE);
"""
# So that either end notices a dead link within a minute, and lets go of its locks.
_TIMEOUTS = {
    "connect_timeout": "10",
    "keepalives_idle": "20",
    "keepalives_interval": "10",
    "tcp_user_timeout": "60000",
}
_SESSION = """SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 4;
    SET lock_timeout = '120s'; SET extra_float_digits = 3"""


@contextmanager
def connect(url: str, create: bool = False) -> Iterator["Connection"]:
    """A connection in autocommit mode. No error that comes out of here holds the password."""
    require("psycopg", "postgres")
    import psycopg
    from psycopg.rows import dict_row

    settings = _TIMEOUTS | _parse(url) | {"client_encoding": "utf8"}
    try:
        conninfo = psycopg.conninfo.make_conninfo(**settings)
        with psycopg.connect(conninfo, autocommit=True, row_factory=dict_row) as db:
            db.execute(_SESSION)
            _check_format(db, create)
            yield db
    except psycopg.Error as error:
        cause = str(error).strip().partition("\n")[0]
        if password := settings.get("password"):
            cause = re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", cause)
        if isinstance(error, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction):
            raise OutageError(f"the database: {cause}") from None
        raise StoreError(f"the database: {cause}") from None


def _parse(url: str) -> dict[str, str]:
    import psycopg

    # The address is not repeated: where it is malformed, any piece of it may be the password.
    malformed = StoreError(
        "the database's address is malformed; write it as postgresql://USER:PASSWORD@HOST:PORT/NAME, "
        "with %40 for @, %2F for / and %25 for % in a password"
    )
    try:
        settings = {name: str(value) for name, value in psycopg.conninfo.conninfo_to_dict(url).items()}
    except (psycopg.Error, UnicodeError):
        raise malformed from None
    # An @ or a / in the password pushes the rest of it into one of these.
    host, name, port = (settings.get(key, "") for key in ("host", "dbname", "port"))
    if "@" in host or "@" in name or re.search(r"[^\d,]", port):
        raise malformed
    return settings


def _check_format(db: "Connection", create: bool) -> None:
    def finds(query: str) -> bool:
        return db.execute(query).fetchone() is not None

    with db.transaction():
        # Several stations may start at once.
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended('ate.format', 0))")
        if not finds("SELECT 1 FROM pg_tables WHERE schemaname = 'ate' AND tablename = 'format'"):
            if not create:
                raise StoreError("the database holds no runs; copy some with `ate sync`")
            # An administrator may have made the schema.
            if not finds("SELECT 1 FROM pg_namespace WHERE nspname = 'ate'"):
                db.execute("CREATE SCHEMA ate")
            db.execute(_SCHEMA)
        versions = [row["version"] for row in db.execute("SELECT version FROM ate.format")]
    if versions != [FORMAT]:
        found = ", ".join(map(str, versions)) or "none"
        raise StoreError(f"the database has format {found}, but this ate-bench reads {FORMAT}; upgrade it")


def to_row(record: msgspec.Struct, columns: Mapping[str, str]) -> dict[str, Any]:
    """The values for `columns` and `extra`. Raises ValueError for a time that is none."""
    fields = _storable(msgspec.to_builtins(record))
    row = {name: fields.pop(name) for name in columns}
    row["extra"] = {name: value for name, value in fields.items() if (name, value) not in _UNUSED.items()}
    if "started" in row:
        row["started"] = datetime.fromisoformat(row["started"]).astimezone(UTC)
    return {
        name: msgspec.json.encode(value).decode() if isinstance(value, dict) else value
        for name, value in row.items()
    }


def from_row(row: Mapping[str, Any], kind: type[Record]) -> Record:
    fields = {**row, **row["extra"]}
    if "started" in fields:
        fields["started"] = fields["started"].astimezone(UTC).isoformat()
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        raise StoreError(f"the database holds a damaged {kind.__name__.lower()}: {error}") from None


def _storable(value: Any) -> Any:
    """PostgreSQL's text cannot hold a NUL, which a garbled reply or scan may have left."""
    if isinstance(value, str):
        return value.replace("\0", "␀")
    if isinstance(value, dict):
        return {_storable(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    return value
