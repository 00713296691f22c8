"""Delays, from scope edges."""

from ate.bench.capture import EdgeTrigger, VerticalRange
from ate.bench.routing import find_route
from ate.bench.state import Needs, Signal
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Focus, Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import HIGH, Formula, Outputs, Step, in_words, opposite
from ate.methods.plots import trace_series
from ate.methods.repeats import differ, each_repeated, repeated, seconds_of, worse
from ate.methods.setup import Setup
from ate.methods.slow_edge import edge_start
from ate.methods.timing_capacitor import checked_capacitor, inferred_capacitor, without_stray
from ate.methods.traces import (
    POINTS,
    REPEATABILITY,
    TRIGGER_SHARES,
    comparator_delay,
    crossings,
    full_window,
    level_along,
    output_range,
    step_levels,
    step_range,
)
from ate.parts import Part
from instruments.errors import InstrumentError
from instruments.roles import Reading, Waveform
from reports.records import Plot
from reports.units import engineering

DEFAULT_JITTER_S = 0.2  # for `twice` without `jitter`
_MOST_ACQUISITIONS = 4
_CROSSING_ERROR = (
    0.1  # of a step: how far the level at which the chip notices it may be from where it is taken
)
# A delay that spans too few samples is acquired again, in a window of a few times itself.
FEWEST_SAMPLES, _ZOOM_MARGIN, _ZOOM_SAMPLES = 600, 3, 20
_COMPARATOR_SHARE = 0.05  # of a delay; a chip whose comparator takes more has that in its limits
_SHORTEST_WINDOW_S = 1e-3
CHEAP_REST_S = 0.1  # up to this window, the output is first watched for as long with no step
# A chip that is too slow for its limits is waited for this many windows, and the next window is at most this many.
_SLOW_WAIT, _SLOW_WINDOW = 10, 20
_SLOW_MARGIN = 1.05
LEAD_IN_SAMPLES = 12
OVERDUE, OVERDUE_S = 1.2, 0.5  # an acquisition that takes this much longer than its window had no trigger
# For a chip that samples its input, the pauses before the tries to step between two samples. They spread the tries
# over its cycle, which may begin at each power-up.
_STEP_PAUSES_S = (0.0, 0.43, 0.17, 0.71, 0.29, 0.89, 0.07, 0.59, 1.13, 0.37, 0.79, 1.31)
_WINDOWS_PER_LEAD_IN = 50


class Delay(Method, kw_only=True):
    step: Step  # one cell or pin, and its new level
    until: Outputs
    crossing: Formula | None = None  # the level at which the chip notices the step; by default half way
    since: Outputs = {}  # time from this output's first edge after the step, for a chip that samples its input
    jitter: Formula | None = None  # how much later the chip is at times, as when it scans; it is timed twice
    twice: bool = False  # an earlier way to say that
    capacitor: str | None = None  # the load board's component that the delay is proportional to

    def timing_capacitor(self, part: Part, name: str) -> str | None:
        return checked_capacitor(part, self.capacitor) if self.capacitor else inferred_capacitor(part, name)

    def gives(self) -> str:
        return "s"

    def moves_the_cell(self) -> bool:
        return "cell" in self.step

    def needs(self, setup: Setup) -> Needs:
        if len(self.step) != 1 or "cells" in self.step or len(self.until) != 1 or len(self.since) > 1:
            raise InputError("`step` takes one cell or pin, and `until` and `since` one output each")
        if self.signal(setup) not in setup.part.taps:  # an open tap counts as at its cell's potential
            setup.require_driven(self.signal(setup), "step", setup.ready, setup.stage(self.step))
        self.timing_capacitor(setup.part, setup.name)  # refuses a bad key
        start = next(iter(self.since)) if self.since else self.signal(setup)
        metered = frozenset(self.until if self.since else ())
        return setup.needs(
            setup.stage(self.step), watched=self.until, metered=metered, scoped=(start, *self.until)
        )

    def focus(self, setup: Setup) -> Focus:
        return Focus(self.signal(setup))

    def accuracy(self, setup: Setup) -> float:
        source = find_route(setup.wiring, self.needs(setup)).source_of(setup.wiring, self.signal(setup))
        return _CROSSING_ERROR * setup.wiring.specs[source].settle_s

    def measure(self, dut: Dut) -> Measured:
        capacitor = self.timing_capacitor(dut.setup.part, dut.setup.name)
        return without_stray(dut, capacitor, self._time)

    def _time(self, dut: Dut) -> Measured:
        if self.jitter is None and not self.twice:
            return repeated(dut, _Timing(self, dut).measure)
        jitter = dut.setup.value(DEFAULT_JITTER_S if self.jitter is None else self.jitter)
        shorter, longer = sorted(
            each_repeated(dut, _Timing(self, dut, jitter).measure_twice, jitter), key=seconds_of
        )
        if differ(shorter, longer, jitter, tick=0.0):
            return worse(shorter, longer, dut.setup.limit)
        return shorter

    def signal(self, setup: Setup) -> Signal:
        return setup.signal(next(iter(self.step)))

    def step_noticed(self, dut: Dut, trace: Waveform, output_moved: float) -> Reading:
        """When the step in this trace crossed the chip's threshold."""
        setup, signal = dut.setup, self.signal(dut.setup)
        states = setup.ready.state, setup.stage(self.step).state
        first, second = (dut.bench.scope.probed_volts(signal, state) for state in states)
        share, _ = self._crossing_share(setup)
        start, end = step_levels(trace, second - first, output_moved)
        passed = [
            crossings(trace, level_along(start, end, share + error), second > first)
            for error in (0, -_CROSSING_ERROR, _CROSSING_ERROR)
        ]
        if not all(map(len, passed)) or abs(end - start) < abs(second - first) / 2:
            raise InstrumentError("the scope's trace does not show the step that triggered it")
        noticed, early, late = (float(times[0]) for times in passed)
        return Reading(noticed, abs(late - early) / 2)

    def comparator_allowance(self, setup: Setup, delay: float) -> float:
        """How much of that delay may be the time of a cell's comparator."""
        if not isinstance(self.signal(setup), int):
            return 0.0
        share, height = self._crossing_share(setup)
        return min(comparator_delay((1 - share) * height), _COMPARATOR_SHARE * abs(delay))

    def _crossing_share(self, setup: Setup) -> tuple[float, float]:
        """How far up the step the chip notices it, and the step's height."""
        signal = self.signal(setup)
        old, new = setup.volts(signal, setup.ready.state), setup.volts(signal, setup.stage(self.step).state)
        share = 0.5 if self.crossing is None else (setup.value(self.crossing) - old) / (new - old)
        return share, new - old


class _Timing:
    def __init__(self, keys: Delay, dut: Dut, jitter: float = 0.0) -> None:
        self.keys, self.dut, self.setup, self.bench = keys, dut, dut.setup, dut.bench
        self.jitter = jitter  # a good chip may be this much later than its limit
        self.signal = keys.signal(dut.setup)
        self.stepped = dut.setup.stage(keys.step).state
        ((self.output, level),) = keys.until.items()
        self.rises = level == HIGH
        self._began = 0.0  # the last acquisition
        self._strobe_seen = False  # the scope has triggered on the output in `since`

    def measure_twice(self) -> list[Measured]:
        """With no power cycle between. A count that the plan's jitter has held up is replaced by the other."""
        pair = [self.measure(), self.measure()]
        shorter, longer = sorted(pair, key=seconds_of)
        if differ(shorter, longer) and not differ(shorter, longer, self.jitter):
            late = engineering(seconds_of(longer), "s", digits=3)
            return 2 * [shorter._replace(note=f"another count took {late}, which the plan's jitter allows")]
        return pair

    def measure(self) -> Measured:
        """Acquire the step, and again with another window if the first did not suit."""
        window = full_window(self.setup.limit) + self.jitter
        if window <= CHEAP_REST_S:
            self._require_rest(window)
        found = self._acquire(window)
        if found is None:
            return self._measure_slow_chip(window)
        for _ in range(_MOST_ACQUISITIONS):
            seconds = seconds_of(found)
            if not 0 < seconds < window * FEWEST_SAMPLES / POINTS or window <= 2 * _SHORTEST_WINDOW_S:
                break
            window = max(_ZOOM_MARGIN * seconds, _ZOOM_SAMPLES * window / POINTS, _SHORTEST_WINDOW_S)
            self.dut.power_cycle()
            closer = self._acquire(window)
            if closer is None:  # it was slower this time
                break
            if differ(found, closer, self.jitter):
                return worse(found, closer, self.setup.limit)
            found = closer
        return found

    def _measure_slow_chip(self, missed: float) -> Measured:
        """The output did not move in a window of `missed`. Wait it out, to know how long a window must be."""
        window = missed
        for _ in range(_MOST_ACQUISITIONS):
            self.dut.outputs.require(self.keys.until, max(self.setup.timeout, _SLOW_WAIT * window))
            took = self.bench.timer.now() - self._began
            window = max(2 * window, min(_SLOW_MARGIN * took, _SLOW_WINDOW * window))
            self.dut.power_cycle()
            found = self._acquire(window)
            if found is None:
                continue
            if self.setup.limit.high is not None and seconds_of(found) <= self.setup.limit.high:
                first, later = (
                    engineering(missed, "s", digits=3),
                    engineering(seconds_of(found), "s", digits=3),
                )
                raise Failure(f"is erratic: {in_words(self.keys.until)} took over {first}, and then {later}")
            return found
        self.dut.power_cycle()
        self._require_rest(window)
        if self._strobe_seen and self._scope_sees_output():
            raise Failure(f"{in_words(self.keys.until)} did not wait for {in_words(self.keys.since)}")
        raise InstrumentError(
            f"the scope never showed {in_words(self.keys.until)}, though the meter did: check its probes"
        )

    def _require_rest(self, seconds: float) -> None:
        """An output that switches by itself may do so while the scope is being armed, and then shows no edge.

        One that oscillates shows an edge that has nothing to do with the step.
        """
        self._get_ready()
        if self.dut.outputs.wait_for(self.keys.until, seconds) is not None:
            raise Failure(f"{in_words(self.keys.until)} came without the step")

    def _scope_sees_output(self) -> bool:
        """Whether the output's own edge triggers the scope. If so, its probe is not why the traces had no edge."""
        scope, level = self.bench.scope, self.dut.outputs.decision_level(self.output)
        trigger = EdgeTrigger(self.output, level, rising=self.rises)
        scope.arm({self.output: output_range(level)}, trigger, 0.0, _SHORTEST_WINDOW_S)
        self.bench.stimulus.move(self.stepped)
        self.dut.outputs.require(self.keys.until)
        return scope.completes(_SHORTEST_WINDOW_S, OVERDUE_S)

    def _acquire(self, window: float) -> Measured | None:
        self._get_ready()
        self._began = self.bench.timer.now()
        return self._from_sample(window) if self.keys.since else self._from_step(window)

    def _get_ready(self) -> None:
        self.dut.prepare()
        self.dut.outputs.require(opposite(self.keys.until))

    def _from_step(self, window: float) -> Measured | None:
        """From where the input's edge crosses the chip's threshold. None if the output did not move in the window."""
        scope, setup, rest = self.bench.scope, self.setup, self.setup.ready.state
        first, second = scope.probed_volts(self.signal, rest), scope.probed_volts(self.signal, self.stepped)
        level_before = self.dut.outputs.decision_level(self.output)
        self._acquire_step(first, second, output_range(level_before), window)
        stimulus, response = scope.waveform(self.signal, POINTS), scope.waveform(self.output, POINTS)
        level = min(level_before, self.dut.outputs.decision_level(self.output))
        edges = crossings(response, level, self.rises)
        if not len(edges):
            return None

        noticed = self.keys.step_noticed(self.dut, stimulus, float(edges[0]))
        traces = {scope.probed_pin(self.signal): stimulus, self.output: response}
        moved = edge_start(response, noticed.value, float(edges[0]), level)
        comparator_s = self.keys.comparator_allowance(setup, moved.value - noticed.value)
        error = noticed.uncertainty + comparator_s + moved.uncertainty
        return self._result(noticed.value, moved.value, error, traces)

    def _acquire_step(self, first: float, second: float, output_span: VerticalRange, window: float) -> None:
        scope, stimulus = self.bench.scope, self.bench.stimulus
        if stimulus.falls_in_stages(self.stepped):
            raise UnableError(
                "this step cannot be made at once, as it could lift a plain supply past a rating"
            )
        edge_s = stimulus.edge_of(self.signal, self.stepped)
        ranges = {self.signal: step_range(first, second), self.output: output_span}
        for share in TRIGGER_SHARES:
            trigger = EdgeTrigger(self.signal, first + share * (second - first), rising=second > first)
            scope.arm(ranges, trigger, max(edge_s, LEAD_IN_SAMPLES * window / POINTS), window + edge_s)
            stimulus.move(self.stepped)
            if scope.completes(window, OVERDUE * window + OVERDUE_S, edge_made=True):
                return
            self.dut.power_cycle()
            self._get_ready()
        stimulus.check_load()
        raise InstrumentError(
            f"the scope did not see the step on {next(iter(self.keys.step))}: check its probes"
        )

    def _from_sample(self, window: float) -> Measured | None:
        """From the first time that the chip looks at its input after the step.

        The scope is armed before the step, so a sample from before it may be the trigger. The scope's status is too
        late to tell. The meter does: if the output took longer from the step than from the trigger, the step was first.
        """
        scope, outputs = self.bench.scope, self.dut.outputs
        ((strobe, active),) = self.keys.since.items()
        misses = 0
        for attempt, pause in enumerate(_STEP_PAUSES_S):
            if attempt:
                self.dut.power_cycle()
                self._get_ready()
                self.bench.timer.wait(pause)
            ranges: dict[Signal, VerticalRange] = {
                pin: output_range(outputs.decision_level(pin)) for pin in (self.output, strobe)
            }
            trigger = EdgeTrigger(strobe, outputs.decision_level(strobe), rising=active == HIGH)
            scope.arm(ranges, trigger, window / _WINDOWS_PER_LEAD_IN, window)
            self._began = self.bench.timer.now()
            self.bench.stimulus.move(self.stepped)
            came = outputs.wait_for(self.keys.until, self.setup.timeout + window) is not None
            if not scope.completes(0.0, self.setup.timeout + window):
                return None
            self._strobe_seen = True
            traces = {pin: scope.waveform(pin, POINTS) for pin in (strobe, self.output)}
            level = outputs.decision_level(self.output)
            edges = crossings(traces[self.output], level, self.rises)
            if len(edges) and outputs.took_at_least > edges[0]:
                moved = edge_start(traces[self.output], 0.0, float(edges[0]), level)
                return self._result(0.0, moved.value, moved.uncertainty, traces)
            came_before_trigger = (traces[self.output].volts[0] > level) == self.rises
            if not came or came_before_trigger:
                return None
            if not len(edges):  # the trigger was too early, or the chip is too slow for the window
                misses += 1
        if misses == len(_STEP_PAUSES_S):
            return None
        raise UnableError(f"the step never fell between two samples on {strobe}")

    def _result(self, start: float, end: float, start_error: float, traces: dict[str, Waveform]) -> Measured:
        interval = traces[self.output].interval
        if end < start - 2 * interval - start_error:
            raise Failure(f"{in_words(self.keys.until)} came before the step")
        series = [trace_series(pin, wave) for pin, wave in traces.items()]
        timing_error = (end - start) * (self.bench.scope.timebase_accuracy + REPEATABILITY)
        plot = Plot("Time", "s", "Voltage", "V", series, [start, end])
        return Measured(end - start, timing_error + interval + start_error, plot=plot)
