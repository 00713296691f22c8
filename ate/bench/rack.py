"""The connected instruments, and making them safe whatever state they are in."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from ate.bench.file import BenchFile, Terminal
from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.link import Link, checked_settings
from instruments.roles import Chamber, Meter, Scope, Source, Switch
from instruments.trace import Recorder, Replay
from reports.records import Identity

if TYPE_CHECKING:
    from pyvisa import ResourceManager

AMBIENT_C = 25.0


def danger(name: str, problem: str) -> str:
    return f"DANGER: {name} could not be reached and MAY STILL BE ON. Switch it off by hand. ({problem})"


class Rack:
    """One site's instruments. `shared` are those that an earlier site's rack owns."""

    def __init__(
        self,
        bench: BenchFile,
        manager: "ResourceManager | Replay",
        clock: Clock,
        trace: Recorder | None = None,
        shared: Mapping[str, Any] = {},
    ) -> None:
        self.bench, self.clock = bench, clock
        self.links = {
            name: Link(name, each.address, manager, clock, checked_settings(each.settings), trace=trace)
            for name, each in bench.instruments.items()
            if name not in shared
        }
        self.drivers = {**shared, **{name: bench.driver(name)(link) for name, link in self.links.items()}}
        self.meter_users: list[Rack] = [self]
        self.sources: dict[str, Source] = {
            place: self.drivers[name].channel(channel) for place, (name, channel) in bench.sources().items()
        }
        self.switches: dict[str, Switch] = {card.switch: self.drivers[card.switch] for card in bench.cards}
        self.meter: Meter | None = self.drivers.get(bench.meter or "")
        self.scope: Scope | None = self.drivers.get(bench.scope or "")
        self.chamber: Chamber | None = self.drivers.get(bench.chamber or "")
        self.stuck = False  # relays may be closed that could not be opened
        self.closed: frozenset[Terminal] = frozenset()

    def identify(self, name: str) -> Identity:
        instrument = self.bench.instruments[name]
        return Identity(name, instrument.driver, instrument.address, self.drivers[name].identify())

    def start(self) -> list[Identity]:
        """Make the bench safe, since the last run may have been killed, and bring it to a known state."""
        problems = self.off()
        identities = [self.identify(name) for name in self.links if name not in problems]
        for name in problems:
            self.identify(name)  # a wrong model at that address says more than the commands that it refused
        if problems:
            raise InstrumentError("; ".join(problems.values()))
        for name in self.links:
            self.drivers[name].reset()
        return identities

    def connect(self, relays: frozenset[Terminal]) -> None:
        """Leave exactly these relays closed. On every switch, opening comes before closing on any."""
        changed = {name for name, _ in self.closed ^ relays}
        # One switch opens before it closes by itself.
        for goal in (self.closed & relays, relays) if len(changed) > 1 else (relays,) if changed else ():
            for name, switch in self.switches.items():
                mine = {number for owner, number in goal if owner == name}
                if mine != {number for owner, number in self.closed if owner == name}:
                    switch.connect(mine)
            self.closed = goal

    def off(self) -> dict[str, str]:
        """Switch off every source that answers and open every relay. Returns what went wrong, by instrument.

        It assumes nothing about the state: first the pins' own sources let go, then the cells fall from the top.
        """
        problems: dict[str, str] = {}
        places = self.bench.sources()

        def attempt(name: str, action: Callable[[], None]) -> None:
            for _ in range(0 if name in problems else 2):  # the link reconnects after a first failure
                try:
                    action()
                except InstrumentError as error:
                    problems[name] = str(error)
                else:
                    problems.pop(name, None)
                    return

        def open_relays() -> None:
            for name, switch in self.switches.items():
                attempt(name, partial(switch.connect, set()))

        def zero(source: Source) -> None:
            with suppress(InstrumentError):  # switching off comes next, and says what is wrong
                source.set(0.0)
                self.clock.sleep(source.spec.settle_s)

        stack = [place for place in reversed(self.sources) if place.startswith("stack")]
        for place in (place for place in self.sources if place not in stack):
            attempt(places[place][0], partial(self.sources[place].output, False))
        if problems:  # a source that is stuck on must leave its pin before the supply under that pin falls
            open_relays()
        for place in stack:
            if places[place][0] not in problems:
                zero(self.sources[place])
        open_relays()
        for place in stack:
            attempt(places[place][0], partial(self.sources[place].output, False))
        self.closed = frozenset()
        self.stuck = bool(problems.keys() & self.switches.keys())
        return problems

    def send_chamber_home(self) -> dict[str, str]:
        """Returns what went wrong, as `off` does."""
        problems = {}
        for _ in range(2 if self.chamber else 0):
            try:
                self.drivers[self.bench.chamber or ""].go(AMBIENT_C)
            except InstrumentError as error:
                problems = {self.bench.chamber or "": str(error)}
            else:
                return {}
        return problems

    def close(self) -> None:
        for link in self.links.values():
            link.close()


def make_racks(
    sites: Sequence[BenchFile],
    manager: "ResourceManager | Replay",
    clock: Clock,
    trace: Recorder | None = None,
) -> list[Rack]:
    racks: list[Rack] = []
    for site in sites:
        shared = {
            name: rack.drivers[name] for rack in racks for name in rack.links if name in site.instruments
        }
        racks.append(Rack(site, manager, clock, trace, shared))
    for rack in racks:
        rack.meter_users = [
            other for other in racks if other is rack or (rack.meter and other.meter is rack.meter)
        ]
    return racks
