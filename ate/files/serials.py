"""Serial numbers. They are text, and keep their leading zeros."""

import re
from pathlib import Path

from ate.errors import InputError, at
from ate.files.tables import Columns, read_table

LONGEST = 64
MOST_CHIPS = 1_000_000

_HEADINGS = ("serials", "serial_number", "serial_numbers", "serialnumber", "serial_no", "sn", "s_n", "序列号")
_COLUMNS = Columns(["serial"], aliases=dict.fromkeys(_HEADINGS, "serial"), ignore_others=True, bare=True)
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_MANGLED = {  # what a spreadsheet makes of text that looks like one of these
    "number": re.compile(r"\d(?:[.,]\d+)?[Ee][+]\d+|\d[.,]\d+[Ee]-?\d+"),
    "date": re.compile(
        rf"\d\d?-{_MONTH}(?:-\d+)?|{_MONTH}-\d\d|\d+月\d+日"
        r"|(?:(?:19|20)\d\d[-/][01]?\d[-/][0-3]?\d|[0-3]?\d[/.][0-3]?\d[/.](?:19|20)\d\d)(?:[ T][\d:]+)?"
    ),
}


def checked_serial(text: str) -> str:
    serial = text.strip()
    if not serial or len(serial) > LONGEST or not serial.isprintable():
        raise InputError(f"a serial is 1 to {LONGEST} printable characters, not {serial[: LONGEST + 8]!r}")
    return serial


def counted(first: str, count: int) -> list[str]:
    """`first` and those after it, by the number at its end."""
    if not 1 <= count <= MOST_CHIPS:
        raise InputError(f"--count must be from 1 to {MOST_CHIPS}")
    parts = re.fullmatch(r"(.*?)([0-9]+)", checked_serial(first))
    if not parts:
        raise InputError(f"--first-serial must end in a number to count from, as {first}001 does")
    prefix, digits = parts.groups()
    return [prefix + str(int(digits) + step).zfill(len(digits)) for step in range(count)]


def read_serials(path: Path) -> list[str]:
    rows = read_table(path, _COLUMNS)
    lines: dict[str, int] = {}
    for row in rows:
        with at(row.place):
            serial = checked_serial(row["serial"])
            for kind, pattern in _MANGLED.items():
                if pattern.fullmatch(serial):
                    raise InputError(
                        f"{serial} looks like a serial that a spreadsheet turned into a {kind}; "
                        "format the column as text, and enter the serials again"
                    )
            if serial in lines:
                raise InputError(f"{serial} is on line {lines[serial]} too")
            lines[serial] = row.line
    if not lines:
        raise InputError(f"{path}: holds no serial")
    # A title taken for a serial would give every chip its neighbour's.
    if not rows[0].headed and _is_wordy(rows[0]["serial"]) and not _is_wordy(rows[-1]["serial"]):
        raise InputError(
            f"{rows[0].place}: {rows[0]['serial']!r} may be a title or a serial; "
            "put the heading 'serial' above the first serial"
        )
    if re.match(r"(?i)(total|sum|count|合计)\b(?![-_])", rows[-1]["serial"]):
        raise InputError(f"{rows[-1].place}: {rows[-1]['serial']!r} looks like a total; delete the row")
    return list(lines)


def _is_wordy(text: str) -> bool:
    return " " in text or text.startswith("#") or not re.search("[0-9]", text)
