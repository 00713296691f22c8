"""Numbers as an engineer writes them."""

import math
from collections.abc import Iterable
from decimal import Decimal

from reports.records import Result

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIXED = {"V", "A", "s", "Ω", "ohm", "F", "Hz", "W"}


def prefix(value: float, unit: str) -> tuple[int, str]:
    """The power of ten that suits `value`, and the unit with its prefix: (-3, "ms")."""
    if unit not in _PREFIXED or value == 0 or not math.isfinite(value):
        return 0, unit
    power = max(-12, min(9, Decimal(str(value)).adjusted() // 3 * 3))
    return power, _PREFIXES[power] + unit


def engineering(value: float | None, unit: str, apart: Iterable[float | None] = (), digits: int = 5) -> str:
    """`value` to `digits` figures, or as many more as tell it from each of `apart`. None gives ""."""
    if value is None:
        return ""
    if not math.isfinite(value):
        return f"{value} {unit}".strip()
    others = [each for each in apart if each is not None and each != value]
    while any(f"{each:.{digits}g}" == f"{value:.{digits}g}" for each in others):
        digits += 1
    rounded = float(f"{value:.{digits}g}") + 0.0  # which turns -0.0 into 0.0
    power, unit = prefix(rounded, unit)
    number = Decimal(repr(rounded)).scaleb(-power).normalize()
    text = f"{number:f}" if -7 < number.adjusted() < 9 else f"{number:e}"
    if text.lstrip("-").isdigit() and len(text.lstrip("-")) < digits:
        text += ".0"
    return f"{text} {unit}".strip()


def reading(result: Result) -> str:
    """A result's value. It prints equal to a limit only if it is."""
    return engineering(result.value, result.unit, (result.low, result.high))


def limits(result: Result) -> str:
    """A result's limits, such as "4.33 V to 4.37 V" or "≤ 6.0 µA"."""
    low, high = (engineering(each, result.unit, [result.value]) for each in (result.low, result.high))
    if low and high:
        return f"{low} to {high}"
    return f"≥ {low}" if low else f"≤ {high}" if high else ""


def label(result: Result) -> str:
    return result.parameter if result.cell is None else f"{result.parameter} cell {result.cell}"


def setting(conditions: dict[str, float], repeat: int = 1) -> str:
    """What tells a unit from the same chip's others at its temperature."""
    parts = [f"{name} = {value:g}" for name, value in conditions.items()]
    return ", ".join([*parts, f"repeat {repeat}"] if repeat > 1 else parts)
