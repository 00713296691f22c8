"""What was measured of a parameter, set against each band of its limit table."""

import math
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from reports.analysis.campaign import (
    CampaignAxis,
    extremes_of,
    grouped,
    measured,
    median_limits,
    temp_of,
    valued,
    values_of,
)
from reports.analysis.samples import ChipReading, Limits, Sample
from reports.analysis.statistics import deviation, finite, margin, worst_cpk
from reports.records import Band, Result, Verdict

_ROUNDING = 1e-9  # limits that differ by less than this share are the same
_MOVED = 0.05  # limits that a sweep moves by more than this share get a row for each of its values


class LimitStep(NamedTuple):
    """The limits over one stretch of an axis."""

    start: float
    end: float
    low: float | None
    high: float | None


class ReadingMargin(NamedTuple):
    margin: float
    reading: ChipReading


class BandRow:
    """Cells, temperatures and conditions of one chip are no more independent than its repeats.

    So σ and Cpk are taken over the chips of each sample, and the row gives the worst of them.
    """

    def __init__(
        self, model: Result, band: Band | None, setting: str, own: list[ChipReading], inner: list[ChipReading]
    ) -> None:
        """`own` were tested against this band. `inner` lie in it too, but were tested against a narrower one."""
        self.band, self.setting = band, setting
        readings = own + inner
        self.temps = sorted({temp_of(reading) for reading in readings})
        self.limits_vary = len({reading.limits for reading in measured(own)}) > 1
        self.checked = any(Verdict.PASS in reading.verdicts for reading in own)
        self.typical = _typical(model, band, measured(own), values_of(readings))
        singles = extremes_of(readings)
        self.extremes = (min(singles), max(singles)) if singles else None

        margins = self._margins(own, inner)
        self.worst = min(margins, key=lambda found: found.margin, default=None)
        never_switched = [reading for reading in readings if reading.failed and reading.value is None]
        failures = [reading for reading in own if reading.failed]
        failures += [found.reading for found in margins if found.margin < 0]
        self.failed = len({reading.chip for reading in failures + never_switched})
        self.valueless = len(never_switched) if singles else 0  # a check never has a value
        self.unmeasured = len(readings) - len(measured(readings))

        samples = grouped(valued(readings) or measured(readings), lambda reading: reading.sample)
        chips = [len(group) for group in samples.values()]
        self.fewest, self.most = min(chips, default=0), max(chips, default=0)
        sigmas = [deviation(np.array(values_of(group))) for group in samples.values()]
        self.sigma = max(finite(sigmas), default=None)
        self.cpk = self._cpk(samples) if singles else ""

    def _margins(self, own: list[ChipReading], inner: list[ChipReading]) -> list[ReadingMargin]:
        margins = [ReadingMargin(reading.margin, reading) for reading in own if reading.margin is not None]
        for reading in inner:
            rooms = finite(margin(value, self.typical.low, self.typical.high) for value in reading.extremes)
            margins += [ReadingMargin(room, reading) for room in rooms]
        return margins

    def _cpk(self, samples: dict[Sample, list[ChipReading]]) -> float | str:
        if self.limits_vary:
            distributions = [sample.distribution() for sample in samples]
            return worst_cpk([(chips.values, chips.low, chips.high) for chips in distributions])
        low, high = self.typical.low, self.typical.high
        return worst_cpk([(np.array(values_of(group)), low, high) for group in samples.values()])


def _typical(model: Result, band: Band | None, judged: list[ChipReading], values: list[float]) -> Result:
    """The median value, with the limits that `judged` were given, or else the band's."""
    typical = Result(parameter=model.parameter, verdict=Verdict.INFO, unit=model.unit)
    if values:
        typical.value = median(values)
    if judged:
        typical.low, typical.high = median_limits(judged)
        typs = finite(reading.typ for reading in judged)
        typical.typ = median(typs) if typs else None
        typical.by_design = any(reading.by_design for reading in judged)
    elif band:
        typical.low, typical.typ, typical.high = band.low, band.typ, band.high
    return typical


def _close(ours: Limits, theirs: Limits, share: float) -> bool:
    for our, their in zip(ours, theirs, strict=True):
        if our is None or their is None:
            if our is not their:
                return False
        elif not math.isclose(our, their, rel_tol=share):
            return False
    return True


class ParameterSheet:
    """One parameter. The limits that its values were judged by outrank the table's, which are a typical chip's."""

    def __init__(self, samples: list[Sample], bands: list[Band], sweeps: list[CampaignAxis]) -> None:
        # For the name, unit and description. A result that was not run may lack its unit.
        self.model = next((sample.model for sample in samples if sample.model.unit), samples[0].model)
        self.readings = [reading for sample in samples for reading in sample.readings()]
        self.failed = any(reading.failed for reading in self.readings)
        self._by_temp = grouped(measured(self.readings), temp_of)
        self._bands = list(bands)
        for temp, readings in sorted(self._by_temp.items()):
            low, high = median_limits(readings)
            if self._band(temp) is None and (low, high) != (None, None):  # the run holds no table for it
                self._bands.append(Band(temp, temp, low=low, typ=None, high=high, source=self.model.source))
        self._as_in_table = all(
            _close(reading.limits, (band.low, band.high), _ROUNDING)
            for reading in measured(self.readings)
            if (band := self._band(temp_of(reading)))
        )
        moving = [sweep for sweep in sweeps if self._moves_limits(sweep)]
        self.rows = [row for band in [*self._bands, None] for row in self._rows(band, moving)]

    def _band(self, temp: float) -> Band | None:
        """The narrowest that holds `temp`."""
        return next((band for band in self._bands if band.from_c <= temp <= band.to_c), None)

    def _moves_limits(self, sweep: CampaignAxis) -> bool:
        for readings in self._by_temp.values():
            first, *others = map(median_limits, grouped(readings, sweep.of).values())
            if not all(_close(limits, first, _MOVED) for limits in others):
                return True
        return False

    def _rows(self, band: Band | None, moving: list[CampaignAxis]) -> list[BandRow]:
        """A row for each value of the sweeps that move the limits. None stands for what no band covers."""
        rows = []
        settings = grouped(self.readings, lambda reading: tuple(sweep.of(reading) for sweep in moving))
        for values, readings in sorted(settings.items()):
            own, inner = [], []
            for reading in readings:
                temp = temp_of(reading)
                if self._band(temp) is band:
                    own.append(reading)
                elif band and self._as_in_table and band.from_c <= temp <= band.to_c:
                    inner.append(reading)
            if own:
                setting = ", ".join(sweep.text(value) for sweep, value in zip(moving, values, strict=True))
                rows.append(BandRow(self.model, band, setting, own, inner))
        if band and not rows:
            rows.append(BandRow(self.model, band, "", [], []))
        return rows

    def steps(self, shown: list[ChipReading]) -> list[LimitStep]:
        """The limits in force along the temperature axis, for a plot of `shown`."""
        edges = sorted({edge for band in self._bands for edge in (band.from_c, band.to_c)})
        spots = [(band.from_c, band.to_c) for band in self._bands if band.from_c == band.to_c]
        steps = []
        for start, end in [*pairwise(edges), *spots]:
            band = self._band((start + end) / 2)
            if band is None:
                continue
            if judged := [reading for reading in measured(shown) if self._band(temp_of(reading)) is band]:
                steps.append(LimitStep(start, end, *median_limits(judged)))
            elif self._as_in_table:
                steps.append(LimitStep(start, end, band.low, band.high))
        return steps
