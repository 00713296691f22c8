"""The shortest dip that resets a detection's counter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ate.bench.state import Needs, Unable
from ate.errors import InputError
from ate.methods.base import Failure, Formula, Measured, Method, Outputs
from ate.methods.context import Context, Stage, opposite, say
from ate.methods.search import Bracket, OutOfReach, find, sweep
from ate.methods.traces import crossings, output_screen, series, step_screen, threshold_level
from ate.methods.trials import LATE_LOOKS, TOO_SLOW
from instruments.errors import InstrumentError
from instruments.roles import Waveform
from reports.records import Plot, Series

STEP = 1e-4
_EDGE_DOUBT = 3e-5  # of a dip's width at the chip's threshold
_LONGEST_DIP = 0.2
_PAUSES = "the counter pauses during a dip"


class _Train(NamedTuple):
    """Dips as the scope saw them, in seconds before the output switched. The first 'dip' may be the rest before."""

    ends: NDArray[np.float64]
    widths: NDArray[np.float64]
    wave: Waveform


class CounterReset(Method, kw_only=True):
    vary: str
    high: Formula  # a level at which the counter runs
    low: Formula  # the bottom of a dip
    crossing: Formula  # the detection threshold
    count: Formula  # this chip's whole delay, as measured
    until: Outputs

    def needs(self, test: Context) -> Needs:
        if len(self.until) != 1:
            raise InputError("`until` takes one output")
        signal = test.signal(self.vary)
        return test.needs(
            *self._stages(test), watched=self.until, pulsed=signal, scoped=(signal, *self.until)
        )

    def measure(self, test: Context) -> Measured:
        test.prepare()
        low, high = test.limit.low or 0.0, test.limit.high or 2 * (test.limit.typ or 0.01)
        span = Bracket(max(low - 5 * STEP, test.bench.shortest_pulse()), high + 3 * STEP)
        return (self._in_one_pass(test, span) if test.fast else None) or self._dip_by_dip(test, span)

    def _stages(self, test: Context) -> tuple[Stage, Stage]:
        return test.stage({self.vary: self.low}), test.stage({self.vary: self.high})

    def _clear(self, test: Context, least: float = 0.0) -> None:
        """Rest low until the output is released and the counter is empty."""
        test.bench.move(self._stages(test)[0].state)
        test.require(opposite(self.until))
        test.bench.wait(max(least, 3 * (test.limit.high or 0.01)))

    def _in_one_pass(self, test: Context, span: Bracket) -> Measured | None:
        """Send ever narrower dips. The output switches one count after the last that reset the counter."""
        count, pauses = test.value(self.count), test.learned.get(_PAUSES)
        gap = max(
            5e-3, 2e-3 * count
        )  # well over the jitter of two counts, so that neighbours can be told apart
        train = self._shoot(test, np.arange(span.above, span.below - STEP / 2, -STEP).tolist(), gap, pauses)
        if train is None or len(train.ends) < 3:
            return None
        note = ""
        if pauses is None:
            narrower = min(
                self._width(train, self._last_reset(train, count, each)[0]) for each in (True, False)
            )
            if (pauses := self._pauses(test, max(0.5 * narrower, span.below), gap)) is None:
                return None
            test.learned[_PAUSES] = pauses
            note = f"the counter {'pauses' if pauses else 'runs on'} during a short dip"
        index, miss = self._last_reset(train, count, pauses)
        if miss > 0.6 * gap or index in (0, len(train.ends) - 1):
            return None
        name = test.bench.route.probes[test.signal(self.vary)].pin
        plot = Plot(
            f"Time before {say(self.until)}",
            "s",
            "Voltage",
            "V",
            [series(name, train.wave)],
            [float(train.ends[index])],
        )
        return Measured(self._width(train, index) - STEP / 2, STEP / 2 + _EDGE_DOUBT, note, plot)

    def _pauses(self, test: Context, width: float, gap: float) -> bool | None:
        """Whether dips too short to reset the counter hold it up; None if the answer is not clear."""
        count = test.value(self.count)
        dips = min(int(0.01 * count / width) + 8, int(0.6 * count / (width + gap + 5e-3)))
        train = self._shoot(test, [width] * dips, gap, None)
        if train is None or len(train.ends) < 3 or (lost := float(train.widths[1:].sum())) < 2e-3 * count:
            return None
        share = (-train.ends[0] - count) / lost
        return True if abs(share - 1) < 0.3 else False if abs(share) < 0.3 else None

    def _shoot(self, test: Context, widths: list[float], gap: float, pauses: bool | None) -> _Train | None:
        bench, signal, ((pin, level),) = test.bench, test.signal(self.vary), self.until.items()
        (low, high), count = self._stages(test), test.value(self.count)
        # The scope triggers on the output and looks back. It must have recorded that far when the output comes.
        lost, room = sum(widths) + 3 * STEP * len(widths), 3 * (max(widths, default=0.0) + gap)
        before = count + room + (0.0 if pauses is False else lost)
        volts = test.switch_level(pin)
        screens = {
            signal: step_screen(bench.probed(signal, low.state), bench.probed(signal, high.state)),
            pin: output_screen(volts),
        }
        bench.move(low.state)
        bench.arm(screens, (pin, volts, level == "high"), before, before / 500, wait=False)
        self._clear(test, room + before / 200 + (lost if pauses is None else 3 * STEP * len(widths)))
        bench.move(high.state)
        start = bench.clock.now()
        for width in widths:
            bench.wait(gap)
            bench.pulse(low.state, width)
        if not bench.captured(start + count - bench.clock.now(), count + lost + 0.2):
            return None
        wave = bench.waveform(signal, int(min(before / 6e-5, 150_000)))
        falls, rises = self._dips(test, wave)
        falls, rises = falls[falls < 0], rises[rises < 0]
        if len(rises) and not (len(falls) and falls[0] < rises[0]):
            falls = np.insert(falls, 0, wave.start)
        return _Train(rises, rises - falls[: len(rises)], wave)

    def _dips(self, test: Context, wave: Waveform) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """When the trace falls through the chip's threshold, and when it rises through it."""
        low, high = test.value(self.low), test.value(self.high)
        middle = (wave.volts.min() + wave.volts.max()) / 2
        if np.ptp(wave.volts) < 0.5 * (high - low):
            return np.array([]), np.array([])
        ends = (
            float(np.median(wave.volts[wave.volts < middle])),
            float(np.median(wave.volts[wave.volts > middle][:2000])),
        )
        level = threshold_level(*ends, min((test.value(self.crossing) - low) / (high - low), 0.88))
        return crossings(wave, level, False), crossings(wave, level, True)

    @staticmethod
    def _last_reset(train: _Train, count: float, pauses: bool) -> tuple[int, float]:
        """The dip that best explains when the output switched, and by how much it misses."""
        later = train.widths[::-1].cumsum()[::-1] - train.widths
        misses = np.abs(train.ends + count + (later if pauses else 0.0))
        return int(misses.argmin()), float(misses.min())

    @staticmethod
    def _width(train: _Train, index: int) -> float:
        """One dip's width, from all of them: they fall in equal steps, so the samples' coarseness averages out."""
        widths = (train.widths + STEP * (np.arange(len(train.widths)) - index))[1:]
        return float(widths[np.abs(widths - np.median(widths)) < 2 * train.wave.interval + 2 * STEP].mean())

    def _dip_by_dip(self, test: Context, span: Bracket) -> Measured:
        """One dip in each count. If the output is late by the time before the dip, it reset the counter."""
        bench, count, (low, high) = test.bench, test.value(self.count), self._stages(test)
        widening, log = self._widening(test), []

        def resets(width: float) -> bool:
            lead = min(max(0.1 * count, 4 * width, 0.05), 0.7 * count)
            for _ in range(LATE_LOOKS):
                self._clear(test, _LONGEST_DIP)
                bench.move(high.state)
                start = bench.clock.now()
                bench.wait(lead)
                dipped = bench.clock.now()
                bench.pulse(low.state, width)
                bench.wait(start + count + width + lead / 4 - bench.clock.now())
                switched = test.wait_for(self.until, 0.0) is not None
                if dipped < start + 0.9 * count and (
                    not switched or bench.clock.now() < dipped + 0.995 * count
                ):
                    log.append((width + widening, not switched))
                    return not switched
            raise InstrumentError(TOO_SLOW)

        reach = Bracket(bench.shortest_pulse(), min(_LONGEST_DIP, 0.5 * count))
        try:
            found = (None if test.fast else sweep(resets, span, STEP)) or find(resets, span, reach, STEP)
        except OutOfReach as out:
            if not out.at_start:
                raise Failure(f"no dip up to {reach.above * 1e3:g} ms resets the counter") from None
            found = Bracket(-widening, reach.below)
            if (test.limit.low or 0.0) < reach.below + widening:
                raise Unable(
                    "the shortest dip that this bench can make is longer than the low limit"
                ) from None
        value = found.middle + widening
        trials = [
            Series(
                name,
                [w for w, did in log if did == wanted],
                [n for n, (_, did) in enumerate(log, 1) if did == wanted],
                True,
            )
            for name, wanted in (("counted on", False), ("reset", True))
        ]
        return Measured(
            value, found.width / 2 + _EDGE_DOUBT, plot=Plot("Dip", "s", "Trial", "", trials, [value])
        )

    def _widening(self, test: Context) -> float:
        """How much longer than its setting a dip stays below the threshold, because its edges take time."""
        bench, signal, (low, high) = test.bench, test.signal(self.vary), self._stages(test)
        bottom, top = bench.probed(signal, low.state), bench.probed(signal, high.state)
        width = max(2e-3, bench.shortest_pulse())
        bench.move(high.state)
        bench.arm(
            {signal: step_screen(bottom, top)}, (signal, (bottom + top) / 2, False), 2e-3, 3 * width + 4e-3
        )
        bench.pulse(low.state, width)
        if bench.captured(3 * width, 0.5):
            falls, rises = self._dips(test, bench.waveform(signal, 4000))
            if len(falls) and len(rises):
                return float(rises[-1] - falls[0]) - width
        bench.check_load()
        raise InstrumentError(f"the scope did not see a dip on {self.vary}: check its probes")
