"""What is wired to what on one site of a simulated bench."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from instruments.sim.chip import Branch

EARTH = "earth"

Terminal = tuple[str, int]  # an instrument's name, and a channel or relay number


class Capacitor(NamedTuple):
    a: str
    b: str
    farads: float


class LoadBoard(NamedTuple):
    """The components around one socket."""

    relays: Mapping[Terminal, tuple[str, str]] = {}
    resistors: tuple[Branch, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()


@dataclass(frozen=True)
class Netlist:
    """The chip's pins are nets of their own names; `socket` gives the net that each one touches."""

    socket: Mapping[str, str]
    wires: tuple[tuple[str, str], ...]
    relays: Mapping[Terminal, tuple[str, str]]
    sources: Mapping[Terminal, tuple[str, str]]  # HI and LO
    probes: Mapping[Terminal, tuple[str, str]]
    resistors: tuple[Branch, ...]
    capacitors: tuple[Capacitor, ...]
    bleed_amps: Mapping[Terminal, float] = field(default_factory=dict)  # what drains a supply's own capacitor
    shunts: tuple[Terminal, ...] = ()  # the probes that are an ammeter's, and so are all but a wire
    probe_gains: Mapping[Terminal, float] = field(default_factory=dict)  # of the probes behind a buffer

    def nets(self) -> list[str]:
        """Those that need a node, with earth first. One that only joins others needs none."""
        pairs = [*self.socket.items(), *self.sources.values(), *self.probes.values()]
        pairs += [(part.a, part.b) for part in self.resistors]
        pairs += [(part.a, part.b) for part in self.capacitors]
        nets = [EARTH]
        for pair in pairs:
            nets += pair
        return list(dict.fromkeys(nets))


def join(nets: Sequence[str], links: Iterable[tuple[str, str]]) -> dict[str, int]:
    """A node number for each of `nets`, the same for those that are linked, if need be by way of other nets."""
    groups = {net: [net] for net in nets}  # linked nets share one list
    for a, b in links:
        kept, moved = groups.setdefault(a, [a]), groups.setdefault(b, [b])
        if kept is not moved:
            kept += moved
            groups.update(dict.fromkeys(moved, kept))
    numbers: dict[str, int] = {}  # by the first net of each group
    nodes = {}
    for net in nets:
        first = groups[net][0]
        if first not in numbers:
            numbers[first] = len(numbers)
        nodes[net] = numbers[first]
    return nodes
