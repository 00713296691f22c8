"""The scope, in terms of pins and cells."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ate.bench.state import Signal, State
from ate.bench.stimulus import Stimulus
from ate.bench.timer import Timer
from ate.bench.wiring import Wiring
from ate.errors import UnableError
from instruments.errors import InstrumentError
from instruments.roles import Reading, Scope, Trigger, Waveform

VerticalRange = tuple[float, float]  # the lowest and the highest voltage to show

# The pause between two polls, as a share of the wait so far. Where a no is likely, few polls are made.
_POLL_SHARE, _SPARSE_POLL_SHARE, _SHORTEST_POLL_S = 0.15, 2.0, 0.005

# A scope tells of a trigger late. The first few edges that the bench makes in a run show by how much.
_TIMED_EDGES = 4
LONGEST_STATUS_DELAY_S = 6.0  # an edge that has not shown by then was missed
_UNTIMED_ALLOWANCE_S = 1.0  # the least that is allowed until they have been timed
_ALLOWANCE_FACTOR, _ALLOWANCE_S = 3, 0.03  # times the longest of them, and this much more
# A look at a steady level is a forced acquisition of this length. Its error is a share of the vertical range and of
# that range's distance from 0 V, and these volts.
_LOOK_S, _LOOK_POINTS = 12e-6, 200
_ANY_RANGE = (-1.0, 1.0)  # for a look whose reading is not used
_LOOK_RANGE_ERROR, _LOOK_OFFSET_ERROR, _LOOK_ERROR_V = 0.04, 0.01, 0.02


class EdgeTrigger(NamedTuple):
    signal: Signal
    volts: float
    rising: bool


class Capture:
    """One acquisition at a time, of the signals that the test's `Needs` name as `scoped`."""

    def __init__(self, wiring: Wiring, scope: Scope | None, stimulus: Stimulus, timer: Timer) -> None:
        self._wiring = wiring
        self._driver = scope
        self._stimulus = stimulus
        self._timer = timer
        self._overrun_s = 0.0  # how much longer than asked the acquisition may last
        self._ready_at = 0.0  # when it was seen to be armed
        self._status_delays: list[float] = []  # each an upper bound
        self.has_looked = False  # since `arm`, so that acquisition is lost

    @property
    def status_allowance(self) -> float:
        """The longest that the scope is taken to need, to tell of a trigger or of an acquisition's end."""
        allowance = _ALLOWANCE_FACTOR * max(self._status_delays, default=0.0) + _ALLOWANCE_S
        if len(self._status_delays) < _TIMED_EDGES:
            return max(allowance, _UNTIMED_ALLOWANCE_S)
        return allowance

    @property
    def timebase_accuracy(self) -> float:
        return self._scope.timebase_accuracy

    def probed_pin(self, signal: Signal) -> str:
        """The pin on which the scope sees a signal. A cell is seen on a tap above it."""
        return self._stimulus.route.probes[signal].pin

    def probed_volts(self, signal: Signal, state: State) -> float:
        """The nominal voltage of that pin in `state`."""
        return self._stimulus.nominal(state)[self.probed_pin(signal)]

    def arm(
        self, ranges: Mapping[Signal, VerticalRange], trigger: EdgeTrigger, before: float, after: float
    ) -> None:
        """Acquire these seconds around the trigger. Returns only once a trigger would be taken."""
        probes = self._stimulus.route.probes
        channels = {probes[signal].channel: span for signal, span in ranges.items()}
        on_channel = Trigger(probes[trigger.signal].channel, trigger.volts, trigger.rising)
        self._arm(channels, on_channel, before, after)

    def look(self, pin: str, span: VerticalRange) -> Reading:
        """The voltage of a pin that has a probe wired to it. One outside `span` reads as about its edge."""
        channel = self._wiring.probe_on(pin)
        return self.look_at({channel: span})[channel]

    def look_at(self, spans: Mapping[int, VerticalRange]) -> dict[int, Reading]:
        """The same by channel, for several at once."""
        channel, (low, high) = next(iter(spans.items()))
        self._arm(spans, Trigger(channel, (low + high) / 2, rising=True), 0.0, _LOOK_S)
        self._scope.force()
        if len(self._status_delays) < _TIMED_EDGES:
            self._time_status(self._scope.done)  # a driver knows of a forced trigger without asking
        if not self.completes(0.0, LONGEST_STATUS_DELAY_S):
            raise InstrumentError(f"{self._scope.name} did not take a forced trigger")
        self.has_looked = True
        readings = {}
        for channel, (low, high) in spans.items():
            volts = float(np.mean(self._scope.read(channel, _LOOK_POINTS).volts))
            error = _LOOK_RANGE_ERROR * (high - low) + _LOOK_OFFSET_ERROR * abs(low + high) / 2
            readings[channel] = Reading(volts, error + _LOOK_ERROR_V)
        return readings

    def _arm(self, spans: Mapping[int, VerticalRange], trigger: Trigger, before: float, after: float) -> None:
        self._scope.arm(spans, trigger, before, after)
        self.has_looked = False
        self._overrun_s = (self._scope.overrun - 1) * (before + after)
        self._scope.ready()
        self._ready_at = self._timer.now()

    def reports_trigger(self) -> bool:
        """A quick look. False proves nothing, since the status is late: `has_triggered` decides."""
        self._require_acquisition()
        return self._scope.triggered()

    def has_triggered(self) -> bool:
        """Whether a trigger has come by now. False takes `status_allowance`, and one in that time may count too."""
        self._require_acquisition()
        return self._comes_true(self._scope.triggered, self.status_allowance, _SPARSE_POLL_SHARE)

    def _require_acquisition(self) -> None:
        if self.has_looked:
            raise UnableError("the scope cannot wait for an edge and read an output at once")

    def stop(self) -> None:
        self._scope.stop()

    def completes(self, soonest: float, latest: float, edge_made: bool = False) -> bool:
        """Wait for the acquisition to end between these times from now. Otherwise give it up, and return False.

        `edge_made` says that the bench itself has made the trigger's edge, straight after `arm`.
        """
        self._require_acquisition()
        start = self._timer.now()
        if edge_made and len(self._status_delays) < _TIMED_EDGES:
            self._time_status(self._scope.triggered)
        self._timer.wait_until(start + soonest)
        left = start + latest + self._overrun_s + self.status_allowance - self._timer.now()
        if self._comes_true(self._scope.done, left):
            return True
        self.stop()
        return False

    def time_status(self) -> None:
        """Find `status_allowance` now, by forced acquisitions, and not from the edges that tests make."""
        for _ in range(_TIMED_EDGES - len(self._status_delays)):
            self.look_at({1: _ANY_RANGE})
        self.has_looked = False

    def _time_status(self, has_told: Callable[[], bool]) -> None:
        """The edge came after `_ready_at`, so a slow message or a stall can only make the result too long."""
        if self._comes_true(has_told, LONGEST_STATUS_DELAY_S):
            self._status_delays.append(self._timer.now() - self._ready_at)

    def _comes_true(self, ask: Callable[[], bool], seconds: float, pause_share: float = _POLL_SHARE) -> bool:
        """A no counts only if it was asked for after `seconds`, however long the computer then stood still."""
        start = self._timer.now()
        is_last = seconds <= 0
        while not ask():
            if is_last:
                return False
            waited = self._timer.now() - start
            pause = max(_SHORTEST_POLL_S, pause_share * waited)
            is_last = waited + pause >= seconds
            self._timer.wait(min(pause, seconds - waited))
        return True

    def waveform(self, signal: Signal, points: int) -> Waveform:
        channel = self._stimulus.route.probes[signal].channel
        return self._scope.read(channel, min(points, self._scope.max_points))

    @property
    def _scope(self) -> Scope:
        if self._driver is None:
            raise UnableError("there is no scope")
        return self._driver
