"""A delay on a gang. One acquisition has the step on an analog channel, and every chip's output on a digital line."""

from collections import defaultdict
from dataclasses import replace

from ate.bench.capture import EdgeTrigger
from ate.bench.state import Needs
from ate.errors import UnableError
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared, from_rest
from ate.gangs.watch import Watch
from ate.methods.base import Measured
from ate.methods.delay import CHEAP_REST_S, FEWEST_SAMPLES, LEAD_IN_SAMPLES, OVERDUE, OVERDUE_S, Delay
from ate.methods.keys import HIGH, in_words, opposite
from ate.methods.plots import trace_series
from ate.methods.repeats import differ, fewest_counts, mean_of, seconds_of
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.traces import POINTS, REPEATABILITY, WIDEST_TICK, full_window, step_range
from instruments.roles import Waveform
from reports.records import Plot, Series
from reports.units import engineering

# One chip alone is taken to need only this share of a gang's `before` steps, so that a gang makes no fewer counts.
_PRELUDE_ALONE = 0.25
_WEAKEST_OHMS = 1e6  # assumed of the chip's own output
_LINE_FARADS = 100e-12  # the most that a socket and its line are taken to add to an output, slowing its edge


class SharedDelay(Shared[Delay]):
    def stages(self, setup: Setup) -> list[Stage]:
        until = self.method.until
        return from_rest(setup, opposite(until), replace(setup.stage(self.method.step), expect=until))

    def suits(self, setup: Setup, needs: Needs) -> bool:
        """A timing capacitor's stray is known only on the bus. A line cannot show where a slow edge began."""
        keys = self.method
        capacitors = [setup.part.board[name] for name in needs.board if setup.part.board[name].farads]
        if any(pin in capacitor.between for capacitor in capacitors for pin in keys.until):
            return False
        is_plain = not keys.since and keys.jitter is None and not keys.twice
        return is_plain and setup.limit.high is not None and not keys.timing_capacitor(setup.part, setup.name)

    def measure(self, gang: Gang) -> dict[int, Measured]:
        counts = defaultdict(list)
        fewest, number = 1, 0
        while number < fewest:
            watch = Watch(gang)
            watch.power_up(replace(self.method.needs(gang.setup), scoped=(self.method.signal(gang.setup),)))
            for socket, counted in self._count(gang, watch).items():
                if gang.judge(
                    socket, counted, WIDEST_TICK * seconds_of(counted) + _WEAKEST_OHMS * _LINE_FARADS
                ):
                    counts[socket].append(counted)
            if not number:
                shortest = min(seconds_of(counts[socket][0]) for socket in gang.members)
                fewest = fewest_counts(gang.setup, shortest, _PRELUDE_ALONE * watch.prelude_s)
            number += 1
        gang.check_load()
        for socket in list(gang.members):
            if differ(min(counts[socket], key=seconds_of), max(counts[socket], key=seconds_of)):
                gang.drop(socket)
        return {socket: mean_of(counts[socket]) for socket in gang.members}

    def _count(self, gang: Gang, watch: Watch) -> dict[int, Measured]:
        keys, setup, scope = self.method, gang.setup, gang.bench.scope
        signal, window = keys.signal(setup), full_window(setup.limit)
        watch.require(opposite(keys.until))
        if window <= CHEAP_REST_S:
            watch.hold(window)
        self._acquire(gang, watch, window)
        step, lines = scope.waveform(signal, POINTS), watch.lines.waveform(POINTS)

        ((output, level),) = keys.until.items()
        moved = {}
        for socket in list(gang.members):
            is_there = watch.lines.samples(lines, socket, output) == (level == HIGH)
            first = int(is_there.argmax())
            if not is_there.any():
                late = engineering(window, "s", digits=3)
                gang.drop(socket, f"{in_words(keys.until)} took over {late}")
            elif first < FEWEST_SAMPLES:
                gang.drop(socket)
            else:
                moved[socket] = lines.start + (first - 0.5) * lines.interval
        noticed = keys.step_noticed(gang.dut, step, min(moved.values()))
        resistors = setup.part.resistors_on(output, gang.bench.stimulus.needs.board)
        edge_s = _LINE_FARADS * max((ohms for _, ohms in resistors), default=0.0)
        trace = trace_series(scope.probed_pin(signal), step)
        counts = {}
        for socket, end in moved.items():
            seconds = end - noticed.value
            error = seconds * (scope.timebase_accuracy + REPEATABILITY) + lines.interval + noticed.uncertainty
            error += edge_s + keys.comparator_allowance(setup, seconds)
            line = _line_series(output, step, end, level == HIGH)
            counts[socket] = Measured(
                seconds, error, plot=Plot("Time", "s", "Voltage", "V", [trace, line], [noticed.value, end])
            )
        return counts

    def _acquire(self, gang: Gang, watch: Watch, window: float) -> None:
        keys, setup, scope, stimulus = self.method, gang.setup, gang.bench.scope, gang.bench.stimulus
        signal, stepped = keys.signal(setup), setup.stage(keys.step).state
        first, second = (scope.probed_volts(signal, state) for state in (setup.ready.state, stepped))
        edge_s = stimulus.edge_of(signal, stepped)
        watch.expect(keys.until, stepped, awaited=keys.until)
        trigger = EdgeTrigger(signal, (first + second) / 2, rising=second > first)
        lead_in = max(edge_s, LEAD_IN_SAMPLES * window / POINTS)
        scope.arm({signal: step_range(first, second)}, trigger, lead_in, window + edge_s)
        stimulus.move(stepped)
        if not scope.completes(window, OVERDUE * window + OVERDUE_S, edge_made=True):
            raise UnableError("the scope did not see the step")


def _line_series(output: str, step: Waveform, moved: float, rises: bool) -> Series:
    """A digital line has no voltage, so it is drawn from 0 to 1."""
    end = step.start + len(step.volts) * step.interval
    before, after = (0.0, 1.0) if rises else (1.0, 0.0)
    return Series(f"{output} (logic)", [step.start, moved, moved, end], [before, before, after, after])
