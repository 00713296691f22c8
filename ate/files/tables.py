"""The one reader for users' tables, CSV or xlsx. Callers see only named, trimmed cells with decimal points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import NamedTuple

from ate.errors import InputError, at, unknown
from ate.files.notation import Notation
from ate.files.sheets import Cell, RawSheet, Record, text_sheets
from ate.files.text import decode, read_bytes

MAX_TITLE_ROWS = 50
MAX_ROWS = 100_000
MAX_CELLS = 2_000_000
MAX_CELL_LENGTH = 2000

_EMPTY = Cell("")
_SKIP = "(skipped)"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class Columns:
    """Names are in lower case, with _ between words. A column called `unit` holds units."""

    required: Sequence[str]
    optional: Sequence[str] = ()
    numbers: Sequence[str] = ()  # those that hold quantities or expressions
    aliases: Mapping[str, str] = field(default_factory=dict)  # other headings
    preferred: str = ""  # an alias that wins over other headings for its column
    ignore_others: bool = False
    bare: bool = False  # a file of one column needs no header
    most_rows: int = MAX_ROWS

    @property
    def known(self) -> list[str]:
        return [*self.required, *self.optional]

    def named(self, cells: list[Cell]) -> list[str]:
        """The column that each of these headings stands for."""
        headings = [_plain_heading(cell.text) for cell in cells]
        taken = self.aliases[self.preferred] if self.preferred and self.preferred in headings else None
        names = []
        for heading, cell in zip(headings, cells, strict=True):
            name = self.aliases.get(heading, heading) or cell.text
            if name == taken and heading != self.preferred:
                name = _SKIP
            names.append(name)
        return names


def _plain_heading(text: str) -> str:
    """`From (℃)` gives `from_c`."""
    return "_".join(re.findall(r"[^\W_]+", text.lower().replace("℃", " c")))


@dataclass(frozen=True)
class TableRow:
    place: str
    line: int
    cells: dict[str, Cell]  # every column that was asked for; empty where the file has none
    headed: bool = True

    def __getitem__(self, column: str) -> str:
        cell = self.cells[column]
        if cell.problem:
            raise InputError(cell.problem)
        return cell.text


def read_table(path: Path, columns: Columns) -> list[TableRow]:
    """The rows under the header. A cell that could be misread raises an error when it is looked up."""
    sheet, header_line, header = _find_header(path, _sheets(path), columns)
    known = columns.known
    with at(f"{sheet.place} {header_line}"):
        _check_header(header, columns)
    rows = []
    for line, cells in _within_limits(sheet, columns.most_rows, header_line):
        if cells[0].text and columns.named(cells[:1]) == header[:1] and columns.named(cells) == header:
            continue  # the header again, as on a second page
        place = f"{sheet.place} {line}"
        with at(place):
            _check_row(cells, header, columns, sheet.delimiter)
        found = dict(zip(header, cells, strict=False))
        rows.append(TableRow(place, line, {name: found.get(name, _EMPTY) for name in known}, header_line > 0))
    notation = Notation(
        (row.cells[name] for row in rows for name in columns.numbers),
        (row.cells.get("unit", _EMPTY) for row in rows),
        sheet.delimiter,
    )
    for row in rows:
        row.cells.update({name: notation.number(row.cells[name]) for name in columns.numbers})
        if "unit" in known:
            row.cells["unit"] = notation.unit(row.cells["unit"])
    return rows


def _sheets(path: Path) -> list[RawSheet]:
    """By the content, whatever the file is called."""
    data = read_bytes(path)
    if data.startswith(_XLS_SIGNATURE):
        raise InputError(f"{path}: is an xls or a password-protected workbook; save it as plain xlsx or CSV")
    if data.startswith(_ZIP_SIGNATURE):
        from ate.files.workbooks import workbook_sheets

        return workbook_sheets(path, data)
    return text_sheets(path, decode(path, data))


class _Candidate(NamedTuple):
    """The row of one sheet that looks most like a header."""

    sheet: RawSheet
    line: int
    header: list[str]
    required: int  # how many of the required columns it names
    cells: int  # at the top of the sheet; the right delimiter gives the most


def _candidate(sheet: RawSheet, columns: Columns) -> _Candidate | None:
    """None if the sheet is empty."""
    top = list(islice(sheet.records(False), MAX_TITLE_ROWS + 1))
    cell_count = sum(len(cells) for _, cells in top)
    best = None
    for line, cells in top:
        header = columns.named(cells)
        required = len(set(columns.required) & set(header))
        if best is None or required > best.required:
            best = _Candidate(sheet, line, header, required, cell_count)
    return best


def _find_header(path: Path, sheets: list[RawSheet], columns: Columns) -> tuple[RawSheet, int, list[str]]:
    """The first row that names the most required columns, in any sheet or under any delimiter.

    Gives its sheet, its line and its columns. The line is 0 in a bare list, which has no header.
    """
    candidates = [candidate for sheet in sheets if (candidate := _candidate(sheet, columns))]
    if not candidates:
        raise InputError(f"{path}: the file is empty")
    best = max(candidates, key=lambda candidate: (candidate.required, candidate.cells))
    bare = columns.bare and best.required == 0
    rivals = [
        other.sheet.name for other in candidates if other.required == best.required and other.sheet.name
    ]
    if len(rivals) > 1 and (bare or best.required == len(columns.required)):
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, rivals))} could each be the table, hidden or not; keep one"
        )
    if best.sheet.hidden:
        raise InputError(f"{path}: the table's sheet, {best.sheet.name!r}, is hidden; show it if it is meant")
    if bare:
        return best.sheet, 0, _bare_header(best.sheet, columns)
    return best.sheet, best.line, best.header


def _bare_header(sheet: RawSheet, columns: Columns) -> list[str]:
    line, cells = next(sheet.records(False))
    if sum(bool(cell.text) for cell in cells) > 1:
        raise InputError(
            f"{sheet.place} {line}: of several columns, one must be headed {columns.required[0]!r}"
        )
    return [columns.required[0] if cell.text else "" for cell in cells]


def _check_header(header: list[str], columns: Columns) -> None:
    if missing := [name for name in columns.required if name not in header]:
        raise InputError(f"no {missing[0]!r} column; the header needs {', '.join(columns.required)}")
    for name in filter(None, header):
        if name in columns.known and header.count(name) > 1:
            raise InputError(f"there are two {name!r} columns")
        if name not in (*columns.known, _SKIP) and not columns.ignore_others:
            raise unknown("column", name, columns.known)


def _within_limits(sheet: RawSheet, most_rows: int, header_line: int) -> list[Record]:
    records: list[Record] = []
    count = 0
    for line, cells in sheet.records(True):
        if line <= header_line:
            continue
        records.append((line, cells))
        count += len(cells)
        if len(records) > most_rows or count > MAX_CELLS:
            raise InputError(
                f"{sheet.place} {line}: this table may have at most {most_rows:,} rows and {MAX_CELLS:,} cells"
            )
        if max(len(cell.text) for cell in cells) > MAX_CELL_LENGTH:
            raise InputError(f"{sheet.place} {line}: a cell may have at most {MAX_CELL_LENGTH} characters")
    return records


def _check_row(cells: list[Cell], header: list[str], columns: Columns, delimiter: str) -> None:
    for cell, heading in zip_longest(cells, header):
        if cell and cell.text and not heading:
            hint = f"; is there a stray {delimiter!r}?" if delimiter else ""
            raise InputError(f"a cell has no heading{hint}")
    if lost := [name for name in columns.required if name in header[len(cells) :]]:
        raise InputError(f"the row ends before its {lost[0]!r} cell")
    if delimiter == "," and len(cells) > len(header):
        for name, after, one, other in zip(header, header[1:], cells, cells[1:], strict=False):
            pair = f"{one.text},{other.text}"
            if name in columns.numbers and after not in columns.numbers and re.fullmatch(r"\W?\d+,\d+", pair):
                raise InputError(
                    f"the row has a cell too many; if {pair} is one number, write it with a point"
                )
