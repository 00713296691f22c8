"""How long a chip takes to start, seen once. It only ever lengthens the plan's wait, and judges nothing."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from statistics import median
from typing import NamedTuple

from ate.bench.bench import Bench
from ate.bench.guard import check_state
from ate.bench.routing import find_route
from ate.bench.state import Needs
from ate.errors import Failure, InputError, OverloadError, RatingError
from ate.methods.keys import ANY, HIGH, LOGIC, LOW, STEP_KEYS, CommonKeys, SignOfStart, Step, opposite
from ate.methods.logic_levels import LogicLevels
from ate.methods.memory import OutputStart, Startup
from ate.methods.outputs import OutputWatch
from ate.methods.setup import Setup
from instruments.roles import Reading

WATCH_S = 1.0
LONGEST_WATCH_S = 3.0  # while an output has not been seen to be driven
CAUTIOUS_S = 0.5  # the wait where the bench cannot see the start
_MARGIN, _MARGIN_S = 1.25, 0.01  # one start is not quite like the next
_PAUSE_SHARE, _SHORTEST_PAUSE_S = 0.15, 0.005  # the pause between looks grows with the time since power-up
# An output that rests low is lifted by this much. It floats if that takes less than the least current. The limit is
# above what a saturated transistor sinks there, so the pin stays where it is put.
_LIFT_V, _LEAST_LIFT_A, _LIFT_LIMIT_A = 0.2, 0.5e-6, 2e-3
_FIRST_RANGE_A, _CURRENT_NPLC = 1e-4, 0.1
# A current is still that of the start if it is over this many times its lasting value, and this much for hum.
_RAISED, _RAISED_A = 1.5, 1e-7
_FLOATING = "floating"


class _Look(NamedTuple):
    time: float  # since the power-up move began
    level: str


def power_up_wait(startup: Startup, setup: Setup) -> float:
    """How long this test must wait for the chip, once the power-up move has ended."""
    steps = list(takewhile(_moves_nothing, setup.keys.first_steps()))
    at_rest = not setup.keys.set and not setup.swept
    watched = {pin for pin, start in startup.outputs.items() if _watches(steps, at_rest, pin, start)}
    if not watched and not any("not_before" in step for step in steps):
        return startup.wait_s
    # The test is about the power-up itself, as one of a supervisor's reset delay is. A margin would falsify it.
    times = [start.awake_s if pin in watched else start.done_s for pin, start in startup.outputs.items()]
    return max(times, default=0.0)


def _moves_nothing(step: Step) -> bool:
    return all(key in STEP_KEYS or level in (*LOGIC, ANY) for key, level in step.items())


def _is_timed(step: Step) -> bool:
    return "within" in step or "not_before" in step


def _watches(steps: Sequence[Step], at_rest: bool, pin: str, start: OutputStart) -> bool:
    """Whether these steps look for the last change that an output makes by itself."""
    await_change = [step for step in steps if step.get(pin) == start.level]
    expect_earlier = any(step.get(pin) in LOGIC and step[pin] != start.level for step in steps)
    return any(map(_is_timed, await_change)) or (expect_earlier and (at_rest or bool(await_change)))


def measure_startup(setup: Setup, bench: Bench) -> Startup:
    """Whatever is wrong with the chip or the plan is left for the tests to find."""
    at_rest = replace(setup, keys=CommonKeys(), swept={}, test_mode=False)
    try:
        return _Watch(at_rest, bench).run()
    except (Failure, InputError, RatingError):
        return Startup(CAUTIOUS_S)


def _is_possible(bench: Bench, needs: Needs) -> bool:
    try:
        check_state(bench.wiring.part, needs.states[0])
        find_route(bench.wiring, needs)
    except (InputError, RatingError):
        return False
    return True


class _Watch:
    """As many outputs as the bench can read at once, and the supply current if a source is left for that."""

    def __init__(self, setup: Setup, bench: Bench) -> None:
        self._setup, self._bench = setup, bench
        self._levels = LogicLevels(setup, bench)
        needs, rest, supply = setup.needs(), setup.ready.state, setup.part.supply
        for pin in setup.settings.outputs:
            wider = replace(needs, watched=needs.watched | {pin})
            if rest.pins[pin] is None and _is_possible(bench, wider):
                needs = wider
        if rest.pins[supply] is not None and _is_possible(bench, replace(needs, ammeter=supply)):
            needs = replace(needs, ammeter=supply)
        self._needs = needs
        self._looks: dict[str, list[_Look]] = {pin: [] for pin in sorted(needs.watched)}
        self._last_volts: dict[str, float] = {}
        self._currents: list[tuple[float, Reading]] = []

    def run(self) -> Startup:
        if not self._looks and not self._needs.ammeter:
            return Startup(CAUTIOUS_S)
        move_s = self._record()
        outputs = {pin: self._start_of(pin, move_s) for pin in self._looks}
        driven = self._driven()
        started_s = self._current_fell_s()
        is_sure = False
        for pin, looks in self._looks.items():
            last = _runs(looks)[-1]
            if last.level == HIGH and pin in driven:
                is_sure = True  # a low output proves nothing, as a power-on reset may hold it there
            if last.level == HIGH or last is not looks[0]:
                started_s = max(started_s, last.time)

        if not is_sure and (lifted := self._lifted()):
            pin, needs = lifted
            looks, move_s = self._record_lifted(pin, needs)
            if looks[-1].level == LOW:
                driven += (pin,)
            if looks[-1].level == LOW and len(looks) > 1:
                started_s = max(started_s, looks[-1].time)
                outputs[pin] = OutputStart(LOW, looks[-1].time - move_s, looks[-1].time - move_s)

        wait_s = _with_margin(started_s)
        if not is_sure:
            wait_s = max(wait_s, min(_with_margin(self._signs_shown_s(started_s)), CAUTIOUS_S))
        return Startup(wait_s, outputs, driven)

    def _record(self) -> float:
        """Power up and watch. Returns how long the power-up move took."""
        meters, stimulus, timer = self._bench.meters, self._bench.stimulus, self._bench.timer
        stimulus.power_up(self._needs)
        began = stimulus.power_up_began
        move_s = stimulus.power_up_ended - began
        ammeter = None
        while True:
            for pin, looks in self._looks.items():
                level = self._level_of(pin)
                looks.append(_Look(timer.now() - began, level))
            if self._needs.ammeter:
                ammeter = ammeter or meters.ammeter(self._needs.ammeter, _FIRST_RANGE_A)
                amps = ammeter.read(_CURRENT_NPLC)
                self._currents.append((timer.now() - began, amps))
            watched_s = timer.now() - began - move_s
            if watched_s >= LONGEST_WATCH_S or (watched_s >= WATCH_S and self._has_seen_enough()):
                return move_s
            timer.wait(_pause(watched_s))

    def _level_of(self, pin: str) -> str:
        volts = self._levels.read(pin)
        self._last_volts[pin] = volts.value
        is_high = self._levels.decision(pin).is_high(volts, loaded=False)
        if is_high is None:
            return _FLOATING
        return HIGH if is_high else LOW

    def _lifted(self) -> tuple[str, Needs] | None:
        """An output to lift a little, and how. It must have stayed low, or it would fight the source."""
        rest = self._setup.ready.state
        for pin, looks in self._looks.items():
            state = rest._replace(pins={**rest.pins, pin: self._last_volts[pin] + _LIFT_V})
            limit_amps = min(_LIFT_LIMIT_A, self._needs.limit_amps)
            needs = replace(self._setup.needs(), states=[state], loads={pin: limit_amps})
            is_bare = not self._setup.part.resistors_on(pin, needs.board)
            if is_bare and all(look.level == LOW for look in looks) and _is_possible(self._bench, needs):
                return pin, needs
        return None

    def _record_lifted(self, pin: str, needs: Needs) -> tuple[list[_Look], float]:
        """Power up again, and look until the output sinks a current. Also returns how long the move took."""
        stimulus, timer = self._bench.stimulus, self._bench.timer
        stimulus.power_up(needs)
        began = stimulus.power_up_began
        move_s = stimulus.power_up_ended - began
        looks = []
        while True:
            try:
                sinks = abs(self._bench.meters.amps(pin, _FIRST_RANGE_A, _CURRENT_NPLC).value) > _LEAST_LIFT_A
            except OverloadError:
                sinks = True
            looks.append(_Look(timer.now() - began, LOW if sinks else _FLOATING))
            watched_s = timer.now() - began - move_s
            if sinks or watched_s >= LONGEST_WATCH_S:
                stimulus.power_down()
                return looks, move_s
            timer.wait(_pause(watched_s))

    def _signs_shown_s(self, at_rest_s: float) -> float:
        """By when each of the plan's signs of a start has come, after a power-up of its own. Infinite if not seen."""
        times = []
        for sign in self._setup.settings.signs_of_start:
            try:
                times.append(self._time_sign(sign, at_rest_s))
            except (Failure, InputError, RatingError):  # the chip did not show it, or the bench cannot
                return math.inf
        return max(times, default=math.inf)

    def _time_sign(self, sign: SignOfStart, at_rest_s: float) -> float:
        """The step comes after `at_rest_s`, so that what the outputs do by themselves is not taken for the sign."""
        stimulus, timer = self._bench.stimulus, self._bench.timer
        setup = replace(self._setup, keys=CommonKeys(set=sign.set, remove=sign.remove))
        stepped, outputs = setup.stage(sign.step), OutputWatch(setup, self._bench)
        stimulus.power_up(setup.needs(stepped, watched=sign.until))
        timer.wait_until(stimulus.power_up_began + at_rest_s)
        outputs.require(opposite(sign.until), CAUTIOUS_S)
        stimulus.move(stepped.state)
        outputs.require(sign.until, CAUTIOUS_S)
        return timer.now() - stimulus.power_up_began

    def _is_driven(self, pin: str, level: str) -> bool:
        """Whether only the chip can have put the output at this level."""
        nominal, between = self._bench.stimulus.nominal(), self._levels.decision(pin).level
        resistors = self._setup.part.resistors_on(pin, self._needs.board)
        resting = {HIGH if nominal.get(to, 0.0) > between else LOW for to, _ in resistors}
        if resting:
            return level not in (*resting, _FLOATING)
        # A DMM or a probe takes a floating output to ground. On an SMU alone it may be anywhere.
        return level == HIGH and (
            self._bench.meters.dmm_reaches(pin) or self._bench.wiring.has_scope_probe(pin)
        )

    def _has_seen_enough(self) -> bool:
        """Not in the middle of a change, nor while an output may be floating."""
        if any(len(looks) < 2 or looks[-1].level != looks[-2].level for looks in self._looks.values()):
            return False
        return len(self._driven()) == len(self._looks)

    def _driven(self) -> tuple[str, ...]:
        return tuple(
            pin
            for pin, looks in self._looks.items()
            if any(self._is_driven(pin, look.level) for look in looks)
        )

    def _start_of(self, pin: str, move_s: float) -> OutputStart:
        first, *later = runs = _runs(self._looks[pin])
        if not later:
            return OutputStart(first.level, 0.0, 0.0)
        only_woke = len(later) == 1 and (
            first.level == _FLOATING
            or (
                self._setup.part.resistors_on(pin, self._needs.board)
                and not self._is_driven(pin, first.level)
            )
        )
        done_s = later[-1].time - move_s
        if only_woke:
            return OutputStart(later[-1].level, done_s, done_s)
        return OutputStart(later[-1].level, runs[-2].time - move_s if len(later) > 1 else 0.0, done_s)

    def _current_fell_s(self) -> float:
        """When the supply current first came down to its lasting value, or 0. Later bursts are a scan's."""
        if not self._currents:
            return 0.0
        end = self._currents[-1][0]
        lasting = median(abs(amps.value) for time, amps in self._currents if time >= end / 2)
        for number, (time, amps) in enumerate(self._currents):
            if abs(amps.value) <= _RAISED * lasting + _RAISED_A + amps.uncertainty:
                return time if number else 0.0
        return 0.0


def _with_margin(started_s: float) -> float:
    return _MARGIN * started_s + _MARGIN_S


def _pause(watched_s: float) -> float:
    return max(_SHORTEST_PAUSE_S, _PAUSE_SHARE * min(watched_s, WATCH_S))


def _runs(looks: Sequence[_Look]) -> list[_Look]:
    """The first look at each level that the output kept in turn. A later level that was seen just once is a strobe."""
    groups = [list(group) for _, group in groupby(looks, key=lambda look: look.level)]
    kept = [groups[0][0], *(group[0] for group in groups[1:] if len(group) > 1)]
    return [next(group) for _, group in groupby(kept, key=lambda look: look.level)]
