"""The scope, in terms of pins and cells."""

from collections.abc import Mapping
from typing import NamedTuple

from ate.bench.state import Signal, State
from ate.bench.stimulus import Stimulus
from ate.bench.timer import Timer
from ate.errors import UnableError
from instruments.roles import Scope, Trigger, Waveform

VerticalRange = tuple[float, float]  # the lowest and the highest voltage to show

# An acquisition that is overdue is polled after this share of the time so far, within these bounds.
_POLL_SHARE, _SHORTEST_POLL_S, _LONGEST_POLL_S = 0.25, 0.002, 0.02


class EdgeTrigger(NamedTuple):
    signal: Signal
    volts: float
    rising: bool


class Capture:
    """One acquisition at a time, of the signals that the test's `Needs` name as `scoped`."""

    def __init__(self, scope: Scope | None, stimulus: Stimulus, timer: Timer) -> None:
        self._driver = scope
        self._stimulus = stimulus
        self._timer = timer
        self._overrun_s = 0.0  # how much longer than asked the acquisition may last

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
        self,
        ranges: Mapping[Signal, VerticalRange],
        trigger: EdgeTrigger,
        before: float,
        after: float,
        wait: bool = True,
    ) -> None:
        """Acquire these seconds around the trigger. With `wait`, return only once a trigger would be taken."""
        probes = self._stimulus.route.probes
        channels = {probes[signal].channel: span for signal, span in ranges.items()}
        on_channel = Trigger(probes[trigger.signal].channel, trigger.volts, trigger.rising)
        self._scope.arm(channels, on_channel, before, after)
        self._overrun_s = (self._scope.overrun - 1) * (before + after)
        if wait:
            self._scope.ready()

    def triggered(self) -> bool:
        return self._scope.triggered()

    def stop(self) -> None:
        self._scope.stop()

    def completes(self, soonest: float, latest: float) -> bool:
        """Wait for the acquisition to end between these times from now. Otherwise give it up, and return False."""
        start = self._timer.now()
        self._timer.wait(soonest)
        while not self._scope.done():
            waited = self._timer.now() - start
            if waited > latest + self._overrun_s:
                self.stop()
                return False
            self._timer.wait(min(_LONGEST_POLL_S, max(_SHORTEST_POLL_S, _POLL_SHARE * (waited - soonest))))
        return True

    def waveform(self, signal: Signal, points: int) -> Waveform:
        channel = self._stimulus.route.probes[signal].channel
        return self._scope.read(channel, min(points, self._scope.max_points))

    @property
    def _scope(self) -> Scope:
        if self._driver is None:
            raise UnableError("there is no scope")
        return self._driver
