"""The data set seen along its axes: the temperature, and each swept condition."""

from collections.abc import Callable, Hashable, Iterable
from statistics import median
from typing import NamedTuple, TypeVar

from reports import units
from reports.analysis.dataset import DataSet
from reports.analysis.samples import ChipReading, Limits, Sample
from reports.analysis.statistics import finite
from reports.records import Unit

ROOM_C = 25.0

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)


class CampaignAxis(NamedTuple):
    name: str
    unit: str
    values: list[float]
    usual: float  # where it is held while another is plotted
    swept: bool  # False for the temperature

    def at(self, point: Sample | Unit) -> float:
        """Where on this axis a sample or a unit was tested."""
        return point.conditions[self.name] if self.swept else point.temp_c

    def of(self, reading: ChipReading) -> float:
        return self.at(reading.sample)

    def text(self, value: float) -> str:
        if self.swept:
            return f"{self.name} = {units.engineering(value, self.unit)}"
        return units.degrees(value)


def temperature_axis(data: DataSet) -> CampaignAxis:
    nearest_room = min(data.temps, key=lambda temp: abs(temp - ROOM_C), default=ROOM_C)
    return CampaignAxis("Temperature", "°C", data.temps, nearest_room, swept=False)


def sweep_axes(data: DataSet) -> list[CampaignAxis]:
    axes = []
    for name in dict.fromkeys(name for unit in data.units for name in unit.conditions):
        values = sorted({unit.conditions[name] for unit in data.units})
        middle = values[len(values) // 2]
        axes.append(CampaignAxis(name, data.run.sweeps.get(name, ""), values, middle, swept=True))
    return axes


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    groups: dict[_Key, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def held(readings: Iterable[ChipReading], axes: list[CampaignAxis]) -> list[ChipReading]:
    """Those taken with each of `axes` at its usual value."""
    return [reading for reading in readings if all(axis.of(reading) == axis.usual for axis in axes)]


def valued(readings: Iterable[ChipReading]) -> list[ChipReading]:
    """Those that have a value."""
    return [reading for reading in readings if reading.value is not None]


def measured(readings: Iterable[ChipReading]) -> list[ChipReading]:
    return [reading for reading in readings if reading.measured]


def values_of(readings: Iterable[ChipReading]) -> list[float]:
    return [reading.value for reading in readings if reading.value is not None]


def extremes_of(readings: Iterable[ChipReading]) -> list[float]:
    """Single values, among which are the lowest and the highest of all."""
    return [value for reading in readings for value in reading.extremes]


def temp_of(reading: ChipReading) -> float:
    return reading.sample.temp_c


def cell_of(reading: ChipReading) -> int:
    """0 for a parameter that belongs to no cell."""
    return reading.sample.model.cell or 0


def point_of(reading: ChipReading) -> Hashable:
    """The same for all readings at one temperature and one set of swept conditions."""
    return reading.sample.temp_c, frozenset(reading.sample.conditions.items())


def median_limits(readings: list[ChipReading]) -> Limits:
    lows = finite(reading.limits[0] for reading in readings)
    highs = finite(reading.limits[1] for reading in readings)
    return median(lows) if lows else None, median(highs) if highs else None
