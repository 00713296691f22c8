"""The trials of a threshold search: apply one level, see whether the chip switches, and put it back if so."""

from typing import TYPE_CHECKING

from ate.methods.base import Failure
from ate.methods.context import Context, opposite, say
from ate.methods.readings import steady_amps
from ate.methods.traces import output_screen
from instruments.errors import InstrumentError

if TYPE_CHECKING:
    from ate.methods.threshold import Threshold

_SENSE_NPLC = 0.1
LATE_LOOKS = 8
TOO_SLOW = "the computer or the instruments kept being too slow to look at the chip in time"


class Trials:
    """Trials that hold a level and look at the outputs."""

    def __init__(self, test: Context, method: "Threshold") -> None:
        self.test, self.method = test, method
        self.soonest = 0.0  # no use in looking before this
        self.hold = test.patience
        self.took = 0.0  # how long the last trial that switched took
        self.log: list[tuple[float, bool]] = []
        self.disturbed = True

    def __call__(self, x: float) -> bool:
        self.restore()
        switched = self.attempt(x)
        self.disturbed = switched or bool(self.method.then)
        self.log.append((x, switched))
        return switched

    def restore(self) -> None:
        if self.disturbed:
            self.test.prepare()
            self.require_rest()
            self.disturbed = False

    def require_rest(self) -> None:
        self.test.require(opposite(self.method.until))

    def attempt(self, x: float) -> bool:
        self.apply(x)
        took = self.test.wait_for(self.method.until, self.hold, self.soonest)
        self.took = took or self.took
        return took is not None

    def apply(self, x: float) -> None:
        for stage in self.method.stages(self.test, x):
            self.test.visit(stage)

    @property
    def effect(self) -> str:
        return say(self.method.until)


class TimelyTrials(Trials):
    """For a level that shows in how soon the chip acts. It acts in the end anyway, so a late look is void."""

    def attempt(self, x: float) -> bool:
        test, clock = self.test, self.test.bench.clock
        *first, last = self.method.stages(test, x)
        for _ in range(LATE_LOOKS):
            for stage in first:
                test.visit(stage)
            start = clock.now()
            test.visit(last)
            if test.wait_for(self.method.until, self.hold, self.soonest) is None:
                return False
            if clock.now() - start < 1.6 * self.hold:
                return True
            self.disturbed = True
            self.restore()
        raise InstrumentError(TOO_SLOW)


class PulsedTrials(Trials):
    """Pulses too short for a slower detector on the same pin. The scope catches an output that does not latch."""

    def attempt(self, x: float) -> bool:
        test, ((pin, level),) = self.test, self.method.until.items()
        width, volts = test.value(self.method.pulse or 0.0), test.switch_level(pin)
        test.bench.arm({pin: output_screen(volts)}, (pin, volts, level == "high"), 0.0, 1e-3)
        test.bench.pulse(self.method.stages(test, x)[0].state, width)
        test.bench.wait(2e-3)
        return test.bench.scope.triggered()


class CurrentTrials(Trials):
    """For a threshold that shows only in a supply current: which of the two ends' currents is this one nearer?"""

    def __init__(self, test: Context, method: "Threshold", end: float) -> None:
        super().__init__(test, method)
        self.pin = method.senses or ""
        self.restore()
        self.rest = steady_amps(test, self.pin, 1e-5, test.value(method.slack))
        self.apply(end)
        test.bench.wait(test.value(method.delay))
        far = steady_amps(test, self.pin, 1e-5, test.value(method.slack))
        self.far = far.value
        self.disturbed = True
        if abs(far.value - self.rest.value) < 5 * (far.uncertainty + self.rest.uncertainty):
            raise Failure(f"the current in {self.pin} never changes")

    def require_rest(self) -> None:
        self.test.bench.wait(self.test.value(self.method.delay))

    def attempt(self, x: float) -> bool:
        self.apply(x)
        self.test.bench.wait(self.test.value(self.method.delay))
        amps = self.test.bench.amps(
            self.pin, max(abs(self.far), abs(self.rest.value)) * 1.2, _SENSE_NPLC
        ).value
        return abs(amps - self.far) < abs(amps - self.rest.value)

    @property
    def effect(self) -> str:
        return f"a change of the current in {self.pin}"
