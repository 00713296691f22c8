"""A simulated ThermoStream."""

import math
import random
from typing import ClassVar

from instruments.drivers import thermostream as model
from instruments.sim.scpi import boolean, choice, number
from instruments.sim.twin import Setting, Twin, command
from instruments.sim.wiring import Wiring

ROOM_C = 25.0
RAMP_C_PER_S = 1.5
TAIL_S = 2.0  # the time constant with which a ramp ends
STILL_AIR_S = 60.0  # the time constant with the air off
SENSOR_GAIN_ERROR = 0.005  # of the distance from room temperature: 1 °C at the top of the span
WINDOW_C = 1.0


class ThermoStream(Twin):
    identity = "TEMPTRONIC,ThermoStream ATS-545,SIMULATED,1.0"
    settings: ClassVar = {
        "slot": Setting(":SETN", choice("0", "1", "2"), str(model.AMBIENT)),
        "flow": Setting(":FLOW", boolean, False),
        "head_down": Setting(":HEAD", boolean, False),
        "compressor": Setting(":COOL", boolean, False),
        "device_sensor": Setting(":DUTM", boolean, False),
    }

    def __init__(self, wiring: Wiring, rng: random.Random) -> None:
        self._gain = 1 + rng.uniform(-1, 1) * SENSOR_GAIN_ERROR
        self._celsius = ROOM_C
        self._since = wiring.clock.now()
        super().__init__(wiring, rng)
        wiring.heat(self._celsius)

    def reset(self) -> None:
        super().reset()
        self._set_points = [125.0, ROOM_C, -55.0]

    def handle(self, message: bytes) -> bytes:
        self._advance()
        self.wiring.heat(self._celsius)
        return super().handle(message)

    def _advance(self) -> None:
        state, now = self.state[1], self.clock.now()
        elapsed, self._since = now - self._since, now
        if not (state["flow"] and state["head_down"]):
            self._celsius = ROOM_C + (self._celsius - ROOM_C) * math.exp(-elapsed / STILL_AIR_S)
            return
        target = ROOM_C + (self._set_point - ROOM_C) / self._gain
        if not state["compressor"]:
            target = max(target, ROOM_C)
        gap = abs(target - self._celsius)
        ramp_s = min(elapsed, max(0.0, gap / RAMP_C_PER_S - TAIL_S))
        gap = (gap - ramp_s * RAMP_C_PER_S) * math.exp((ramp_s - elapsed) / TAIL_S)
        self._celsius = target - math.copysign(gap, target - self._celsius)

    @property
    def _set_point(self) -> float:
        return self._set_points[int(self.state[1]["slot"])]

    @property
    def _sensed(self) -> float:
        return ROOM_C + (self._celsius - ROOM_C) * self._gain

    @command(":SETP")
    def _set(self, text: str) -> None:
        self._set_points[int(self.state[1]["slot"])] = round(number(*model.ThermoStream.span_c)(text), 1)

    @command(":SETP?")
    def _get(self) -> str:
        return f"{self._set_point:.1f}"

    @command(":TEMP?", ":TMPA?")
    def _temperature(self) -> str:
        return f"{self._sensed + self.rng.gauss(0, 0.02):.1f}"

    @command(":TECR?")
    def _condition(self) -> str:
        return "1" if abs(self._sensed - self._set_point) <= WINDOW_C else "2"

    @command(":EROR?")
    def _faults(self) -> str:
        return "16384" if self.state[1]["device_sensor"] else "0"  # it has only its air sensor

    @command(":%RM", ":%GL", ":CLER")
    def _accept(self) -> None:
        """There is no front panel to lock, and no fault outlasts its cause."""
