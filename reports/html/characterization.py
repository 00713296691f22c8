"""The tables and figures of the characterization report."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from reports import units
from reports.analysis.datasheet import Sheet, Step, middle_limits
from reports.analysis.drift import drift
from reports.analysis.readings import Condition, Reading, Readings, degrees, grouped, held
from reports.analysis.samples import Column
from reports.html import curves, distributions
from reports.storage.store import Store

FEWEST_FOR_SPREAD = 10  # chips; here the 95 % interval of σ is still 0.7 to 1.8 times it
_MOST_SERIES = 5


class Figure(NamedTuple):
    section: str
    kind: str  # in a word or two, for links and file names
    parameter: str  # "" for the whole chip
    title: str
    note: str
    drawing: Markup


def _count(readings: list[Reading]) -> str:
    chips = len({each.chip for each in readings})
    return "1 chip" if chips == 1 else f"{chips} chips"


def _note(readings: list[Reading], fixed: list[Condition], *more: str) -> str:
    """What a reader must know of a curve through `readings`, wherever it ends up."""
    valued = [each for each in readings if each.values]
    lost = sum(each.failed and not each.values for each in readings)
    points = grouped(valued, lambda each: each.at).values()
    own = any(len({each.limits for each in point}) > 1 for point in points)
    notes = [
        _count(valued),
        *(each.text(each.usual) for each in fixed),
        *more,
        "limits differ by chip: their median is drawn" if own else "",
        f"{lost} failed with no value, not drawn" if lost else "",
    ]
    return " · ".join(filter(None, notes))


class Study(Readings):
    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.chips = len({each.chip for each in self.whole})
        self.sheets = [
            Sheet(self.first[name], own, store.run.bands.get(name, []), self.sweeps)
            for name, own in self.by_parameter.items()
        ]
        fits = ((each.first, drift(held(each.readings, self.sweeps))) for each in self.sheets)
        self.drifts = [(first, fit) for first, fit in fits if fit]
        self.figures = list(self._shmoos())
        self.figures += filter(None, map(self._against_temperature, self.sheets))
        for sweep in self.sweeps:
            self.figures += filter(None, (self._against(each, sweep) for each in self.sheets))
        self.figures += filter(None, map(self._cells, self.sheets))
        self.figures += filter(None, map(self._histogram, self.sheets))

    def _shmoos(self) -> Iterator[Figure]:
        varied = [each for each in (*self.sweeps, self.temperature) if len(each.values) > 1]
        subjects = [("", self.whole), *((e.first.parameter, e.readings) for e in self.sheets if e.failed)]
        for pair in combinations(varied, 2):
            across, up = sorted(pair, key=lambda each: -len(each.values))
            rest = [
                f"must pass at every {e.name if e.place else 'temperature'}" for e in varied if e not in pair
            ]
            for name, own in subjects:
                title, note = name or "All parameters", " · ".join([_count(own), *rest])
                axes = f"{across.name} × {up.name}"
                drawing = curves.shmoo(own, across, up, title)
                yield Figure(f"Shmoo: {axes}", f"shmoo {axes}", name, title, note, drawing)

    def _against_temperature(self, sheet: Sheet) -> Figure | None:
        shown = held(sheet.readings, self.sweeps)
        valued = [each for each in shown if each.values]
        if len({each.at[0] for each in valued}) < 2:
            return None
        name, along = sheet.first.parameter, (self.temperature.name, self.temperature.unit)
        drawing = curves.curve(
            sheet.first, along, lambda each: each.at[0], {"median, min to max": valued}, sheet.steps(shown)
        )
        return Figure("Against temperature", "temperature", name, name, _note(shown, self.sweeps), drawing)

    def _by_temperature(self, readings: list[Reading]) -> tuple[dict[str, list[Reading]], str]:
        """A series for each, or for as many as can be told apart: the ends, the usual one and some between."""
        groups = grouped((each for each in readings if each.values), lambda each: each.at[0])
        temps, note = sorted(groups), ""
        if len(temps) > _MOST_SERIES:
            spread = {temps[round(at)] for at in np.linspace(0, len(temps) - 1, _MOST_SERIES - 1)}
            kept = sorted(spread | ({self.temperature.usual} & set(temps)))
            temps, note = kept, f"{len(kept)} of {len(temps)} temperatures"
        return {degrees(temp): groups[temp] for temp in temps}, note

    def _limits_name(self) -> str:
        return f"limits at {degrees(self.temperature.usual)}"

    def _against(self, sheet: Sheet, sweep: Condition) -> Figure | None:
        others = [each for each in self.sweeps if each is not sweep]
        shown = held(sheet.readings, others)
        if len({each.at[sweep.place] for each in shown if each.values}) < 2:
            return None

        def place(reading: Reading) -> float:
            return reading.at[sweep.place]

        # Limits are known only where it was tested, so each reaches halfway to its neighbours.
        middles = [(a + b) / 2 for a, b in pairwise(sweep.values)]
        spans = dict(zip(sweep.values, pairwise([sweep.values[0], *middles, sweep.values[-1]]), strict=True))
        usual = grouped((each for each in held(shown, [self.temperature]) if each.measured), place)
        steps: list[Step] = [(*spans[at], *middle_limits(own)) for at, own in sorted(usual.items())]
        if len({step[2:] for step in steps}) > 1:  # they follow the sweep
            steps = [(at, at, *middle_limits(own)) for at, own in sorted(usual.items())]
        series, left_out = self._by_temperature(shown)
        drawing = curves.curve(sheet.first, sweep[1:3], place, series, steps, self._limits_name())
        name = sheet.first.parameter
        return Figure(
            f"Against {sweep.name}", sweep.name, name, name, _note(shown, others, left_out), drawing
        )

    def _cells(self, sheet: Sheet) -> Figure | None:
        shown = [each for each in held(sheet.readings, self.sweeps) if each.cell is not None]
        valued = [each for each in shown if each.values]
        cells = sorted({float(each.cell or 0) for each in valued})
        if len(cells) < 2:
            return None
        usual = grouped(held(valued, [self.temperature]), lambda each: each.cell or 0)
        steps: list[Step] = [(n - 0.5, n + 0.5, *middle_limits(own)) for n, own in sorted(usual.items())]
        chips = grouped(valued, lambda each: (each.chip, each.at)).values()
        gap = max(float(np.ptp([each.value for each in own])) for own in chips)
        widest = f"up to {units.engineering(gap, sheet.first.unit, digits=2)} apart in one chip"
        series, left_out = self._by_temperature(shown)
        drawing = curves.curve(
            sheet.first, ("Cell", ""), lambda each: each.cell or 0, series, steps, self._limits_name(), cells
        )
        name, note = sheet.first.parameter, _note(shown, self.sweeps, widest, left_out)
        return Figure("Cell against cell", "cell to cell", name, name, note, drawing)

    def _histogram(self, sheet: Sheet) -> Figure | None:
        """Of one cell at the usual point, so that each chip counts once."""
        usual = held(sheet.readings, self.conditions)
        shown = [each for each in usual if each.cell == usual[0].cell]
        valued = [each for each in shown if each.values]
        if len(valued) < FEWEST_FOR_SPREAD:
            return None
        values, failed = np.array([e.value for e in valued]), np.array([e.failed for e in valued])
        owners, name = np.arange(len(valued), dtype=np.int64), sheet.first.parameter
        column = Column(owners, values, 0 * values, failed, *middle_limits(valued), sheet.first.unit, "")
        note = _note(shown, self.conditions, "" if shown[0].cell is None else f"cell {shown[0].cell}")
        return Figure("Distributions", "histogram", name, name, note, distributions.histogram(column, name))
