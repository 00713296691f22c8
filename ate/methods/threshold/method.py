"""The `threshold` method."""

from typing import ClassVar

from ate.bench.routing import find_route
from ate.bench.state import Needs
from ate.errors import InputError, UnableError
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.setup import Setup
from ate.methods.threshold.axis import Axis, ThresholdKeys
from ate.methods.threshold.prober import Prober
from ate.methods.threshold.strategies import fast_search, stepped_sweep

_EXACT_PULSE = 2  # times a source's shortest pulse: under this, its edges are too much of the width


class Threshold(ThresholdKeys, kw_only=True):
    reports_test_mode_shift: ClassVar[bool] = True

    def gives(self) -> str:
        return "" if self.volts else "V"

    def needs(self, setup: Setup) -> Needs:
        """The states out to the farther limit, which must be inside the ratings. `to` is only a wish."""
        if bool(self.until) == bool(self.senses) or (self.pulse and len(self.until) != 1):
            raise InputError("give either `until` or `senses`; with `pulse`, `until` names one output")
        plain_trials = not (self.then or self.pulse or self.senses)
        if self.approach != "binary" and (self.measured_delay is None or not plain_trials):
            raise InputError(f"the approach `{self.approach}` needs `measured_delay`, and plain trials")
        axis = Axis(setup, self)
        return setup.needs(
            *axis.stages(axis.wish.below),
            *axis.stages(max([axis.wish.below, *axis.limits])),
            watched=self.until,
            ammeter=self.senses,
            pulsed=axis.signal if self.pulse else None,
            scoped=tuple(self.until) if self.pulse else (),
            wishes=[stage.state for stage in axis.stages(axis.wish.above)],
        )

    def applied(self, setup: Setup) -> str:
        return "In test mode" if setup.test_mode and self.test_mode else ""

    def accuracy(self, setup: Setup) -> float:
        axis, wiring = Axis(setup, self), setup.wiring
        route = find_route(wiring, self.needs(setup))
        source = route.source_of(wiring, axis.signal)
        if self.pulse and setup.value(self.pulse) < _EXACT_PULSE * (wiring.specs[source].min_pulse_s or 0.0):
            raise UnableError(f"{source} cannot time so short a pulse exactly")
        source_range, place = route.ranges[source], axis.window.middle
        pin, ref = axis.across
        volts = source_range.step
        if wiring.meter_path(pin, ref) is None and wiring.meter_path(ref, pin) is None:
            volts += source_range.accuracy.at(axis.level(place))
        return volts / abs(axis.slope(place))

    def measure(self, dut: Dut) -> Measured:
        prober = Prober(dut, Axis(dut.setup, self))
        return prober.measure(fast_search if dut.setup.fast else stepped_sweep)
