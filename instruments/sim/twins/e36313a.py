"""A simulated Keysight E36313A."""

import random
from typing import Any, ClassVar

from instruments.drivers import e36313a as model
from instruments.roles import Accuracy, Range
from instruments.sim.scpi import Refused, boolean, choice, number, show
from instruments.sim.twin import Converter, ScpiTwin, Setting, command
from instruments.sim.wiring import Wiring

EDGE_S = 10e-3
MEASURE_S = 20e-3
BLEED_A = 20e-3  # switched off, an output pulls towards 0 V
SPECS = dict(enumerate(model.E36313A.specs, 1))
AMPS = Range(10.5, 1e-6, Accuracy(0.25e-2, 80e-6))


class E36313A(ScpiTwin):
    identity = "Keysight Technologies,E36313A,SIMULATED,2.1.0-1.0.4-1.12"
    channels = 3
    settings: ClassVar = {
        "volts": Setting("[:SOURce]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", number(0, 25.75), 0.0),
        "limit": Setting("[:SOURce]:CURRent[:LEVel][:IMMediate][:AMPLitude]", number(1e-3, 10.3), 2.0),
        "on": Setting(":OUTPut[:STATe]", boolean, False),
        "pair": Setting(":OUTPut:PAIR", choice("OFF"), "OFF"),  # series and parallel are not simulated
    }

    def __init__(self, wiring: Wiring, rng: random.Random) -> None:
        self._outputs = {n: wiring.output(n) for n in SPECS}
        self._dacs = {n: Converter(spec.ranges[0], rng) for n, spec in SPECS.items()}
        self._volt_adcs = {n: Converter(spec.ranges[0], rng) for n, spec in SPECS.items()}
        self._amp_adcs = {n: Converter(AMPS, rng) for n in SPECS}
        for output in self._outputs.values():
            output.earth(False)
        super().__init__(wiring, rng)

    def reset(self) -> None:
        super().reset()
        self._selected = 1
        self.state[1]["limit"] = 10.0
        for n in SPECS:
            self._drive(n)

    def addressed(self, n: int, channel_list: str | None) -> list[int]:
        return [self._selected] if channel_list is None else self.listed(channel_list)

    def change(self, n: int, name: str, value: Any) -> None:
        if name == "volts" and value > SPECS[n].ranges[0].top:
            raise Refused(-222)
        if name == "limit" and value > model.MAX_LIMIT_A[n]:
            raise Refused(-222)
        self.state[n][name] = value
        if name == "on" or self.state[n]["on"]:
            self._drive(n)

    def _drive(self, n: int) -> None:
        state = self.state[n]
        if state["on"]:
            volts = max(0.0, self._dacs[n].source(state["volts"]))
            self._outputs[n].drive(volts, state["limit"], EDGE_S, sinks=False)
        else:
            self._outputs[n].drive(0.0, BLEED_A, EDGE_S)

    @command(":INSTrument:NSELect")
    def _select(self, text: str) -> None:
        self._selected = round(number(1, self.channels)(text))

    @command(":MEASure[:SCALar]:VOLTage[:DC]?")
    def _measure_volts(self, channel_list: str | None = None) -> str:
        return self._measure(self._volt_adcs, 0, channel_list)

    @command(":MEASure[:SCALar]:CURRent[:DC]?")
    def _measure_amps(self, channel_list: str | None = None) -> str:
        return self._measure(self._amp_adcs, 1, channel_list)

    def _measure(self, adcs: dict[int, Converter], field: int, channel_list: str | None) -> str:
        channels = self.addressed(1, channel_list)
        self.clock.sleep(MEASURE_S)
        return ",".join(
            show(adcs[n].measure(self._outputs[n].read()[field], self.rng.gauss(0, adcs[n].range.step / 2)))
            for n in channels
        )

    @command(":STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?")
    def _condition(self, n: int) -> str:
        if not self.state[n]["on"]:
            return "+0"
        return f"{model.CONSTANT_CURRENT if self._outputs[n].read()[2] else model.CONSTANT_VOLTAGE:+d}"
