"""The figures of the lot report: capability, outliers, comparisons and trends."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reports.analysis.dataset import DataSet
from reports.analysis.samples import Sample
from reports.analysis.sockets import count_trays
from reports.analysis.statistics import (
    FEWEST_FOR_PAT,
    Pat,
    Share,
    Values,
    chance_of_so_many,
    deviation,
    part_average,
    quantiles,
    worst_cpk,
)
from reports.analysis.tally import ChipId, ChipOutcome, chip_of, judged
from reports.records import Plot, Result, Series, Unit, Verdict

_MOST_BLOCKS = 40  # points in a trend
_FEWEST_IN_BLOCK = 10  # chips behind each of them
_FEWEST_IN_GROUP = 5  # chips, for a site's, station's or lot's mean
_TREND_QUANTILES = (0.1, 0.5, 0.9)
_CHANCE = 4  # standard errors; at 3, a report's many comparisons would often show a difference by chance
_RISK = NormalDist().cdf(-_CHANCE)  # the same, as a probability


class ParameterStatistics:
    """A sample and its statistics. `passing` says of each unit whether its chip passed."""

    def __init__(self, sample: Sample, passing: NDArray[np.bool_]) -> None:
        self.sample = sample
        self.distribution = chips = sample.distribution()
        self.count = len(chips.values)  # of the chips that have a value
        self.tested = sample.chips_with(Verdict.PASS, Verdict.FAIL)
        self.failed = sample.chips_with(Verdict.FAIL)
        self.good = passing[chips.owners]
        self.limited = chips.low is not None or chips.high is not None
        self.sigma = deviation(chips.values)
        self.cpk = self._cpk(chips.values)
        self.passing_cpk = self._cpk(chips.values[self.good])
        self.pats: dict[str, Pat] = {}  # by lot
        self.mean = Result(
            parameter=sample.model.parameter,
            cell=sample.model.cell,
            verdict=Verdict.INFO,
            value=float(chips.values.mean()) if self.count else None,
            unit=chips.unit,
            low=chips.low,
            typ=None if chips.scale else sample.model.typ,
            high=chips.high,
            by_design=sample.model.by_design,
        )

    def _cpk(self, values: Values) -> float | str:
        """The index, or why there is none."""
        if not self.count:
            return ""
        return worst_cpk([(values, self.distribution.low, self.distribution.high)])

    def trend(self) -> list[tuple[float, ...]]:
        """For each block of values in the order tested: its middle, and its 10th, 50th and 90th percentile."""
        values = self.distribution.values
        return [
            (_middle(block), *quantiles(values[block], _TREND_QUANTILES)) for block in _blocks(self.count)
        ]


class Outlier(NamedTuple):
    parameter: ParameterStatistics
    value: float
    pat: Pat


@dataclass
class ChipGroup:
    """A site, station or lot. A chip belongs to the one that first judged it, wherever it was retested."""

    chips: int = 0
    first_pass: int = 0
    final: int = 0
    apart: Counter[int] = field(default_factory=Counter)  # attempts, by hard bin
    failures: Counter[str] = field(default_factory=Counter)
    low_yield: bool = False

    def add(self, first: ChipOutcome, now: ChipOutcome) -> None:
        self.chips += 1
        if first.verdict == Verdict.PASS:
            self.first_pass += 1
        if now.verdict == Verdict.PASS:
            self.final += 1
        self.failures.update(first.failed)


class GroupShift(NamedTuple):
    """How the groups' means of one parameter differ, among passing chips."""

    parameter: ParameterStatistics
    means: dict[str, float]
    lowest: str
    highest: str
    gap: float
    sigmas: float | None  # the gap, in standard deviations within a group
    marked: bool


class GroupComparison(NamedTuple):
    kind: str
    groups: dict[str, ChipGroup]
    shifts: list[GroupShift]


def _blocks(count: int) -> list[NDArray[np.int64]]:
    """Places cut into runs of about equal length. Empty if there would be too few for a trend."""
    number = min(_MOST_BLOCKS, count // _FEWEST_IN_BLOCK, math.isqrt(count) // 2)
    return np.array_split(np.arange(count, dtype=np.int64), number) if number > 1 else []


def _middle(block: NDArray[np.int64]) -> float:
    """Counted from 1."""
    return float(block[0] + block[-1]) / 2 + 1


def parameters(data: DataSet) -> list[list[ParameterStatistics]]:
    """A list for each parameter, in the order of testing, with its samples from cold to hot."""
    passing = np.array([data.tally.chips[chip_of(unit)].verdict == Verdict.PASS for unit in data.units], bool)
    return [
        [ParameterStatistics(sample, passing) for sample in sorted(samples, key=lambda sample: sample.temp_c)]
        for samples in data.by_parameter().values()
    ]


def _shift(parameter: ParameterStatistics, names: list[str], places: NDArray[np.int64]) -> GroupShift | None:
    """`places` gives each unit's group, as a place in `names`."""
    values = parameter.distribution.values[parameter.good]
    homes = places[parameter.distribution.owners[parameter.good]]
    groups = {name: values[homes == place] for place, name in enumerate(names)}
    groups = {name: group for name, group in groups.items() if len(group) >= _FEWEST_IN_GROUP}
    if len(groups) < 2:
        return None
    means = {name: float(group.mean()) for name, group in groups.items()}
    lowest, highest = min(means, key=lambda name: means[name]), max(means, key=lambda name: means[name])
    gap = means[highest] - means[lowest]
    squares = sum((deviation(group) or 0.0) ** 2 * (len(group) - 1) for group in groups.values())
    sigma = math.sqrt(squares / sum(len(group) - 1 for group in groups.values()))  # pooled
    error = sigma * math.sqrt(1 / len(groups[lowest]) + 1 / len(groups[highest]))
    marked = gap > max(sigma / 2, _CHANCE * error) and not math.isclose(means[lowest], means[highest])
    return GroupShift(parameter, means, lowest, highest, gap, gap / sigma if sigma else None, marked)


def _yields_less(group: ChipGroup, passed: int, tested: int) -> bool:
    """Whether its first-pass yield is below that of the others by more than chance."""
    own = Share(group.chips - group.first_pass, group.chips)
    others = Share(tested - passed - own.part, tested - own.whole)
    return chance_of_so_many(own, others) < _RISK


class LotAnalysis:
    """Outliers, trends and comparisons of a data set. `grouped` is what `parameters` gives for it."""

    def __init__(self, data: DataSet, grouped: list[list[ParameterStatistics]]) -> None:
        self._data = data
        self.parameters = [parameter for group in grouped for parameter in group if parameter.count]
        self.outliers: dict[ChipId, list[Outlier]] = {}
        self.unscreened: list[str] = []  # lots with too few passing chips for part average testing
        self._screen()
        several = len(data.stations) > 1
        kinds: dict[str, Callable[[Unit], tuple[str, int]]] = {
            "Site": lambda unit: (unit.station if several else "", unit.site),
            "Station": lambda unit: (unit.station, 0),
            "Lot": lambda unit: (unit.lot, 0),
        }
        if len({unit.site for unit in data.units}) == 1 and several:
            del kinds["Site"]  # it would repeat the stations
        found = (self._compare(kind, key) for kind, key in kinds.items())
        self.comparisons = [comparison for comparison in found if comparison]
        self.trays = count_trays([unit for unit, _ in attempts] for attempts in data.attempts.values())

    def yield_trend(self) -> Plot | None:
        tally = self._data.tally
        blocks = _blocks(len(tally.firsts))
        if not blocks:
            return None
        middles = [_middle(block) for block in blocks]
        series = []
        for name, outcomes in (("first pass", tally.firsts), ("final", tally.chips)):
            passed = np.array([outcomes[chip].verdict == Verdict.PASS for chip in tally.firsts])
            series.append(Series(name, middles, [100 * float(passed[block].mean()) for block in blocks]))
        return Plot(
            f"Chips in the order tested, in blocks of about {len(blocks[0])}", "", "Yield", "%", series
        )

    def _screen(self) -> None:
        """Part average testing, of each lot by itself."""
        data = self._data
        lot_numbers = {lot: number for number, lot in enumerate(data.lots)}
        lot_of_unit = np.array([lot_numbers[unit.lot] for unit in data.units])
        passing = Counter(
            lot for (lot, _), outcome in data.tally.chips.items() if outcome.verdict == Verdict.PASS
        )
        self.unscreened = [lot for lot in data.lots if passing[lot] < FEWEST_FOR_PAT]
        screened = [lot for lot in data.lots if passing[lot] >= FEWEST_FOR_PAT]
        found: dict[ChipId, list[Outlier]] = {}
        for parameter in self.parameters:
            if not parameter.limited:
                continue
            chips = parameter.distribution
            for lot in screened:
                chosen = parameter.good & (lot_of_unit[chips.owners] == lot_numbers[lot])
                values, owners = chips.values[chosen], chips.owners[chosen]
                if pat := part_average(values, chips.low, chips.high, chips.uncertainty[chosen]):
                    parameter.pats[lot] = pat
                    for place in pat.outliers:
                        outlier = Outlier(parameter, float(values[place]), pat)
                        found.setdefault(chip_of(data.units[owners[place]]), []).append(outlier)
        self.outliers = {chip: found[chip] for chip in data.attempts if chip in found}

    def _compare(self, kind: str, key_of: Callable[[Unit], tuple[str, int]]) -> GroupComparison | None:
        data, tally = self._data, self._data.tally
        keys = sorted({key_of(attempt.unit) for attempts in data.attempts.values() for attempt in attempts})
        if len(keys) < 2:
            return None
        groups = {key: ChipGroup() for key in keys}
        for chip, attempts in data.attempts.items():
            for unit, _ in attempts:
                if not judged(unit):
                    groups[key_of(unit)].apart[unit.bin] += 1
            if first := tally.firsts.get(chip):
                first_judged = next(unit for unit, _ in attempts if judged(unit))
                groups[key_of(first_judged)].add(first, tally.chips[chip])
        for group in groups.values():
            group.low_yield = _yields_less(group, *tally.first_pass)
        names = [" / ".join(str(part) for part in key if part) or "(unnamed)" for key in keys]
        numbers = {key: number for number, key in enumerate(keys)}
        places = np.array([numbers[key_of(unit)] for unit in data.units], np.int64)
        shifts = [shift for parameter in self.parameters if (shift := _shift(parameter, names, places))]
        return GroupComparison(kind, dict(zip(names, groups.values(), strict=True)), shifts)
