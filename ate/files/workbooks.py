"""An xlsx file's sheets. A cell is marked wherever what Excel shows may differ from what it stores."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from xml.parsers import expat
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.cell.rich_text import CellRichText
from openpyxl.utils import range_boundaries

from ate.errors import InputError, at
from ate.files.sheets import MAX_COLUMNS, Cell, RawSheet, Record, trimmed

MAX_UNPACKED = 50_000_000
MAX_MEMBERS = 1000
MAX_ELEMENTS = 500_000  # about three to a filled cell
MAX_AREA = 1_000_000

_ELEMENTS_PER_COVERED_CELL = 10  # what a merged or linked cell costs openpyxl
_EXCEL_COLUMNS = 2**14
_EXCEL_ROWS = 2**20
_EXPONENT_FROM_IN_GENERAL = 1e11  # in its General format, Excel shows an exponent from here up
_DIGITS_LOST_FROM = 1e15  # Excel keeps 15 digits

_DECORATION = re.compile(r"\[[A-Za-z]+\d*\]|[_*].|[\\ +]")  # colours and padding
_PLAIN_FORMAT = re.compile(r"general|@|([#0?,]*[#0?])?(\.[#0?]*)?(e-?0+)?")


def workbook_sheets(path: Path, data: bytes) -> list[RawSheet]:
    with at(path), warnings.catch_warnings(action="ignore"):  # of features that openpyxl would not save
        try:
            survey = _Survey(data)
            load = partial(load_workbook, keep_links=False, rich_text=True)
            values = load(io.BytesIO(data), data_only=True)
            formulas = load(io.BytesIO(data)) if survey.formulas else values
            grids = [
                (sheet, _grid(sheet, formulas[sheet.title], survey.stale)) for sheet in values.worksheets
            ]
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged file
            raise InputError(f"it is damaged, or not an xlsx workbook ({error})") from None
    return [
        RawSheet(
            f"{path}, sheet {sheet.title!r}, row",
            partial(_records, grid),
            name=sheet.title,
            hidden=sheet.sheet_state != "visible",
        )
        for sheet, grid in grids
    ]


def _records(grid: list[Record], strict: bool) -> Iterator[Record]:
    return iter(grid)


class _Survey:
    """A quick pass that refuses what would take openpyxl long, or much memory."""

    def __init__(self, data: bytes) -> None:
        self.formulas = self.stale = False
        self._elements = self._area = 0
        with ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED:
                raise InputError(
                    f"a workbook may unpack to at most {MAX_UNPACKED // 1_000_000} MB in {MAX_MEMBERS} files"
                )
            for member in members:
                parser = expat.ParserCreate()
                parser.StartElementHandler = self._element
                parser.StartDoctypeDeclHandler = self._doctype
                with suppress(expat.ExpatError), archive.open(member) as file:  # pictures are no XML
                    parser.Parse(file.read(member.file_size), True)

    def _doctype(self, name: str, *rest: object) -> None:
        if name != "svg":
            raise InputError("a workbook may not declare XML entities")

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        name = name.rpartition(":")[2]
        if name == "f":
            self.formulas = True
        elif name == "calcPr":  # programs that cannot calculate store 0, and ask Excel to do it
            self.stale = attributes.get("fullCalcOnLoad") in ("1", "true")
        elif name in ("mergeCell", "hyperlink"):  # openpyxl makes an object for each cell of these
            left, top, right, bottom = range_boundaries(attributes["ref"])
            columns = (right or _EXCEL_COLUMNS) - (left or 1) + 1
            rows = (bottom or _EXCEL_ROWS) - (top or 1) + 1
            self._area += _ELEMENTS_PER_COVERED_CELL * columns * rows
        if self._elements + abs(self._area) > MAX_ELEMENTS:
            raise InputError(
                "the workbook has too many cells; copy the table to a new one, or save it as CSV"
            )


def _grid(sheet: Any, formulas: Any, stale: bool) -> list[Record]:
    if sheet.max_row * sheet.max_column > MAX_AREA or sheet.max_column > MAX_COLUMNS:
        raise InputError(
            f"sheet {sheet.title!r} reaches {sheet.dimensions}, and may span at most {MAX_AREA:,} cells in "
            f"{MAX_COLUMNS} columns; copy the table to a new workbook"
        )
    rows: dict[int, list[Cell]] = {}
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_cell(cell, formulas.cell(number, cell.column).data_type == "f", stale) for cell in row]
        if any(cell.text for cell in cells):
            rows[number] = cells
    for merged in sheet.merged_cells.ranges:
        _spread_merged(merged, rows)
    for number in rows:
        if sheet.row_dimensions[number].hidden:
            problem = "the row is hidden, so it may not be meant to count; show or delete it"
            rows[number] = [Cell(cell.text, problem) for cell in rows[number]]
    return list(rows.items())


def _spread_merged(merged: Any, rows: dict[int, list[Cell]]) -> None:
    """A cell that is merged downwards holds for each of its rows. One that is merged across cannot be trusted."""
    if merged.min_row not in rows:
        return
    first = rows[merged.min_row][merged.min_col - 1]
    if not first.text:
        return
    for number, column in merged.cells:
        if number not in rows:
            continue
        if merged.max_col > merged.min_col:
            text = rows[number][column - 1].text
            rows[number][column - 1] = Cell(text, f"{merged.coord} is merged across columns; unmerge it")
        else:
            rows[number][column - 1] = first


def _cell(cell: Any, formula: bool, stale: bool) -> Cell:
    value = cell.value
    if formula and (stale or (value is None and cell.data_type != "str")):
        return Cell(
            "=", f"{cell.coordinate} is a formula with no saved value; open and save the file in Excel"
        )
    if value is None or not (text := trimmed(str(value))):
        return Cell("")
    if problem := _problem(cell):
        return Cell(text, f"{cell.coordinate} {problem}")
    if cell.data_type != "n":
        return Cell(text)
    form = _format(cell)
    if form == "general":
        has_exponent = abs(value) >= _EXPONENT_FROM_IN_GENERAL
    else:
        has_exponent = "e" in form or abs(value) >= _DIGITS_LOST_FROM
    if has_exponent:
        return Cell(f"{value:.14E}", exact=True)  # as Excel shows it, so that it is not taken for a serial
    if re.fullmatch(r"0+(\.0+)?", form):  # zeros that only the format holds
        decimals = len(form.partition(".")[2])
        shown = f"{value:0{len(form)}.{decimals}f}"
        if float(shown) == value:
            return Cell(shown, exact=True)
    return Cell(f"{value:.15g}", exact=True)


def _format(cell: Any) -> str:
    return _DECORATION.sub("", cell.number_format.partition(";")[0]).lower()


def _problem(cell: Any) -> str:
    """Why the cell could be misread; empty if it is safe."""
    pieces = cell.value if isinstance(cell.value, CellRichText) else ()
    fonts = [piece.font for piece in pieces if not isinstance(piece, str)]
    if cell.font.name == "Symbol" or any(font.rFont == "Symbol" for font in fonts):
        return "is in the Symbol font, which shows m as µ and W as Ω; type the sign itself, in another font"
    if any(font.strike for font in (cell.font, *fonts)):
        return "is struck through; delete what no longer holds"
    if re.fullmatch(r"[-+\d.,]+", str(cell.value)) and any(font.vertAlign == "superscript" for font in fonts):
        return "has raised digits, which would be read as part of the number"
    if cell.data_type == "e":
        return f"holds the error {cell.value}"
    if cell.is_date and cell.data_type != "s":
        return "is formatted as a date or time; format it as text and type it again"
    if cell.data_type == "n" and not _PLAIN_FORMAT.fullmatch(_format(cell)):
        what = "a percentage" if "%" in cell.number_format else repr(cell.number_format)
        return f"is formatted as {what}, so it does not show the {cell.value} that it holds; format it as General"
    return ""
