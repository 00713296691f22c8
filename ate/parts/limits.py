"""Working out the limit in force from a table's rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from statistics import fmean

from ate.errors import InputError, at
from ate.formulas.expressions import expression
from ate.formulas.quantities import clean
from ate.parts.table import VDD, LimitRow

MAX_CHAIN = 50


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str  # SI base
    description: str
    per_cell: bool
    span: bool  # an operating range: the chip must work at both its limits
    needs: frozenset[str]  # the other parameters that its limits refer to


@dataclass(frozen=True)
class Limit:
    low: float | None
    typ: float | None
    high: float | None
    source: str
    by_design: bool
    conditions: str
    vdd: float | None  # the supply at which these numbers hold
    per_vdd: float  # how far they move per volt of supply; the mean, where low, typ and high differ


class Limits:
    """A table's rows under one choice of options. Every row is checked on creation."""

    def __init__(self, rows: dict[str, list[LimitRow]], options: Mapping[str, float]) -> None:
        self.rows = rows
        self._options = options
        self._nominal: dict[tuple[str, float], Limit] = {}
        self.needs = {
            name: frozenset(used for row in own for used in row.names).difference(options, [VDD])
            for name, own in rows.items()
        }
        try:
            order = list(TopologicalSorter(self.needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            place = rows[cycle[0]][0].place
            raise InputError(f"{place}: limits refer to themselves: {' -> '.join(cycle)}") from None
        edges = {edge for own in rows.values() for row in own for edge in row.band}
        depths: dict[str, int] = {}
        for name in order:
            depths[name] = 1 + max((depths[need] for need in self.needs[name]), default=0)
            if depths[name] > MAX_CHAIN:
                raise InputError(
                    f"{rows[name][0].place}: limits may refer to others at most {MAX_CHAIN} deep"
                )
            for row in rows[name]:
                self._check_row(name, row, edges)

    def _check_row(self, name: str, row: LimitRow, edges: set[float]) -> None:
        """A limit that follows another parameter can change at the edge of any band, so it is tried at all."""
        first, last = row.band
        temps = [edge for edge in edges if first <= edge <= last] if self.needs[name] else [first]
        with at(f"{row.place}: {name}"):
            for temp_c in temps:
                _check_order(self.work_out(row, temp_c, {}))

    def in_force(self, name: str, temp_c: float) -> LimitRow | None:
        for row in self.rows[name]:
            if row.band[0] <= temp_c <= row.band[1]:
                return row
        return None

    def guide(self, name: str, temp_c: float, measured: Mapping[str, float]) -> Limit:
        """The limit in force, or else the nearest band's."""
        nominal = VDD not in measured and self.needs[name].isdisjoint(measured)
        if nominal and (name, temp_c) in self._nominal:
            return self._nominal[name, temp_c]
        limit = self.work_out(nearest_row(self.rows[name], temp_c), temp_c, measured)
        if nominal:
            self._nominal[name, temp_c] = limit
        return limit

    def work_out(self, row: LimitRow, temp_c: float, measured: Mapping[str, float]) -> Limit:
        vdd = measured.get(VDD, row.vdd) if VDD in row.names else row.vdd
        names = {name: self._value(name, temp_c, measured) for name in row.names - {VDD}}
        names[VDD] = vdd or 0.0
        low, typ, high = (
            clean(expression(cell)(names)) if isinstance(cell, str) else cell for cell in row.cells
        )
        formulas = [expression(cell) for cell in row.cells if isinstance(cell, str)]
        raised = {**names, VDD: names[VDD] + 1}
        slopes = [formula(raised) - formula(names) for formula in formulas if VDD in formula.names]
        per_vdd = clean(fmean(slopes)) if slopes else 0.0
        return Limit(low, typ, high, row.source, row.by_design, row.conditions, vdd, per_vdd)

    def proportional(self, name: str, option: str) -> bool:
        """Whether all the limits of a parameter are in proportion to an option."""
        for row in self.rows[name]:
            if option not in row.names or not row.names <= self._options.keys():
                return False
            doubled = {**self._options, option: 2 * self._options[option]}
            for cell in row.cells:
                if cell is None:
                    continue
                formula = expression(cell)
                if not math.isclose(formula(doubled), 2 * formula(self._options)):
                    return False
        return True

    def _value(self, name: str, temp_c: float, measured: Mapping[str, float]) -> float:
        if name in self._options:
            return self._options[name]
        value = measured[name] if name in measured else self.guide(name, temp_c, {}).typ
        if value is None:
            raise InputError(f"refers to {name}, which has no typ to stand in until it is measured")
        return value


def nearest_row(rows: Sequence[LimitRow], temp_c: float) -> LimitRow:
    """`rows` are in order of width, so of bands that hold the temperature, the narrowest wins."""
    return min(rows, key=lambda row: max(row.band[0] - temp_c, temp_c - row.band[1], 0.0))


def _check_order(limit: Limit) -> None:
    """A typ outside its limits is refused too: it is how a slipped column or a lost sign shows."""
    for one, other in (("low", "high"), ("low", "typ"), ("typ", "high")):
        lower, upper = getattr(limit, one), getattr(limit, other)
        if lower is not None and upper is not None and lower > upper:
            raise InputError(f"{one} ({lower:g}) is above {other} ({upper:g})")
