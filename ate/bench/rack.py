"""The connected instruments, and making them safe whatever state they are in."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from ate.bench.file import BenchFile
from ate.bench.guard import OVERSHOOT
from ate.bench.supplies import await_supply
from ate.bench.terminals import Relays, SourceRole, scope_net
from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.link import Link, checked_settings
from instruments.roles import Chamber, Meter, Scope, Source, Switch
from instruments.trace import Recorder, Replay
from reports.records import Identity

if TYPE_CHECKING:
    from pyvisa import ResourceManager

AMBIENT_C = 25.0
_DISCHARGE_S = 5e-3  # 10 mA takes a cell's 5 V off 10 µF in this time
_SMALL_V, _FALL_STEP_V, _MOST_FALL_STEPS = 0.1, 0.25, 24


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
            name: Link(name, entry.address, manager, clock, checked_settings(entry.settings), trace=trace)
            for name, entry in bench.instruments.items()
            if name not in shared
        }
        self.drivers = {**shared, **{name: bench.driver(name)(link) for name, link in self.links.items()}}
        self.meter_users: list[Rack] = [self]
        self.sources: dict[SourceRole, Source] = {}
        self.rewire(bench)
        self.switches: dict[str, Switch] = {card.switch: self.drivers[card.switch] for card in bench.cards}
        self.meter: Meter | None = self.drivers.get(bench.meter or "")
        self.scope: Scope | None = self.drivers.get(bench.scope or "")
        self.chamber: Chamber | None = self.drivers.get(bench.chamber or "")
        self.mains_hz: float | None = bench.mains_hz  # after `start`, None only if nothing can tell
        self.stuck = False  # relays may be closed that could not be opened
        self.closed: Relays = frozenset()
        self.socket_relays: Relays = frozenset()  # of a tray; `connect` keeps them closed too

    def rewire(self, bench: BenchFile) -> None:
        """The same instruments, with their leads moved. Every source must be off."""
        self.bench = bench
        self.sources = {
            role: self.drivers[name].channel(channel) for role, (name, channel) in bench.sources().items()
        }

    def identify(self, name: str) -> Identity:
        instrument = self.bench.instruments[name]
        reply = self.drivers[name].identify()
        if (
            self.scope and name == self.bench.scope
        ):  # one driver serves models with two channels and with four
            possible, nets = range(1, self.bench.driver(name).channels + 1), self.bench.nets()
            self.scope.require_channels({channel for channel in possible if scope_net(channel) in nets})
        return Identity(name, instrument.driver, instrument.address, reply)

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
        self.find_mains()
        return identities

    def find_mains(self) -> None:
        """Take the bench file's frequency, or else the one that all instruments which detect it agree on."""
        detected = {driver.detect_mains() for driver in self.drivers.values()} - {None}
        if self.bench.mains_hz is None:
            self.mains_hz = detected.pop() if len(detected) == 1 else None
        for name in self.links:
            self.drivers[name].use_mains(self.mains_hz)

    def connect(self, relays: Relays) -> None:
        """Leave exactly these relays closed. Break before make: no relay closes until all others have opened."""
        relays |= self.socket_relays
        switches_involved = {name for name, _ in self.closed ^ relays}
        if len(switches_involved) > 1:  # a single switch breaks before it makes by itself
            self._set_relays(self.closed & relays)
        self._set_relays(relays)

    def _set_relays(self, relays: Relays) -> None:
        for name, switch in self.switches.items():
            if _numbers(relays, name) != _numbers(self.closed, name):
                switch.connect(_numbers(relays, name))
        self.closed = relays

    def off(self) -> dict[str, str]:
        """Switch off every source that answers and open every relay. Returns what went wrong, by instrument.

        It assumes nothing about the state: first the pins' own sources let go, then the cells fall from the top.
        """
        problems: dict[str, str] = {}
        owners = {role: name for role, (name, _) in self.bench.sources().items()}
        aux = [role for role in self.sources if not role.on_stack]
        stack_top_first = [role for role in reversed(self.sources) if role.on_stack]

        if self.bench.by_hand:
            self._fall_together()
        for role in aux:
            _attempt(owners[role], partial(self.sources[role].output, False), problems)
        if problems:  # a source that is stuck on must leave its pin before the supply under that pin falls
            self._open_relays(problems)
        for role in aux:
            if owners[role] not in problems and not self.sources[role].spec.sinks:
                self._zero(self.sources[role])
        for role in stack_top_first:
            if owners[role] not in problems:
                self._zero(self.sources[role])
        self._open_relays(problems)
        for role in stack_top_first:
            _attempt(owners[role], partial(self.sources[role].output, False), problems)
        self.closed = frozenset()
        self.stuck = any(name in problems for name in self.switches)
        return problems

    def _fall_together(self) -> None:
        """Clip leads may be in any order. If the levels are inside the ratings, so is any share of them."""
        levels = {}
        for source in self.sources.values():
            with suppress(InstrumentError):  # switching off comes next, and says what is wrong
                reading = source.read_back()
                volts = reading.value if reading else source.voltage_setting()
                if volts and abs(volts) > _SMALL_V:
                    levels[source] = volts
        count = min(math.ceil(max(map(abs, levels.values()), default=0.0) / _FALL_STEP_V), _MOST_FALL_STEPS)
        for left in reversed(range(count)):
            for source, volts in list(levels.items()):
                try:
                    source.set(volts * left / count)
                except InstrumentError:
                    del levels[source]
            self.clock.sleep(max((source.spec.settle_s for source in levels), default=0.0))

    def _open_relays(self, problems: dict[str, str]) -> None:
        for name, switch in self.switches.items():
            _attempt(name, partial(switch.connect, set()), problems)

    def _zero(self, source: Source) -> None:
        with suppress(InstrumentError):  # switching off comes next, and says what is wrong
            if not source.spec.sinks:
                source.set(0.0)
                await_supply(source, self.clock, source.spec.ranges[-1].top, 0.0)
                return
            # In one step it could overshoot enough to reverse its cell.
            if level := source.voltage_setting():
                source.set(OVERSHOOT * level)
                self.clock.sleep(_DISCHARGE_S)
            source.set(0.0)
            self.clock.sleep(source.spec.settle_s)

    def send_chamber_home(self) -> dict[str, str]:
        """Returns what went wrong, as `off` does."""
        problems: dict[str, str] = {}
        if self.chamber:
            _attempt(str(self.bench.chamber), partial(self.chamber.go, AMBIENT_C), problems)
        return problems

    def close(self) -> None:
        if self.meter and self.bench.meter in self.links:
            with suppress(InstrumentError):  # a dark display harms nothing
                self.meter.restore_panel()
        for link in self.links.values():
            link.close()


def _numbers(relays: Relays, switch: str) -> set[int]:
    return {number for owner, number in relays if owner == switch}


def _attempt(name: str, action: Callable[[], None], problems: dict[str, str]) -> None:
    """Try a step towards safety, and note a failure in `problems`. One that has failed is not tried again."""
    if name in problems:
        return
    try:
        action()
    except InstrumentError:
        try:
            action()  # the link reconnects after a failure
        except InstrumentError as error:
            problems[name] = str(error)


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
