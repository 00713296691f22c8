"""A level or a current of an output, on a gang. The chips are tripped together, and then measured in turn."""

from dataclasses import replace
from itertools import takewhile

from ate.bench.state import Needs
from ate.errors import Failure, UnableError
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared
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

    def suits(self, setup: Setup, needs: Needs) -> bool:
        """Something must show that the socket's relay has closed: an output that goes high, or that carries a load."""
        keys, tray, together = self.method, setup.wiring.tray, self.stages(setup)
        assert tray
        low, high = setup.limit.low or 0.0, setup.limit.high or 0.0
        carries_load = keys.pin in needs.loads or (type(keys) is Current and (low > 0 or high < 0))
        goes_high = any(HIGH in stage.expect.values() for stage in together)
        if keys.pin not in tray.own_pins or not together or not (goes_high or carries_load):
            return False
        last = together[-1].state
        return all(
            stage.state.cells == last.cells
            and all(stage.state.pins[pin] == last.pins[pin] for pin in tray.shared)
            for stage in setup.prelude[len(together) :]
        )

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
            gang.sockets.take_turn(socket)
            measured = self._measure_one(dut)
            stimulus.move(together[-1].state)
            if measured is None:
                gang.drop(socket)
            elif gang.judge(socket, measured):
                results[socket] = measured
        gang.check_load()
        gang.sockets.disconnect()  # which shows that each chip's output was alone on the bus
        return results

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
