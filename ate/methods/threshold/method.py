"""The `threshold` method. A search suggests the value, and plain trials at the limits decide."""

from typing import ClassVar

from ate.bench.routing import find_route
from ate.bench.state import Needs, Signal
from ate.errors import Failure, InputError, OverloadError, UnableError
from ate.methods.base import Focus, Measured
from ate.methods.confirmation import agrees, reconciled
from ate.methods.dut import Dut
from ate.methods.search import OutOfReachError
from ate.methods.setup import Setup
from ate.methods.threshold.axis import Axis, ThresholdKeys
from ate.methods.threshold.confirm import Confirmation, by_majority, confirm
from ate.methods.threshold.overshoot import allowing_for_overshoot
from ate.methods.threshold.prober import Prober
from ate.methods.threshold.strategies import fast_search, plain_search, stepped_sweep
from instruments.roles import Reading
from reports.units import engineering

_EXACT_PULSE = 2  # times a source's shortest pulse: under this, its edges are too much of the width
NOISY_CELL_V = 2e-3  # this near to a limit, the noise of a cell's comparator may decide a trial
_NO_METER = "within the source's error of a limit, and no meter reads that source back"
FROM_TEST_MODE = "Found in test mode, and confirmed at the limits in normal mode"


class Threshold(ThresholdKeys, kw_only=True):
    searches_in_test_mode: ClassVar[bool] = True

    def gives(self) -> str:
        return "" if self.volts else "V"

    def moves_the_cell(self) -> bool:
        return self.vary == "cell"

    def needs(self, setup: Setup) -> Needs:
        """The states out to the farther limit, which must be inside the ratings. `to` is only a wish."""
        if bool(self.until) == bool(self.senses) or (self.pulse and len(self.until) != 1):
            raise InputError("give either `until` or `senses`; with `pulse`, `until` names one output")
        plain_trials = not (self.then or self.pulse or self.senses)
        if self.approach != "binary" and (self.measured_delay is None or not plain_trials):
            raise InputError(f"the approach `{self.approach}` needs `measured_delay`, and plain trials")
        axis = Axis(setup, self)
        axis.check()
        scoped: list[Signal] = [*self.until] if self.pulse else []
        if self.sees_overshoot:
            scoped.insert(0, axis.signal)
        return setup.needs(
            *axis.stages(axis.wish.below),
            *axis.stages(max([axis.wish.below, *axis.limits])),
            watched=self.until,
            metered=frozenset(self.until if self.then and not self.pulse else ()),
            ammeter=self.senses,
            senses=True,
            pulsed=frozenset([axis.pulsed_signal] if self.pulse else []),
            scoped=tuple(scoped),
            wishes=[stage.state for stage in axis.stages(axis.wish.above)],
        )

    def further_needs(self, setup: Setup) -> list[Needs]:
        return [self.needs(setup.in_test_mode())] if self.uses_test_mode(setup) else []

    def focus(self, setup: Setup) -> Focus:
        axis = Axis(setup, self)
        return Focus(
            axis.signal, axis.across, is_searched=True, switches=not self.volts, in_current=bool(self.senses)
        )

    def accuracy(self, setup: Setup) -> float:
        axis, wiring = Axis(setup, self), setup.wiring
        route = find_route(wiring, self.needs(setup))
        self._require_exact_pulse(setup)
        source_range, place = route.ranges[route.source_of(wiring, axis.signal)], axis.window.middle
        volts = source_range.step
        if not axis.is_read_back:
            volts += source_range.accuracy.at(axis.level(place))
        return volts / abs(axis.slope(place))

    def _require_exact_pulse(self, setup: Setup) -> None:
        if self.pulse:
            wiring, seconds = setup.wiring, setup.value(self.pulse)
            pulser = find_route(wiring, self.needs(setup)).source_of(wiring, Axis(setup, self).pulsed_signal)
            if seconds < _EXACT_PULSE * (wiring.specs[pulser].min_pulse_s or 0.0):
                raise UnableError(f"{pulser} cannot time a pulse of {engineering(seconds, 's')} exactly")

    def measure(self, dut: Dut) -> Measured:
        self._require_exact_pulse(dut.setup)  # its width may follow this chip's own delays
        # A detection is confirmed last and its release first, so that one trip serves both.
        if self.follows:
            confirmation = confirm(self._prober(dut))
            found = self._search(dut)
        elif self.senses and not self.uses_test_mode(dut.setup):
            # The two currents that a prober starts by reading serve again, once a search has gone between them.
            prober = self._prober(dut)
            found = _search_with(prober)
            dut.power_up(self.needs(dut.setup))
            confirmation = confirm(prober if found else self._prober(dut))
        else:
            found = self._search(dut)
            dut.power_up(self.needs(dut.setup))
            confirmation = confirm(self._prober(dut))

        wants_shift = dut.setup.characterize and self.uses_test_mode(dut.setup)
        if found and agrees(found, confirmation.evidence) and not wants_shift:
            return self._held_to(dut, found, confirmation)
        plain = self._measure_plainly(dut, confirmation, found.value if found else None)
        if wants_shift and found:
            plain = plain._replace(test_mode_shift=difference(found, plain))
        return self._held_to(dut, plain, confirmation)

    def _held_to(self, dut: Dut, measured: Measured, confirmation: Confirmation) -> Measured:
        """The value, on the side of each limit that the trials there have shown."""
        value, uncertainty = measured.value or 0.0, measured.uncertainty or 0.0
        axis = Axis(dut.setup, self)
        if not axis.is_read_back and any(abs(axis.sign * value - end) < uncertainty for end in axis.limits):
            measured = measured._replace(undecided=_NO_METER)
        evidence = []
        for trial in confirmation.evidence:
            is_cell = isinstance(axis.signal, int) and not self.volts
            if is_cell and abs(value - trial.level) < NOISY_CELL_V + uncertainty:
                dut.power_up(self.needs(dut.setup))
                trial = by_majority(self._prober(dut), trial, confirmation.hold)
            evidence.append(trial)
        measured = reconciled(measured, evidence, dut.setup.unit)
        return allowing_for_overshoot(dut, axis, measured) if self.sees_overshoot else measured

    def uses_test_mode(self, setup: Setup) -> bool:
        return setup.fast and bool(self.test_mode)

    def _prober(self, dut: Dut, guess: float | None = None) -> Prober:
        return Prober(dut, Axis(dut.setup, self), guess)

    def _search(self, dut: Dut) -> Measured | None:
        """None if it finds nothing, which may be the fault of its short holds or of test mode."""
        if self.uses_test_mode(dut.setup):
            return self._search_in_test_mode(Dut(dut.setup.in_test_mode(), dut.bench, dut.memory))
        return _search_with(self._prober(dut))

    def _search_in_test_mode(self, dut: Dut) -> Measured | None:
        dut.power_up(self.needs(dut.setup))
        try:
            return self._prober(dut).measure(fast_search)._replace(conditions=FROM_TEST_MODE)
        except OverloadError:
            raise
        except (OutOfReachError, Failure):
            return None

    def _measure_plainly(self, dut: Dut, confirmation: Confirmation, guess: float | None) -> Measured:
        dut.power_up(self.needs(dut.setup))
        prober = self._prober(dut, guess)
        try:
            return prober.measure(lambda prober: plain_search(prober, confirmation.hold))
        except OutOfReachError as error:
            raise Failure(prober.out_of_reach(error)) from None


def _search_with(prober: Prober) -> Measured | None:
    try:
        return prober.measure(fast_search if prober.dut.setup.fast else stepped_sweep)
    except OutOfReachError:
        return None


def difference(first: Measured, second: Measured) -> Reading:
    uncertainty = (first.uncertainty or 0.0) + (second.uncertainty or 0.0)
    return Reading((first.value or 0.0) - (second.value or 0.0), uncertainty)
