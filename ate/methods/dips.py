"""Sending timed dips to a counting chip, and finding them again on the scope."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ate.methods.base import Formula, Outputs
from ate.methods.context import Context, opposite
from ate.methods.traces import TRIGGER_SHARES, crossings, output_screen, step_screen, threshold_level
from instruments.errors import InstrumentError
from instruments.roles import Waveform

_WIDENING_S = 6e-4  # the most that edges and a source's overhead add to a dip
_SAMPLE_S = 1e-4
LOOK_S = 0.03  # allowed for reading an output


class RanOn(Exception):
    """The output was seen to switch sooner than any counter could that pauses during dips."""


class Shape(NamedTuple):
    """How much longer a dip stays below the chip's threshold, because its edges take time."""

    widening: float  # than its setting
    skirt: float  # than below half its depth


class Train(NamedTuple):
    """Dips as the scope saw them, in seconds from when the output switched. The first may be the rest before all."""

    ends: NDArray[np.float64]
    widths: NDArray[np.float64]
    graded: int  # how many of them come before the filler
    delay: float  # one whole count
    gap: float
    wave: Waveform

    def last_reset(self, pauses: bool) -> int | None:
        """The graded dip that explains when the output switched, if one does."""
        later = self.widths[::-1].cumsum()[::-1] - self.widths
        misses = np.abs(self.ends + self.delay + (later if pauses else 0.0))[: self.graded]
        return int(misses.argmin()) if len(misses) and misses.min() < 0.5 * self.gap else None

    def width(self, index: int, step: float) -> float:
        """One dip's width, from all of them: they fall in equal steps, so the samples' coarseness averages out."""
        widths = (self.widths + step * (np.arange(len(self.widths)) - index))[1 : self.graded]
        return float(widths[np.abs(widths - np.median(widths)) < 2 * self.wave.interval + step].mean())


class Dips:
    def __init__(
        self,
        test: Context,
        vary: str,
        low: Formula,
        high: Formula,
        crossing: float,
        count: float,
        until: Outputs,
    ) -> None:
        self.test, self.count, self.until = test, count, until
        self.signal = test.signal(vary)
        self.low, self.high = test.stage({vary: low}), test.stage({vary: high})
        bottom, top = (test.volts(self.signal, stage.state) for stage in (self.low, self.high))
        self._depth, self._share = top - bottom, (crossing - bottom) / (top - bottom)
        self.gap = max(5e-3, 2e-3 * count)  # well over the jitter of two counts, to tell neighbours apart

    def clear(self, least: float) -> None:
        """Rest low until the output is released and the counter is empty."""
        self.test.bench.move(self.low.state)
        self.test.require(opposite(self.until))
        self.test.bench.wait(max(least, 2 * (self.test.limit.high or 0.01)))

    def shoot(self, graded: list[float], filler: list[float], pauses: bool) -> Train | None:
        """The scope triggers on the output and looks back. It takes no trigger until it has recorded that far."""
        bench, ((pin, level),) = self.test.bench, self.until.items()
        skirt = self.shape().skirt
        widths, volts = [*graded, *filler], self.test.switch_level(pin)
        room = 2 * (max(widths) + self.gap) + _WIDENING_S * (len(graded) if pauses else 0)
        before = self.count + room + (sum(widths) + _WIDENING_S * len(filler) / 4 if pauses else 0.0)
        screens = {self.signal: step_screen(*self._probed()), pin: output_screen(volts)}
        bench.move(self.low.state)
        bench.arm(screens, (pin, volts, level == "high"), before, before / 2000, wait=False)
        self.clear(room + _WIDENING_S * len(filler) / 4 + before / 400)
        bench.move(self.high.state)
        start = bench.clock.now()
        for number, width in enumerate(widths):
            bench.wait(self.gap if number <= len(graded) else 1e-3)
            bench.pulse(self.low.state, width)
        if filler:
            soonest = start + self.count + sum(widths)  # for a counter that pauses, even if nothing reset it
            bench.wait(soonest - 0.01 * self.count - LOOK_S - bench.clock.now())
            if self.test.reads(pin, level) and bench.clock.now() < soonest - 0.002 * self.count - 4e-3:
                bench.scope.stop()
                raise RanOn
        if not bench.captured(start + self.count - bench.clock.now(), self.count + sum(widths) + 0.2):
            return None
        wave = bench.waveform(self.signal, int(max(before / _SAMPLE_S, 20_000)))
        # Coarse samples place an edge without bias only half way up it.
        falls, rises = (times[times < 0] for times in self._edges(wave, 0.5))
        falls, rises = falls - skirt / 2, rises + skirt / 2
        if len(rises) and not (len(falls) and falls[0] < rises[0]):
            falls = np.insert(falls, 0, wave.start)
        return Train(
            rises, rises - falls[: len(rises)], max(0, len(rises) - len(filler)), self.count, self.gap, wave
        )

    def shape(self) -> Shape:
        """From one dip on a fast timebase. It belongs to the source, so once a run is enough."""
        test, bench, key = self.test, self.test.bench, f"dip of {self.signal} to {self._share:.2f}"
        if key not in test.learned:
            (bottom, top), width = self._probed(), max(1e-3, bench.shortest_pulse())
            edges = []
            for share in TRIGGER_SHARES:
                bench.move(self.high.state)
                trigger = (self.signal, bottom + share * (top - bottom), False)
                bench.arm({self.signal: step_screen(bottom, top)}, trigger, 1e-3, 2 * width + 2e-3)
                bench.pulse(self.low.state, width)
                if bench.captured(2 * width, 0.2):
                    wave = bench.waveform(self.signal, 4000)
                    smooth = wave._replace(volts=np.convolve(wave.volts, np.ones(15) / 15, "valid"))
                    edges = [*self._edges(smooth, 0.5), *self._edges(smooth, self._share)]
                if edges and all(map(len, edges)):
                    break
            if not (edges and all(map(len, edges))):
                bench.check_load()
                raise InstrumentError("the scope did not see a dip: check its probes")
            fall, rise = edges[0][0], edges[1][-1]
            # Noise on the flat top may cross the threshold too, so take the crossings next to the half-way ones.
            fell, rose = (
                times[np.abs(times - half).argmin()] for times, half in ((edges[2], fall), (edges[3], rise))
            )
            seen, half = float(rose - fell), float(rise - fall)
            test.learned[key] = Shape(seen - width, seen - half)
            test.restart()  # that dip began a count, and no rest empties a counter whose reset is broken
            test.prepare()
        shape: Shape = test.learned[key]
        return shape

    def _probed(self) -> tuple[float, float]:
        probed = self.test.bench.probed
        return probed(self.signal, self.low.state), probed(self.signal, self.high.state)

    def _edges(self, wave: Waveform, share: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """When the trace falls through that share of the way up a dip, and when it rises through it."""
        least, most = wave.volts.min(), wave.volts.max()
        if most - least < 0.5 * self._depth:
            return np.array([]), np.array([])
        lower = wave.volts < (least + most) / 2
        ends = float(np.median(wave.volts[lower])), float(np.median(wave.volts[~lower][:2000]))
        level = threshold_level(*ends, share)
        return crossings(wave, level, False), crossings(wave, level, True)
