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
        return cell if cell.doubt else cell._replace(doubt=self._unit_doubt(plain_signs(cell.text)))

    def number(self, cell: Cell) -> Cell:
        """With a decimal point."""
        if cell.doubt or cell.exact:
            return cell
        text = plain_signs(cell.text)
        if _CALL.search(text):
            unclear = re.search("[0-9],[0-9]", text) and (self._delimiter != "," or "," in self._marks)
            doubt = f"in {text!r} a comma may be decimal; use points, and a space after each comma"
            return Cell(text, doubt if unclear else self._unit_doubt(text))
        for number in _MARKED.findall(text):
            if doubt := self._mark_doubt(number):
                return Cell(text, doubt)
        return Cell(_MARKED.sub(lambda found: found[0].replace(",", "."), text), self._unit_doubt(text))

    def _mark_doubt(self, number: str) -> str:
        if number.count(",") + number.count(".") > 1:
            return f"{number!r} has more than one point or comma; write it without separators"
        if not _GROUPED.fullmatch(number):
            return ""
        mark = "," if "," in number else "."
        if self._marks == {mark} or (mark == "." and not self._marks and self._delimiter != ";"):
            return ""
        return (
            f"the {'comma' if mark == ',' else 'point'} in {number!r} may be decimal or mark thousands, and the "
            f"other numbers do not settle it; write {number}0 or {number.replace(mark, '')}"
        )

    def _unit_doubt(self, text: str) -> str:
        if "?" in text or "\ufffd" in text:
            return (
                f"{text!r} has lost a sign, such as µ, Ω, ℃ or a minus, that its code page lacks; "
                "type it again, and save the file as UTF-8 or xlsx"
            )
        found = _OHMS.search(text)
        if found and self._letters == (self._letters.lower() if found[1] else self._letters.upper()):
            return (
                f"{found[0]!r} may be milli or mega, since every unit in the table is in "
                f"{'lower' if found[1] else 'upper'} case; write mOhm or Mohm"
            )
        return ""
