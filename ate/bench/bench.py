"""Reading a chip's pins. With `Power`, this is all that a method can do."""

import math
from collections.abc import Callable, Mapping

from ate.bench.power import Arbiter, Power
from ate.bench.rack import Rack
from ate.bench.routing import meter_path
from ate.bench.state import Signal, State, pin_volts
from ate.bench.wiring import Relays, Wiring
from ate.errors import OverloadError, UnableError
from instruments.errors import ComplianceError, InstrumentError, OverRangeError
from instruments.roles import Reading, Scope, Trigger, Waveform

QUICK_NPLC = 0.02
FINE_NPLC = 1.0
HIGH_IMPEDANCE_V = 10.0  # a meter draws next to nothing only up to here
INSULATION_OHMS = 1e11  # assumed of the wiring, from a pin to ground
PROBE_LOADING = 1e-3  # what a 10 MΩ probe that cannot be removed takes off an output of up to 10 kΩ
_SAME_ERROR_V = 0.6  # a cell source's error, once read back, is taken to hold this far around


class Bench(Power):
    def __init__(
        self, wiring: Wiring, rack: Rack, stopping: Callable[[], bool] = bool, arbiter: Arbiter | None = None
    ) -> None:
        super().__init__(wiring, rack, stopping, arbiter)
        self._overrun = 0.0  # how much longer than asked the scope's shot may last
        self._cell_errors: dict[int, tuple[float, Reading]] = {}

    def release(self) -> None:
        self._cell_errors.clear()
        super().release()

    def nominal(self, state: State | None = None) -> dict[str, float]:
        return pin_volts(self.part.taps, state or self.state)

    def volts(self, pin: str, nplc: float = FINE_NPLC, expected: float = 99.0) -> Reading:
        """A pin's voltage against ground, by the meter or else by the SMU on that pin."""
        path = meter_path(self.wiring, pin, self.part.ground)
        if pin in self.needs.loads and nplc >= FINE_NPLC and expected > HIGH_IMPEDANCE_V:
            self._move_meter(self._parked)  # its 10 MΩ would add to the load
        elif path is not None:
            return self._read_meter(path, expected, nplc)
        source = self.route.feeds[pin].source
        if source not in self._levels and source not in self._listening:
            self._smu(source).listen()
            self._output(source, True)
            self._listening.add(source)
        volts = self._smu(source).read_volts(nplc)
        probed = any(net.startswith("scope") for net in self.wiring.wired_to(pin))
        return Reading(volts.value, volts.uncertainty + probed * PROBE_LOADING * abs(volts.value))

    def amps(self, pin: str, expected: float, nplc: float = FINE_NPLC) -> Reading:
        """The current into a pin, with the meter taken off the chip."""
        self._move_meter(self._parked)
        try:
            amps = self._smu(self.source_of(pin)).read_amps(expected, nplc)
        except ComplianceError:
            raise OverloadError(f"draws more than {self.needs.limit_amps * 1e3:g} mA at {pin}") from None
        return Reading(amps.value, amps.uncertainty + abs(self.nominal()[pin]) / INSULATION_OHMS)

    def limited(self, pin: str) -> bool:
        return self.rack.sources[self.source_of(pin)].limited()

    def step_of(self, signal: Signal) -> float:
        """The finest change that the source of `signal` can make."""
        return self.route.ranges[self.source_of(signal)].step

    def edge_of(self, signal: Signal) -> float:
        """The longest that a change of `signal` takes."""
        return self.wiring.specs[self.source_of(signal)].settle_s

    def shortest_pulse(self) -> float:
        return self.wiring.specs[self.source_of(self.needs.pulsed or "")].min_pulse_s or 0.0

    def tolerance(self, pin: str, ref: str) -> float:
        """How far the voltage between two driven pins may be from nominal, by the sources' specifications."""
        sources = self._under(pin) ^ self._under(ref)
        ranges = {source: self.route.ranges[source] for source in sorted(sources)}
        return sum(
            on.accuracy.at(self._levels.get(source, 0.0)) + on.step / 2 for source, on in ranges.items()
        )

    def error(self, pin: str, ref: str) -> Reading:
        """How much higher than nominal the voltage between two driven pins really is."""
        nominal = self.nominal()
        volts = nominal[pin] - nominal[ref]
        for hi, lo, sign in ((pin, ref, 1), (ref, pin, -1)):
            if (path := meter_path(self.wiring, hi, lo)) is not None:
                reading = self._read_meter(path, abs(volts) * 1.02 + 0.05, FINE_NPLC)
                error = sign * reading.value - volts
                if abs(error) > 3 * self.tolerance(pin, ref) + reading.uncertainty + 2e-3:
                    self.check_load()
                    raise InstrumentError(
                        f"the meter reads {volts + error:.4f} V from {pin} to {ref}, but the sources are set to"
                        f" {volts:.4f} V: check the wiring and the calibration"
                    )
                return Reading(error, reading.uncertainty)
        return Reading(0.0, self.tolerance(pin, ref))

    def gain_error(self, signal: Signal) -> float:
        """How much a source's error may change, per volt away from where it was read back."""
        return self.route.ranges[self.source_of(signal)].accuracy.gain

    def cell_error(self, cell: int) -> Reading:
        error = self.error(*self.part.taps[cell - 1 : cell + 1])
        self._cell_errors[cell] = self.state.cells[cell - 1], error
        return error

    def known_cell_error(self, cell: int, state: State) -> Reading | None:
        """The last `cell_error` of this chip's test, if it was read near enough."""
        read_at, error = self._cell_errors.get(cell, (math.inf, Reading(0.0, 0.0)))
        away = abs(state.cells[cell - 1] - read_at)
        return (
            Reading(error.value, error.uncertainty + self.gain_error(cell) * away)
            if away < _SAME_ERROR_V
            else None
        )

    @property
    def scope(self) -> Scope:
        if self.rack.scope is None:
            raise UnableError("there is no scope")
        return self.rack.scope

    def probed(self, signal: Signal, state: State) -> float:
        """The nominal voltage that the scope sees of `signal` in `state`."""
        return self.nominal(state)[self.route.probes[signal].pin]

    def arm(
        self,
        screens: Mapping[Signal, tuple[float, float]],
        trigger: tuple[Signal, float, bool],
        before: float,
        after: float,
        wait: bool = True,
    ) -> None:
        """Start a shot, and `wait` until it would take its trigger: a signal, a level and whether it rises."""
        probes = self.route.probes
        channels = {probes[signal].channel: screen for signal, screen in screens.items()}
        self.scope.arm(channels, Trigger(probes[trigger[0]].channel, *trigger[1:]), before, after)
        self._overrun = (self.scope.overrun - 1) * (before + after)
        if wait:
            self.scope.ready()

    def captured(self, soonest: float, latest: float) -> bool:
        """Wait for the shot to end between these times from now; otherwise give it up."""
        start = self.clock.now()
        self.wait(soonest)
        while not self.scope.done():
            waited = self.clock.now() - start
            if waited > latest + self._overrun:
                self.scope.stop()
                return False
            self.wait(min(0.02, max(0.002, 0.25 * (waited - soonest))))
        return True

    def waveform(self, signal: Signal, points: int) -> Waveform:
        return self.scope.read(self.route.probes[signal].channel, min(points, self.scope.max_points))

    def _under(self, pin: str) -> set[str]:
        if pin in self.route.feeds:
            return {*self.wiring.under(self.route.feeds[pin].base), self.route.feeds[pin].source}
        return set(self.wiring.under(self.route.ties[pin][0] if pin in self.route.ties else pin))

    def _read_meter(self, path: Relays, expected: float, nplc: float) -> Reading:
        assert self.rack.meter
        self._move_meter(path)
        try:
            return self.rack.meter.read_volts(expected, nplc)
        except OverRangeError:
            if expected > 50:
                raise
            return self.rack.meter.read_volts(99.0, nplc)

    def _move_meter(self, path: Relays) -> None:
        if path != self._meter:
            self._meter = path
            self._switch()
