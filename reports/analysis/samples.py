"""The values of many chips, gathered by parameter into arrays that statistics can work on."""

import math
from array import array
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from reports.analysis.statistics import Values
from reports.records import Result, Unit, Verdict


class Column(NamedTuple):
    """Values on a scale on which all of them have the same limits."""

    owners: NDArray[np.int64]  # places in `Samples.units`
    values: Values
    uncertainty: Values  # 0 where none is known
    failed: NDArray[np.bool_]
    low: float | None
    high: float | None
    unit: str
    scale: str  # what the values are, if not the readings themselves


class Sample:
    """One parameter and cell, at one temperature and one set of swept conditions."""

    def __init__(self, result: Result, unit: Unit) -> None:
        self.first = result
        self.temp_c = unit.temp_c
        self.conditions = unit.conditions
        self.verdicts: Counter[Verdict] = Counter()  # those without a value too
        self._rows = array("d")

    def add(self, result: Result, owner: int) -> None:
        self.verdicts[result.verdict] += 1
        failed = result.verdict == Verdict.FAIL
        if result.value is None or not math.isfinite(result.value):
            if not self._rows and result.verdict == Verdict.PASS:  # one that was not run may lack its limits
                self.first = result
        elif result.verdict not in (Verdict.ERROR, Verdict.NOT_RUN):
            if not self._rows:
                self.first = result
            low = -math.inf if result.low is None else result.low
            high = math.inf if result.high is None else result.high
            self._rows.extend((owner, result.value, result.uncertainty or 0.0, failed, low, high))

    def column(self) -> Column:
        """The readings. Where limits differ from chip to chip, each is taken relative to its own."""
        owners, values, uncertainty, failed, lows, highs = np.array(self._rows).reshape(-1, 6).T
        low, high, unit, scale = self.first.low, self.first.high, self.first.unit, ""
        if (lows != lows[:1]).any() or (highs != highs[:1]).any():
            widths = highs - lows
            if (np.isfinite(widths) & (widths > 0)).all():
                values, uncertainty = 100 * (values - lows) / widths, 100 * uncertainty / widths
                low, high, unit, scale = 0.0, 100.0, "%", "place between the chip's own limits"
            elif np.isfinite(room := np.minimum(values - lows, highs - values)).all():
                values, low, high, scale = room, 0.0, None, "margin to the chip's own limit"
            else:
                low, high, scale = None, None, "only some chips have limits"
        return Column(owners.astype(np.int64), values, uncertainty, failed > 0, low, high, unit, scale)


class Samples:
    """Keeps 48 bytes of each result, and each unit without its results."""

    def __init__(self) -> None:
        self.units: list[Unit] = []
        self._samples: dict[tuple[object, ...], Sample] = {}

    def add(self, unit: Unit) -> None:
        where = (unit.temp_c, *sorted(unit.conditions.items()))
        for result in unit.results:
            key = (result.parameter, result.cell, where)
            if key not in self._samples:
                self._samples[key] = Sample(result, unit)
            self._samples[key].add(result, len(self.units))
        self.units.append(replace(unit, results=[]))

    def by_parameter(self) -> dict[str, list[Sample]]:
        """In the order of testing, and within a parameter from cold to hot."""
        groups: dict[str, list[Sample]] = {}
        for sample in self._samples.values():
            groups.setdefault(sample.first.parameter, []).append(sample)
        return {name: sorted(group, key=lambda each: each.temp_c) for name, group in groups.items()}
