"""A simulated Keysight DSO-X 3024T with four 10:1, 10 MΩ probes. It records single shots."""

import math
import random
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.drivers import infiniivision as model
from instruments.sim.scpi import Refused, boolean, choice, number, show
from instruments.sim.twin import ScpiTwin, Setting, command
from instruments.sim.wiring import Wiring

PROBE_OHMS = 10e6
DEPTH = 1_000_000
SAMPLES_PER_S = 2.5e9
AUTO_TRIGGER_S = 40e-3
NOISE_CODES = 0.6  # rms
TRIGGER_REACH = 0.75  # screens from the centre
SOURCE = choice(*(f"CHANnel{n}" for n in range(1, 5)))
REFERENCES = {"LEFT": 0.1, "CENT": 0.5, "RIGH": 0.9}
FOR_READING = {"source", "format", "unsigned", "points_mode", "points"}

History = tuple[NDArray[np.float64], NDArray[np.float64]]


@dataclass
class Shot:
    armed_at: float
    seed: int  # so that reading twice gives the same noise
    channels: list[int]
    trigger_at: float | None = None
    histories: dict[int, History] | None = None  # once it is complete
    armed_seen: bool = False


class InfiniiVision(ScpiTwin):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,SIMULATED,07.50.2021102830"
    channels = 4
    settings: ClassVar = {
        "shown": Setting(":CHANnel#:DISPlay", boolean, False),
        "probe": Setting(":CHANnel#:PROBe", number(0.1, 10_000), 1.0),
        "coupling": Setting(":CHANnel#:COUPling", choice("DC"), "DC"),  # AC is not simulated
        "screen": Setting(":CHANnel#:RANGe", number(0, math.inf), 40.0),
        "offset": Setting(":CHANnel#:OFFSet", number(-math.inf, math.inf), 0.0),
        "time_mode": Setting(":TIMebase:MODE", choice("MAIN"), "MAIN"),
        "reference": Setting(":TIMebase:REFerence", choice("LEFT", "CENTer", "RIGHt"), "CENT"),
        "vernier": Setting(":TIMebase:VERNier", boolean, False),
        "window": Setting(":TIMebase:RANGe", number(*model.WINDOWS_S), 1e-3),
        "position": Setting(":TIMebase:POSition", number(-500, 500), 0.0),
        "trigger_mode": Setting(":TRIGger:MODE", choice("EDGE"), "EDGE"),
        "sweep": Setting(":TRIGger:SWEep", choice("AUTO", "NORMal"), "AUTO"),
        "trigger": Setting(":TRIGger[:EDGE]:SOURce", SOURCE, "CHAN1"),
        "level": Setting(":TRIGger[:EDGE]:LEVel", number(-math.inf, math.inf), 0.0),
        "slope": Setting(":TRIGger[:EDGE]:SLOPe", choice("POSitive", "NEGative"), "POS"),
        "source": Setting(":WAVeform:SOURce", SOURCE, "CHAN1"),
        "format": Setting(":WAVeform:FORMat", choice("BYTE"), "BYTE"),
        "unsigned": Setting(":WAVeform:UNSigned", choice("ON", "1"), "1"),
        "points_mode": Setting(":WAVeform:POINts:MODE", choice("NORMal", "MAXimum", "RAW"), "NORM"),
        "points": Setting(":WAVeform:POINts", number(model.MIN_POINTS, DEPTH), 1000.0),
    }

    def __init__(self, wiring: Wiring, rng: random.Random) -> None:
        self._probes = {n: wiring.probe(n) for n in range(1, self.channels + 1)}
        self._errors = {n: (rng.uniform(-1, 1), rng.uniform(-1, 1)) for n in self._probes}  # gain, offset
        self._timebase = 1 + rng.uniform(-1, 1) * model.InfiniiVision.timebase_accuracy
        self._shot: Shot | None = None
        for probe in self._probes.values():
            probe.load(PROBE_OHMS)
        super().__init__(wiring, rng)

    def reset(self) -> None:
        self._discard()
        super().reset()
        self.state[1]["shown"] = True
        self._free_running = True
        self._armed_event = self._trigger_event = False

    def change(self, n: int, name: str, value: Any) -> None:
        state = self.state[n]
        if name == "probe":
            state["screen"] *= value / state["probe"]
            state["offset"] *= value / state["probe"]
        elif name == "screen":
            if not model.SCREENS_V[0] <= round(value / state["probe"], 9) <= model.SCREENS_V[1]:
                raise Refused(-222)
            reach = _offset_reach(value, state["probe"])
            state["offset"] = min(max(state["offset"], -reach), reach)
        elif name == "offset" and abs(value) > _offset_reach(state["screen"], state["probe"]):
            raise Refused(-222)
        elif name == "level":
            channel = self.state[int(state["trigger"][-1])]
            if abs(value - channel["offset"]) > TRIGGER_REACH * channel["screen"]:
                raise Refused(-222)
        if name not in FOR_READING and self._shot:
            waiting = self._shot.histories is None
            self._discard()
            state[name] = value
            if waiting:
                self._single()
        state[name] = value

    def _response(self, n: int) -> tuple[float, float]:
        """The gain and the offset that take the probe tip's true volts to the volts shown."""
        state, (gain_error, offset_error) = self.state[n], self._errors[n]
        gain = 1 + gain_error * model.GAIN_ACCURACY
        error = offset_error * model.offset_accuracy(state["screen"], state["offset"])
        return gain * state["probe"] / model.PROBE, state["offset"] * (1 - gain) + error

    def _start(self) -> float:
        """The window's first moment, from the trigger."""
        state = self.state[1]
        return float(state["position"] - REFERENCES[state["reference"]] * state["window"])

    def _discard(self) -> None:
        if self._shot and self._shot.histories is None:
            for n in self._shot.channels:
                self._probes[n].record(False)
        self._shot = None

    def _catch_up(self) -> None:
        """Work out from the probes' histories what the shot has done since anyone last asked."""
        shot, now = self._shot, self.clock.now()
        if shot is None or shot.histories is not None or now < shot.armed_at:
            return
        if not shot.armed_seen:
            shot.armed_seen = self._armed_event = True
        if shot.trigger_at is None:
            shot.trigger_at = self._find_edge(shot.armed_at)
            forced = shot.armed_at + AUTO_TRIGGER_S
            if self.state[1]["sweep"] == "AUTO" and now >= forced:
                shot.trigger_at = forced if shot.trigger_at is None else min(shot.trigger_at, forced)
            if shot.trigger_at is None:
                return
            self._trigger_event = True
        if now >= shot.trigger_at + (self._start() + self.state[1]["window"]) * self._timebase:
            shot.histories = {n: self._probes[n].history() for n in shot.channels}
            for n in shot.channels:
                self._probes[n].record(False)

    def _find_edge(self, armed_at: float) -> float | None:
        state = self.state[1]
        n = int(state["trigger"][-1])
        gain, offset = self._response(n)
        times, volts = self._probes[n].history()
        beyond = (volts - (state["level"] - offset) / gain) * (1 if state["slope"] == "POS" else -1)
        for i in np.flatnonzero((beyond[:-1] < 0) & (beyond[1:] >= 0)):
            at = float(times[i] + (times[i + 1] - times[i]) * beyond[i] / (beyond[i] - beyond[i + 1]))
            if at >= armed_at:
                return at
        return None

    @command(":SINGle")
    def _single(self) -> None:
        self._discard()
        self._free_running = False
        trigger = int(self.state[1]["trigger"][-1])
        channels = [n for n in self._probes if self.state[n]["shown"] or n == trigger]
        for n in channels:
            self._probes[n].record(True)
        armed_at = self.clock.now() + model.ARM_S + max(0.0, -self._start()) * self._timebase
        self._shot = Shot(armed_at, self.rng.getrandbits(64), channels)

    @command(":RUN")
    def _run(self) -> None:
        self._discard()
        self._free_running = True

    @command(":STOP")
    def _stop(self) -> None:
        self._catch_up()
        self._free_running = False
        if self._shot and self._shot.histories is None:
            self._discard()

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
        running = self._free_running or (self._shot is not None and self._shot.histories is None)
        return f"{model.RUNNING * running:+d}"

    def _record(self) -> tuple[int, int, History]:
        """The channel to read, how many points it will give, and its history from the trigger."""
        self._catch_up()
        shot, state = self._shot, self.state[1]
        n = int(state["source"][-1])
        if shot is None or shot.trigger_at is None or shot.histories is None or not self.state[n]["shown"]:
            raise Refused(-230)
        depth = min(
            62_500 if state["points_mode"] == "NORM" else DEPTH, round(state["window"] * SAMPLES_PER_S)
        )
        times, volts = shot.histories[n]
        return n, depth // math.ceil(depth / state["points"]), (times - shot.trigger_at, volts)

    @command(":WAVeform:PREamble?")
    def _preamble(self) -> str:
        n, count, _ = self._record()
        interval, state = self.state[1]["window"] / (count - 1), self.state[n]
        return (
            f"+0,+0,{count:+d},+1,{show(interval)},{show(self._start())},+0,"
            f"{show(state['screen'] / 254)},{show(state['offset'])},+128"
        )

    @command(":WAVeform:DATA?")
    def _data(self) -> str:
        n, count, (times, volts) = self._record()
        assert self._shot
        state, (gain, offset) = self.state[n], self._response(n)
        # Scale the few corners to samples and codes, not the many samples to seconds and volts.
        samples = (times / self._timebase - self._start()) * (count - 1) / self.state[1]["window"]
        levels = (volts * gain + offset - state["offset"]) * 254 / state["screen"] + 128.5
        codes = np.interp(np.arange(count, dtype=np.float64), samples, levels)
        codes += NOISE_CODES * np.random.default_rng((self._shot.seed, n)).standard_normal(count, np.float32)
        block: bytes = codes.clip(1, 255).astype(np.uint8).tobytes()
        return f"#8{count:08d}" + block.decode("latin-1")


def _offset_reach(screen: float, probe: float) -> float:
    return probe * (model.FINE_OFFSET_V if screen <= probe * model.FINE_SCREEN_V else model.COARSE_OFFSET_V)
