"""An xlsx file's sheets. A cell is in doubt wherever what Excel shows may differ from what it stores."""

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
from ate.files.sheets import MAX_COLUMNS, Cell, Record, Sheet, trimmed

MAX_UNPACKED = 50_000_000
MAX_MEMBERS = 1000
MAX_ELEMENTS = 500_000  # about three to a filled cell
MAX_AREA = 1_000_000

_DECORATION = re.compile(r"\[[A-Za-z]+\d*\]|[_*].|[\\ +]")  # colours and padding
_PLAIN_FORMAT = re.compile(r"general|@|([#0?,]*[#0?])?(\.[#0?]*)?(e-?0+)?")


def workbook_sheets(path: Path, data: bytes) -> list[Sheet]:
    with at(path), warnings.catch_warnings(action="ignore"):  # of features that openpyxl would not save
        try:
            survey = _Survey(data)
            load = partial(load_workbook, keep_links=False, rich_text=True)
            values = load(io.BytesIO(data), data_only=True)
            formulas = load(io.BytesIO(data)) if survey.formulas else values
            grids = [(each, _grid(each, formulas[each.title], survey.stale)) for each in values.worksheets]
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged file
            raise InputError(f"it is damaged, or not an xlsx workbook ({error})") from None
    return [
        Sheet(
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
            if len(members) > MAX_MEMBERS or sum(each.file_size for each in members) > MAX_UNPACKED:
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
            self._area += 10 * ((right or 2**14) - (left or 1) + 1) * ((bottom or 2**20) - (top or 1) + 1)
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
        cells = [_cell(each, formulas.cell(number, each.column).data_type == "f", stale) for each in row]
        if any(each.text for each in cells):
            rows[number] = cells
    for merged in sheet.merged_cells.ranges:
        if merged.min_row in rows and (first := rows[merged.min_row][merged.min_col - 1]).text:
            wide = merged.max_col > merged.min_col
            for number, column in merged.cells:
                if number in rows:
                    own = rows[number][column - 1]
                    across = Cell(own.text, f"{merged.coord} is merged across columns; unmerge it")
                    rows[number][column - 1] = across if wide else first
    for number in rows:
        if sheet.row_dimensions[number].hidden:
            doubt = "the row is hidden, so it may not be meant to count; show or delete it"
            rows[number] = [Cell(each.text, doubt) for each in rows[number]]
    return list(rows.items())


def _cell(cell: Any, formula: bool, stale: bool) -> Cell:
    value = cell.value
    if formula and (stale or (value is None and cell.data_type != "str")):
        return Cell(
            "=", f"{cell.coordinate} is a formula with no saved value; open and save the file in Excel"
        )
    if value is None or not (text := trimmed(str(value))):
        return Cell("")
    if doubt := _doubt(cell):
        return Cell(text, f"{cell.coordinate} {doubt}")
    if cell.data_type != "n":
        return Cell(text)
    form = _format(cell)
    if "e" in form.replace("general", "") or abs(value) >= (1e11 if form == "general" else 1e15):
        return Cell(f"{value:.14E}", exact=True)  # as Excel shows it, so that it is not taken for a serial
    if re.fullmatch(r"0+(\.0+)?", form):  # zeros that only the format holds
        shown = f"{value:0{len(form)}.{len(form.partition('.')[2])}f}"
        if float(shown) == value:
            return Cell(shown, exact=True)
    return Cell(f"{value:.15g}", exact=True)


def _format(cell: Any) -> str:
    return _DECORATION.sub("", cell.number_format.partition(";")[0]).lower()


def _doubt(cell: Any) -> str:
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
