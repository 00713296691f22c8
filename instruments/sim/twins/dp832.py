"""A simulated Rigol DP832. The common terminal of its channels 2 and 3 is not part of the circuit."""

from typing import ClassVar

from instruments.compat import keep_old_names
from instruments.drivers import dp832 as model
from instruments.errors import RefusedError
from instruments.roles import Accuracy, Range
from instruments.sim.scpi import boolean, choice, number
from instruments.sim.twin import Setting, command
from instruments.sim.twins.supply import AMPS, VOLTS, SupplyTwin


def _channel(text: str) -> int:
    return int(choice("CH1", "CH2", "CH3")(text)[-1])


class Dp832Twin(SupplyTwin):
    identity = "RIGOL TECHNOLOGIES,DP832,SIMULATED,00.01.16"
    channels = 3
    specs = model.Dp832.specs
    max_limit_a = dict.fromkeys((1, 2, 3), model.MAX_LIMIT_A)
    ammeter = Range(3.3, 1e-3, Accuracy(0.15e-2, 5e-3))
    rise_s = 50e-3
    fall_s = 0.4
    settings: ClassVar = {
        "volts": Setting("[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", number(0, 32), 0.0),
        "limit": Setting(
            "[:SOURce#]:CURRent[:LEVel][:IMMediate][:AMPLitude]", number(0, model.MAX_LIMIT_A), 3.0
        ),
    }

    def _drive(self, n: int) -> None:
        self.state[n].setdefault("on", False)  # no `Setting`, since its channel is a parameter
        super()._drive(n)

    def _next_error(self) -> str:
        return super()._next_error().removeprefix("+")

    @command(":OUTPut[:STATe]")
    def _switch(self, channel: str, text: str) -> None:
        self.change(_channel(channel), "on", boolean(text))

    @command(":OUTPut[:STATe]?")
    def _is_on(self, channel: str) -> str:
        return "ON" if self.state[_channel(channel)]["on"] else "OFF"

    @command(":OUTPut:TRACk?")
    def _tracks(self, channel: str) -> str:
        if _channel(channel) == 3:
            raise RefusedError(-224)
        return "OFF"  # tracking is not simulated

    @command(":OUTPut:CVCC?", ":OUTPut:MODE?")
    def _mode(self, channel: str) -> str:
        n = _channel(channel)
        return "CC" if self.state[n]["on"] and self._outputs[n].read()[2] else "CV"

    @command(":MEASure[:VOLTage][:DC]?")
    def _measure_volts(self, channel: str) -> str:
        return f"{self._measure(VOLTS, [_channel(channel)])[0]:.2f}"

    @command(":MEASure:CURRent[:DC]?")
    def _measure_amps(self, channel: str) -> str:
        return f"{self._measure(AMPS, [_channel(channel)])[0]:.3f}"


keep_old_names(__name__)
