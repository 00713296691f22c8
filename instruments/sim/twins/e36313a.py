"""A simulated Keysight E36313A."""

from typing import ClassVar

from instruments.compat import keep_old_names
from instruments.drivers import e36313a as model
from instruments.roles import Accuracy, Range
from instruments.sim.scpi import boolean, choice, number, show
from instruments.sim.twin import Setting, command
from instruments.sim.twins.supply import AMPS, VOLTS, SupplyTwin


class E36313ATwin(SupplyTwin):
    identity = "Keysight Technologies,E36313A,SIMULATED,2.1.0-1.0.4-1.12"
    channels = 3
    specs = model.E36313A.specs
    max_limit_a = {n: spec.max_limit_a for n, spec in enumerate(model.E36313A.specs, 1)}
    ammeter = Range(10.5, 1e-6, Accuracy(0.25e-2, 80e-6))
    rise_s = fall_s = 10e-3
    settings: ClassVar = {
        "volts": Setting("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", number(0, 25.75), 0.0),
        "limit": Setting("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]", number(1e-3, 10.3), 2.0),
        "on": Setting(":OUTPut[:STATe]", boolean, False),
        "pair": Setting(":OUTPut:PAIR", choice("OFF"), "OFF"),  # series and parallel are not simulated
    }

    def reset(self) -> None:
        super().reset()
        self._selected = 1
        self.state[1]["limit"] = 10.0

    def addressed(self, n: int, channel_list: str | None) -> list[int]:
        return [self._selected] if channel_list is None else self.listed(channel_list)

    @command(":INSTrument:NSELect")
    def _select(self, text: str) -> None:
        self._selected = round(number(1, self.channels)(text))

    @command(":MEASure[:SCALar]:VOLTage[:DC]?")
    def _measure_volts(self, channel_list: str | None = None) -> str:
        return ",".join(map(show, self._measure(VOLTS, self.addressed(1, channel_list))))

    @command(":MEASure[:SCALar]:CURRent[:DC]?")
    def _measure_amps(self, channel_list: str | None = None) -> str:
        return ",".join(map(show, self._measure(AMPS, self.addressed(1, channel_list))))

    @command(":STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?")
    def _condition(self, n: int) -> str:
        if not self.state[n]["on"]:
            return "+0"
        return f"{model.CONSTANT_CURRENT if self._outputs[n].read()[2] else model.CONSTANT_VOLTAGE:+d}"


keep_old_names(__name__)
