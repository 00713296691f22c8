"""What was measured of a parameter, set against each band of its limit table."""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from reports.analysis.readings import Condition, Reading, grouped
from reports.analysis.statistics import FEWEST_FOR_CPK, cpk, deviation
from reports.html.svg import finite
from reports.records import Band, Result, Verdict

Limits = tuple[float | None, float | None]
Step = tuple[float, float, float | None, float | None]  # from, to, low, high
_MOVED = 0.05  # limits that a sweep moves by more than this share get a row for each of its values


def middle_limits(readings: list[Reading]) -> Limits:
    lows, highs = (finite(side) for side in zip(*(each.limits for each in readings), strict=True))
    return median(lows) if lows else None, median(highs) if highs else None


def _close(ours: Limits, theirs: Limits, share: float = 1e-9) -> bool:
    return all(
        a is b if a is None or b is None else math.isclose(a, b, rel_tol=share)
        for a, b in zip(ours, theirs, strict=True)
    )


class Worst(NamedTuple):
    margin: float
    reading: Reading


class Row:
    """Cells, temperatures and conditions of one chip are no more independent than its repeats.

    So σ and Cpk are taken over the chips at each point and cell, and the row gives the worst of them.
    """

    def __init__(
        self, first: Result, band: Band | None, setting: str, judged: list[Reading], inner: list[Reading]
    ):
        """`judged` were tested against this band. `inner` lie in it too, but were tested against a narrower one."""
        self.band, self.setting = band, setting
        readings = judged + inner
        self.temps = sorted({each.at[0] for each in readings})
        measured = [each for each in judged if each.measured]
        self.own_limits = len({each.limits for each in measured}) > 1
        low, typ, high = (band.low, band.typ, band.high) if band else (None, None, None)
        if measured:
            low, high = middle_limits(measured)
            typicals = finite(each.typ for each in measured)
            typ = median(typicals) if typicals else None
        self.checked = any(Verdict.PASS in each.verdicts for each in judged)
        self.limited = low is not None or high is not None

        valued = [each for each in readings if each.values]
        every = [value for each in valued for value in each.values]
        self.extremes = (min(every), max(every)) if every else None
        self.typical = Result(
            parameter=first.parameter,
            verdict=Verdict.INFO,
            value=median(each.value for each in valued) if valued else None,
            unit=first.unit,
            low=low,
            typ=typ,
            high=high,
            by_design=any(each.by_design for each in measured),
        )

        margins = [Worst(each.margin, each) for each in judged if each.margin is not None]
        for each in inner:
            rooms = [value - low for value in each.values if low is not None]
            rooms += [high - value for value in each.values if high is not None]
            margins += [Worst(room, each) for room in rooms]
        self.worst = min(margins, key=lambda each: each.margin, default=None)
        failed = [each for each in judged if each.failed] + [
            each.reading for each in margins if each.margin < 0
        ]
        self.valueless = sum(each.failed and not each.values for each in readings) if valued else 0
        self.failed = len({each.chip for each in failed + [e for e in inner if e.failed and not e.values]})
        self.unmeasured = sum(not each.measured for each in readings)

        counted = valued or [each for each in readings if each.measured]  # a check has no values
        points = list(grouped(counted, lambda each: (each.at, each.cell)).values())
        self.fewest, self.most = min(map(len, points), default=0), max(map(len, points), default=0)
        sigmas = (deviation(np.array([each.value for each in point])) for point in points if valued)
        self.sigma = max(finite(sigmas), default=None)
        self.cpk = self._cpk(points) if valued and self.limited else ""

    def _cpk(self, points: list[list[Reading]]) -> float | str:
        if self.fewest < FEWEST_FOR_CPK:
            return "too few"
        indices = []
        for point in points:
            for side, sign in enumerate((1, -1)):
                common = (self.typical.low, self.typical.high)[side]
                limits = [each.limits[side] if self.own_limits else common for each in point]
                rooms = [sign * (e.value - at) for e, at in zip(point, limits, strict=True) if at is not None]
                indices.append(cpk(np.array(rooms), 0.0, None))
        return min(finite(indices), default="no spread")


class Sheet:
    """One parameter. The limits that its values were judged by outrank the table's, which are a typical chip's."""

    def __init__(
        self, first: Result, readings: list[Reading], bands: list[Band], sweeps: list[Condition]
    ) -> None:
        self.first, self.readings = first, readings
        self._measured = [each for each in readings if each.measured]
        self._bands = list(bands)
        for temp, own in sorted(grouped(self._measured, lambda each: each.at[0]).items()):
            low, high = middle_limits(own)
            if self._band(temp) is None and (low, high) != (None, None):  # the run holds no table for it
                self._bands.append(
                    Band(from_c=temp, to_c=temp, low=low, typ=None, high=high, source=first.source)
                )
        self._fixed = all(
            _close(each.limits, (band.low, band.high))
            for each in self._measured
            if (band := self._band(each.at[0]))
        )
        self.rows = self._rows([each for each in sweeps if self._moves_limits(each)])
        self.failed = any(each.failed for each in readings)

    def _band(self, temp: float) -> Band | None:
        return next((each for each in self._bands if each.from_c <= temp <= each.to_c), None)

    def _moves_limits(self, sweep: Condition) -> bool:
        for own in grouped(self._measured, lambda each: each.at[0]).values():
            limits = [middle_limits(each) for each in grouped(own, lambda e: e.at[sweep.place]).values()]
            if not all(_close(each, limits[0], _MOVED) for each in limits):
                return True
        return False

    def _rows(self, apart: list[Condition]) -> list[Row]:
        rows: list[Row] = []
        settings = grouped(self.readings, lambda each: tuple(each.at[sweep.place] for sweep in apart))
        for band in [*self._bands, None]:
            count = len(rows)
            for values, own in sorted(settings.items()):
                if judged := [each for each in own if self._band(each.at[0]) is band]:
                    inner = [
                        each
                        for each in own
                        if band and self._fixed and band.from_c <= each.at[0] <= band.to_c
                        if self._band(each.at[0]) is not band
                    ]
                    setting = ", ".join(map(Condition.text, apart, values))
                    rows.append(Row(self.first, band, setting, judged, inner))
            if band and len(rows) == count:
                rows.append(Row(self.first, band, "", [], []))
        return rows

    def steps(self, shown: list[Reading]) -> list[Step]:
        """The limits in force along the temperature axis, for a plot of `shown`."""
        judged = grouped((each for each in shown if each.measured), lambda each: id(self._band(each.at[0])))
        edges = sorted({edge for each in self._bands for edge in (each.from_c, each.to_c)})
        spots = [(each.from_c, each.to_c) for each in self._bands if each.from_c == each.to_c]
        steps: list[Step] = []
        for start, end in [*pairwise(edges), *spots]:
            band = self._band((start + end) / 2)
            if band and id(band) in judged:
                steps.append((start, end, *middle_limits(judged[id(band)])))
            elif band and self._fixed:
                steps.append((start, end, band.low, band.high))
        return steps
