"""A run as tidy, typed tables: pandas DataFrames and Parquet."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import islice
from typing import TYPE_CHECKING, Any, BinaryIO

from reports.errors import StoreError
from reports.extras import require
from reports.records import Result, Unit
from reports.storage.store import Store, encode

if TYPE_CHECKING:
    import pandas as pd

TableRow = tuple[Any, ...]
_TEXT, _WHOLE, _REAL, _FLAG, _TIME = "string", "int64", "float64", "bool", "datetime64[us, UTC]"
_CHIP = {"lot": _TEXT, "station": _TEXT, "serial": _TEXT, "site": _WHOLE, "part": _TEXT, "temp_c": _REAL}
_ATTEMPT = {"repeat": _WHOLE, "attempt": _WHOLE, "superseded": _FLAG, "started": _TIME, "simulated": _FLAG}
_TRAY = {"socket": "Int64"}  # last, so that all other columns are where programs expect them
_UNIT = {
    "verdict": _TEXT,
    "bin": _WHOLE,
    "soft_bin": _WHOLE,
    "bin_name": _TEXT,
    "bench_s": _REAL,
    "reached_c": _REAL,
}
_RESULT = {
    "parameter": _TEXT,
    "cell": "Int64",
    "value": _REAL,
    "unit": _TEXT,
    "low": _REAL,
    "high": _REAL,
    "uncertainty": _REAL,
    "verdict": _TEXT,
    "note": _TEXT,
}
_ROW_GROUP = 50_000


class Tables:
    """The columns, with their dtypes, and the rows of a run's two tables."""

    def __init__(self, store: Store) -> None:
        self._run = store.run
        units = store.units(plots=False, results=False, superseded=True)
        self._swept = list(dict.fromkeys(name for unit in units for name in unit.conditions))
        attempt = _ATTEMPT | _TRAY if self._run.sockets else _ATTEMPT
        taken = {*_CHIP, *attempt, *_UNIT, *_RESULT, "unit_verdict"}
        chip = _CHIP | {f"condition_{name}" if name in taken else name: _REAL for name in self._swept}
        self.unit_columns = chip | _UNIT | attempt
        self.result_columns = chip | _RESULT | {"unit_verdict": _TEXT} | attempt

    def unit_rows(self, units: Iterable[Unit]) -> Iterator[TableRow]:
        for unit in units:
            yield *self._chip(unit), *_values(unit, _UNIT), *self._attempt(unit)

    def result_rows(self, units: Iterable[Unit]) -> Iterator[TableRow]:
        for unit in units:
            before, after = self._chip(unit), (str(unit.verdict), *self._attempt(unit))
            for result in unit.results:
                yield *before, *_values(result, _RESULT), *after

    def _chip(self, unit: Unit) -> TableRow:
        run, swept = self._run, map(unit.conditions.get, self._swept)
        where = (unit.lot or run.lot, unit.station or run.station)
        return *where, unit.serial, unit.site, run.part, unit.temp_c, *swept

    def _attempt(self, unit: Unit) -> TableRow:
        try:
            started = datetime.fromisoformat(unit.started).astimezone(UTC)
        except ValueError:
            raise StoreError(f"chip {unit.serial!r}: its start, {unit.started!r}, is not a time") from None
        attempt = (unit.repeat, unit.attempt, unit.superseded, started, self._run.simulated)
        return (*attempt, unit.socket) if self._run.sockets else attempt


def results_frame(store: Store, superseded: bool = False) -> "pd.DataFrame":
    """A row per result, with a column per swept condition. `superseded` adds the attempts that no longer count."""
    tables = Tables(store)
    return _frame(tables.result_rows(store.units(plots=False, superseded=superseded)), tables.result_columns)


def units_frame(store: Store, superseded: bool = False) -> "pd.DataFrame":
    """A row per chip, temperature and set of conditions."""
    tables = Tables(store)
    units = store.units(plots=False, results=False, superseded=superseded)
    return _frame(tables.unit_rows(units), tables.unit_columns)


def write_parquet(store: Store, file: BinaryIO) -> None:
    """The results frame, a row group at a time, with the run's record as metadata."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    tables = Tables(store)
    schema = arrow.Schema.from_pandas(_frame([], tables.result_columns), preserve_index=False)
    schema = schema.with_metadata(schema.metadata | {b"ate.run": encode(store.run).encode()})
    rows = tables.result_rows(store.units(plots=False))
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        while group := list(islice(rows, _ROW_GROUP)):
            frame = _frame(group, tables.result_columns)
            writer.write_table(arrow.Table.from_pandas(frame, schema, preserve_index=False))


def _values(record: Unit | Result, names: Iterable[str]) -> list[Any]:
    return [str(record.verdict) if name == "verdict" else getattr(record, name) for name in names]


def _frame(rows: Iterable[TableRow], columns: dict[str, str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(columns), dtype=object).astype(columns)
