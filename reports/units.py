"""Numbers as an engineer writes them."""

import math
from collections.abc import Iterable
from decimal import Decimal

from reports.records import Result

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_PREFIXED = {"V", "A", "s", "Ω", "ohm", "F", "Hz", "W"}
_PLAIN_POWERS = range(-6, 9)  # a number beyond these powers of ten is written with an exponent


def prefix(value: float, unit: str) -> tuple[int, str]:
    """The power of ten that suits `value`, and the unit with its prefix: (-3, "ms")."""
    if unit not in _PREFIXED or value == 0 or not math.isfinite(value):
        return 0, unit
    power = Decimal(str(value)).adjusted() // 3 * 3
    power = max(min(_PREFIXES), min(max(_PREFIXES), power))
    return power, _PREFIXES[power] + unit


def engineering(value: float | None, unit: str, apart: Iterable[float | None] = (), digits: int = 5) -> str:
    """`value` to `digits` figures, or as many more as tell it from each of `apart`. None gives ""."""
    if value is None:
        return ""
    if not math.isfinite(value):
        return f"{value} {unit}".strip()
    others = [other for other in apart if other is not None and other != value]
    while any(f"{other:.{digits}g}" == f"{value:.{digits}g}" for other in others):
        digits += 1
    rounded = float(f"{value:.{digits}g}") + 0.0  # which turns -0.0 into 0.0
    power, unit = prefix(rounded, unit)
    number = Decimal(repr(rounded)).scaleb(-power).normalize()
    text = f"{number:f}" if number.adjusted() in _PLAIN_POWERS else f"{number:e}"
    if text.lstrip("-").isdigit() and len(text.lstrip("-")) < digits:
        text += ".0"
    return f"{text} {unit}".strip()


def reading(result: Result) -> str:
    """A result's value. It prints equal to a limit only if it is."""
    return engineering(result.value, result.unit, (result.low, result.high))


def limits(result: Result) -> str:
    """A result's limits, such as "4.33 V to 4.37 V" or "≤ 6.0 µA"."""
    low, high = (engineering(limit, result.unit, [result.value]) for limit in (result.low, result.high))
    if low and high:
        return f"{low} to {high}"
    if low:
        return f"≥ {low}"
    if high:
        return f"≤ {high}"
    return ""


def degrees(temp_c: float) -> str:
    """A temperature that is never broken across two lines."""
    return f"{temp_c:g}\u00a0°C".replace("-", "−")


def counted(number: int, noun: str) -> str:
    """Such as "1 chip" or "3 chips"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def label(result: Result) -> str:
    return result.parameter if result.cell is None else f"{result.parameter} cell {result.cell}"


def setting(conditions: dict[str, float], repeat: int = 1) -> str:
    """What tells a unit from the same chip's others at its temperature."""
    parts = [f"{name} = {value:g}" for name, value in conditions.items()]
    if repeat > 1:
        parts.append(f"repeat {repeat}")
    return ", ".join(parts)
