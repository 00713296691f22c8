"""Delays and periods, from scope edges."""

import numpy as np

from ate.bench.routing import route
from ate.bench.state import Needs, Signal
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Formula, Measured, Method, Outputs, Step
from ate.methods.context import Context, opposite, say
from ate.methods.traces import (
    REPEATABILITY,
    TRIGGER_SHARES,
    crossings,
    output_screen,
    series,
    step_screen,
    threshold_level,
)
from ate.methods.trials import LATE_LOOKS
from ate.methods.windows import full_window, likely_window, remember
from instruments.errors import InstrumentError
from instruments.roles import Waveform
from reports.records import Plot

POINTS = 8000
_SAMPLE_S = 0.025  # the longest that a chip which samples its input is taken to look at it
_FEWEST_SAMPLES = 600  # a delay that spans fewer is shot again on a faster timebase


class Delay(Method, kw_only=True):
    step: Step  # one cell or pin, and its new level
    until: Outputs
    crossing: Formula | None = None  # the level at which the chip notices the step; by default half way
    since: Outputs = {}  # time from this output's first edge after the step, for a chip that samples its input
    twice: bool = False  # for a chip that is at times late, as when it scans: keep the shorter of two

    def gives(self) -> str:
        return "s"

    def needs(self, test: Context) -> Needs:
        if len(self.step) != 1 or "cells" in self.step or len(self.until) != 1 or len(self.since) > 1:
            raise InputError("`step` takes one cell or pin, and `until` and `since` one output each")
        source = next(iter(self.since)) if self.since else self._signal(test)
        return test.needs(test.stage(self.step), watched=self.until, scoped=(source, *self.until))

    def accuracy(self, test: Context) -> float:
        signal, wiring = self._signal(test), test.wiring
        feeds = route(wiring, self.needs(test)).feeds
        source = wiring.cell_source(signal) if isinstance(signal, int) else feeds[signal].source
        return 0.1 * wiring.specs[source].settle_s

    def measure(self, test: Context) -> Measured:
        return min((self._once(test) for _ in range(1 + self.twice)), key=lambda each: each.value or 0.0)

    def _signal(self, test: Context) -> Signal:
        return test.signal(next(iter(self.step)))

    def _once(self, test: Context) -> Measured:
        window = likely_window(test)
        for _ in range(7):
            test.prepare()
            test.require(opposite(self.until))
            start = test.bench.clock.now()
            found = self._sampled(test, window) if self.since else self._stepped(test, window)
            if found is None and window < full_window(test):
                window = full_window(test)
            elif found is None:  # too slow for its limits: wait it out, to know how long a shot must be
                test.require(self.until, max(test.patience, 10 * window))
                window = max(2 * window, min(test.bench.clock.now() - start, 20 * window))
            elif 0 < (found.value or 0.0) < window * _FEWEST_SAMPLES / POINTS and window > 2e-3:
                window = max(3 * (found.value or 0.0), 20 * window / POINTS, 1e-3)
            else:
                remember(test, found.value or 0.0)
                return found
            test.restart()
        raise InstrumentError(
            f"the scope never showed {say(self.until)}, though the meter did: check its probes"
        )

    def _stepped(self, test: Context, window: float) -> Measured | None:
        bench, signal, ((pin, level),) = test.bench, self._signal(test), self.until.items()
        rest, stepped = test.prelude[-1].state, test.stage(self.step).state
        first, second = bench.probed(signal, rest), bench.probed(signal, stepped)
        before = max(bench.edge_of(signal), 12 * window / POINTS)
        screens = {signal: step_screen(first, second), pin: output_screen(test.switch_level(pin))}
        switch_level = test.switch_level(pin)
        for share in TRIGGER_SHARES:
            trigger = (signal, first + share * (second - first), second > first)
            bench.arm(screens, trigger, before, window + bench.edge_of(signal))
            bench.move(stepped)
            if bench.captured(window, 1.2 * window + 0.5):
                break
            test.restart()
            test.prepare()
            test.require(opposite(self.until))
        else:
            bench.check_load()
            raise InstrumentError(
                f"the scope did not see the step on {next(iter(self.step))}: check its probes"
            )
        stimulus, response = bench.waveform(signal, POINTS), bench.waveform(pin, POINTS)
        edges = crossings(response, min(switch_level, test.switch_level(pin)), level == "high")
        if not len(edges):
            return None
        low, high = test.volts(signal, rest), test.volts(signal, stepped)
        share = 0.5 if self.crossing is None else (test.value(self.crossing) - low) / (high - low)
        ends = float(np.median(stimulus.volts[:5])), float(np.median(stimulus.volts[-200:]))
        passed = [
            crossings(stimulus, threshold_level(*ends, share + off), second > first) for off in (0, -0.1, 0.1)
        ]
        if not all(map(len, passed)) or abs(ends[1] - ends[0]) < 0.5 * abs(second - first):
            raise InstrumentError("the scope's trace does not show the step that triggered it")
        noticed, early, late = (float(times[0]) for times in passed)
        return self._result(test, noticed, float(edges[0]), abs(late - early) / 2, stimulus, response)

    def _sampled(self, test: Context, window: float) -> Measured | None:
        bench, ((pin, level),), ((clock, edge),) = test.bench, self.until.items(), self.since.items()
        screens: dict[Signal, tuple[float, float]] = {
            each: output_screen(test.switch_level(each)) for each in (pin, clock)
        }
        for attempt in range(1, LATE_LOOKS):
            bench.arm(screens, (clock, test.switch_level(clock), edge == "high"), window / 50, window)
            bench.wait(attempt * _SAMPLE_S)
            bench.move(test.stage(self.step).state)
            if not bench.scope.triggered():  # so the trigger will be the first sample that sees the step
                break
            test.restart()
            test.prepare()
            test.require(opposite(self.until))
        else:
            raise UnableError(f"the step never fell between two samples on {clock}")
        if not bench.captured(0.0, test.patience + window):
            return None
        stimulus, response = bench.waveform(clock, POINTS), bench.waveform(pin, POINTS)
        edges = crossings(response, test.switch_level(pin), level == "high")
        return self._result(test, 0.0, float(edges[0]), 0.0, stimulus, response) if len(edges) else None

    def _result(self, test: Context, start: float, end: float, doubt: float, *waves: Waveform) -> Measured:
        if end < start - 2 * waves[0].interval - doubt:
            raise Failure(f"{say(self.until)} came before the step")
        names = [next(iter(self.since), None) or test.bench.route.probes[self._signal(test)].pin, *self.until]
        plot = Plot("Time", "s", "Voltage", "V", list(map(series, names, waves)), [start, end])
        share = test.bench.scope.timebase_accuracy + REPEATABILITY
        return Measured(end - start, (end - start) * share + waves[0].interval + doubt, plot=plot)


class Period(Method, kw_only=True):
    """The time from one pulse on a pin to the next."""

    pin: str
    levels: list[Formula]  # between the pulses, and about what they reach
    apart: Formula = 0.0  # edges closer than this belong to one burst

    def gives(self) -> str:
        return "s"

    def needs(self, test: Context) -> Needs:
        if len(self.levels) != 2:
            raise InputError("`levels` takes the level between the pulses, and the level that they reach")
        return test.needs(scoped=(self.pin,))

    def measure(self, test: Context) -> Measured:
        test.prepare()
        bench, window, apart = test.bench, likely_window(test), test.value(self.apart)
        rest, peak = (test.value(level, **bench.nominal()) for level in self.levels)
        middle, rising = (rest + peak) / 2, peak > rest
        for _ in range(5):
            bench.arm({self.pin: step_screen(rest, peak)}, (self.pin, middle, rising), window / 500, window)
            if not bench.captured(window, window + max(test.patience, 2 * window)):
                raise Failure(f"no pulse on {self.pin}")
            wave = bench.waveform(self.pin, POINTS)
            later = [time for time in crossings(wave, middle, rising) if time > max(apart, 3 * wave.interval)]
            if later:
                remember(test, period := float(later[0]))
                doubt = period * (bench.scope.timebase_accuracy + REPEATABILITY) + wave.interval
                return Measured(
                    period,
                    doubt,
                    plot=Plot("Time", "s", "Voltage", "V", [series(self.pin, wave)], [0, period]),
                )
            window = full_window(test) if window < full_window(test) else 2 * window
        raise Failure(f"no second pulse on {self.pin}")
