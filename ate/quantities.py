"""Numbers with units, as people type them: `12ms`, `3.2 µA`, `0.9MΩ`. Results are in SI base units."""

import math
import re
from decimal import Decimal, DecimalException

from ate.errors import InputError

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_UNITS = {
    **{unit: unit for unit in ("V", "A", "s", "F", "Hz", "W", "°C", "V/°C", "V/V", "V/A")},
    **dict.fromkeys(("C", "degC"), "°C"),
    **dict.fromkeys(("V/C", "V/K"), "V/°C"),
    **dict.fromkeys(("Ω", "ohm", "Ohm", "OHM", "ohms", "Ohms"), "Ω"),
    "v": "V",
    "a": "A",
    "sec": "s",
    "": "",
}
_LOOKALIKES = str.maketrans(
    {"\u00b5": "u", "\u03bc": "u", "\u2126": "Ω", "℃": "°C", "º": "°", "\u2212": "-", "\u2013": "-", "×": "*"}
)
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_QUANTITY = re.compile(rf"([-+]?{_NUMBER})\s*((?:[^\W\d]|[°%])[^\s0-9.,*+-]*|)")
_IN_TEXT = re.compile(rf"(?<![\w.])({_NUMBER})\s*(?!(?:if|else|and|or)\b)((?:°C|[^\W\d_]+)(?:/°C)?|%)?")


def parse_unit(text: str) -> tuple[str, int]:
    """A unit's base unit and power of ten: `mV` gives ("V", -3). m and M are never taken for each other."""
    spelled = text.translate(_LOOKALIKES).replace(" ", "")
    if spelled == "%":
        return "", -2
    if spelled in _UNITS:
        return _UNITS[spelled], 0
    if spelled[0] in _PREFIXES and spelled[1:] in _UNITS:
        return _UNITS[spelled[1:]], _PREFIXES[spelled[0]]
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
    found = _QUANTITY.fullmatch(text.translate(_LOOKALIKES).strip())
    return (found[1], found[2]) if found else None


def parse_quantity(text: str, unit: str | None = None) -> float:
    """The value of `text`. If it names a unit, that must be `unit`."""
    found = split_quantity(text)
    if not found:
        raise InputError(f"cannot read {text!r} as a number, such as 4.35, 12ms or 3.2uA")
    base, power = parse_unit(found[1])
    if base and unit is not None and base != unit:
        raise InputError(f"{text!r} is in {base}, but {unit or 'a plain number'} is needed")
    return scaled(found[0], power)


def with_units(text: str) -> str:
    """`text` with each quantity in it written as its base unit, in quotes; a plain number becomes ""."""
    return _IN_TEXT.sub(lambda found: f"{parse_unit(found[2] or '')[0]!r} ", text.translate(_LOOKALIKES))


def with_plain_numbers(text: str) -> str:
    """`text` with each quantity in it written as a plain number."""
    return _IN_TEXT.sub(
        lambda found: f"{scaled(found[1], parse_unit(found[2] or '')[1])!r} ", text.translate(_LOOKALIKES)
    )


def base_unit(text: str) -> str:
    """The unit that `text` names, which must have no prefix."""
    base, power = parse_unit(text)
    if power:
        raise InputError(f"the unit must be {base!r} here, with no prefix, not {text!r}")
    return base


def clean(value: float) -> float:
    """`value` without the binary noise of arithmetic, so that 4.35 - 0.02 is 4.33."""
    return float(f"{value:.12g}") + 0.0  # the sum turns -0.0 into 0.0
