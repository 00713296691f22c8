"""Reading times off scope shots."""

import numpy as np
from numpy.typing import NDArray

from instruments.roles import Waveform
from reports.records import Plot, Series

REPEATABILITY = 5e-4  # allowed for a chip's own timer, from one count to the next
TRIGGER_SHARES = (
    0.5,
    0.1,
    0.9,
)  # of a step. High on the stack, a scope's offset error can make the first miss
_PLOT_POINTS = 240


def output_screen(switch_level: float) -> tuple[float, float]:
    return -0.2 * abs(switch_level) - 1, 2.6 * abs(switch_level) + 1


def step_screen(first: float, second: float) -> tuple[float, float]:
    """Both levels, with room for the scope's offset error."""
    room = 0.2 * abs(second - first) + 0.015 * max(abs(first), abs(second)) + 0.02
    return min(first, second) - room, max(first, second) + room


def crossings(wave: Waveform, level: float, rising: bool) -> NDArray[np.float64]:
    """The times at which the trace passes `level`."""
    above = wave.volts > level
    at = np.flatnonzero((above[1:] != above[:-1]) & (above[1:] == rising))
    share = (level - wave.volts[at]) / (wave.volts[at + 1] - wave.volts[at])
    return np.asarray(wave.start + (at + share) * wave.interval, dtype=np.float64)


def threshold_level(start: float, end: float, share: float) -> float:
    """The level that lies `share` of the way along a captured step, kept clear of the noise on its ends."""
    return start + min(max(share, 0.07), 0.93) * (end - start)


def series(name: str, wave: Waveform) -> Series:
    """The trace cut down for a plot: the lowest and highest sample of each stretch where anything happens."""
    size = max(1, 2 * len(wave.volts) // _PLOT_POINTS)
    blocks = wave.volts[: len(wave.volts) // size * size].reshape(-1, size)
    first = np.arange(len(blocks)) * size
    kept = np.unique(np.concatenate([first + blocks.argmin(axis=1), first + blocks.argmax(axis=1)]))
    volts = wave.volts[kept]
    moved = np.abs(np.diff(volts)) > 0.05 * np.ptp(volts)
    kept = kept[np.concatenate([[True], moved[1:] | moved[:-1], [True]])]
    return Series(name, (wave.start + kept * wave.interval).tolist(), wave.volts[kept].round(4).tolist())


def trials_plot(name: str, unit: str, log: list[tuple[float, bool]], effect: str, value: float) -> Plot:
    """Each trial's level against its number. Of a long sweep, every so many."""
    found = []
    for label, wanted in (("no change", False), (effect, True)):
        kept = [(x, float(number)) for number, (x, switched) in enumerate(log, 1) if switched == wanted]
        kept = kept[:: -max(1, len(kept) // 60)]
        found.append(Series(label, [x for x, _ in kept], [number for _, number in kept], dots=True))
    return Plot(name, unit, "Trial", "", found, [value])
