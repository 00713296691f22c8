"""What only a whole table can tell about its numbers: the decimal mark, and whether m and M kept their case."""

import re
from collections.abc import Iterable

from ate.files.sheets import Cell
from ate.formulas.quantities import plain_signs, split_quantity

_MARKED = re.compile(r"(?<![\w.,])[0-9]*+(?:[.,][0-9]++)++")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")  # could be thousands
_CALL = re.compile(r"\w\s*\(")
_OHMS = re.compile(r"(?<![A-Za-z_])(?:(m) ?ohms?|M ?Ω)(?![A-Za-z_])")


class Notation:
    def __init__(self, numbers: Iterable[Cell], units: Iterable[Cell], delimiter: str) -> None:
        self._delimiter = delimiter
        self._marks: set[str] = set()  # those that some number proves to be decimal
        spelled = {plain_signs(cell.text) for cell in units}
        for text in {plain_signs(cell.text) for cell in numbers if not cell.exact}:
            # A spreadsheet leaves an expression as it was typed, so only a lone number is evidence.
            if quantity := split_quantity(text.replace(",", ".", 1)):
                spelled.add(quantity[1])
                if (found := _MARKED.search(text)) and not _GROUPED.fullmatch(found[0]):
                    self._marks.add("," if "," in found[0] else ".")
        self._letters = "".join(spelled)

    def unit(self, cell: Cell) -> Cell:
        """The cell of a unit column, marked if it could be misread."""
        if cell.problem:
            return cell
        return cell._replace(problem=self._unit_problem(plain_signs(cell.text)))

    def number(self, cell: Cell) -> Cell:
        """The cell with a decimal point, or marked if it could be misread."""
        if cell.problem or cell.exact:
            return cell
        text = plain_signs(cell.text)
        if _CALL.search(text):
            commas_may_be_decimal = self._delimiter != "," or "," in self._marks
            if commas_may_be_decimal and re.search("[0-9],[0-9]", text):
                return Cell(
                    text, f"in {text!r} a comma may be decimal; use points, and a space after each comma"
                )
            return Cell(text, self._unit_problem(text))
        for number in _MARKED.findall(text):
            if problem := self._mark_problem(number):
                return Cell(text, problem)
        return Cell(_MARKED.sub(lambda found: found[0].replace(",", "."), text), self._unit_problem(text))

    def _mark_problem(self, number: str) -> str:
        if number.count(",") + number.count(".") > 1:
            return f"{number!r} has more than one point or comma; write it without separators"
        if not _GROUPED.fullmatch(number):
            return ""
        mark = "," if "," in number else "."
        if self._marks == {mark}:
            return ""
        # With no evidence a point is decimal, except among semicolons, which go with a decimal comma.
        if mark == "." and not self._marks and self._delimiter != ";":
            return ""
        return (
            f"the {'comma' if mark == ',' else 'point'} in {number!r} may be decimal or mark thousands, and the "
            f"other numbers do not settle it; write {number}0 or {number.replace(mark, '')}"
        )

    def _unit_problem(self, text: str) -> str:
        if "?" in text or "\ufffd" in text:
            return (
                f"{text!r} has lost a sign, such as µ, Ω, ℃ or a minus, that its code page lacks; "
                "type it again, and save the file as UTF-8 or xlsx"
            )
        found = _OHMS.search(text)
        if not found:
            return ""
        if found[1]:  # written with a small m
            case, case_is_lost = "lower", self._letters == self._letters.lower()
        else:
            case, case_is_lost = "upper", self._letters == self._letters.upper()
        if not case_is_lost:
            return ""
        return (
            f"{found[0]!r} may be milli or mega, since every unit in the table is in {case} case; "
            "write mOhm or Mohm"
        )
