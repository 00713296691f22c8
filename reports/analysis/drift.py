"""Temperature coefficients."""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np

from reports.analysis.campaign import ROOM_C, cell_of, grouped, temp_of, valued, values_of
from reports.analysis.samples import ChipReading

_BENT = 0.05  # of a chip's whole change over temperature
_BEYOND_CHANCE = 3  # standard errors of the mean curve
_ROUNDING = 1e-12  # of the largest value


class Drift(NamedTuple):
    chips: int
    temps: list[float]
    slope: float  # per °C
    error: float | None  # its standard error
    slopes: tuple[float, float]  # of the lowest and the highest chip
    at_room: float  # on the line
    departure: float | None  # the farthest that the mean curve is from the line; None for two temperatures
    bent: bool


def drift(readings: list[ChipReading]) -> Drift | None:
    """A line through each chip that has values at every temperature, with its cells averaged.

    A chip's values share its offset, so a fit through all chips at once would misstate the error.
    It comes from the scatter of the chips' slopes instead, and for a single chip from its residuals.
    """
    readings = valued(readings)
    temps = sorted({temp_of(reading) for reading in readings})
    curves = []
    for chip in grouped(readings, lambda reading: reading.chip).values():
        whole_cells = [cell for cell in grouped(chip, cell_of).values() if len(cell) == len(temps)]
        points = grouped((reading for cell in whole_cells for reading in cell), temp_of)
        if points:
            curves.append([fmean(values_of(points[temp])) for temp in temps])
    if len(temps) < 2 or not curves:
        return None

    values, x, chips = np.array(curves), np.array(temps) - fmean(temps), len(curves)
    centred = values - values.mean(axis=1, keepdims=True)
    slopes = centred @ x / (x @ x)
    residuals = centred - np.outer(slopes, x)
    bow = np.abs(residuals.mean(axis=0))
    error = None
    noise = np.full(len(temps), fmean(reading.uncertainty for reading in readings) / math.sqrt(chips))
    if chips > 1:
        error = float(slopes.std(ddof=1)) / math.sqrt(chips)
        noise = np.maximum(noise, _BEYOND_CHANCE * residuals.std(axis=0, ddof=1) / math.sqrt(chips))
    elif len(temps) > 2:
        error = math.sqrt(bow @ bow / (len(temps) - 2) / (x @ x))
    negligible = max(_BENT * np.ptp(values, axis=1).mean(), _ROUNDING * np.abs(values).max())
    bent = (bow > np.maximum(noise, negligible)).any()
    slope = float(slopes.mean())
    return Drift(
        chips=chips,
        temps=temps,
        slope=slope,
        error=error,
        slopes=(float(slopes.min()), float(slopes.max())),
        at_room=float(values.mean()) + slope * (ROOM_C - fmean(temps)),
        departure=float(bow.max()) if len(temps) > 2 else None,
        bent=bool(bent),
    )
