"""Serial numbers. They are text, and keep their leading zeros."""

import re
from pathlib import Path

from ate.errors import InputError, at
from ate.files.text import read_text

LONGEST = 64
MOST_CHIPS = 1_000_000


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
    return [f"{parts[1]}{int(parts[2]) + step:0{len(parts[2])}d}" for step in range(count)]


def read_serials(path: Path) -> list[str]:
    lines: dict[str, int] = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if line.strip() and (lines or line.strip().lower() != "serial"):
            with at(f"{path}, line {number}"):
                if lines.setdefault(serial := checked_serial(line), number) != number:
                    raise InputError(f"{serial} is on line {lines[serial]} too")
    if not lines:
        raise InputError(f"{path}: holds no serial")
    return list(lines)
