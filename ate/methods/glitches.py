"""Watching one output with the scope, for a pulse too short for the meter to see."""

from collections.abc import Callable

from ate.bench.capture import EdgeTrigger
from ate.bench.state import State
from ate.errors import Failure
from ate.methods.dut import Dut
from ate.methods.keys import LOW
from ate.methods.traces import output_range
from instruments.errors import InstrumentError

_WINDOW_S = 1e-3  # only the trigger matters
_SAME_LEVEL = 1.3  # a trigger level serves for decision levels up to this factor away
# Where the supply moves an output's decision level by more than this factor, no one trigger level tells high from low.
_WIDEST_SWING = 1.5


def states_between(start: State, end: State) -> list[State]:
    """Cells move one at a time, so on the way the supply can be lower or higher than at either end."""
    lowest = start._replace(cells=tuple(map(min, start.cells, end.cells)))
    highest = start._replace(cells=tuple(map(max, start.cells, end.cells)))
    return [start, end, lowest, highest]


def decision_levels_between(dut: Dut, pin: str, start: State, end: State) -> list[float]:
    """Those that an output has during a step. None at all if they are too far apart for one trigger level."""
    levels = [dut.outputs.decision_level_in(pin, state) for state in states_between(start, end)]
    is_too_wide = max(levels) > _WIDEST_SWING * min(levels) and max(levels) != min(levels)
    return [] if is_too_wide else levels


class GlitchWatch:
    """The scope is kept armed for the edge that leaves the level which the output should have, or is heading for."""

    def __init__(self, dut: Dut, pin: str) -> None:
        self._dut, self._pin = dut, pin
        self._armed: EdgeTrigger | None = None
        self._proving = False  # it is armed for an edge that should come

    def bars_a_look(self, pin: str) -> bool:
        """A look by the scope would end the watch.

        A meter's lead shares its charge with the pin that it joins, and the scope would take that for a glitch.
        """
        if self._armed is None:
            return False
        moves_meter = pin == self._pin and not self._dut.bench.meters.is_on(pin)
        return moves_meter or self._dut.outputs.only_scope_sees(pin)

    def expect(
        self, level: str | None, start: State, end: State, look: Callable[[], None], just_moves: bool
    ) -> None:
        """Call before each step. `level` is None where the output may do anything.

        `look` is called before each arming, to check the output with the meter and leave the meter on it. With
        `just_moves`, the output is to change in this step, and is not then held.
        """
        trigger = self._trigger(level, start, end) if level else None
        if trigger is None:
            self.finish()
        elif just_moves and self._is_unproven(end):
            self.finish()
            look()
            self._arm(trigger._replace(rising=not trigger.rising))
            self._proving = True
        elif not self._serves(trigger):
            self.finish()
            look()
            self._arm(trigger)

    def _is_unproven(self, state: State) -> bool:
        """No trigger proves nothing if the probe is not there. So one edge of each chip's output must trigger."""
        if self._dut.outputs.only_scope_sees(self._pin):
            return False  # its looks show both levels
        return self._pin not in self._dut.memory.probed and self._dut.outputs.suits_the_scope(
            self._pin, state
        )

    def _arm(self, trigger: EdgeTrigger) -> None:
        self._dut.bench.scope.arm({self._pin: output_range(trigger.volts)}, trigger, 0.0, _WINDOW_S)
        self._armed = trigger

    def check(self) -> None:
        """Call after each step. A glitch that the scope has not yet told of stays in it, for a later look."""
        if self._proving:
            self.finish()
        elif self._armed and self._dut.bench.scope.reports_trigger():
            raise self._glitched(self._armed)

    def finish(self) -> None:
        """Stopping or arming the scope wipes its trigger, so its late status is waited out first."""
        if self._armed:
            triggered = self._dut.bench.scope.has_triggered()
            if self._proving and not triggered:
                raise InstrumentError(
                    f"the scope did not see {self._pin} switch, though the meter did: check its probes"
                )
            if self._proving:
                self._dut.memory.probed.add(self._pin)
            elif triggered:
                raise self._glitched(self._armed)
            self._dut.bench.scope.stop()
            self._armed, self._proving = None, False

    def _glitched(self, trigger: EdgeTrigger) -> Failure:
        pulse = "high" if trigger.rising else "low"
        state = self._dut.setup.describe(self._dut.bench.stimulus.state)
        return Failure(f"{self._pin} glitched {pulse} with {state}, or just before")

    def _trigger(self, level: str, start: State, end: State) -> EdgeTrigger | None:
        if start.pins[self._pin] is not None or end.pins[self._pin] is not None:
            return None  # the bench drives the pin
        levels = decision_levels_between(self._dut, self._pin, start, end)
        if not levels:
            return None
        if level == LOW:
            return EdgeTrigger(self._pin, max(levels), rising=True)
        return EdgeTrigger(self._pin, min(levels), rising=False)

    def _serves(self, wanted: EdgeTrigger) -> bool:
        """Whether the armed trigger lies a little further from the expected level, so that it need not change."""
        if self._armed is None or self._armed.rising != wanted.rising:
            return False
        if wanted.rising:
            return wanted.volts <= self._armed.volts <= wanted.volts * _SAME_LEVEL
        return wanted.volts / _SAME_LEVEL <= self._armed.volts <= wanted.volts
