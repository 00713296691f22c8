"""Putting a tray's sockets on its bus, and seeing that they have left it again.

A mainframe cannot sense its relays. A chip that stayed on the bus would add its current to the next one's, and could
drive an output for it. So each time sockets are taken off, the bus is probed as in a contact check.
"""

from collections.abc import Iterable
from dataclasses import replace

from ate.bench.bench import Bench
from ate.bench.diodes import contact_needs, diode_volts
from ate.bench.routing import find_route
from ate.bench.terminals import Relays
from ate.bench.wiring import Wiring
from ate.errors import InputError, UnableError
from instruments.errors import ComplianceError, InstrumentError

_BARE_AMPS = 0.5e-6  # more than this is no leakage or hum, but a diode or a resistor of the load board
_PROBE_RANGE_A, _PROBE_NPLC = 1e-4, 0.1


def probed_pins(wiring: Wiring) -> list[str]:
    """Those on which a chip would show. Raises `InputError` unless there is a shared one."""
    assert wiring.tray
    pins = []
    for name, pin in wiring.part.pins.items():
        try:
            if pin.diode and find_route(wiring, contact_needs(wiring, name)):
                pins.append(name)
        except UnableError:
            continue
    if wiring.tray.shared.isdisjoint(pins):
        raise InputError(
            "a tray needs an aux SMU that reaches a protection diode on an input or the supply, or a relay that"
            " sticks would go unnoticed"
        )
    return pins


class Sockets:
    """A stuck relay raises `InstrumentError`. Only `take_turn` and `end_turn` leave the chips powered."""

    def __init__(self, bench: Bench) -> None:
        assert bench.wiring.tray
        self._bench, self._tray = bench, bench.wiring.tray
        pins = probed_pins(bench.wiring)
        self._shared_pins = [pin for pin in pins if pin in self._tray.shared]
        self._own_pins = [pin for pin in pins if pin not in self._tray.shared]
        self._own_relays = frozenset(self._tray.own.values())
        self._used_own = False  # an `own` relay has been closed since the bus was last probed

    @property
    def can_take_turns(self) -> bool:
        """Whether it would show if an output stayed on the bus."""
        return bool(self._own_pins)

    def is_alone(self, socket: int) -> bool:
        return self._closed == self._tray.alone(socket)

    def connect_alone(self, socket: int) -> None:
        if not self.is_alone(socket):
            self.disconnect()
            self._switch(self._tray.alone(socket))

    def shows_a_chip(self) -> bool:
        """Whether both relays of the socket that is alone have really closed. It must be unpowered."""
        return not any(map(self._is_bare, [*self._shared_pins[:1], *self._own_pins[:1]]))

    def connect_together(self, sockets: Iterable[int]) -> None:
        wanted = self._tray.together(sockets)
        if self._closed != wanted or self._used_own:
            self.disconnect()
            self._switch(wanted)

    def take_turn(self, socket: int) -> None:
        """Of the sockets that are connected together, put this one's own pins on the bus too."""
        self._switch(self._closed - self._own_relays | {self._tray.own[socket]})

    def end_turn(self) -> None:
        self._switch(self._closed - self._own_relays)

    def disconnect(self) -> None:
        """Power down, take every socket off the bus, and probe a pin of each relay that has been closed."""
        self._bench.read_back.forget()
        self._bench.stimulus.power_down()
        if self._used_own:
            self.end_turn()  # their grounds stay on the bus, to give a diode's current its way back
            self._probe(self._own_pins[:1], "an `own`")
            self._used_own = False
        if self._closed:
            self._switch(frozenset())
            self._probe(self._shared_pins[:1], "a `direct` or `limited`")

    def check_all(self) -> None:
        """As `disconnect`, for every pin of every socket."""
        self._bench.stimulus.power_down()
        self._switch(frozenset())
        self._probe(self._shared_pins, "a `direct` or `limited`")
        self._switch(frozenset(self._tray.direct.values()))
        self._probe(self._own_pins, "an `own`")
        self._used_own = False
        self.disconnect()

    @property
    def _closed(self) -> Relays:
        return self._bench.rack.socket_relays

    def _switch(self, relays: Relays) -> None:
        rack = self._bench.rack
        others = rack.closed - rack.socket_relays
        rack.socket_relays = relays
        self._used_own |= bool(relays & self._own_relays)
        rack.connect(others)

    def _probe(self, pins: Iterable[str], kind: str) -> None:
        for pin in pins:
            if not self._is_bare(pin):
                raise InstrumentError(
                    f"{pin} of the tray's bus still leads to a socket: {kind} relay is stuck closed."
                    " To find it, take the chips out one at a time"
                )

    def _is_bare(self, pin: str) -> bool:
        bench, wiring = self._bench, self._bench.wiring
        # With the load board's components in circuit, an empty socket may show too.
        needs = replace(contact_needs(wiring, pin), board=wiring.soldered.union(wiring.board))
        bench.stimulus.connect(needs, find_route(wiring, needs, bench.stimulus.route))
        source = bench.stimulus.source_of(pin)
        bench.sources.set_level(source, diode_volts(wiring.part, pin))
        try:
            amps = bench.sources.smu(source).read_amps(_PROBE_RANGE_A, _PROBE_NPLC).value
        except ComplianceError:
            amps = _PROBE_RANGE_A
        bench.sources.set_level(source, 0.0)
        return abs(amps) < _BARE_AMPS
