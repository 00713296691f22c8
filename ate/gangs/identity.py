"""Does each socket's output really lead to its own digital line? Two swapped leads would clear the wrong chip.

The chips are made to drive an output high a few times, with other sockets connected each time. A line belongs to a
socket if it is high just when that one is connected.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ate.bench.lines import Lines
from ate.bench.state import Needs
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared
from ate.gangs.watch import threshold_for
from ate.methods.keys import HIGH
from ate.methods.outputs import pause_after
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from instruments.errors import InstrumentError


class WayToHigh(NamedTuple):
    """The first stages of some test, from its power-up. The last one makes `output` high."""

    output: str
    setup: Setup
    needs: Needs
    stages: list[Stage]
    is_marginal: bool  # a chip that is only just bad would not go high, and its line would be suspected

    def wait_in(self, stage: Stage) -> float:
        """For a stage before the last. Nothing is watched there, so its outputs get all of their time."""
        return stage.hold + ((stage.within or self.setup.timeout) if stage.expect else 0.0)

    @property
    def cost(self) -> tuple[bool, float]:
        """To choose a way by: a marginal one comes last, and then one that may take more seconds."""
        last = self.stages[-1]
        seconds = sum(map(self.wait_in, self.stages[:-1])) + (last.within or self.setup.timeout)
        return self.is_marginal, seconds


def ways_to_high(shared: Shared[Any], setup: Setup) -> Iterator[WayToHigh]:
    needs = replace(shared.method.needs(setup), watched=frozenset(), metered=frozenset(), scoped=())
    stages = shared.course(setup)
    for count, stage in enumerate(stages, 1):
        if stage.pulse:
            return
        for output, level in stage.expect.items():
            if level == HIGH:
                yield WayToHigh(output, setup, needs, stages[:count], shared.ends_at_a_limit)


def on_their_lines(way: WayToHigh, sockets: Sequence[int], gang_of: Callable[[list[int]], Gang]) -> set[int]:
    """Those of these sockets, which must be of one bank, whose chips show on the right line."""
    proven = set(sockets)
    # Each has a code with a 1 and a 0 in it, and each bit is one round.
    for bit in range((len(sockets) + 1).bit_length()):
        connected = [socket for code, socket in enumerate(sockets, 1) if code >> bit & 1]
        high = _high_lines(gang_of(connected), way, sockets)
        proven -= high.symmetric_difference(connected)
    return proven


def _high_lines(gang: Gang, way: WayToHigh, sockets: Sequence[int]) -> set[int]:
    """The sockets whose lines are high once the gang has gone that way. It also tries the trigger on the lines."""
    bench, output, last = gang.bench, way.output, way.stages[-1]
    assert bench.wiring.tray
    lines, timer = Lines(bench), bench.timer
    gang.sockets.connect_together(gang.members)
    bench.stimulus.power_down()
    threshold = threshold_for(gang.dut, output, HIGH, last.state)
    lines.set_thresholds(dict.fromkeys(bench.wiring.tray.watched, threshold))

    def high() -> set[int]:
        look = lines.look()
        return {socket for socket in sockets if lines.is_high(look, socket, output)}

    timer.wait(bench.scope.status_allowance)
    high_at_first = high()
    if not gang.members:
        return high_at_first
    lines.arm(gang.members, {output: True})
    gang.power_up(way.needs)
    for stage in way.stages:
        bench.stimulus.move(stage.state)
        if stage is not last:
            timer.wait(way.wait_in(stage))
    began = timer.now()
    while not high() >= gang.members.keys() and (waited := timer.now() - began) < way.wait_in(last):
        timer.wait(pause_after(waited))
    timer.wait(bench.scope.status_allowance)
    found = high()
    if (found - high_at_first) & gang.members.keys() and not bench.scope.has_triggered():
        raise InstrumentError("the scope's digital lines showed an edge, but it did not trigger on them")
    bench.scope.stop()
    return found
