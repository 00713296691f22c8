"""The evidence that is stored with a result, cut down to what a plot can show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from instruments.roles import Waveform
from reports.records import Plot, Series

_TRACE_POINTS = 240
_VISIBLE_SHARE = 0.05  # of a trace's height; a smaller change is left out
_TRIAL_POINTS = 60


class Trial(NamedTuple):
    level: float
    switched: bool


def trace_series(name: str, wave: Waveform) -> Series:
    """The lowest and the highest sample of each stretch where anything happens."""
    size = max(1, 2 * len(wave.volts) // _TRACE_POINTS)
    blocks = wave.volts[: len(wave.volts) // size * size].reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    kept = np.unique(np.concatenate([starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]))
    volts = wave.volts[kept]
    moved = np.abs(np.diff(volts)) > _VISIBLE_SHARE * np.ptp(volts)
    kept = kept[np.concatenate([[True], moved[1:] | moved[:-1], [True]])]
    return Series(name, (wave.start + kept * wave.interval).tolist(), wave.volts[kept].round(4).tolist())


def trials_plot(name: str, unit: str, trials: Sequence[Trial], effect: str, value: float) -> Plot:
    """Each trial's level against its number. Of a long sweep, every so many, counted from the last."""
    series = []
    for label, switched in (("no change", False), (effect, True)):
        numbers = [number for number, trial in enumerate(trials, 1) if trial.switched == switched]
        numbers = numbers[:: -max(1, len(numbers) // _TRIAL_POINTS)]
        levels = [trials[number - 1].level for number in numbers]
        series.append(Series(label, levels, [float(number) for number in numbers], dots=True))
    return Plot(name, unit, "Trial", "", series, [value])
