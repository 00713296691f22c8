"""The trials of a threshold search: apply one level, see whether the chip switches, and put it back if so."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ate.bench.capture import EdgeTrigger
from ate.bench.meters import FINE_NPLC
from ate.errors import Failure, UnableError
from ate.methods.brief_outputs import watching
from ate.methods.dut import Dut
from ate.methods.keys import HIGH, in_words, opposite
from ate.methods.outputs import MOST_LATE_LOOKS, TOO_SLOW
from ate.methods.plots import Trial
from ate.methods.stages import Stage
from ate.methods.threshold.axis import Axis
from ate.methods.traces import output_range
from instruments.roles import Reading

_LATEST_LOOK = 1.6  # times the hold; a plan keeps the hold under 0.58 of what the chip takes otherwise
_PULSE_WINDOW_S, _AFTER_PULSE_S = 1e-3, 2e-3
REST_S = 0.1  # longer than a counter takes to reset, or a chip that samples takes to look again
_USUAL_DELAYS, _USUAL_S = 1.5, 0.2
_SENSE_NPLC = 0.1
_SHORTEST_BURST_GAP_S = 0.03
_FIRST_RANGE_A = 1e-5  # a larger current moves the SMU to a higher range
_RANGE_HEADROOM = 1.2
_CLEAR_CHANGE = 5  # uncertainties


class Trials:
    """Trials that hold a level and look at the outputs."""

    waits_for_chip = (
        True  # a longer hold only gives a slow chip its time, and does not change what a trial means
    )

    def __init__(self, dut: Dut, axis: Axis) -> None:
        self.dut, self.axis, self.keys = dut, axis, axis.keys
        self.effect = in_words(self.keys.until)
        self.first_look = 0.0  # no use in looking before this
        self.hold = dut.setup.timeout
        self.took = 0.0  # how long the last trial that switched took
        self.took_at_least = 0.0  # and the least that it can have, however late a look was
        self.log: list[Trial] = []
        self.disturbed = True  # the chip must be put back before the next trial

    def switches(self, place: float) -> bool:
        self.restore()
        switched = self._attempt(place)
        self.disturbed = switched or bool(self.keys.then)
        self.log.append(Trial(place, switched))
        return switched

    def switches_from_rest(self, place: float, hold: float, on_scope: bool = True) -> bool:
        """A trial that starts from a cleared counter, and is watched throughout its hold."""
        self.disturbed = True
        self.restore()
        self.dut.bench.timer.wait(REST_S)
        self.hold = hold
        self.first_look = 0.0 if self.waits_for_chip else hold
        if not (on_scope and self.waits_for_chip):
            return self.switches(place)
        with watching(self.dut, self.keys.until, self.axis.stages(place)[-1].state) as has_switched:
            self.disturbed = self._attempt_on_scope(place, has_switched)
        self.log.append(Trial(place, self.disturbed))
        return self.disturbed

    def _attempt_on_scope(self, place: float, has_switched: Callable[[], bool]) -> bool:
        """The scope is asked once a good chip would have switched, and again at the end of a longer hold."""
        outputs, timer, until = self.dut.outputs, self.dut.bench.timer, self.keys.until
        usual = min(self.hold, _USUAL_DELAYS * self.axis.delay + _USUAL_S)
        self.apply(place)
        start = timer.now()
        for end in dict.fromkeys((usual, self.hold)):
            waited = timer.now() - start
            took = outputs.wait_for(until, end - waited)
            if took is not None:
                self.took, self.took_at_least = waited + took, waited + outputs.took_at_least
                return True
            if has_switched():
                self.took, self.took_at_least = end, 0.0
                return True
        return False

    def restore(self) -> None:
        if self.disturbed:
            self.dut.prepare()
            self._await_rest()
            self.disturbed = False

    def apply(self, place: float) -> None:
        self._visit(self.axis.stages(place))

    def _visit(self, stages: Sequence[Stage]) -> None:
        """The first is the level. A quick detector would answer to the source's overshoot, so that is kept small."""
        for stage in stages[:1]:
            self.dut.visit(stage, self.axis.overshoot_volts)
        for stage in stages[1:]:
            self.dut.visit(stage)

    def _await_rest(self) -> None:
        self.dut.await_outputs(opposite(self.keys.until))

    def _attempt(self, place: float) -> bool:
        self.apply(place)
        took = self.dut.outputs.catch(self.keys.until, self.hold, self.first_look)
        if took is None:
            return False
        self.took, self.took_at_least = took, self.dut.outputs.took_at_least
        return True


class TimelyTrials(Trials):
    """For a level that shows in how soon the chip acts. It acts in the end anyway, so a late look is void."""

    waits_for_chip = False

    def _attempt(self, place: float) -> bool:
        with self.dut.bench.meters.kept():
            return self._attempt_in_time(place)

    def _attempt_in_time(self, place: float) -> bool:
        dut, timer = self.dut, self.dut.bench.timer
        *leading, last = self.axis.stages(place)
        for _ in range(MOST_LATE_LOOKS):
            self._visit(leading)
            start = timer.now()
            dut.visit(last)
            if dut.outputs.wait_for(self.keys.until, self.hold, self.first_look) is None:
                return False
            if timer.now() - start < _LATEST_LOOK * self.hold:
                return True
            self.disturbed = True
            self.restore()
        raise UnableError(TOO_SLOW)


class PulsedTrials(Trials):
    """Pulses too short for a slower detector on the same pin. The scope catches an output that does not latch."""

    waits_for_chip = False
    _armed = False

    def _attempt(self, place: float) -> bool:
        bench = self.dut.bench
        *leading, peak = self.axis.stages(place)
        self._visit(leading)
        if not self._armed or bench.scope.has_looked:
            ((pin, level),) = self.keys.until.items()
            volts = self.dut.outputs.decision_level(pin)
            trigger = EdgeTrigger(pin, volts, rising=level == HIGH)
            bench.scope.arm({pin: output_range(volts)}, trigger, 0.0, _PULSE_WINDOW_S)
        bench.stimulus.pulse(peak.state, self.dut.setup.value(self.keys.pulse or 0.0))
        bench.timer.wait(_AFTER_PULSE_S)
        switched = bench.scope.has_triggered()
        self._armed = not switched
        return switched


class CurrentTrials(Trials):
    """For a threshold that shows only in a supply current: which of the two ends' currents is this one nearer?"""

    waits_for_chip = False

    def __init__(self, dut: Dut, axis: Axis, end: float) -> None:
        super().__init__(dut, axis)
        self._pin = self.keys.senses or ""
        self.effect = f"a change of the current in {self._pin}"
        self._wait = axis.delay  # for the current to follow a level
        self.restore()
        at_rest = self._between_bursts(_FIRST_RANGE_A, FINE_NPLC)
        bench_at_rest = dut.bench.meters.ammeter(self._pin, _FIRST_RANGE_A).bench_amps.uncertainty
        self.apply(end)
        self._await_rest()
        at_end = self._between_bursts(_FIRST_RANGE_A, FINE_NPLC)
        bench_at_end = dut.bench.meters.ammeter(self._pin, _FIRST_RANGE_A).bench_amps.uncertainty
        self.disturbed = True
        of_smus = at_end.uncertainty + at_rest.uncertainty - bench_at_rest - bench_at_end
        # What the bench draws is wrong by the same share at both ends, so only its change counts.
        of_bench, change = abs(bench_at_end - bench_at_rest), abs(at_end.value - at_rest.value)
        if change < _CLEAR_CHANGE * of_smus + of_bench:
            raise Failure(f"the current in {self._pin} never changes")
        if change < _CLEAR_CHANGE * (of_smus + of_bench):
            raise UnableError(f"what the bench draws hides the change of the current in {self._pin}")
        self._rest_amps, self._end_amps = at_rest.value, at_end.value

    @contextmanager
    def hurried(self, wait: float) -> Iterator[None]:
        """Meanwhile the chip gets only this long to follow a level, so a trial may mislead."""
        self._wait = min(wait, self.axis.delay)
        try:
            yield
        finally:
            self._wait, self.disturbed = self.axis.delay, True

    def _await_rest(self) -> None:
        self.dut.bench.timer.wait(self._wait)

    def _attempt(self, place: float) -> bool:
        self.apply(place)
        self._await_rest()
        expected = _RANGE_HEADROOM * max(abs(self._end_amps), abs(self._rest_amps))
        amps = self._between_bursts(expected, _SENSE_NPLC).value
        return abs(amps - self._end_amps) < abs(amps - self._rest_amps)

    def _between_bursts(self, expected: float, nplc: float) -> Reading:
        """The least of three readings, of which two may each hit a burst. It tells a state, and is never reported."""
        bench = self.dut.bench
        readings = [bench.meters.amps(self._pin, expected, nplc)]
        for _ in range(2):
            bench.timer.wait(max(self.dut.setup.value(self.keys.jitter), _SHORTEST_BURST_GAP_S))
            readings.append(bench.meters.amps(self._pin, expected, nplc))
        return min(readings, key=lambda reading: abs(reading.value))


def make_trials(dut: Dut, axis: Axis, end: float) -> Trials:
    """The kind that the plan's keys call for. `end` is the farthest place in reach."""
    if axis.keys.senses:
        return CurrentTrials(dut, axis, end)
    if axis.keys.pulse:
        return PulsedTrials(dut, axis)
    if axis.keys.then:
        return TimelyTrials(dut, axis)
    return Trials(dut, axis)
