"""A simulated Keysight DSO-X 3024T."""

import math
from typing import Any, ClassVar

from instruments.compat import keep_old_names
from instruments.drivers import infiniivision as model
from instruments.errors import RefusedError
from instruments.sim.scpi import boolean, choice, number, show
from instruments.sim.twin import Setting, command
from instruments.sim.twins.scope import SOURCE, Acquisition, ScopeTwin

DEPTH = 1_000_000
NORMAL_DEPTH = 62_500  # what can be read unless the points mode is RAW or MAXimum
MIDDLE_CODE = 128
CODES_PER_RANGE = 254  # from 1 to 255, as 0 marks a hole
SAMPLES_PER_S = 2.5e9
REFERENCES = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}


class InfiniiVisionTwin(ScopeTwin):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,SIMULATED,07.50.2021102830"
    driver = model.InfiniiVision
    trigger_reach = 0.75
    for_reading: ClassVar = {"source", "format", "unsigned", "points_mode", "points"}
    settings: ClassVar = {
        **ScopeTwin.settings,
        "probe": Setting(":CHANnel#:PROBe", number(0.1, 10_000), 1.0),
        "range": Setting(":CHANnel#:RANGe", number(0, math.inf), 40.0),
        "offset": Setting(":CHANnel#:OFFSet", number(-math.inf, math.inf), 0.0),
        "time_mode": Setting(":TIMebase:MODE", choice("MAIN"), "MAIN"),
        "reference": Setting(":TIMebase:REFerence", choice("LEFT", "CENTer", "RIGHt"), "CENT"),
        "vernier": Setting(":TIMebase:VERNier", boolean, False),
        "window": Setting(":TIMebase:RANGe", number(*driver.windows_s), 1e-3),
        "position": Setting(":TIMebase:POSition", number(-500, 500), 0.0),
        "sweep": Setting(":TRIGger:SWEep", choice("AUTO", "NORMal"), "AUTO"),
        "trigger": Setting(":TRIGger[:EDGE]:SOURce", SOURCE, "CHAN1"),
        "level": Setting(":TRIGger[:EDGE]:LEVel", number(-math.inf, math.inf), 0.0),
        "slope": Setting(":TRIGger[:EDGE]:SLOPe", choice("POSitive", "NEGative"), "POS"),
        "unsigned": Setting(":WAVeform:UNSigned", choice("ON", "1"), "1"),
        "points_mode": Setting(":WAVeform:POINts:MODE", choice("NORMal", "MAXimum", "RAW"), "NORM"),
        "points": Setting(":WAVeform:POINts", number(model.MIN_POINTS, DEPTH), 1000.0),
    }

    def reset(self) -> None:
        super().reset()
        self._armed_event = self._trigger_event = False
        self._armed_acquisition: Acquisition | None = (
            None  # the last acquisitions to have raised these events
        )
        self._triggered_acquisition: Acquisition | None = None

    def change(self, n: int, name: str, value: Any) -> None:
        state = self.state[n]
        if name == "probe":
            state["range"] *= value / state["probe"]
            state["offset"] *= value / state["probe"]
        elif name == "range":
            self._rescale(n, value)
        elif name == "offset" and abs(value) > self._reach(n, state["range"]):
            raise RefusedError(-222)
        super().change(n, name, value)

    def _vertical_range(self, n: int) -> tuple[float, float]:
        return self.state[n]["range"], self.state[n]["offset"]

    def _window(self) -> tuple[float, float]:
        state = self.state[1]
        return state["position"] - REFERENCES[state["reference"]] * state["window"], state["window"]

    def _catch_up(self) -> None:
        super()._catch_up()
        acquisition = self._acquisition
        if acquisition is None:
            return
        if acquisition is not self._armed_acquisition and self._shows(acquisition.armed_at):
            self._armed_acquisition, self._armed_event = acquisition, True
        if acquisition is not self._triggered_acquisition and self._shows(acquisition.trigger_at):
            self._triggered_acquisition, self._trigger_event = acquisition, True

    @command(":TRIGger:FORCe")
    def _force_trigger(self) -> None:
        self._force()

    @command(":AER?")
    def _was_armed(self) -> str:
        self._catch_up()
        event, self._armed_event = self._armed_event, False
        return f"{event:+d}"

    @command(":TER?")
    def _was_triggered(self) -> str:
        self._catch_up()
        event, self._trigger_event = self._trigger_event, False
        return f"{event:+d}"

    @command(":OPERegister:CONDition?")
    def _condition(self) -> str:
        self._catch_up()
        running = self._free_running or (
            self._acquisition is not None and not self._shows(self._acquisition.complete_at)
        )
        condition = model.RUNNING if running else 0
        return f"{condition:+d}"

    def _format(self) -> tuple[int, float, float, float]:
        """The count of points, their interval, the volts of a code, and those of the middle code."""
        height, centre = self._vertical_range(self._record()[0])
        return *self._sampling(), height / CODES_PER_RANGE, centre

    def _sampling(self) -> tuple[int, float]:
        """The count of points that would be sent, and their interval."""
        state = self.state[1]
        most = NORMAL_DEPTH if state["points_mode"] == "NORM" else DEPTH
        depth = min(most, round(state["window"] * SAMPLES_PER_S))
        count = depth // math.ceil(depth / state["points"])
        return count, state["window"] / (count - 1)

    @command(":WAVeform:PREamble?")
    def _preamble(self) -> str:
        count, interval, step, centre = self._format()
        horizontal = f"{show(interval)},{show(self._window()[0])},+0"
        vertical = f"{show(step)},{show(centre)},{MIDDLE_CODE:+d}"
        return f"+0,+0,{count:+d},+1,{horizontal},{vertical}"

    @command(":WAVeform:DATA?")
    def _data(self) -> str:
        count, interval, step, centre = self._format()
        return f"#8{count:08d}" + self._block(range(count), interval, step, MIDDLE_CODE - centre / step)


keep_old_names(__name__)
