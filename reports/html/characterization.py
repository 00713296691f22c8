"""The tables and figures of the characterization report."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from reports import units
from reports.analysis.campaign import (
    CampaignAxis,
    cell_of,
    extremes_of,
    grouped,
    held,
    measured,
    median_limits,
    point_of,
    sweep_axes,
    temp_of,
    temperature_axis,
    valued,
    values_of,
)
from reports.analysis.dataset import DataSet
from reports.analysis.datasheet import LimitStep, ParameterSheet
from reports.analysis.drift import drift
from reports.analysis.samples import ChipReading, Distribution
from reports.analysis.statistics import FEWEST_FOR_SPREAD
from reports.analysis.tally import chip_of
from reports.html import curves, distributions
from reports.html.shmoo import ShmooTest, shmoo

_MOST_SERIES = 5  # lines in one plot that can still be told apart


class Figure(NamedTuple):
    section: str
    kind: str  # in a word or two, for links and file names
    parameter: str  # "" for the whole chip
    title: str
    note: str
    drawing: Markup


def _note(readings: list[ChipReading], fixed: list[CampaignAxis], *more: str) -> str:
    """What a reader must know of a curve through `readings`, wherever it ends up."""
    drawn = valued(readings)
    notes = [units.counted(len({reading.chip for reading in drawn}), "chip")]
    notes += [axis.text(axis.usual) for axis in fixed]
    notes += [text for text in more if text]
    if any(len({reading.limits for reading in point}) > 1 for point in grouped(drawn, point_of).values()):
        notes.append("limits differ by chip: their median is drawn")
    if lost := sum(reading.failed and reading.value is None for reading in readings):
        notes.append(f"{lost} failed with no value, not drawn")
    return " · ".join(notes)


class Characterization:
    """A data set as a datasheet would show it."""

    def __init__(self, data: DataSet) -> None:
        self._data = data
        self.chips = len(data.tally.chips)
        self.temperature, self.sweeps = temperature_axis(data), sweep_axes(data)
        self.sheets = [
            ParameterSheet(samples, data.run.bands.get(name, []), self.sweeps)
            for name, samples in data.by_parameter().items()
        ]
        fits = [(sheet.model, drift(held(sheet.readings, self.sweeps))) for sheet in self.sheets]
        self.drifts = [(model, fit) for model, fit in fits if fit]
        figures = [
            *self._shmoos(),
            *(self._against_temperature(sheet) for sheet in self.sheets),
            *(self._against_sweep(sheet, sweep) for sweep in self.sweeps for sheet in self.sheets),
            *(self._against_cell(sheet) for sheet in self.sheets),
            *(self._histogram(sheet) for sheet in self.sheets),
        ]
        self.figures = [figure for figure in figures if figure]

    def where(self, reading: ChipReading) -> str:
        """The temperature and swept conditions of a reading, in words."""
        return ", ".join(axis.text(axis.of(reading)) for axis in (self.temperature, *self.sweeps))

    def chips_at(self, temp: float) -> int:
        return len({chip_of(unit) for unit in self._data.units if unit.temp_c == temp})

    def _shmoos(self) -> Iterator[Figure]:
        """For each pair of axes: of the whole chip, and of each parameter that failed."""
        subjects = {"": [ShmooTest(chip_of(unit), unit, {unit.verdict}) for unit in self._data.units]}
        for sheet in self.sheets:
            if sheet.failed:
                subjects[sheet.model.parameter] = [
                    ShmooTest(reading.chip, reading.sample, reading.verdicts) for reading in sheet.readings
                ]
        varied = [axis for axis in (*self.sweeps, self.temperature) if len(axis.values) > 1]
        for pair in combinations(varied, 2):
            across, up = sorted(pair, key=lambda axis: len(axis.values), reverse=True)
            axes = f"{across.name} × {up.name}"
            unseen = [axis.name if axis.swept else "temperature" for axis in varied if axis not in pair]
            for name, tests in subjects.items():
                title = name or "All parameters"
                chips = units.counted(len({test.chip for test in tests}), "chip")
                note = " · ".join([chips, *(f"must pass at every {axis}" for axis in unseen)])
                drawing = shmoo(tests, across, up, title)
                yield Figure(f"Shmoo: {axes}", f"shmoo {axes}", name, title, note, drawing)

    def _against_temperature(self, sheet: ParameterSheet) -> Figure | None:
        shown = held(sheet.readings, self.sweeps)
        if len(grouped(valued(shown), temp_of)) < 2:
            return None
        name, along = sheet.model.parameter, (self.temperature.name, self.temperature.unit)
        series = {"median, min to max": valued(shown)}
        drawing = curves.curve(sheet.model, along, temp_of, series, sheet.steps(shown))
        return Figure("Against temperature", "temperature", name, name, _note(shown, self.sweeps), drawing)

    def _by_temperature(self, readings: list[ChipReading]) -> tuple[dict[str, list[ChipReading]], str]:
        """A series for each, or for as many as can be told apart: the ends, the usual one and some between."""
        groups = grouped(valued(readings), temp_of)
        temps, note = sorted(groups), ""
        if len(temps) > _MOST_SERIES:
            kept = {temps[round(place)] for place in np.linspace(0, len(temps) - 1, _MOST_SERIES - 1)}
            if self.temperature.usual in temps:
                kept.add(self.temperature.usual)
            temps, note = sorted(kept), f"{len(kept)} of {len(temps)} temperatures"
        return {units.degrees(temp): groups[temp] for temp in temps}, note

    def _limits_name(self) -> str:
        return f"limits at {units.degrees(self.temperature.usual)}"

    def _against_sweep(self, sheet: ParameterSheet, sweep: CampaignAxis) -> Figure | None:
        others = [axis for axis in self.sweeps if axis is not sweep]
        shown = held(sheet.readings, others)
        if len(grouped(valued(shown), sweep.of)) < 2:
            return None
        usual = grouped(measured(held(shown, [self.temperature])), sweep.of)
        limits = {value: median_limits(usual[value]) for value in sorted(usual)}
        if len(set(limits.values())) > 1:  # they follow the sweep, and are known only where it was tested
            spans = {value: (value, value) for value in sweep.values}
        else:  # each reaches halfway to its neighbours
            middles = [(left + right) / 2 for left, right in pairwise(sweep.values)]
            edges = [sweep.values[0], *middles, sweep.values[-1]]
            spans = dict(zip(sweep.values, pairwise(edges), strict=True))
        steps = [LimitStep(*spans[value], *limits[value]) for value in limits]
        series, left_out = self._by_temperature(shown)
        name, along = sheet.model.parameter, (sweep.name, sweep.unit)
        drawing = curves.curve(sheet.model, along, sweep.of, series, steps, self._limits_name())
        note = _note(shown, others, left_out)
        return Figure(f"Against {sweep.name}", sweep.name, name, name, note, drawing)

    def _against_cell(self, sheet: ParameterSheet) -> Figure | None:
        shown = [reading for reading in held(sheet.readings, self.sweeps) if cell_of(reading)]
        drawn = valued(shown)
        cells = sorted({float(cell_of(reading)) for reading in drawn})
        if len(cells) < 2:
            return None
        usual = grouped(held(drawn, [self.temperature]), cell_of)
        steps = [LimitStep(cell - 0.5, cell + 0.5, *median_limits(usual[cell])) for cell in sorted(usual)]
        chips = grouped(drawn, lambda reading: (reading.chip, point_of(reading)))
        gap = max(float(np.ptp(values_of(readings))) for readings in chips.values())
        widest = f"up to {units.engineering(gap, sheet.model.unit, digits=2)} apart in one chip"
        series, left_out = self._by_temperature(shown)
        drawing = curves.curve(sheet.model, ("Cell", ""), cell_of, series, steps, self._limits_name(), cells)
        name, note = sheet.model.parameter, _note(shown, self.sweeps, widest, left_out)
        return Figure("Cell against cell", "cell to cell", name, name, note, drawing)

    def _histogram(self, sheet: ParameterSheet) -> Figure | None:
        """Of one cell at the usual point, so that each chip counts once."""
        axes = [self.temperature, *self.sweeps]
        usual = held(sheet.readings, axes)
        shown = [reading for reading in usual if reading.sample is usual[0].sample]
        drawn = valued(shown)
        if len(drawn) < FEWEST_FOR_SPREAD:
            return None
        low, high = median_limits(drawn)
        # In the parameter's own unit, as in the table, even where each chip has its own limits.
        chips = Distribution(
            owners=np.arange(len(drawn), dtype=np.int64),
            values=np.array(values_of(drawn)),
            uncertainty=np.zeros(len(drawn)),
            failed=np.array([reading.failed for reading in drawn]),
            extremes=(min(extremes_of(drawn)), max(extremes_of(drawn))),
            low=low,
            high=high,
            unit=sheet.model.unit,
            scale="",
        )
        name, cell = sheet.model.parameter, cell_of(shown[0])
        note = _note(shown, axes, f"cell {cell}" if cell else "")
        return Figure("Distributions", "histogram", name, name, note, distributions.histogram(chips, name))
