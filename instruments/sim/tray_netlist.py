"""A tray as a netlist. That holds only the sockets which a relay has connected, since few are at any one time.

Those sockets are numbered from 0 as *seats*. So every socket that is tested alone has the same netlist.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from instruments.sim.chip import Branch
from instruments.sim.netlist import EARTH, Capacitor, LoadBoard, Netlist, Terminal


class SocketRelays(NamedTuple):
    direct: Terminal  # the shared pins to the bus
    limited: Terminal | None  # the same through current limiters, and the outputs to their digital lines
    own: Terminal  # the other pins to the bus, and the outputs off their lines
    lines: Mapping[str, Terminal]  # the probe of each watched output


class Seating(NamedTuple):
    """All that a tray's netlist depends on."""

    seats: int
    limiting: frozenset[int]  # the seats whose limiters are modelled. Below its limit, one is just a wire
    watched: bool  # whether any output is on a digital line


def in_seat(seat: int, net: str) -> str:
    """One seat's own copy of a pin, or of a net of the load board."""
    return net if net == EARTH else f"seat{seat} {net}"


def line_net(probe: Terminal) -> str:
    return f"line {probe[1]}"


@dataclass(frozen=True)
class TrayNetlist:
    bus: Netlist  # its `socket` gives each pin's line of the bus
    board: LoadBoard  # of each socket, on the same names as those lines
    sockets: Mapping[int, SocketRelays]
    shared: frozenset[str]
    ground: str
    limiter_amps: float
    line_ohms: float
    stray_farads: float  # of each pin of a socket, and of each digital line

    @property
    def limited_pins(self) -> list[str]:
        return sorted(self.shared - {self.ground})

    def netlist(self, seating: Seating) -> Netlist:
        """A limiter is a source of 0 V with a current limit. They come after the bus's own sources."""
        bus, seats = self.bus, range(seating.seats)
        socket = {in_seat(n, pin): in_seat(n, line) for n in seats for pin, line in bus.socket.items()}
        sources = dict(bus.sources)
        for seat in sorted(seating.limiting):
            for pin in self.limited_pins:
                sources[f"limiter {pin}", seat] = in_seat(seat, bus.socket[pin]), bus.socket[pin]
        lines = list(bus.probe_gains) if seating.watched else []
        resistors = [
            *bus.resistors,
            *(
                part._replace(a=in_seat(n, part.a), b=in_seat(n, part.b))
                for n in seats
                for part in self.board.resistors
            ),
            *(Branch(line_net(line), EARTH, 1 / self.line_ohms) for line in lines),
        ]
        capacitors = [
            *bus.capacitors,
            *(
                part._replace(a=in_seat(n, part.a), b=in_seat(n, part.b))
                for n in seats
                for part in self.board.capacitors
            ),
            *self._strays([*socket.values(), *map(line_net, lines)]),
        ]
        return replace(
            bus,
            socket=socket,
            sources=sources,
            probes={**bus.probes, **{line: (line_net(line), EARTH) for line in lines}},
            resistors=tuple(resistors),
            capacitors=tuple(capacitors),
        )

    def links(
        self, seat: int, socket: int, closed: frozenset[Terminal], limiting: bool
    ) -> set[tuple[str, str]]:
        """What the closed relays join for the socket in that seat."""
        relays, lines = self.sockets[socket], self.bus.socket
        on_bus: set[str] = set()
        links = set()
        if relays.direct in closed:
            on_bus |= self.shared
        if relays.limited in closed:
            on_bus |= {self.ground} if limiting else self.shared
        if relays.own in closed:
            on_bus |= lines.keys() - self.shared
        elif relays.limited in closed:
            links |= {(in_seat(seat, lines[pin]), line_net(probe)) for pin, probe in relays.lines.items()}
        links |= {(in_seat(seat, lines[pin]), lines[pin]) for pin in on_bus}
        for relay, (a, b) in self.board.relays.items():
            if relay in closed:
                links.add((in_seat(seat, a), in_seat(seat, b)))
        return links

    def _strays(self, nets: Sequence[str]) -> list[Capacitor]:
        return [Capacitor(net, EARTH, self.stray_farads) for net in nets if self.stray_farads]
