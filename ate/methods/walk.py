"""Going once through the steps of a check."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ate.bench.bench import Bench
from ate.errors import Failure, OverloadError, UnableError
from ate.methods.dut import Dut
from ate.methods.glitches import GlitchWatch
from ate.methods.keys import Outputs
from ate.methods.stages import Stage
from ate.methods.step_timing import stepped_signal, time_step
from reports.units import engineering

_LOOKS_PER_HOLD, _SHORTEST_PAUSE_S = 8, 0.25
_SHORTEST_PULSE_GAP_S = 0.02
_FIRST_LOOK = 0.8  # of `not_before`; an output that is there by then shows at the first look all the same
# The meter's looks prove a step's times if the output was still to come after this share of `not_before`,
_SURELY_NOT_BEFORE = 0.9
_SURELY_WITHIN = 1.5  # and had come by this many times `within`.
LONGEST_STAY = 1.25  # times a brief hold; a plan keeps that under 0.8 of the chip's shortest delay
_QUICK_S = 0.3  # for a shorter time, the meter's relays move before the step
_LOOK_BACK, _LOOK_BACK_S = (
    1.5,
    0.1,
)  # the scope looks back this many times what a step took, and this much more


class Move(NamedTuple):
    start: Stage  # where the pins are before it
    stage: Stage


def send_pulses(bench: Bench, stage: Stage) -> None:
    for _ in range(stage.repeat):
        bench.stimulus.pulse(stage.state, stage.pulse)
        bench.timer.wait(stage.hold or _SHORTEST_PULSE_GAP_S)


class Walk:
    """`scoped` is the output that the scope watches for glitches.

    Without one, the scope may time the steps in `to_time`. Like `unproven`, that gives for the index of a step
    the longest that its output can have taken.
    """

    def __init__(self, dut: Dut, start: Outputs, scoped: str | None, to_time: dict[int, float]) -> None:
        self._dut = dut
        self._start = start
        self._levels = dict(start)  # what each output should be now
        self._scoped = scoped
        self._glitches = GlitchWatch(dut, scoped) if scoped else None
        self._to_time = to_time
        self._applied: dict[Stage, float] = {}  # when each step's levels had arrived
        self._move_s = 0.0  # how long the last step's took to get there
        self.unproven: dict[int, float] = {}  # steps at which a look came too late to tell

    def go(self, moves: Sequence[Move]) -> None:
        self._dut.prepare()
        self._dut.outputs.require(self._scoped_last(self._meter_first(self._start)))
        for index, move in enumerate(moves):
            with self._blaming_the_chip(moves[max(index - 1, 0) : index + 1]):
                self._step(index, move)
        if self._glitches:
            with self._blaming_the_chip(moves[-1:]):
                self._glitches.finish()
                self._require_steady(self._of_scoped())

    @contextmanager
    def _blaming_the_chip(self, latest: Sequence[Move]) -> Iterator[None]:
        """But not for what it does in a state that the plan never asked for, or in one that lasted too long."""
        try:
            yield
        except OverloadError:
            raise
        except Failure as failure:
            stimulus = self._dut.bench.stimulus
            if any(stimulus.lingers_between(start.state, stage.state) for start, stage in latest):
                raise UnableError(f"a plain supply is too slow for this step: {failure}") from None
            if self._overstayed(latest):
                raise UnableError(f"the bench was too slow to end a step in time: {failure}") from None
            raise

    def _overstayed(self, latest: Sequence[Move]) -> bool:
        """Whether a step that must end before the chip's delay does has lasted much longer than its hold."""
        for stage in (move.stage for move in latest if move.stage.is_brief and move.stage in self._applied):
            later = [time for time in self._applied.values() if time > self._applied[stage]]
            lasted = min(later, default=self._dut.bench.timer.now()) - self._applied[stage]
            if lasted > LONGEST_STAY * stage.hold:
                return True
        return False

    def _step(self, index: int, move: Move) -> None:
        stage = move.stage
        if not self._start:  # then each step speaks only of the outputs that it names
            self._levels = {}
        for pin in stage.ignored:
            self._levels.pop(pin, None)
        moving = {pin: level for pin, level in stage.expect.items() if self._levels.get(pin) != level}
        moving, before = self._scoped_first(moving), self._of_scoped()
        self._levels |= moving
        if self._glitches:
            level = self._levels[self._scoped or ""] if before else None
            just_moves = self._scoped in moving and not stage.hold
            self._glitches.expect(
                level, move.start.state, stage.state, lambda: self._require_steady(before), just_moves
            )

        if self._bars_the_scope(moving):
            self._apply_unseen(index, move, moving)
        elif index not in self._to_time or not self._apply_on_scope(index, move, moving):
            self._apply_and_await(index, move, moving)
        if stage.hold and not stage.pulse:
            self._hold(stage.hold)
        else:
            self._require_steady({pin: level for pin, level in self._levels.items() if pin not in moving})
        if self._glitches:
            self._glitches.check()
            unseen = {pin: level for pin, level in self._levels.items() if pin != self._scoped}
            if self._bars_the_scope(unseen):
                self._glitches.finish()
                self._require_steady(unseen)

    def _bars_the_scope(self, outputs: Outputs) -> bool:
        """Whether the watch for glitches is in the way of one of these outputs, which only the scope can read."""
        by_scope = filter(self._dut.outputs.only_scope_sees, outputs)
        return self._glitches is not None and any(map(self._glitches.bars_a_look, by_scope))

    def _apply_unseen(self, index: int, move: Move, moving: Outputs) -> None:
        """The outputs get all of their time under the watch, and are looked at after that. Another walk times them."""
        stage, timer, glitches = move.stage, self._dut.bench.timer, self._glitches
        assert glitches and self._scoped
        began, within = timer.now(), stage.within or self._dut.setup.timeout
        self._apply(stage)
        timer.wait(within)
        glitches.finish()
        self._dut.outputs.require(moving, stage.within, waited=within)
        if stage.within or stage.not_before:
            self.unproven[index] = timer.now() - began
        if stage.hold and not stage.pulse:
            glitches.expect(self._levels.get(self._scoped), stage.state, stage.state, lambda: None, False)

    def _apply_and_await(self, index: int, move: Move, moving: Outputs) -> None:
        """A late look never fails an output that was on time, but it may leave that unproven."""
        stage, outputs, timer = move.stage, self._dut.outputs, self._dut.bench.timer
        # With no change of level, or a pulse, there is no one moment that the times count from.
        is_timed = bool(moving) and stage.state != move.start.state and not stage.pulse
        if is_timed and min(stage.not_before or _QUICK_S, stage.within or _QUICK_S) < _QUICK_S:
            outputs.put_meter_on(next(iter(moving)))
        began = timer.now()
        self._apply(stage)
        applied = timer.now()
        for number, (pin, level) in enumerate(moving.items()):
            awaited = timer.now()
            first_look = began + _FIRST_LOOK * stage.not_before - awaited
            outputs.require({pin: level}, stage.within, first_look, waited=awaited - applied)
            self._require_not_early(stage, pin, level, timer.now() - began)
            if is_timed and number == 0:
                maybe_early = outputs.took_at_least < _SURELY_NOT_BEFORE * stage.not_before
                maybe_late = stage.within and timer.now() - applied > _SURELY_WITHIN * stage.within
                if maybe_early or maybe_late:
                    self.unproven[index] = timer.now() - began

    def _apply_on_scope(self, index: int, move: Move, moving: Outputs) -> bool:
        """False, with the step not applied, if the scope cannot watch it."""
        stage, dut = move.stage, self._dut
        stepped, (pin, level) = stepped_signal(dut, *move), next(iter(moving.items()))
        if stepped is None or not dut.bench.stimulus.can_probe(stepped.signal, pin):
            return False
        if dut.outputs.only_scope_sees(pin) and not stage.not_before and dut.outputs.reads(pin, level):
            self._apply_and_await(index, move, moving)  # it is there already, so there is no edge to time
            self.unproven.pop(index, None)
            return True
        awaited = {pin: level} if any(map(dut.outputs.only_scope_sees, moving)) else moving
        look_back = _LOOK_BACK * self._to_time[index] + _LOOK_BACK_S
        took = time_step(
            dut,
            stepped,
            (pin, level),
            stage.state,
            look_back,
            lambda: self._apply_and_await(index, move, awaited),
        )
        dut.outputs.require({other: to for other, to in moving.items() if other not in awaited})
        if took is None:
            return True
        # With plain supplies a step is so slow that the chip may notice it long after its middle.
        has_supplies = not all(
            dut.bench.wiring.specs[source].sinks for source in dut.bench.stimulus.route.ranges
        )
        edge_s = self._move_s if has_supplies else 0.0
        self.unproven.pop(index, None)
        self._require_not_early(stage, pin, level, took.since_first)
        if stage.within and took.since_last > stage.within + edge_s:
            late, latest = (
                engineering(took.since_last, "s", digits=3),
                engineering(stage.within, "s", digits=3),
            )
            raise Failure(f"{pin} {level} took {late}, longer than {latest}, with {self._state()}")
        return True

    def _require_not_early(self, stage: Stage, pin: str, level: str, took_at_most: float) -> None:
        if stage.not_before and took_at_most < stage.not_before:
            early, soonest = (engineering(time, "s", digits=3) for time in (took_at_most, stage.not_before))
            raise Failure(f"{pin} {level} came in under {early}, sooner than {soonest}, with {self._state()}")

    def _apply(self, stage: Stage) -> None:
        bench = self._dut.bench
        if not stage.pulse:
            began = bench.timer.now()
            bench.stimulus.move(stage.state)
            self._applied[stage] = bench.timer.now()
            self._move_s = self._applied[stage] - began
            return
        send_pulses(bench, stage)

    def _hold(self, seconds: float) -> None:
        timer = self._dut.bench.timer
        end, pause = timer.now() + seconds, max(_SHORTEST_PAUSE_S, seconds / _LOOKS_PER_HOLD)
        while end - timer.now() > pause:
            timer.wait(pause)
            self._require_steady(self._meter_first(self._levels))
        timer.wait_until(end)
        self._require_steady(self._meter_first(self._levels))

    def _require_steady(self, outputs: Outputs) -> None:
        for pin, level in self._scoped_first(outputs).items():
            if self._to_time and self._dut.outputs.only_scope_sees(pin):
                continue  # an earlier walk has seen to that, and each look would stretch the step
            if self._glitches and self._glitches.bars_a_look(pin):
                continue  # the scope would show that it had left its level, or it is looked at after the step
            if not self._dut.outputs.reads(pin, level):
                raise Failure(f"{pin} did not stay {level} with {self._state()}")

    def _of_scoped(self) -> Outputs:
        return {pin: level for pin, level in self._levels.items() if pin == self._scoped}

    def _scoped_first(self, outputs: Outputs) -> Outputs:
        """While the meter is still on it."""
        return {pin: outputs[pin] for pin in sorted(outputs, key=lambda pin: pin != self._scoped)}

    def _scoped_last(self, outputs: Outputs) -> Outputs:
        """So that the meter stays on it, for the look that comes before the scope is armed."""
        return {pin: outputs[pin] for pin in sorted(outputs, key=lambda pin: pin == self._scoped)}

    def _meter_first(self, outputs: Outputs) -> Outputs:
        """The one that the meter is on saves a move of its relays. Not straight after a step, where it is too soon."""
        is_on = self._dut.bench.meters.is_on
        return {pin: outputs[pin] for pin in sorted(outputs, key=lambda pin: not is_on(pin))}

    def _state(self) -> str:
        return self._dut.setup.describe(self._dut.bench.stimulus.state)
