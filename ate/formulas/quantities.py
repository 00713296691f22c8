"""Numbers with units, as people type them: `12ms`, `3.2 µA`, `0.9MΩ`. Results are in SI base units."""

import math
import re
import unicodedata
from decimal import Decimal, DecimalException

from ate.errors import InputError

MAX_LENGTH = 1000  # of a quantity or an expression
_MOST_QUOTED = 80  # characters of unreadable text in a message
_CLEAN_DIGITS = 12  # more than a datasheet gives, and fewer than a float holds

_PREFIXES = {"p": -12, "P": -12, "n": -9, "N": -9, "u": -6, "U": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_UNITS = {  # by their spelling in lower case
    **{unit.lower(): unit for unit in ("V", "A", "s", "F", "Hz", "W", "Ω", "°C", "V/°C", "V/V", "V/A")},
    **dict.fromkeys(("c", "degc"), "°C"),
    **dict.fromkeys(("v/c", "v/k", "v/degc"), "V/°C"),
    **dict.fromkeys(("ohm", "ohms"), "Ω"),
    "sec": "s",
    "": "",
}
_MEGA = ("Ω", "Hz", "")  # before any other unit, M is an m that lost its case
_CASE_LOST = ("MOHM", "MOHMS", "mω", "MHZ", "mhz")
_LOOKALIKES = str.maketrans(
    {
        # Full-width ASCII and units in one square, as Chinese and Japanese keyboards type them.
        **{
            chr(code): unicodedata.normalize("NFKC", chr(code)).replace("\u03bc", "u")
            for code in (*range(0xFF01, 0xFF5F), *range(0x3380, 0x3385), *range(0x33B0, 0x33C2))
        },
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63", "-"),
        **dict.fromkeys("\u00b5\u03bc", "u"),
        **dict.fromkeys("º˚", "°"),
        "\u2126": "Ω",
        "℃": "°C",
        "×": "*",
    }
)
_NUMBER = r"(?:[0-9]++\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_QUANTITY = re.compile(rf"([-+]?{_NUMBER})\s*((?:[^\W\d]|[°%])[^\s0-9.,*+-]*|)")
_IN_TEXT = re.compile(rf"(?<![\w.])({_NUMBER})\s*(?!(?:if|else|and|or)\b)((?:°[Cc]|[^\W\d_]+)(?:/°[Cc])?|%)?")


def plain_signs(text: str) -> str:
    """`text` with one spelling for each of µ, Ω, ℃ and the minus."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def parse_unit(text: str) -> tuple[str, int]:
    """A unit's base unit and power of ten: `mV` gives ("V", -3). m and M are never taken for each other."""
    spelled = "".join(plain_signs(text).split())
    if spelled == "%":
        return "", -2
    if spelled.lower() in _UNITS:
        return _UNITS[spelled.lower()], 0
    if spelled[0] in _PREFIXES and (base := _UNITS.get(spelled[1:].lower())) is not None:
        if spelled in _CASE_LOST or (spelled[0] == "M" and base not in _MEGA):
            mega = f", or M{base} for mega" if base in _MEGA else ""
            raise InputError(f"{text!r} may be milli or mega; write m{base} for milli{mega}")
        if spelled not in ("P", "N", "U"):  # alone, these capitals are no prefix
            return base, _PREFIXES[spelled[0]]
    raise InputError(f"unknown unit {text!r}; use V, A, s, F, Ω or °C, after p, n, µ, m, k or M if need be")


def scaled(number: str | float, power: int) -> float:
    """`number` times a power of ten, without the binary rounding that would move a limit."""
    try:
        value = float(Decimal(str(number)).scaleb(power))
    except DecimalException:
        value = math.inf
    if not math.isfinite(value):
        raise InputError(f"{number} is not a finite number")
    return value


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit of `text`, if it is one quantity."""
    if len(text) > MAX_LENGTH:
        return None
    found = _QUANTITY.fullmatch(plain_signs(text).strip())
    return (found[1], found[2]) if found else None


def parse_quantity(text: str, unit: str | None = None) -> float:
    """The value of `text`. If it names a unit, that must be `unit`."""
    found = split_quantity(text)
    if not found:
        raise InputError(f"cannot read {text[:_MOST_QUOTED]!r} as a number, such as 4.35, 12ms or 3.2uA")
    number, written_unit = found
    base, power = parse_unit(written_unit)
    if base and unit is not None and base != unit:
        raise InputError(f"{text!r} is in {base}, but {unit or 'a plain number'} is needed")
    if written_unit == "M" and unit is not None and unit not in _MEGA:
        raise InputError(f"{text!r} may be milli or mega; write m{unit} for milli")
    return scaled(number, power)


def with_units(text: str) -> str:
    """`text` with each quantity in it written as its base unit, in quotes; a plain number becomes ""."""
    return _IN_TEXT.sub(lambda found: f"{parse_unit(found[2] or '')[0]!r} ", plain_signs(text))


def with_plain_numbers(text: str) -> str:
    """`text` with each quantity in it written as a plain number."""
    return _IN_TEXT.sub(
        lambda found: f"{scaled(found[1], parse_unit(found[2] or '')[1])!r} ", plain_signs(text)
    )


def base_unit(text: str) -> str:
    """The unit that `text` names, which must have no prefix."""
    base, power = parse_unit(text)
    if power:
        raise InputError(f"the unit must be {base!r} here, with no prefix, not {text!r}")
    return base


def clean(value: float) -> float:
    """`value` without the binary noise of arithmetic, so that 4.35 - 0.02 is 4.33."""
    return float(f"{value:.{_CLEAN_DIGITS}g}") + 0.0  # the sum turns -0.0 into 0.0
