"""A simulated chamber with a Watlow F4T. It ignores what it cannot do, without a word."""

import math
from typing import ClassVar

from instruments.compat import keep_old_names
from instruments.drivers import f4t as model
from instruments.errors import RefusedError
from instruments.sim.scpi import choice, number
from instruments.sim.twin import Setting, command
from instruments.sim.twins.chamber import ROOM_C, SENSOR_NOISE_C, ChamberTwin


class F4TTwin(ChamberTwin):
    identity = '"Watlow Electric","F4T1L1EAA1A1AAA",SIMULATED,"4.08"'
    ramp_c_per_s = 4 / 60
    tail_s = 45.0
    idle_s = 1800.0
    settings: ClassVar = {
        "units": Setting(":UNIT:TEMPerature", choice("C", "F"), "F"),
        "power": Setting(":OUTPut1[:STATe]", choice("ON", "OFF"), "OFF"),
    }

    def reset(self) -> None:
        super().reset()
        self._set_point = ROOM_C

    def _goal(self) -> float | None:
        return self._set_point if self.state[1]["power"] == "ON" else None

    def _shown(self, celsius: float) -> str:
        degrees = celsius if self.state[1]["units"] == "C" else celsius * 1.8 + 32
        return f"{degrees:.2f}"

    @command(":SOURce:CLOop1:SPOint")
    def _set(self, text: str) -> None:
        value, (low, high) = number(-math.inf, math.inf)(text), model.F4T.span_c
        celsius = value if self.state[1]["units"] == "C" else (value - 32) / 1.8
        if not low <= celsius <= high:
            raise RefusedError(-222)
        self._set_point = celsius

    @command(":SOURce:CLOop1:SPOint?")
    def _get(self) -> str:
        return self._shown(self._set_point)

    @command(":SOURce:CLOop1:PVALue?")
    def _temperature(self) -> str:
        return self._shown(self._sensed + self.rng.gauss(0, SENSOR_NOISE_C))


keep_old_names(__name__)
