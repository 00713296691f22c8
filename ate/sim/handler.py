"""The simulated handler."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from ate.errors import NoOperatorError
from ate.hookups.instruction import Instruction
from ate.parts import Component
from ate.sequencer.handler import Handler, Operator
from ate.sim.bench import SimBench
from reports.records import Unit


class SimHandler(Handler):
    """Puts simulated chips in the sockets, in no time. `asked` supplies scanned serials and hears of the bins."""

    def __init__(self, sim: SimBench, asked: Handler) -> None:
        self._sim, self._asked = sim, asked

    def load(self, site: int, serial: str | None) -> str | None:
        if (serial := self._asked.load(site, serial)) is not None:
            self._sim.load(serial, site)
        return serial

    def load_tray(self, site: int, serials: Sequence[str | None]) -> Sequence[str | None]:
        loaded = self._asked.load_tray(site, serials)
        self._sim.empty_tray(site)
        for socket, serial in enumerate(loaded, 1):
            if serial is not None:
                self._sim.load(serial, site, socket)
        return loaded

    def sort(self, unit: Unit) -> None:
        self._asked.sort(unit)

    def heat(self, site: int, temp: float) -> None:
        self._sim.circuits[site - 1].heat(temp)

    def fit(self, site: int, components: Mapping[str, Component]) -> None:
        self._sim.fit(site, components)

    def move_leads(self, instruction: Instruction) -> None:
        """A station's page or a user's handler is shown each set-up. Nobody at a terminal is kept waiting."""
        if not isinstance(self._asked, Operator):
            with suppress(NoOperatorError):
                self._asked.move_leads(instruction)
        self._sim.clip(instruction.hookup.leads)
