"""A table's file as rows of cells, before any column has a meaning."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ate.errors import InputError

DELIMITERS = ",\t;"
MAX_LINES = 1_100_000  # Excel can write a whole sheet of empty rows
MAX_COLUMNS = 500

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how a CSV file keeps Excel from dropping zeros


class Cell(NamedTuple):
    text: str
    problem: str = ""  # why it cannot be trusted; this matters only if it is used
    exact: bool = False  # stored as a number, so its decimal mark is certain


Record = tuple[int, list[Cell]]  # a row that is not empty, and the line on which it starts


@dataclass(frozen=True)
class RawSheet:
    """A workbook's sheet, or a text file as one delimiter splits it."""

    place: str  # a row's number follows it
    records: Callable[[bool], Iterator[Record]]  # takes whether to refuse stray quotes
    delimiter: str = ""  # none in a workbook
    name: str = ""
    hidden: bool = False


def trimmed(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def text_sheets(path: Path, text: str) -> list[RawSheet]:
    """The text as each delimiter would split it."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: a table may have at most {MAX_LINES:,} lines, empty ones included")
    return [
        RawSheet(f"{path}, line", partial(_records, path, text, delimiter), delimiter)
        for delimiter in DELIMITERS
    ]


def _cell(text: str) -> Cell:
    kept = _KEPT_AS_TEXT.fullmatch(text)
    return Cell(kept[1] if kept else text)


def _records(path: Path, text: str, delimiter: str, strict: bool) -> Iterator[Record]:
    if strict:  # spaces after a closing quote are no fault
        text = re.sub(rf'" ++(?=[{delimiter}\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for record in reader:
            if "".join(record).strip():
                if "".join(record[MAX_COLUMNS:]).strip():
                    raise InputError(f"{path}, line {line}: a table may have at most {MAX_COLUMNS} columns")
                texts = [trimmed(field) for field in record[:MAX_COLUMNS]]
                if any(texts):
                    yield line, [_cell(field) for field in texts]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: cannot split the row into cells: {error}") from None
