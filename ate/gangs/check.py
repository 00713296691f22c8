"""A functional check on a gang. Each step waits for the slowest chip."""

import math
from collections.abc import Hashable
from dataclasses import replace

from ate.bench.state import Needs, State
from ate.errors import UnableError
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared, exactly, from_rest
from ate.gangs.watch import Watch
from ate.methods.base import Measured
from ate.methods.check import Check
from ate.methods.glitches import decision_levels_between, states_between
from ate.methods.keys import HIGH, Outputs, in_words
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.walk import LONGEST_STAY, Move, send_pulses
from reports.units import engineering

_MESSAGES_S = 0.02  # by which one socket's looks and moves stretch a step
_GENTLE = 0.2  # of an output's swing
# Two times, as multiples of the scope's lateness. A good chip is seldom seen to keep to a `not_before` under the first.
# A brief hold under the second may be overrun by a quarter.
_SHORTEST_PROVEN, _STRETCHED = 3, 20


class SharedCheck(Shared[Check]):
    def stages(self, setup: Setup) -> list[Stage]:
        return from_rest(setup, self.method.start, *(move.stage for move in self.method.moves(setup)))

    def exact(self, setup: Setup) -> Hashable:
        return setup.timeout, *map(exactly, self.stages(setup))

    def suits(self, setup: Setup, needs: Needs) -> bool:
        """An output that stays low is also what a socket shows whose relay has not closed."""
        return any(HIGH in stage.expect.values() for stage in self.stages(setup))

    def measure(self, gang: Gang) -> dict[int, Measured]:
        watch = Watch(gang)
        if any(0 < stage.not_before < _SHORTEST_PROVEN * watch.lateness for stage in self.stages(gang.setup)):
            raise UnableError("the lines are read too late to time a step")
        watch.power_up(replace(self.method.needs(gang.setup), scoped=()))
        watch.require(self.method.start)
        walk = _Walk(gang, watch, self.method)
        for move in self.method.moves(gang.setup):
            walk.step(move)
        watch.finish()
        gang.check_load()
        return {socket: Measured() for socket in gang.members if socket in watch.seen_high}


class _Walk:
    def __init__(self, gang: Gang, watch: Watch, check: Check) -> None:
        self._gang, self._watch, self._check = gang, watch, check
        self._levels = dict(check.start)  # what each output should be now
        self._last_was_plain = True
        self._must_end = math.inf  # the step that is being held

    def step(self, move: Move) -> None:
        watch, stage, scoped = self._watch, move.stage, self._check.scope
        before = self._levels
        moving = self._take_levels(stage)
        watchable = self._watchable(move)
        end = move.start.state if stage.pulse else stage.state
        on_the_way = states_between(move.start.state, stage.state)
        is_gentle = all(self._stays_clear(pin, end, on_the_way) for pin in watchable)

        awaited = [pin for pin in moving if pin in watchable]
        watch.expect(watchable, *([end] if is_gentle else on_the_way), awaited=awaited, scoped=scoped)
        self._require_in_time(before)
        self._set_blame(stage, moving)
        applied = self._apply(stage)
        if watchable != self._levels:
            watch.expect(self._levels, end, awaited=moving, scoped=scoped)
        if moving:
            self._await(stage, applied)
        if not is_gentle:
            watch.expect(self._levels, end, scoped=scoped)

        self._must_end = math.inf
        if stage.hold and not stage.pulse:
            if not moving:
                self._must_end = applied + LONGEST_STAY * stage.hold + _MESSAGES_S
            watch.hold(stage.hold)

    def _take_levels(self, stage: Stage) -> list[str]:
        """Note what the outputs should be after a step. Returns those that have yet to get there."""
        kept = self._levels if self._check.start else {}
        kept = {pin: level for pin, level in kept.items() if pin not in stage.ignored}
        self._levels = kept | stage.expect
        return [pin for pin, level in stage.expect.items() if kept.get(pin) != level]

    def _require_in_time(self, levels_before: Outputs) -> None:
        """The last step is ending now. One socket, too, holds it for longer if it must arm the scope anew."""
        rearms = any(levels_before.get(pin) != self._levels.get(pin) for pin in self._check.scope)
        if self._gang.bench.timer.now() > self._must_end and not rearms:
            raise UnableError("waiting for the lines has stretched a short step, which may hide a fault")

    def _set_blame(self, stage: Stage, moving: list[str]) -> None:
        """A step that is meant to be short is stretched here, so a chip is not blamed in it, nor in the next."""
        is_plain = not stage.is_brief and bool(stage.hold or moving)
        self._watch.blames = is_plain and self._last_was_plain
        self._last_was_plain = is_plain
        if stage.is_brief and stage.hold < _STRETCHED * self._watch.lateness:
            self._gang.kept_time = False

    def _apply(self, stage: Stage) -> float:
        """Returns the time at which that was done."""
        bench = self._gang.bench
        if stage.pulse:
            send_pulses(bench, stage)
        else:
            bench.stimulus.move(stage.state)
        return bench.timer.now()

    def _watchable(self, move: Move) -> Outputs:
        """Where the supply moves far, no one threshold tells an output's high from its low all the way."""
        return {
            pin: level
            for pin, level in self._levels.items()
            if decision_levels_between(self._gang.dut, pin, move.start.state, move.stage.state)
        }

    def _stays_clear(self, pin: str, end: State, on_the_way: list[State]) -> bool:
        """Whether the threshold for the step's end will do all the way, though the output follows the supply."""
        outputs = self._gang.dut.outputs
        decision = outputs.decision_in(pin, end)
        moves_by = max(abs(outputs.decision_level_in(pin, state) - decision.level) for state in on_the_way)
        return moves_by <= _GENTLE * decision.swing

    def _await(self, stage: Stage, applied: float) -> None:
        """A chip whose looks do not prove the step's times is left for the scope to time, alone."""
        gang, watch = self._gang, self._watch
        within = stage.within or gang.setup.timeout
        for socket, (not_yet, seen) in watch.await_all(within).items():
            least, most = not_yet - watch.lateness - applied, seen - applied
            if most + watch.lateness < stage.not_before:
                soonest, state = engineering(stage.not_before, "s", digits=3), watch.state_in_words()
                gang.drop(socket, f"{in_words(stage.expect)} came in under {soonest} with {state}")
            elif most > within or (stage.not_before and least < stage.not_before):
                gang.drop(socket)
