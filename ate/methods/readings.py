"""Methods that set up a state and take one reading."""

from typing import Self

from msgspec.structs import replace

from ate.bench.bench import QUICK_NPLC
from ate.bench.routing import route
from ate.bench.state import Needs
from ate.errors import Failure, InputError
from ate.methods.base import Formula, Measured, Method
from ate.methods.context import Context
from ate.parts import Part
from instruments.roles import Reading


def _scale(test: Context) -> float:
    """The size of a good chip's value, to choose a range by."""
    return max(abs(each or 0.0) for each in (test.limit.low, test.limit.typ, test.limit.high))


class _Reading(Method, kw_only=True):
    pin: str

    def applied(self, test: Context) -> str:
        return f"Applied: {test.describe(test.prelude[-1].state)}"


def steady_amps(test: Context, pin: str, expected: float, burst: float) -> Reading:
    """A pin's current. If the chip draws bursts that long, the least of three, of which two may each hit one."""
    readings = [test.bench.amps(pin, expected)]
    for _ in range(2 if burst else 0):
        test.bench.wait(burst)
        readings.append(test.bench.amps(pin, expected))
    return min(readings, key=lambda reading: abs(reading.value))


class Current(_Reading, kw_only=True):
    """The current into a pin, from an SMU in that pin's lead alone."""

    out: bool = False  # report the current out of the pin
    to: str | None = None  # the pin that it flows to through a resistance, so that the sources' error counts
    again: Formula = 0.0  # how long the chip's bursts of current last

    def gives(self) -> str:
        return "A"

    def needs(self, test: Context) -> Needs:
        if test.prelude[-1].state.pins[self.pin] is None:
            raise InputError(f"{self.pin} is open: give it a voltage in `set` or `before`")
        return test.needs(ammeter=self.pin)

    def accuracy(self, test: Context) -> float:
        return self.amp_error(test, _scale(test))

    def amp_error(self, test: Context, amps: float) -> float:
        ranges = test.wiring.specs[route(test.wiring, self.needs(test)).feeds[self.pin].source].amp_ranges
        return next((each for each in ranges if each.top >= amps), ranges[-1]).accuracy.at(amps)

    def measure(self, test: Context) -> Measured:
        amps = self.read(test, _scale(test))
        return Measured(-amps.value if self.out else amps.value, amps.uncertainty)

    def read(self, test: Context, expected: float) -> Reading:
        test.prepare()
        amps = steady_amps(test, self.pin, expected, test.value(self.again))
        share = test.bench.tolerance(self.pin, self.to) / abs(self.across(test)) if self.to else 0.0
        return Reading(amps.value, amps.uncertainty + share * abs(amps.value))

    def across(self, test: Context) -> float:
        state = test.prelude[-1].state
        if self.to is None or None in (state.pins[self.pin], state.pins[self.to]):
            raise InputError("`pin` and `to` must both be driven")
        if not (volts := test.volts(self.pin, state) - test.volts(self.to, state)):
            raise InputError("`pin` and `to` are at the same voltage")
        return volts


class Resistance(Current, kw_only=True):
    """The resistance inside the chip from `pin` to `to`, from the current that their difference drives."""

    def gives(self) -> str:
        return "Ω"

    def accuracy(self, test: Context) -> float:
        amps = abs(self.across(test)) / _scale(test)
        return _scale(test) * self.amp_error(test, amps) / amps

    def measure(self, test: Context) -> Measured:
        volts = self.across(test)
        amps = self.read(test, volts / (test.limit.low or _scale(test)))
        if amps.value / volts <= 0 or abs(amps.value) < 3 * amps.uncertainty:
            raise Failure(f"no current flows from {self.pin} to {self.to}")
        return Measured(volts / amps.value, volts / amps.value * amps.uncertainty / abs(amps.value))


class Level(_Reading, kw_only=True):
    """A pin's voltage against ground."""

    sinks: Formula | None = None  # a load current into the pin
    sources: Formula | None = None  # or out of it
    pulsed: bool = False  # the pin is high only for moments

    def gives(self) -> str:
        return "V"

    def spelled_out(self, part: Part) -> Self:
        """A load is a pull to the other rail behind a current limit, which cannot drag a dead pin past a rating."""
        if self.sinks is not None and self.sources is not None:
            raise InputError("give `sinks` or `sources`, not both")
        amps, rail = (self.sources, 0.0) if self.sinks is None else (self.sinks, part.supply)
        if amps is None:
            return self
        return replace(self, before=[*self.before, {self.pin: rail}], loads={**self.loads, self.pin: amps})

    def needs(self, test: Context) -> Needs:
        return test.needs(watched=[self.pin])

    def measure(self, test: Context) -> Measured:
        test.prepare()
        if self.pulsed:
            return self._catch(test)
        volts = test.bench.volts(self.pin, expected=1.1 * _scale(test) + 1.0)
        if self.pin in self.loads and not test.bench.limited(self.pin):
            raise Failure(f"{self.pin} cannot carry its load, and was pulled to {volts.value:.3g} V")
        return Measured(*volts)

    def _catch(self, test: Context) -> Measured:
        """Read as fast as can be, and keep a reading that has a high one on either side."""
        bench, level = test.bench, test.switch_level(self.pin)
        end = bench.clock.now() + test.patience
        high: list[Reading] = []
        while bench.clock.now() < end:
            volts = bench.volts(self.pin, QUICK_NPLC, 1.1 * _scale(test))
            high = [*high, volts] if volts.value > level else []
            if len(high) == 3:
                return Measured(*high[1])
            bench.wait(0 if high else 1e-3)
        raise Failure(f"no pulse on {self.pin}")
