"""The trials of a threshold search: apply one level, see whether the chip switches, and put it back if so."""

from ate.errors import Failure, UnableError
from ate.methods.axis import Axis
from ate.methods.context import opposite, say
from ate.methods.readings import steady_amps
from ate.methods.traces import output_screen

_SENSE_NPLC = 0.1
LATE_LOOKS = 8
TOO_SLOW = "the chip kept acting sooner than the computer and the instruments could look"


class Trials:
    """Trials that hold a level and look at the outputs."""

    def __init__(self, axis: Axis) -> None:
        self.axis, self.test, self.keys = axis, axis.test, axis.keys
        self.effect = say(self.keys.until)
        self.soonest = 0.0  # no use in looking before this
        self.hold = self.test.patience
        self.took = 0.0  # how long the last trial that switched took
        self.log: list[tuple[float, bool]] = []
        self.disturbed = True

    def __call__(self, place: float) -> bool:
        self.restore()
        switched = self.attempt(place)
        self.disturbed = switched or bool(self.keys.then)
        self.log.append((place, switched))
        return switched

    def restore(self) -> None:
        if self.disturbed:
            self.test.prepare()
            self.require_rest()
            self.disturbed = False

    def require_rest(self) -> None:
        self.test.settle_on(opposite(self.keys.until))

    def attempt(self, place: float) -> bool:
        self.apply(place)
        took = self.test.wait_for(self.keys.until, self.hold, self.soonest)
        self.took = took or self.took
        return took is not None

    def apply(self, place: float) -> None:
        for stage in self.axis.stages(place):
            self.test.visit(stage)


class TimelyTrials(Trials):
    """For a level that shows in how soon the chip acts. It acts in the end anyway, so a late look is void."""

    def attempt(self, place: float) -> bool:
        test, clock = self.test, self.test.bench.clock
        *first, last = self.axis.stages(place)
        for _ in range(LATE_LOOKS):
            for stage in first:
                test.visit(stage)
            start = clock.now()
            test.visit(last)
            if test.wait_for(self.keys.until, self.hold, self.soonest) is None:
                return False
            if clock.now() - start < 1.6 * self.hold:
                return True
            self.disturbed = True
            self.restore()
        raise UnableError(TOO_SLOW)


class PulsedTrials(Trials):
    """Pulses too short for a slower detector on the same pin. The scope catches an output that does not latch."""

    armed = False

    def attempt(self, place: float) -> bool:
        test, ((pin, level),) = self.test, self.keys.until.items()
        if not self.armed:
            volts = test.switch_level(pin)
            test.bench.arm({pin: output_screen(volts)}, (pin, volts, level == "high"), 0.0, 1e-3)
        test.bench.pulse(self.axis.stages(place)[0].state, test.value(self.keys.pulse or 0.0))
        test.bench.wait(2e-3)
        self.armed = not test.bench.scope.triggered()
        return not self.armed


class CurrentTrials(Trials):
    """For a threshold that shows only in a supply current: which of the two ends' currents is this one nearer?"""

    def __init__(self, axis: Axis, end: float) -> None:
        super().__init__(axis)
        test, self.pin = self.test, self.keys.senses or ""
        self.effect = f"a change of the current in {self.pin}"
        self.restore()
        self.rest = steady_amps(test, self.pin, 1e-5, test.value(self.keys.slack))
        self.apply(end)
        self.require_rest()
        self.far = steady_amps(test, self.pin, 1e-5, test.value(self.keys.slack))
        self.disturbed = True
        if abs(self.far.value - self.rest.value) < 5 * (self.far.uncertainty + self.rest.uncertainty):
            raise Failure(f"the current in {self.pin} never changes")

    def require_rest(self) -> None:
        self.test.bench.wait(self.test.value(self.keys.delay))

    def attempt(self, place: float) -> bool:
        self.apply(place)
        self.require_rest()
        most = 1.2 * max(abs(self.far.value), abs(self.rest.value))
        amps = self.test.bench.amps(self.pin, most, _SENSE_NPLC).value
        return abs(amps - self.far.value) < abs(amps - self.rest.value)
