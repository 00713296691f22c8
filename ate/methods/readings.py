"""Methods that set up a state and take one reading."""

import math
from typing import Self

from msgspec.structs import replace

from ate.bench.ammeter import ammeter_error
from ate.bench.loading import BenchAmps, watching_probed_outputs
from ate.bench.routing import find_metering, find_route
from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.averaging import mean_amps
from ate.methods.base import Focus, Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import Formula
from ate.methods.levels import pulse_level, settled_level
from ate.methods.setup import Setup
from ate.methods.ties import with_true_ties
from ate.parts import Part
from instruments.roles import Reading

_RANGE_HEADROOM, _RANGE_HEADROOM_V = 1.1, 1.0  # over the largest limit, when choosing a meter's range
_CLEAR_OF_ZERO = 3  # uncertainties; a smaller current gives no resistance
# What drains the battery is averaged for longer, since a chip that scans or samples draws it in bursts.
_BATTERY_AVERAGE_S, _PIN_AVERAGE_S = 1.0, 0.06
_AVERAGE_IN_BURSTS = 30
_FOLLOWS_SUPPLY = 0.8  # a level above this share of the supply may move with it


def _scale(setup: Setup) -> float:
    """The size of a good chip's value, to choose a range by."""
    return max(abs(bound or 0.0) for bound in (setup.limit.low, setup.limit.typ, setup.limit.high))


def _limits(setup: Setup) -> list[float]:
    return [end for end in (setup.limit.low, setup.limit.high) if end is not None]


def _why_undecided(amps: float, of_bench: BenchAmps, limits: list[float]) -> str:
    if any(abs(amps - limit) < of_bench.unknown for limit in limits):
        return "the verdict hangs on what a probe that is wired to an output draws"
    if any(abs(amps - limit) < of_bench.of_probes for limit in limits):
        return "the verdict hangs on the tolerance of a probe's 10 MΩ"
    if any((amps < limit) != (amps - of_bench.leaking < limit) for limit in limits):
        return "the verdict hangs on leakage of the bench that could not be taken off; see `ate calibrate`"
    return ""


class _OfPin(Method, kw_only=True):
    pin: str

    def applied(self, setup: Setup) -> str:
        return f"Applied: {setup.describe(setup.ready.state)}"


class Current(_OfPin, kw_only=True):
    """The mean current into a pin."""

    out: bool = False  # report the current out of the pin
    to: str | None = None  # the pin that it flows to through a resistance, so that the sources' error counts
    average: Formula | None = None  # the time over which the mean is taken
    again: Formula = 0.0  # an earlier way to ask for that: how long the chip's bursts of current last

    def gives(self) -> str:
        return "A"

    def needs(self, setup: Setup) -> Needs:
        setup.require_driven(self.pin, "pin", setup.ready)
        if self.to is not None:
            setup.require_driven(self.to, "to", setup.ready)
        return watching_probed_outputs(setup.wiring, setup.needs(ammeter=self.pin, at_rest=True))

    def focus(self, setup: Setup) -> Focus | None:
        return Focus(self.pin) if setup.name in setup.part.parameters else None

    def accuracy(self, setup: Setup) -> float:
        return self._ammeter_error(setup, _scale(setup))

    def measure(self, dut: Dut) -> Measured:
        amps, undecided = self._read(
            dut, _scale(dut.setup), [-end if self.out else end for end in _limits(dut.setup)]
        )
        return Measured(-amps.value if self.out else amps.value, amps.uncertainty, undecided=undecided)

    def _ammeter_error(self, setup: Setup, amps: float) -> float:
        route = find_route(setup.wiring, self.needs(setup))
        return ammeter_error(setup.wiring, find_metering(setup.wiring, route, self.pin), amps)

    def _read(self, dut: Dut, expected: float, limits: list[float]) -> tuple[Reading, str]:
        """The current into the pin, and why it may not tell on which side of one of `limits` the chip lies."""
        dut.prepare()
        bench, seconds = dut.bench, self.averaging_time(dut.setup)
        ammeters = []

        def read() -> Reading:
            ammeters.append(bench.meters.ammeter(self.pin, expected))
            return mean_amps(ammeters[-1], bench.timer, seconds, limits)

        amps = with_true_ties(bench, self.pin, read)
        undecided = _why_undecided(amps.value, ammeters[0].bench_amps, limits)
        if self.to is None:
            return amps, undecided
        share = dut.bench.read_back.tolerance(self.pin, self.to) / abs(self._volts_across(dut.setup))
        return Reading(amps.value, amps.uncertainty + share * abs(amps.value)), undecided

    def averaging_time(self, setup: Setup) -> float:
        if self.average is not None:
            return setup.value(self.average)
        on_battery = self.pin in (*setup.part.taps, setup.part.supply)
        usual = _BATTERY_AVERAGE_S if on_battery else _PIN_AVERAGE_S
        return max(usual, _AVERAGE_IN_BURSTS * setup.value(self.again))

    def _volts_across(self, setup: Setup) -> float:
        state = setup.ready.state
        if self.to is None:
            raise InputError("`pin` and `to` must both be driven")
        volts = setup.volts(self.pin, state) - setup.volts(self.to, state)
        if volts == 0:
            raise InputError("`pin` and `to` are at the same voltage")
        return volts


class Resistance(Current, kw_only=True):
    """The resistance inside the chip from `pin` to `to`, from the current that their difference drives."""

    def gives(self) -> str:
        return "Ω"

    def accuracy(self, setup: Setup) -> float:
        if not _scale(setup):
            raise InputError("a resistance needs a limit or a typical value above 0, to choose a range by")
        amps = abs(self._volts_across(setup)) / _scale(setup)
        return _scale(setup) * self._ammeter_error(setup, amps) / amps

    def measure(self, dut: Dut) -> Measured:
        volts = self._volts_across(dut.setup)
        limits = [volts / ohms for ohms in _limits(dut.setup) if ohms]
        amps, undecided = self._read(dut, volts / (dut.setup.limit.low or _scale(dut.setup)), limits)
        if amps.value / volts <= 0 or abs(amps.value) < _CLEAR_OF_ZERO * amps.uncertainty:
            least_ohms = abs(volts) / (abs(amps.value) + amps.uncertainty)
            flows_backwards = abs(amps.value) >= _CLEAR_OF_ZERO * amps.uncertainty
            if flows_backwards or least_ohms > (dut.setup.limit.high or math.inf):
                raise Failure(f"no current flows from {self.pin} to {self.to}")
            raise UnableError(
                f"the current from {self.pin} to {self.to} is too small for this bench to measure"
            )
        ohms = volts / amps.value
        return Measured(ohms, ohms * amps.uncertainty / abs(amps.value), undecided=undecided)


class Level(_OfPin, kw_only=True):
    """A pin's voltage, against ground or against another pin."""

    against: str | None = None  # that other pin
    sinks: Formula | None = None  # a load current into the pin
    sources: Formula | None = None  # or out of it
    pulsed: bool = False  # the pin is high only for moments

    def gives(self) -> str:
        return "V"

    def spelled_out(self, part: Part) -> Self:
        """A load is a pull to the other rail behind a current limit, which cannot drag a dead pin past a rating."""
        if self.sinks is not None and self.sources is not None:
            raise InputError("give `sinks` or `sources`, not both")
        if self.sinks is not None:
            return self._loaded(self.sinks, towards=part.supply)
        if self.sources is not None:
            return self._loaded(self.sources, towards=0.0)
        return self

    def needs(self, setup: Setup) -> Needs:
        if self.pulsed and self.pin not in {*setup.settings.outputs, *self.outputs}:
            raise InputError(f"pulsed: `outputs` must give the level between {self.pin}'s low and high")
        if self.against == self.pin or (self.against and self.pulsed):
            raise InputError("against: takes another pin, and cannot be `pulsed`")
        is_open = self.against is not None and setup.ready.state.pins[self.against] is None
        pins = frozenset([self.pin, self.against] if self.against and is_open else [self.pin])
        return setup.needs(watched=pins, metered=pins, at_rest=True)

    def focus(self, setup: Setup) -> Focus | None:
        """The source that the level counts from, where that is a single one."""
        part, reference = setup.part, setup.part.supply if setup.limit.per_vdd else self.against
        if setup.name not in part.parameters:
            return None
        if reference == part.taps[0] and len(part.taps) == 2:
            return Focus(1, (reference, part.ground))
        return (
            None
            if reference is None or reference in part.taps
            else Focus(reference, (reference, part.ground))
        )

    def measure(self, dut: Dut) -> Measured:
        dut.prepare()
        scale = _scale(dut.setup)
        if self.pulsed:
            volts = pulse_level(dut, self.pin, _RANGE_HEADROOM * scale)
            return Measured(volts.value, volts.uncertainty)
        other = self._other_level(dut)
        expected = _RANGE_HEADROOM * (scale + abs(other.value)) + _RANGE_HEADROOM_V
        volts = settled_level(dut, self.pin, expected)
        if self.pin in self.loads and not dut.bench.meters.in_compliance(self.pin):
            raise Failure(f"{self.pin} cannot carry its load, and was pulled to {volts.value:.3g} V")
        value, supply = volts.value - other.value, self._supply_error(dut, volts.value)
        least, most = sorted((value, value - supply.value))
        is_undecided = any(
            least - supply.uncertainty < limit < most + supply.uncertainty for limit in _limits(dut.setup)
        )
        return Measured(
            value,
            volts.uncertainty + other.uncertainty + abs(supply.value) + supply.uncertainty,
            undecided="the verdict hangs on the error of the chip's supply" if is_undecided else "",
        )

    def _supply_error(self, dut: Dut, volts: float) -> Reading:
        """A level near the supply may follow it. That cancels only where the limits count from the supply too."""
        part, nominal = dut.setup.part, dut.bench.stimulus.nominal()
        if self.against not in (None, part.ground) or dut.setup.limit.per_vdd:
            return Reading(0.0, 0.0)
        if part.supply not in nominal or volts < _FOLLOWS_SUPPLY * nominal[part.supply]:
            return Reading(0.0, 0.0)
        return dut.bench.read_back.error(part.supply, part.ground)

    def _other_level(self, dut: Dut) -> Reading:
        """That of `against`, from ground."""
        bench, ground = dut.bench, dut.setup.part.ground
        if self.against in (None, ground):
            return Reading(0.0, 0.0)
        assert self.against
        if bench.stimulus.state.pins[self.against] is None or self.against in self.loads:
            return settled_level(dut, self.against, bench.stimulus.nominal()[dut.setup.part.supply])
        error = bench.read_back.error(self.against, ground)
        return Reading(bench.stimulus.nominal()[self.against] + error.value, error.uncertainty)

    def _loaded(self, amps: Formula, towards: Formula) -> Self:
        return replace(self, before=[*self.before, {self.pin: towards}], loads={**self.loads, self.pin: amps})
