"""A campaign's values, one for each chip, cell and point, so that repeats never count as more chips."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple, TypeVar

from reports import units
from reports.analysis.tally import ChipId
from reports.html.svg import finite
from reports.records import Result, Verdict
from reports.storage.store import Store

ROOM_C = 25.0
Point = tuple[float, ...]  # the set point, then each swept condition
Key = TypeVar("Key", bound=Hashable)


def degrees(temp_c: float) -> str:
    return f"{temp_c:g}\u00a0°C".replace("-", "−")


class Condition(NamedTuple):
    place: int  # in a point
    name: str
    unit: str
    values: list[float]
    usual: float  # where it is held while another is plotted

    def text(self, value: float) -> str:
        if not self.place:
            return degrees(value)
        return f"{self.name} = {units.engineering(value, self.unit)}"


@dataclass(slots=True)
class Reading:
    """All repeats of one measurement."""

    chip: ChipId
    cell: int | None
    at: Point
    verdicts: list[Verdict] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    lows: list[float] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)
    typ: float | None = None
    by_design: bool = False
    uncertainty: float = 0.0
    margin: float | None = None  # the worst

    def add(self, result: Result) -> None:
        self.verdicts.append(result.verdict)
        if result.verdict in (Verdict.ERROR, Verdict.NOT_RUN):
            return
        self.typ, self.by_design = result.typ, result.by_design
        self.uncertainty = max(self.uncertainty, result.uncertainty or 0.0)
        for kept, number in ((self.values, result.value), (self.lows, result.low), (self.highs, result.high)):
            kept += finite([number])
        self.margin = min(finite([self.margin, margin(result)]), default=None)

    @property
    def value(self) -> float:
        return fmean(self.values)

    @property
    def limits(self) -> tuple[float | None, float | None]:
        return _mean(self.lows), _mean(self.highs)

    @property
    def failed(self) -> bool:
        return Verdict.FAIL in self.verdicts

    @property
    def measured(self) -> bool:
        return any(each not in (Verdict.ERROR, Verdict.NOT_RUN) for each in self.verdicts)


def _mean(numbers: list[float]) -> float | None:
    """Equal numbers give exactly that number."""
    return numbers[0] + fmean(each - numbers[0] for each in numbers) if numbers else None


def margin(result: Result) -> float | None:
    """How far the value is inside its nearer limit. Negative outside."""
    if result.value is None:
        return None
    sides = ((result.low, 1), (result.high, -1))
    return min((sign * (result.value - limit) for limit, sign in sides if limit is not None), default=None)


def grouped(readings: Iterable[Reading], key: Callable[[Reading], Key]) -> dict[Key, list[Reading]]:
    groups: dict[Key, list[Reading]] = {}
    for each in readings:
        groups.setdefault(key(each), []).append(each)
    return groups


def held(readings: Iterable[Reading], conditions: Iterable[Condition]) -> list[Reading]:
    """Those taken with each of `conditions` at its usual value."""
    wanted = [(each.place, each.usual) for each in conditions]
    return [each for each in readings if all(each.at[place] == value for place, value in wanted)]


class Readings:
    """Of the attempts that count."""

    def __init__(self, store: Store) -> None:
        self.first: dict[str, Result] = {}  # for each parameter's unit and description
        self.whole: list[Reading] = []  # the verdicts on whole tests
        found: dict[str, dict[tuple[object, ...], Reading]] = {}
        names: list[str] = []
        for unit in store.units(plots=False):
            names = names or list(unit.conditions)
            chip, at = (unit.lot, unit.serial), (unit.temp_c, *(unit.conditions[name] for name in names))
            self.whole.append(Reading(chip, None, at, [unit.verdict]))
            for result in unit.results:
                own, key = found.setdefault(result.parameter, {}), (chip, result.cell, at)
                if key not in own:
                    own[key] = Reading(chip, result.cell, at)
                own[key].add(result)
                if result.parameter not in self.first or (
                    result.unit and not self.first[result.parameter].unit
                ):
                    self.first[result.parameter] = result
        self.by_parameter = {name: list(own.values()) for name, own in found.items()}

        temps = sorted({each.at[0] for each in self.whole})
        nearest = min(temps, key=lambda temp: abs(temp - ROOM_C), default=ROOM_C)
        self.temperature = Condition(0, "Temperature", "°C", temps, nearest)
        self.sweeps: list[Condition] = []
        for place, name in enumerate(names, 1):
            values = sorted({each.at[place] for each in self.whole})
            unit_name = store.run.sweeps.get(name, "")
            self.sweeps.append(Condition(place, name, unit_name, values, values[len(values) // 2]))
        self.conditions = [self.temperature, *self.sweeps]

    def text(self, at: Point) -> str:
        return ", ".join(each.text(at[each.place]) for each in self.conditions)
