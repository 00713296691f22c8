"""Temperature coefficients."""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np

from reports.analysis.readings import ROOM_C, Reading, grouped

_BENT = 0.05  # of a chip's whole change over temperature


class Drift(NamedTuple):
    chips: int
    temps: list[float]
    slope: float  # per °C
    error: float | None  # its standard error
    slopes: tuple[float, float]  # of the lowest and the highest chip
    at_room: float  # on the line
    departure: float | None  # the farthest that the mean curve is from the line; None for two temperatures
    bent: bool


def drift(readings: list[Reading]) -> Drift | None:
    """A line through each chip that has values at every temperature, with its cells averaged.

    A chip's values share its offset, so a fit through all chips at once would misstate the error.
    It comes from the scatter of the chips' slopes instead, and for a single chip from its residuals.
    """
    valued = [each for each in readings if each.values]
    temps = sorted({each.at[0] for each in valued})
    curves = []
    for chip in grouped(valued, lambda each: each.chip).values():
        cells = [own for own in grouped(chip, lambda each: each.cell).values() if len(own) == len(temps)]
        points = grouped((each for own in cells for each in own), lambda each: each.at[0])
        if points:
            curves.append([fmean(each.value for each in points[temp]) for temp in temps])
    if len(temps) < 2 or not curves:
        return None

    values, x, chips = np.array(curves), np.array(temps) - fmean(temps), len(curves)
    centred = values - values.mean(axis=1, keepdims=True)
    slopes = centred @ x / (x @ x)
    residuals = centred - np.outer(slopes, x)
    bow = np.abs(residuals.mean(axis=0))
    error = None
    noise = np.full(len(temps), fmean(each.uncertainty for each in valued) / math.sqrt(chips))
    if chips > 1:
        error = float(slopes.std(ddof=1)) / math.sqrt(chips)
        noise = np.maximum(noise, 3 * residuals.std(axis=0, ddof=1) / math.sqrt(chips))
    elif len(temps) > 2:
        error = math.sqrt(bow @ bow / (len(temps) - 2) / (x @ x))
    rounding = 1e-12 * np.abs(values).max()
    bent = (bow > np.maximum(noise, max(_BENT * np.ptp(values, axis=1).mean(), rounding))).any()
    slope = float(slopes.mean())
    return Drift(
        chips,
        temps,
        slope,
        error,
        (float(slopes.min()), float(slopes.max())),
        float(values.mean()) + slope * (ROOM_C - fmean(temps)),
        float(bow.max()) if len(temps) > 2 else None,
        bool(bent),
    )
