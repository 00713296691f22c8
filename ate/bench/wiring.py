"""A bench's wiring with one part's load board on it: which relays join what."""

import re

from ate.bench.file import BenchFile, ClippedBench
from ate.bench.terminals import (
    METER_AMPS,
    METER_HI,
    METER_LO,
    RAIL,
    Relays,
    SourceRole,
    Terminal,
    scope_net,
    tap_net,
)
from ate.bench.tray import TrayPins, TrayWiring
from ate.errors import InputError, UnableError, unknown
from ate.parts import Part

FIRST_FREE_LINE = 6  # L0 to L5 carry the stack


class Wiring:
    """Nets are the part's pins, `tap0` (ground) and up, `rail`, and terminals such as `aux1.hi` and `scope.2`."""

    def __init__(self, bench: BenchFile, part: Part, tray_pins: TrayPins | None = None) -> None:
        self.bench, self.part = bench, part
        self.tray = None
        if bench.sockets:
            self.tray = TrayWiring(bench, part, tray_pins or TrayPins.at_least(part))
        self.cells = len(part.taps) - 1
        if self.cells > len(bench.stack) and not bench.by_hand:
            raise InputError(
                f"stack: {part.name} has {self.cells} cells, but there are {len(bench.stack)} sources"
            )
        self.specs = {source: bench.spec(terminal) for source, terminal in bench.sources().items()}
        self.aux = [source for source in self.specs if not source.on_stack]
        # Bottom first. A cell that is strapped has no source.
        self.stack = [source for source in self.specs if source.on_stack and source.number <= self.cells]
        channels = bench.driver(bench.scope).channels if bench.scope else 0
        self.scope_channels = range(1, min(channels, bench.probes or channels) + 1)
        self.lines = _load_board_lines(part)

        self._tap_nets = [tap_net(height) for height in range(max(len(bench.stack), self.cells) + 1)]
        self._scope_nets = [scope_net(channel) for channel in self.scope_channels]
        self.wires = [(self._net(a), self._net(b)) for a, b in bench.wires]
        self.relays: dict[Terminal, tuple[str, str]] = {}
        for card in bench.cards:
            for relay, (a, b) in card.relays():
                self.relays[relay] = self._net(a), self._net(b)
        spare = [card.relay(number) for card in bench.cards for number in card.board]
        self.board = dict(zip(part.board, spare, strict=False))
        self.soldered = frozenset(name for name in part.board.keys() - self.board if part.board[name].fitted)
        self.ammeter_pin: str | None = None  # it reaches its tap through the meter
        if isinstance(bench, ClippedBench):
            self.soldered, self.ammeter_pin = bench.fitted, bench.ammeter_pin

        self._groups: dict[str, frozenset[str]] = {}
        for a, b in self.wires:
            group = self.wired_to(a) | self.wired_to(b)
            self._groups |= dict.fromkeys(group, group)
        if not bench.by_hand:
            self._check_wires()
        # On an output, the meter's HI is on ground. The current of its ohmmeter then flows the way of the pin's diode.
        self.meter_is_reversed = bench.by_hand and METER_HI in self.wired_to(tap_net(0))
        self._relay_between = {self._ends(a, b): relay for relay, (a, b) in self.relays.items()}
        self.low_relays = {
            source: frozenset(relay for relay, ends in self.relays.items() if source.lo in ends)
            for source in self.aux
        }
        self._paths: dict[tuple[str, str], Relays | None] = {}
        self._seen_by_scope: dict[str, bool] = {}

    def wired_to(self, net: str) -> frozenset[str]:
        """The nets that are one with `net` for good, itself included."""
        return self._groups.get(net, frozenset([net]))

    def wired_to_stack(self, pin: str) -> bool:
        return pin == self.ammeter_pin or not self.wired_to(pin).isdisjoint(self._tap_nets)

    def wired_to_a_pin(self, net: str) -> bool:
        return not self.wired_to(net).isdisjoint(self.part.pins)

    def has_scope_probe(self, pin: str) -> bool:
        """Whether one is wired to the pin for good."""
        return not self.wired_to(pin).isdisjoint(self._scope_nets)

    def probe_on(self, pin: str) -> int:
        """The channel of that probe."""
        return next(channel for channel in self.scope_channels if scope_net(channel) in self.wired_to(pin))

    def only_scope_sees(self, pin: str) -> bool:
        """Whether no voltmeter reaches a pin, but a scope can tell its high from its low."""
        if pin not in self._seen_by_scope:
            smus = [source for source in self.aux if self.specs[source].amp_ranges]
            has_smu = any(self.path(source.hi, pin) is not None for source in smus)
            has_voltmeter = has_smu or self.meter_path(pin, self.part.ground) is not None
            can_look = self.has_scope_probe(pin) and self.bench.driver(self.bench.scope or "").forces
            self._seen_by_scope[pin] = can_look and not has_voltmeter
        return self._seen_by_scope[pin]

    def supply_on(self, pin: str) -> SourceRole | None:
        """The aux source that is wired to a pin, if it is no open circuit when it is off."""
        supplies = [source for source in self.aux if not self.specs[source].opens]
        return next((source for source in supplies if source.hi in self.wired_to(pin)), None)

    def has_meter_lead(self, pin: str) -> bool:
        """Whether one is wired to the pin for good."""
        return not self.wired_to(pin).isdisjoint((METER_HI, METER_LO))

    def path(self, a: str, b: str) -> Relays | None:
        """The relays to close to join two nets; None if that cannot be done."""
        if (a, b) not in self._paths:
            through_meter = b == self.ammeter_pin and METER_AMPS in self.wired_to(a)
            if b in self.wired_to(a) or through_meter:
                self._paths[a, b] = frozenset()
            elif relay := self._relay_between.get(self._ends(a, b)):
                self._paths[a, b] = frozenset([relay])
            else:
                self._paths[a, b] = None
        return self._paths[a, b]

    def paths(self, *pairs: tuple[str, str]) -> Relays | None:
        """The relays that join every pair; None if one cannot be joined."""
        relays: Relays = frozenset()
        for a, b in pairs:
            if (path := self.path(a, b)) is None:
                return None
            relays |= path
        return relays

    def meter_path(self, pin: str, ref: str) -> Relays | None:
        hi, lo = (ref, pin) if self.meter_is_reversed else (pin, ref)
        return self.paths((METER_HI, hi), (METER_LO, lo)) if self.bench.meter else None

    def tap(self, pin: str) -> str:
        """The net of the stack that belongs to one of the part's taps."""
        return tap_net(self.cells - self.part.taps.index(pin))

    def under(self, tap: str) -> tuple[SourceRole, ...]:
        """The sources between one of the part's taps and ground, bottom first."""
        height, sources = self.cells - self.part.taps.index(tap), []
        for source in reversed(self.stack):
            if source.number <= height:
                sources.append(source)
                height = source.base
        return tuple(reversed(sources))

    def cell_source(self, cell: int) -> SourceRole:
        for source in self.stack:
            if self.cell_of(source) == cell:
                return source
        raise UnableError(f"cell {cell} has no source")

    def cell_of(self, source: SourceRole) -> int:
        """Cells count from the top, and the stack's sources from the bottom."""
        return self.cells + 1 - source.number

    def _ends(self, a: str, b: str) -> frozenset[frozenset[str]]:
        return frozenset((self.wired_to(a), self.wired_to(b)))

    def _net(self, name: str) -> str:
        if re.fullmatch(r"L\d+", name) and name not in self.part.pins:
            return self.lines.get(name, name)
        aux_nets = [net for source in self.aux for net in (source.hi, source.lo)]
        known = [*self.part.pins, *self._tap_nets, RAIL, *aux_nets, METER_HI, METER_LO, *self._scope_nets]
        if name not in known and not (name == METER_AMPS and self.bench.by_hand):
            error = unknown(f"pin of {self.part.name} or bench terminal", name, known)
            raise InputError(f"{error} (a bench that is wired to pins by name serves only that part)")
        return name

    def _check_wires(self) -> None:
        outputs = [*self._tap_nets, *(source.hi for source in self.aux)]
        for group in set(self._groups.values()):
            sources = [name for name in outputs if name in group]
            if len(sources) > 1:
                raise InputError(f"wires: two source outputs are joined: {' and '.join(sources)}")
            pins = [pin for pin in self.part.pins if pin in group]
            is_strap = not group.isdisjoint(self._tap_nets) and len(group & set(self.part.taps)) == 1
            if len(pins) > 1 and not is_strap:
                raise InputError(f"wires: two pins are joined: {' and '.join(pins)}")


def _load_board_lines(part: Part) -> dict[str, str]:
    """The pin on each line: the taps from ground upwards, and then the other pins."""
    lines = {f"L{line}": pin for line, pin in enumerate(reversed(part.taps))}
    others = [pin for pin in part.pins if pin not in part.taps]
    for line, pin in enumerate(others, max(FIRST_FREE_LINE, len(part.taps))):
        lines[f"L{line}"] = pin
    return lines
