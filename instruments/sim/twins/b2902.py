"""A simulated Keysight B2902B."""

import math
import random
from typing import Any, ClassVar

from instruments.drivers.b2902 import AMP_NOISE, MAX_LIMIT_A, MAX_PULSE_S, SPEC, VOLT_NOISE
from instruments.drivers.base import LINE_HZ, noise
from instruments.sim.scpi import ERRORS, Refused, boolean, choice, number, show
from instruments.sim.twin import RELAY_S, Converter, ScpiTwin, Setting, command, holding
from instruments.sim.wiring import Wiring

EDGE_S = 150e-6
TIMER_ACCURACY = 50e-6
ZERO_STATE_LIMIT_A = 100e-6
NOT_A_NUMBER = 9.91e37
MUST_BE_ON, MUST_BE_OFF = 212, 213

VOLTS = number(-210, 210)
AMPS = number(-MAX_LIMIT_A, MAX_LIMIT_A)
NPLC = number(4e-4, 100)
FUNCTION = choice("VOLTage", "CURRent", "RESistance")
DRIVING = {"on", "off_mode", "mode", "volts", "amps", "volt_range", "volt_auto", "amp_limit", "volt_limit"}


class B2902(ScpiTwin):
    identity = "Keysight Technologies,B2902B,SIMULATED,5.0.2029.1911"
    channels = 2
    error_texts = ERRORS | {MUST_BE_ON: "Output relay must be on", MUST_BE_OFF: "Output relay must be off"}
    settings: ClassVar = {
        "on": Setting(":OUTPut#[:STATe]", boolean, False),
        "low": Setting(":OUTPut#:LOW", choice("FLOat", "GROund"), "GRO"),
        "off_mode": Setting(":OUTPut#:OFF:MODE", choice("ZERO", "HIZ", "NORMal"), "NORM"),
        "auto_on": Setting(":OUTPut#:ON:AUTO", boolean, True),
        "mode": Setting("[:SOURce#]:FUNCtion:MODE", choice("VOLTage", "CURRent"), "VOLT"),
        "shape": Setting("[:SOURce#]:FUNCtion[:SHAPe]", choice("DC", "PULSe"), "DC"),
        "volts": Setting("[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", VOLTS, 0.0),
        "peak": Setting("[:SOURce#]:VOLTage[:LEVel]:TRIGgered[:AMPLitude]", VOLTS, 0.0),
        "volt_range": Setting("[:SOURce#]:VOLTage:RANGe", VOLTS, 2.0),
        "volt_auto": Setting("[:SOURce#]:VOLTage:RANGe:AUTO", boolean, True),
        "amps": Setting("[:SOURce#]:CURRent[:LEVel][:IMMediate][:AMPLitude]", AMPS, 0.0),
        "amp_range": Setting("[:SOURce#]:CURRent:RANGe", AMPS, 100e-6),
        "amp_auto": Setting("[:SOURce#]:CURRent:RANGe:AUTO", boolean, True),
        "width": Setting("[:SOURce#]:PULSe:WIDTh", number(50e-6, MAX_PULSE_S), 50e-6),
        "amp_limit": Setting(
            ":SENSe#:CURRent[:DC]:PROTection[:LEVel]", number(SPEC.min_limit_a, MAX_LIMIT_A), 100e-6
        ),
        "volt_limit": Setting(":SENSe#:VOLTage[:DC]:PROTection[:LEVel]", number(0.02, 210), 2.0),
        "sense_amp_range": Setting(":SENSe#:CURRent[:DC]:RANGe[:UPPer]", AMPS, 100e-6),
        "sense_amp_auto": Setting(":SENSe#:CURRent[:DC]:RANGe:AUTO", boolean, True),
        "sense_volt_range": Setting(":SENSe#:VOLTage[:DC]:RANGe[:UPPer]", VOLTS, 2.0),
        "sense_volt_auto": Setting(":SENSe#:VOLTage[:DC]:RANGe:AUTO", boolean, True),
        "nplc": Setting(":SENSe#:CURRent[:DC]:NPLCycles", NPLC, 0.1),
        "volt_nplc": Setting(":SENSe#:VOLTage[:DC]:NPLCycles", NPLC, 0.1),
    }

    def __init__(self, wiring: Wiring, rng: random.Random) -> None:
        self._outputs = {n: wiring.output(n) for n in (1, 2)}
        self._dacs = {n: [Converter(each, rng) for each in SPEC.ranges] for n in (1, 2)}
        self._volt_adcs = {n: [Converter(each, rng) for each in SPEC.volt_ranges] for n in (1, 2)}
        self._amp_adcs = {n: [Converter(each, rng) for each in SPEC.amp_ranges] for n in (1, 2)}
        self._timer = 1 + rng.uniform(-1, 1) * TIMER_ACCURACY
        super().__init__(wiring, rng)

    def reset(self) -> None:
        super().reset()
        self._busy_until = dict.fromkeys(self._outputs, -math.inf)
        self._functions = {n: {"VOLT", "CURR"} for n in self._outputs}
        for output in self._outputs.values():
            output.release()
        for output in self._outputs.values():
            output.earth(True)

    def wait(self) -> None:
        self.clock.sleep(max(self._busy_until.values()) - self.clock.now())

    def change(self, n: int, name: str, value: Any) -> None:
        state = self.state[n]
        if name in ("volts", "peak"):
            if abs(value) > self._dac(n, value).range.top:
                raise Refused(-222)
        elif name == "volt_range" and abs(state["volts"]) > holding(self._dacs[n], value).range.top:
            raise Refused(-221)
        elif name == "low":
            if state["on"]:
                raise Refused(MUST_BE_OFF)
            self._outputs[n].earth(value == "GRO")
        elif name == "on" and value != state["on"] and state["off_mode"] != "ZERO":
            self.clock.sleep(RELAY_S)
        elif name.endswith("nplc"):
            state["nplc"] = state["volt_nplc"] = value
        if name.endswith("_range"):
            state[name.replace("_range", "_auto")] = False
        state[name] = value
        if name in DRIVING and (state["on"] or name in ("on", "off_mode")):
            self._drive(n)

    def _dac(self, n: int, volts: float) -> Converter:
        state = self.state[n]
        return holding(self._dacs[n], volts if state["volt_auto"] else state["volt_range"])

    def _true_volts(self, n: int, volts: float) -> float:
        return self._dac(n, volts).source(volts)

    def _drive(self, n: int) -> None:
        state, output = self.state[n], self._outputs[n]
        if not state["on"]:
            if state["off_mode"] == "ZERO":
                output.drive(0.0, ZERO_STATE_LIMIT_A, EDGE_S)
            else:
                output.release()
        elif state["mode"] == "VOLT":
            output.drive(self._true_volts(n, state["volts"]), state["amp_limit"], EDGE_S)
        elif state["amps"]:  # a current source is a voltage source held at its limit
            output.drive(math.copysign(state["volt_limit"], state["amps"]), abs(state["amps"]), EDGE_S)
        else:
            output.release()

    def _require_on(self, n: int) -> None:
        if not self.state[n]["on"]:
            if not self.state[n]["auto_on"]:
                raise Refused(MUST_BE_ON)
            self.change(n, "on", True)

    def _sample(self, n: int) -> tuple[float, float]:
        """The true volts and amps in the middle of one aperture."""
        self._require_on(n)
        half = self.state[n]["nplc"] / LINE_HZ / 2
        self.clock.sleep(half)
        volts, amps, _ = self._outputs[n].read()
        self.clock.sleep(half)
        return volts, amps

    def _convert(self, n: int, function: str, adc: Converter, true: float, fraction: float) -> str:
        if function not in self._functions[n]:
            return show(NOT_A_NUMBER)
        return show(adc.measure(true, self.rng.gauss(0, noise(adc.range, fraction, self.state[n]["nplc"]))))

    @command(":MEASure:VOLTage[:DC]?")
    def _measure_volts(self, channel_list: str = "(@1)") -> str:
        replies = []
        for n in self.listed(channel_list):
            state, (volts, _) = self.state[n], self._sample(n)
            if state["mode"] == "VOLT":  # what is forced is measured on its source range
                span = self._dac(n, state["volts"]).range.top
            else:
                span = volts if state["sense_volt_auto"] else state["sense_volt_range"]
            replies.append(self._convert(n, "VOLT", holding(self._volt_adcs[n], span), volts, VOLT_NOISE))
        return ",".join(replies)

    @command(":MEASure:CURRent[:DC]?")
    def _measure_amps(self, channel_list: str = "(@1)") -> str:
        replies = []
        for n in self.listed(channel_list):
            state, (_, amps) = self.state[n], self._sample(n)
            if state["mode"] == "CURR":
                span = state["amps"] if state["amp_auto"] else state["amp_range"]
            else:
                span = amps if state["sense_amp_auto"] else state["sense_amp_range"]
                span = min(abs(span), state["amp_limit"])
            replies.append(self._convert(n, "CURR", holding(self._amp_adcs[n], span), amps, AMP_NOISE))
        return ",".join(replies)

    @command(":SENSe#:CURRent[:DC]:PROTection:TRIPped?")
    def _at_current_limit(self, n: int) -> str:
        state = self.state[n]
        return show(bool(state["on"] and state["mode"] == "VOLT" and self._outputs[n].read()[2]))

    @command(":SENSe#:VOLTage[:DC]:PROTection:TRIPped?")
    def _at_voltage_limit(self, n: int) -> str:
        state = self.state[n]
        if not state["on"] or state["mode"] == "VOLT":
            return "0"
        volts, _, forcing = self._outputs[n].read()
        return show(bool(not forcing if state["amps"] else abs(volts) >= state["volt_limit"]))

    @command(":SENSe#:FUNCtion[:ON]")
    def _enable(self, n: int, first: str, *others: str) -> None:
        self._functions[n] |= {FUNCTION(each.strip("\"'")) for each in (first, *others)}

    @command(":SENSe#:FUNCtion:OFF")
    def _disable(self, n: int, first: str, *others: str) -> None:
        self._functions[n] -= {FUNCTION(each.strip("\"'")) for each in (first, *others)}

    @command(":INITiate[:IMMediate]:TRANsient", ":INITiate[:IMMediate][:ALL]")
    def _initiate(self, channel_list: str = "(@1)") -> None:
        for n in self.listed(channel_list):
            state, output = self.state[n], self._outputs[n]
            if self.clock.now() < self._busy_until[n]:
                raise Refused(-213)
            if state["mode"] != "VOLT" or abs(state["peak"]) > self._dac(n, state["peak"]).range.top:
                raise Refused(-221)
            self._require_on(n)
            if state["shape"] == "DC":
                self.change(n, "volts", state["peak"])
                continue
            end = self.clock.now() + round(state["width"], 6) * self._timer
            output.drive(self._true_volts(n, state["peak"]), state["amp_limit"], EDGE_S)
            output.schedule(end, self._true_volts(n, state["volts"]), EDGE_S)
            self._busy_until[n] = end + EDGE_S
