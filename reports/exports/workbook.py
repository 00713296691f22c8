"""The xlsx export, written a row at a time."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain, count, islice
from typing import Any, BinaryIO

import msgspec
from msgspec.structs import replace

from reports.analysis.summary import run_verdict, shortfall, tally_of
from reports.exports.frames import TableRow, Tables
from reports.records import Result, Unit
from reports.storage.store import Store

MOST_ROWS = 1_048_576  # of a sheet in Excel
# What XML cannot hold, and text that Excel would take for the escape of such a character.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_WIDTHS = {"field": 24, "content": 100, "parameter": 18, "note": 40, "started": 20}


def write_workbook(store: Store, file: BinaryIO) -> None:
    from openpyxl import Workbook

    book, tables = Workbook(write_only=True), Tables(store)
    _sheets(book, "run", ["field", "content"], _facts(store))
    _sheets(book, "units", tables.unit_columns, tables.unit_rows(store.units(plots=False, results=False)))
    _sheets(book, "results", tables.result_columns, tables.result_rows(store.units(plots=False)))
    _sheets(book, "superseded", tables.result_columns, tables.result_rows(_superseded(store)))
    book.save(file)


def _superseded(store: Store) -> Iterator[Unit]:
    for unit in store.units(plots=False, superseded=True):
        if unit.superseded:
            empty = Result(parameter="", verdict=unit.verdict, note="ended before its first result")
            yield replace(unit, results=unit.results or [empty])


def _facts(store: Store) -> Iterator[TableRow]:
    if store.run.simulated:
        yield "SIMULATED", "Made on a simulated bench. No real chip was measured."
    if store.run.partial:
        yield "PARTIAL", f"The verdicts cover only {', '.join(store.run.only)}. No chip is known to be good."
    tally = tally_of(store)
    yield "verdict", str(run_verdict(store.run, tally))
    for missing in shortfall(store.run, tally):
        yield "note", missing.note
    for name, value in msgspec.to_builtins(store.run).items():
        if isinstance(value, dict):
            rows = [(f"{name}.{key}", item) for key, item in value.items()]
        elif isinstance(value, list):
            rows = [(name, item) for item in value]
        else:
            rows = [(name, value)]
        for field, item in rows:
            yield field, msgspec.json.encode(item).decode() if isinstance(item, list | dict) else item


def _sheets(book: Any, name: str, columns: Iterable[str], rows: Iterator[TableRow]) -> None:
    """One table. What does not fit a sheet goes on in "results 2" and so on."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, datetime):
            return value.replace(tzinfo=None)  # Excel has no zones; this is UTC
        if not isinstance(value, str):
            return value
        text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)
        if not text or text[0].isalpha():
            return text or None
        literal = WriteOnlyCell(sheet, text)
        literal.data_type = "s"  # neither a formula nor an error such as #N/A,
        literal.quotePrefix = True  # nor a number or a formula once someone edits the cell
        return literal

    for number in count(1):
        first = list(islice(rows, 1))
        if number > 1 and not first:
            return
        sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
        sheet.freeze_panes = "A2"
        for place, column in enumerate(columns, 1):
            sheet.column_dimensions[get_column_letter(place)].width = _WIDTHS.get(column, 12)
        for row in chain([columns], first, islice(rows, MOST_ROWS - 2)):
            sheet.append([cell(value) for value in row])
