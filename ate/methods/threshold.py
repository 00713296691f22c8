"""The level of a cell or pin at which the chip switches."""

from bisect import bisect_left

from msgspec import field

from ate.bench.routing import meter_path, route
from ate.bench.state import Needs, Signal, Unable
from ate.errors import InputError
from ate.methods.base import Failure, Formula, Measured, Method, Outputs, Step
from ate.methods.context import Context, Stage
from ate.methods.search import Bracket, OutOfReach, bisect, find, sweep
from ate.methods.trials import CurrentTrials, PulsedTrials, TimelyTrials, Trials
from instruments.roles import Reading
from reports.records import Plot, Series
from reports.units import engineering

CELL_RESOLUTION = 0.8e-3
SWEEP_STEP, SWEEP_MARGIN = 1e-3, 10e-3
COMPARATOR_NOISE = 0.2e-3  # allowed for the chip, from one trial to the next
_STAIRCASE_FROM_S = 0.1  # a trial that costs less than this is not worth saving
_STAIRCASE_SLACK_S = 0.3  # a chip that is often later than this by chance gives no guess


class Threshold(Method, kw_only=True):
    vary: str  # a pin, `cell` or `cell2`
    to: Formula  # how far the search may go, if the ratings allow
    start: Formula | None = field(default=None, name="from")  # by default, the level after `before`
    volts: Formula | None = None  # the level as a formula of the reported value `x`, where they differ
    until: Outputs = {}
    senses: str | None = None  # in place of `until`: the pin whose current changes
    then: list[Step] = []  # steps that make the level show
    delay: Formula = 0.01  # the longest that the datasheet lets the chip take
    lag: Formula | None = None  # what this chip takes, if that has been measured
    slack: Formula = 0.0  # how much longer it takes at times, as when it scans
    pulse: Formula | None = None
    resolution: Formula | None = None

    def needs(self, test: Context) -> Needs:
        """The states out to the farther limit, which must be inside the ratings. `to` is only a wish."""
        if bool(self.until) == bool(self.senses) or (self.pulse and len(self.until) != 1):
            raise InputError("give either `until` or `senses`; with `pulse`, `until` names one output")
        signal, (start, sign) = test.signal(self.vary), self._course(test)
        limits = [end for end in (test.limit.low, test.limit.high) if end is not None]
        farthest = sign * max(sign * end for end in (start, *limits))
        needs = test.needs(
            *self.stages(test, start),
            *self.stages(test, farthest),
            watched=self.until,
            ammeter=self.senses,
            pulsed=signal if self.pulse else None,
            scoped=tuple(self.until) if self.pulse else (),
        )
        needs.wishes = [stage.state for stage in self.stages(test, test.value(self.to))]
        return needs

    def applied(self, test: Context) -> str:
        return "In test mode" if test.test_mode and self.test_mode else ""

    def accuracy(self, test: Context) -> float:
        signal, wiring = test.signal(self.vary), test.wiring
        chosen, x = route(wiring, self.needs(test)), self._window(test).middle * self._course(test)[1]
        place = wiring.cell_source(signal) if isinstance(signal, int) else chosen.feeds[signal].source
        source = chosen.ranges[place]
        if self.pulse and test.value(self.pulse) < 2 * (wiring.specs[place].min_pulse_s or 0.0):
            raise Unable(f"{place} cannot time so short a pulse exactly")
        metered = meter_path(wiring, *self._across(test)) or meter_path(wiring, *self._across(test)[::-1])
        error = 0.0 if metered is not None else source.accuracy.at(self._level(test, x))
        return (source.step + error) / abs(self._slope(test, x))

    def measure(self, test: Context) -> Measured:
        start, sign = self._course(test)
        wish = test.value(self.to)
        ends = [self.stages(test, x)[-1].state for x in (start, wish)]
        end = start + test.bench.reach(*ends) * (wish - start)
        reach = Bracket(sign * start, sign * end)  # the search runs upwards, on sign times the value
        kind = PulsedTrials if self.pulse else TimelyTrials if self.then else Trials
        trials = CurrentTrials(test, self, end) if self.senses else kind(test, self)
        signal, window = test.signal(self.vary), self._window(test)
        step = test.bench.step_of(signal) / abs(self._slope(test, sign * window.middle))
        wanted = CELL_RESOLUTION if isinstance(signal, int) else window.width / 32
        resolution = max(test.value(self.resolution) if self.resolution else wanted, step)

        def on_grid(place: float) -> float:
            """The nearest level that the source can really make."""
            return place if self.volts else min(max(round(place / step) * step, reach.below), reach.above)

        def flips(place: float) -> bool:
            return trials(sign * on_grid(place))

        try:
            if test.fast:
                found = find(flips, self._likely(test, trials, reach, resolution), reach, resolution)
            else:
                found = self._sweep(test, trials, reach, resolution, step)
            error = self._read_back(test, trials, sign * on_grid(found.below))
            for limit in (test.limit.low, test.limit.high):  # a marginal chip is worth a closer look
                if (
                    test.fast
                    and limit is not None
                    and found.below < sign * (limit - error.value) < found.above
                ):
                    found = bisect(flips, found, max(resolution / 8, step))
        except OutOfReach as out:
            where = engineering(start if out.at_start else end, test.unit)
            raise Failure(
                f"{trials.effect} {'already at' if out.at_start else 'never came, up to'} {where}"
            ) from None
        found = Bracket(*map(on_grid, found))
        value = sign * found.middle + error.value
        noise = COMPARATOR_NOISE / abs(self._slope(test, value))
        plot = self._plot(test, trials, error.value, value)
        return Measured(value, (found.width + step) / 2 + error.uncertainty + noise, plot=plot)

    def stages(self, test: Context, x: float) -> list[Stage]:
        stages = [test.stage({self.vary: self.volts or x}, x=x)]
        for step in self.then:
            stages.append(test.stage(step, stages[-1], x=x))
        return stages

    def _course(self, test: Context) -> tuple[float, int]:
        """Where the search starts, and which way it goes."""
        if self.start is not None:
            start = test.value(self.start)
        elif self.volts is None and test.prelude[-1].state.pins.get(self.vary, 0) is not None:
            start = test.volts(test.signal(self.vary), test.prelude[-1].state)
        else:
            raise InputError("`from` is needed with `volts`, and for a pin that is open")
        return start, 1 if test.value(self.to) > start else -1

    def _window(self, test: Context) -> Bracket:
        """Where a good chip switches, on the search's own axis."""
        start, sign = self._course(test)
        limits = [test.limit.low, test.limit.high][::sign]
        near = start if limits[0] is None else limits[0]
        far = test.value(self.to) if limits[1] is None else limits[1]
        return Bracket(sign * near, sign * far)

    def _likely(self, test: Context, trials: Trials, reach: Bracket, resolution: float) -> Bracket:
        """Settle how long to hold each trial, and narrow down where to look. A wrong guess costs only time."""
        window, sign = self._window(test), self._course(test)[1]
        likely = Bracket(window.below - 0.13 * window.width, window.above + 0.13 * window.width)
        slack = test.value(self.slack)
        if self.lag is not None:
            lag = test.value(self.lag)
            trials.soonest, trials.hold = 1.005 * lag, 1.03 * lag + slack + 1e-3
        elif not (self.pulse or self.senses):
            self._time_it(trials, sign, min(likely.above, reach.above), reach.above, window.width)
            trials.soonest, trials.hold = 0.9 * trials.took, 1.3 * trials.took + slack + 1e-3
        guess = (
            None
            if test.guess is None
            else sign * (test.guess - self._read_back(test, trials, test.guess).value)
        )
        if guess is None and self.lag is not None and slack < _STAIRCASE_SLACK_S and not self.then:
            guess = self._staircase(
                test,
                trials,
                Bracket(max(likely.below, reach.below), min(likely.above, reach.above)),
                resolution,
            )
        return likely if guess is None else Bracket(guess - resolution / 2, guess + resolution / 2)

    def _time_it(self, trials: Trials, sign: int, place: float, end: float, stride: float) -> None:
        """See how long the chip takes to switch, just past the limits, where no faster detector answers first."""
        while not trials(sign * place):
            if place >= end:
                raise OutOfReach(at_start=False)
            place, stride = min(end, place + stride), 3 * stride

    def _staircase(self, test: Context, trials: Trials, span: Bracket, resolution: float) -> float | None:
        """Climb without waiting for the chip, and guess that it began to count one `lag` before it switched."""
        clock, sign, lag = test.bench.clock, self._course(test)[1], test.value(self.lag or 0.0)
        begun = clock.now()
        trials.restore()
        if max(clock.now() - begun, lag) < _STAIRCASE_FROM_S:
            return None
        rise, dwell = resolution / 2, max(2e-3 * lag, 2e-3)
        ((pin, level), *_), climbed = self.until.items(), [clock.now()]
        trials.disturbed = True
        while clock.now() < climbed[-1] + trials.hold:
            looked = clock.now()
            if span.below + (len(climbed) - 1) * rise <= span.above:
                trials.apply(sign * (span.below + (len(climbed) - 1) * rise))
                climbed.append(clock.now())
            if clock.now() > climbed[1] + 0.98 * lag and test.reads(pin, level):
                return span.below + (bisect_left(climbed, (looked + clock.now()) / 2 - lag) - 2.5) * rise
            test.bench.wait(looked + dwell - clock.now())
        return None

    def _sweep(
        self, test: Context, trials: Trials, reach: Bracket, resolution: float, finest: float
    ) -> Bracket:
        """The datasheet's way. Only a chip that switches outside the swept span is searched for instead."""
        window, sign = self._window(test), self._course(test)[1]
        direct = test.unit == "V"
        step = max(min(SWEEP_STEP, window.width / 32) if direct else resolution, finest)
        margin = SWEEP_MARGIN if direct else 2 * step
        trials.soonest = trials.hold = test.value(self.delay) + test.value(self.slack)
        span = Bracket(
            max(window.below - margin, reach.below), min(window.above + margin, reach.above - step)
        )
        if found := sweep(lambda place: trials(sign * place), span, step):
            return found
        trials.hold = trials.hold if self.then else 2 * trials.hold
        return find(lambda place: trials(sign * place), span, reach, resolution)

    def _read_back(self, test: Context, trials: Trials, x: float) -> Reading:
        """How much higher than its setting the value really is."""
        signal = test.signal(self.vary)
        test.bench.move(self.stages(test, x)[0].state)
        trials.disturbed = True
        error = (
            test.bench.cell_error(signal)
            if isinstance(signal, int)
            else test.bench.error(*self._across(test))
        )
        slope = self._slope(test, x)
        return Reading(error.value / slope, error.uncertainty / abs(slope))

    def _across(self, test: Context) -> tuple[str, str]:
        """The two pins that the value lies between."""
        signal: Signal = test.signal(self.vary)
        if isinstance(signal, int):
            return test.part.taps[signal - 1], test.part.taps[signal]
        named = test.mentions(self.volts or 0.0) & {*test.part.taps, test.part.supply}
        return signal, min(named, default=test.part.ground)

    def _level(self, test: Context, x: float) -> float:
        return test.volts(test.signal(self.vary), self.stages(test, x)[0].state)

    def _slope(self, test: Context, x: float) -> float:
        return (self._level(test, x + 1e-4) - self._level(test, x)) / 1e-4 if self.volts else 1.0

    def _plot(self, test: Context, trials: Trials, error: float, value: float) -> Plot:
        series = []
        for name, wanted in (("no change", False), (trials.effect, True)):
            kept = [
                (x + error, float(n)) for n, (x, switched) in enumerate(trials.log, 1) if switched == wanted
            ]
            kept = kept[:: -max(1, len(kept) // 60)]
            series.append(Series(name, [x for x, _ in kept], [n for _, n in kept], dots=True))
        name = f"Cell {test.cell}" if self.vary == "cell" else self.vary
        return Plot(name, test.unit, "Trial", "", series, [value])
