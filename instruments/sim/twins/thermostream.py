"""A simulated ThermoStream."""

from typing import ClassVar

from instruments.compat import keep_old_names
from instruments.drivers import thermostream as model
from instruments.sim.scpi import boolean, choice, number
from instruments.sim.twin import Setting, command
from instruments.sim.twins.chamber import ROOM_C, SENSOR_NOISE_C, ChamberTwin

WINDOW_C = 1.0


class ThermoStreamTwin(ChamberTwin):
    identity = "TEMPTRONIC,ThermoStream ATS-545,SIMULATED,1.0"
    ramp_c_per_s = 1.5
    tail_s = 2.0
    idle_s = 60.0
    settings: ClassVar = {
        "slot": Setting(":SETN", choice("0", "1", "2"), str(model.AMBIENT)),
        "flow": Setting(":FLOW", boolean, False),
        "head_down": Setting(":HEAD", boolean, False),
        "compressor": Setting(":COOL", boolean, False),
        "device_sensor": Setting(":DUTM", boolean, False),
    }

    def reset(self) -> None:
        super().reset()
        self._set_points = [125.0, ROOM_C, -55.0]

    def _goal(self) -> float | None:
        state = self.state[1]
        if not (state["flow"] and state["head_down"]):
            return None
        return self._set_point if state["compressor"] else max(self._set_point, ROOM_C)

    @property
    def _set_point(self) -> float:
        return self._set_points[int(self.state[1]["slot"])]

    @command(":SETP")
    def _set(self, text: str) -> None:
        self._set_points[int(self.state[1]["slot"])] = round(number(*model.ThermoStream.span_c)(text), 1)

    @command(":SETP?")
    def _get(self) -> str:
        return f"{self._set_point:.1f}"

    @command(":TEMP?", ":TMPA?")
    def _temperature(self) -> str:
        return f"{self._sensed + self.rng.gauss(0, SENSOR_NOISE_C):.1f}"

    @command(":TECR?")
    def _condition(self) -> str:
        return "1" if abs(self._sensed - self._set_point) <= WINDOW_C else "2"

    @command(":EROR?")
    def _faults(self) -> str:
        return "16384" if self.state[1]["device_sensor"] else "0"  # it has only its air sensor

    @command(":%RM", ":%GL", ":CLER")
    def _accept(self) -> None:
        """There is no front panel to lock, and no fault outlasts its cause."""


keep_old_names(__name__)
