"""A plug-in as release 0.1.0 had them written. It runs on that release too, so do not bring it up to date."""

from typing import ClassVar

import numpy as np

from instruments.drivers import b2902
from instruments.drivers.base import Driver, UnjoinedDriver
from instruments.drivers.scope import PROBE, Inputs, SingleShot
from instruments.drivers.supply import SupplyChannel
from instruments.roles import Accuracy, Range, Reading, Smu, SourceSpec, Waveform
from instruments.sim.scpi import Refused, boolean, choice, number, show
from instruments.sim.twin import ScpiTwin, Setting, command
from instruments.sim.twins import b2902 as b2902_twin
from instruments.sim.twins.scope import SOURCE, ScopeTwin, Shot
from instruments.sim.twins.supply import SupplyTwin
from instruments.sim.wiring import Output, Probe, Wiring

VOLTS = (Range(10.0, 1e-3, Accuracy(1e-3, 1e-3)),)
AMPS = (Range(0.1, 1e-6, Accuracy(1e-3, 1e-6)),)
POINTS = 1000


class AcmeSmuChannel(Smu):
    spec = SourceSpec(VOLTS, 1e-3, 1e-6, sinks=True, opens=True, volt_ranges=VOLTS, amp_ranges=AMPS)

    def __init__(self, driver):
        self.driver = driver

    def prepare(self, max_volts, limit_amps):
        self.driver.ask(f":OUTP OFF;:VOLT 0;:LIM {limit_amps}")

    def set(self, volts):
        self.driver.ask(f":VOLT {volts};:METER OFF")

    def limit(self, amps):
        self.driver.ask(f":LIM {amps}")

    def output(self, on):
        self.driver.ask(f":OUTP {int(on)}")

    def limited(self):
        return self.driver.ask(":TRIP?") == "1"

    def listen(self):
        self.driver.ask(":METER ON")

    def read_volts(self, nplc):
        return Reading(float(self.driver.ask(":READ?")), 1e-3)

    def read_amps(self, expected, nplc):
        raise self.driver.refusal("is limited" if self.limited() else "has no ammeter")

    def pulse(self, volts, seconds):
        raise self.driver.refusal("cannot pulse")


class AcmeSmu(Driver):
    specs = (AcmeSmuChannel.spec,)
    models = "SMU"

    def __init__(self, link):
        super().__init__(link)
        self._sources = [AcmeSmuChannel(self)]


class AcmeSmuTwin(ScpiTwin):
    identity = "Acme,SMU,SIMULATED,1"
    settings: ClassVar = {
        "on": Setting(":OUTP", boolean, False),
        "meter": Setting(":METER", boolean, False),
        "volts": Setting(":VOLT", number(-99, 99), 0.0),
        "limit": Setting(":LIM", number(0, 0.1), 0.1),
    }

    def __init__(self, wiring: Wiring, rng):
        self.terminals: Output = wiring.output(1)
        super().__init__(wiring, rng)

    def change(self, n, name, value):
        if name == "volts" and abs(value) > 10:
            raise Refused(-222)
        super().change(n, name, value)
        state = self.state[n]
        if state["on"] and not state["meter"]:
            self.terminals.drive(state["volts"], state["limit"], 1e-4)
        else:
            self.terminals.release()

    @command(":TRIP?")
    def _tripped(self):
        return show(self.terminals.read()[2])

    @command(":READ?")
    def _read(self):
        return show(self.terminals.read()[0])


class AsksTheSupply:
    """A mix-in, which is no `Source` itself."""

    def limited(self):
        return self._driver.ask(":TRIP?") == "1"


class AcmeSupplyChannel(AsksTheSupply, SupplyChannel):
    def _coupling_query(self):
        return ""


class AcmeSupply(UnjoinedDriver):
    specs = (SourceSpec(VOLTS, 1e-3, 1e-3),)
    models = "SUPPLY"

    def __init__(self, link):
        super().__init__(link)
        self._sources = [AcmeSupplyChannel(self, 1, level=":VOLT {}", limit=":LIM {}", output=":OUTP {}")]


class AcmeSupplyTwin(SupplyTwin):
    identity = "Acme,SUPPLY,SIMULATED,1"
    specs = AcmeSupply.specs
    max_limit_a: ClassVar = {1: 0.1}
    ammeter = AMPS[0]
    rise_s = fall_s = 1e-4
    settings = AcmeSmuTwin.settings

    @command(":TRIP?")
    def _tripped(self):
        return show(self._outputs[1].read()[2])


class CountingChannel(b2902.Channel):
    """Extends a shipped channel, and calls the methods that it overrides."""

    calls = 0

    def limited(self):
        self.calls += 1
        return super().limited()

    def listen(self):
        super().listen()
        assert self._listening


class Sibling(b2902.B2902):
    def __init__(self, link):
        super().__init__(link)
        self._sources = [CountingChannel(self, 1), CountingChannel(self, 2)]


class SiblingTwin(b2902_twin.B2902):
    def _limited(self, n, mode):
        return super()._limited(n, mode)


class AcmeScope(SingleShot):
    models = "SCOPE"
    channels = 4
    timebase_accuracy = 1e-5
    max_points = POINTS
    overrun = 1.0
    inputs = Inputs(screens=(0.01, 8), fine_screen=1, fine_reach=2, coarse_reach=20, gain_accuracy=0.01)
    windows_s = (1e-6, 10.0)

    def arm(self, screens, trigger, before, after):
        super().arm(screens=screens, trigger=trigger, before=before, after=after)

    def _start(self, screens, trigger):
        self.height, self.centre = screens[1]
        assert self.height <= PROBE * self.inputs.screens[1]
        self.ask(f":HEIGHT {self.height};:CENTRE {self.centre};:LEVEL {trigger.volts}")
        self.ask(f":BEFORE {self._before};:AFTER {self._after};:SING")

    def _armed(self):
        return self.ask(":STATE?") != "ARMING"

    def triggered(self):
        return self._finished()

    def _finished(self):
        return self.ask(":STATE?") == "DONE"

    def read(self, channel, points):
        self._require_shot(channel)
        _, block = self.ask_block(":DATA?")
        volts = (np.frombuffer(block, np.uint8) - 128.0) * self.height / 254 + self.centre
        return Waveform(-self._before, (self._before + self._after) / POINTS, volts)


class AcmeScopeTwin(ScopeTwin):
    identity = "Acme,SCOPE,SIMULATED,1"
    driver = AcmeScope
    trigger_reach = 0.5
    for_reading: ClassVar = set()
    settings: ClassVar = {
        **ScopeTwin.settings,
        "probe": Setting(":PROBE", number(1, 10), 10.0),
        "screen": Setting(":HEIGHT", number(0, 99), 8.0),
        "offset": Setting(":CENTRE", number(-99, 99), 0.0),
        "before": Setting(":BEFORE", number(0, 10), 0.0),
        "after": Setting(":AFTER", number(0, 10), 1.0),
        "sweep": Setting(":SWEEP", choice("NORM"), "NORM"),
        "trigger": Setting(":TRIGGER", SOURCE, "CHAN1"),
        "level": Setting(":LEVEL", number(-99, 99), 0.0),
        "slope": Setting(":SLOPE", choice("POS"), "POS"),
    }

    def change(self, n, name, value):
        if name == "screen":
            self._rescale(n, value)
        super().change(n, name, value)

    def _screen(self, n):
        return self.state[n]["screen"], self.state[n]["offset"]

    def _window(self):
        state = self.state[1]
        return -state["before"], state["before"] + state["after"]

    def first_probe(self) -> Probe:
        return self._probes[1]

    @command(":STATE?")
    def _state(self):
        self._catch_up()
        assert isinstance(self._shot, Shot)
        if self.clock.now() < self._shot.armed_at:
            return "ARMING"
        return "WAITING" if self._shot.histories is None else "DONE"

    @command(":DATA?")
    def _data(self):
        height, centre = self._screen(1)
        step = height / 254
        return f"#4{POINTS}" + self._block(
            range(POINTS), self._window()[1] / POINTS, step, 128 - centre / step
        )
