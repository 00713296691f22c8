"""Watching all outputs of a gang on the digital lines. A line latches each edge, so none falls between looks."""

import math
from collections.abc import Iterable, Set
from dataclasses import replace
from typing import NamedTuple

from ate.bench.lines import Lines, threshold_error, threshold_reach
from ate.bench.state import Needs, State
from ate.errors import SpoiledError, UnableError
from ate.gangs.gang import Gang
from ate.methods.dut import Dut
from ate.methods.keys import HIGH, Outputs, in_words
from ate.methods.outputs import pause_after
from ate.methods.stages import Stage
from instruments.roles import Activity
from reports.units import engineering

_LONGEST_PAUSE_S = 0.5  # between two looks of a hold. A fault is latched, so this only tells it sooner


class Arrival(NamedTuple):
    """The times between which a chip's outputs were seen to come. They really came up to `Watch.lateness` sooner."""

    not_yet: float  # none of them had
    seen: float  # all had


def threshold_for(dut: Dut, pin: str, level: str, state: State) -> float:
    """An output that passes this is at that level by the meter's rule too. Raises `UnableError` if no line can."""
    wiring, is_high = dut.bench.wiring, level == HIGH
    decision = dut.outputs.decision_in(pin, state)
    clear = decision.clear_level(is_high)
    error = threshold_error(wiring, clear)
    volts = clear + error if is_high else clear - error
    if abs(volts) > threshold_reach(wiring) or abs(volts - decision.level) + error > decision.swing:
        raise UnableError(f"a digital line cannot tell {pin} {level} at {volts:.3g} V")
    return volts


class Watch:
    """Each output is free, awaited or held. A chip whose held output leaves its level is dropped.

    `dut` is by default the gang's.
    """

    def __init__(self, gang: Gang, dut: Dut | None = None) -> None:
        assert gang.bench.wiring.tray
        self._gang, self._timer = gang, gang.bench.timer
        self._dut = dut or gang.dut
        self.lines = Lines(gang.bench)
        self._thresholds = dict.fromkeys(gang.bench.wiring.tray.watched, 0.0)
        self.levels: Outputs = {}  # of the outputs that are not free
        self._awaited: set[tuple[int, str]] = set()  # by socket and output
        self._came: set[tuple[int, str]] = set()  # and are now waiting for the other chips
        # For each chip that had to wait so: until when it has been at its levels no longer than it would be alone.
        self._as_alone_until: dict[int, float] = {}
        self._just_came: set[tuple[int, str]] = set()  # their edges may be told one look later
        self._armed: Outputs = {}  # the outputs on which any edge away from their level triggers the scope
        self.seen_high: set[int] = set()  # only that shows that a socket's relay has closed
        self.blames = False  # whether a chip would fail alone if it left its level now
        self.prelude_s = 0.0  # how long the last `prepare` took

    @property
    def lateness(self) -> float:
        return self._gang.bench.scope.status_allowance

    def power_up(self, needs: Needs) -> None:
        """And go through the `before` steps. The lines take the place of the meter."""
        self.free()
        self._gang.power_up(replace(needs, watched=frozenset(), metered=frozenset()))
        self.prepare()

    def prepare(self) -> None:
        """As `Dut.prepare`."""
        began = self._timer.now()
        power_up, *before = self._dut.setup.prelude
        for stage in before or [power_up]:
            self.visit(stage)
        self.prelude_s = self._timer.now() - began

    def visit(self, stage: Stage) -> None:
        """As `Dut.visit`."""
        self.free()
        self._gang.bench.stimulus.move(stage.state)
        applied = self._timer.now()
        for socket, arrival in self.require(stage.expect, stage.within).items():
            if stage.within and arrival.seen - applied > stage.within:
                self._gang.drop(socket)
        if stage.hold:
            self.blames = True
            self.hold(stage.hold)
            self.finish()

    def require(self, outputs: Outputs, within: float | None = None) -> dict[int, Arrival]:
        """Drop the chips whose outputs do not come to these levels in the present state."""
        if not outputs:
            return {}
        self.free()
        self.expect(outputs, self._gang.bench.stimulus.state, awaited=outputs)
        return self.await_all(within or self._dut.setup.timeout)

    def free(self) -> None:
        """What the outputs have done since the last look, and do from now, is of no interest."""
        self.levels, self._armed, self.blames = {}, {}, False

    def expect(
        self, levels: Outputs, *states: State, awaited: Iterable[str] = (), scoped: Iterable[str] = ()
    ) -> None:
        """From now these outputs are held at `levels`, the `awaited` ones once they are there. The others are free.

        The thresholds suit all of `states`. On the `scoped` outputs even a glitch counts that comes with the awaited
        edge, and so hides in it.
        """
        thresholds = dict(self._thresholds)
        for pin, level in levels.items():
            most_lenient = min if level == HIGH else max
            thresholds[pin] = most_lenient(threshold_for(self._dut, pin, level, state) for state in states)
        armed = {pin: levels[pin] for pin in scoped if pin in levels}
        if (levels, thresholds, armed) == (self.levels, self._thresholds, self._armed) and not awaited:
            return
        self.finish()
        self._thresholds = thresholds
        self.lines.set_thresholds(thresholds)
        newly_watched = levels.keys() - self.levels.keys()
        self.levels = levels
        self._awaited = {(socket, pin) for socket in self._gang.members for pin in awaited}
        if newly_watched:  # what they did while they were free has yet to be told
            self._timer.wait(self.lateness)
            self._check(self.lines.look(), unknown=newly_watched)
        if armed:
            self.lines.arm(self._gang.members, {pin: level != HIGH for pin, level in armed.items()})
            self._armed = armed

    def await_all(self, seconds: float) -> dict[int, Arrival]:
        """A chip whose outputs do not come in that time is dropped."""
        arrivals = self.await_some(seconds)
        words = in_words({pin: self.levels[pin] for _, pin in sorted(self._awaited)})
        late = self._gang.members.keys() - arrivals.keys()
        for socket in late:
            self._gang.drop(
                socket, f"{words} was not reached in {engineering(seconds, 's')} with {self.state_in_words()}"
            )
        if late:
            self._gang.kept_time = False
        return arrivals

    def await_some(self, seconds: float, pause: float | None = None) -> dict[int, Arrival]:
        """The chips whose outputs come in that time. The looks are `pause` apart, or else ever further."""
        start = self._timer.now()
        end = start + seconds + self.lateness
        not_yet = dict.fromkeys(self._gang.members, start)
        seen: dict[int, float] = {}
        while True:
            began = self._timer.now()
            self._look()
            waiting = {socket for socket, _ in self._awaited if socket in self._gang.members}
            for socket in self._gang.members.keys() - waiting - seen.keys():
                seen[socket] = self._timer.now()
            if not waiting or began >= end:
                break
            not_yet |= dict.fromkeys(waiting - {socket for socket, _ in self._came}, began)
            self._timer.wait(min(pause or pause_after(began - start), end - self._timer.now()))
        self._came = set()
        last = max(seen.values(), default=0.0)
        self._as_alone_until = {socket: time for socket, time in seen.items() if last - time > self.lateness}
        return {
            socket: Arrival(not_yet[socket], seen[socket]) for socket in self._gang.members if socket in seen
        }

    def hold(self, seconds: float) -> None:
        end = self._timer.now() + seconds
        self._as_alone_until = {socket: time + seconds for socket, time in self._as_alone_until.items()}
        while (left := end - self._timer.now()) > 0:
            self._timer.wait(min(left, _LONGEST_PAUSE_S))
            if self.levels and left > _LONGEST_PAUSE_S:
                self._look()

    def finish(self) -> None:
        """Wait until the scope has told of all that the outputs have done so far."""
        scope = self._gang.bench.scope
        if not self.levels:
            return
        if not self._armed:
            self._timer.wait(self.lateness)
            self._look()
            return
        self._armed, triggered = {}, scope.has_triggered()
        scope.stop()
        self._look()
        if triggered:
            raise SpoiledError(f"an output glitched with {self.state_in_words()}, or just before")

    def _look(self) -> None:
        self._check(self.lines.look())
        while self._just_came:  # at once, so that no later glitch is taken for their edges
            self._check(self.lines.look())

    def _check(self, look: Activity, unknown: Set[str] = frozenset()) -> None:
        """The edges of the `unknown` outputs count for nothing."""
        just_came, self._just_came = self._just_came, set()
        for socket in list(self._gang.members):
            for pin, level in self.levels.items():
                is_high = self.lines.is_high(look, socket, pin)
                is_there = is_high == (level == HIGH)
                has_moved = pin not in unknown and self.lines.has_moved(look, socket, pin)
                if is_high and is_there:
                    self.seen_high.add(socket)
                if (socket, pin) in self._awaited:
                    if is_there and pin not in unknown:
                        self._awaited.remove((socket, pin))
                        self._came.add((socket, pin))
                        self._just_came.add((socket, pin))
                    elif has_moved and not is_there:
                        self._gang.drop(socket)  # it came and went, as some outputs may
                        break
                elif not is_there or (has_moved and (socket, pin) not in just_came):
                    self._gang.drop(socket, self._fault(socket, pin))
                    break

    def _fault(self, socket: int, pin: str) -> str:
        """Of an output that has left its level. Empty if the chip may only have been kept there for too long."""
        overstayed = (socket, pin) in self._came or self._timer.now() > self._as_alone_until.get(
            socket, math.inf
        )
        if overstayed or not self.blames:
            return ""
        return f"{pin} did not stay {self.levels[pin]} with {self.state_in_words()}"

    def state_in_words(self) -> str:
        return self._dut.setup.describe(self._gang.bench.stimulus.state)
