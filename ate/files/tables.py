"""The one reader for users' tables, CSV or xlsx. Callers see only named, trimmed cells with decimal points."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ate.errors import InputError, at, unknown
from ate.files.notation import Notation
from ate.files.sheets import Cell, Record, Sheet, text_sheets
from ate.files.text import decode, read_bytes

MAX_TITLE_ROWS = 50
MAX_ROWS = 100_000
MAX_CELLS = 2_000_000
MAX_CELL_LENGTH = 2000

_EMPTY = Cell("")
_SKIP = "(skipped)"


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
        words = ["_".join(re.findall(r"[^\W_]+", each.text.lower().replace("℃", " c"))) for each in cells]
        names = [self.aliases.get(word, word) or cell.text for word, cell in zip(words, cells, strict=True)]
        if self.preferred and self.preferred in words:
            taken = self.aliases[self.preferred]
            return [
                _SKIP if n == taken and w != self.preferred else n for w, n in zip(words, names, strict=True)
            ]
        return names


@dataclass(frozen=True)
class Row:
    place: str
    line: int
    cells: dict[str, Cell]  # every column that was asked for; empty where the file has none
    headed: bool = True

    def __getitem__(self, column: str) -> str:
        text, doubt, _ = self.cells[column]
        if doubt:
            raise InputError(doubt)
        return text


def read_table(path: Path, columns: Columns) -> list[Row]:
    """The rows under the header. A cell that could be misread raises an error when it is looked up."""
    sheet, header_line, header = _find_header(path, _sheets(path), columns)
    known = columns.known
    with at(f"{sheet.place} {header_line}"):
        _check_header(header, columns)
    rows = []
    for line, cells in _within_limits(sheet, columns.most_rows, header_line):
        if cells[0].text and columns.named(cells[:1]) == header[:1] and columns.named(cells) == header:
            continue  # the header again, as on a second page
        with at(place := f"{sheet.place} {line}"):
            _check_row(cells, header, columns, sheet.delimiter)
        found = dict(zip(header, cells, strict=False))
        rows.append(Row(place, line, {name: found.get(name, _EMPTY) for name in known}, header_line > 0))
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


def _sheets(path: Path) -> list[Sheet]:
    """By the content, whatever the file is called."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an xls or a password-protected workbook; save it as plain xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        from ate.files.workbooks import workbook_sheets

        return workbook_sheets(path, data)
    return text_sheets(path, decode(path, data))


def _find_header(path: Path, sheets: list[Sheet], columns: Columns) -> tuple[Sheet, int, list[str]]:
    """The first row that names the most required columns, in any sheet or under any delimiter."""
    found = []
    for sheet in sheets:
        if top := list(islice(sheet.records(False), MAX_TITLE_ROWS + 1)):
            headers = [(line, columns.named(cells)) for line, cells in top]
            line, header = max(headers, key=lambda each: len(set(columns.required) & set(each[1])))
            score = len(set(columns.required) & set(header)), sum(len(cells) for _, cells in top)
            found.append((score, sheet, line, header))
    if not found:
        raise InputError(f"{path}: the file is empty")
    (named, _), sheet, line, header = max(found, key=lambda each: each[0])
    bare = columns.bare and not named
    rivals = [each.name for score, each, *_ in found if score[0] == named and each.name]
    if len(rivals) > 1 and (bare or named == len(columns.required)):
        raise InputError(
            f"{path}: the sheets {' and '.join(map(repr, rivals))} could each be the table, hidden or not; keep one"
        )
    if sheet.hidden:
        raise InputError(f"{path}: the table's sheet, {sheet.name!r}, is hidden; show it if it is meant")
    return (sheet, 0, _bare_header(sheet, columns)) if bare else (sheet, line, header)


def _bare_header(sheet: Sheet, columns: Columns) -> list[str]:
    line, cells = next(sheet.records(False))
    if sum(bool(each.text) for each in cells) > 1:
        raise InputError(
            f"{sheet.place} {line}: of several columns, one must be headed {columns.required[0]!r}"
        )
    return [columns.required[0] if each.text else "" for each in cells]


def _check_header(header: list[str], columns: Columns) -> None:
    if missing := [name for name in columns.required if name not in header]:
        raise InputError(f"no {missing[0]!r} column; the header needs {', '.join(columns.required)}")
    for name in filter(None, header):
        if name in columns.known and header.count(name) > 1:
            raise InputError(f"there are two {name!r} columns")
        if name not in (*columns.known, _SKIP) and not columns.ignore_others:
            raise unknown("column", name, columns.known)


def _within_limits(sheet: Sheet, most_rows: int, header_line: int) -> list[Record]:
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
        if max(len(each.text) for each in cells) > MAX_CELL_LENGTH:
            raise InputError(f"{sheet.place} {line}: a cell may have at most {MAX_CELL_LENGTH} characters")
    return records


def _check_row(cells: list[Cell], header: list[str], columns: Columns, delimiter: str) -> None:
    if any(each.text and (i >= len(header) or not header[i]) for i, each in enumerate(cells)):
        raise InputError(
            "a cell has no heading" + (f"; is there a stray {delimiter!r}?" if delimiter else "")
        )
    if lost := [name for name in columns.required if name in header[len(cells) :]]:
        raise InputError(f"the row ends before its {lost[0]!r} cell")
    if delimiter == "," and len(cells) > len(header):
        for name, after, one, other in zip(header, header[1:], cells, cells[1:], strict=False):
            pair = f"{one.text},{other.text}"
            if name in columns.numbers and after not in columns.numbers and re.fullmatch(r"\W?\d+,\d+", pair):
                raise InputError(
                    f"the row has a cell too many; if {pair} is one number, write it with a point"
                )
