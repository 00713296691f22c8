"""The one reader for users' tables. It owns the dialect: callers see only named, trimmed cells."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ate.errors import InputError, at, unknown
from ate.files.text import read_text

DELIMITERS = ",\t;"
MAX_TITLE_ROWS = 20


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]  # every column that was asked for; "" where the file has none

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, str] = {},
    ignore_others: bool = False,
) -> list[Row]:
    """The rows under the header. Give column names in lower case; `aliases` maps other headings to them."""
    text = read_text(path)

    def columns(cells: list[str]) -> list[str]:
        names = ("_".join(cell.lower().rstrip(".").split()) for cell in cells)
        return [aliases.get(name, name) for name in names]

    # The header is the first row that names the most required columns, under any delimiter.
    candidates = [
        (delimiter, line, columns(cells))
        for delimiter in DELIMITERS
        for line, cells in islice(_records(path, text, delimiter, strict=False), MAX_TITLE_ROWS + 1)
    ]
    if not candidates:
        raise InputError(f"{path}: the file is empty")
    delimiter, header_line, header = max(candidates, key=lambda each: len(set(required) & set(each[2])))
    known = [*required, *optional]
    with at(f"{path}, line {header_line}"):
        _check_header(header, required, known, ignore_others)

    rows = []
    for line, cells in _records(path, text, delimiter, strict=True):
        if line <= header_line:
            continue
        found = dict(zip(header, cells, strict=False))
        row = Row(path, line, {name: found.get(name, "") for name in known})
        if any(cell and (i >= len(header) or not header[i]) for i, cell in enumerate(cells)):
            raise InputError(f"{row.place}: a cell has no heading; is there a stray {delimiter!r}?")
        if lost := [name for name in required if name not in found]:
            raise InputError(f"{row.place}: the row ends before its {lost[0]!r} cell")
        rows.append(row)
    return rows


def _check_header(header: list[str], required: Sequence[str], known: list[str], ignore_others: bool) -> None:
    if missing := [name for name in required if name not in header]:
        raise InputError(f"no {missing[0]!r} column; the header needs {', '.join(required)}")
    for name in filter(None, header):
        if name in known and header.count(name) > 1:
            raise InputError(f"there are two {name!r} columns")
        if name not in known and not ignore_others:
            raise unknown("column", name, known)


def _records(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: cannot split the row into cells: {error}") from None
