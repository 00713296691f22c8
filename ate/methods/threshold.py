"""The level of a cell or pin at which the chip switches."""

import math

from ate.bench.routing import meter_path, route
from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.axis import Axis, ThresholdKeys
from ate.methods.base import Measured
from ate.methods.context import Context
from ate.methods.search import Bracket, OutOfReach, bisect, find, sweep
from ate.methods.traces import trials_plot
from ate.methods.trials import CurrentTrials, PulsedTrials, TimelyTrials, Trials
from instruments.roles import Reading
from reports.units import engineering

CELL_RESOLUTION = 0.8e-3
SWEEP_STEP, SWEEP_MARGIN = 1e-3, 10e-3
COMPARATOR_NOISE = 0.2e-3  # allowed for the chip, from one trial to the next


class Threshold(ThresholdKeys, kw_only=True):
    def gives(self) -> str:
        return "" if self.volts else "V"

    def needs(self, test: Context) -> Needs:
        """The states out to the farther limit, which must be inside the ratings. `to` is only a wish."""
        if bool(self.until) == bool(self.senses) or (self.pulse and len(self.until) != 1):
            raise InputError("give either `until` or `senses`; with `pulse`, `until` names one output")
        if self.approach != "halves" and (self.lag is None or self.then or self.pulse or self.senses):
            raise InputError(f"the approach `{self.approach}` needs `lag`, and plain trials")
        axis = Axis(test, self)
        needs = test.needs(
            *axis.stages(axis.wish.below),
            *axis.stages(max([axis.wish.below, *axis.limits])),
            watched=self.until,
            ammeter=self.senses,
            pulsed=axis.signal if self.pulse else None,
            scoped=tuple(self.until) if self.pulse else (),
        )
        needs.wishes = [stage.state for stage in axis.stages(axis.wish.above)]
        return needs

    def applied(self, test: Context) -> str:
        return "In test mode" if test.test_mode and self.test_mode else ""

    def accuracy(self, test: Context) -> float:
        axis, wiring = Axis(test, self), test.wiring
        chosen, signal = route(wiring, self.needs(test)), axis.signal
        source = wiring.cell_source(signal) if isinstance(signal, int) else chosen.feeds[signal].source
        if self.pulse and test.value(self.pulse) < 2 * (wiring.specs[source].min_pulse_s or 0.0):
            raise UnableError(f"{source} cannot time so short a pulse exactly")
        on, place = chosen.ranges[source], axis.window.middle
        metered = any(meter_path(wiring, *pins) is not None for pins in (axis.across, axis.across[::-1]))
        return (on.step + (0.0 if metered else on.accuracy.at(axis.level(place)))) / abs(axis.slope(place))

    def measure(self, test: Context) -> Measured:
        return _Search(Axis(test, self)).run()


class _Search:
    """Places are as set on the source. The source's own error, `offset`, is read back once and added at the end."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.test, self.keys = axis, axis.test, axis.keys
        test, keys, wish = self.test, self.keys, axis.wish
        share = test.bench.reach(*(axis.stages(end)[-1].state for end in wish))
        self.reach = Bracket(wish.below, wish.below + share * wish.width)
        self.step = test.bench.step_of(axis.signal) / abs(axis.slope(axis.window.middle))
        wanted = CELL_RESOLUTION if isinstance(axis.signal, int) else axis.window.width / 32
        self.resolution = max(test.value(keys.resolution) if keys.resolution else wanted, self.step)
        self.key = f"{id(keys)} {test.test_mode}"
        self._known: dict[float, bool] = {}
        self.slack = test.value(keys.slack)
        self.margin = 0.13 * axis.window.width
        kind = PulsedTrials if keys.pulse else TimelyTrials if keys.then else Trials
        self.trials = CurrentTrials(axis, self.reach.above) if keys.senses else kind(axis)

    def run(self) -> Measured:
        axis, test = self.axis, self.test
        # Short of the near limit a good chip does not switch, so reading back there costs no recovery.
        read_at = self.on_grid(axis.window.below - self.margin)
        error = self._read_back(read_at)
        self.offset = error.value / axis.slope(axis.window.middle)
        try:
            found = self._fast() if test.fast else self._sweep()
            if test.fast and any(
                found.below - self.step < end - self.offset < found.above + self.step for end in axis.limits
            ):
                found = bisect(self.flips, found, max(self.resolution / 8, self.step))  # a marginal chip
        except OutOfReach as out:
            where = engineering(axis.sign * self.reach[not out.at_start], test.unit)
            raise Failure(
                f"{self.trials.effect} {'already at' if out.at_start else 'never came, as far as'} {where}"
            ) from None
        found = Bracket(*map(self.on_grid, found))
        if abs(axis.level(found.middle) - axis.level(read_at)) > 0.6:  # too far for that reading to hold
            error = self._read_back(read_at := found.below)
        test.seen[f"{self.key} place"] = found.middle + self.offset
        slope = axis.slope(found.middle)
        drift = test.bench.gain_error(axis.signal) * abs(axis.level(found.middle) - axis.level(read_at))
        doubt = (found.width + self.step) / 2 + (error.uncertainty + drift + COMPARATOR_NOISE) / abs(slope)
        value, *_ = values = [
            axis.sign * (place + error.value / slope)
            for place in (found.middle, *(p for p, _ in self.trials.log))
        ]
        log = [(x, switched) for x, (_, switched) in zip(values[1:], self.trials.log, strict=True)]
        name = f"Cell {axis.signal}" if isinstance(axis.signal, int) else axis.signal
        return Measured(value, doubt, plot=trials_plot(name, test.unit, log, self.trials.effect, value))

    def on_grid(self, place: float) -> float:
        """The nearest place in reach that the source can really make."""
        place = place if self.keys.volts else round(place / self.step) * self.step
        return min(max(place, self.reach.below), self.reach.above)

    def flips(self, place: float) -> bool:
        if (place := self.on_grid(place)) not in self._known:
            self._known[place] = self.trials(place)
        return self._known[place]

    def _read_back(self, place: float) -> Reading:
        """How many volts higher than its setting the level really is."""
        bench, signal = self.test.bench, self.axis.signal
        state = self.axis.stages(place)[0].state
        if isinstance(signal, int) and (known := bench.known_cell_error(signal, state)):
            return known
        bench.move(state)
        self.trials.disturbed = True
        return bench.cell_error(signal) if isinstance(signal, int) else bench.error(*self.axis.across)

    def _fast(self) -> Bracket:
        """Look first where most chips switch. A wrong guess costs only time, since both ends get tried."""
        test, keys, trials = self.test, self.keys, self.trials
        centre, width = self._likely()
        if keys.lag is not None:
            lag = test.value(keys.lag)
            trials.soonest, trials.hold = 1.005 * lag, 1.02 * lag + self.slack + 1e-3
        elif not (keys.pulse or keys.senses):
            # A trial that is held too briefly adds to the next one's count, so the first must prove the hold.
            if took := test.seen.get(f"{self.key} took"):
                self._hold_for(took)
            if not (took and self.flips(centre + self._halvable(width) / 2)):
                self._known.clear()
                trials.soonest, trials.hold, trials.disturbed = 0.0, test.patience, True
                if took:
                    trials.restore()
                    test.bench.wait(2 * took)
                if (found := self._time_it()) is not None:
                    return found
                test.seen[f"{self.key} took"] = trials.took
                self._hold_for(trials.took)
        if keys.approach == "staircase" and (guess := self._staircase(centre - 0.75 * width)) is not None:
            centre, width = guess, self.resolution
        elif keys.approach == "steps":
            end = min(self.axis.window.above + self.margin, self.reach.above)
            if found := sweep(
                self.flips, Bracket(max(centre - 0.75 * width, self.reach.below), end), self.resolution
            ):
                return found
        width = self._halvable(width)
        return find(self.flips, Bracket(centre - width / 2, centre + width / 2), self.reach, self.resolution)

    def _likely(self) -> tuple[float, float]:
        """The centre and width of where about 19 chips in 20 switch."""
        axis, test = self.axis, self.test
        if test.guess is not None:
            return axis.sign * test.guess - self.offset, self.resolution
        centre, width = axis.window.middle, axis.window.width
        if len(axis.limits) == 2:
            centre, width = centre if test.limit.typ is None else axis.sign * test.limit.typ, width / 3
        if (other := test.seen.get(f"{self.key} place")) is not None:  # a chip's cells are much alike
            centre, width = other, width / 2
        return centre - self.offset, width

    def _halvable(self, width: float) -> float:
        return float(self.resolution * 2 ** round(math.log2(max(1.0, width / self.resolution))))

    def _hold_for(self, took: float) -> None:
        self.trials.soonest, self.trials.hold = 0.95 * took, 1.15 * took + self.slack + 1e-3

    def _time_it(self) -> Bracket | None:
        """See how long the chip takes to switch just past the limits, where no faster detector answers first.

        One that does not switch there is bad, and is followed to its value here.
        """
        below = self.axis.window.above + self.margin - self.offset
        if self.flips(below):
            return None
        stride = max(self.axis.window.width, self.resolution)
        while not self.flips(above := min(below + stride, self.reach.above)):
            if above >= self.reach.above:
                raise OutOfReach(at_start=False)
            below, stride = above, 3 * stride
        # Out here a faster detector may have answered, so the gap's lower end must stand a long hold too.
        long = min(self.test.patience, 2 * self.test.value(self.keys.delay) + self.slack)
        self._hold_for(self.trials.took)
        found = bisect(self.flips, Bracket(below, above), self.resolution)
        if long > self.trials.hold:
            self._known.clear()
            self.trials.hold = long
            if self.flips(found.below):
                return bisect(self.flips, Bracket(below, found.below), self.resolution)
        return found

    def _staircase(self, first: float) -> float | None:
        """Climb without waiting for the chip, and guess that it began to count one `lag` before it switched."""
        test, trials, window = self.test, self.trials, self.axis.window
        clock, lag, (pin, level) = (
            test.bench.clock,
            test.value(self.keys.lag or 0.0),
            next(iter(self.keys.until.items())),
        )
        rise, dwell = self.resolution / 2, max(2e-3 * lag, 2e-3)
        steps = [self.on_grid(first + n * rise) for n in range(max(1, round((window.above - first) / rise)))]
        trials.restore()
        trials.disturbed = True
        times: list[float] = []
        while not times or clock.now() < times[-1] + trials.hold:
            begun = clock.now()
            if len(times) < len(steps):
                trials.apply(steps[len(times)])
                times.append(clock.now())
            elif begun < times[0] + 0.98 * lag:
                test.bench.wait(times[0] + 0.98 * lag - begun)
            if clock.now() >= times[0] + 0.98 * lag and test.reads(pin, level):
                crossed = clock.now() - dwell / 2 - lag
                return steps[min(range(len(times)), key=lambda n: abs(times[n] - crossed))] - rise / 2
            test.bench.wait(begun + dwell - clock.now())
        return None

    def _sweep(self) -> Bracket:
        """The datasheet's way. Only a chip that switches outside the swept span is searched for instead."""
        test, trials, window = self.test, self.trials, self.axis.window
        direct = test.unit == "V"
        step = max(min(SWEEP_STEP, window.width / 32) if direct else self.resolution, self.step)
        margin = SWEEP_MARGIN if direct else 2 * step
        trials.soonest = trials.hold = test.value(self.keys.delay) + self.slack
        span = Bracket(
            max(window.below - margin, self.reach.below), min(window.above + margin, self.reach.above - step)
        )
        if found := sweep(self.flips, span, step):
            return found
        self._known.clear()
        trials.hold = trials.hold if self.keys.then else 2 * trials.hold
        return find(self.flips, span, self.reach, self.resolution)
