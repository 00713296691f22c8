"""What a bench's wiring adds to each pin: leakage and capacitance, as measured or else as assumed."""

from collections.abc import Iterable

from ate.bench.terminals import METER_HI, METER_LO, Relays, scope_net
from ate.bench.wiring import Wiring
from instruments.roles import Reading

# Until they are measured, these sizes go into the uncertainty, and nothing is taken off a value.
ASSUMED_INSULATION_OHMS = 10e9  # of each line and each lead; the figure for the 34980A's matrix cards
ASSUMED_LINE_FARADS = 200e-12  # of a line that goes through the switch
ASSUMED_TRAY_FARADS = 250e-12  # of a tray's bus, with one socket on it
ASSUMED_LEAD_FARADS = 100e-12  # of an instrument's lead
PROBE_OHMS, PROBE_TOLERANCE = 10e6, 0.03  # of a 10:1 scope probe, and of a DMM on its high ranges
LEAKAGE_DRIFT = (
    0.1  # the share by which insulation is taken to differ from its calibration, or from the assumed size
)


class Strays:
    """Both tables are by `name_of` a net, and hold only what has been measured."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.siemens: dict[str, Reading] = {}  # to earth, with any probe that is wired there
        self.farads: dict[str, Reading] = {}
        self.unmeasurable: set[str] = set()  # pins whose capacitance this run has tried to measure in vain
        self._probes = {scope_net(channel) for channel in wiring.scope_channels}
        self._leads = {METER_HI, *self._probes, *(source.hi for source in wiring.specs)}
        if wiring.meter_is_reversed or wiring.ammeter_pin:
            self._leads.add(METER_LO)
        self._switched = {net for ends in wiring.relays.values() for net in ends}

    def name_of(self, net: str) -> str:
        """One name for all the nets that are wired together: that of their pin, if they have one."""
        group = self._wiring.wired_to(net)
        return min(group & self._wiring.part.pins.keys() or group)

    def probe_siemens(self, net: str) -> float:
        """The nominal load of the scope probes that are wired to a net."""
        return len(self._wiring.wired_to(net) & self._probes) / PROBE_OHMS

    def leakage(self, net: str, closed: Relays) -> Reading:
        """The siemens to earth of a net, and of all that the `closed` relays join to it."""
        parts = [self._own_leakage(name) for name in sorted(self._joined(net, closed))]
        return Reading(sum(part.value for part in parts), sum(part.uncertainty for part in parts))

    def capacitance(self, pin: str) -> Reading:
        """The farads on a pin whose relays are all open, without the load board's components."""
        group = self._wiring.wired_to(pin)
        assumed = ASSUMED_LEAD_FARADS * len(group & self._leads)
        if group & self._switched:
            assumed += ASSUMED_LINE_FARADS
        if self._wiring.tray:
            assumed += ASSUMED_TRAY_FARADS
        return self.farads.get(pin, Reading(0.0, assumed))

    def _own_leakage(self, name: str) -> Reading:
        probes = self.probe_siemens(name)
        if measured := self.siemens.get(name):
            return Reading(
                measured.value, measured.uncertainty + LEAKAGE_DRIFT * abs(measured.value - probes)
            )
        group = self._wiring.wired_to(name)
        lines_per_pin = 2 if self._wiring.tray else 1  # a tray's bus leaks as much as a line
        paths = len(group & self._leads) + lines_per_pin * len(group & self._wiring.part.pins.keys())
        assumed = (1 + LEAKAGE_DRIFT) * paths / ASSUMED_INSULATION_OHMS
        return Reading(probes, PROBE_TOLERANCE * probes + assumed)

    def _joined(self, net: str, closed: Relays) -> set[str]:
        links = [self._names(self._wiring.relays[relay]) for relay in closed if relay in self._wiring.relays]
        joined = {self.name_of(net)}
        while reached := [link for link in links if link & joined and link - joined]:
            joined = joined.union(*reached)
        return joined

    def _names(self, nets: Iterable[str]) -> set[str]:
        return {self.name_of(net) for net in nets}
