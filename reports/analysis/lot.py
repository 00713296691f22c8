"""The figures of the lot report: capability, outliers, comparisons and trends."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reports.analysis.samples import Sample
from reports.analysis.statistics import (
    FEWEST_FOR_CPK,
    FEWEST_FOR_PAT,
    Pat,
    Values,
    cpk,
    deviation,
    part_average,
)
from reports.analysis.summary import Summary
from reports.analysis.tally import ChipId, judged
from reports.records import Plot, Result, Series, Unit, Verdict

_MOST_BLOCKS, _FEWEST_IN_BLOCK = 40, 10
_FEWEST_IN_GROUP = 5
_CHANCE = 4  # standard errors; at 3, a report's many comparisons would often show a difference by chance


class Parameter:
    """A sample and its statistics. `passing` says of each unit whether its chip passed."""

    def __init__(self, sample: Sample, passing: NDArray[np.bool_]) -> None:
        self.sample = sample
        self.column = column = sample.column()
        self.count = len(column.values)
        self.good = passing[column.owners]
        self.limited = column.low is not None or column.high is not None
        self.sigma = deviation(column.values)
        self.cpk = self._cpk(column.values)
        self.passing_cpk = self._cpk(column.values[self.good])
        self.pats: dict[str, Pat] = {}  # by lot
        self.mean = Result(
            parameter=sample.first.parameter,
            cell=sample.first.cell,
            verdict=Verdict.INFO,
            value=float(column.values.mean()) if self.count else None,
            unit=column.unit,
            low=column.low,
            typ=None if column.scale else sample.first.typ,
            high=column.high,
            by_design=sample.first.by_design,
        )
        self.extremes = (float(column.values.min()), float(column.values.max())) if self.count else None

    def _cpk(self, values: Values) -> float | str:
        """The index, or why there is none."""
        if not self.count or not self.limited:
            return ""
        if len(values) < FEWEST_FOR_CPK:
            return "too few"
        index = cpk(values, self.column.low, self.column.high)
        return "no spread" if index is None else index

    def trend(self) -> list[tuple[float, ...]]:
        """For each block of values in the order tested: its middle, and its 10th, 50th and 90th percentile."""
        values = self.column.values
        return [
            (float(block.mean()) + 1, *map(float, np.quantile(values[block], (0.1, 0.5, 0.9))))
            for block in _blocks(self.count)
        ]


class Outlier(NamedTuple):
    parameter: Parameter
    value: float
    pat: Pat


@dataclass
class Group:
    """A site, station or lot. A chip belongs to the one that first judged it, wherever it was retested."""

    chips: int = 0
    first_pass: int = 0
    final: int = 0
    apart: Counter[int] = field(default_factory=Counter)  # attempts, by hard bin
    failures: Counter[str] = field(default_factory=Counter)
    low_yield: bool = False


class Shift(NamedTuple):
    """How the groups' means of one parameter differ, among passing chips."""

    parameter: Parameter
    means: dict[str, float]
    lowest: str
    highest: str
    gap: float
    sigmas: float | None  # the gap, in standard deviations within a group
    marked: bool


class Comparison(NamedTuple):
    kind: str
    groups: dict[str, Group]
    shifts: list[Shift]


def _blocks(count: int) -> list[NDArray[np.int64]]:
    """Places cut into runs of about equal length. Empty if there would be too few for a trend."""
    number = min(_MOST_BLOCKS, count // _FEWEST_IN_BLOCK, math.isqrt(count) // 2)
    return np.array_split(np.arange(count, dtype=np.int64), number) if number > 1 else []


def parameters(summary: Summary) -> list[list[Parameter]]:
    chips = summary.tally.chips
    passing = np.array([chips[u.lot, u.serial].verdict == Verdict.PASS for u in summary.samples.units], bool)
    return [[Parameter(each, passing) for each in group] for group in summary.samples.by_parameter().values()]


def _shift(parameter: Parameter, names: list[str], places: NDArray[np.int64]) -> Shift | None:
    column = parameter.column
    values, homes = column.values[parameter.good], places[column.owners[parameter.good]]
    groups = {name: values[homes == place] for place, name in enumerate(names)}
    groups = {name: each for name, each in groups.items() if len(each) >= _FEWEST_IN_GROUP}
    if len(groups) < 2:
        return None
    means = {name: float(each.mean()) for name, each in groups.items()}
    lowest, highest = min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    gap = means[highest] - means[lowest]
    squares = sum((deviation(each) or 0.0) ** 2 * (len(each) - 1) for each in groups.values())
    sigma = math.sqrt(squares / sum(len(each) - 1 for each in groups.values()))
    error = sigma * math.sqrt(1 / len(groups[lowest]) + 1 / len(groups[highest]))
    marked = gap > max(sigma / 2, _CHANCE * error) and not math.isclose(means[lowest], means[highest])
    return Shift(parameter, means, lowest, highest, gap, gap / sigma if sigma else None, marked)


def _yields_less(group: Group, passed: int, tested: int) -> bool:
    """Whether its first-pass yield is below that of the others by more than chance."""
    others = tested - group.chips
    if not group.chips or not others:
        return False
    error = math.sqrt(passed / tested * (1 - passed / tested) * (1 / group.chips + 1 / others))
    return (passed - group.first_pass) / others - group.first_pass / group.chips > _CHANCE * error


class Lot:
    def __init__(self, summary: Summary, grouped: list[list[Parameter]]) -> None:
        self._summary = summary
        self.parameters = [each for group in grouped for each in group if each.count]
        self.outliers: dict[ChipId, list[Outlier]] = {}
        self.unscreened: list[str] = []  # lots with too few passing chips for part average testing
        self._screen()
        several = len(summary.stations) > 1
        kinds: dict[str, Callable[[Unit], tuple[str, int]]] = {
            "Site": lambda unit: (unit.station if several else "", unit.site),
            "Station": lambda unit: (unit.station, 0),
            "Lot": lambda unit: (unit.lot, 0),
        }
        if len({unit.site for unit in summary.samples.units}) == 1 and several:
            del kinds["Site"]  # it would repeat the stations
        found = (self._compare(kind, key) for kind, key in kinds.items())
        self.comparisons = [each for each in found if each]

    def yield_trend(self) -> Plot | None:
        tally = self._summary.tally
        blocks = _blocks(len(tally.firsts))
        if not blocks:
            return None
        middles = [float(block.mean()) + 1 for block in blocks]
        series = []
        for name, outcomes in (("first pass", tally.firsts), ("final", tally.chips)):
            passed = np.array([outcomes[chip].verdict == Verdict.PASS for chip in tally.firsts])
            series.append(Series(name, middles, [100 * float(passed[block].mean()) for block in blocks]))
        return Plot(
            f"Chips in the order tested, in blocks of about {len(blocks[0])}", "", "Yield", "%", series
        )

    def _screen(self) -> None:
        summary = self._summary
        units = summary.samples.units
        places = {lot: place for place, lot in enumerate(summary.lots)}
        lots = np.array([places[unit.lot] for unit in units])
        good = Counter(lot for (lot, _), each in summary.tally.chips.items() if each.verdict == Verdict.PASS)
        self.unscreened = [lot for lot in places if good[lot] < FEWEST_FOR_PAT]
        found: dict[ChipId, list[Outlier]] = {}
        for parameter in (each for each in self.parameters if each.limited):
            column = parameter.column
            for lot in (each for each in places if good[each] >= FEWEST_FOR_PAT):
                chosen = parameter.good & (lots[column.owners] == places[lot])
                values, owners = column.values[chosen], column.owners[chosen]
                if pat := part_average(values, column.low, column.high, column.uncertainty[chosen]):
                    parameter.pats[lot] = pat
                    for at in pat.outliers:
                        outlier = Outlier(parameter, float(values[at]), pat)
                        found.setdefault((lot, units[owners[at]].serial), []).append(outlier)
        self.outliers = {chip: found[chip] for chip in summary.attempts if chip in found}

    def _compare(self, kind: str, key: Callable[[Unit], tuple[str, int]]) -> Comparison | None:
        summary, tally = self._summary, self._summary.tally
        keys = sorted({key(each.unit) for attempts in summary.attempts.values() for each in attempts})
        if len(keys) < 2:
            return None
        groups = {each: Group() for each in keys}
        for chip, attempts in summary.attempts.items():
            for unit in (each.unit for each in attempts if not judged(each.unit)):
                groups[key(unit)].apart[unit.bin] += 1
            if first := tally.firsts.get(chip):
                group = groups[key(next(each.unit for each in attempts if judged(each.unit)))]
                group.chips += 1
                group.first_pass += first.verdict == Verdict.PASS
                group.final += tally.chips[chip].verdict == Verdict.PASS
                group.failures.update(first.failed)
        for group in groups.values():
            group.low_yield = _yields_less(group, *tally.first_pass)
        names = [" / ".join(str(part) for part in each if part) or "(unnamed)" for each in keys]
        numbers = {each: place for place, each in enumerate(keys)}
        places = np.array([numbers[key(unit)] for unit in summary.samples.units], np.int64)
        shifts = [shift for each in self.parameters if (shift := _shift(each, names, places))]
        return Comparison(kind, dict(zip(names, groups.values(), strict=True)), shifts)
