"""Reading a limit table, `limits/FAMILY.csv`. Whatever could be misread is refused."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ate.errors import InputError, at, match
from ate.expressions import expression
from ate.files.tables import Row, read_table
from ate.parts.options import check_names
from ate.quantities import parse_quantity, parse_unit, scaled, split_quantity

VDD = "VDD"  # in an expression: the supply voltage of the row's test condition

REQUIRED = ("parameter", "low", "high", "unit")
OPTIONAL = ("typ", "from_c", "to_c", "vdd", "by_design", "source", "conditions", "description", "note")
ALIASES = {"min": "low", "max": "high"}
BLANKS = ("", "-", "\u2013", "\u2014", "\u2212")
FLAGS = {"yes": True, "true": True, "no": False, "false": False, **dict.fromkeys(BLANKS, False)}

Cell = float | str | None  # a number in SI base units, an expression, or no limit


@dataclass(frozen=True)
class LimitRow:
    place: str
    band: tuple[float, float]  # °C, both ends included
    cells: tuple[Cell, Cell, Cell]  # low, typ, high
    names: frozenset[str]  # those that its expressions use
    vdd: float | None
    by_design: bool
    source: str
    conditions: str


def read_limits(path: Path, units: Mapping[str, str], options: list[str]) -> dict[str, list[LimitRow]]:
    """The rows of each parameter in `units`, narrowest band first."""
    table: dict[str, list[LimitRow]] = {name: [] for name in units}
    for row in read_table(path, REQUIRED, OPTIONAL, aliases=ALIASES):
        with at(row.place):
            name = match("parameter", row["parameter"], units)
            with at(name):
                new = _read_row(row, units[name], [*options, *units, VDD])
                for old in table[name]:
                    _check_nested(new.band, old.band)
            table[name].append(new)
    if missing := [name for name, rows in table.items() if not rows]:
        raise InputError(
            f"{path}: no row for {', '.join(missing)}; to record a value without judging it, "
            "give it a row with low and high empty"
        )
    return {name: sorted(rows, key=lambda row: row.band[1] - row.band[0]) for name, rows in table.items()}


def _read_row(row: Row, unit: str, known: list[str]) -> LimitRow:
    base, power = parse_unit(row["unit"])
    if base != unit:
        raise InputError(f"the unit is {row['unit']!r}, but this parameter is in {unit or 'plain numbers'}")

    def cell(column: str) -> Cell:
        with at(column):
            return _read_cell(row[column], unit, power, known)

    def number(column: str, unit: str) -> float | None:
        with at(column):
            return None if row[column] in BLANKS else parse_quantity(row[column], unit)

    cells = cell("low"), cell("typ"), cell("high")
    names = frozenset(name for each in cells if isinstance(each, str) for name in expression(each).names)
    vdd, start, end = number("vdd", "V"), number("from_c", "°C"), number("to_c", "°C")
    if VDD in names and vdd is None:
        raise InputError("a row that uses VDD needs its test condition's supply in the vdd column")
    if start is None and end is None:
        start, end = -math.inf, math.inf
    if start is None or end is None or start > end:
        raise InputError("give from_c and to_c, the lower first, or neither for every temperature")
    return LimitRow(
        place=row.place,
        band=(start, end),
        cells=cells,
        names=names,
        vdd=vdd,
        by_design=FLAGS[match("by_design value", row["by_design"], FLAGS)],
        source=row["source"] or f"{row.path.name}, line {row.line}",
        conditions=row["conditions"],
    )


def _read_cell(text: str, unit: str, power: int, known: list[str]) -> Cell:
    if text in BLANKS:
        return None
    if quantity := split_quantity(text):
        number, own_unit = quantity
        if not own_unit:
            return scaled(number, power)
        if parse_unit(own_unit)[0] != unit:
            raise InputError(f"{text!r} must be a plain number, or end in {unit or 'no unit'}")
        return parse_quantity(text)
    if re.fullmatch(r"[^\w]?[\d.]*,[\d.,]+", text):
        raise InputError(f"{text!r} has a comma; write numbers with a decimal point and no separators")
    if not expression(text).names:  # 4.33-4.37 is a range, not a difference
        raise InputError(f"{text!r} is neither one number nor an expression that uses a name")
    check_names(text, known)
    if "%" in text:
        raise InputError(f"{text!r} does not say what the percentage is of; write it like 0.9 * NAME")
    if power:
        raise InputError(
            f"{text!r} is worked out in {unit}, so the row's unit must be {unit}, with no prefix"
        )
    return text


def _check_nested(one: tuple[float, float], other: tuple[float, float]) -> None:
    """Exactly one band must be the narrowest at any temperature."""
    if one == other:
        raise InputError("a second row for the same temperatures")
    (start, end), (later_start, later_end) = sorted((one, other))
    if start < later_start <= end < later_end:
        raise InputError(
            f"the bands {start:g} to {end:g} °C and {later_start:g} to {later_end:g} °C overlap, "
            "and neither lies inside the other"
        )
