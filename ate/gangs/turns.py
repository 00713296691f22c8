"""A level or a current of an output, on a gang. The chips are tripped together, and then measured in turn."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import takewhile

from ate.bench.state import Needs
from ate.errors import Failure, UnableError
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared, exactly
from ate.gangs.watch import Watch
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.keys import HIGH
from ate.methods.readings import Current, Level
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.table_supply import at_table_supply


class InTurn(Shared[Level | Current]):
    def stages(self, setup: Setup) -> list[Stage]:
        """Those before the first that drives an own pin."""
        assert setup.wiring.tray
        own_pins = setup.wiring.tray.own_pins
        return list(
            takewhile(lambda stage: all(stage.state.pins[pin] is None for pin in own_pins), setup.prelude)
        )

    def exact(self, setup: Setup) -> Hashable:
        own_stages = setup.prelude[len(self.stages(setup)) :]
        return *map(exactly, own_stages), *map(setup.value, self.method.loads.values())

    def suits(self, setup: Setup, needs: Needs) -> bool:
        """Something must show that the socket's relays have closed. A load does, and so does a line that falls."""
        keys, tray, together = self.method, setup.wiring.tray, self.stages(setup)
        assert tray
        if keys.pin not in tray.own_pins or not together:
            return False
        if not (self._carries_a_load(setup) or self._is_left_high(together)):
            return False
        last = together[-1].state
        return all(
            stage.state.cells == last.cells
            and all(stage.state.pins[pin] == last.pins[pin] for pin in tray.shared)
            for stage in setup.prelude[len(together) :]
        )

    def _carries_a_load(self, setup: Setup) -> bool:
        """Whether it passes only if a current flows in the pin."""
        keys, limit = self.method, setup.limit
        if isinstance(keys, Level):
            return keys.pin in keys.loads
        return type(keys) is Current and ((limit.low or 0.0) > 0 or (limit.high or 0.0) < 0)

    def _is_left_high(self, stages: list[Stage]) -> bool:
        levels = [stage.expect[self.method.pin] for stage in stages if self.method.pin in stage.expect]
        return levels[-1:] == [HIGH]

    def outputs(self, setup: Setup, needs: Needs) -> frozenset[str]:
        return frozenset().union(*(stage.expect for stage in self.stages(setup)))

    def measure(self, gang: Gang) -> dict[int, Measured]:
        if not gang.sockets.can_take_turns:
            raise UnableError("an output that stayed on the bus would go unnoticed")
        setup, stimulus, together = gang.setup, gang.bench.stimulus, self.stages(gang.setup)
        watch = Watch(gang)
        gang.power_up(self.method.needs(setup))
        for stage in together[1:] or together:
            watch.visit(stage)

        results = {}
        for socket, own in list(gang.members.items()):
            dut = _Turn(replace(setup, limit=own.setup.limit), gang.bench, own.memory, own.uncertainties)
            dut.stages = setup.prelude[len(together) :]
            measured = self._measure_one(dut) if self._take_turn(gang, watch, socket) else None
            stimulus.move(together[-1].state)
            if measured is None:
                gang.drop(socket)
            elif gang.judge(socket, measured):
                results[socket] = measured
        gang.check_load()
        gang.sockets.disconnect()  # which shows that each chip's output was alone on the bus
        return results

    def _take_turn(self, gang: Gang, watch: Watch, socket: int) -> bool:
        """False if the output may not be on the bus, where the meter would then read the last chip's charge."""
        if self._carries_a_load(gang.members[socket].setup):
            gang.sockets.take_turn(socket)
            return True
        was_high = watch.lines.is_high(watch.lines.look(), socket, self.method.pin)
        gang.sockets.take_turn(socket)
        gang.bench.timer.wait(watch.lateness)
        return was_high and not watch.lines.is_high(watch.lines.look(), socket, self.method.pin)

    def _measure_one(self, dut: Dut) -> Measured | None:
        try:
            measured = at_table_supply(dut, self.method.measure(dut))
            dut.bench.stimulus.check_load(only_moved=True)
        except (Failure, UnableError):
            return None
        return measured


class _Turn(Dut):
    """A chip that has been through its first stages with the others."""

    stages: list[Stage]  # the rest

    def prepare(self) -> None:
        for stage in self.stages:
            self.visit(stage)
